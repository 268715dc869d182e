//! The formats, one to a file, behind two traits.
//!
//! A stream is a row of *members*, each what one run of the compressor wrote. A member is one
//! *unit* or several: stretches that decode without what came before them. An [`Entry`] is a place
//! where decoding can start. Each unit begins at one, and a format that needs only a short history
//! offers more of them inside a unit, as checkpoints.
//!
//! | format | a unit is | checkpoints |
//! | --- | --- | --- |
//! | gzip, zlib | a member | between blocks, with 32 KiB of history |
//! | lz4 | a frame | between blocks, with 64 KiB of history if they are linked |
//! | bzip2, xz, lzop | a block | |
//! | zstd, lzip, lzma | a frame or member | |
//! | compress | the codes up to a reset of the table | |
//!
//! A decoder only reports what it sees. What a failure costs is decided in `pass`.

pub mod bzip2;
pub mod deflate;
pub mod dump_blocks;
pub mod lz4;
pub mod lzma;
pub mod lzop;
pub mod lzw;
pub mod xz;
pub mod zstd;

use std::ops::Range;

use super::input::{Input, Starved};
use crate::damage::{StreamFault, Unsupported};

/// The room that a step is given for its output. Formats with longer blocks make more.
pub const STEP_LEN: usize = 256 << 10;
/// Enough to tell what a member, or whatever follows the last one, is.
pub const HEAD_LEN: usize = 1024;
/// The most history that a stream may ask its decoder to keep.
pub const LARGEST_WINDOW: u64 = 128 << 20;
/// A unit with more output than this is too slow to decode from its start for each read.
pub const MAX_UNIT_LEN: u64 = 256 << 20;
/// The least output between two checkpoints.
pub const CHECKPOINT_SPACING: u64 = 1 << 20;

const WINDOW_TOO_LARGE: Failure =
    Failure::Unsupported(Unsupported::Window { limit_mib: LARGEST_WINDOW >> 20 });

/// A place where decoding can start.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    /// In the compressed bytes.
    pub offset: u64,
    pub kind: EntryKind,
    /// The output before it, as far as what follows may refer to it.
    pub window: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntryKind {
    Member,
    /// Inside a member. The number is the codec's own: flags from the header, or a bit offset.
    /// Index files store it, so its meaning must not change.
    Block(u32),
}

impl Entry {
    pub fn member(offset: u64) -> Self {
        Self { offset, kind: EntryKind::Member, window: Vec::new() }
    }

    pub fn block(offset: u64, context: u32) -> Self {
        Self { offset, kind: EntryKind::Block(context), window: Vec::new() }
    }
}

/// What follows a unit.
#[derive(Clone, Debug)]
pub enum Next {
    Unit(Entry),
    /// The member ends at this offset.
    MemberEnd(u64),
}

impl Next {
    /// The next unit in a sound stream, in which only zeros lie between members.
    pub fn follow(self, input: &mut Input) -> Entry {
        match self {
            Self::Unit(entry) => entry,
            Self::MemberEnd(offset) => {
                input.seek(offset);
                input.skip_while(|byte| byte == 0);
                Entry::member(input.position())
            }
        }
    }
}

/// What the checksum at the end of a unit said.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Check {
    Right,
    Wrong,
    Absent,
}

impl Check {
    fn of(is_right: bool) -> Self {
        if is_right { Self::Right } else { Self::Wrong }
    }
}

/// What a step found, beside its output.
#[derive(Default)]
pub struct Step {
    /// All of the unit's output so far is proved right.
    pub is_verified: bool,
    /// With the count of the unit's bytes that come before it.
    pub checkpoint: Option<(u64, Entry)>,
    /// Set by the unit's last step.
    pub end: Option<(Check, Next)>,
    /// What else is wrong at the unit's end, and costs no data.
    pub trailer_fault: Option<StreamFault>,
}

impl Step {
    fn last(check: Check, next: Next) -> Self {
        Self { end: Some((check, next)), ..Self::default() }
    }
}

