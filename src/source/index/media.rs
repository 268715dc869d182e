//! The media that an indexed stream's file data comes from.

use std::sync::{Arc, Once, OnceLock};

use crate::damage::{Damage, IndexDamage, SourceRemarkKind};
use crate::medium::index::IndexFile;
use crate::medium::{Access, Flaw, Latency, Medium, SharedMedium};

/// Bytes that are all lost, for one reason.
pub struct Missing {
    pub len: u64,
    pub cause: Damage,
}

impl Medium for Missing {
    fn len(&self) -> u64 {
        self.len
    }

    fn fill(&self, _: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        buffer.fill(0);
        if buffer.is_empty() {
            return Ok(());
        }
        Err(Flaw::lost(offset..offset.saturating_add(buffer.len() as u64), self.cause.clone()))
    }
}

/// A stream that is opened when it is first read.
pub struct Lazy {
    len: u64,
    open: Box<dyn Fn() -> Option<SharedMedium> + Send + Sync>,
    opened: OnceLock<SharedMedium>,
}

impl Lazy {
    pub fn new(len: u64, open: impl Fn() -> Option<SharedMedium> + Send + Sync + 'static) -> Self {
        Self { len, open: Box::new(open), opened: OnceLock::new() }
    }
}

impl Medium for Lazy {
    fn len(&self) -> u64 {
        self.len
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        let open = || match (self.open)() {
            Some(medium) if medium.len() == self.len => medium,
            _ => Arc::new(Missing { len: self.len, cause: IndexDamage::Mismatch.into() }),
        };
        self.opened.get_or_init(open).fill(access, offset, buffer)
    }
}

/// An index that is in use, and the warning that is due if it proves to be damaged.
pub struct InUse {
    pub file: Arc<IndexFile>,
    pub name: String,
    pub warn: Option<fn(&str)>,
    pub warned: Once,
}

impl InUse {
    fn has_failed(&self) -> bool {
        let has_failed = self.file.is_corrupt();
        if has_failed {
            self.warned.call_once(|| {
                let why = IndexDamage::Corrupt.to_string();
                let warning = SourceRemarkKind::IndexPassedOver(why).about(&self.name).to_string();
                self.warn.map_or_else(|| log::warn!("{warning}"), |warn| warn(&warning));
            });
        }
        has_failed
    }
}

/// Reads by way of an index until some block of it proves damaged, and from then on without it.
pub struct UntilCorrupt {
    pub index: Arc<InUse>,
    pub with_index: SharedMedium,
    pub without_index: SharedMedium,
    /// Whether searches read it too, and so have to know what a read costs.
    pub is_searched: bool,
}

impl Medium for UntilCorrupt {
    fn len(&self) -> u64 {
        self.with_index.len()
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        if !self.index.has_failed() {
            let outcome = self.with_index.fill(access, offset, buffer);
            if outcome.is_ok() || !self.index.has_failed() {
                return outcome;
            }
        }
        self.without_index.fill(access, offset, buffer)
    }

    fn known_flaws(&self) -> Vec<Flaw> {
        self.with_index.known_flaws()
    }

    fn latency(&self) -> Latency {
        if self.is_searched { self.with_index.latency() } else { Latency::MEMORY }
    }
}
