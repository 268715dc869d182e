//! Amanda's files: a header, and then all or part of an image.
//!
//! Peeling one only reads its header, and finds where it ends if `cat` has joined it to others.
//! The part then waits until every source has been examined. `attempts` sorts the parts into
//! images, and `image` joins each, after which its compression comes off like any other.

mod attempts;
pub mod header;
mod image;

use super::Peeled;
use crate::medium::{Medium, bytes_at, find_each, slice};
use crate::source::foreign::{self, Foreign};
use crate::source::headers::{SignatureAt, USUAL_REACH};
use crate::source::layer::{Layer, Role, Stage};
use crate::source::shape::{AMANDA_MAGIC, TAR_BLOCK_LEN, is_tar_header};
use header::{Header, USUAL_LEN, number_in_slot};
pub use image::join;

/// A longer file is taken to be one part, if it comes straight from a tape or a slot.
const MAX_ALWAYS_SEARCHED: u64 = 32 << 20;
/// How many places that begin like a header are examined in one file.
const MAX_MENTIONS: usize = 20_000;

pub fn take_off(layer: &Layer) -> Peeled {
    let header = Header::read(&*layer.medium);
    let end = match header {
        Header::Label => header::measured_len(&*layer.medium),
        _ => next_file(layer),
    };
    let stage = match header {
        Header::Label => Stage::Foreign(foreign::AMANDA_LABEL),
        Header::Encrypted => Stage::Foreign(foreign::ENCRYPTED_AMANDA),
        Header::NoDump(program) => Stage::Foreign(Foreign::amanda_image_of(&program)),
        Header::Part(_) => Stage::AmandaPart,
    };
    let medium = slice(&layer.medium, 0..end.unwrap_or(layer.medium.len()));
    Peeled::new(vec![Layer { medium, stage, ..layer.clone() }.with_role(Role::Amanda)], end)
}

/// Where the next header is, if several files were joined into this one.
fn next_file(layer: &Layer) -> Option<u64> {
    let medium = &*layer.medium;
    let is_in_slot = layer.origin.file.as_deref().and_then(number_in_slot).is_some();
    if medium.len() > MAX_ALWAYS_SEARCHED && (is_in_slot || layer.origin.role == Role::TapeFile) {
        return None;
    }
    let find = || {
        // No header can have been inserted between two dump headers that are in step.
        let first = SignatureAt::first(medium, USUAL_LEN..USUAL_LEN + USUAL_REACH, |_| true);
        let skipped = match (first, SignatureAt::last_before(medium, medium.len())) {
            (Some(first), Some(last)) if first.is_in_step_with(last) => first.at..last.at,
            _ => USUAL_LEN..USUAL_LEN,
        };
        let before = slice(&layer.medium, 0..skipped.start);
        let progress = layer.progress("Indexing");
        let near = find_each(&*before, USUAL_LEN, AMANDA_MAGIC, &progress);
        near.chain(find_each(medium, skipped.end, AMANDA_MAGIC, &progress))
            .take(MAX_MENTIONS)
            .find(|&at| begins_file(medium, at))
    };
    if medium.len() <= MAX_ALWAYS_SEARCHED {
        return find();
    }
    layer.slot.cached("next Amanda file", find, |_| true)
}

/// A backup of an Amanda server holds such headers too, as the contents of files.
fn begins_file(medium: &dyn Medium, at: u64) -> bool {
    if !header::is_whole_header(&bytes_at(medium, at, USUAL_LEN as usize)) {
        return false;
    }
    let is_in_tar = is_tar_header(&bytes_at(medium, at - TAR_BLOCK_LEN, TAR_BLOCK_LEN as usize));
    let is_in_dump = SignatureAt::last_before(medium, at).is_some_and(|before| {
        before.next(medium).is_some_and(|after| after.at > at && before.is_in_step_with(after))
    });
    log::debug!(
        "an Amanda header at byte {at}; in a tar member: {is_in_tar}; in a dumped file: {is_in_dump}"
    );
    !is_in_tar && !is_in_dump
}
