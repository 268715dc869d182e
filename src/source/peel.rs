//! Taking wrappings off, one at a time, until only dumps and foreign data are left.

use super::early::{self, FirstPass};
use super::headers::FAR;
use super::layer::{Layer, Role, Stage};
use super::repairs::{self, When};
use super::settings::Settings;
use super::shape::{self, Shape, Wrapping};
use super::split;
use super::trial::{Trial, Trials};
use super::workspace::Workspace;
use super::wrappings::{self, Peeled, amanda, container};
use crate::damage::{Code, Damage, SourceRemarkKind};
use crate::error::{Error, Result};
use crate::medium::search;

const MAX_WRAPPINGS: usize = 8;
/// Files on tapes, joined volumes and the like, in all sources together.
const MAX_LAYERS: usize = 20_000;

/// Leaves only dumps, copies and foreign layers.
pub fn all(layers: Vec<Layer>, work: &mut Workspace) -> Result<Vec<Layer>> {
    Peeler::new(work, false).peel_all(layers)
}

struct Peeler<'a, 'b> {
    work: &'a mut Workspace<'b>,
    trials: SidePeeler<'b>,
    arriving_streams: usize,
}

impl<'a, 'b> Peeler<'a, 'b> {
    fn new(work: &'a mut Workspace<'b>, is_trial: bool) -> Self {
        Self { trials: SidePeeler { settings: work.settings, is_trial }, work, arriving_streams: 0 }
    }

    /// Amanda's parts are joined once all of them are in sight, and what they held is peeled in turn.
    fn peel_all(mut self, mut layers: Vec<Layer>) -> Result<Vec<Layer>> {
        self.work.source_len = layers.iter().map(|layer| layer.medium.len()).sum();
        loop {
            layers = self.examine_all(layers)?;
            if !layers.iter().any(|layer| matches!(layer.stage, Stage::AmandaPart)) {
                self.work.openings.clear();
                return Ok(layers);
            }
            layers = amanda::join(layers, self.work)?;
        }
    }

    /// Leaves no layer unexamined. Goes in rounds, since the pieces of one file may each be wrapped.
    fn examine_all(&mut self, mut layers: Vec<Layer>) -> Result<Vec<Layer>> {
        while layers.iter().any(Layer::is_unexamined) {
            for layer in
                split::join(std::mem::take(&mut layers), &self.trials, &mut self.work.warnings)
            {
                self.peel_along(&layer, &mut layers).map_err(|error| error.about(&layer.name))?;
            }
        }
        Ok(layers)
    }

    /// Peels `whole` once, and likewise whatever follows the end of its wrapping.
    fn peel_along(&mut self, whole: &Layer, peeled: &mut Vec<Layer>) -> Result<()> {
        let (mut layer, mut offset) = (whole.clone(), 0);
        loop {
            check_limits(&layer, peeled.len())?;
            let Peeled { inner, end, .. } = self.peel(layer)?;
            peeled.extend(inner);
            let Some(end @ 1..) = end else { return Ok(()) };
            offset += end;
            layer = whole.rest(offset);
            if is_padding(&layer) {
                return Ok(());
            }
        }
    }

    fn peel(&mut self, layer: Layer) -> Result<Peeled> {
        if !layer.is_unexamined() {
            return Ok(layer.into());
        }
        let Layer { name, medium, wrappings, .. } = &layer;
        log::debug!("{name}: examining {} bytes, inside {wrappings:?}", medium.len());
        if let Some(repaired) = self.repair(When::Unexamined, &layer) {
            return Ok(repaired.into());
        }
        // Most members of a container are other files, in which the remains of a stream would be chance.
        match shape::of(medium, layer.origin.role != Role::Member) {
            Shape::Dump(format) => {
                if format.has_numbered_headers()
                    && let Some(repaired) = self.repair(When::Bare, &layer)
                {
                    return Ok(repaired.into());
                }
                log::debug!("{name}: dump records");
                Ok(Layer { stage: Stage::Bare(format), ..layer }.into())
            }
            Shape::Foreign(foreign) => {
                log::debug!("{name}: no dump, but {}", foreign.described_in(&[]));
                Ok(layer.into_foreign(foreign).into())
            }
            Shape::Wrapped(wrapping) if !self.trials.is_trial && early::is_candidate(&layer) => {
                self.open_stream(&wrapping, &layer)
            }
            Shape::Wrapped(wrapping) => self.take_off(&wrapping, &layer),
        }
    }

