//! A checksum over a whole image: Amanda's, or that of a zip member that is read in place.
//!
//! Checking one means reading everything, which a mount of a large image must not wait for. So a
//! large image is checked only when the command will read all of it anyway. Otherwise it is
//! [`Deferred`] until the backup is verified. A mismatch is kept in the index cache, where later
//! commands find it.

use std::sync::Arc;

use super::cache::Slot;
use super::layer::Layer;
use crate::damage::{Damage, IndexDamage, WrappingDamage};
use crate::medium::index::Checked;
use crate::medium::{Flaw, Flaws, Medium, Severity, at_most};
use crate::progress::Progress;

/// An image up to this long is checked by every command.
const MAX_ALWAYS_CHECKED: u64 = 32 << 20;
const READ_LEN: usize = 4 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Checksum {
    /// CRC-32C.
    Amanda(u32),
    /// CRC-32.
    Zip(u32),
}

/// A check of a whole image that was not made when it was opened.
pub struct Deferred(Box<dyn Fn() -> Option<Damage> + Send + Sync>);

impl Deferred {
    /// Compares with an index's checksums whatever has not been read by then.
    pub(super) fn of_index(name: &str, image: Arc<Checked>) -> Self {
        let name = name.to_owned();
        Self(Box::new(move || {
            let progress = Progress::start(format!("Checking {name}"), Some(image.len()));
            let flaw = image.check_rest(&|offset| progress.reach(offset)).err()?;
            let is_mismatch = flaw.cause == IndexDamage::Mismatch.into();
            is_mismatch.then(|| flaw.cause.at_offset(&name, flaw.range.start))
        }))
    }

    /// May read the whole image.
    pub fn check(&self) -> Option<Damage> {
        self.0()
    }
}

impl Checksum {
    /// Puts the check off, if `layer` is large and is not known to fail it.
    pub fn defer(self, layer: &Layer) -> Option<Deferred> {
        if layer.medium.len() <= MAX_ALWAYS_CHECKED || self.mismatch_slot(layer).read().is_some() {
            return None;
        }
        log::debug!("{}: {self:x?} is left for `verify` to check", layer.name);
        let image = layer.clone();
        Some(Deferred(Box::new(move || Some(self.check(&image)?.in_source(&image.name)))))
    }

    /// If it does not match, makes all of `layer` doubtful, and says why.
    pub fn apply(self, layer: &mut Layer) -> Option<WrappingDamage> {
        let (cause, range) = (self.check(layer)?, 0..layer.medium.len());
        let flaw = Flaw { range, severity: Severity::Unlocated, cause: cause.clone().into() };
        layer.medium = Flaws::from_iter([flaw]).over(layer.medium.clone());
        layer.slot = self.mismatch_slot(layer).within("image");
        Some(cause)
    }

    fn mismatch_slot(self, layer: &Layer) -> Slot {
        layer.slot.within(format!("mismatch of {self:?}"))
    }

    fn check(self, layer: &Layer) -> Option<WrappingDamage> {
        let outcome = self.matches(layer);
        log::debug!("{}: whether {self:x?} matches: {outcome:?}", layer.name);
        if outcome != Some(false) {
            return None;
        }
        if layer.medium.len() > MAX_ALWAYS_CHECKED {
            self.mismatch_slot(layer).write(b"mismatch");
        }
        Some(match self {
            Self::Amanda(_) => WrappingDamage::AmandaChecksum,
            Self::Zip(_) => WrappingDamage::ZipChecksum,
        })
    }

    /// `None` if some bytes are known to be bad: they would explain a mismatch, and cost far less.
    fn matches(self, layer: &Layer) -> Option<bool> {
        let (medium, progress) = (&layer.medium, layer.progress("Checking"));
        if !medium.known_flaws().is_empty() {
            return None;
        }
        let (mut sum, mut buffer) = (0, vec![0; at_most(medium.len(), READ_LEN)]);
        for at in (0..medium.len()).step_by(READ_LEN) {
            let bytes = &mut buffer[..at_most(medium.len() - at, READ_LEN)];
            medium.read_at(at, bytes).ok()?;
            sum = self.extend(sum, bytes);
            progress.reach(at);
        }
        let (Self::Amanda(stated) | Self::Zip(stated)) = self;
        Some(sum == stated)
    }

    fn extend(self, sum: u32, bytes: &[u8]) -> u32 {
        match self {
            Self::Amanda(_) => crc32c::crc32c_append(sum, bytes),
            Self::Zip(_) => {
                let mut hasher = crc32fast::Hasher::new_with_initial(sum);
                hasher.update(bytes);
                hasher.finalize()
            }
        }
    }
}
