//! The LZW of compress(1). It has no checksum, and can't be taken up after a break. The compressor
//! starts a new table whenever the data changes its nature, and each such place is an entry.

use std::ops::Range;

use super::{Check, Codec, Decoder, Entry, EntryKind, Failure, Next, STEP_LEN, Step};
use crate::medium::unpack::input::Input;

const FIRST_WIDTH: usize = 9;
const CLEAR: usize = 256;
const CAN_CLEAR: u32 = 0x80;
const WIDTH_MASK: u32 = 0x1f;

pub struct Lzw;

impl Codec for Lzw {
    fn name(&self) -> &'static str {
        "compress"
    }

    fn starts(&self, head: &[u8]) -> bool {
        matches!(head, [0x1f, 0x9d, flags, ..] if matches!(flags & 0x7f, 9..=16))
    }

    fn has_weak_signature(&self) -> bool {
        true
    }

    fn has_checkpoints(&self) -> bool {
        true
    }

    fn open(&self, entry: &Entry, input: &mut Input) -> Result<Box<dyn Decoder>, Failure> {
        let flags = match entry.kind {
            EntryKind::Member => input.array::<3>()?[2].into(),
            EntryKind::Block(flags) => flags,
        };
        let widest = (flags & WIDTH_MASK).min(16) as usize;
        let table = Table::new(CLEAR + usize::from(flags & CAN_CLEAR != 0), 1 << widest);
        // Even `compress -b 9` goes on to ten bits.
        Ok(Box::new(Codes {
            flags,
            table,
            width: FIRST_WIDTH,
            widest: widest.max(FIRST_WIDTH + 1),
        }))
    }
}

struct Codes {
    flags: u32,
    table: Table,
    width: usize,
    widest: usize,
}

impl Decoder for Codes {
    fn step(&mut self, input: &mut Input, output: &mut Vec<u8>) -> Result<Step, Failure> {
        loop {
            // Codes come in groups of eight, and a change of width wastes the rest of a group.
            let group = input.take_up_to(self.width);
            let is_last = group.len() < self.width;
            for code in codes(&group, self.width) {
                if self.flags & CAN_CLEAR != 0 && code == CLEAR {
                    let next = Entry::block(input.position(), self.flags);
                    return Ok(Step::last(Check::Absent, Next::Unit(next)));
                }
                if !self.table.expand(code, output) {
                    return Err(Failure::Broken { resume_from: input.position() });
                }
                if self.table.entries.len() >= 1 << self.width && self.width < self.widest {
                    self.width += 1;
                    break;
                }
            }
            if is_last && input.obstacle().is_some() {
                return Err(Failure::Starved);
            }
            if is_last {
                return Ok(Step::last(Check::Absent, Next::MemberEnd(input.position())));
            }
            if output.len() >= STEP_LEN / 2 || input.buffered().len() < self.width {
                return Ok(Step::default());
            }
        }
    }

    fn memory(&self) -> u64 {
        (self.table.capacity * size_of::<(u16, u8)>()) as u64
    }

    /// A wrong code nearly always stands for a string of another length.
    fn unproven(&self) -> Vec<Range<u64>> {
        Vec::new()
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
            let Some((last, first)) = self.last else { return false };
            if !has_room || code > self.entries.len() {
                return false;
            }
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
        if let Some((last, _)) = self.last.replace((code as u16, link as u8))
            && has_room
        {
            self.entries.push((last, link as u8));
        }
        true
    }
}
