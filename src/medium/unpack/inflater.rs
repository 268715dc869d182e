//! Deflate decoding that can be taken up again between two blocks.

use miniz_oxide::inflate::TINFLStatus;
use miniz_oxide::inflate::core::inflate_flags::{
    TINFL_FLAG_HAS_MORE_INPUT, TINFL_FLAG_STOP_ON_BLOCK_BOUNDARY,
    TINFL_FLAG_USING_NON_WRAPPING_OUTPUT_BUF,
};
use miniz_oxide::inflate::core::{BlockBoundaryState, DecompressorOxide, decompress_with_limit};
use serde::{Deserialize, Serialize};

use crate::medium::input::Input;

/// How far back deflate can refer.
pub const WINDOW_LEN: usize = 32 << 10;
const BUFFER_LEN: usize = WINDOW_LEN + (256 << 10);

/// Why a step ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    InBlock,
    BetweenBlocks,
    Finished,
    Starved,
    Broken,
}

/// The bits of the last byte read that belong to the next block.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct SpareBits {
    pub count: u8,
    pub value: u8,
}

pub struct Inflater {
    state: Box<DecompressorOxide>,
    buffer: Vec<u8>,
    filled: usize,
}

impl Inflater {
    pub fn new() -> Self {
        Self { state: Box::default(), buffer: vec![0; BUFFER_LEN], filled: 0 }
    }

    /// Gets ready for a block that follows the output `window`.
    pub fn resume(&mut self, spare: SpareBits, window: &[u8]) {
        *self.state = DecompressorOxide::from_block_boundary_state(&BlockBoundaryState {
            num_bits: spare.count,
            bit_buf: spare.value,
            ..BlockBoundaryState::default()
        });
        self.buffer[..window.len()].copy_from_slice(window);
        self.filled = window.len();
    }

    pub fn restart(&mut self) {
        self.resume(SpareBits::default(), &[]);
    }

    /// Decodes up to `limit` bytes, and no further than the end of a block.
    pub fn step(&mut self, input: &mut Input, limit: usize) -> (Step, &[u8]) {
        let packed = input.fill();
        let (step, used, output) = self.step_over(packed, limit);
        input.consume(used);
        (step, output)
    }

    /// As [`Inflater::step`], and tells how much of `packed` it used.
    pub fn step_over(&mut self, packed: &[u8], limit: usize) -> (Step, usize, &[u8]) {
        if self.filled == BUFFER_LEN {
            self.buffer.copy_within(BUFFER_LEN - WINDOW_LEN.., 0);
            self.filled = WINDOW_LEN;
        }
        let flags = TINFL_FLAG_HAS_MORE_INPUT
            | TINFL_FLAG_USING_NON_WRAPPING_OUTPUT_BUF
            | TINFL_FLAG_STOP_ON_BLOCK_BOUNDARY;
        let start = self.filled;
        let (status, used, made) =
            decompress_with_limit(&mut self.state, packed, &mut self.buffer, start, limit, flags);
        self.filled += made;
        let step = match status {
            TINFLStatus::NeedsMoreInput if packed.is_empty() => Step::Starved,
            TINFLStatus::NeedsMoreInput | TINFLStatus::HasMoreOutput => Step::InBlock,
            TINFLStatus::BlockBoundary => Step::BetweenBlocks,
            TINFLStatus::Done => Step::Finished,
            _ => Step::Broken,
        };
        (step, used, &self.buffer[start..self.filled])
    }

    /// Meaningful between blocks.
    pub fn spare_bits(&self) -> SpareBits {
        let state = self.state.block_boundary_state().unwrap_or_default();
        SpareBits { count: state.num_bits, value: state.bit_buf }
    }

    /// The output that the next block may refer to.
    pub fn window(&self) -> &[u8] {
        &self.buffer[self.filled.saturating_sub(WINDOW_LEN)..self.filled]
    }
}