    /// Only the repairs of a bare dump need no trial, and so can be made within one.
    fn repair(&self, when: When, layer: &Layer) -> Option<Layer> {
        if self.trials.is_trial && when != When::Bare {
            return None;
        }
        repairs::attempt(when, layer, &self.trials)
    }

    /// For a compressed stream, which `--early` lets us use as it arrives.
    fn open_stream(&mut self, wrapping: &Wrapping, layer: &Layer) -> Result<Peeled> {
        if let Some(allowance) = &self.work.settings.early
            && self.arriving_streams < early::MAX_STREAMS
        {
            let has_map =
                layer.origin.sources.iter().any(|source| self.work.inner_maps.contains_key(source));
            if !has_map && let Some(arriving) = early::open_layer(layer, allowance) {
                self.arriving_streams += 1;
                return Ok(arriving.into());
            }
            self.work.remark(layer, SourceRemarkKind::NotUsedEarly);
        }
        let _pass = FirstPass::start(&layer.name, self.work.settings);
        self.take_off(wrapping, layer)
    }

    fn take_off(&mut self, wrapping: &Wrapping, layer: &Layer) -> Result<Peeled> {
        let (warned, inner_maps) = (self.work.warnings.len(), self.work.inner_maps.clone());
        let mut peeled = wrappings::take_off(wrapping, layer, self.work)?;
        if let Some(without_dump) = peeled.container.take() {
            let members = self.examine_all(peeled.inner)?;
            peeled.inner = container::sum_up(layer, members, without_dump, self.work);
        }
        let symptom = symptom(&self.work.warnings[warned..]);
        let Some(repaired) = symptom.and_then(|when| self.repair(when, layer)) else {
            return Ok(peeled);
        };
        self.work.warnings.truncate(warned);
        self.work.inner_maps = inner_maps;
        Ok(repaired.into())
    }
}

/// What the warnings about a wrapping say of it, if a repair may cure that.
fn symptom(warnings: &[Damage]) -> Option<When> {
    let has = |code| warnings.iter().any(|warning| warning.code() == code);
    if has(Code::StreamCorrupt) || has(Code::ChecksumMismatch) {
        Some(When::Corrupt)
    } else {
        has(Code::Truncated).then_some(When::Truncated)
    }
}

/// Makes the trials that a peeler needs, each in a workspace of its own.
struct SidePeeler<'a> {
    settings: &'a Settings,
    /// The peeler is itself making a trial.
    is_trial: bool,
}

impl Trials for SidePeeler<'_> {
    fn peel(&self, layer: Layer) -> Trial {
        if self.is_trial {
            return Trial::default();
        }
        let mut work = Workspace::new(self.settings);
        let mut dumps = Peeler::new(&mut work, true).peel_all(vec![layer]).unwrap_or_default();
        dumps.retain(Layer::is_dump);
        Trial { dumps, warnings: work.warnings }
    }

    fn has_intact_wrapping(&self, layer: &Layer) -> bool {
        let wrapping = match shape::of(&layer.medium, false) {
            // Anything at all passes for a label.
            Shape::Dump(_) | Shape::Foreign(_) | Shape::Wrapped(Wrapping::Label { .. }) => {
                return false;
            }
            Shape::Wrapped(wrapping) => wrapping,
        };
        let mut work = Workspace::new(self.settings);
        work.source_len = layer.medium.len();
        wrappings::take_off(&wrapping, layer, &mut work).is_ok() && work.warnings.is_empty()
    }
}

fn check_limits(layer: &Layer, layer_count: usize) -> Result<()> {
    if layer.wrappings.len() > MAX_WRAPPINGS {
        let hint = format!("take the outer ones off by hand: {}", layer.wrappings.join(", "));
        let message = format!("it is wrapped more than {MAX_WRAPPINGS} times over");
        return Err(Error::invalid(message).with_hint(hint));
    }
    if layer_count > MAX_LAYERS {
        return Err(Error::invalid(format!("there are over {MAX_LAYERS} tape files and volumes")));
    }
    Ok(())
}

fn is_padding(layer: &Layer) -> bool {
    // The search calls back only for bytes that are not all zeros.
    search(&*layer.medium, 0..FAR, 0, |_, _| Some(())).is_none()
}
