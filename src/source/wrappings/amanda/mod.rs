//! Amanda's files: a header, and then all or part of an image.
//!
//! Peeling one only reads its header, and finds where it ends if `cat` has joined it to others.
//! The part then waits until every source has been examined. `attempts` sorts the parts into
//! images, and `image` joins each, after which its compression comes off like any other.

mod attempts;
mod header;
mod image;

use std::path::Path;

use bstr::ByteSlice;

use super::container::tar;
use super::{Detected, Peeled, Wrapping};
use crate::error::Result;
use crate::medium::{Medium, bytes_at, find_each, slice};
use crate::source::foreign::{self, Foreign};
use crate::source::headers::{SignatureAt, USUAL_REACH};
use crate::source::layer::{Layer, Origin, Stage};
use crate::source::peel::Peeler;
pub use header::Part;
use header::{Header, MAGIC, USUAL_LEN};
pub use image::join;

/// A longer file is taken to be one part, if it comes straight from a tape or a slot.
const ALWAYS_SEARCHED: u64 = 32 << 20;
/// How many places that begin like a header are examined in one file.
const MAX_MENTIONS: usize = 20_000;

#[derive(Debug)]
struct Amanda;

pub fn detect(head: &[u8]) -> Detected {
    if head.starts_with(MAGIC) { Some(Box::new(Amanda)) } else { None }
}

pub fn find_start(bytes: &[u8]) -> Option<usize> {
    bytes.find(MAGIC)
}

impl Wrapping for Amanda {
    fn peel(&self, layer: &Layer, _: &mut Peeler) -> Result<Peeled> {
        let header = Header::parse(&bytes_at(&*layer.medium, 0, USUAL_LEN as usize));
        let end = match header {
            Header::Label => header::measured_len(&*layer.medium),
            _ => next_file(layer),
        };
        let stage = match header {
            Header::Label => Stage::Foreign(foreign::AMANDA_LABEL),
            Header::Encrypted => Stage::Foreign(foreign::ENCRYPTED_AMANDA),
            Header::NoDump(program) => Stage::Foreign(Foreign::amanda_image_of(&program)),
            Header::Part(part) => Stage::AmandaPart(part),
        };
        let medium = slice(&layer.medium, 0..end.unwrap_or(layer.medium.len()));
        let file = Layer { medium, stage, origin: Origin::Amanda, ..layer.clone() };
        Ok(Peeled { inner: vec![file], end })
    }

    fn may_be_file_in_dump(&self, _: &dyn Medium) -> bool {
        false
    }
}

/// The number that begins the name of a file in a virtual tape's slot: `00003.venus._home.0`.
fn number_in_slot(file: &Path) -> Option<u32> {
    let (digits, _) = file.file_name()?.as_encoded_bytes().split_once_str(".")?;
    if digits.len() < 5 {
        return None;
    }
    digits.to_str().ok()?.parse().ok()
}

/// Where the next header is, if several files were joined into this one.
fn next_file(layer: &Layer) -> Option<u64> {
    let medium = &*layer.medium;
    let is_in_slot = layer.file.as_deref().and_then(number_in_slot).is_some();
    if medium.len() > ALWAYS_SEARCHED && (is_in_slot || layer.origin == Origin::TapeFile) {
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
        let near = find_each(&*before, USUAL_LEN, MAGIC, &progress);
        near.chain(find_each(medium, skipped.end, MAGIC, &progress))
            .take(MAX_MENTIONS)
            .find(|&at| begins_file(medium, at))
    };
    if medium.len() <= ALWAYS_SEARCHED {
        return find();
    }
    layer.slot.cached("next Amanda file", find, |_| true)
}

/// A backup of an Amanda server holds such headers too, as the contents of files.
fn begins_file(medium: &dyn Medium, at: u64) -> bool {
    if !header::is_whole_header(&bytes_at(medium, at, USUAL_LEN as usize)) {
        return false;
    }
    let is_in_tar = tar::is_header(&bytes_at(medium, at - tar::BLOCK_LEN, tar::BLOCK_LEN as usize));
    let is_in_dump = SignatureAt::last_before(medium, at).is_some_and(|before| {
        before.next(medium).is_some_and(|after| after.at > at && before.is_in_step_with(after))
    });
    log::debug!(
        "an Amanda header at byte {at}; in a tar member: {is_in_tar}; in a dumped file: {is_in_dump}"
    );
    !is_in_tar && !is_in_dump
}
