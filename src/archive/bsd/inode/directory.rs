//! Reading a directory's names out of whatever of its data is sound.

use super::reader::InodeReader;
use crate::archive::bsd::lookup::Index;
use crate::archive::bsd::scan::NeedsFullScan;
use crate::damage::{Damage, DamagedRange, DumpDamage};
use crate::format::{CHUNK_LEN, Dialect, Directory, Key, Phase, ROOT_INODE};
use crate::medium::at_most;

const MAX_DIRECTORY_LEN: u64 = 256 << 20;
const BATCH_LEN: usize = 64 << 10;
/// How far before the first surviving directory a lost root's names are looked for.
const SALVAGE_REACH: u64 = 1 << 20;

/// Which of a directory's names are wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Names {
    Sound,
    /// Also those in data that lies in its right place, but in a doubtful part of a compressed stream.
    AlsoUnchecked,
}

/// Whether the only thing against some data is that its compressed stream failed.
pub(super) fn is_unchecked(damage: &Damage) -> bool {
    damage.is_in_compression()
}

impl InodeReader<'_> {
    pub fn directory(&self, names: Names) -> Result<Directory, NeedsFullScan> {
        let dialect = self.index.records().identity.dialect;
        let mut directory = Directory::default();
        if self.size() > MAX_DIRECTORY_LEN {
            directory.fault(DumpDamage::DirectoryTooLong { limit: MAX_DIRECTORY_LEN });
        }
        let mut buffer = Vec::new();
        let mut offset = 0;
        while let Some(data) = self.next_data(offset)?.filter(|data| data.start < MAX_DIRECTORY_LEN)
        {
            offset = data.start;
            while offset < data.end.min(MAX_DIRECTORY_LEN) {
                buffer.resize(at_most(data.end - offset, BATCH_LEN), 0);
                let mut damaged = self.read(offset, &mut buffer)?;
                if names == Names::AlsoUnchecked {
                    for unchecked in damaged.extract_if(.., |flaw| is_unchecked(&flaw.damage)) {
                        directory.fault(unchecked.damage);
                    }
                }
                if offset == 0 && damaged.first().is_some_and(|flaw| flaw.range.start == 0) {
                    add_if_own(&mut directory, &buffer, self.stored.key.inode, dialect);
                }
                add_sound_chunks(&mut directory, &mut buffer, offset, &damaged, dialect);
                offset += buffer.len() as u64;
            }
        }
        if directory.itself.is_none()
            && directory.faults.is_empty()
            && directory.entries().is_empty()
        {
            directory.fault(DumpDamage::DirectoryEmpty);
        }
        Ok(directory.finish())
    }
}

/// Doubtful data may be another directory's, so its names are never used.
fn add_sound_chunks(
    directory: &mut Directory,
    bytes: &mut [u8],
    offset: u64,
    damaged: &[DamagedRange],
    dialect: Dialect,
) {
    let mut start = 0;
    for DamagedRange { range, damage } in damaged {
        let (from, to) = ((range.start - offset) as usize, (range.end - offset) as usize);
        // Zeros in the rest of a chunk are either slack, or fail to parse.
        let end = dialect.directory_cut(from).min(bytes.len());
        bytes[from.min(end)..end].fill(0);
        if start < end {
            directory.add(&bytes[start..end], offset + start as u64, dialect);
        }
        if to > end {
            directory.fault(damage.clone());
        }
        start = to.next_multiple_of(CHUNK_LEN).max(end);
    }
    directory.add(bytes.get(start..).unwrap_or_default(), offset + start as u64, dialect);
}

/// A first chunk names its own inode in `.`, so it can be used even where it is in doubt.
fn add_if_own(directory: &mut Directory, bytes: &[u8], inode: u32, dialect: Dialect) -> bool {
    let chunk = &bytes[..bytes.len().min(CHUNK_LEN)];
    let mut trial = Directory::default();
    trial.add(chunk, 0, dialect);
    // The root's number is also the first word of every TS_INODE, so its `..` must agree.
    let is_own = trial.itself == Some(inode.into())
        && (inode != ROOT_INODE || trial.parent == Some(ROOT_INODE.into()))
        && trial.faults.is_empty()
        && dialect.has_chained_entries();
    if is_own {
        directory.add(chunk, 0, dialect);
    }
    is_own
}

/// The names that outlive the root's header: its data lies just before the next directory's.
pub fn salvage_root(index: &Index) -> Result<Directory, NeedsFullScan> {
    let records = index.records();
    let mut directory = Directory::default();
    // Among the files, a root's first chunk could be anything: a disk image, or another dump.
    if let Some(next) = index.find(Key::first(Phase::Directories, ROOT_INODE + 1))?.found
        && next.key.phase == Phase::Directories
    {
        let end = records.offset(next.at);
        let mut bytes = vec![0; end.0.min(SALVAGE_REACH) as usize];
        records.peek(end - bytes.len() as u64, &mut bytes);
        for chunk in bytes.chunks(CHUNK_LEN) {
            if add_if_own(&mut directory, chunk, ROOT_INODE, records.identity.dialect) {
                break;
            }
        }
    }
    Ok(directory.finish())
}
