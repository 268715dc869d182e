//! The test for each wrapping that shows at the start of a medium.

use std::io;
use std::ops::Range;

use rawzip::{MAX_CENTRAL_DIRECTORY_RECORD_SIZE, ReaderAt, ZipLocator};

use crate::medium::tape::{self, Framing};
use crate::medium::unpack::Compression;
use crate::medium::{Medium, blocks, bytes_at, is_zeros};
use crate::source::headers::{Format, HEADER_LEN, SignatureAt, USUAL_REACH};

pub const AMANDA_MAGIC: &[u8] = b"AMANDA: ";
pub const ZIP_MAGIC: &[u8] = b"PK\x03\x04";
/// What `zip -s` puts in front of the first member: in the first of several parts, or in the only one.
const ZIP_SPLIT_MARKS: [&[u8]; 2] = [b"PK\x07\x08", b"PK00"];
pub const TAR_BLOCK_LEN: u64 = 512;
pub const MESSAGE_PREFIX: &[u8] = b"  DUMP: ";
pub const MAX_MESSAGE_LEN: usize = 1024;

/// Something that stands between a file and a dump.
#[derive(Debug)]
pub enum Wrapping {
    Amanda,
    Tar,
    Zip,
    Compressed(Compression),
    TapeImage(Framing),
    /// Linux dump's own compression.
    Blocks(blocks::Start),
    /// The bytes of each 16-bit word are swapped. The first word begins at 0 or 1.
    Swapped {
        first_word: u64,
    },
    /// A label or padding of any kind, in front of something that we know.
    Label {
        len: u64,
    },
    /// dump's own messages in front, and perhaps further on too.
    Messages {
        len: u64,
    },
}

impl Wrapping {
    /// The wrapping that the first [`HEADER_LEN`] bytes identify.
    pub fn by_signature(head: &[u8]) -> Option<Self> {
        if head.starts_with(AMANDA_MAGIC) {
            Some(Self::Amanda)
        } else if is_tar_header(head) {
            Some(Self::Tar)
        } else if head.starts_with(ZIP_MAGIC) {
            Some(Self::Zip)
        } else {
            Compression::of(head).map(Self::Compressed)
        }
    }

    /// A wrapping with no signature, which is known by following its structure from the start.
    pub fn by_structure(medium: &dyn Medium) -> Option<Self> {
        [messages_in_front, tape_image, zip_behind_prefix].iter().find_map(|test| test(medium))
    }

    /// Whether it could be just a file's data, with which a dump that has lost its start now begins.
    pub fn may_be_file_in_dump(&self, medium: &dyn Medium) -> bool {
        match self {
            Self::Amanda | Self::TapeImage(_) => false,
            // A whole tar file ends in two blocks of zeros, and a dump does not.
            Self::Tar => {
                let end = medium.len().saturating_sub(2 * TAR_BLOCK_LEN);
                !is_zeros(&bytes_at(medium, end, HEADER_LEN))
            }
            _ => true,
        }
    }
}

/// Whether `head` begins a volume, or a wrapping that has a signature.
pub fn has_signature(head: &[u8]) -> bool {
    Format::of(head).is_some() || Wrapping::by_signature(head).is_some()
}

/// Before POSIX, a tar header had only its checksum to show. Old Suns summed signed bytes.
pub fn is_tar_header(bytes: &[u8]) -> bool {
    const CHECKSUM_FIELD: Range<usize> = 148..156;
    let Some(block) = bytes.get(..TAR_BLOCK_LEN as usize) else { return false };
    let Ok(stated) = tar::Header::from_byte_slice(block).cksum() else { return false };
    let values: [fn(u8) -> i64; 2] = [i64::from, |byte| byte.cast_signed().into()];
    values.into_iter().any(|value| {
        let sum = |bytes: &[u8]| bytes.iter().copied().map(value).sum::<i64>();
        i64::from(stated) == sum(block) - sum(&block[CHECKSUM_FIELD]) + sum(b"        ")
    })
}

