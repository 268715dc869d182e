//! Telling from its bytes what the outermost wrapping of a medium is.
//!
//! The evidence is tried from the strongest and cheapest to the weakest:
//!
//! 1. What stands at byte 0: a volume's header, a signature, or a chain of tape frames.
//! 2. The same, with each pair of bytes swapped.
//! 3. The first dump header further in. What lies around it tells a label from a lost start, and
//!    either from a tape image that has lost its start.
//! 4. With no header in sight: swapped headers, compressed blocks, or a compressed stream that lies
//!    behind a label or has lost its start.
//!
//! For example, a SIMH image without its first 100 bytes fails 1 and 2. Step 3 finds a header at
//! byte 928, and tape frames around that whose blocks hold headers of the same dump.

use std::ops::Range;

use log::debug;

use super::foreign::{self, Foreign};
use super::headers::SignatureAt;
use super::wrappings::blocks::CompressedBlocks;
use super::wrappings::compressed::Compressed;
use super::wrappings::label::Label;
use super::wrappings::swapped::SwappedWords;
use super::wrappings::tape::TapeImage;
use super::wrappings::{BY_SIGNATURE, BY_STRUCTURE, Detected, Wrapping, amanda};
use crate::format::{Signature, find_header};
use crate::medium::blocks::Start;
use crate::medium::tape;
use crate::medium::unpack::Compression;
use crate::medium::{InMemory, Medium, SharedMedium, Swapped, bytes_at, search, slice, swap_pairs};

pub const HEADER_LEN: usize = 1024;
const RECORD_LEN: u64 = 512;
/// How far a label, or a damaged start, may reach in front of a wrapping.
const MAX_LABEL_LEN: u64 = 2 << 20;
/// How far a header is looked for in what seems to be something else.
pub const NEAR: u64 = 16 << 20;
/// How far a header is looked for in what nothing else explains.
pub const FAR: u64 = 256 << 20;
const MAX_TAPE_BLOCK_LEN: u64 = 128 << 10;

pub enum Shape {
    Dump,
    Wrapped(Box<dyn Wrapping>),
    Foreign(Foreign),
}

fn wrapped(wrapping: impl Wrapping + 'static) -> Shape {
    Shape::Wrapped(Box::new(wrapping))
}

/// What a quick look finds at the start of a medium.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Beginning {
    Volume,
    LabelledVolume,
    Wrapping,
}

/// Without `try_slow_searches`, the slow and uncertain searches of step 4 are left out.
pub fn of(medium: &SharedMedium, try_slow_searches: bool) -> Shape {
    let plain = &**medium;
    let head = bytes_at(plain, 0, HEADER_LEN);
    debug!("it begins with {:02x?}", &head[..head.len().min(32)]);
    if let Some(header) = Signature::of(&head).filter(|header| header.starts_volume) {
        debug!("a volume's header is at byte 0");
        return plain_or_blocks(plain, 0, header);
    }
    if let Some(wrapping) = wrapping_at_start(plain, &head) {
        debug!("its start has the signature or framing of {wrapping:?}");
        if !(wrapping.may_be_file_in_dump(plain) && is_dump_without_start(plain)) {
            return Shape::Wrapped(wrapping);
        }
        debug!("but that is a file's data, in a dump that has lost its start");
    } else if has_swapped_start(medium) {
        debug!("its start is known once each pair of bytes is swapped");
        return wrapped(SwappedWords { skip: 0 });
    }
    debug!("no volume, wrapping or tape framing begins at byte 0, swapped or not");
    let foreign = foreign::by_signature(plain);
    let header = first_header(plain, 0..NEAR, |_| true);
    debug!("the first dump header within {NEAR} bytes: {header:?}");
    match (header, foreign) {
        // A whole dump inside an archive or disk image need not be contiguous.
        (Some((_, Signature { starts_volume: true, .. })) | None, Some(it)) => Shape::Foreign(it),
        (Some((at, _)), _) if is_swapped_header(medium, at) => {
            debug!("that header makes sense only with its bytes swapped");
            wrapped(SwappedWords { skip: at % 2 })
        }
        (Some((at, header)), _) => around_header(plain, at, header),
        (None, None) if try_slow_searches => without_header(medium),
        (None, None) => Shape::Foreign(foreign::by_looks(plain)),
    }
}

