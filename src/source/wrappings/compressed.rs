//! A compressed stream: gzip, xz and the like.

use super::{Detected, Peeled, Wrapping};
use crate::error::Result;
use crate::medium::unpack::{Compression, GzipIndex};
use crate::source::cache::Slot;
use crate::source::layer::Layer;
use crate::source::peel::Peeler;
use crate::source::watch::Watcher;

/// The memory for the checkpoints of all gzip streams.
pub const CHECKPOINT_BUDGET: usize = 48 << 20;

#[derive(Debug)]
pub struct Compressed(pub Compression);

pub fn detect(head: &[u8]) -> Detected {
    Some(Box::new(Compressed(Compression::of(head)?)))
}

impl Wrapping for Compressed {
    fn peel(&self, layer: &Layer, peeler: &mut Peeler) -> Result<Peeled> {
        let Self(compression) = *self;
        let (packed, mut watcher) = (&layer.medium, Watcher::of_unpacking(peeler.source_len));
        let (medium, account) = if let Some(spooler) = compression.spooler() {
            let spool = peeler.settings.new_spool()?;
            spooler.run(packed, spool, &mut watcher, &layer.progress("Unpacking"))?
        } else {
            let share = CHECKPOINT_BUDGET as f64 * packed.len() as f64 / peeler.source_len as f64;
            let budget = (share as usize).max(1 << 20).min(peeler.checkpoint_budget * 3 / 4);
            let build = || {
                let progress = layer.progress("Indexing");
                GzipIndex::build(compression, packed, budget, &mut watcher, &progress)
            };
            let mut index =
                layer.slot.within("checkpoints").get_or(build, |it| !it.account.provisional)?;
            peeler.checkpoint_budget = peeler.checkpoint_budget.saturating_sub(index.fit(budget));
            index.open(packed.clone())
        };
        peeler.warn(layer, account.warnings);
        let mut inner = layer.unwrapped(compression.name(), medium);
        inner.is_abridged |= watcher.gave_up();
        if let Some(map) = inner.map.take() {
            map.apply(&mut inner, peeler.warnings);
        }
        if account.provisional {
            inner.slot = Slot::default();
        }
        Ok(Peeled { inner: vec![inner], end: account.rest })
    }
}
