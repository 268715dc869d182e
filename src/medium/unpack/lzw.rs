//! The LZW of compress(1). It has no checksum, and can't be taken up after a break.

use super::pass::{Codec, Ending, Halt, Pass};

const FIRST_WIDTH: usize = 9;
const CLEAR: usize = 256;
const CAN_CLEAR: u8 = 0x80;
const EMIT_LEN: usize = 64 << 10;

pub struct Lzw;

impl Codec for Lzw {
    fn member(&mut self, pass: &mut Pass) -> Result<Ending, Halt> {
        let Some([_, _, flags]) = pass.input.array() else { return Ok(Ending::Starved) };
        let (widest, can_clear) = (usize::from(flags & 0x1f), flags & CAN_CLEAR != 0);
        let new_table = || Table::new(CLEAR + usize::from(can_clear), 1 << widest);
        let (mut table, mut width, mut output) = (new_table(), FIRST_WIDTH, Vec::new());
        loop {
            // Codes come in groups of eight, and a change of width wastes the rest of a group.
            let group = pass.input.take_up_to(width);
            let is_last = group.len() < width;
            for code in codes(&group, width) {
                if can_clear && code == CLEAR {
                    pass.emit(&std::mem::take(&mut output))?;
                    pass.settle_unchecked();
                    (table, width) = (new_table(), FIRST_WIDTH);
                    break;
                }
                if !table.expand(code, &mut output) {
                    pass.emit(&output)?;
                    return Ok(Ending::Broken { output: pass.len(), input: u64::MAX });
                }
                // Even `compress -b 9` goes on to ten bits.
                if table.entries.len() >= 1 << width && width < widest.max(FIRST_WIDTH + 1) {
                    width += 1;
                    break;
                }
            }
            if is_last || output.len() >= EMIT_LEN {
                pass.emit(&output)?;
                output.clear();
            }
            if is_last {
                return Ok(if pass.input.obstacle().is_some() {
                    Ending::Starved
                } else {
                    Ending::Unchecked
                });
            }
        }
    }

    fn find_restart(&mut self, _: &Pass, _: u64) -> Option<u64> {
        None
    }
}

fn codes(group: &[u8], width: usize) -> impl Iterator<Item = usize> + use<> {
    let mut padded = [0; 16];
    padded[..group.len()].copy_from_slice(group);
    let bits = u128::from_le_bytes(padded);
    (0..group.len() * 8 / width)
        .map(move |index| (bits >> (index * width)) as usize & ((1 << width) - 1))
}

struct Table {
    /// Each string as a shorter one's code, and a last byte.
    entries: Vec<(u16, u8)>,
    capacity: usize,
    /// The last code, and the first byte of its string.
    last: Option<(u16, u8)>,
}

impl Table {
    fn new(reserved: usize, capacity: usize) -> Self {
        Self { entries: vec![(0, 0); reserved], capacity, last: None }
    }

    /// Appends the string of `code`, if it has one.
    fn expand(&mut self, code: usize, output: &mut Vec<u8>) -> bool {
        let (start, has_room) = (output.len(), self.entries.len() < self.capacity);
        let mut link = code;
        if code >= self.entries.len() {
            // The one code that may be used before it is defined: the last string, and its first byte.
            let Some((last, first)) = self.last.filter(|_| has_room && code == self.entries.len())
            else {
                return false;
            };
            output.push(first);
            link = last.into();
        }
        while link >= CLEAR {
            let (shorter, byte) = self.entries[link];
            output.push(byte);
            link = shorter.into();
        }
        output.push(link as u8);
        output[start..].reverse();
        if let Some((last, _)) = self.last.replace((code as u16, link as u8)).filter(|_| has_room) {
            self.entries.push((last, link as u8));
        }
        true
    }
}
