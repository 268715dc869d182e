//! Telling from its bytes what the outermost wrapping of a medium is.

use std::ops::Range;

use super::amanda;
use super::foreign::{self, Foreign};
use crate::format::{Signature, find_header};
use crate::medium::blocks::Start;
use crate::medium::tape::{self, Framing};
use crate::medium::unpack::Compression;
use crate::medium::{InMemory, Medium, SharedMedium, Swapped, bytes_at, search, slice, swap_pairs};

pub const HEADER_LEN: usize = 1024;
const RECORD_LEN: u64 = 512;
/// How far a label, or a harmed start, may reach in front of a wrapping.
const LONGEST_LABEL: u64 = 2 << 20;
/// How far a header is looked for in what seems to be something else.
pub const NEAR: u64 = 16 << 20;
/// How far a header is looked for in what nothing else explains.
pub const FAR: u64 = 256 << 20;
const LONGEST_TAPE_BLOCK: u64 = 128 << 10;

pub enum Shape {
    Dump,
    /// Linux dump's own compression.
    Blocks(Start),
    Compressed(Compression),
    Tape(Framing),
    Amanda,
    /// The words that begin at this offset, 0 or 1.
    Swapped(u64),
    /// Something else begins at this offset.
    Label(u64),
    Foreign(Foreign),
}

pub fn of(medium: &SharedMedium) -> Shape {
    let plain = &**medium;
    match at_start(plain) {
        Some(Shape::Compressed(_)) if is_file_in_dump(plain) => {}
        Some(shape) => return shape,
        None if at_start(&Swapped(medium.clone())).is_some()
            && first_header(plain, 0..RECORD_LEN, |header| header.makes_sense).is_none() =>
        {
            return Shape::Swapped(0);
        }
        None => {}
    }
    let foreign = foreign::by_signature(plain);
    let header = first_header(plain, 0..NEAR, |_| true);
    match (header, foreign) {
        // A whole dump inside an archive or disk image need not lie in one piece.
        (Some((_, Signature { starts_volume: true, .. })) | None, Some(it)) => Shape::Foreign(it),
        (Some((at, _)), _) if is_swapped_header(medium, at) => Shape::Swapped(at % 2),
        (Some((at, header)), _) => around_header(plain, at, header),
        (None, None) => without_header(medium),
    }
}

/// What `head` begins, of the things that have a signature. Any start of a volume is a `Dump`.
pub fn by_signature(head: &[u8]) -> Option<Shape> {
    if starts_volume(head) {
        return Some(Shape::Dump);
    }
    amanda::starts(head)
        .then_some(Shape::Amanda)
        .or_else(|| Compression::of(head).map(Shape::Compressed))
}

pub fn starts_volume(head: &[u8]) -> bool {
    Signature::of(head).is_some_and(|header| header.starts_volume)
}

fn at_start(medium: &dyn Medium) -> Option<Shape> {
    let head = bytes_at(medium, 0, HEADER_LEN);
    match Signature::of(&head).filter(|header| header.starts_volume) {
        Some(header) => Some(plain_or_blocks(medium, 0, header)),
        None => by_signature(&head).or_else(|| tape::recognise(medium).map(Shape::Tape)),
    }
}

