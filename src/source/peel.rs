//! Taking wrappings off, one at a time, until only dumps and foreign data are left.

use std::convert::Infallible;

use super::cache::Slot;
use super::layer::{Layer, Stage};
use super::shape::{self, Shape};
use super::watch::Watcher;
use super::{Settings, amanda, foreign, pieces, words};
use crate::error::{Error, Result};
use crate::medium::blocks::{BlockIndex, Start};
use crate::medium::search;
use crate::medium::tape::{self, Framing, TapeIndex};
use crate::medium::unpack::{Compression, GzipIndex};
use crate::progress::Progress;

const MOST_WRAPPINGS: usize = 8;
/// Files on tapes, joined volumes and the like, in all sources together.
const MOST_LAYERS: usize = 20_000;
/// The memory for the checkpoints of all gzip streams.
const CHECKPOINT_BUDGET: usize = 48 << 20;

pub struct Peeler<'a> {
    settings: &'a Settings,
    warnings: &'a mut Vec<String>,
    /// The length of all sources.
    source_len: u64,
    checkpoint_budget: usize,
}

impl<'a> Peeler<'a> {
    pub fn new(settings: &'a Settings, sources: &[Layer], warnings: &'a mut Vec<String>) -> Self {
        let source_len = sources.iter().map(|layer| layer.medium.len()).sum();
        Self { settings, warnings, source_len, checkpoint_budget: CHECKPOINT_BUDGET }
    }

    /// Goes in rounds, since the pieces of one whole may each be wrapped.
    pub fn peel_all(mut self, mut layers: Vec<Layer>) -> Result<Vec<Layer>> {
        loop {
            if !layers.iter().any(|layer| layer.stage == Stage::Unexamined) {
                if !layers.iter().any(|layer| matches!(layer.stage, Stage::AmandaPart(_))) {
                    return Ok(layers);
                }
                layers = amanda::join(layers, self.warnings);
            }
            for layer in pieces::join(std::mem::take(&mut layers), self.warnings) {
                self.peel_along(&layer, &mut layers).map_err(|error| error.about(&layer.name))?;
            }
        }
    }

    /// Peels `whole` once, and likewise whatever follows the end of its wrapping.
    fn peel_along(&mut self, whole: &Layer, peeled: &mut Vec<Layer>) -> Result<()> {
        let (mut layer, mut offset) = (whole.clone(), 0);
        while let Some(used) = self.peel(layer, peeled)?.filter(|&used| used > 0) {
            offset += used;
            layer = whole.rest(offset);
            if !has_content(&layer) {
                break;
            }
        }
        Ok(())
    }

    /// Adds what is inside `layer` to `peeled`, and tells where its wrapping ends, if early.
    fn peel(&mut self, layer: Layer, peeled: &mut Vec<Layer>) -> Result<Option<u64>> {
        if layer.wrappings.len() > MOST_WRAPPINGS {
            return Err(Error::invalid(format!(
                "it is wrapped more than {MOST_WRAPPINGS} times over"
            ))
            .with_hint(format!(
                "take the outer ones off by hand: {}",
                layer.wrappings.join(", ")
            )));
        }
        if peeled.len() > MOST_LAYERS {
            return Err(Error::invalid(format!(
                "there are over {MOST_LAYERS} tape files and volumes"
            )));
        }
        if layer.stage != Stage::Unexamined {
            peeled.push(layer);
            return Ok(None);
        }
        let (inner, rest) = match shape::of(&layer.medium) {
            Shape::Dump => (Layer { stage: Stage::Bare, ..layer }, None),
            Shape::Foreign(foreign) => (Layer { stage: Stage::Foreign(foreign), ..layer }, None),
            Shape::Amanda => (amanda::examine(layer), None),
            Shape::Label(len) => (
                layer.unwrapped(&format!("{len} bytes of label or padding"), layer.bytes_from(len)),
                None,
            ),
            Shape::Swapped(skip) => {
                (layer.unwrapped("swapped bytes", words::unswap(&layer.medium, skip)), None)
            }
            Shape::Compressed(compression) => self.unpack(&layer, compression)?,
            Shape::Blocks(start) => self.index_blocks(&layer, start),
            Shape::Tape(framing) => {
                peeled.extend(self.tape_files(&layer, framing, framing.name())?);
                return Ok(None);
            }
        };
        peeled.push(inner);
        Ok(rest)
    }