/// Whether `head` begins a volume, or a wrapping that has a signature.
pub fn has_signature(head: &[u8]) -> bool {
    starts_volume(head) || BY_SIGNATURE.iter().any(|detect| detect(head).is_some())
}

pub fn starts_volume(head: &[u8]) -> bool {
    Signature::of(head).is_some_and(|header| header.starts_volume)
}

fn wrapping_at_start(medium: &dyn Medium, head: &[u8]) -> Detected {
    let by_signature = BY_SIGNATURE.iter().find_map(|detect| detect(head));
    by_signature.or_else(|| BY_STRUCTURE.iter().find_map(|detect| detect(medium)))
}

fn at_start(medium: &dyn Medium) -> Option<Beginning> {
    let head = bytes_at(medium, 0, HEADER_LEN);
    match Signature::of(&head).filter(|header| header.starts_volume) {
        Some(header) => match plain_or_blocks(medium, 0, header) {
            Shape::Dump => Some(Beginning::Volume),
            _ => Some(Beginning::Wrapping),
        },
        None if wrapping_at_start(medium, &head).is_some() => Some(Beginning::Wrapping),
        None => None,
    }
}

/// A sound header in the first record rules it out, since some headers also parse when swapped.
fn has_swapped_start(medium: &SharedMedium) -> bool {
    at_start(&Swapped(medium.clone())).is_some()
        && first_header(&**medium, 0..RECORD_LEN, |header| header.is_plausible).is_none()
}

/// A quick judgement of whether something begins here, perhaps swapped or behind a short label.
pub fn near_start(medium: &dyn Medium) -> Option<Beginning> {
    const SHORT_LABEL: usize = 256 << 10;
    if let Some(opening) = at_start(medium) {
        return Some(opening);
    }
    let mut head = bytes_at(medium, 0, SHORT_LABEL);
    let is_labelled = find_header(&head).is_some_and(|at| starts_volume(&head[at..]));
    swap_pairs(&mut head);
    if at_start(&InMemory(head)).is_some() {
        return Some(Beginning::Wrapping);
    }
    is_labelled.then_some(Beginning::LabelledVolume)
}

/// The first `wanted` header that starts in `range`, or a little after it.
pub fn first_header(
    medium: &dyn Medium,
    range: Range<u64>,
    wanted: impl Fn(&Signature) -> bool,
) -> Option<(u64, Signature)> {
    search(medium, range, HEADER_LEN, |offset, window| {
        let mut from = 0;
        loop {
            let at = from + find_header(&window[from..])?;
            match Signature::of(&window[at..]).filter(&wanted) {
                Some(header) => return Some((offset + at as u64, header)),
                None => from = at + 1,
            }
        }
    })
}

/// Headers also show through the stored blocks of a compressed stream, but its framing moves them
/// off the grid of records, on which both the first and the last stand in a bare dump.
fn is_dump_without_start(medium: &dyn Medium) -> bool {
    let Some((at, header)) = first_header(medium, 0..(512 << 10) + 1, |_| true) else {
        return false;
    };
    let is_last_on_grid = || {
        SignatureAt::last_before(medium, medium.len()).is_some_and(|last| last.at % RECORD_LEN == 0)
    };
    at % RECORD_LEN == 0 && !header.starts_volume && is_last_on_grid()
}

/// Whether the header at `at` is really a swapped one, which happens to parse as it stands.
fn is_swapped_header(medium: &SharedMedium, at: u64) -> bool {
    let is_plausible = |medium: &dyn Medium, at: u64| {
        Signature::of(&bytes_at(medium, at, HEADER_LEN)).is_some_and(|header| header.is_plausible)
    };
    let words = Swapped(slice(medium, at.saturating_sub(2)..medium.len()));
    !is_plausible(&**medium, at)
        && [0, at.min(2) + 2].into_iter().any(|at| is_plausible(&words, at))
}

