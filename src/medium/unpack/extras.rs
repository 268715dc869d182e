//! The bytes outside the excerpt that opening a stream has needed.
//!
//! Telling what a stream holds takes looks at places that can't be foreseen: its end, a tar
//! member's end, every 256th frame of a tape image. Each look could cost a block of xz, or all of a
//! zstd frame. So while a stream is being opened, whatever has to be decoded is kept, and cached
//! beside the index. The next opening takes the same looks, and finds them here.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use crate::medium::store::Store;
use crate::medium::{
    Access, Flaw, Medium, Scratch, SharedMedium, at_most, copy_some, read_in_steps,
};

const CELL_LEN: usize = 16 << 10;
/// An opening that reads more cells than this is going through all of the stream.
const MAX_NEW_CELLS: usize = 256;

/// The cells as they are cached, each with its offset.
type Saved = Vec<(u64, Vec<u8>)>;

struct Cell {
    blob: u64,
    is_used: bool,
}

struct Cells {
    store: Store,
    by_offset: BTreeMap<u64, Cell>,
    new: usize,
}

impl Cells {
    fn insert(&mut self, offset: u64, bytes: &[u8], is_used: bool) {
        if let Ok(blob) = self.store.put(bytes) {
            self.by_offset.insert(offset, Cell { blob, is_used });
        }
    }

    fn get(&mut self, offset: u64) -> Option<Vec<u8>> {
        let cell = self.by_offset.get_mut(&offset)?;
        cell.is_used = true;
        self.store.get(cell.blob).ok()
    }
}

pub struct Extras {
    inner: SharedMedium,
    /// `None` once the stream is open.
    cells: Mutex<Option<Cells>>,
}

impl Extras {
    /// `saved` is what [`Extras::finish`] gave the last time.
    pub(super) fn new(inner: SharedMedium, saved: Option<&[u8]>, scratch: &Scratch) -> Self {
        let mut cells = Cells { store: Store::new(scratch), by_offset: BTreeMap::new(), new: 0 };
        let saved = saved.and_then(|bytes| postcard::from_bytes::<Saved>(bytes).ok());
        for (offset, bytes) in saved.unwrap_or_default() {
            cells.insert(offset, &bytes, false);
        }
        Self { inner, cells: Mutex::new(Some(cells)) }
    }

    /// Ends the opening. Gives the bytes that it needed, if the next one would lack any of them.
    pub fn finish(&self) -> Option<Vec<u8>> {
        let cells = self.cells.lock().take().filter(|cells| cells.new > 0)?;
        let used = cells.by_offset.iter().filter(|(_, cell)| cell.is_used);
        let saved: Saved =
            used.filter_map(|(&at, cell)| Some((at, cells.store.get(cell.blob).ok()?))).collect();
        postcard::to_stdvec(&saved).ok()
    }

    /// The cell at `start`, if the stream is being opened and there is room for it.
    fn cell(&self, start: u64) -> Option<Vec<u8>> {
        let mut guard = self.cells.lock();
        let cells = guard.as_mut()?;
        if let Some(bytes) = cells.get(start) {
            return Some(bytes);
        }
        if cells.new >= MAX_NEW_CELLS {
            return None;
        }
        let mut bytes = vec![0; at_most(self.len() - start, CELL_LEN)];
        self.inner.read_at(start, &mut bytes).ok()?;
        cells.new += 1;
        cells.insert(start, &bytes, true);
        Some(bytes)
    }
}

impl Medium for Extras {
    fn len(&self) -> u64 {
        self.inner.len()
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        if self.cells.lock().is_none() {
            return self.inner.fill(access, offset, buffer);
        }
        read_in_steps(self.len(), offset, buffer, |at, rest| {
            let skip = (at % CELL_LEN as u64) as usize;
            if let Some(cell) = self.cell(at - skip as u64).filter(|cell| skip < cell.len()) {
                return (copy_some(&cell[skip..], rest), Ok(()));
            }
            let count = rest.len().min(CELL_LEN - skip);
            (count, self.inner.fill(access, at, &mut rest[..count]))
        })
    }
}
