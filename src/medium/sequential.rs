//! Going through a medium in few, large reads, since each may cost a round trip.

use std::ops::Range;

use parking_lot::Mutex;

use super::{Access, Flaw, Medium, at_most};
use crate::progress::Progress;

const FIRST_WINDOW: usize = 128 << 10;
const MAX_WINDOW_LEN: usize = 4 << 20;

/// Some of a medium's bytes: the best guess at them, whatever their flaws.
pub struct Window {
    pub offset: u64,
    pub bytes: Vec<u8>,
    /// Where the next window begins. The bytes from there on are in both.
    pub end: u64,
}

/// Windows of growing length from `from` to the end. Whatever begins in one and is at most
/// `overlap` bytes long lies whole in it.
pub fn windows(medium: &dyn Medium, from: u64, overlap: usize) -> impl Iterator<Item = Window> {
    let (mut offset, mut len) = (from, FIRST_WINDOW);
    std::iter::from_fn(move || {
        let left = medium.len().checked_sub(offset).filter(|&left| left > 0)?;
        let mut bytes = vec![0; at_most(left, len + overlap)];
        let _ = medium.read_at(offset, &mut bytes);
        let window = Window { offset, bytes, end: offset + at_most(left, len) as u64 };
        (offset, len) = (window.end, (2 * len).min(MAX_WINDOW_LEN));
        Some(window)
    })
}

/// The offset of each `needle` from `from` on.
pub fn find_each(
    medium: &dyn Medium,
    from: u64,
    needle: &[u8],
    progress: &Progress,
) -> impl Iterator<Item = u64> {
    windows(medium, from, needle.len() - 1).flat_map(move |window| {
        progress.reach(window.end);
        let found = memchr::memmem::find_iter(&window.bytes, needle);
        found.map(|at| window.offset + at as u64).collect::<Vec<_>>()
    })
}

/// For an indexer that hops forward from one small frame to the next. The window that it reads
/// doubles while the hops are short, and shrinks again after a long one.
pub struct Buffered<'a> {
    inner: &'a dyn Medium,
    held: Mutex<Held>,
    is_bypassed: bool,
}

#[derive(Default)]
struct Held {
    range: Range<u64>,
    /// `None` if the range has a flaw, which only a read of its own can place.
    bytes: Option<Vec<u8>>,
}

impl<'a> Buffered<'a> {
    const MIN_WINDOW_LEN: u64 = 64 << 10;
    const SHORT_HOP: u64 = 256 << 10;

    pub fn new(inner: &'a dyn Medium) -> Self {
        Self::unless_excerpted(inner, false)
    }

    /// The outline of a compressed stream has the frames, and the bytes between them would have to
    /// be decoded. So there each read is passed on as it is.
    pub fn unless_excerpted(inner: &'a dyn Medium, has_excerpt: bool) -> Self {
        Self { inner, held: Mutex::default(), is_bypassed: has_excerpt }
    }

    fn fetch(&self, wanted: &Range<u64>, last: &Range<u64>) -> Held {
        let near = last.start.saturating_sub(Self::SHORT_HOP)..last.end + Self::SHORT_HOP;
        let is_short_hop = near.contains(&wanted.start);
        let len = if is_short_hop { 2 * (last.end - last.start) } else { 0 };
        let len = len.clamp(Self::MIN_WINDOW_LEN, MAX_WINDOW_LEN as u64);
        // An indexer looks ahead and then steps back a little.
        let start = wanted.start.saturating_sub(len / 4);
        let range = start..(start + len).max(wanted.end).min(self.len());
        let mut bytes = vec![0; (range.end - range.start) as usize];
        let is_sound = self.inner.peek_at(start, &mut bytes).is_ok();
        Held { range, bytes: is_sound.then_some(bytes) }
    }
}

impl Medium for Buffered<'_> {
    fn len(&self) -> u64 {
        self.inner.len()
    }

    fn fill(&self, _: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        let wanted = offset..offset.saturating_add(buffer.len() as u64);
        if self.is_bypassed || wanted.end > self.len() || buffer.len() > MAX_WINDOW_LEN / 2 {
            return self.inner.read_at(offset, buffer);
        }
        let mut held = self.held.lock();
        if wanted.start < held.range.start || wanted.end > held.range.end {
            *held = self.fetch(&wanted, &held.range);
        }
        let Some(bytes) = &held.bytes else { return self.inner.peek_at(offset, buffer) };
        buffer.copy_from_slice(&bytes[(offset - held.range.start) as usize..][..buffer.len()]);
        Ok(())
    }
}