/// The length of the message that `bytes` begin with.
pub fn message_len(bytes: &[u8]) -> Option<usize> {
    let text = bytes.strip_prefix(MESSAGE_PREFIX)?;
    let end = text
        .iter()
        .take(MAX_MESSAGE_LEN - MESSAGE_PREFIX.len())
        .position(|&byte| byte < b' ' && !b"\t\r".contains(&byte))?;
    (text[end] == b'\n').then_some(MESSAGE_PREFIX.len() + end + 1)
}

fn messages_in_front(medium: &dyn Medium) -> Option<Wrapping> {
    const MAX_PREAMBLE_LEN: usize = 64 << 10;
    if bytes_at(medium, 0, MESSAGE_PREFIX.len()) != MESSAGE_PREFIX {
        return None;
    }
    let head = bytes_at(medium, 0, MAX_PREAMBLE_LEN);
    let mut len = 0;
    while let Some(line) = message_len(&head[len..]) {
        len += line;
    }
    let len = len as u64;
    (len > 0 && has_signature(&bytes_at(medium, len, HEADER_LEN)))
        .then_some(Wrapping::Messages { len })
}

fn tape_image(medium: &dyn Medium) -> Option<Wrapping> {
    let framing = tape::recognise(medium)?;
    if tape::first_block_end(medium, framing).is_some_and(|end| is_unframed_at(medium, end)) {
        log::debug!("no {}: the headers around its first frame are in step", framing.name());
        return None;
    }
    Some(Wrapping::TapeImage(framing))
}

/// A dump's headers repeat their fields, which can look like a block's two lengths. But framing
/// at `offset` would put the headers on its two sides out of step.
fn is_unframed_at(medium: &dyn Medium, offset: u64) -> bool {
    let Some(before) = SignatureAt::first(medium, 0..offset, |_| true) else { return false };
    let after = SignatureAt::first(medium, offset..offset + USUAL_REACH, |_| true);
    after.is_some_and(|after| before.is_in_step_with(after))
}

/// A zip file behind the program that extracts it, or behind the mark of a split that had one part.
/// Only a whole one has a directory that leads to its first member.
fn zip_behind_prefix(medium: &dyn Medium) -> Option<Wrapping> {
    const PROGRAM_MAGICS: [&[u8]; 3] = [b"\x7fELF", b"MZ", b"#!"];
    let head = bytes_at(medium, 0, 4);
    if !PROGRAM_MAGICS.iter().chain(&ZIP_SPLIT_MARKS).any(|magic| head.starts_with(magic)) {
        return None;
    }
    let mut buffer = vec![0; MAX_CENTRAL_DIRECTORY_RECORD_SIZE];
    let locator = ZipLocator::new();
    let archive = locator.locate_in_reader(ZipReader(medium), &mut buffer, medium.len()).ok()?;
    let first = archive.entries(&mut buffer).next_entry().ok()??.local_header_offset();
    (bytes_at(medium, first, ZIP_MAGIC.len()) == ZIP_MAGIC).then_some(Wrapping::Zip)
}

/// A medium as `rawzip` reads it. Damage to the directory shows as nonsense, or as a wrong CRC.
pub struct ZipReader<'a>(pub &'a dyn Medium);

impl ReaderAt for ZipReader<'_> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let bytes = bytes_at(self.0, offset, buffer.len());
        buffer[..bytes.len()].copy_from_slice(&bytes);
        Ok(bytes.len())
    }
}

/// How many times LF may have become CR LF. Each terminal on the way adds a CR of its own.
pub const MAX_CONVERSIONS: usize = 3;

/// One such LF shows that line ends have not been converted.
pub fn has_lone_lf(bytes: &[u8]) -> bool {
    memchr::memchr_iter(b'\n', bytes).any(|at| !bytes[..at].ends_with(b"\r"))
}
