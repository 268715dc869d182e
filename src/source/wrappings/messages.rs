//! dump's own messages, mixed into its output by `2>&1` or by a terminal: finding the lines, and
//! taking off those that stand in front. `repairs` deals with those that do not show at the start.

use std::ops::Range;
use std::sync::Arc;

use crate::medium::{Cuts, Excised, Window, bytes_at, windows};
use crate::source::headers::{HEADER_LEN, Signature};
use crate::source::layer::Layer;
use crate::source::shape::{MAX_MESSAGE_LEN, MESSAGE_PREFIX, message_len};

const NAME: &str = "dump's own messages";
pub const MAX_LINES: usize = 1 << 18;
/// A search through so little is quick, so it is always worth making, and never worth caching.
pub const MAX_QUICK_LEN: u64 = 32 << 20;

pub type Line = Range<u64>;

/// For `len` bytes of messages in front. A compressed stream behind them shows no headers by which
/// to judge later lines, so all are cut, and its checksum then proves the result.
pub fn take_off(layer: &Layer, len: u64) -> Layer {
    let first = Signature::of(&bytes_at(&*layer.medium, len, HEADER_LEN));
    if first.is_some_and(|header| header.compressed_block_len.is_none()) {
        return layer.unwrapped(NAME, layer.bytes_from(len));
    }
    without(layer, all_lines(layer))
}

pub fn without(layer: &Layer, lines: Vec<Line>) -> Layer {
    let medium = Excised { inner: layer.medium.clone(), cuts: Cuts::of(lines) };
    let mut inner = layer.unwrapped(NAME, Arc::new(medium));
    inner.wrappings.dedup_by(|one, other| one == NAME && other == NAME);
    inner
}

pub fn all_lines(layer: &Layer) -> Vec<Line> {
    cached(layer, || {
        let progress = layer.progress("Indexing");
        let all = windows(&*layer.medium, 0, MAX_MESSAGE_LEN)
            .inspect(|window| progress.reach(window.end));
        all.flat_map(|window| lines_in(&window)).take(MAX_LINES).collect()
    })
}

pub fn cached(layer: &Layer, find: impl FnOnce() -> Vec<Line>) -> Vec<Line> {
    layer.slot.cached("messages", find, |_| layer.medium.len() > MAX_QUICK_LEN)
}

/// The lines that begin in `window`. A message in the middle of a log's line is one of its own.
pub fn lines_in(window: &Window) -> Vec<Line> {
    let starts: Vec<_> = memchr::memmem::find_iter(&window.bytes, MESSAGE_PREFIX).collect();
    let line = |(index, &at): (usize, &usize)| {
        let next = starts.get(index + 1).copied().unwrap_or(window.bytes.len());
        let start = window.offset + at as u64;
        Some(start..start + message_len(&window.bytes[at..next])? as u64)
    };
    starts.iter().enumerate().filter_map(line).filter(|line| line.start < window.end).collect()
}
