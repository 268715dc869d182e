//! The parts of a regular file that are not holes.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::tree::{NodeId, OpenFile, Tree};

/// How much is read and written at once. It stays in the processor's cache in between.
pub const BUFFER_LEN: u64 = 256 << 10;

/// The extents of one file, in order. They are found as they are asked for.
#[derive(Clone)]
pub struct Extents<'a> {
    tree: &'a dyn Tree,
    node: NodeId,
    /// The part of the file that has not been searched yet.
    rest: Range<u64>,
    has_holes: bool,
}

impl<'a> Extents<'a> {
    pub fn new(tree: &'a dyn Tree, node: NodeId, size: u64) -> Self {
        Self { tree, node, rest: 0..size, has_holes: true }
    }

    /// The whole file as one extent, without asking the tree.
    pub fn without_holes(tree: &'a dyn Tree, node: NodeId, size: u64) -> Self {
        Self { has_holes: false, ..Self::new(tree, node, size) }
    }

    /// The same bytes, in ranges of at most `len`.
    pub fn chunks(mut self, len: u64) -> impl Iterator<Item = Result<Range<u64>>> {
        std::iter::from_fn(move || self.next_part()).flat_map(move |extent| {
            let (extent, error) = match extent {
                Ok(extent) => (extent, None),
                Err(error) => (0..0, Some(Err(error))),
            };
            split(extent, len).map(Ok).chain(error)
        })
    }

    /// A tree may give a long extent in parts, so as not to read far ahead of the caller.
    fn next_part(&mut self) -> Option<Result<Range<u64>>> {
        let Range { start, end: size } = self.rest;
        if start >= size {
            return None;
        }
        self.rest.start = size;
        if !self.has_holes {
            return Some(Ok(start..size));
        }
        match self.tree.next_data(self.node, start) {
            Ok(Some(extent)) if extent.start < size && !extent.is_empty() => {
                self.rest.start = extent.end;
                Some(Ok(extent.start..extent.end.min(size)))
            }
            Ok(_) => None,
            Err(error) => Some(Err(error)),
        }
    }
}

impl Iterator for Extents<'_> {
    type Item = Result<Range<u64>>;

    /// Joins the parts, so that every pass over a file finds the same extents.
    fn next(&mut self) -> Option<Self::Item> {
        let mut extent = self.next_part()?;
        while let Ok(known) = &mut extent {
            let mut ahead = self.clone();
            match ahead.next_part() {
                Some(Ok(part)) if part.start == known.end => (known.end, *self) = (part.end, ahead),
                _ => break,
            }
        }
        Some(extent)
    }
}

/// `range` in parts of at most `len`.
pub fn split(range: Range<u64>, len: u64) -> impl Iterator<Item = Range<u64>> {
    let end = range.end;
    range.step_by(len as usize).map(move |start| start..end.min(start + len))
}

/// Fills `buffer`, which must end within the file.
pub fn read_exact(file: &OpenFile<'_>, offset: u64, buffer: &mut [u8]) -> Result<()> {
    if file.read(offset, buffer)? < buffer.len() {
        return Err(Error::invalid("it is shorter than its size says"));
    }
    Ok(())
}
