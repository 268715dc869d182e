//! Following the frames of a tape image in a stream that goes by only once.

use crate::medium::tape::{Frame, Framing};

const RECORD_LEN: u32 = 512;
/// Zeros parse as tape marks, and any number of them may follow an image.
const MAX_MARKS: u32 = 4;

pub struct Frames {
    framing: Framing,
    /// What is left of the block's data, and then of the padding and trailer behind it.
    data_left: u64,
    trailer_left: usize,
    /// The start of the next frame.
    lead: Vec<u8>,
    /// How many tape marks have come in a row.
    marks: u32,
    is_in_step: bool,
}

impl Frames {
    /// For a volume whose first header comes after `before`, if that ends with a block's frame.
    pub fn behind(before: &[u8]) -> Option<Self> {
        [Framing::Aws, Framing::Simh, Framing::Tpc].into_iter().find_map(|framing| {
            let lead = &before[before.len().checked_sub(framing.lead_len())?..];
            let Frame::Block(block) = framing.parse(lead)? else { return None };
            let mut frames = Self {
                framing,
                data_left: 0,
                trailer_left: 0,
                lead: Vec::new(),
                marks: 0,
                is_in_step: true,
            };
            frames.begin_block(block.len);
            block.len.is_multiple_of(RECORD_LEN).then_some(frames)
        })
    }

    /// Whether every frame so far has made sense.
    pub fn is_in_step(&self) -> bool {
        self.is_in_step
    }

    pub fn data_left(&self) -> u64 {
        self.data_left
    }

    /// Gives `count` back.
    pub fn take_data(&mut self, count: usize) -> usize {
        self.data_left -= count as u64;
        count
    }

    /// Between two blocks' data: takes the start of `bytes`, and tells how much that was.
    pub fn take_frame(&mut self, bytes: &[u8]) -> usize {
        if self.trailer_left > 0 {
            let count = self.trailer_left.min(bytes.len());
            self.trailer_left -= count;
            return count;
        }
        let count = (self.framing.lead_len() - self.lead.len()).min(bytes.len());
        self.lead.extend_from_slice(&bytes[..count]);
        if self.lead.len() == self.framing.lead_len() {
            match self.framing.parse(&std::mem::take(&mut self.lead)) {
                Some(Frame::Block(block)) => self.begin_block(block.len),
                Some(Frame::Mark) if self.marks < MAX_MARKS => self.marks += 1,
                // The next volume's frames will be found anew.
                _ => self.is_in_step = false,
            }
        }
        count
    }

    fn begin_block(&mut self, len: u32) {
        (self.data_left, self.marks) = (len.into(), 0);
        self.trailer_left = (self.framing.stride(len) - self.data_left) as usize;
        self.trailer_left -= self.framing.lead_len();
    }
}
