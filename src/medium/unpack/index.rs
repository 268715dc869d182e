//! What is kept of a pass, and its form in the cache.
//!
//! It is saved as a table, which is read into memory, and an attachment, which is read as needed:
//! the checkpoints' windows, and then the outline's pages.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::codec::{Entry, EntryKind, MAX_UNIT_LEN};
use super::outline::{Outline, Pages};
use super::reader::{SavedNotes, Unpacked};
use super::sealed::{Sealed, Seals};
use super::{Compression, Spooling};
use crate::damage::Damage;
use crate::medium::store::Store;
use crate::medium::{Flaws, Scratch, SharedMedium, Spool};

/// A stream with one entry is spooled only if it is longer than this. Less stays in memory.
pub const MAX_UNSPOOLED_LEN: u64 = 16 << 20;

/// Where the parts of an index go that are too large for memory.
#[derive(Clone)]
pub struct Room {
    pub index: Scratch,
    pub spool: Scratch,
}

/// A stretch of the output, and the entry from which it decodes.
#[derive(Clone, Serialize, Deserialize)]
pub struct Span {
    pub output: Range<u64>,
    pub offset: u64,
    pub kind: EntryKind,
    /// The offset of the entry's window in the store of windows.
    pub window: Option<u64>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Table {
    pub len: u64,
    /// In order. Only gaps lie between them.
    pub spans: Vec<Span>,
    pub flaws: Flaws,
    pub warnings: Vec<Damage>,
    /// Where bytes follow that are no part of the stream.
    pub rest: Option<u64>,
    /// The most that one of the stream's decoders took.
    pub decoder_memory: u64,
}

impl Table {
    /// Whether decoding the span from its start is too slow to do for each read.
    pub fn needs_spool(&self, span: &Span) -> bool {
        let longest = if self.spans.len() == 1 { MAX_UNSPOOLED_LEN } else { MAX_UNIT_LEN };
        span.output.end - span.output.start > longest
    }
}

/// Borrows for saving, and owns after loading.
#[derive(Serialize, Deserialize)]
struct Saved<T> {
    table: T,
    seals: Seals,
    pages: Pages,
    windows_len: u64,
    outline_len: u64,
}

pub struct Index {
    pub(super) compression: Compression,
    pub(super) packed: Arc<Sealed>,
    pub(super) table: Table,
    pub(super) windows: Store,
    pub(super) outline: Outline,
    /// What the pass spooled, by the number of the span.
    pub(super) spools: Vec<(usize, Spool)>,
    /// The end of the output, as the pass left it. Opening a stream looks there first.
    pub(super) tail: Vec<u8>,
    pub(super) origin: Origin,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    Pass,
    /// Another pass might find otherwise: this one was stopped early, or a read failed.
    ProvisionalPass,
    Cache,
}

/// The time in which a stream is examined for what it holds.
pub struct Opening(Arc<Unpacked>);

impl Opening {
    /// Ends it. Gives the bytes that it had to decode, if the next one would lack any of them.
    pub fn finish(&self) -> Option<Vec<u8>> {
        postcard::to_stdvec(&self.0.end_opening()?).ok()
    }
}

/// An index, ready to be written to the cache.
pub struct Saving<'a> {
    index: &'a Index,
    pub table: Vec<u8>,
    outline_len: u64,
}

impl Saving<'_> {
    pub fn attachment_len(&self) -> u64 {
        self.index.windows.len() + self.outline_len
    }

    pub fn write_attachment(&self, target: &mut dyn Write) -> io::Result<()> {
        self.index.windows.copy_to(target, self.index.windows.len())?;
        self.index.outline.copy_to(target, self.outline_len)
    }
}

impl Index {
    pub fn warnings(&self) -> &[Damage] {
        &self.table.warnings
    }

    /// Where bytes follow that are no part of the stream.
    pub fn rest(&self) -> Option<u64> {
        self.table.rest
    }

    /// Whether another pass might find otherwise, so that nothing learnt from it may be cached.
    pub fn is_provisional(&self) -> bool {
        self.origin == Origin::ProvisionalPass
    }

    /// What all of it would take in the cache, its table aside.
    pub fn stored_len(&self) -> u64 {
        self.windows.len() + self.outline.stored_len()
    }

    /// With an attachment of at most `room`. The end of the outline is left out to make it fit.
    pub fn saving(&self, room: u64) -> Option<Saving<'_>> {
        let windows_len = self.windows.len();
        let (pages, outline_len) = self.outline.first_pages(room.checked_sub(windows_len)?);
        let seals = self.packed.seals();
        let saved = Saved { table: &self.table, seals, pages, windows_len, outline_len };
        Some(Saving { index: self, table: postcard::to_stdvec(&saved).ok()?, outline_len })
    }

    /// The index that was saved as `table`, with its attachment at the start of `file`.
    pub fn load(
        compression: Compression,
        packed: &SharedMedium,
        (table, file): (Vec<u8>, File),
        room: &Room,
    ) -> Option<Self> {
        let Saved { table, seals, pages, windows_len, outline_len } =
            postcard::from_bytes(&table).ok()?;
        let file = Arc::new(file);
        let open = |range| Store::open(&file, range, &room.index).ok();
        Some(Self {
            compression,
            packed: Arc::new(Sealed::new(packed.clone(), seals, room.index.context())),
            table,
            windows: open(0..windows_len)?,
            outline: Outline::new(pages, open(windows_len..windows_len + outline_len)?),
            spools: Vec::new(),
            tail: Vec::new(),
            origin: Origin::Cache,
        })
    }

    /// The stream's output. `notes` are what [`Opening::finish`] gave the last time.
    pub fn open(
        mut self,
        room: &Room,
        spooling: Spooling,
        notes: Option<&[u8]>,
    ) -> (SharedMedium, Opening) {
        let flaws = std::mem::take(&mut self.table.flaws);
        let unpacked = Unpacked::open(self, room.spool.clone(), spooling);
        let notes = notes.and_then(|bytes| postcard::from_bytes::<SavedNotes>(bytes).ok());
        unpacked.begin_opening(notes.unwrap_or_default(), &room.index);
        (flaws.over(unpacked.clone()), Opening(unpacked))
    }

    pub(super) fn entry(&self, span: &Span) -> io::Result<Entry> {
        let window = span.window.map_or(Ok(Vec::new()), |blob| self.windows.get(blob))?;
        Ok(Entry { offset: span.offset, kind: span.kind, window })
    }
}
