//! The bytes outside the outline that opening a stream has needed.
//!
//! Telling what a stream holds takes looks at places that no sieve can foresee: its end, a tar
//! member's end, every 256th frame of a tape image. Each look could cost a block of xz, or all of a
//! zstd frame. So while a stream is being opened, whatever has to be decoded is noted, and cached
//! beside the index. The next opening takes the same looks, and finds them here.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::medium::store::Store;
use crate::medium::{Scratch, copy_some};

/// Notes count from the start of their chunk.
const NOTE_LEN: usize = 16 << 10;
/// An opening that reads more than this is going through all of the stream.
const MAX_NEW: usize = 256;

/// Notes as they are cached, each with its offset.
#[derive(Default, Serialize, Deserialize)]
pub struct SavedNotes(Vec<(u64, Vec<u8>)>);

struct Note {
    len: usize,
    blob: u64,
    is_used: bool,
}

pub struct Notes {
    store: Store,
    by_offset: BTreeMap<u64, Note>,
    new: usize,
}

impl Notes {
    pub fn new(SavedNotes(saved): SavedNotes, scratch: &Scratch) -> Self {
        let mut notes = Self { store: Store::new(scratch), by_offset: BTreeMap::new(), new: 0 };
        for (offset, bytes) in saved {
            notes.insert(offset, &bytes, false);
        }
        notes
    }

    /// Fills the start of `buffer` if the byte at `offset` is noted, and tells how much that was.
    pub fn read(&mut self, offset: u64, buffer: &mut [u8]) -> Option<usize> {
        let (start, note) = self.by_offset.range_mut(..=offset).next_back()?;
        if offset - start >= note.len as u64 {
            return None;
        }
        note.is_used = true;
        Some(copy_some(self.store.get(note.blob).ok()?.get((offset - start) as usize..)?, buffer))
    }

    /// Notes the `len` bytes that were read from `skip` bytes into `chunk`, which lies at `offset`.
    pub fn add(&mut self, offset: u64, chunk: &[u8], skip: usize, len: usize) {
        for start in (skip - skip % NOTE_LEN..skip + len).step_by(NOTE_LEN) {
            let offset = offset + start as u64;
            if self.new < MAX_NEW && !self.by_offset.contains_key(&offset) {
                self.new += 1;
                self.insert(offset, &chunk[start..chunk.len().min(start + NOTE_LEN)], true);
            }
        }
    }

    fn insert(&mut self, offset: u64, bytes: &[u8], is_used: bool) {
        if let Ok(blob) = self.store.put(bytes) {
            self.by_offset.insert(offset, Note { len: bytes.len(), blob, is_used });
        }
    }

    /// Those that were used, if any is new.
    pub fn into_saved(self) -> Option<SavedNotes> {
        if self.new == 0 {
            return None;
        }
        let used = self.by_offset.iter().filter(|(_, note)| note.is_used);
        let saved =
            used.filter_map(|(&offset, note)| Some((offset, self.store.get(note.blob).ok()?)));
        Some(SavedNotes(saved.collect()))
    }
}
