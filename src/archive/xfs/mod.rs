//! xfsdump's archives: where each inode and extent lies, across media files and through damage.
//!
//! | module | its job |
//! | --- | --- |
//! | [`records`], [`bytes`] | the plain bytes of a media file, with any tape records taken off |
//! | [`walk`], [`directory`] | from one header to the next, over extents, attributes or entries |
//! | [`jump`], [`scan`] | finding a true header far away, or after damage |
//! | [`media_file`] | the headers known so far, and the lookup that adds to them |
//! | [`session`], [`names`], [`contents`] | the media files of one run together |
//! | [`reader`], [`early`] | a run and those that it finishes, for the layers above |
//!
//! A `read()` asks [`reader`] for the span at its offset. The session picks the media file, which
//! finds the file header with that [`key`] and the one after it. The extents between the two say
//! where the bytes are. `docs/dump-format.md` describes the format.

mod bytes;
mod contents;
mod directory;
mod early;
mod jump;
mod key;
mod media_file;
mod names;
mod reader;
mod records;
mod scan;
mod session;
mod walk;

use std::sync::Arc;

use media_file::MediaFile;
use reader::XfsDump;
use session::Session;

use super::{Dump, Search};
use crate::damage::SourceRemarkKind;
use crate::format::xfs::{FirstHeader, MAGIC, MEDIA_HEADER_LEN, MediaHeader, SEARCHED_LEN};
use crate::format::{Ids, Label};
use crate::medium::bytes_at;
use crate::source::{Stream, Streams};

/// How much padding may lie between two media files.
const MAX_PADDING_LEN: usize = 1 << 20;

/// The media files found so far.
#[derive(Default)]
pub struct MediaFiles(Vec<MediaFile>);

impl MediaFiles {
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Adds those in `stream`, up to `max` in all. Returns how many bytes of something else follow
    /// them, or `None` if it has none.
    pub fn add(&mut self, stream: &Stream, search: Search, max: usize) -> Option<u64> {
        let header_at = |at| {
            let mut bytes = [0; MEDIA_HEADER_LEN];
            // Its checksum says whether a flaw has touched it.
            let _ = stream.without_data().peek_at(at, &mut bytes);
            MediaHeader::parse(&bytes)
        };
        let (mut start, mut header) = (0, header_at(0).or_else(|| stand_in_header(stream))?);
        while self.0.len() <= max {
            let file = MediaFile::open(stream, start, header, search);
            let end = file.end_in_stream();
            self.0.push(file);
            let Some(end) = end.filter(|&end| end > start) else { break };
            let rest = bytes_at(&*stream.medium, end, MAX_PADDING_LEN);
            let Some(padding) = rest.iter().position(|&byte| byte != 0) else { break };
            start = end + padding as u64;
            match rest[padding..].starts_with(MAGIC).then(|| header_at(start)).flatten() {
                Some(next) => header = next,
                None => return Some(stream.medium.len() - end),
            }
        }
        Some(0)
    }

    /// The name of a source that has only an inventory or a terminator, if none has more.
    pub fn name_if_without_files(&self) -> Option<&str> {
        let first =
            self.0.first().filter(|_| self.0.iter().all(|file| !file.header().has_files))?;
        Some(&first.stream.name)
    }

    /// In the order found. An interrupted session is part of the dump that finishes it.
    pub fn into_dumps(self, found: &mut Streams) -> Vec<Dump> {
        let mut groups: Vec<Vec<MediaFile>> = Vec::new();
        for file in self.0.into_iter().filter(|file| file.header().has_files) {
            match groups
                .iter_mut()
                .find(|group| group[0].header().ids.dump == file.header().ids.dump)
            {
                Some(group) => group.push(file),
                None => groups.push(vec![file]),
            }
        }
        let sessions =
            groups.into_iter().map(|files| Arc::new(Session::new(without_copies(files, found))));
        let sessions: Vec<Arc<Session>> = sessions.collect();
        let interrupted_one = |session: &Arc<Session>| {
            let is_it = |other: &&Arc<Session>| {
                session.header().ids.resumes == Some(other.header().ids.dump)
                    && other.header().label.date <= session.header().label.date
                    && !Arc::ptr_eq(session, other)
            };
            sessions.iter().find(is_it).cloned()
        };
        let finished: Vec<Arc<Session>> = sessions.iter().filter_map(interrupted_one).collect();
        let last_ones = sessions
            .iter()
            .filter(|session| !finished.iter().any(|other| Arc::ptr_eq(session, other)));
        let dumps = last_ones.map(|last| {
            let joined = Vec::from_iter(
                std::iter::successors(Some(last.clone()), interrupted_one).take(sessions.len()),
            );
            let (newest, oldest) = (last.header(), joined[joined.len() - 1].header());
            let label = Label {
                base_date: oldest.label.base_date,
                ids: Some(Ids { base: oldest.ids.base, ..newest.ids }),
                ..newest.label.clone()
            };
            let (format, reader) = (newest.format(), XfsDump::new(joined));
            let is_on_drive = reader.files().any(|file| file.stream.drive_file().is_some());
            let mut dump = Dump::new(label, format, reader);
            dump.is_on_drive = is_on_drive;
            dump
        });
        dumps.collect()
    }
}

/// For a stream that has lost its start. One that begins with the magic number is of a later version.
fn stand_in_header(stream: &Stream) -> Option<MediaHeader> {
    let head = bytes_at(&**stream.without_data(), 0, SEARCHED_LEN);
    match FirstHeader::of(&head).filter(|_| !head.starts_with(MAGIC))? {
        FirstHeader::File(header) => Some(*header),
        FirstHeader::Media(_) => None,
    }
}

/// In order. Of two copies of a media file, the one with less damage is read.
fn without_copies(mut files: Vec<MediaFile>, found: &mut Streams) -> Vec<MediaFile> {
    let position = |file: &MediaFile| (file.header().stream, file.header().index);
    let damage = |file: &MediaFile| {
        file.scan();
        (
            file.walker.medium().known_flaws().len(),
            file.problems().len(),
            u64::MAX - file.len_so_far(),
        )
    };
    files.sort_by_key(position);
    files.dedup_by(|spare, used| {
        let is_copy = position(spare) == position(used);
        if is_copy && damage(spare) < damage(used) {
            std::mem::swap(spare, used);
        }
        if is_copy && spare.stream.name != used.stream.name {
            let volume = used.header().stream.saturating_add(used.header().index).saturating_add(1);
            let remark = SourceRemarkKind::SpareVolume { volume, used: used.stream.name.clone() };
            found.remarks.push(remark.about(&spare.stream.name));
        }
        is_copy
    });
    files
}
