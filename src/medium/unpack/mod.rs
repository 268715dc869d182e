//! Compressed streams. One pass decodes a stream and accounts for its damage; gzip is then read
//! from checkpoints, and the rest from a spool.

mod bzip2;
mod gzip;
mod gzip_medium;
mod inflater;
mod lzw;
mod pass;
mod rejoin;
mod xz;
mod zstd;

use serde::{Deserialize, Serialize};

use super::{Flaws, Medium, SharedMedium, Spool, search};
use crate::damage::Damage;
use crate::error::{Error, Result};
use crate::progress::Progress;
pub use gzip::GzipIndex;
use pass::{Codec, Pass};

/// The most history that a stream may ask its decoder to keep.
const LARGEST_WINDOW: u32 = 128 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    /// 4.3BSD-Quasijarus's `compress -s`: bare deflate behind two bytes.
    Quasijarus,
    Compress,
    Bzip2,
    Xz,
    Zstd,
}

impl Compression {
    const ALL: [Self; 6] =
        [Self::Gzip, Self::Quasijarus, Self::Compress, Self::Bzip2, Self::Xz, Self::Zstd];

    /// The compression of a stream that begins with `head`.
    pub fn of(head: &[u8]) -> Option<Self> {
        Self::ALL.into_iter().find(|compression| compression.starts(head))
    }

    fn starts(self, head: &[u8]) -> bool {
        match self {
            Self::Gzip => matches!(head, [0x1f, 0x8b, 8, 0..0x20, ..]),
            Self::Quasijarus => matches!(head, [0x1f, 0xa1, first, ..] if first & 6 != 6),
            Self::Compress => {
                matches!(head, [0x1f, 0x9d, flags, ..] if matches!(flags & 0x7f, 9..=16))
            }
            Self::Bzip2 => matches!(head, [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..]),
            Self::Xz => head.starts_with(b"\xfd7zXZ\0"),
            Self::Zstd => head.starts_with(&zstd::MAGIC) || zstd::is_skippable(head),
        }
    }

    /// The offset of the first stream to start before `end`, behind padding or a label.
    pub fn find_start(medium: &dyn Medium, end: u64) -> Option<u64> {
        search(medium, 0..end, 8, |offset, window| {
            let is_label = |byte: &&u8| matches!(byte, 0 | b'\n' | b'\r' | b' '..=b'~');
            let padding = window.iter().take_while(is_label).count();
            (0..window.len()).find_map(|at| {
                let compression = Self::of(&window[at..])?;
                // Any data holds these short signatures, so they count only where a label would end.
                let is_weak = matches!(compression, Self::Quasijarus | Self::Compress);
                let is_placed = at == padding || offset == 0 && at % 512 == 0;
                (is_placed || !is_weak).then_some(offset + at as u64)
            })
        })
    }

    /// The compression of a stream that has lost its start, if it can be taken up again.
    pub fn of_remains(medium: &SharedMedium) -> Option<Self> {
        (bzip2::find_mark(&**medium, 0, u64::MAX).map(|_| Self::Bzip2))
            .or_else(|| xz::holds_block(&**medium).then_some(Self::Xz))
            .or_else(|| rejoin::holds_deflate(medium).then_some(Self::Gzip))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Quasijarus => "Quasijarus compress",
            Self::Compress => "compress",
            Self::Bzip2 => "bzip2",
            Self::Xz => "xz",
            Self::Zstd => "zstd",
        }
    }

    /// `None` for deflate, which is read through a [`GzipIndex`] and needs no spool.
    pub fn spooler(self) -> Option<Spooler> {
        let codec: Box<dyn Codec> = match self {
            Self::Gzip | Self::Quasijarus => return None,
            Self::Compress => Box::new(lzw::Lzw),
            Self::Bzip2 => Box::<bzip2::Bzip2>::default(),
            Self::Xz => Box::<xz::Xz>::default(),
            Self::Zstd => Box::new(zstd::Zstd),
        };
        Some(Spooler { compression: self, codec })
    }

    fn window_too_large(self) -> Error {
        let (name, limit) = (self.name(), LARGEST_WINDOW >> 20);
        Error::invalid(format!("the {name} stream needs over {limit} MiB of memory to unpack"))
            .with_hint(format!(
                "unpack it with {name} itself, and give the result or pipe it to `-`"
            ))
    }
}

/// Unpacks a stream that can't be read at random.
pub struct Spooler {
    compression: Compression,
    codec: Box<dyn Codec>,
}

impl Spooler {
    pub fn run(
        mut self,
        packed: &SharedMedium,
        mut spool: Spool,
        watch: &mut dyn Watch,
        progress: &Progress,
    ) -> Result<(SharedMedium, Account)> {
        let pass = Pass::new(self.compression, packed.clone(), Some(&mut spool), watch, progress);
        let account = pass.run(&mut *self.codec)?;
        Ok((account.flaws.clone().over(spool.finish()?), account))
    }
}

/// Looks on while a stream is unpacked, for a caller who knows what it should hold.
pub trait Watch {
    /// Sees the next bytes, and tells whether to go on.
    fn see(&mut self, bytes: &[u8]) -> Result<bool>;

    /// Whether `head`, met after a compressed stream, begins something in its own right.
    fn recognises(&self, head: &[u8]) -> bool;
}

/// What a pass found, apart from the bytes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Account {
    len: u64,
    flaws: Flaws,
    pub warnings: Vec<Damage>,
    /// Where bytes follow that are no part of the stream.
    pub rest: Option<u64>,
    /// Another pass might find otherwise: the watch ended this one, or a read failed.
    pub provisional: bool,
}
