//! Going from one header to the next.
//!
//! A file header and what follows it are an *item*. Nothing says how long an item is, so it is
//! walked: each extent, entry or attribute gives its own length. A header that stands where the one
//! before it says shows that no bytes were lost or added in between. Where none does, there is a
//! *break*.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::bytes::Bytes;
use super::key::{Key, Place};
use crate::archive::retention::WantedData;
use crate::cache::Cache;
use crate::file::FileKind;
use crate::format::xfs::{
    ATTRIBUTE_LEN, AttributeHeader, EXTENT_LEN, ExtentHeader, ExtentKind, FILE_HEADER_LEN,
    FileHeader, HUNK_LEN, Header, MEDIA_HEADER_LEN, Map, MediaHeader,
};
use crate::medium::{Medium, Severity};

/// xfsdump starts a new group of extents, under a new header, once one has taken this much.
const FULL_GROUP: u64 = 16 << 20;
/// No data extent is longer, so no dump stored in a file runs unbroken for this long.
pub const MAX_EXTENT_LEN: u64 = FULL_GROUP + (64 << 10);
const SECTOR_LEN: u64 = 512;
/// In extents, of which each item counts for a few more than it has.
const CACHED_EXTENTS: usize = 16_000;
const ITEM_WEIGHT: usize = 8;
/// Keeps every offset far from overflow.
const MAX_OFFSET: u64 = 1 << 62;

pub struct Walker {
    pub bytes: Bytes,
    pub header: MediaHeader,
    map: OnceLock<Option<(Map, bool)>>,
    items: Cache<u64, Arc<Item>>,
    /// Under `--early`, is told of each data extent before the stream goes past it.
    wanted_data: Option<Arc<WantedData>>,
}

pub struct Item {
    pub header: FileHeader,
    pub at: u64,
    /// Those with data, in order.
    pub extents: Vec<Extent>,
    /// The offset in the file up to which its extents and holes reach.
    pub covered: u64,
    /// Where the next file header is due.
    pub end: Result<u64, Break>,
}

#[derive(Clone)]
pub struct Extent {
    pub in_file: Range<u64>,
    pub at: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Break {
    /// Where a header should be.
    pub due: u64,
    /// The start of the bytes that no later header has shown to be in place.
    pub unchecked_from: u64,
    pub doubts: Doubt,
}

/// What a break puts in doubt of the item that it ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Doubt {
    Nothing,
    LastExtent,
    /// It may have begun as one file and ended as another.
    Contents,
}

impl Break {
    pub fn at(due: u64) -> Self {
        Self { due, unchecked_from: due, doubts: Doubt::Nothing }
    }
}

impl Walker {
    pub fn new(bytes: Bytes, header: MediaHeader, wanted_data: Option<Arc<WantedData>>) -> Self {
        Self { bytes, header, map: OnceLock::new(), items: Cache::new(CACHED_EXTENTS), wanted_data }
    }

    pub fn medium(&self) -> &dyn Medium {
        &*self.bytes.medium
    }

    /// `None` if it is malformed.
    pub fn map(&self) -> Option<&Map> {
        self.map.get_or_init(|| self.read_map()).as_ref().map(|(map, _)| map)
    }

    /// The map, if it agrees with the counts in the media header and no flaw touches it.
    pub fn checked_map(&self) -> Option<&Map> {
        self.map().filter(|_| matches!(self.map.get(), Some(Some((_, true)))))
    }

    fn read_map(&self) -> Option<(Map, bool)> {
        let (mut map, mut hunk, mut is_sound) = (Map::default(), vec![0; HUNK_LEN], true);
        let mut at = MEDIA_HEADER_LEN as u64;
        while map.segments() < self.header.map_segments {
            is_sound &= self.medium().read_at(at, &mut hunk).is_ok();
            map.add(&hunk, self.header.map_segments)?;
            at += HUNK_LEN as u64;
        }
        is_sound &= (map.directories, map.files) == (self.header.directories, self.header.files);
        (map.segments() > 0 && at <= self.header.map_end()).then_some((map, is_sound))
    }

