//! Picks, from a stream that is being unpacked, all that a listing will want to read.
//!
//! That is everything but the contents of regular files: headers, maps, directories, the targets of
//! symbolic links, and attributes. The filter goes from header to header by their counts. Where no
//! header stands, as in a tar file's other members or after damage, it searches for the next, and
//! keeps the start of what it can't explain, since other wrappings have their headers there.
//!
//! Nothing here affects what is read, only how fast: bytes that it misses are decoded again.

mod frames;

use super::headers::{Format, Signature};
use crate::file::FileKind;
use crate::format::xfs::{self, Splitter};
use crate::format::{Dialect, HEADER_LEN, Header, Part, RecordKind, find_header};
use crate::medium::at_most;
use crate::medium::index::{ExcerptFilter, ExcerptWriter};
use frames::Frames;

/// How much is kept from the start of a volume on, or of bytes that are no dump records. Telling
/// what a layer is reads this far.
const MARGIN: u64 = 272 << 10;
/// All margins together may take this, and a share of the stream.
const MARGIN_ALLOWANCE: u64 = 8 << 20;
const MARGIN_SHARE: u64 = 256;
/// An attribute whose value has an inode of its own is no longer than this.
const MAX_INTERNAL_FILE_LEN: u64 = 64 << 10;

enum Place {
    /// Nothing tells where the next header is.
    Searching,
    /// A header is due, and these are its first bytes.
    Header(Vec<u8>),
    /// In the data after a header, of which the last `wanted` bytes are to be kept.
    Data { left: u64, wanted: u64 },
    /// In a media file of xfsdump.
    Xfs(Box<Splitter>),
}

pub struct MetadataFilter {
    state: Place,
    /// In a tape image, whose frames are taken out before the rest is filtered.
    frames: Option<Frames>,
    dialect: Option<Dialect>,
    /// How many more bytes belong to a header amid a file's contents.
    owed: usize,
    /// How many more bytes are kept whatever they are, as far as the allowance goes.
    margin: u64,
    margins_kept: u64,
}

impl MetadataFilter {
    pub fn new() -> Self {
        Self {
            state: Place::Searching,
            frames: None,
            dialect: None,
            owed: 0,
            margin: MARGIN,
            margins_kept: 0,
        }
    }

    /// The format of a stream that begins with `head`, if the filter keeps all but its file data.
    pub fn format_of(head: &[u8]) -> Option<Format> {
        if let Some(Format::Xfs) = Format::of(head) {
            return Some(Format::Xfs);
        }
        let header = Signature::of(head).filter(|header| header.starts_volume)?;
        let is_bare = header.compressed_block_len.is_none() && header.swappable_order.is_none();
        is_bare.then_some(Format::Bsd)
    }

    /// Takes the start of `bytes`, and tells how much that was. It may only change the state.
    fn advance(&mut self, bytes: &[u8], excerpt: &mut ExcerptWriter) -> usize {
        match &mut self.state {
            Place::Searching => {
                let bsd = find_header(bytes);
                let xfs = memchr::memmem::find(&bytes[..bsd.unwrap_or(bytes.len())], xfs::MAGIC);
                let found = xfs.or(bsd);
                let count = found.unwrap_or(bytes.len());
                self.pass_over(&bytes[..count], excerpt);
                if found.is_some() {
                    self.state =
                        xfs.map_or(Place::Header(Vec::new()), |_| Place::Xfs(Box::default()));
                    if self.frames.is_none() && Format::of(&bytes[count..]).is_some() {
                        self.frames = Frames::behind(&bytes[..count]);
                    }
                }
                count
            }
            Place::Xfs(splitter) => {
                let (count, are_contents) = splitter.take(bytes);
                let has_ended = splitter.has_ended();
                if are_contents {
                    self.pass_over(&bytes[..count], excerpt);
                } else {
                    excerpt.keep(&bytes[..count]);
                }
                if has_ended {
                    self.state = self.search();
                }
                count
            }
            Place::Header(held) => {
                let part = &bytes[..bytes.len().min(HEADER_LEN - held.len())];
                excerpt.keep(part);
                if part.len() == HEADER_LEN {
                    self.state = self.after_header(part);
                } else {
                    held.extend_from_slice(part);
                    if held.len() == HEADER_LEN {
                        let header = std::mem::take(held);
                        self.state = self.after_header(&header);
                    }
                }
                part.len()
            }
            Place::Data { left: 0, .. } => {
                self.state = Place::Header(Vec::new());
                0
            }
            Place::Data { left, wanted } => {
                let is_wanted = *left <= *wanted;
                let count = at_most(if is_wanted { *left } else { *left - *wanted }, bytes.len());
                let (part, in_run) = (&bytes[..count], *left);
                *left -= count as u64;
                if is_wanted {
                    excerpt.keep(part);
                } else {
                    self.pass_over_contents(part, in_run, excerpt);
                }
                count
            }
        }
    }

