//! A compressed stream: gzip, xz and the like. Its index comes from the cache, or else from a pass.

use log::debug;

use super::{Detected, Peeled, Wrapping};
use crate::damage::SourceRemarkKind;
use crate::error::Result;
use crate::medium::Scratch;
use crate::medium::unpack::{Compression, Index, Indexer, Opening, Room, Spooling};
use crate::source::cache::{self, Slot};
use crate::source::layer::Layer;
use crate::source::peel::Peeler;
use crate::source::sieve::DumpSieve;
use crate::source::watch::Watcher;
use crate::source::{Demand, Settings, spool_folder};

/// For the indexes of all streams together, and for their spools.
const INDEX_MEMORY: u64 = 24 << 20;
const SPOOL_MEMORY: u64 = 8 << 20;

#[derive(Debug)]
pub struct Compressed(pub Compression);

/// Lasts while the sources are peeled, and then caches what that had to decode of one stream.
pub struct CachedOpening {
    opening: Opening,
    slot: Slot,
}

impl Drop for CachedOpening {
    fn drop(&mut self) {
        if let Some(notes) = self.opening.finish() {
            self.slot.write(&notes);
        }
    }
}

pub fn detect(head: &[u8]) -> Detected {
    Some(Box::new(Compressed(Compression::of(head)?)))
}

/// An index that outgrows memory goes beside the cache, where it is bound anyway.
pub fn room(settings: &Settings) -> Room {
    let folder = spool_folder(settings.spool.as_deref());
    let mut index = Scratch::new(&settings.context, INDEX_MEMORY, &folder);
    if !settings.no_cache
        && let Some(cache) = cache::folder()
    {
        index = index.preferring(&cache);
    }
    Room { index, spool: Scratch::new(&settings.context, SPOOL_MEMORY, &folder) }
}

impl Wrapping for Compressed {
    fn peel(&self, layer: &Layer, peeler: &mut Peeler) -> Result<Peeled> {
        let Self(compression) = *self;
        // With another ddrescue map, the same bytes decode otherwise.
        let flaws = postcard::to_stdvec(&layer.medium.known_flaws()).unwrap_or_default();
        let layer = &Layer { slot: layer.slot.within(flaws), ..layer.clone() };
        let slot = layer.slot.within("index");
        let saved = slot.read_with_attachment();
        let mut watcher = Watcher::of_unpacking(peeler.source_len);
        let mut remarks = Vec::new();
        let index =
            match saved.and_then(|it| Index::load(compression, &layer.medium, it, &peeler.room)) {
                Some(index) => {
                    debug!("{}: its index is in the cache", layer.name);
                    index
                }
                None => {
                    let is_cached = slot.prepare();
                    let index = self.build_index(layer, &mut watcher, peeler)?;
                    if is_cached && !index.is_provisional() {
                        remarks.extend(save(&index, &slot));
                    }
                    index
                }
            };
        peeler.warn(layer, index.warnings().to_vec());
        let (end, is_provisional) = (index.rest(), index.is_provisional());
        let slot = if is_provisional { Slot::default() } else { layer.slot.within("notes") };
        let (medium, opening) =
            index.open(&peeler.room, self.spooling(peeler.settings), slot.read().as_deref());
        peeler.openings.push(CachedOpening { opening, slot });
        let mut inner = layer.unwrapped(compression.name(), medium);
        inner.is_abridged |= watcher.gave_up();
        inner.is_outlined = true;
        inner.remarks.extend(remarks);
        if let Some(map) = inner.map.take() {
            map.apply(&mut inner, peeler.warnings);
        }
        if is_provisional {
            inner.slot = Slot::default();
        }
        Ok(Peeled { inner: vec![inner], end })
    }
}

impl Compressed {
    fn spooling(&self, settings: &Settings) -> Spooling {
        match (settings.demand, self.0) {
            // Spooling takes about three times as long as decoding zstd once more.
            (Demand::Nothing, _) | (Demand::Selection, Compression::Zstd) => Spooling::OnRestart,
            (Demand::Selection | Demand::Anything, _) => Spooling::AtOnce,
        }
    }

    fn build_index(&self, layer: &Layer, watch: &mut Watcher, peeler: &Peeler) -> Result<Index> {
        let indexer = Indexer {
            compression: self.0,
            room: &peeler.room,
            spooling: self.spooling(peeler.settings),
            watch,
            sieve: &mut DumpSieve::new(),
            progress: &layer.progress("Indexing"),
        };
        indexer.run(&layer.medium)
    }
}

/// Caches as much of `index` as there is room for, and gives a remark if that is not all.
fn save(index: &Index, slot: &Slot) -> Option<SourceRemarkKind> {
    let (len, room) = (index.stored_len(), cache::largest_attachment());
    if let Some(saving) = index.saving(room) {
        let attach = |target: &mut dyn std::io::Write| saving.write_attachment(target);
        slot.write_with_attachment(&saving.table, saving.attachment_len(), &attach);
    }
    (len > room && room > 0).then_some(SourceRemarkKind::IndexOutgrowsCache { len, room })
}
