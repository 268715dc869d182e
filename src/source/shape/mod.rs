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

mod signatures;

use bstr::ByteSlice;
use log::debug;

use super::foreign::{self, Foreign};
use super::headers::{
    FAR, Format, HEADER_LEN, NEAR, Signature, SignatureAt, find_header, first_header,
    starts_volume, xfs,
};
use crate::medium::blocks::Start;
use crate::medium::tape;
use crate::medium::unpack::Compression;
use crate::medium::{
    InMemory, Medium, SharedMedium, Swapped, bytes_at, slice, swap_pairs, without_added_crs,
};
pub use signatures::*;

const RECORD_LEN: u64 = 512;
/// How far a label, or a damaged start, may reach in front of a wrapping.
const MAX_LABEL_LEN: u64 = 2 << 20;
const MAX_TAPE_BLOCK_LEN: u64 = 128 << 10;

pub enum Shape {
    Dump(Format),
    Wrapped(Wrapping),
    Foreign(Foreign),
}

/// What a quick look finds at the start of a medium.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Beginning {
    Volume,
    LabelledVolume,
    /// A wrapping or a format in which no numbered headers are to be expected.
    Opaque,
}

/// Without `try_slow_searches`, the slow and uncertain searches of step 4 are left out.
pub fn of(medium: &SharedMedium, try_slow_searches: bool) -> Shape {
    let plain = &**medium;
    let head = bytes_at(plain, 0, HEADER_LEN);
    debug!("it begins with {:02x?}", &head[..head.len().min(32)]);
    if let Some(shape) = volume_at_start(plain, &head) {
        debug!("a volume's header is at byte 0");
        return shape;
    }
    if let Some(wrapping) = wrapping_at_start(plain, &head) {
        debug!("its start has the signature or framing of {wrapping:?}");
        if !(wrapping.may_be_file_in_dump(plain) && is_dump_without_start(plain)) {
            return Shape::Wrapped(wrapping);
        }
        debug!("but that is a file's data, in a dump that has lost its start");
    } else if has_swapped_start(medium) {
        debug!("its start is known once each pair of bytes is swapped");
        return Shape::Wrapped(Wrapping::Swapped { first_word: 0 });
    }
    debug!("no volume, wrapping or tape framing begins at byte 0, swapped or not");
    let foreign = foreign::by_signature(plain);
    let header = first_header(plain, 0..NEAR, |_| true);
    debug!("the first dump header within {NEAR} bytes: {header:?}");
    match (header, foreign) {
        // A whole dump inside an archive or disk image need not be contiguous.
        (Some((_, Signature { starts_volume: true, .. })) | None, Some(foreign)) => {
            Shape::Foreign(foreign)
        }
        (Some((at, _)), _) if is_swapped_header(medium, at) => {
            debug!("that header makes sense only with its bytes swapped");
            Shape::Wrapped(Wrapping::Swapped { first_word: at % 2 })
        }
        (Some((at, header)), _) => around_header(plain, at, header),
        (None, None) if try_slow_searches => without_header(medium),
        (None, None) => Shape::Foreign(foreign::by_looks(plain)),
    }
}

fn wrapping_at_start(medium: &dyn Medium, head: &[u8]) -> Option<Wrapping> {
    Wrapping::by_signature(head).or_else(|| Wrapping::by_structure(medium))
}

fn at_start(medium: &dyn Medium) -> Option<Beginning> {
    let head = bytes_at(medium, 0, HEADER_LEN);
    match volume_at_start(medium, &head) {
        Some(Shape::Dump(format)) if format.has_numbered_headers() => Some(Beginning::Volume),
        Some(_) => Some(Beginning::Opaque),
        None => wrapping_at_start(medium, &head).map(|_| Beginning::Opaque),
    }
}

fn volume_at_start(medium: &dyn Medium, head: &[u8]) -> Option<Shape> {
    let format = Format::of(head)?;
    let Some(start) = Signature::of(head).and_then(|header| first_block(medium, 0, header)) else {
        return Some(Shape::Dump(format));
    };
    debug!("its header says that blocks are compressed, and one decodes: {start:?}");
    Some(Shape::Wrapped(Wrapping::Blocks(start)))
}

/// How much of a file [`foreign_start`] needs. A dump that has lost its start shows a header this soon.
pub const SAMPLE_LEN: usize = 520 << 10;

/// What a file that begins with `sample` is, unless it may be or hold a dump.
pub fn foreign_start(sample: Vec<u8>) -> Option<Foreign> {
    let has_header = SignatureAt::all_in(0, &sample).any(|found| found.header.is_plausible);
    let sample = InMemory(sample);
    if has_header || near_start(&sample).is_some() {
        return None;
    }
    Some(foreign::by_signature(&sample).unwrap_or_else(|| foreign::by_looks(&sample)))
}