    /// Skips a file's contents, of which `left` bytes remain in this run. Records in them that look
    /// like headers are kept, since `verify` judges those.
    fn pass_over_contents(&mut self, bytes: &[u8], left: u64, excerpt: &mut ExcerptWriter) {
        const UP_TO_MAGIC: usize = 32;
        let Some(dialect) = self.dialect else { return self.pass_over(bytes, excerpt) };
        let first = at_most(left % dialect.record_len(), bytes.len());
        let mut done = 0;
        for at in (first..bytes.len()).step_by(dialect.record_len() as usize) {
            let start = bytes.get(at..at + UP_TO_MAGIC);
            if start.is_none_or(|start| Header::unchecked(start, dialect).has_magic()) {
                self.pass_over(&bytes[done..at], excerpt);
                (self.owed, done) = (dialect.header_len(), at);
            }
        }
        self.pass_over(&bytes[done..], excerpt);
    }

    /// Skips `bytes`, but for those within a margin.
    fn pass_over(&mut self, bytes: &[u8], excerpt: &mut ExcerptWriter) {
        let allowance = MARGIN_ALLOWANCE + excerpt.offset() / MARGIN_SHARE;
        let count = at_most(self.margin.min(allowance - self.margins_kept), bytes.len());
        let (kept, skipped) = bytes.split_at(count.max(self.owed.min(bytes.len())));
        excerpt.keep(kept);
        excerpt.skip(skipped);
        self.owed = self.owed.saturating_sub(bytes.len());
        self.margin = self.margin.saturating_sub(bytes.len() as u64);
        self.margins_kept += count as u64;
    }

    fn search(&mut self) -> Place {
        self.margin = MARGIN;
        Place::Searching
    }

    fn after_header(&mut self, bytes: &[u8]) -> Place {
        let mut header = self.dialect.and_then(|dialect| Header::parse(bytes, dialect));
        if header.as_ref().is_none_or(|header| header.kind() == RecordKind::Volume) {
            self.dialect = Dialect::of(bytes);
            header = self.dialect.and_then(|dialect| Header::parse(bytes, dialect));
        }
        let (Some(header), Some(dialect)) = (header, self.dialect) else { return self.search() };
        // Neither a volume's first header nor one of the oldest formats says how much data follows.
        if header.kind() == RecordKind::Volume || dialect.header_len() < HEADER_LEN {
            return self.search();
        }
        let left = header.data_records() * header.record_len();
        Place::Data { left, wanted: wanted_len(&header) }
    }
}

/// How much of the end of a header's data is something other than a regular file's contents.
fn wanted_len(header: &Header) -> u64 {
    let (Some(key), Some(inode)) = (header.key(), header.inode()) else { return u64::MAX };
    let is_attribute = key.part == Part::Attributes
        || inode.is_internal && inode.metadata.size <= MAX_INTERNAL_FILE_LEN;
    if is_attribute || inode.metadata.kind != FileKind::File {
        return u64::MAX;
    }
    u64::from(inode.attribute_area).next_multiple_of(header.record_len())
}

impl ExcerptFilter for MetadataFilter {
    fn filter(&mut self, mut bytes: &[u8], excerpt: &mut ExcerptWriter) {
        while !bytes.is_empty() {
            let Some(mut frames) = self.frames.take() else {
                bytes = &bytes[self.advance(bytes, excerpt)..];
                continue;
            };
            let count = match at_most(frames.data_left(), bytes.len()) {
                0 => {
                    let count = frames.take_frame(bytes);
                    excerpt.keep(&bytes[..count]);
                    count
                }
                len => frames.take_data(self.advance(&bytes[..len], excerpt)),
            };
            bytes = &bytes[count..];
            self.frames = Some(frames).filter(Frames::is_in_step);
        }
    }

    fn lose_track(&mut self) {
        (self.state, self.frames) = (self.search(), None);
    }
}
