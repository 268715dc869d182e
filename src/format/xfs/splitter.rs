//! Telling the contents of regular files from all else, in a media file that goes by once.
//!
//! This only decides what is worth keeping for a listing, so it makes no judgement of damage. Where
//! a header is not in its place it keeps what follows, up to the next one.

use super::{
    ATTRIBUTE_LEN, AttributeHeader, ENTRY_LEN, EXTENT_LEN, EntryHeader, ExtentHeader, ExtentKind,
    FILE_HEADER_LEN, Header, Layout, MAGIC, MEDIA_HEADER_LEN, MediaHeader, RECORD_HEADER_LEN,
};
use crate::file::FileKind;

/// How much is kept while no header is found: two groups of extents.
const MAX_LOST: u64 = 33 << 20;
/// Directories are read in blocks, the last of which reaches into the files.
const KEPT_AFTER_DIRECTORIES: u64 = 8 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Due {
    Media,
    File,
    Extent {
        is_link: bool,
    },
    Entry,
    Attribute,
    /// A header was missing so many bytes ago.
    Lost(u64),
    Nothing,
}

pub struct Splitter {
    layout: Layout,
    record_len: Option<u64>,
    /// In the media file, record headers included.
    offset: u64,
    /// What comes after the next `passing` bytes, and as much of it as has come.
    due: Due,
    held: Vec<u8>,
    passing: u64,
    are_contents: bool,
    kept_until: u64,
}

impl Default for Splitter {
    /// For the start of a media file.
    fn default() -> Self {
        Self {
            layout: Layout { version: 0, has_checksums: false },
            record_len: None,
            offset: 0,
            due: Due::Media,
            held: Vec::new(),
            passing: 0,
            are_contents: false,
            kept_until: 0,
        }
    }
}

impl Splitter {
    /// Whether the media file is over, or nothing more can be made of it.
    pub fn has_ended(&self) -> bool {
        self.due == Due::Nothing
    }

    /// Takes at least one byte from the start of `bytes`. Tells how many, and if they are contents.
    pub fn take(&mut self, bytes: &[u8]) -> (usize, bool) {
        let at_most = |len: u64| &bytes[..len.min(bytes.len() as u64) as usize];
        let (count, are_contents) = match self.record_len.map(|len| (len, self.offset % len)) {
            // The tape ended, and this is the next.
            Some((_, 0)) if bytes.starts_with(MAGIC) => {
                *self = Self::default();
                self.take_plain(bytes)
            }
            Some((len, _)) if self.offset < len => (at_most(len - self.offset).len(), true),
            Some((_, within)) if within < RECORD_HEADER_LEN => {
                (at_most(RECORD_HEADER_LEN - within).len(), false)
            }
            Some((len, within)) => self.take_plain(at_most(len - within)),
            None => self.take_plain(bytes),
        };
        self.offset += count as u64;
        (count, are_contents)
    }

    fn take_plain(&mut self, bytes: &[u8]) -> (usize, bool) {
        if self.passing > 0 {
            let kept = self.kept_until.saturating_sub(self.offset);
            let count =
                self.passing.min(bytes.len() as u64).min(if kept > 0 { kept } else { u64::MAX });
            self.passing -= count;
            return (count as usize, self.are_contents && kept == 0);
        }
        let len = match self.due {
            Due::Media => MEDIA_HEADER_LEN,
            Due::File => FILE_HEADER_LEN,
            Due::Extent { .. } => EXTENT_LEN,
            Due::Entry => ENTRY_LEN,
            Due::Attribute => ATTRIBUTE_LEN,
            Due::Nothing => return (bytes.len(), true),
            Due::Lost(since) => return self.search(bytes, since),
        };
        let count = bytes.len().min(len - self.held.len());
        self.held.extend_from_slice(&bytes[..count]);
        if self.held.len() == len {
            (self.passing, self.are_contents, self.due) =
                self.after_header().unwrap_or((0, false, Due::Lost(0)));
            self.held.clear();
        }
        (count, false)
    }

    fn search(&mut self, bytes: &[u8], since: u64) -> (usize, bool) {
        let is_header =
            |rest: &[u8]| Header::is_likely(rest) && Header::parse(rest, self.layout).is_some();
        let found = bytes.windows(FILE_HEADER_LEN).position(is_header);
        self.due = match found {
            Some(_) => Due::File,
            None if since > MAX_LOST => Due::Nothing,
            None => Due::Lost(since + bytes.len() as u64),
        };
        match found {
            Some(0) => self.take_plain(bytes),
            _ => (found.unwrap_or(bytes.len()), false),
        }
    }

    /// How many bytes follow the header that is held, whether they are contents, and what is next.
    fn after_header(&mut self) -> Option<(u64, bool, Due)> {
        let (held, layout) = (&self.held[..], self.layout);
        Some(match self.due {
            Due::Media => match MediaHeader::parse(held).filter(|header| header.has_files) {
                Some(header) => {
                    (self.layout, self.record_len) = (header.layout, header.record_len);
                    (header.map_end() - MEDIA_HEADER_LEN as u64, false, Due::File)
                }
                None => (0, false, Due::Nothing),
            },
            Due::File => match Header::parse(held, layout)? {
                Header::Closing { .. } => (0, false, Due::Nothing),
                Header::File(header) => {
                    if header.kind() == Some(FileKind::Directory) {
                        self.kept_until = u64::MAX;
                    } else if self.kept_until == u64::MAX {
                        self.kept_until = self.offset + KEPT_AFTER_DIRECTORIES;
                    }
                    let due = match header.kind() {
                        _ if header.is_for_attributes => Due::Attribute,
                        Some(FileKind::Directory) => Due::Entry,
                        Some(FileKind::File) => Due::Extent { is_link: false },
                        Some(FileKind::Symlink) => Due::Extent { is_link: true },
                        _ => Due::File,
                    };
                    (0, false, due)
                }
            },
            Due::Extent { is_link } => {
                let extent = ExtentHeader::parse(held.first_chunk()?, layout)?;
                match extent.kind {
                    ExtentKind::Last => (0, false, Due::File),
                    ExtentKind::Hole => (0, false, self.due),
                    ExtentKind::Data if is_link => (extent.len, false, Due::File),
                    ExtentKind::Data | ExtentKind::Padding => (extent.len, true, self.due),
                }
            }
            Due::Entry => {
                let entry = EntryHeader::parse(held.first_chunk()?, layout)?;
                (
                    (entry.len - ENTRY_LEN) as u64,
                    false,
                    if entry.inode == 0 { Due::File } else { self.due },
                )
            }
            Due::Attribute => {
                let header = AttributeHeader::parse(held.first_chunk()?, layout)?;
                (
                    (header.len - ATTRIBUTE_LEN) as u64,
                    false,
                    if header.is_last { Due::File } else { self.due },
                )
            }
            Due::Lost(_) | Due::Nothing => return None,
        })
    }
}
