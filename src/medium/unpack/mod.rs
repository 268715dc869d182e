//! Compressed streams. One pass decodes a stream and accounts for its damage; gzip is then read
//! from checkpoints, and the rest from a spool.

mod gzip;
mod gzip_medium;
mod inflater;
mod pass;

use serde::{Deserialize, Serialize};

use super::{Flaws, SharedMedium, Spool};
use crate::error::Result;
use crate::progress::Progress;
pub use gzip::GzipIndex;
use pass::{Codec, Pass};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    /// 4.3BSD-Quasijarus's `compress -s`: bare deflate behind two bytes.
    Quasijarus,
}

impl Compression {
    pub const ALL: [Self; 2] = [Self::Gzip, Self::Quasijarus];

    /// The compression of a stream that begins with `head`.
    pub fn of(head: &[u8]) -> Option<Self> {
        Self::ALL.into_iter().find(|compression| compression.starts(head))
    }

    fn starts(self, head: &[u8]) -> bool {
        match self {
            Self::Gzip => matches!(head, [0x1f, 0x8b, 8, 0..0x20, ..]),
            Self::Quasijarus => matches!(head, [0x1f, 0xa1, first, ..] if first & 6 != 6),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Quasijarus => "Quasijarus compress",
        }
    }

    /// Whether it is read through a [`GzipIndex`] rather than a spool.
    pub fn is_deflate(self) -> bool {
        matches!(self, Self::Gzip | Self::Quasijarus)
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
    pub len: u64,
    flaws: Flaws,
    pub warnings: Vec<String>,
    /// Where bytes follow that are no part of the stream.
    pub rest: Option<u64>,
    /// Another pass might find otherwise: the watch ended this one, or a read failed.
    pub provisional: bool,
}
