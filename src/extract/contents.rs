//! Copying the bytes of a regular file, and leaving its holes.

use std::cell::Cell;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use rayon::prelude::*;

use super::Job;
use crate::error::{Error, Result};
use crate::tree::NodeId;

/// How much is read and written at once. It stays in the processor's cache in between.
const BUFFER_SIZE: u64 = 256 << 10;
/// How much of a large file one thread takes at a time.
const SHARE: u64 = 4 << 20;

thread_local! {
    static BUFFER: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

/// `file` is new and empty.
pub fn copy(job: &Job<'_>, node: NodeId, size: u64, file: &File) -> Result<()> {
    let mut shares = Shares { job, node, size, stretch: 0..0 };
    if size > SHARE {
        // If the target can't hold a file so long, that shows before any work is done.
        file.set_len(size)?;
        return shares.par_bridge().try_for_each(|share| write(job, node, share?, file).map(drop));
    }
    let length = shares.try_fold(0, |length, share| {
        write(job, node, share?, file).map(|written_to| written_to.max(length))
    })?;
    if length < size {
        file.set_len(size)?;
    }
    Ok(())
}

/// The stretches between a file's holes, cut to at most [`SHARE`] bytes.
struct Shares<'a> {
    job: &'a Job<'a>,
    node: NodeId,
    size: u64,
    /// What is left of the present one.
    stretch: Range<u64>,
}

impl Iterator for Shares<'_> {
    type Item = Result<Range<u64>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.stretch.is_empty() && self.stretch.end < self.size {
            match self.job.tree.next_data(self.node, self.stretch.end).transpose()? {
                Ok(stretch) => self.stretch = stretch.start..stretch.end.min(self.size),
                Err(error) => return Some(Err(error)),
            }
        }
        let share = take(&mut self.stretch, SHARE);
        (!share.is_empty()).then_some(Ok(share))
    }
}

fn take(range: &mut Range<u64>, most: u64) -> Range<u64> {
    let taken = range.start..range.end.min(range.start + most);
    range.start = taken.end;
    taken
}

/// Gives the end of the last bytes written, or 0.
fn write(job: &Job<'_>, node: NodeId, mut share: Range<u64>, file: &File) -> Result<u64> {
    let mut buffer = BUFFER.take();
    buffer.resize(BUFFER_SIZE as usize, 0);
    let mut written_to = 0;
    while !share.is_empty() {
        let Range { start, end } = take(&mut share, BUFFER_SIZE);
        let bytes = &mut buffer[..(end - start) as usize];
        if job.tree.read(node, start, bytes)? < bytes.len() {
            return Err(Error::damaged("it is shorter than its size says"));
        }
        // Zeros that stand in for a lost gigabyte need not take a gigabyte.
        if !job.options.guessing || bytes.iter().any(|&byte| byte != 0) {
            file.write_all_at(bytes, start)?;
            written_to = end;
        }
        job.progress.advance(end - start);
    }
    BUFFER.set(buffer);
    Ok(written_to)
}
