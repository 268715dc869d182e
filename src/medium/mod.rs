//! Bytes at an offset: a file, a spool, a decompressor, tape framing. Knows nothing of dumps.

use std::ops::Range;
use std::sync::Arc;

/// How far the bytes of a [`Flaw`] can be believed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Severity {
    /// There are no bytes; zeros stand in.
    Lost,
    /// There are bytes, but any of them may be wrong.
    Doubtful,
    /// A checksum over the whole range failed, and nothing tells where the fault begins.
    Unlocated,
}

/// A range of a medium that can't be vouched for.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Flaw {
    /// Never empty. It may reach beyond the read that met it.
    pub range: Range<u64>,
    pub severity: Severity,
    /// For the user, such as "the ddrescue map marks it as not rescued".
    pub cause: String,
}

/// Bytes that many threads can read at random.
pub trait Medium: Send + Sync {
    fn len(&self) -> u64;

    /// Fills all of `buffer`, come what may: with the best guess inside a flaw, zeros where there
    /// is none, and the right bytes around it. The error is the first flaw that the read touches.
    /// Bytes past the end are a lost range.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw>;

    /// As [`Medium::read_at`], for a small read that foretells no other: nothing is read ahead.
    fn peek_at(&self, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        self.read_at(offset, buffer)
    }

    /// The flaws known without reading further, in order.
    fn known_flaws(&self) -> Vec<Flaw> {
        Vec::new()
    }
}

pub type SharedMedium = Arc<dyn Medium>;
