//! A second, slower deflate decoder, for trying whether a block begins at some bit. Unlike the main
//! one, it tells at which bit a block ends.

use miniz_oxide::inflate::TINFLStatus;
use miniz_oxide::inflate::core::inflate_flags::{
    TINFL_FLAG_HAS_MORE_INPUT, TINFL_FLAG_STOP_ON_BLOCK_BOUNDARY,
    TINFL_FLAG_USING_NON_WRAPPING_OUTPUT_BUF,
};
use miniz_oxide::inflate::core::{BlockBoundaryState, DecompressorOxide, decompress};

/// How far back deflate can refer.
pub const WINDOW_LEN: usize = 32 << 10;
const BUFFER_LEN: usize = WINDOW_LEN + (256 << 10);

/// Why a step ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    InBlock,
    BetweenBlocks,
    Finished,
    Starved,
    Broken,
}

/// The bits of the last byte read that belong to the next block.
#[derive(Clone, Copy, Debug, Default)]
pub struct SpareBits {
    pub count: u8,
    pub value: u8,
}

impl SpareBits {
    /// The top `count` bits of `byte`.
    pub fn of(byte: u8, count: u8) -> Self {
        Self { count, value: (u16::from(byte) >> (8 - count)) as u8 }
    }

    /// As an entry's context.
    pub fn to_context(self) -> u32 {
        u16::from_le_bytes([self.value, self.count]).into()
    }

    pub fn from_context(context: u32) -> Self {
        Self { count: (context >> 8) as u8 & 7, value: context as u8 }
    }
}

pub struct Probe {
    state: Box<DecompressorOxide>,
    buffer: Vec<u8>,
    filled: usize,
}

impl Probe {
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

    /// Whether `packed` can be the start of deflate blocks that go on beyond it, whatever history
    /// they refer to.
    pub fn accepts(&mut self, spare: SpareBits, mut packed: &[u8]) -> bool {
        self.resume(spare, &[]);
        self.filled = WINDOW_LEN;
        loop {
            let (stop, used, _) = self.step(packed);
            packed = &packed[used..];
            match stop {
                Stop::InBlock | Stop::BetweenBlocks => {}
                Stop::Starved => return true,
                Stop::Finished | Stop::Broken => return false,
            }
        }
    }

    /// Decodes no further than the end of a block, and tells how much of `packed` it used.
    pub fn step(&mut self, packed: &[u8]) -> (Stop, usize, &[u8]) {
        if self.filled == BUFFER_LEN {
            self.buffer.copy_within(BUFFER_LEN - WINDOW_LEN.., 0);
            self.filled = WINDOW_LEN;
        }
        let flags = TINFL_FLAG_HAS_MORE_INPUT
            | TINFL_FLAG_USING_NON_WRAPPING_OUTPUT_BUF
            | TINFL_FLAG_STOP_ON_BLOCK_BOUNDARY;
        let start = self.filled;
        let (status, used, made) =
            decompress(&mut self.state, packed, &mut self.buffer, start, flags);
        self.filled += made;
        let stop = match status {
            TINFLStatus::NeedsMoreInput if packed.is_empty() => Stop::Starved,
            TINFLStatus::NeedsMoreInput | TINFLStatus::HasMoreOutput => Stop::InBlock,
            TINFLStatus::BlockBoundary => Stop::BetweenBlocks,
            TINFLStatus::Done => Stop::Finished,
            _ => Stop::Broken,
        };
        (stop, used, &self.buffer[start..self.filled])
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