/// Why a unit ends early.
#[derive(Debug)]
pub enum Failure {
    /// The input ended, or a lost range began.
    Starved,
    /// The input makes no sense. A search for the next entry starts at `resume_from`.
    Broken {
        resume_from: u64,
    },
    Unsupported(Unsupported),
}

impl From<Starved> for Failure {
    fn from(_: Starved) -> Self {
        Self::Starved
    }
}

/// What can be told of a unit without decoding it.
pub struct Extent {
    pub next: Next,
    /// About how much output it has.
    pub len: u64,
    /// About how much memory its decoder takes.
    pub memory: u64,
}

pub trait Codec: Sync {
    /// As `info` and messages call it.
    fn name(&self) -> &'static str;

    /// Whether a member begins with `head`, which has [`HEAD_LEN`] bytes where there are as many.
    fn starts(&self, head: &[u8]) -> bool;

    /// Whether any data holds its signature by chance, so that searching for it is useless.
    fn has_weak_signature(&self) -> bool {
        false
    }

    /// Whether it offers entries all along, so that no unit needs a spool.
    fn has_checkpoints(&self) -> bool {
        false
    }

    /// Reads the headers at `entry`, where `input` stands.
    fn open(&self, entry: &Entry, input: &mut Input) -> Result<Box<dyn Decoder>, Failure>;

    /// Finds the end of the unit at `entry`, where `input` stands, so that another core can start
    /// on the next. A wrong answer costs only time.
    fn measure(&self, _entry: &Entry, _input: &mut Input) -> Option<Extent> {
        None
    }

    /// The first entry from offset `from` on. `known` is the last one seen inside a member, from
    /// which the header's flags can be had.
    fn find_restart(&self, input: &Input, from: u64, _known: Option<u32>) -> Option<Entry> {
        if self.has_weak_signature() {
            return None;
        }
        input.find(from, HEAD_LEN, |head| self.starts(head)).map(Entry::member)
    }
}

/// Decodes one unit.
pub trait Decoder: Send {
    /// Appends some output. It waits for no more input than it needs to make any.
    fn step(&mut self, input: &mut Input, output: &mut Vec<u8>) -> Result<Step, Failure>;

    /// About how much memory it holds.
    fn memory(&self) -> u64;

    /// The flags that an entry inside this member carries.
    fn context(&self) -> Option<u32> {
        None
    }

    /// After a failure or a wrong checksum: the ranges of the unit's output that may be wrong even
    /// though all that follows them came out in its right place. Bytes that a format stores as they
    /// are can change without disturbing anything, so by default that is all of it.
    fn unproven(&self) -> Vec<Range<u64>> {
        std::iter::once(0..u64::MAX).collect()
    }
}

/// Keeps in `window` the last `len` bytes of itself followed by `bytes`.
fn slide(window: &mut Vec<u8>, bytes: &[u8], len: usize) {
    let bytes = &bytes[bytes.len().saturating_sub(len)..];
    window.drain(..(window.len() + bytes.len()).saturating_sub(len));
    window.extend_from_slice(bytes);
}

/// Whether `head` begins one of the frames that both zstd and lz4 step over.
fn is_skippable_frame(head: &[u8]) -> bool {
    matches!(head, [0x50..0x60, 0x2a, 0x4d, 0x18, ..])
}

/// A unit with no output.
struct Empty(Next);

impl Empty {
    fn skippable_frame(input: &mut Input) -> Result<Self, Failure> {
        input.array::<4>()?;
        let len = input.u32_le()?;
        // Its last byte must be there, or the stream is cut short.
        input.seek(input.position() + u64::from(len) - 1);
        input.array::<1>()?;
        Ok(Self(Next::MemberEnd(input.position())))
    }
}

impl Decoder for Empty {
    fn step(&mut self, _: &mut Input, _: &mut Vec<u8>) -> Result<Step, Failure> {
        Ok(Step::last(Check::Right, self.0.clone()))
    }

    fn memory(&self) -> u64 {
        0
    }
}
