//! The blocks of `dump -z`, `-j` and `-y`, read from a checkpoint in an index.
//!
//! Only that: [`crate::medium::blocks`] finds the blocks, and accounts for their damage.

use super::{Codec, Decoder, Entry, EntryKind, Failure, STEP_LEN, Step};
use crate::medium::blocks::{Decoded, PREFIX_LEN, PrefixLayout};
use crate::medium::unpack::input::Input;

/// In a checkpoint's state, above the length of a block and then two bits for the prefixes' layout.
const STARTS_RAW: u32 = 1 << 31;
const LAYOUT_SHIFT: u32 = 24;

pub struct DumpBlocks;

/// The state of a checkpoint. The first block of a volume is raw: it has no prefix.
pub fn state(layout: PrefixLayout, block_len: usize, is_raw: bool) -> Option<u32> {
    let layout = PrefixLayout::ALL.iter().position(|known| *known == layout)? as u32;
    let block_len = u32::try_from(block_len).ok().filter(|len| len >> LAYOUT_SHIFT == 0)?;
    Some(block_len | layout << LAYOUT_SHIFT | if is_raw { STARTS_RAW } else { 0 })
}

impl Codec for DumpBlocks {
    fn name(&self) -> &'static str {
        "compressed blocks"
    }

    fn starts(&self, _: &[u8]) -> bool {
        false
    }

    fn open(&self, entry: &Entry, _: &mut Input) -> Result<Box<dyn Decoder>, Failure> {
        let broken = Failure::Broken { resume_from: entry.offset };
        let EntryKind::Block(state) = entry.kind else { return Err(broken) };
        let block_len @ 1.. = state as usize % (1 << LAYOUT_SHIFT) else { return Err(broken) };
        let layout = PrefixLayout::ALL[(state >> LAYOUT_SHIFT & 3) as usize];
        Ok(Box::new(Blocks { layout, block_len, is_raw: state & STARTS_RAW != 0 }))
    }
}

struct Blocks {
    layout: PrefixLayout,
    block_len: usize,
    is_raw: bool,
}

impl Decoder for Blocks {
    fn step(&mut self, input: &mut Input, output: &mut Vec<u8>) -> Result<Step, Failure> {
        if std::mem::take(&mut self.is_raw) {
            output.extend(input.take(self.block_len)?);
        }
        // Blocks have no end mark, so the reader stops before the step that fails.
        while output.len() < STEP_LEN / 4 {
            let broken = Failure::Broken { resume_from: input.position() };
            let prefix = self.layout.parse(&input.array::<PREFIX_LEN>()?, self.block_len);
            let Some(prefix) = prefix else { return Err(broken) };
            let (payload, mut block) = (input.take(prefix.payload_len)?, vec![0; self.block_len]);
            let Decoded::Whole(len @ 1..) = prefix.method.decode(&payload, &mut block) else {
                return Err(broken);
            };
            output.extend(&block[..len]);
        }
        Ok(Step::default())
    }

    fn memory(&self) -> u64 {
        self.block_len as u64
    }
}
