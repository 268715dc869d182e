//! xz, a block at a time and chunk by chunk, so that damage is placed as closely as it can be.

use lzma_rust2::{Action, XzStream};

use super::pass::{Codec, Ending, Halt, Pass};
use super::{Compression, LARGEST_WINDOW};
use crate::medium::input::Input;
use crate::medium::{Medium, search};

const STREAM_HEADER_LEN: usize = 12;
const STREAM_FOOTER_LEN: usize = 12;
const LONGEST_BLOCK_HEADER: usize = 1024;
const OUTPUT_LEN: usize = 128 << 10;
/// The decoder's own tables, beside the window.
const OVERHEAD_KIB: u32 = 1024;

fn starts_block(head: &[u8]) -> bool {
    // No reserved flag, and LZMA2 among the filters.
    let [size @ 2..=u8::MAX, flags, ..] = *head else { return false };
    let fields = head.get(..usize::from(size) * 4).filter(|fields| {
        flags & 0x3c == 0 && fields.len() <= 64 && fields.windows(2).any(|id| id == [0x21, 1])
    });
    fields.is_some_and(|fields| {
        head[fields.len()..].starts_with(&crc32fast::hash(fields).to_le_bytes())
    })
}

pub fn holds_block(medium: &dyn Medium) -> bool {
    let find = |_, window: &[u8]| (0..window.len()).find(|&at| starts_block(&window[at..]));
    search(medium, 0..u64::MAX, LONGEST_BLOCK_HEADER, find).is_some()
}

pub struct Xz {
    /// Each block is decoded behind this, which says what kind of checksum it has.
    header: [u8; STREAM_HEADER_LEN],
}

/// What `xz` writes unless told otherwise: CRC-64.
impl Default for Xz {
    fn default() -> Self {
        Self { header: *b"\xfd7zXZ\0\0\x04\xe6\xd6\xb4\x46" }
    }
}

impl Xz {
    fn checksum_len(&self) -> usize {
        match self.header[7] & 0xf {
            0 => 0,
            kind => 4 << ((kind - 1) / 3),
        }
    }

    fn block(&self, pass: &mut Pass) -> Result<Ending, Halt> {
        let start = pass.input.position();
        let mut block = Block {
            stream: XzStream::new_mem_limit(false, (LARGEST_WINDOW >> 10) + OVERHEAD_KIB),
            output: vec![0; OUTPUT_LEN],
        };
        let broken = |output| Ok(Ending::Broken { output, input: start + 1 });
        let head = pass.input.look(LONGEST_BLOCK_HEADER);
        let Some(len) = head.first().map(|&size| usize::from(size) * 4 + 4) else {
            return Ok(Ending::Starved);
        };
        if !block.feed(pass, &self.header)? || !block.take(pass, len)? {
            return broken(pass.len());
        }
        // A coded chunk must end exactly where it says, which is as good as a checksum. A stored
        // one has no such check.
        let mut all_coded = true;
        loop {
            let chunk_start = pass.len();
            let head = pass.input.look(5);
            let size_at = |at: usize| usize::from(u16::from_be_bytes([head[at], head[at + 1]])) + 1;
            let len = match head[..] {
                [0, ..] => break,
                [1 | 2, _, _, ..] => 3 + size_at(1),
                [3..0x80, ..] => return broken(chunk_start),
                [control, _, _, _, _] => 5 + usize::from(control >= 0xc0) + size_at(3),
                _ => return Ok(Ending::Starved),
            };
            let end = pass.input.position() + len as u64;
            if !block.take(pass, len)? {
                return broken(chunk_start);
            }
            if pass.input.position() < end {
                return Ok(Ending::Starved);
            }
            all_coded &= head[0] >= 0x80;
            if all_coded {
                pass.settle();
            }
        }
        let tail =
            (pass.input.position() + 1 - start).next_multiple_of(4) + self.checksum_len() as u64;
        let is_sound = block.take(pass, (start + tail - pass.input.position()) as usize)?;
        Ok(match self.checksum_len() {
            _ if !is_sound && all_coded => return broken(pass.len()),
            _ if !is_sound => Ending::WrongChecksum,
            _ if pass.input.position() < start + tail => Ending::Starved,
            0 => Ending::Unchecked,
            _ => Ending::Verified,
        })
    }
}

impl Codec for Xz {
    fn member(&mut self, pass: &mut Pass) -> Result<Ending, Halt> {
        if Compression::Xz.starts(&pass.input.look(STREAM_HEADER_LEN)) {
            let Some(header) = pass.input.array::<STREAM_HEADER_LEN>() else {
                return Ok(Ending::Starved);
            };
            if header[8..] == crc32fast::hash(&header[6..8]).to_le_bytes() {
                self.header = header;
            }
        }
        loop {
            if pass.input.look(1) == [0] {
                let start = pass.input.position();
                return Ok(match skip_index(&mut pass.input) {
                    Some(true) => Ending::Verified,
                    Some(false) => Ending::Broken { output: pass.len(), input: start },
                    None => Ending::Starved,
                });
            }
            match self.block(pass)? {
                Ending::Verified => pass.settle(),
                Ending::Unchecked => pass.settle_unchecked(),
                Ending::WrongChecksum => pass.fail_checksum(),
                ending => return Ok(ending),
            }
        }
    }

    fn find_restart(&mut self, pass: &Pass, from: u64) -> Option<u64> {
        pass.find(from..u64::MAX, |head| Compression::Xz.starts(head) || starts_block(head))
    }
}

/// Steps over the index and the footer that end a stream, and tells whether they were that.
fn skip_index(input: &mut Input) -> Option<bool> {
    let start = input.position();
    input.consume(1);
    let mut number = || {
        let mut value = 0;
        for shift in (0..63).step_by(7) {
            let [byte] = input.array()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                break;
            }
        }
        Some(value)
    };
    let blocks = number()?;
    if blocks > start {
        return Some(false);
    }
    (0..2 * blocks).try_for_each(|_| number().map(drop))?;
    input.seek(start + (input.position() - start).next_multiple_of(4) + 4);
    Some(input.array::<STREAM_FOOTER_LEN>()?.ends_with(b"YZ"))
}

struct Block {
    stream: XzStream,
    output: Vec<u8>,
}

impl Block {
    /// Decodes up to `len` bytes of the input, and tells whether they made sense.
    fn take(&mut self, pass: &mut Pass, len: usize) -> Result<bool, Halt> {
        let packed = pass.input.take_up_to(len);
        self.feed(pass, &packed)
    }

    fn feed(&mut self, pass: &mut Pass, mut packed: &[u8]) -> Result<bool, Halt> {
        loop {
            let Ok(done) = self.stream.process(packed, &mut self.output, Action::Run) else {
                if self.stream.memory_usage().is_some_and(|need| need > self.stream.mem_limit()) {
                    return Err(Compression::Xz.window_too_large().into());
                }
                return Ok(false);
            };
            pass.emit(&self.output[..done.bytes_produced])?;
            packed = &packed[done.bytes_consumed..];
            if done.bytes_consumed == 0 && done.bytes_produced == 0 {
                return Ok(packed.is_empty());
            }
        }
    }
}
