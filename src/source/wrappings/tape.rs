//! A tape image, which gives a layer for each tape file.

use super::{Detected, Peeled, Wrapping};
use crate::error::Result;
use crate::medium::tape::{self, Framing, Pace, TapeFile, TapeIndex};
use crate::medium::{Buffered, Medium};
use crate::source::foreign;
use crate::source::headers::{SignatureAt, USUAL_REACH};
use crate::source::layer::{Layer, Origin, Stage};
use crate::source::peel::Peeler;

/// Every frame of an image up to this long is checked at once.
const ALWAYS_FOLLOWED: u64 = 32 << 20;

#[derive(Debug)]
pub struct TapeImage(pub Framing);

pub fn detect(medium: &dyn Medium) -> Detected {
    let framing = tape::recognise(medium)?;
    if tape::first_block_end(medium, framing).is_some_and(|end| is_unframed_at(medium, end)) {
        log::debug!("no {}: the headers around its first frame are in step", framing.name());
        return None;
    }
    Some(Box::new(TapeImage(framing)))
}

/// A dump's headers repeat their fields, which can look like a block's two lengths. But framing
/// at `offset` would put the headers on its two sides out of step.
fn is_unframed_at(medium: &dyn Medium, offset: u64) -> bool {
    let Some(before) = SignatureAt::first(medium, 0..offset, |_| true) else { return false };
    let after = SignatureAt::first(medium, offset..offset + USUAL_REACH, |_| true);
    after.is_some_and(|after| before.is_in_step_with(after))
}

impl Wrapping for TapeImage {
    fn peel(&self, layer: &Layer, peeler: &mut Peeler) -> Result<Peeled> {
        Ok(Peeled { inner: tape_files(layer, self.0, self.0.name(), peeler)?, end: None })
    }

    fn may_be_file_in_dump(&self, _: &dyn Medium) -> bool {
        false
    }
}

fn tape_files(
    layer: &Layer,
    framing: Framing,
    name: &str,
    peeler: &mut Peeler,
) -> Result<Vec<Layer>> {
    let build = || build_index(layer, framing);
    let is_sound = |index: &TapeIndex| index.warnings.is_empty();
    let index = layer.slot.within(framing.name()).get_or(build, is_sound)?;
    if let Some(packing) = index.packing {
        log::debug!("{}: its blocks are compressed, so it is unpacked into the spool", layer.name);
        let spool = peeler.settings.new_spool()?;
        let medium = tape::het_to_simh(&*layer.medium, spool, &layer.progress("Unpacking"))?;
        let unpacked = Layer { medium, ..layer.clone() };
        return tape_files(&unpacked, Framing::Simh, packing.image_name(), peeler);
    }
    peeler.warn(layer, index.warnings);
    if index.files.is_empty() {
        let blank = layer.unwrapped(name, layer.bytes_from(layer.medium.len()));
        return Ok(vec![Layer { stage: Stage::Foreign(foreign::EMPTY), ..blank }]);
    }
    let origin = if layer.origin == Origin::Named { Origin::TapeFile } else { layer.origin };
    let is_alone = index.files.len() == 1;
    let files = index.files.into_iter().map(|file| {
        let part = format!("tape file {}", file.number);
        let inner =
            Layer { origin, ..layer.unwrapped(name, file.open(framing, layer.medium.clone())) };
        if is_alone { inner } else { inner.part(&part) }
    });
    let stale = index
        .stale_from
        .map(|at| Layer { stage: Stage::Foreign(foreign::STALE), ..layer.rest(at) });
    Ok(files.chain(stale).collect())
}

/// Jumps through a large image, and keeps the result unless a dump's headers contradict it.
fn build_index(layer: &Layer, framing: Framing) -> Result<TapeIndex> {
    let medium = Buffered::unless_outlined(&*layer.medium, layer.is_outlined);
    let index_at = |pace| tape::index(&medium, framing, pace, &layer.progress("Indexing"));
    if layer.medium.len() > ALWAYS_FOLLOWED {
        let index = index_at(Pace::Jump)?;
        let is_out_of_step = |file: &TapeFile| {
            let medium = file.clone().open(framing, layer.medium.clone());
            let first = SignatureAt::first(&*medium, 0..USUAL_REACH, |_| true);
            let last = first.and_then(|_| SignatureAt::last_before(&*medium, medium.len()));
            first.zip(last).is_some_and(|(first, last)| !first.is_in_step_with(last))
        };
        if !index.files.iter().filter(|file| file.has_unchecked_frames()).any(is_out_of_step) {
            return Ok(index);
        }
        log::debug!(
            "{}: a tape file's first and last headers are out of step, so every frame is read",
            layer.name
        );
    }
    index_at(Pace::EveryFrame)
}
