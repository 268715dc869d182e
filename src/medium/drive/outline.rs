//! What is kept of a tape file that has been read in order from its start: all but files' contents.
//!
//! So directories and headers are read from the tape once, however long ago they passed. They lie
//! in a spool at their own offsets, and a placeholder, which compresses to nothing, stands for the
//! rest. Real bytes that look like the placeholder are merely read from the tape again.

use std::ops::Range;

use crate::medium::{Scratch, SharedMedium, Spool};

const SECTOR_LEN: usize = 512;
const PLACEHOLDER: [u8; SECTOR_LEN] = [0x55; SECTOR_LEN];

pub struct OutlineWriter {
    /// `None` once it has run out of room, which only costs time.
    spool: Option<Spool>,
}

pub struct Outline(SharedMedium);

pub fn new(scratch: &Scratch) -> (OutlineWriter, Outline) {
    let spool = Spool::new(scratch);
    let outline = Outline(spool.reader());
    (OutlineWriter { spool: Some(spool) }, outline)
}

impl OutlineWriter {
    /// Appends `bytes` without the ranges in `left_out`, which are of whole sectors.
    pub fn push(&mut self, bytes: &[u8], left_out: impl Iterator<Item = Range<usize>>) {
        let Some(spool) = &mut self.spool else { return };
        let mut bytes = bytes.to_vec();
        for range in left_out {
            let start = range.start / SECTOR_LEN * SECTOR_LEN;
            let end = range.end.next_multiple_of(SECTOR_LEN).min(bytes.len());
            bytes[start..end].fill(PLACEHOLDER[0]);
        }
        if let Err(error) = spool.write(&bytes) {
            log::debug!("no more headers are kept: {error}");
            self.spool = None;
        }
    }
}

impl Outline {
    /// Fills `buffer` if all of it is kept.
    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> bool {
        let skip = (offset % SECTOR_LEN as u64) as usize;
        let len = (skip + buffer.len()).next_multiple_of(SECTOR_LEN);
        let Some(sectors) = self.sectors(offset - skip as u64, len) else { return false };
        let is_kept = sectors.chunks(SECTOR_LEN).all(|sector| sector != PLACEHOLDER);
        if is_kept {
            buffer.copy_from_slice(&sectors[skip..][..buffer.len()]);
        }
        is_kept
    }

    /// Whether `bytes`, read again at `offset`, differ from what was kept of them.
    pub fn contradicts(&self, offset: u64, bytes: &[u8]) -> bool {
        let Some(kept) = self.sectors(offset, bytes.len()) else { return false };
        let mut pairs = kept.chunks_exact(SECTOR_LEN).zip(bytes.chunks(SECTOR_LEN));
        pairs.any(|(kept, read)| kept != PLACEHOLDER && kept != read)
    }

    fn sectors(&self, offset: u64, len: usize) -> Option<Vec<u8>> {
        if offset + len as u64 > self.0.len() {
            return None;
        }
        let mut sectors = vec![0; len];
        self.0.read_at(offset, &mut sectors).ok().map(|()| sectors)
    }
}
