//! A compressed stream: gzip, xz and the like. Its index comes from the cache, or else from a pass.

use log::debug;

use super::Peeled;
use crate::damage::SourceRemarkKind;
use crate::error::Result;
use crate::medium::index::Effort;
use crate::medium::unpack::{Compression, Findings, Index, Indexer, Spooling};
use crate::source::cache::{self, Slot};
use crate::source::filter::MetadataFilter;
use crate::source::layer::Layer;
use crate::source::settings::{Demand, Settings};
use crate::source::watch::Watcher;
use crate::source::workspace::{CachedOpening, Pass, Workspace};

pub fn take_off(layer: &Layer, compression: Compression, work: &mut Workspace) -> Result<Peeled> {
    // With another ddrescue map, the same bytes decode otherwise.
    let flaws = postcard::to_stdvec(&layer.medium.known_flaws()).unwrap_or_default();
    let layer = &Layer { slot: layer.slot.within(flaws), ..layer.clone() };
    let slot = layer.slot.within("index");
    let mut watcher = Watcher::of_unpacking(work.source_len);
    let cached = slot.read_index(&work.room.index);
    let context = &work.settings.context;
    let mut index =
        match cached.and_then(|file| Index::load(&file, compression, &layer.medium, context)) {
            Some(index) => {
                debug!("{}: its index is in the cache", layer.name);
                index
            }
            None => {
                let is_cached = slot.prepare();
                let index = build_index(layer, compression, &mut watcher, work)?;
                if is_cached
                    && !index.findings.is_provisional
                    && let Some(remark) = save(&index, &slot)
                {
                    work.remark(layer, remark);
                }
                index
            }
        };
    work.warn(layer, index.findings.warnings.clone());
    let (end, is_provisional) = (index.findings.table.rest, index.findings.is_provisional);
    let slot = if is_provisional { Slot::default() } else { layer.slot.within("extras") };
    let Findings { table, checksums, longest_unit, .. } = &mut index.findings;
    let (table, checksums, longest_unit) = (table.clone(), checksums.take(), *longest_unit);
    let (medium, extras) =
        index.open(&work.room, spooling(compression, work.settings), slot.read().as_deref());
    work.openings.push(CachedOpening { extras, slot });
    if let Some(passes) = &mut work.passes {
        let (input, output) = (layer.medium.clone(), medium.clone());
        passes.push(Pass { input, output, table, checksums, longest_unit });
    }
    let mut inner = layer.unwrapped(compression.name(), medium);
    inner.origin.is_abridged |= watcher.gave_up();
    inner.has_excerpt = true;
    if let Some(map) =
        inner.origin.sources.first().and_then(|source| work.inner_maps.remove(source))
    {
        map.apply(&mut inner, &mut work.warnings);
    }
    if is_provisional {
        inner.slot = Slot::default();
    }
    Ok(Peeled::new(vec![inner], end))
}

pub fn spooling(compression: Compression, settings: &Settings) -> Spooling {
    match (settings.demand, compression) {
        // Spooling takes about three times as long as decoding zstd once more.
        (Demand::Nothing, _) | (Demand::Selection, Compression::Zstd) => Spooling::OnRestart,
        (Demand::Selection | Demand::Anything, _) => Spooling::AtOnce,
    }
}

fn build_index(
    layer: &Layer,
    compression: Compression,
    watch: &mut Watcher,
    work: &Workspace,
) -> Result<Index> {
    let indexer = Indexer {
        compression,
        effort: if work.passes.is_some() { Effort::Small } else { Effort::Fast },
        room: &work.room,
        spooling: spooling(compression, work.settings),
        watch,
        filter: &mut MetadataFilter::new(),
        progress: &layer.progress("Indexing"),
    };
    indexer.run(&layer.medium)
}

/// Caches as much of `index` as there is room for, and gives a remark if that is not all.
fn save(index: &Index, slot: &Slot) -> Option<SourceRemarkKind> {
    let (len, room) = (index.stored_len(), cache::max_index_len());
    if index.min_stored_len() <= room {
        slot.write_index(len.min(room), &|target, name| index.write(target, name, room));
    }
    (len > room && room > 0).then_some(SourceRemarkKind::IndexOutgrowsCache { len, room })
}