    /// Bytes that are only doubtful will do where a checksum is about to judge them.
    pub fn read<const N: usize>(&self, at: u64) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        if at > MAX_OFFSET {
            return None;
        }
        match self.bytes.read_small(at, &mut bytes) {
            Ok(()) => Some(bytes),
            Err(flaw) if flaw.severity != Severity::Lost && self.header.layout.has_checksums => {
                Some(bytes)
            }
            Err(_) => None,
        }
    }

    pub fn header_at(&self, at: u64) -> Option<Header> {
        Header::parse(&self.read::<FILE_HEADER_LEN>(at)?, self.header.layout)
    }

    /// `None` if it is no longer there.
    pub fn file_header(&self, place: Place) -> Option<FileHeader> {
        if let Some(item) = self.items.get(&place.at) {
            return Some(item.header.clone());
        }
        match self.header_at(place.at).filter(|header| Key::of(header) == place.key)? {
            Header::File(header) => Some(header),
            Header::Closing { .. } => None,
        }
    }

    pub fn item(&self, place: Place) -> Option<Arc<Item>> {
        if let Some(item) = self.items.get(&place.at) {
            return Some(item);
        }
        let header = self.file_header(place)?;
        let body = place.at + FILE_HEADER_LEN as u64;
        let covered = header.offset;
        let mut item = Item { header, at: place.at, extents: Vec::new(), covered, end: Ok(body) };
        item.end = match item.header.kind() {
            _ if item.header.is_for_attributes => self.attributes(body, |_, _| {}),
            Some(FileKind::Directory) => self.end_of_entries(body),
            Some(FileKind::File | FileKind::Symlink) => self.add_extents(&mut item, body),
            _ => Ok(body),
        };
        let weight = ITEM_WEIGHT + item.extents.len();
        Some(self.items.put(place.at, Arc::new(item), weight))
    }

    fn add_extents(&self, item: &mut Item, mut at: u64) -> Result<u64, Break> {
        let is_link = item.header.kind() == Some(FileKind::Symlink);
        let mut broken = Break::at(at);
        loop {
            let extent =
                self.read(at).and_then(|bytes| ExtentHeader::parse(&bytes, self.header.layout));
            let extent = extent.filter(|extent| self.is_next_extent(item, extent)).ok_or(broken)?;
            let (body, end_in_file) = (at + EXTENT_LEN as u64, extent.offset + extent.len);
            at = if extent.kind == ExtentKind::Hole { body } else { body + extent.len };
            broken = Break { due: at, unchecked_from: body, doubts: Doubt::Nothing };
            match extent.kind {
                ExtentKind::Last => return Ok(body),
                ExtentKind::Padding => {}
                ExtentKind::Hole => item.covered = item.covered.max(end_in_file),
                ExtentKind::Data => {
                    item.extents.push(Extent { in_file: extent.offset..end_in_file, at: body });
                    (item.covered, broken.doubts) = (end_in_file, Doubt::LastExtent);
                    if is_link {
                        return Ok(at);
                    } else if let Some(wanted) = &self.wanted_data {
                        wanted.note_data(body..at, item.header.number, end_in_file);
                    }
                }
            }
        }
    }

    /// From version 2 on holes are recorded, so one extent begins where the last one ended. But a
    /// later group may begin after a hole that the group before it has.
    fn is_next_extent(&self, item: &Item, extent: &ExtentHeader) -> bool {
        let may_skip =
            self.header.layout.version < 2 || item.header.offset > 0 && item.extents.is_empty();
        match extent.kind {
            ExtentKind::Last | ExtentKind::Padding => true,
            ExtentKind::Hole => may_skip || extent.offset <= item.covered,
            ExtentKind::Data => {
                extent.offset == item.covered || may_skip && extent.offset > item.covered
            }
        }
    }

    /// Visits each attribute that the one after it shows to be in place, with its offset.
    pub fn attributes(
        &self,
        mut at: u64,
        mut visit: impl FnMut(u64, AttributeHeader),
    ) -> Result<u64, Break> {
        let mut last: Option<(u64, AttributeHeader)> = None;
        loop {
            let unchecked_from = last.map_or(at, |(last_at, _)| last_at + ATTRIBUTE_LEN as u64);
            let header =
                self.read(at).and_then(|bytes| AttributeHeader::parse(&bytes, self.header.layout));
            let header = header.ok_or(Break { unchecked_from, ..Break::at(at) })?;
            if let Some((last_at, last)) = last.replace((at, header)) {
                visit(last_at, last);
            }
            at += header.len as u64;
            if header.is_last {
                return Ok(at);
            }
        }
    }

    /// The header after the one at `last`.
    pub fn step(&self, last: Place) -> Result<Place, Break> {
        if last == Place::START {
            let at = self.header.map_end();
            let broken = Break { unchecked_from: 1, ..Break::at(at) };
            // The map is read now, since a stream or a tape can't well come back for it.
            self.map();
            return self
                .header_at(at)
                .map(|first| Place { key: Key::of(&first), at })
                .ok_or(broken);
        }
        let item = self.item(last).ok_or(Break::at(last.at + 1))?;
        let at = item.end?;
        let unchecked_from = item.extents.last().map_or(item.at + 1, |extent| extent.at);
        match self.header_at(at) {
            Some(next) if self.may_follow(&item, last.key, &next) => {
                Ok(Place { key: Key::of(&next), at })
            }
            Some(_) => Err(Break { due: at, unchecked_from, doubts: Doubt::Contents }),
            // A link has no extent after its data, and without checksums any zeros pass for one.
            None if (item.header.kind() == Some(FileKind::Symlink)
                || !self.header.layout.has_checksums)
                && !self
                    .read::<FILE_HEADER_LEN>(at)
                    .is_some_and(|bytes| Header::is_likely(&bytes)) =>
            {
                Err(Break { due: at, unchecked_from, doubts: Doubt::LastExtent })
            }
            None => Err(Break { unchecked_from: at - ATTRIBUTE_LEN as u64, ..Break::at(at) }),
        }
    }

    /// A loss of bytes can bring another file's last extent to just the place where this one's is
    /// due. The header after it then mostly shows that.
    fn may_follow(&self, item: &Item, last: Key, next: &Header) -> bool {
        // Only the end of the last stream has a place in the map.
        if let Header::Closing { completes_stream } = next
            && (!completes_stream || self.header.end.is_some())
        {
            return true;
        }
        let next = Key::of(next);
        // A resumed session has the ends of files whose starts are in the interrupted one.
        let is_resumed = self.header.ids.resumes.is_some();
        if next <= last {
            return false;
        }
        if next.is_same_inode(last) {
            let is_whole = self.header.layout.version < 2 || is_resumed;
            return if next.is_for_attributes() {
                !self.lacks_group(item)
            } else {
                is_whole || next.offset <= item.covered
            };
        }
        if next.is_for_attributes() {
            // Old releases wrote the attributes of a file that they could not open.
            return self.header.layout.version < 3 && !self.skips_inode(last, next);
        }
        if next.offset > 0 && !is_resumed && last.is_file() {
            return false;
        }
        // A file that was deleted while the dump ran is skipped too, so that alone proves nothing.
        !(self.lacks_group(item) || self.looks_unfinished(item) && self.skips_inode(last, next))
    }

    /// Whether the item is a full group of extents, short of the end of its file and its stream.
    fn lacks_group(&self, item: &Item) -> bool {
        item.end.is_ok_and(|end| {
            end - item.at >= FULL_GROUP + FILE_HEADER_LEN as u64 + EXTENT_LEN as u64
        }) && item.covered < item.header.size()
            && self.header.end.is_none_or(|end| end.inode != item.header.number)
            && self.header.ids.resumes.is_none()
    }

    fn looks_unfinished(&self, item: &Item) -> bool {
        let size = item.header.size();
        let has_other_length = item.header.kind() == Some(FileKind::File)
            && item.extents.last().is_some_and(|last| {
                item.covered < size || last.in_file.end > size.next_multiple_of(SECTOR_LEN)
            });
        let lacks_attributes = self.header.has_attributes && item.header.has_attribute_fork;
        !item.header.is_for_attributes && (has_other_length || lacks_attributes)
    }

    /// Whether the map has an inode whose header is due between the two.
    pub fn skips_inode(&self, last: Key, next: Key) -> bool {
        let Some(map) = self.map() else { return false };
        let after = last.inode() + 1;
        let due = if last.is_file() {
            map.files_from(after).next().map(|inode| Key::file(inode, 0))
        } else {
            map.directories_from(after).next().map(Key::directory)
        };
        due.is_some_and(|due| due < next && !due.is_same_inode(next))
    }
}
