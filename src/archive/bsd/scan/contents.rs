//! Which bytes of an arriving dump are the contents of which regular file, so that they may be dropped.

use std::ops::Range;

use super::identity::HeaderAt;
use crate::archive::retention::WantedData;
use crate::file::FileKind;
use crate::format::{Key, Part};

/// The regular file that the last header belongs to.
#[derive(Default)]
pub struct CurrentFile(Option<File>);

struct File {
    key: Key,
    size: u64,
    /// The bytes that its headers have described so far, holes included. `None` in the oldest
    /// formats, whose runs can't be placed until all have been seen.
    described: Option<u64>,
    /// The length of the BSD attributes, which follow the contents in the same runs.
    attribute_len: u64,
}

impl CurrentFile {
    /// Takes note of each header, before its run is read.
    pub fn note(&mut self, found: &HeaderAt, wanted: &WantedData) {
        let header = &found.header;
        let Some(key) = header.key() else { return };
        if key.part == Part::First {
            self.0 = File::starting_with(key, found);
        }
        let Some(file) = &mut self.0 else { return };
        if !file.key.same_inode(key) || key.part == Part::Attributes {
            return;
        }
        let (len, mut file_offset) = (header.record_len(), file.described);
        if let Some(described) = &mut file.described {
            *described = described.saturating_add(header.slots() * len);
        }
        let is_last = file.described.is_none_or(|described| described > file.size);
        let attributes = if is_last { file.attribute_len } else { 0 };
        let mut start = found.data_offset().0;
        let end = start + found.data_len().saturating_sub(attributes);
        // The reader goes back to a file's first record, to see whether the file is itself a dump.
        let first_record =
            start..if key.part == Part::First { end.min(start + len) } else { start };
        let add = |in_stream: Range<u64>, file_end| {
            if !in_stream.is_empty() {
                wanted.note_data(in_stream, key.inode.into(), file_end);
            }
        };
        add(first_record.clone(), u64::MAX);
        for alike in header.slot_runs() {
            file_offset = file_offset.map(|offset| offset.saturating_add(alike.slots * len));
            if alike.stored {
                let in_stream = start.max(first_record.end)..end.min(start + alike.slots * len);
                add(in_stream, file_offset.unwrap_or(u64::MAX));
                start += alike.slots * len;
            }
        }
    }
}

impl File {
    /// `None` unless it is a regular file that a user can ask for by name.
    fn starting_with(key: Key, first: &HeaderAt) -> Option<Self> {
        let (header, inode) = (&first.header, first.header.inode()?);
        if inode.metadata.kind != FileKind::File || inode.is_internal {
            return None;
        }
        Some(Self {
            key,
            size: inode.metadata.size,
            described: if header.indirect_placement().is_some() { None } else { Some(0) },
            attribute_len: u64::from(inode.attribute_area).next_multiple_of(header.record_len()),
        })
    }
}