    fn unpack(&mut self, layer: &Layer, compression: Compression) -> Result<(Layer, Option<u64>)> {
        let (packed, mut watcher) = (&layer.medium, Watcher::of_unpacking(self.source_len));
        let (medium, account) = if let Some(spooler) = compression.spooler() {
            spooler.run(
                packed,
                self.settings.new_spool()?,
                &mut watcher,
                &progress("Unpacking", layer),
            )?
        } else {
            let share = CHECKPOINT_BUDGET as f64 * packed.len() as f64 / self.source_len as f64;
            let budget = (share as usize).max(1 << 20).min(self.checkpoint_budget * 3 / 4);
            let build = || {
                GzipIndex::build(
                    compression,
                    packed,
                    budget,
                    &mut watcher,
                    &progress("Indexing", layer),
                )
            };
            let mut index =
                layer.slot.within("checkpoints").get_or(build, |it| !it.account.provisional)?;
            self.checkpoint_budget = self.checkpoint_budget.saturating_sub(index.fit(budget));
            index.open(packed.clone())
        };
        self.warn(layer, account.warnings);
        let mut inner = layer.unwrapped(compression.name(), medium);
        inner.is_abridged |= watcher.gave_up();
        if let Some(map) = inner.map.take() {
            map.apply(&mut inner, self.warnings);
        }
        if account.provisional {
            inner.slot = Slot::default();
        }
        Ok((inner, account.rest))
    }

    fn index_blocks(&mut self, layer: &Layer, start: Start) -> (Layer, Option<u64>) {
        let walk = || {
            Ok::<_, Infallible>(start.index(
                &*layer.medium,
                &shape::starts_volume,
                &progress("Indexing", layer),
            ))
        };
        // Damage may be a read that failed, and may not fail again.
        let Ok(index) =
            layer.slot.within("blocks").get_or(walk, |it: &BlockIndex| it.warning.is_none());
        self.warn(layer, index.warning.clone());
        let (wrapping, rest) = (format!("compressed blocks ({})", index.method.name()), index.rest);
        let inner = layer.unwrapped(&wrapping, index.open(layer.medium.clone()));
        (Layer { stage: Stage::Bare, ..inner }, rest)
    }

    fn tape_files(
        &mut self,
        layer: &Layer,
        framing: Framing,
        wrapping: &str,
    ) -> Result<Vec<Layer>> {
        let walk = || tape::index(&*layer.medium, framing, &progress("Indexing", layer));
        let index = layer
            .slot
            .within(framing.name())
            .get_or(walk, |it: &TapeIndex| it.warnings.is_empty())?;
        if index.is_het {
            let spool = self.settings.new_spool()?;
            let medium = tape::het_to_simh(&*layer.medium, spool, &progress("Unpacking", layer))?;
            return self.tape_files(
                &Layer { medium, ..layer.clone() },
                Framing::Simh,
                "HET tape image",
            );
        }
        self.warn(layer, index.warnings);
        if index.files.is_empty() {
            let blank = layer.unwrapped(wrapping, layer.bytes_from(layer.medium.len()));
            return Ok(vec![Layer { stage: Stage::Foreign(foreign::EMPTY), ..blank }]);
        }
        let is_alone = index.files.len() == 1;
        let files = index.files.into_iter().map(|file| {
            let name = format!("tape file {}", file.number);
            let inner = layer.unwrapped(wrapping, file.open(framing, layer.medium.clone()));
            if is_alone { inner } else { inner.part(&name) }
        });
        Ok(files.collect())
    }

    fn warn(&mut self, layer: &Layer, warnings: impl IntoIterator<Item = String>) {
        self.warnings.extend(warnings.into_iter().map(|it| format!("{}: {it}", layer.name)));
    }
}

fn progress(doing: &str, layer: &Layer) -> Progress {
    Progress::start(format!("{doing} {}", layer.name), Some(layer.medium.len()))
}

/// Whether it is more than padding.
fn has_content(layer: &Layer) -> bool {
    search(&*layer.medium, 0..shape::FAR, 0, |_, _| Some(())).is_some()
}
