//! The format recogniser: all that `source` knows of dump headers.
//!
//! A [`Format`] is known by the first bytes of a volume. To add one, add a row to [`FORMATS`]:
//! every wrapping, pipe and split file then works for it. For an index to list its files without
//! the archive, `filter` must also learn which of its bytes are file data.
//!
//! BSD's format also has a header every few records, each with its record number. So two headers
//! of one dump say how many bytes should lie between them, which is the proof for most repairs.
//! With 1 KiB records, header 5 at byte 5,120 and header 30 at byte 30,771 show that 51 bytes were
//! inserted.

use std::ops::Range;

use crate::file::FileKind;
pub use crate::format::xfs;
use crate::format::{ByteOrder, Dialect, Header, Part, WordOrder};
pub use crate::format::{HEADER_LEN, Signature, find_header};
use crate::medium::{Medium, at_most, bytes_at, search};

/// How a bare stream is laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// dump(8) and ufsdump, in every dialect.
    Bsd,
    Xfs,
}

/// Tells whether these bytes, [`HEADER_LEN`] of them if there are as many, begin a volume.
type Recogniser = fn(&[u8]) -> bool;

const FORMATS: &[(Format, Recogniser)] = &[
    (Format::Bsd, |head| Signature::of(head).is_some_and(|header| header.starts_volume)),
    (Format::Xfs, |head| head.starts_with(xfs::MAGIC)),
];

impl Format {
    /// The format of the volume that `head` begins.
    pub fn of(head: &[u8]) -> Option<Self> {
        FORMATS.iter().find(|(_, recognises)| recognises(head)).map(|&(format, _)| format)
    }

    /// Whether a [`Signature`] stands every few records. If not, its bytes are taken as they come.
    pub fn has_numbered_headers(self) -> bool {
        self == Self::Bsd
    }
}

/// Whether `head` begins a volume that has numbered headers.
pub fn starts_volume(head: &[u8]) -> bool {
    Format::of(head).is_some_and(Format::has_numbered_headers)
}

/// How far a header is looked for in what seems to be something else.
pub const NEAR: u64 = 16 << 20;
/// How far a header is looked for in what nothing else explains.
pub const FAR: u64 = 256 << 20;
/// What the records of the oldest formats may be, whose headers do not say.
const OLD_RECORD_LENS: [u64; 2] = [512, 1024];
/// Headers are 512 KiB apart at most, except in Linux dump's run-length form.
pub const USUAL_REACH: u64 = 1 << 20;

#[derive(Clone, Copy, Debug)]
pub struct SignatureAt {
    pub at: u64,
    pub header: Signature,
}

impl SignatureAt {
    /// The first `wanted` header in `range`, volume headers aside: writers differ on whether those
    /// have a number of their own.
    pub fn first(
        medium: &dyn Medium,
        range: Range<u64>,
        wanted: impl Fn(&Signature) -> bool,
    ) -> Option<Self> {
        let wanted = |header: &Signature| !header.starts_volume && wanted(header);
        // The header is usually near, and a search reads much at a time.
        let head = bytes_at(medium, range.start, at_most(range.end - range.start, 4 * HEADER_LEN));
        if let Some(found) = Self::all_in(range.start, &head).find(|found| wanted(&found.header)) {
            return Some(found);
        }
        first_header(medium, range, wanted).map(|(at, header)| Self { at, header })
    }

    /// The last header within [`USUAL_REACH`] before `end`. Of a row of TS_ENDs it gives the first,
    /// since not every writer numbers the rest.
    pub fn last_before(medium: &dyn Medium, end: u64) -> Option<Self> {
        [16 << 10, USUAL_REACH].into_iter().find_map(|reach: u64| {
            let start = end.saturating_sub(reach);
            let bytes = bytes_at(medium, start, (end - start) as usize);
            Self::all_in(start, &bytes).reduce(|kept, next| {
                let is_repeat =
                    kept.header.ends_dump && next.header.ends_dump && kept.is_of_same_dump(next);
                if is_repeat { kept } else { next }
            })
        })
    }

    /// The headers in `bytes`, which begin at `offset`.
    pub fn all_in(offset: u64, bytes: &[u8]) -> impl Iterator<Item = Self> {
        let mut from = 0;
        std::iter::from_fn(move || {
            loop {
                let at = from + find_header(&bytes[from..])?;
                from = at + 1;
                if let Some(header) = Signature::of(&bytes[at..]) {
                    return Some(Self { at: offset + at as u64, header });
                }
            }
        })
    }

    /// The next header of the same dump.
    pub fn next(self, medium: &dyn Medium) -> Option<Self> {
        Self::first(medium, self.at + 1..self.at + NEAR, |next| next.date == self.header.date)
    }

