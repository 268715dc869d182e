//! A tar file: each member is a header of 512 bytes and then its data, which is read in place.
//!
//! The `tar` crate parses the headers. Its own reader is not used, since that can't give the place
//! of a sparse member's data, or go on after a damaged header.

use std::ops::Range;
use std::sync::Arc;

use ::tar::{EntryType, GnuExtSparseHeader, GnuSparseHeader, Header, PaxExtensions};
use bstr::ByteSlice;
use serde::{Deserialize, Serialize};

use super::{Content, Index, Member};
use crate::damage::WrappingDamage;
use crate::error::Result;
use crate::medium::{Buffered, Joined, Medium, at_most, bytes_at, search, slice};
use crate::source::foreign::{self, Foreign};
use crate::source::headers::{HEADER_LEN, NEAR, SignatureAt};
use crate::source::layer::Layer;
use crate::source::shape::{SAMPLE_LEN, TAR_BLOCK_LEN as BLOCK_LEN, foreign_start, is_tar_header};
use crate::source::workspace::Workspace;
use crate::source::wrappings::Peeled;

/// The most that is read of a long name, of pax records or of a sparse map.
const MAX_METADATA_LEN: usize = 1 << 20;
const MAX_NAME_LEN: usize = 4096;
/// Headers of all kinds, directories and links included.
const MAX_HEADERS: usize = 200_000;
/// Extents of data in all sparse members together.
const MAX_EXTENTS: usize = 1 << 18;
/// The holes of all sparse members may come to this many times the file's length, or to 64 MiB.
const MAX_HOLES_PER_BYTE: u64 = 1000;
const HOLES_ALWAYS_ALLOWED: u64 = 64 << 20;
/// Types of header that the `tar` crate has no name for.
const SOLARIS_PAX: u8 = b'X';
const GNU_VOLUME_LABEL: u8 = b'V';
const GNU_REST_OF_FILE: u8 = b'M';

pub fn take_off(layer: &Layer, work: &mut Workspace) -> Result<Peeled> {
    // pg_dump's tar format begins with its table of contents.
    if bytes_at(&*layer.medium, BLOCK_LEN, 5) == b"PGDMP"
        && bytes_at(&*layer.medium, 0, 8) == b"toc.dat\0"
    {
        return Ok(layer.clone().into_foreign(foreign::POSTGRESQL).into());
    }
    super::open_members(layer, work, || list(layer))
}

#[derive(Serialize, Deserialize)]
struct Stored {
    /// Where the data begins in the tar file.
    start: u64,
    /// The parts of the member that are stored there, end to end. The rest of it is holes.
    extents: Vec<Range<u64>>,
}

impl Content for Stored {
    const NAME: &str = "tar";
    const WITHOUT_DUMP: Foreign = foreign::TAR;

    fn open(&self, member: Layer, _: &mut Workspace) -> Result<Vec<Layer>> {
        let (mut joined, mut at) = (Joined::default(), self.start);
        for extent in &self.extents {
            let end = at.saturating_add(extent.end - extent.start);
            joined.push_zeros(extent.start - joined.len());
            joined.push(slice(&member.medium, at..end));
            if end > member.medium.len() {
                break;
            }
            at = end;
        }
        Ok(vec![Layer { medium: Arc::new(joined), ..member }])
    }
}

/// What the headers in front of a member's own say about it.
#[derive(Default)]
struct Extensions {
    name: Option<Vec<u8>>,
    stored_len: Option<u64>,
    /// Set for a sparse member.
    real_len: Option<u64>,
    /// Offsets and lengths by turns. GNU's format 1.0 has them in front of the data instead.
    sparse_map: Vec<u64>,
}

impl Extensions {
    fn read_pax(&mut self, records: &[u8]) {
        for record in PaxExtensions::new(records).map_while(|record| record.ok()) {
            let value = record.value_bytes();
            match record.key_bytes() {
                // A sparse member's own name outranks the made-up path that it is stored under.
                b"path" if self.name.is_none() => self.name = Some(value.to_vec()),
                b"GNU.sparse.name" => self.name = Some(value.to_vec()),
                b"size" => self.stored_len = decimal(value),
                b"GNU.sparse.size" | b"GNU.sparse.realsize" => self.real_len = decimal(value),
                b"GNU.sparse.offset" | b"GNU.sparse.numbytes" | b"GNU.sparse.map" => {
                    self.sparse_map.extend(
                        value
                            .split_str(",")
                            .map_while(decimal)
                            .take(2 * MAX_EXTENTS - self.sparse_map.len()),
                    );
                }
                _ => {}
            }
        }
    }
}

fn decimal(text: &[u8]) -> Option<u64> {
    text.to_str().ok()?.parse().ok()
}

