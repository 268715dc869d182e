//! Judging a run by what stands where the next header is due, when that is not the header.
//!
//! # Design
//!
//! A run whose next header is in its place is sound, and never comes here. Any other run is
//! doubtful unless one of these shows that it is whole:
//!
//! | where the header is due | what it shows |
//! | --- | --- |
//! | the header, with a bad checksum | its type and date survive, so the damage began after the run |
//! | the end of the stream or volume | the run has its full length, and nothing overwrote its end |
//! | a header of this dump with a bad checksum and the wrong number | the damage is in the header, and may have changed its number |
//! | a flaw that the medium reports | the medium knows where the damage is, and will say so of the run too |
//! | filler: a sector of one byte value | unreadable sectors were filled in, so the run is sound up to its first sector of that value |
//!
//! The last three also need a later header that is in step, since bytes may be missing as well.
//! Anything else may be the middle of an overwrite that began anywhere in the run. That includes
//! a sound header with the right number: an older dump of the same disk has those.
//!
//! This module only gathers the evidence. `cross_gap` in `gap.rs` gives the verdict, and makes two
//! exceptions: for a header of unknown type, and for a fault in BSD dump after a full tape. A
//! volume's last run is judged in `sequence/seam.rs`. A sound run can still be refused when it is
//! read, if the medium reports a flaw in it or it holds a stray header (`inode/strays.rs`).
//!
//! # Example
//!
//! A run has 40 sectors. A rescue left sectors 10 to 12 as zeros, and everything from sector 38
//! to some way past the next header. Sectors 0 to 9 are sound and the rest are doubtful, for zeros
//! that are the file's own can't be told from the filler.

use super::identity::{HeaderAt, Identity};
use super::search::HeaderSearch;
use crate::archive::bsd::units::StreamOffset;
use crate::damage::Damage;
use crate::format::{HEADER_LEN, Header, Part, Phase};
use crate::medium::{Medium, Severity, at_most};

/// The unit in which media fail, and so in which filler is written.
pub const SECTOR_LEN: u64 = 512;
/// Up to this many bytes of data just before filler may have the filler's value by chance.
const CHANCE_MATCH: u64 = 2;
/// How far past a missing header the headers of another dump are looked for.
const OVERWRITE_REACH: u64 = 1 << 20;
const READ_AT_ONCE: usize = 64 << 10;

pub struct Evidence {
    /// The header is there with a bad checksum, so the run is whole whatever comes later.
    pub corrupt: Option<Header>,
    /// The run is whole: `corrupt` is set, or the bytes end where the header is due or within it.
    pub is_whole: bool,
    /// The bytes at the start of the run that are sound if a later header is in step.
    pub sound_if_in_step: u64,
    /// What the medium says is wrong there.
    pub flaw: Option<Damage>,
}

impl Evidence {
    /// Examines the place after `last`'s run. No header of this dump lies before `limit`.
    pub fn gather(
        medium: &dyn Medium,
        identity: Identity,
        last: &HeaderAt,
        limit: StreamOffset,
    ) -> Self {
        let due = last.next_offset();
        let mut bytes = vec![0; at_most(limit.saturating_since(due), HEADER_LEN)];
        let flaw = match medium.read_at(due.0, &mut bytes) {
            Err(flaw) if flaw.severity != Severity::Unlocated => Some(flaw.cause),
            _ => None,
        };
        let corrupt = identity.corrupt_header(&bytes, last.next_number());
        let is_cut_header =
            bytes.len() < identity.dialect.header_len() && last.header.begins_like(&bytes);
        let is_whole = corrupt.is_some() || due == limit || is_cut_header;

        let is_located = flaw.is_some() || identity.is_corrupt_header(&bytes);
        let sound_if_in_step = match filler_in(&bytes) {
            _ if is_whole || is_located => last.data_len(),
            Some(filler) if !holds_a_header(medium, last, limit) => {
                before_filler(medium, last, filler)
            }
            _ => 0,
        };
        Self { corrupt, is_whole, sound_if_in_step, flaw }
    }
}

/// The value of every byte in the first sector, if they are all the same.
fn filler_in(bytes: &[u8]) -> Option<u8> {
    let sector = bytes.get(..SECTOR_LEN as usize)?;
    sector.iter().all(|&byte| byte == sector[0]).then_some(sector[0])
}

/// A header in or near the run shows that what looks like filler may be part of another dump.
fn holds_a_header(medium: &dyn Medium, last: &HeaderAt, limit: StreamOffset) -> bool {
    let end = limit.min(last.next_offset() + OVERWRITE_REACH);
    HeaderSearch::new(medium, last.data_offset()..end).next().is_some()
}

/// How many bytes of `last`'s run come before any that may be `filler`.
fn before_filler(medium: &dyn Medium, last: &HeaderAt, filler: u8) -> u64 {
    let mut buffer = vec![0; at_most(last.data_len(), READ_AT_ONCE)];
    // Where the bytes with that value that reach the end of what has been read begin.
    let mut start = 0;
    let mut done = 0;
    while done < last.data_len() {
        let len = at_most(last.data_len() - done, buffer.len());
        // A flaw here is met again when the data is read.
        let _ = medium.read_at((last.data_offset() + done).0, &mut buffer[..len]);
        for sector in buffer[..len].chunks(SECTOR_LEN as usize) {
            match sector.iter().rposition(|&byte| byte != filler) {
                Some(at) => start = done + at as u64 + 1,
                None => return if can_begin_filler(&last.header, start) { start } else { 0 },
            }
            done += SECTOR_LEN;
        }
    }
    if can_begin_filler(&last.header, start) { start } else { 0 }
}

/// Filler begins at a sector boundary, or merges with the padding after the end of the file. If it
/// seems to begin elsewhere, it may be the padding of some other file that was written over ours.
fn can_begin_filler(header: &Header, start: u64) -> bool {
    let is_file_data =
        header.key().is_some_and(|key| key.phase == Phase::Files && key.part != Part::Attributes);
    // Directories, maps and attributes end in zeros anywhere, and are checked as they are parsed.
    let Some(inode) = header.inode().filter(|inode| is_file_data && inode.attribute_area == 0)
    else {
        return true;
    };
    let is_just_before = |end: u64| end.wrapping_sub(start) % SECTOR_LEN <= CHANCE_MATCH;
    is_just_before(0) || is_just_before(inode.metadata.size)
}
