//! The text at the start of each file that Amanda writes.
//!
//! ```text
//! AMANDA: SPLIT_FILE 20260101000000 venus /home  part 2/-1  lev 0 comp N program /sbin/dump
//! SERVER-CRC=b6a9f13a:143360
//! To restore, position tape at start of file and run:
//!     dd if=<tape> bs=32k skip=1 | /sbin/restore -f - ...
//! ```
//!
//! Zeros follow, up to the end of the device's block.

use std::path::Path;

use bstr::ByteSlice;

use crate::medium::{Medium, bytes_at, is_zeros, search};
use crate::source::headers::HEADER_LEN;
use crate::source::shape;

/// The least that a header takes, and all that it takes on disk.
pub const USUAL_LEN: u64 = 32 << 10;
const MAX_LEN: u64 = 16 << 20;
/// What the names of Amanda's other backup programs contain. None of those writes a dump.
const OTHER_PROGRAMS: [&str; 5] = ["tar", "smbclient", "amsamba", "amzfs", "ampgsql"];

pub enum Header {
    /// The label at either end of a tape.
    Label,
    Part(Part),
    Encrypted,
    /// An image that the program named has made.
    NoDump(Vec<u8>),
}

/// Date, host, disk and level. All attempts at an image and all copies of it share them.
pub type ImageName = [Vec<u8>; 4];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    pub image: ImageName,
    /// From 1. `None` for the last chunk on a holding disk, which does not tell.
    pub number: Option<u64>,
    /// How many parts there are at least.
    pub known_parts: u64,
    /// The block size in the `dd` line, which is rounded to KiB and need not be the device's.
    pub stated_len: u64,
    pub crc: Option<ImageCrc>,
}

/// Of the whole image as it is stored, without headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ImageCrc {
    pub value: u32,
    pub len: u64,
}

impl Header {
    /// Reads the header that `file` begins with.
    pub fn read(file: &dyn Medium) -> Self {
        let bytes = bytes_at(file, 0, USUAL_LEN as usize);
        let text = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
        let words = words(text.lines().next().unwrap_or_default());
        let [_, kind @ (b"FILE" | b"SPLIT_FILE" | b"CONT_FILE"), date, host, disk, ref fields @ ..] =
            words[..]
        else {
            return Self::Label;
        };
        let field =
            |name: &[u8]| fields.windows(2).find(|pair| pair[0] == name).map(|pair| pair[1]);
        let setting = |name: &[u8]| text.lines().find_map(|line| line.strip_prefix(name));

        let program = setting(b"APPLICATION=").or(field(b"program")).unwrap_or_default();
        let program = program.rsplit_str("/").next().unwrap_or_default();
        if OTHER_PROGRAMS.iter().any(|name| program.contains_str(name)) {
            return Self::NoDump(program.to_vec());
        }
        if field(b"crypt").is_some_and(|cipher| cipher != b"N") {
            return Self::Encrypted;
        }
        let next_chunk = setting(b"CONT_FILENAME=").and_then(chunk_suffix);
        let (number, known_parts) = match field(b"part").and_then(|part| part.split_once_str("/")) {
            Some((number, total)) if kind == b"SPLIT_FILE" => {
                (integer(number), integer(total).unwrap_or(0))
            }
            _ if kind == b"CONT_FILE" => (next_chunk, next_chunk.map_or(0, |next| next + 1)),
            _ => (Some(1), if next_chunk.is_some() { 2 } else { 1 }),
        };
        let stated_kib =
            setting(b"\tdd if=<tape> bs=").and_then(|size| integer(size.split_once_str("k")?.0));
        Self::Part(Part {
            image: [date, host, disk, field(b"lev").unwrap_or_default()].map(<[u8]>::to_vec),
            number,
            known_parts,
            stated_len: (stated_kib.unwrap_or(0) << 10).max(USUAL_LEN),
            crc: setting(b"SERVER-CRC=").and_then(ImageCrc::parse),
        })
    }
}

impl ImageCrc {
    /// Amanda writes `00000000:0` for a CRC that it does not know yet.
    fn parse(text: &[u8]) -> Option<Self> {
        let (value, len) = text.to_str().ok()?.trim().split_once(':')?;
        let crc = Self { value: u32::from_str_radix(value, 16).ok()?, len: len.parse().ok()? };
        (crc.len > 0).then_some(crc)
    }
}

/// The offset of the first byte after a header's text that is not zero. The header ends no later.
pub fn padding_end(file: &dyn Medium) -> u64 {
    let nonzero =
        |offset: u64, bytes: &[u8]| Some(offset + bytes.iter().position(|&byte| byte != 0)? as u64);
    nonzero(USUAL_LEN, &bytes_at(file, USUAL_LEN, HEADER_LEN))
        .or_else(|| search(file, USUAL_LEN..MAX_LEN + 4, 0, nonzero))
        .unwrap_or(file.len().max(USUAL_LEN))
}

/// The length of the header, if something with a signature follows it. A later part of an image
/// has none, and may begin with zeros.
pub fn measured_len(file: &dyn Medium) -> Option<u64> {
    // A big-endian dump begins with three zeros.
    let end = padding_end(file);
    (end.saturating_sub(3).max(USUAL_LEN)..=end)
        .find(|&at| shape::has_signature(&bytes_at(file, at, HEADER_LEN)))
}

/// Whether `bytes` begin with a header's text and padding, and not just with a mention of one.
pub fn is_whole_header(bytes: &[u8]) -> bool {
    let Some(text_len) = bytes.find_byte(0) else { return false };
    bytes.len() as u64 >= USUAL_LEN
        && bytes[..text_len].ends_with(b"\x0c\n")
        && is_zeros(&bytes[text_len..])
}

/// Splits at spaces, but not within quotes.
fn words(line: &[u8]) -> Vec<&[u8]> {
    let (mut quoted, mut escaped) = (false, false);
    let words = line.split(|&byte| {
        quoted ^= byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        byte == b' ' && !quoted
    });
    words.filter(|word| !word.is_empty()).collect()
}

fn integer(text: &[u8]) -> Option<u64> {
    text.to_str().ok()?.parse::<u32>().ok().map(u64::from)
}

/// The number that begins the name of a file in a virtual tape's slot: `00003.venus._home.0`.
pub fn number_in_slot(file: &Path) -> Option<u32> {
    let (digits, _) = file.file_name()?.as_encoded_bytes().split_once_str(".")?;
    if digits.len() < 5 {
        return None;
    }
    digits.to_str().ok()?.parse().ok()
}

/// Chunks after the first are named `IMAGE.1`, `IMAGE.2` and so on.
pub fn chunk_suffix(name: &[u8]) -> Option<u64> {
    integer(name.strip_suffix(b".tmp").unwrap_or(name).rsplit_once_str(".")?.1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quoted_disk_name_is_one_word() {
        let expected: [&[u8]; 4] = [b"host", br#""/my \" part 1/2""#, b"lev", b"0"];
        assert_eq!(words(br#"host "/my \" part 1/2"  lev 0"#), expected);
    }
}
