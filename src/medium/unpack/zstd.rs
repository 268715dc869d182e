//! zstd, a frame at a time.

use std::io::Read;

use ruzstd::decoding::errors::FrameDecoderError;
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use super::pass::{Codec, Ending, Halt, Pass};
use super::{Compression, LARGEST_WINDOW};

pub const MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
const LONGEST_FRAME_HEADER: usize = 18;
const LONGEST_BLOCK: usize = 128 << 10;
const HAS_CHECKSUM: u8 = 4;
/// An empty last block and room for a checksum, to make the decoder give up what it holds back.
const FALSE_END: [u8; 7] = [1, 0, 0, 0, 0, 0, 0];

pub fn is_skippable(head: &[u8]) -> bool {
    matches!(head, [0x50..0x60, 0x2a, 0x4d, 0x18, ..])
}

pub struct Zstd;

impl Codec for Zstd {
    fn member(&mut self, pass: &mut Pass) -> Result<Ending, Halt> {
        let (start, head) = (pass.input.position(), pass.input.look(LONGEST_FRAME_HEADER));
        if let Some(&[.., a, b, c, d]) = head.first_chunk::<8>().filter(|_| is_skippable(&head)) {
            pass.input.seek(start + 8 + u64::from(u32::from_le_bytes([a, b, c, d])));
            return Ok(Ending::Verified);
        }
        let mut decoder = FrameDecoder::new();
        decoder.set_max_window_size(LARGEST_WINDOW.into());
        // The second time, it takes its whole window at once rather than by doubling.
        match decoder.init(&head[..]).and_then(|()| decoder.init(&head[..])) {
            Ok(()) => pass.input.consume(decoder.bytes_read_from_source() as usize),
            Err(FrameDecoderError::WindowSizeTooBig { .. }) if start == 0 => {
                return Err(Compression::Zstd.window_too_large().into());
            }
            Err(_) if head.len() < LONGEST_FRAME_HEADER => return Ok(Ending::Starved),
            Err(_) => return Ok(Ending::Broken { output: pass.len(), input: start }),
        }
        let checksum_len = if head[MAGIC.len()] & HAS_CHECKSUM == 0 { 0 } else { 4 };
        let mut output = vec![0; LONGEST_BLOCK];
        let mut decode = |pass: &mut Pass, block: &[u8]| -> Result<Option<bool>, Halt> {
            let is_last = decoder.decode_blocks(block, BlockDecodingStrategy::UptoBlocks(1)).ok();
            while let Ok(count @ 1..) = decoder.read(&mut output) {
                pass.emit(&output[..count])?;
            }
            Ok(is_last)
        };
        loop {
            let block_start = pass.input.position();
            let Some(block) = next_block(pass, checksum_len) else {
                decode(pass, &FALSE_END)?;
                return Ok(Ending::Starved);
            };
            match decode(pass, &block)? {
                Some(true) => break,
                Some(false) => {}
                None => {
                    decode(pass, &FALSE_END)?;
                    let output = pass.len().saturating_sub(2 * LONGEST_BLOCK as u64);
                    return Ok(Ending::Broken { output, input: block_start });
                }
            }
        }
        Ok(match decoder.get_checksum_from_data() {
            None => Ending::Unchecked,
            stated if stated == decoder.get_calculated_checksum() => Ending::Verified,
            Some(_) => Ending::WrongChecksum,
        })
    }
}

/// With its header, and the frame's checksum if it is the last.
fn next_block(pass: &mut Pass, checksum_len: usize) -> Option<Vec<u8>> {
    const REPEATED_BYTE: u32 = 1;
    let [low, middle, high] = pass.input.look(3).try_into().ok()?;
    let header = u32::from_le_bytes([low, middle, high, 0]);
    let len = if header >> 1 & 3 == REPEATED_BYTE { 1 } else { (header >> 3) as usize };
    pass.input.take(3 + len.min(LONGEST_BLOCK) + if header & 1 == 1 { checksum_len } else { 0 })
}