fn list(layer: &Layer) -> Index<Stored> {
    let medium = Buffered::unless_excerpted(&*layer.medium, layer.has_excerpt);
    let progress = layer.progress("Indexing");
    let mut lister = Lister {
        medium: &medium,
        index: Index::new(),
        extensions: Extensions::default(),
        extents: 0,
        holes: 0,
    };
    let mut next = Some(0);
    for _ in 0..MAX_HEADERS {
        let Some(at) = next.filter(|&at| at < medium.len()) else { return lister.index };
        if lister.index.is_full() {
            return lister.index;
        }
        progress.reach(at);
        next = lister.take_member(at).or_else(|| lister.resume(at));
    }
    lister.index.warnings.push(WrappingDamage::TarTooLong { limit: MAX_HEADERS });
    lister.index
}

struct Lister<'a> {
    medium: &'a dyn Medium,
    index: Index<Stored>,
    extensions: Extensions,
    /// In all members so far.
    extents: usize,
    holes: u64,
}

impl Lister<'_> {
    /// Takes in the header at `at`, and gives the offset of the next. `None` if it makes no sense.
    fn take_member(&mut self, at: u64) -> Option<u64> {
        let block = bytes_at(self.medium, at, BLOCK_LEN as usize);
        if !is_tar_header(&block) {
            return None;
        }
        let header = Header::from_byte_slice(&block);
        let entry_type = match header.entry_type().as_byte() {
            // It has no data, and its size is left blank.
            GNU_VOLUME_LABEL => return Some(at + BLOCK_LEN),
            GNU_REST_OF_FILE => EntryType::Regular,
            SOLARIS_PAX => EntryType::XHeader,
            _ => header.entry_type(),
        };
        let (mut start, mut stored_len) = (at + BLOCK_LEN, header.entry_size().ok()?);
        let metadata = |medium| bytes_at(medium, start, at_most(stored_len, MAX_METADATA_LEN));
        match entry_type {
            EntryType::GNULongName => {
                self.extensions.name =
                    Some(metadata(self.medium).trim_end_with(|c| c == '\0').to_vec())
            }
            EntryType::XHeader => self.extensions.read_pax(&metadata(self.medium)),
            EntryType::GNULongLink | EntryType::XGlobalHeader => {}
            EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse => {
                let mut extensions = std::mem::take(&mut self.extensions);
                stored_len = extensions.stored_len.unwrap_or(stored_len);
                if entry_type.is_gnu_sparse() {
                    start = self.read_gnu_map(header, start, &mut extensions)?;
                }
                let name =
                    extensions.name.take().unwrap_or_else(|| header.path_bytes().into_owned());
                self.add(name, start, stored_len, extensions)?;
            }
            // These have no data, whatever size they state.
            EntryType::Link
            | EntryType::Symlink
            | EntryType::Directory
            | EntryType::Char
            | EntryType::Block
            | EntryType::Fifo => {
                (self.extensions, stored_len) = (Extensions::default(), 0);
            }
            _ => self.extensions = Extensions::default(),
        }
        let end = start.checked_add(stored_len)?;
        if end > self.medium.len() {
            self.index.warnings.push(WrappingDamage::TarCutShort);
        }
        end.checked_next_multiple_of(BLOCK_LEN)
    }

    /// Reads the old GNU form of a sparse map, and gives the offset of the data after it.
    fn read_gnu_map(&self, header: &Header, mut at: u64, into: &mut Extensions) -> Option<u64> {
        let header = header.as_gnu()?;
        into.real_len = Some(header.real_size().ok()?);
        let mut add = |entries: &[GnuSparseHeader]| {
            for entry in entries.iter().filter(|entry| !entry.is_empty()) {
                into.sparse_map.extend([entry.offset().ok()?, entry.length().ok()?]);
            }
            (into.sparse_map.len() <= 2 * MAX_EXTENTS).then_some(())
        };
        add(&header.sparse)?;
        let mut goes_on = header.is_extended();
        while goes_on {
            let mut more = GnuExtSparseHeader::new();
            self.medium.read_at(at, more.as_mut_bytes()).ok()?;
            add(more.sparse())?;
            (goes_on, at) = (more.is_extended(), at + BLOCK_LEN);
        }
        Some(at)
    }

    /// Reads a map of format 1.0, which is lines of decimals. Gives the offset of the data after it.
    fn read_leading_map(&self, at: u64, into: &mut Vec<u64>) -> Option<u64> {
        let text = bytes_at(self.medium, at, MAX_METADATA_LEN);
        let mut lines = text.split_str("\n");
        let first = lines.next()?;
        let mut len = first.len() + 1;
        for _ in 0..decimal(first)?.checked_mul(2)? {
            let line = lines.next()?;
            into.push(decimal(line)?);
            len += line.len() + 1;
        }
        Some(at + (len as u64).next_multiple_of(BLOCK_LEN))
    }

    fn add(
        &mut self,
        mut name: Vec<u8>,
        mut start: u64,
        stored_len: u64,
        extensions: Extensions,
    ) -> Option<()> {
        let Extensions { real_len, mut sparse_map, .. } = extensions;
        match real_len {
            None => sparse_map = vec![0, stored_len],
            Some(_) if sparse_map.is_empty() => {
                start = self.read_leading_map(start, &mut sparse_map)?
            }
            Some(_) => {}
        }
        let len = real_len.unwrap_or(stored_len);
        let mut extents = extents_of(&sparse_map, len)?;
        self.extents += extents.len();
        if self.extents > MAX_EXTENTS {
            return None;
        }
        // Old archives mark a directory only by a slash at the end of its name.
        if len > 0 && !name.ends_with(b"/") {
            let first_len = extents.first().map_or(0, |extent| extent.end - extent.start);
            let mut foreign =
                foreign_start(bytes_at(self.medium, start, at_most(first_len, SAMPLE_LEN)));
            let stored: u64 = extents.iter().map(|extent| extent.end - extent.start).sum();
            if !self.admits_holes(len - stored) {
                // Without its extents it stays unread, even if its name makes it a piece.
                extents.clear();
                foreign = foreign.or(Some(foreign::TOO_SPARSE));
            }
            name.truncate(MAX_NAME_LEN);
            self.index.members.push(Member {
                name,
                len,
                content: Stored { start, extents },
                foreign,
            });
        }
        Some(())
    }

    /// Searching a member takes time for its holes too, and a map can state any length.
    fn admits_holes(&mut self, len: u64) -> bool {
        let allowed =
            self.medium.len().saturating_mul(MAX_HOLES_PER_BYTE).max(HOLES_ALWAYS_ALLOWED);
        let is_admitted = len <= allowed - self.holes;
        if is_admitted {
            self.holes += len;
        }
        is_admitted
    }

    /// Finds the next header after the end of an archive, or after damage at `at`.
    fn resume(&mut self, at: u64) -> Option<u64> {
        self.extensions = Extensions::default();
        let content = search(self.medium, at..at + NEAR, 0, |offset, bytes| {
            Some(offset + bytes.iter().position(|&byte| byte != 0)? as u64)
        })?;
        let content = content - content % BLOCK_LEN;
        let has_ended = content >= at + 2 * BLOCK_LEN;
        if has_ended && is_tar_header(&bytes_at(self.medium, content, BLOCK_LEN as usize)) {
            return Some(content);
        }
        if !has_ended {
            self.index.warnings.push(WrappingDamage::TarHeaderDamaged { at });
            self.index.warnings.truncate(3);
        }
        // A dump whose tar header is lost has no known length, so all the rest is examined anew.
        let next = search(self.medium, at + BLOCK_LEN..u64::MAX, HEADER_LEN, |offset, bytes| {
            let dump = SignatureAt::all_in(offset, bytes).next().map(|found| found.at);
            let mut blocks = (0..bytes.len()).step_by(BLOCK_LEN as usize);
            let tar = blocks.find(|&at| is_tar_header(&bytes[at..])).map(|at| offset + at as u64);
            match (tar, dump) {
                (Some(tar), _) if dump.is_none_or(|dump| tar < dump) => {
                    Some(AfterDamage::Member(tar))
                }
                (_, Some(_)) => Some(AfterDamage::Dump),
                _ => None,
            }
        });
        if let Some(AfterDamage::Member(next)) = next
            && next <= at + 2 * BLOCK_LEN + SAMPLE_LEN as u64
            && foreign_start(bytes_at(
                self.medium,
                at + BLOCK_LEN,
                (next - at - BLOCK_LEN) as usize,
            ))
            .is_some()
        {
            return Some(next);
        }
        self.index.end = Some(if has_ended { content } else { at + BLOCK_LEN });
        None
    }
}

/// What comes first after damage.
enum AfterDamage {
    Member(u64),
    Dump,
}

/// `None` unless the extents are in order and within `len`. The last ends at `len`.
fn extents_of(map: &[u64], len: u64) -> Option<Vec<Range<u64>>> {
    let mut extents: Vec<Range<u64>> = Vec::new();
    for &[offset, count] in map.as_chunks().0 {
        let end = offset.checked_add(count)?;
        if end > len || extents.last().is_some_and(|last| offset < last.end) {
            return None;
        }
        extents.push(offset..end);
    }
    if extents.last().is_none_or(|last| last.end < len) {
        extents.push(len..len);
    }
    Some(extents)
}
