//! Checkpoints: the places from which a compressed layer can be decoded.
//!
//! Each is a page, keyed by its offset in the output. The output from one to the next is its *span*.

use std::ops::Range;
use std::sync::Arc;

use byteorder::{ByteOrder, LittleEndian};

use super::block::{Corrupt, Effort};
use super::manifest::MAX_LAYER_LEN;
use super::table::{ENTRY_LEN, Page, Table, TableWriter, stored_len};
use crate::error::Result;
use crate::medium::Scratch;

const FIELDS_LEN: usize = 32;
const MAX_WINDOW_LEN: usize = 1 << 20;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Checkpoint {
    /// Its span.
    pub output: Range<u64>,
    /// Where decoding starts, and about where the span's input ends.
    pub input: Range<u64>,
    /// `None` at the start of a member. Else what its header would have told the decoder.
    pub state: Option<u32>,
    /// The output before it, as far as what follows may refer to that.
    pub window: Vec<u8>,
}

impl Checkpoint {
    fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(FIELDS_LEN + self.window.len());
        bytes.extend((self.output.end - self.output.start).to_le_bytes());
        bytes.extend(self.input.start.to_le_bytes());
        bytes.extend(self.input.end.saturating_sub(self.input.start).to_le_bytes());
        bytes.extend(u32::from(self.state.is_some()).to_le_bytes());
        bytes.extend(self.state.unwrap_or(0).to_le_bytes());
        bytes.extend(&self.window);
        bytes
    }

    /// About what it takes in a file.
    pub fn stored_len(&self) -> u64 {
        let frame = Effort::Fast.compress(&self.to_bytes());
        (frame.map_or(self.window.len(), |frame| frame.len()) + ENTRY_LEN) as u64
    }
}

impl Page for Checkpoint {
    fn parse(key: u64, bytes: Vec<u8>) -> Option<Self> {
        let (fields, window) = bytes.split_at_checked(FIELDS_LEN)?;
        let number = |at: usize| LittleEndian::read_u64(&fields[at..]);
        let range = |start: u64, len| {
            Some(start..start.checked_add(len).filter(|&end| end <= MAX_LAYER_LEN)?)
        };
        let state = match LittleEndian::read_u32(&fields[24..]) {
            0 => None,
            1 => Some(LittleEndian::read_u32(&fields[28..])),
            _ => return None,
        };
        let (output, input) = (range(key, number(0))?, range(number(8), number(16))?);
        (window.len() <= MAX_WINDOW_LEN).then(|| Self {
            output,
            input,
            state,
            window: window.into(),
        })
    }

    fn memory(&self) -> usize {
        size_of::<Self>() + self.window.len()
    }
}

pub struct Checkpoints(pub(super) Table<Checkpoint>);

impl Checkpoints {
    /// The one whose span holds this byte of the output.
    pub fn before(&self, offset: u64) -> Result<Option<Arc<Checkpoint>>, Corrupt> {
        Ok(self.0.page_at(offset)?.filter(|checkpoint| checkpoint.output.contains(&offset)))
    }

    pub fn is_single(&self) -> bool {
        self.0.has_one_page()
    }

    /// About what they take in a file, if they were just built.
    pub fn stored_len(&self) -> u64 {
        stored_len(self.0.built_entries())
    }
}

pub struct CheckpointWriter {
    table: TableWriter,
    effort: Effort,
}

impl CheckpointWriter {
    pub fn new(scratch: &Scratch, effort: Effort) -> Self {
        Self { table: TableWriter::new(scratch), effort }
    }

    /// Their spans must be in order, and not empty.
    pub fn push(&mut self, checkpoint: &Checkpoint) -> Result<()> {
        self.table.push(checkpoint.output.start, &self.effort.compress(&checkpoint.to_bytes())?)
    }

    pub fn finish(self) -> Checkpoints {
        Checkpoints(self.table.finish())
    }
}
