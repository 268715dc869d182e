//! A regular file's data in the archive.
//!
//! A file with holes is stored in GNU's sparse format 1.0: a map, padded to a block, and then the
//! extents. The map is decimal lines: how many extents there are, and each one's offset and length.
//! An extent of no length marks a hole at the end. So 1 KiB of data between two holes of 4 KiB is
//! `2 4096 1024 9216 0`. A tree's holes lie on record boundaries, as GNU tar needs them to.

use std::ops::Range;

use super::Failure;
use super::output::{BLOCK_LEN, TarOutput};
use crate::error::{Error, Result};
use crate::extract::Job;
use crate::extract::extents::{BUFFER_LEN, Extents, read_exact};
use crate::tree::OpenFile;

/// A file with up to this much data is read into memory before its header is written.
const MAX_HELD_LEN: u64 = 8 << 20;

/// Under `--early`, a larger file is written as it arrives, if it has no holes.
const MAX_UNSTREAMED_LEN: u64 = 16 << 20;

/// The measurements of a file. Its extents are not kept, since there may be millions.
pub struct Contents<'a> {
    job: &'a Job<'a>,
    file: &'a OpenFile<'a>,
    size: u64,
    /// The total length of the extents.
    data_len: u64,
    map_entries: u64,
    /// Without the first line.
    map_len: u64,
    ends_in_hole: bool,
    /// It is read just once, and nothing is known of it beforehand but its inode.
    pub is_streamed: bool,
}

impl<'a> Contents<'a> {
    pub fn find(job: &'a Job<'a>, file: &'a OpenFile<'a>) -> Result<Self> {
        let size = file.metadata.size;
        let ends_in_hole = size > 0;
        let is_streamed = size > MAX_UNSTREAMED_LEN
            && file.metadata.blocks.saturating_mul(512) >= size
            && file.is_best_streamed();
        let mut contents = Self {
            job,
            file,
            size,
            data_len: 0,
            map_entries: 0,
            map_len: 0,
            ends_in_hole,
            is_streamed,
        };
        for extent in contents.extents() {
            contents.count(extent?);
        }
        if contents.ends_in_hole {
            contents.map_entries += 1;
            contents.map_len += map_entry(size..size).len() as u64;
        }
        Ok(contents)
    }

    fn count(&mut self, extent: Range<u64>) {
        self.data_len += extent.end - extent.start;
        self.ends_in_hole = extent.end < self.size;
        self.map_entries += 1;
        self.map_len += map_entry(extent).len() as u64;
    }

    fn extents(&self) -> Extents<'a> {
        if self.is_streamed {
            return Extents::without_holes(self.file.tree, self.file.node, self.size);
        }
        Extents::new(self.file.tree, self.file.node, self.size)
    }

    pub fn is_sparse(&self) -> bool {
        self.data_len < self.size
    }

    fn map_heading(&self) -> String {
        format!("{}\n", self.map_entries)
    }

    /// The size that the member's header gives.
    pub fn stored_len(&self) -> u64 {
        if !self.is_sparse() {
            return self.data_len;
        }
        (self.map_heading().len() as u64 + self.map_len).next_multiple_of(BLOCK_LEN) + self.data_len
    }

    /// Writes the whole member, or nothing.
    pub fn write(
        &self,
        headers: &[u8],
        output: &mut TarOutput,
        buffer: &mut Vec<u8>,
    ) -> Result<(), Failure> {
        let is_held = self.data_len <= MAX_HELD_LEN;
        if is_held {
            self.read_all(buffer).map_err(Failure::Skipped)?;
        } else if !output.can_rewind() && !self.is_streamed && !self.job.options.guessing {
            log::debug!(
                "reading inode {} twice, since the output can't be rewound",
                self.file.metadata.inode
            );
            self.each_chunk(buffer, |_| Ok(()))?;
        }
        let start = output.position();
        match self.write_member(headers, output, buffer, is_held) {
            Err(Failure::Skipped(cause)) if output.can_rewind() => {
                output.rewind(start).map_err(Failure::Fatal)?;
                Err(Failure::Skipped(cause))
            }
            Err(Failure::Skipped(cause)) => Err(Failure::Fatal(
                cause
                    .about("the tar archive stops within a file that can no longer be read")
                    .with_hint("write it to a file, so that this member can be left out"),
            )),
            result => result,
        }
    }

    fn write_member(
        &self,
        headers: &[u8],
        output: &mut TarOutput,
        buffer: &mut Vec<u8>,
        is_held: bool,
    ) -> Result<(), Failure> {
        output.write(headers).map_err(Failure::Fatal)?;
        let end = output.position() + self.stored_len();
        if self.is_sparse() {
            self.write_map(output)?;
        }
        let mut write = |bytes: &[u8]| {
            self.job.progress.advance(bytes.len() as u64);
            output.write(bytes)
        };
        if is_held {
            write(&buffer[..self.data_len as usize]).map_err(Failure::Fatal)?;
        } else {
            self.each_chunk(buffer, write)?;
        }
        if output.position() != end {
            return Err(Failure::Skipped(changed()));
        }
        output.pad_to_block().map_err(Failure::Fatal)
    }

    fn write_map(&self, output: &mut TarOutput) -> Result<(), Failure> {
        output.write(self.map_heading().as_bytes()).map_err(Failure::Fatal)?;
        let last_hole = self.ends_in_hole.then_some(Ok(self.size..self.size));
        for extent in self.extents().chain(last_hole) {
            let entry = map_entry(extent.map_err(Failure::Skipped)?);
            output.write(entry.as_bytes()).map_err(Failure::Fatal)?;
        }
        output.pad_to_block().map_err(Failure::Fatal)
    }

    /// Reads all the extents into the start of `buffer`.
    fn read_all(&self, buffer: &mut Vec<u8>) -> Result<()> {
        let mut rest = at_least(buffer, self.data_len);
        if !self.is_sparse() {
            return read_exact(self.file, 0, rest);
        }
        for extent in self.extents() {
            let Range { start, end } = extent?;
            let bytes = rest.split_off_mut(..(end - start) as usize).ok_or_else(changed)?;
            read_exact(self.file, start, bytes)?;
        }
        if rest.is_empty() { Ok(()) } else { Err(changed()) }
    }

    fn each_chunk(
        &self,
        buffer: &mut Vec<u8>,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<(), Failure> {
        for chunk in self.extents().chunks(BUFFER_LEN) {
            let Range { start, end } = chunk.map_err(Failure::Skipped)?;
            let bytes = at_least(buffer, end - start);
            read_exact(self.file, start, bytes).map_err(Failure::Skipped)?;
            take(bytes).map_err(Failure::Fatal)?;
            if self.is_streamed {
                self.job.written_up_to(self.file, end);
            }
        }
        Ok(())
    }
}

fn map_entry(extent: Range<u64>) -> String {
    format!("{}\n{}\n", extent.start, extent.end - extent.start)
}

/// The first `len` bytes of `buffer`, which grows if need be.
fn at_least(buffer: &mut Vec<u8>, len: u64) -> &mut [u8] {
    let len = len as usize;
    if buffer.len() < len {
        buffer.resize(len, 0);
    }
    &mut buffer[..len]
}

/// Damage that is found late can make the reader scan the dump, and then see a file differently.
fn changed() -> Error {
    Error::invalid("its holes changed while it was being read")
}