/// A sound header in the first record rules it out, since some headers also parse when swapped.
fn has_swapped_start(medium: &SharedMedium) -> bool {
    at_start(&Swapped(medium.clone())).is_some()
        && first_header(&**medium, 0..RECORD_LEN, |header| header.is_plausible).is_none()
}

/// A quick judgement of whether something begins here, perhaps swapped, behind a short label or
/// with its line ends converted.
pub fn near_start(medium: &dyn Medium) -> Option<Beginning> {
    const SHORT_LABEL: usize = 256 << 10;
    if let Some(opening) = at_start(medium) {
        return Some(opening);
    }
    let mut head = bytes_at(medium, 0, SHORT_LABEL);
    let is_labelled = find_header(&head).is_some_and(|at| starts_volume(&head[at..]));
    if begins_without_added_crs(&head) {
        return Some(Beginning::Opaque);
    }
    swap_pairs(&mut head);
    if at_start(&InMemory(head)).is_some() {
        return Some(Beginning::Opaque);
    }
    is_labelled.then_some(Beginning::LabelledVolume)
}

/// Linux dump's usual block size puts an LF in every header, so that a conversion leaves none valid.
fn begins_without_added_crs(head: &[u8]) -> bool {
    let convert = |bytes: &[u8]| {
        (!has_lone_lf(bytes) && bytes.contains(&b'\n'))
            .then(|| without_added_crs(bytes, bytes.len()))
    };
    let conversions = std::iter::successors(convert(head), |bytes| convert(bytes));
    conversions.take(MAX_CONVERSIONS).any(|bytes| has_signature(&bytes))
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
        records.any(|at| Signature::of(&block[at..]).is_some_and(|other| other.date == header.date))
    };
    let around = at.saturating_sub(MAX_TAPE_BLOCK_LEN)..at + MAX_TAPE_BLOCK_LEN;
    if let Some(framing) = tape::recognise_further_in(medium, around, holds_header) {
        debug!("tape frames surround the header at byte {at}, and hold headers of its dump");
        return Shape::Wrapped(Wrapping::TapeImage(framing));
    }
    match first_block(medium, at, header) {
        // Early versions of Linux dump gave the first block a prefix too.
        Some(start) if start.is_at_start() => Shape::Wrapped(Wrapping::Blocks(start)),
        _ if header.starts_volume => Shape::Wrapped(Wrapping::Label { len: at }),
        Some(start) => blocks_or_their_tape(medium, start),
        None => {
            debug!("the header at byte {at} begins no volume, so the dump has lost its start");
            Shape::Dump(Format::Bsd)
        }
    }
}

/// Compressed blocks hide the headers by which a tape image without its start is known.
fn blocks_or_their_tape(medium: &dyn Medium, start: Start) -> Shape {
    match tape::recognise_further_in(medium, 0..MAX_TAPE_BLOCK_LEN, |_| true) {
        Some(framing) => Shape::Wrapped(Wrapping::TapeImage(framing)),
        None => Shape::Wrapped(Wrapping::Blocks(start)),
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
    let later =
        first_header(medium, beyond..beyond + MAX_LABEL_LEN, |other| other.date == header.date);
    if later.is_some_and(|(later, _)| (later - at).is_multiple_of(HEADER_LEN as u64)) {
        debug!("the header says that blocks are compressed, but plain records follow");
        return None;
    }
    Start::find(medium, at + NEAR, Some((block_len, is_whole)))
}

fn without_header(medium: &SharedMedium) -> Shape {
    let plain = &**medium;
    match xfs::FirstHeader::of(&bytes_at(plain, 0, xfs::SEARCHED_LEN)) {
        Some(xfs::FirstHeader::Media(len)) => return Shape::Wrapped(Wrapping::Label { len }),
        Some(xfs::FirstHeader::File(_)) => return Shape::Dump(Format::Xfs),
        None => {}
    }
    for skip in [0, 1] {
        let words = Swapped(slice(medium, skip..medium.len()));
        if let Some((at, _)) = first_header(&words, 0..NEAR, |_| true) {
            debug!("a header with its bytes swapped is at byte {}", at + skip);
            return Shape::Wrapped(Wrapping::Swapped { first_word: skip });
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
    let start = before.find(AMANDA_MAGIC).map(|at| at as u64).or(packed);
    debug!("no header within {FAR} bytes; the first signature within {MAX_LABEL_LEN}: {start:?}");
    let label = 0..start.unwrap_or(MAX_LABEL_LEN);
    if let Some(framing) = tape::recognise_further_in(&**medium, label.clone(), has_signature) {
        debug!("tape frames further in hold a signature");
        return Some(Shape::Wrapped(Wrapping::TapeImage(framing)));
    }
    // What comes before a whole stream may be the remains of another.
    if let Some(compression) = Compression::of_remains(&slice(medium, label)) {
        debug!("{} data that has lost its start can be decoded", compression.name());
        return Some(Shape::Wrapped(Wrapping::Compressed(compression)));
    }
    Some(Shape::Wrapped(Wrapping::Label { len: start? }))
}
