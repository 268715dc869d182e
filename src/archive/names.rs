//! Reading a directory's names out of whatever of its data can be believed.

use super::contents::Contents;
use super::index::{Index, OutOfStep};
use super::records::Trouble;
use crate::format::{CHUNK_LEN, Dialect, Directory, Key, Phase, ROOT_INODE};
use crate::medium::at_most;

const LONGEST_DIRECTORY: u64 = 256 << 20;
const BATCH_LEN: usize = 64 << 10;
/// How far before the first surviving directory a lost root's names are looked for.
const SALVAGE_REACH: u64 = 1 << 20;

impl Contents<'_> {
    pub fn directory(&self) -> Result<Directory, OutOfStep> {
        let dialect = self.index.records().identity.dialect;
        let mut directory = Directory::default();
        if self.size() > LONGEST_DIRECTORY {
            directory.fault(format!(
                "it is longer than {} MiB, and the rest is not read",
                LONGEST_DIRECTORY >> 20
            ));
        }
        let mut buffer = Vec::new();
        let mut offset = 0;
        while let Some(data) = self.next_data(offset)?.filter(|data| data.start < LONGEST_DIRECTORY)
        {
            offset = data.start;
            while offset < data.end.min(LONGEST_DIRECTORY) {
                buffer.resize(at_most(data.end - offset, BATCH_LEN), 0);
                let troubles = self.read(offset, &mut buffer)?;
                if offset == 0 && troubles.first().is_some_and(|it| it.range.start == 0) {
                    add_if_own(&mut directory, &buffer, self.stored.key.inode, dialect);
                }
                add_sure_chunks(&mut directory, &mut buffer, offset, &troubles, dialect);
                offset += buffer.len() as u64;
            }
        }
        if directory.itself.is_none()
            && directory.faults.is_empty()
            && directory.entries().is_empty()
        {
            directory.fault("its data holds no entries".into());
        }
        Ok(directory.finish())
    }
}

/// Doubtful data may be another directory's, so its names are never used.
fn add_sure_chunks(
    directory: &mut Directory,
    bytes: &mut [u8],
    offset: u64,
    troubles: &[Trouble],
    dialect: Dialect,
) {
    let mut start = 0;
    for Trouble { range, cause } in troubles {
        let (from, to) = ((range.start - offset) as usize, (range.end - offset) as usize);
        // Zeros in the rest of a chunk are either slack, or fail to parse.
        let end = dialect.directory_cut(from).min(bytes.len());
        bytes[from.min(end)..end].fill(0);
        if start < end {
            directory.add(&bytes[start..end], offset + start as u64, dialect);
        }
        if to > end {
            directory.fault(cause.to_string());
        }
        start = to.next_multiple_of(CHUNK_LEN).max(end);
    }
    directory.add(bytes.get(start..).unwrap_or_default(), offset + start as u64, dialect);
}

/// A first chunk says whose it is, and so vouches for itself.
fn add_if_own(directory: &mut Directory, bytes: &[u8], inode: u32, dialect: Dialect) -> bool {
    let chunk = &bytes[..bytes.len().min(CHUNK_LEN)];
    let mut trial = Directory::default();
    trial.add(chunk, 0, dialect);
    let is_own =
        trial.itself == Some(inode) && trial.faults.is_empty() && dialect.has_chained_entries();
    if is_own {
        directory.add(chunk, 0, dialect);
    }
    is_own
}

/// The names that outlive the root's header: its data lies just before the next directory's.
pub fn salvage_root(index: &Index) -> Result<Directory, OutOfStep> {
    let records = index.records();
    let mut directory = Directory::default();
    if let Some(next) = index.find(Key::first(Phase::Directories, ROOT_INODE + 1))?.found {
        let end = records.address(next.number);
        let mut bytes = vec![0; end.min(SALVAGE_REACH) as usize];
        records.peek(end - bytes.len() as u64, &mut bytes);
        // Among the files, such a chunk could be anything: a disk image, or another dump.
        let mut chunks = bytes.chunks(CHUNK_LEN).filter(|_| next.key.phase == Phase::Directories);
        chunks.any(|chunk| add_if_own(&mut directory, chunk, ROOT_INODE, records.identity.dialect));
    }
    Ok(directory.finish())
}