    pub fn is_of_same_dump(self, other: Self) -> bool {
        self.header.date == other.header.date
    }

    /// The record length at which `later` is just as far away as its number says, if there is one.
    pub fn record_len_to(self, later: Self) -> Option<u64> {
        let records = later.header.record_number.checked_sub(self.header.record_number)?;
        let distance = later.at.checked_sub(self.at)?;
        let len = distance.checked_div(records)?;
        let fits = self.is_of_same_dump(later)
            && distance.is_multiple_of(records)
            && self
                .header
                .record_len
                .map_or(OLD_RECORD_LENS.contains(&len), |stated| stated == len);
        fits.then_some(len)
    }

    /// Whether no byte is missing or added between this header and `later`.
    pub fn is_in_step_with(self, later: Self) -> bool {
        self.record_len_to(later).is_some()
    }
}

/// What a header says of the data after it.
#[derive(Clone, Copy)]
pub struct Run {
    pub volume: u32,
    pub len: u64,
    pub is_of_inode: bool,
    /// It is all a regular file's contents.
    pub is_contents: bool,
}

impl Run {
    /// Of the header that `bytes` begin with.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        let header = Header::unchecked(bytes, Dialect::of(bytes)?);
        let is_file = header.inode().is_some_and(|inode| inode.metadata.kind == FileKind::File);
        Some(Self {
            volume: header.volume(),
            len: if starts_volume(bytes) { 0 } else { header.data_records() * header.record_len() },
            is_of_inode: header.key().is_some(),
            is_contents: is_file && header.key().is_some_and(|key| key.part != Part::Attributes),
        })
    }
}

/// What a tape file is, by its first block, in words for whoever loads tapes.
pub fn title(block: &[u8]) -> String {
    if let Some(header) = xfs::MediaHeader::parse(block) {
        return header.label.title();
    }
    let Some(dialect) = Dialect::of(block) else { return "no dump".into() };
    let header = Header::unchecked(block, dialect);
    format!("volume {} of {}", header.volume(), header.label().title())
}

/// The first `wanted` header that starts in `range`, or a little after it.
pub fn first_header(
    medium: &dyn Medium,
    range: Range<u64>,
    wanted: impl Fn(&Signature) -> bool,
) -> Option<(u64, Signature)> {
    search(medium, range, HEADER_LEN, |offset, window| {
        let mut from = 0;
        loop {
            let at = from + find_header(&window[from..])?;
            match Signature::of(&window[at..]).filter(&wanted) {
                Some(header) => return Some((offset + at as u64, header)),
                None => from = at + 1,
            }
        }
    })
}

/// Where the first header is, if `medium` is a 16-bit dump with each pair of bytes swapped. A
/// PDP-11 dump then has the valid headers of a big-endian one, and the reverse.
pub fn swapped_16_bit_header(medium: &dyn Medium) -> Option<u64> {
    let (start, first) = match Signature::of(&bytes_at(medium, 0, HEADER_LEN)) {
        Some(first) => (0, first),
        None => first_header(medium, 0..FAR, |_| true)?,
    };
    let order = first.swappable_order?;
    let evidence = word_order(medium, start, first.date);
    log::debug!("the byte strings of this {} 16-bit dump are: {evidence:?}", order.name());
    let is_swapped = match evidence {
        Some(evidence) => evidence == WordOrder::Swapped,
        // The PDP-11 was by far the commoner machine.
        None => order == ByteOrder::Big,
    };
    is_swapped.then_some(start)
}

/// The first directory decides. A volume that has none goes by the majority of its files.
fn word_order(medium: &dyn Medium, start: u64, date: i64) -> Option<WordOrder> {
    const MAX_HEADERS: usize = 256;
    const DECISIVE_LEAD: i32 = 16;
    let (mut from, mut lead) = (start, 0i32);
    for _ in 0..MAX_HEADERS {
        let next = first_header(medium, from..start + NEAR, |header| header.date == date);
        let Some((at, _)) = next else { break };
        let bytes = bytes_at(medium, at, 2 * HEADER_LEN);
        if let Some(order) = WordOrder::by_directory(&bytes) {
            return Some(order);
        }
        match WordOrder::by_slots(&bytes) {
            Some(WordOrder::AsWritten) => lead += 1,
            Some(WordOrder::Swapped) => lead -= 1,
            None => {}
        }
        if lead.abs() >= DECISIVE_LEAD {
            break;
        }
        from = at + 1;
    }
    match lead {
        0 => None,
        1.. => Some(WordOrder::AsWritten),
        _ => Some(WordOrder::Swapped),
    }
}
