//! An xfsdump in a tape drive, read in place. Each of its records says where in the file it lies.

use std::ops::Range;

use crate::medium::drive::{DriveFile, Head, Layout, Place, Reading, Sample};
use crate::source::headers;
use crate::source::headers::xfs::{MediaHeader, RecordHeader, Splitter};

/// So much is read on opening, if the directories have not ended before.
const MAX_START_LEN: usize = 32 << 20;
const SECTOR_LEN: usize = 512;

pub struct RecordLayout {
    header: MediaHeader,
    splitter: Splitter,
}

impl RecordLayout {
    /// `None` unless the block begins a media file that is cut into records.
    pub fn of(first_block: &[u8]) -> Option<Self> {
        let header = MediaHeader::parse(first_block)?;
        let is_regular = header.record_len?.is_multiple_of(first_block.len() as u64)
            && first_block.len().is_multiple_of(SECTOR_LEN);
        (is_regular && header.has_files).then(|| Self { header, splitter: Splitter::default() })
    }

    /// Our record headers in `bytes`, each with its place there.
    fn records(&self, bytes: &[u8]) -> impl Iterator<Item = (u64, RecordHeader)> {
        let found = (0..bytes.len()).step_by(SECTOR_LEN);
        let found = found.filter_map(|at| Some((at as u64, RecordHeader::parse(&bytes[at..])?)));
        found.filter(|(_, record)| record.session == self.header.ids.dump)
    }

    /// Reads the directories and the last records, and leaves the tape at the next file if it has
    /// found those. `None` if the file needs the spool: it is short, or something about it is amiss.
    pub fn sample(
        &self,
        head: &mut Head,
        file: u64,
        number: usize,
        mut start: Vec<u8>,
    ) -> Option<Sample> {
        let (block_len, record_len) = (start.len(), self.header.record_len? as usize);
        let (chunk_len, end_len) = (DriveFile::chunk_len(head, block_len), 2 * record_len);
        let mut has_file = false;
        // The end is read by spacing back, which must not pass the start.
        while start.len() <= end_len
            || !start.len().is_multiple_of(chunk_len)
            || !has_file && start.len() < MAX_START_LEN
        {
            match head.read(Some(block_len)) {
                Reading::Block(block) if block.len() == block_len => {
                    has_file |= self.records(&block).any(|(_, record)| record.first_mark.is_some());
                    start.extend(block);
                }
                _ => return None,
            }
        }
        let mut sample = Sample { file, number, block_len, start, end: None };
        if head.go_to(Place::start_of(file + 1)).is_ok() {
            let end = head.read_end_of_previous(end_len / block_len, block_len);
            sample.end = end.and_then(|end| {
                let (at, record) = self.records(&end).next()?;
                let offset = record.offset.checked_sub(at)?;
                offset.is_multiple_of(block_len as u64).then_some((offset, end))
            });
            if sample.end.is_none() {
                head.doubt_place();
            }
        }
        Some(sample)
    }
}

impl Layout for RecordLayout {
    fn is_in_place(&self, offset: u64, bytes: &[u8]) -> Option<bool> {
        self.records(bytes).next().map(|(at, record)| record.offset == offset + at)
    }

    fn contents(&mut self, _: u64, bytes: &[u8]) -> Vec<Range<usize>> {
        let (mut contents, mut at) = (Vec::new(), 0);
        while at < bytes.len() {
            let (count, are_contents) = self.splitter.take(&bytes[at..]);
            contents.extend(are_contents.then_some(at..at + count));
            at += count;
        }
        contents
    }

    fn title(&self) -> String {
        self.header.label.title()
    }

    fn title_of(&self, block: &[u8]) -> String {
        headers::title(block)
    }
}