/// For a medium whose first header is at `at`, and is not the start of a volume at 0.
fn around_header(medium: &dyn Medium, at: u64, header: Signature) -> Shape {
    let holds_header = |block: &[u8]| {
        let mut records = (0..block.len()).step_by(RECORD_LEN as usize);
        records.any(|at| Signature::of(&block[at..]).is_some_and(|it| it.date == header.date))
    };
    let around = at.saturating_sub(MAX_TAPE_BLOCK_LEN)..at + MAX_TAPE_BLOCK_LEN;
    if let Some(framing) = tape::recognise_further_in(medium, around, holds_header) {
        debug!("tape frames surround the header at byte {at}, and hold headers of its dump");
        return wrapped(TapeImage(framing));
    }
    match first_block(medium, at, header) {
        // Early versions of Linux dump gave the first block a prefix too.
        Some(start) if start.is_at_start() => wrapped(CompressedBlocks(start)),
        _ if header.starts_volume => wrapped(Label { len: at }),
        Some(start) => blocks_or_their_tape(medium, start),
        None => {
            debug!("the header at byte {at} begins no volume, so the dump has lost its start");
            Shape::Dump
        }
    }
}

/// Compressed blocks hide the headers by which a tape image without its start is known.
fn blocks_or_their_tape(medium: &dyn Medium, start: Start) -> Shape {
    match tape::recognise_further_in(medium, 0..MAX_TAPE_BLOCK_LEN, |_| true) {
        Some(framing) => wrapped(TapeImage(framing)),
        None => wrapped(CompressedBlocks(start)),
    }
}

fn plain_or_blocks(medium: &dyn Medium, at: u64, header: Signature) -> Shape {
    match first_block(medium, at, header) {
        Some(start) => {
            debug!("that header says that blocks are compressed, and one decodes: {start:?}");
            wrapped(CompressedBlocks(start))
        }
        None => Shape::Dump,
    }
}

/// Where the compressed blocks begin, if the header at `at` rightly says that there are any.
fn first_block(medium: &dyn Medium, at: u64, header: Signature) -> Option<Start> {
    let block_len = header.compressed_block_len?;
    let is_whole = at == 0 && header.starts_volume;
    if is_whole && let Some(start) = Start::after_raw_block(medium, block_len) {
        return Some(start);
    }
    // One version of Linux dump set the flag without compressing.
    let beyond = at + block_len as u64;
    let later = first_header(medium, beyond..beyond + MAX_LABEL_LEN, |it| it.date == header.date);
    if later.is_some_and(|(later, _)| (later - at).is_multiple_of(HEADER_LEN as u64)) {
        debug!("the header says that blocks are compressed, but plain records follow");
        return None;
    }
    Start::find(medium, at + NEAR, Some((block_len, is_whole)))
}

fn without_header(medium: &SharedMedium) -> Shape {
    let plain = &**medium;
    for skip in [0, 1] {
        let words = Swapped(slice(medium, skip..medium.len()));
        if let Some((at, _)) = first_header(&words, 0..NEAR, |_| true) {
            debug!("a header with its bytes swapped is at byte {}", at + skip);
            return wrapped(SwappedWords { skip });
        }
    }
    if let Some(start) = Start::find(plain, MAX_LABEL_LEN, None) {
        debug!("one of Linux dump's compressed blocks decodes: {start:?}");
        return blocks_or_their_tape(plain, start);
    }
    debug!("no swapped header, and no block of Linux dump's compression");
    if let Some((at, header)) = first_header(plain, NEAR..FAR, |_| true) {
        return around_header(plain, at, header);
    }
    wrapping_further_in(medium).unwrap_or_else(|| Shape::Foreign(foreign::by_looks(plain)))
}

/// A wrapping that hides all headers, and lies behind a label or has lost its start.
fn wrapping_further_in(medium: &SharedMedium) -> Option<Shape> {
    let packed = Compression::find_start(&**medium, MAX_LABEL_LEN);
    let before = bytes_at(&**medium, 0, packed.unwrap_or(MAX_LABEL_LEN) as usize);
    let start = amanda::find_start(&before).map(|at| at as u64).or(packed);
    debug!("no header within {FAR} bytes; the first signature within {MAX_LABEL_LEN}: {start:?}");
    let label = 0..start.unwrap_or(MAX_LABEL_LEN);
    if let Some(framing) = tape::recognise_further_in(&**medium, label.clone(), has_signature) {
        debug!("tape frames further in hold a signature");
        return Some(wrapped(TapeImage(framing)));
    }
    // What comes before a whole stream may be the remains of another.
    if let Some(compression) = Compression::of_remains(&slice(medium, label)) {
        debug!("{} data that has lost its start can be decoded", compression.name());
        return Some(wrapped(Compressed(compression)));
    }
    Some(wrapped(Label { len: start? }))
}
