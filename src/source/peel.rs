//! Taking wrappings off, one at a time, until only dumps and foreign data are left.

use super::early::{self, FirstPass};
use super::layer::{Layer, Origin, Stage};
use super::shape::{self, Shape};
use super::wrappings::{IN_PLAIN_DUMP, Peeled, Wrapping, amanda, compressed, transit};
use super::{Settings, split};
use crate::damage::{Code, Damage};
use crate::error::{Error, Result};
use crate::medium::search;
use crate::medium::unpack::Room;

const MAX_WRAPPINGS: usize = 8;
/// Files on tapes, joined volumes and the like, in all sources together.
const MAX_LAYERS: usize = 20_000;
/// In all tar and zip files together, however they nest.
const MAX_MEMBERS: usize = 100_000;

/// What all the wrappings of the sources share while they are peeled.
pub struct Peeler<'a> {
    pub settings: &'a Settings,
    pub warnings: &'a mut Vec<Damage>,
    /// The length of all sources.
    pub source_len: u64,
    /// For the indexes and spools of compressed streams.
    pub room: Room,
    pub openings: Vec<compressed::CachedOpening>,
    /// In all containers so far.
    members: usize,
    arriving_streams: usize,
    is_trial: bool,
}

/// What came of [`Peeler::trial`].
pub struct Trial {
    pub dumps: Vec<Layer>,
    pub warnings: Vec<Damage>,
}

impl<'a> Peeler<'a> {
    pub fn new(settings: &'a Settings, sources: &[Layer], warnings: &'a mut Vec<Damage>) -> Self {
        let source_len = sources.iter().map(|layer| layer.medium.len()).sum();
        Self {
            settings,
            warnings,
            source_len,
            room: compressed::room(settings),
            openings: Vec::new(),
            members: 0,
            arriving_streams: 0,
            is_trial: false,
        }
    }

    /// Leaves only bare and foreign layers. Amanda's parts are joined once all of them are in
    /// sight, and what they held is then peeled in turn.
    pub fn peel_all(mut self, mut layers: Vec<Layer>) -> Result<Vec<Layer>> {
        loop {
            layers = self.examine_all(layers)?;
            if !layers.iter().any(|layer| matches!(layer.stage, Stage::AmandaPart(_))) {
                return Ok(layers);
            }
            layers = amanda::join(layers, &mut self);
        }
    }

    /// Leaves no layer unexamined. Goes in rounds, since the pieces of one file may each be wrapped.
    pub fn examine_all(&mut self, mut layers: Vec<Layer>) -> Result<Vec<Layer>> {
        while layers.iter().any(|layer| layer.stage == Stage::Unexamined) {
            for layer in split::join(std::mem::take(&mut layers), self.warnings) {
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
            let Peeled { inner, end } = self.peel(layer)?;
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
        if layer.stage != Stage::Unexamined {
            return Ok(layer.into());
        }
        log::debug!(
            "{}: examining {} bytes, inside {:?}",
            layer.name,
            layer.medium.len(),
            layer.wrappings
        );
        // This comes first, since it may have left any signature intact.
        if !self.is_trial
            && let Some(wrapping) = transit::line_ends::detect(&layer, self)
        {
            return self.take_off(&*wrapping, &layer);
        }
        // Most members of a container are other files, in which the remains of a stream would be chance.
        match shape::of(&layer.medium, layer.origin != Origin::Member) {
            Shape::Dump => {
                if let Some(wrapping) =
                    IN_PLAIN_DUMP.iter().find_map(|detect| detect(&*layer.medium))
                {
                    return self.take_off(&*wrapping, &layer);
                }
                log::debug!("{}: dump records", layer.name);
                Ok(Layer { stage: Stage::Bare, ..layer }.into())
            }
            Shape::Foreign(foreign) => {
                log::debug!("{}: no dump, but {}", layer.name, foreign.described_in(&[]));
                Ok(Layer { stage: Stage::Foreign(foreign), ..layer }.into())
            }
            Shape::Wrapped(wrapping) if !self.is_trial && early::is_candidate(&layer) => {
                self.open_stream(&*wrapping, layer)
            }
            Shape::Wrapped(wrapping) => self.take_off(&*wrapping, &layer),
        }
    }

    /// For a compressed stream, which `--early` lets us use as it arrives.
    fn open_stream(&mut self, wrapping: &dyn Wrapping, mut layer: Layer) -> Result<Peeled> {
        if let Some(allowance) = &self.settings.early
            && self.arriving_streams < early::MAX_STREAMS
        {
            if let Some(arriving) = early::open_layer(&layer, allowance) {
                self.arriving_streams += 1;
                return Ok(arriving.into());
            }
            early::note_not_applied(&mut layer);
        }
        let _pass = FirstPass::start(&layer.name, self.settings);
        self.take_off(wrapping, &layer)
    }

    fn take_off(&mut self, wrapping: &dyn Wrapping, layer: &Layer) -> Result<Peeled> {
        log::debug!("{}: peeling {wrapping:?}", layer.name);
        let warned = self.warnings.len();
        let peeled = wrapping.peel(layer, self)?;
        let is_damaged = self.warnings[warned..]
            .iter()
            .any(|it| matches!(it.code(), Code::StreamCorrupt | Code::ChecksumMismatch));
        if is_damaged
            && !self.is_trial
            && let Some(cleaned) = transit::messages::as_cause_of_damage(layer, self)
        {
            self.warnings.truncate(warned);
            return Ok(cleaned.into());
        }
        Ok(peeled)
    }

    /// Peels `sample` on the side. No trial is made within a trial.
    pub fn trial(&self, sample: Layer) -> Trial {
        let (layers, mut warnings) = (vec![sample], Vec::new());
        let peeler =
            Peeler { is_trial: true, ..Peeler::new(self.settings, &layers, &mut warnings) };
        let mut dumps = peeler.peel_all(layers).unwrap_or_default();
        dumps.retain(|layer| layer.stage == Stage::Bare);
        Trial { dumps, warnings }
    }

    pub fn count_members(&mut self, count: usize) -> Result<()> {
        self.members += count;
        if self.members > MAX_MEMBERS {
            let message = format!("there are over {MAX_MEMBERS} files in tar and zip archives");
            return Err(Error::invalid(message).with_hint("extract the dump, or pipe it to `-`"));
        }
        Ok(())
    }

    pub fn warn(&mut self, layer: &Layer, faults: impl IntoIterator<Item: Into<Damage>>) {
        self.warnings.extend(faults.into_iter().map(|fault| fault.into().in_source(&layer.name)));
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
    search(&*layer.medium, 0..shape::FAR, 0, |_, _| Some(())).is_none()
}
