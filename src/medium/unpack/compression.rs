//! The compressions that are read, and telling them by their bytes.

use super::codec::bzip2::{self, Bzip2};
use super::codec::deflate::{self, Deflate};
use super::codec::dump_blocks::DumpBlocks;
use super::codec::lz4::{self, Lz4};
use super::codec::lzma::{Lzip, Lzma};
use super::codec::xz::{self, Xz};
use super::codec::{Codec, HEAD_LEN, lzop::Lzop, lzw::Lzw, zstd::Zstd};
use super::input::Input;
use crate::medium::{Medium, SharedMedium, search};

/// To add one, implement [`Codec`] in a new file, and name it here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Bzip2,
    Xz,
    Zstd,
    Lz4,
    Lzop,
    Lzip,
    Compress,
    Quasijarus,
    Lzma,
    Zlib,
    /// Linux dump's own. It has no signature, and only an index names it.
    DumpBlocks,
}

impl Compression {
    /// Those with the weakest signatures come last.
    const ALL: [Self; 11] = [
        Self::Gzip,
        Self::Bzip2,
        Self::Xz,
        Self::Zstd,
        Self::Lz4,
        Self::Lzop,
        Self::Lzip,
        Self::Compress,
        Self::Quasijarus,
        Self::Lzma,
        Self::Zlib,
    ];

    pub(super) fn codec(self) -> &'static dyn Codec {
        match self {
            Self::Gzip => &Deflate::Gzip,
            Self::Bzip2 => &Bzip2,
            Self::Xz => &Xz,
            Self::Zstd => &Zstd,
            Self::Lz4 => &Lz4,
            Self::Lzop => &Lzop,
            Self::Lzip => &Lzip,
            Self::Compress => &Lzw,
            Self::Quasijarus => &Deflate::Quasijarus,
            Self::Lzma => &Lzma,
            Self::Zlib => &Deflate::Zlib,
            Self::DumpBlocks => &DumpBlocks,
        }
    }

    pub fn name(self) -> &'static str {
        self.codec().name()
    }

    /// As an index names it. These words are part of that format.
    pub(super) fn method(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Bzip2 => "bzip2",
            Self::Xz => "xz",
            Self::Zstd => "zstd",
            Self::Lz4 => "lz4",
            Self::Lzop => "lzop",
            Self::Lzip => "lzip",
            Self::Compress => "compress",
            Self::Quasijarus => "quasijarus",
            Self::Lzma => "lzma",
            Self::Zlib => "zlib",
            Self::DumpBlocks => "dump-blocks",
        }
    }

    pub(super) fn of_method(method: &str) -> Option<Self> {
        Self::ALL.into_iter().chain([Self::DumpBlocks]).find(|known| known.method() == method)
    }

    /// A compressor whose stream can be entered midway, unless that of every compressor can.
    pub fn seekable_compressor(self) -> Option<&'static str> {
        match self {
            Self::Xz | Self::Lzma => Some("xz --block-size=8MiB"),
            Self::Zstd => Some("pzstd"),
            Self::Lzip => Some("plzip"),
            _ => None,
        }
    }

    /// The compression of a stream that begins with `head`. Give it 1024 bytes where there are as many.
    pub fn of(head: &[u8]) -> Option<Self> {
        Self::among(head, |_| true)
    }

    fn among(head: &[u8], wanted: impl Fn(&dyn Codec) -> bool) -> Option<Self> {
        if lz4::is_lz4(head) {
            return Some(Self::Lz4);
        }
        let head = &head[..head.len().min(HEAD_LEN)];
        Self::ALL.into_iter().find(|known| wanted(known.codec()) && known.codec().starts(head))
    }

    /// The offset of the first stream to start before `end`, behind padding or a label.
    pub fn find_start(medium: &dyn Medium, end: u64) -> Option<u64> {
        search(medium, 0..end, HEAD_LEN, |offset, window| {
            let is_label = |byte: &&u8| matches!(byte, 0 | b'\n' | b'\r' | b' '..=b'~');
            let padding = window.iter().take_while(is_label).count();
            let starts_stream = |&at: &usize| {
                // Any data holds the weak signatures, so they count only where a label would end.
                let is_placed = at == padding || offset == 0 && at % 512 == 0;
                Self::among(&window[at..], |codec| is_placed || !codec.has_weak_signature())
                    .is_some()
            };
            (0..window.len()).find(starts_stream).map(|at| offset + at as u64)
        })
    }

    /// The compression of a stream that has lost its start, if it can be taken up again.
    pub fn of_remains(medium: &SharedMedium) -> Option<Self> {
        let input = Input::of_medium(medium);
        if bzip2::holds_block(&input) {
            Some(Self::Bzip2)
        } else if xz::holds_block(&input) {
            Some(Self::Xz)
        } else if Lzop.find_restart(&input, 0, None).is_some() {
            Some(Self::Lzop)
        } else if deflate::holds_block(&input) {
            Some(Self::Gzip)
        } else {
            None
        }
    }
}
