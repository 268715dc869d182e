//! Damage to one file, and the bytes that it affects.

use std::fmt;
use std::ops::Range;

use crate::damage::{Damage, FileDamage};
use crate::error::Error;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileProblem {
    pub damage: Damage,
    /// The file's bytes that can't be trusted. Empty if the damage is to something else.
    pub ranges: Vec<Range<u64>>,
}

impl FileProblem {
    pub fn without_range(damage: impl Into<Damage>) -> Self {
        Self { damage: damage.into(), ranges: Vec::new() }
    }

    pub fn touches(&self, bytes: &Range<u64>) -> bool {
        self.ranges.iter().any(|range| range.start < bytes.end && bytes.start < range.end)
    }
}

/// `bytes 0-1023, 4096-8191: cause`.
impl fmt::Display for FileProblem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.ranges.is_empty() {
            write!(f, "{}: ", ByteRanges(&self.ranges))?;
        }
        self.damage.fmt(f)
    }
}

/// Shows the first few ranges by their first and last bytes: `bytes 0-1023, 4096-8191`.
pub struct ByteRanges<'a>(pub &'a [Range<u64>]);

impl fmt::Display for ByteRanges<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MAX_SHOWN: usize = 20;
        for (index, range) in self.0.iter().take(MAX_SHOWN).enumerate() {
            let before = if index == 0 { "bytes" } else { "," };
            write!(f, "{before} {}-{}", range.start, range.end - 1)?;
        }
        if self.0.len() > MAX_SHOWN {
            write!(f, ", and {} more", self.0.len() - MAX_SHOWN)?;
        }
        Ok(())
    }
}

/// Why a file could not be read, for a report that goes on to the next file.
impl From<&Error> for Damage {
    fn from(error: &Error) -> Self {
        match error.damage() {
            Some(damage) => damage.clone(),
            None => FileDamage::ReadFailed(error.to_string()).into(),
        }
    }
}
