//! Notices bytes that differ from when they were first read.
//!
//! A gzip checksum is only checked by the first pass, perhaps months before an index is reused.

use std::sync::atomic::{AtomicU32, Ordering};

use serde::{Deserialize, Serialize};

use super::input::READ_LEN;
use super::{Flaw, Medium, SharedMedium, at_most, lose, read_in_pieces};
use crate::damage::WrappingDamage;

const PIECE_LEN: u64 = READ_LEN as u64;
/// Enough for 512 GiB. Pieces beyond go unchecked.
const MOST_SEALS: usize = 4 << 20;
const UNREAD: u32 = 0;

/// A checksum for each piece of a medium.
#[derive(Default, Serialize, Deserialize)]
pub struct Seals(Vec<u32>);

pub struct Sealed {
    inner: SharedMedium,
    seals: Vec<AtomicU32>,
}

impl Sealed {
    pub fn new(inner: SharedMedium, Seals(mut seals): Seals) -> Self {
        seals.resize(at_most(inner.len().div_ceil(PIECE_LEN), MOST_SEALS), UNREAD);
        Self { inner, seals: seals.into_iter().map(AtomicU32::new).collect() }
    }

    pub fn seals(&self) -> Seals {
        Seals(self.seals.iter().map(|seal| seal.load(Ordering::Relaxed)).collect())
    }

    fn is_unchanged(&self, start: u64, piece: &[u8]) -> bool {
        self.seals.get((start / PIECE_LEN) as usize).is_none_or(|seal| {
            let sum = crc32fast::hash(piece).max(1);
            let first = seal.compare_exchange(UNREAD, sum, Ordering::Relaxed, Ordering::Relaxed);
            first.is_ok() || first == Err(sum)
        })
    }
}

impl Medium for Sealed {
    fn len(&self) -> u64 {
        self.inner.len()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        read_in_pieces(self.len(), offset, buffer, |at, rest| {
            let start = at - at % PIECE_LEN;
            let end = self.len().min(start + PIECE_LEN);
            let count = at_most(end - at, rest.len());
            let mut piece = vec![0; (end - start) as usize];
            if self.inner.read_at(start, &mut piece).is_err() {
                return (count, self.inner.read_at(at, &mut rest[..count]));
            }
            if !self.is_unchanged(start, &piece) {
                return lose(at..end, rest, WrappingDamage::ChangedSinceRead);
            }
            rest[..count].copy_from_slice(&piece[(at - start) as usize..][..count]);
            (count, Ok(()))
        })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::medium::InMemory;

    #[test]
    fn a_piece_that_changed_is_lost() {
        let mut bytes = vec![7; 3 * READ_LEN];
        let first = Sealed::new(Arc::new(InMemory(bytes.clone())), Seals::default());
        first.read_at(0, &mut bytes).unwrap();
        bytes[READ_LEN + 5] = 8;
        let second = Sealed::new(Arc::new(InMemory(bytes.clone())), first.seals());
        assert_eq!(second.read_at(0, &mut bytes).unwrap_err().range, PIECE_LEN..2 * PIECE_LEN);
        assert_eq!(bytes, [[7; READ_LEN], [0; READ_LEN], [7; READ_LEN]].concat());
    }
}
