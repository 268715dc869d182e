//! A layer read through its excerpt: what is kept comes from there, and the rest from the layer.

use std::sync::Arc;

use super::excerpt::{Excerpt, ExcerptWriter, Lookup};
use crate::medium::{Access, Flaw, Latency, Medium, SharedMedium, at_most, read_in_steps};

/// What a skimming reader is given for a byte that was skipped. It is no filler.
const PLACEHOLDER: u8 = 0x55;

/// Picks the bytes that an excerpt keeps, as a layer goes by.
pub trait ExcerptFilter {
    /// Passes each of `bytes`, in order, to [`ExcerptWriter::keep`] or [`ExcerptWriter::skip`].
    fn filter(&mut self, bytes: &[u8], excerpt: &mut ExcerptWriter);

    /// What comes next does not follow on from what came before.
    fn lose_track(&mut self);
}

/// What is served for the bytes that the excerpt's writer skipped.
pub enum Skipped {
    Read,
    /// They are read, but [`Access::Skim`] gets a placeholder if this says that the layer is intact.
    /// The writer must have noted all runs of filler.
    Skimmed(Box<dyn Fn() -> bool + Send + Sync>),
    /// Zeros, for a reader that is only looking for headers.
    Zeros,
}

pub struct Excerpted {
    pub excerpt: Arc<Excerpt>,
    pub inner: SharedMedium,
    pub skipped: Skipped,
}

impl Medium for Excerpted {
    fn len(&self) -> u64 {
        self.inner.len()
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        let stand_in = match &self.skipped {
            Skipped::Zeros => Some(0),
            Skipped::Skimmed(is_intact) if access == Access::Skim && is_intact() => {
                Some(PLACEHOLDER)
            }
            Skipped::Skimmed(_) | Skipped::Read => None,
        };
        read_in_steps(self.len(), offset, buffer, |at, rest| match self.excerpt.read(at, rest) {
            Ok(Lookup::Kept(count)) => (count, Ok(())),
            Ok(Lookup::SkippedUntil(end)) => {
                let count = at_most(end - at, rest.len());
                let Some(byte) = stand_in else {
                    return (count, self.inner.fill(access, at, &mut rest[..count]));
                };
                rest[..count].fill(byte);
                (count, Ok(()))
            }
            Ok(Lookup::Unknown) | Err(_) => (rest.len(), self.inner.fill(access, at, rest)),
        })
    }

    fn known_flaws(&self) -> Vec<Flaw> {
        self.inner.known_flaws()
    }

    fn latency(&self) -> Latency {
        self.inner.latency()
    }
}