/// A quick judgement of whether something begins here, perhaps swapped or behind a short label.
pub fn near_start(medium: &dyn Medium) -> Option<Shape> {
    const SHORT_LABEL: usize = 256 << 10;
    at_start(medium).or_else(|| {
        let mut head = bytes_at(medium, 0, SHORT_LABEL);
        let label = find_header(&head).filter(|&at| starts_volume(&head[at..]));
        swap_pairs(&mut head);
        let swapped = at_start(&InMemory(head)).map(|_| Shape::Swapped(0));
        swapped.or(label.map(|at| Shape::Label(at as u64)))
    })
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

/// Whether these are records of a dump that has lost its start, just where a file's data began.
fn is_file_in_dump(medium: &dyn Medium) -> bool {
    let header = first_header(medium, 0..(512 << 10) + 1, |_| true);
    header.is_some_and(|(at, header)| at % RECORD_LEN == 0 && !header.starts_volume)
}

/// Whether the header at `at` is only the shadow of a swapped one.
fn is_swapped_header(medium: &SharedMedium, at: u64) -> bool {
    let makes_sense = |medium: &dyn Medium, at: u64| {
        Signature::of(&bytes_at(medium, at, HEADER_LEN)).is_some_and(|header| header.makes_sense)
    };
    let words = Swapped(slice(medium, at.saturating_sub(2)..medium.len()));
    !makes_sense(&**medium, at) && [0, at.min(2) + 2].into_iter().any(|at| makes_sense(&words, at))
}

/// For a medium whose first header is at `at`, and is not the start of a volume at 0.
fn around_header(medium: &dyn Medium, at: u64, header: Signature) -> Shape {
    let holds_header = |block: &[u8]| {
        let mut records = (0..block.len()).step_by(RECORD_LEN as usize);
        records.any(|at| Signature::of(&block[at..]).is_some_and(|it| it.date == header.date))
    };
    let around = at.saturating_sub(LONGEST_TAPE_BLOCK)..at + LONGEST_TAPE_BLOCK;
    if let Some(framing) = tape::recognise_further_in(medium, around, holds_header) {
        return Shape::Tape(framing);
    }
    match plain_or_blocks(medium, at, header) {
        // Early versions of Linux dump gave the first block a prefix too.
        Shape::Blocks(start) if start.is_at_start() => Shape::Blocks(start),
        _ if header.starts_volume => Shape::Label(at),
        Shape::Blocks(start) => blocks_or_their_tape(medium, start),
        shape => shape,
    }
}

/// Compressed blocks hide the headers by which a tape image without its start is known.
fn blocks_or_their_tape(medium: &dyn Medium, start: Start) -> Shape {
    tape::recognise_further_in(medium, 0..LONGEST_TAPE_BLOCK, |_| true)
        .map_or(Shape::Blocks(start), Shape::Tape)
}

fn plain_or_blocks(medium: &dyn Medium, at: u64, header: Signature) -> Shape {
    let Some(block_len) = header.compressed_block_len else { return Shape::Dump };
    let is_whole = at == 0 && header.starts_volume;
    // One version of Linux dump set the flag without compressing.
    let is_plain = || {
        let beyond = at + block_len as u64;
        let later =
            first_header(medium, beyond..beyond + LONGEST_LABEL, |it| it.date == header.date);
        later.is_some_and(|(later, _)| (later - at).is_multiple_of(HEADER_LEN as u64))
    };
    let find =
        || (!is_plain()).then(|| Start::find(medium, at + NEAR, Some((block_len, is_whole))))?;
    let start = is_whole.then(|| Start::after_raw_block(medium, block_len)).flatten().or_else(find);
    start.map_or(Shape::Dump, Shape::Blocks)
}

fn without_header(medium: &SharedMedium) -> Shape {
    let plain = &**medium;
    let is_swapped = |&skip: &u64| {
        let words = Swapped(slice(medium, skip..medium.len()));
        first_header(&words, 0..NEAR, |_| true).is_some()
    };
    ([0, 1].into_iter().find(is_swapped).map(Shape::Swapped))
        .or_else(|| {
            Start::find(plain, LONGEST_LABEL, None).map(|it| blocks_or_their_tape(plain, it))
        })
        .or_else(|| {
            first_header(plain, NEAR..FAR, |_| true).map(|(at, it)| around_header(plain, at, it))
        })
        .or_else(|| wrapping_further_in(medium))
        .unwrap_or_else(|| Shape::Foreign(foreign::by_looks(plain)))
}

/// A wrapping that hides all headers, and lies behind a label or has lost its start.
fn wrapping_further_in(medium: &SharedMedium) -> Option<Shape> {
    let packed = Compression::find_start(&**medium, LONGEST_LABEL);
    let before = bytes_at(&**medium, 0, packed.unwrap_or(LONGEST_LABEL) as usize);
    let start = amanda::find_start(&before).map(|at| at as u64).or(packed);
    let label = 0..start.unwrap_or(LONGEST_LABEL);
    let framing =
        tape::recognise_further_in(&**medium, label.clone(), |block| by_signature(block).is_some());
    // What comes before a whole stream may be the remains of another.
    let remains = || Compression::of_remains(&slice(medium, label)).map(Shape::Compressed);
    framing.map(Shape::Tape).or_else(remains).or(start.map(Shape::Label))
}
