//! A tape image, which gives a layer for each tape file.

use super::Peeled;
use crate::error::Result;
use crate::medium::Buffered;
use crate::medium::tape::{self, Framing, Pace, TapeFile, TapeIndex};
use crate::source::foreign;
use crate::source::headers::{SignatureAt, USUAL_REACH};
use crate::source::layer::{Layer, Role};
use crate::source::workspace::Workspace;

/// Every frame of an image up to this long is checked at once.
const MAX_ALWAYS_FOLLOWED: u64 = 32 << 20;

pub fn take_off(layer: &Layer, framing: Framing, work: &mut Workspace) -> Result<Peeled> {
    Ok(Peeled::new(tape_files(layer, framing, framing.name(), work)?, None))
}

fn tape_files(
    layer: &Layer,
    framing: Framing,
    name: &str,
    work: &mut Workspace,
) -> Result<Vec<Layer>> {
    let build = || build_index(layer, framing);
    let is_sound = |index: &TapeIndex| index.warnings.is_empty();
    let index = layer.slot.within(framing.name()).get_or(build, is_sound)?;
    if let Some(packing) = index.packing {
        log::debug!("{}: its blocks are compressed, so it is unpacked into the spool", layer.name);
        let spool = work.settings.new_spool()?;
        let medium = tape::het_to_simh(&*layer.medium, spool, &layer.progress("Unpacking"))?;
        let unpacked = Layer { medium, ..layer.clone() };
        return tape_files(&unpacked, Framing::Simh, packing.image_name(), work);
    }
    work.warn(layer, index.warnings);
    if index.files.is_empty() {
        let blank = layer.unwrapped(name, layer.bytes_from(layer.medium.len()));
        return Ok(vec![blank.into_foreign(foreign::EMPTY)]);
    }
    let role = if layer.origin.role == Role::Named { Role::TapeFile } else { layer.origin.role };
    let is_alone = index.files.len() == 1;
    let files = index.files.into_iter().map(|file| {
        let part = format!("tape file {}", file.number);
        let inner = layer.unwrapped(name, file.open(framing, layer.medium.clone())).with_role(role);
        if is_alone { inner } else { inner.part(&part) }
    });
    let stale = index.stale_from.map(|at| layer.rest(at).into_foreign(foreign::STALE));
    Ok(files.chain(stale).collect())
}

/// Jumps through a large image, and keeps the result unless a dump's headers contradict it.
fn build_index(layer: &Layer, framing: Framing) -> Result<TapeIndex> {
    let medium = Buffered::unless_excerpted(&*layer.medium, layer.has_excerpt);
    let index_at = |pace| tape::index(&medium, framing, pace, &layer.progress("Indexing"));
    if layer.medium.len() > MAX_ALWAYS_FOLLOWED {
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
