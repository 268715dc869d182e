//! Copying the bytes of a regular file, and leaving its holes.

use std::cell::Cell;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use rayon::prelude::*;

use crate::error::Result;
use crate::extract::Job;
use crate::extract::extents::{BUFFER_LEN, Extents, read_exact, split};
use crate::tree::OpenFile;

/// How much of a large file one thread takes at a time.
const CHUNK_LEN: u64 = 4 << 20;

thread_local! {
    static BUFFER: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

/// `copy` is new and empty, and must be discarded if this fails.
pub fn copy(job: &Job<'_>, file: &OpenFile<'_>, copy: &File) -> Result<()> {
    if job.options.guessing {
        copy_extents(job, file, copy)
    } else {
        file.all_or_nothing(|| copy_extents(job, file, copy))
    }
}

fn copy_extents(job: &Job<'_>, file: &OpenFile<'_>, copy: &File) -> Result<()> {
    let size = file.metadata.size;
    let chunks = Extents::new(file.tree, file.node, size).chunks(CHUNK_LEN);
    if size > CHUNK_LEN && !file.is_sequential() {
        // If the target can't hold a file so long, that shows before any work is done.
        copy.set_len(size)?;
        return chunks.par_bridge().try_for_each(|chunk| write(job, file, chunk?, copy).map(drop));
    }
    let mut length = 0;
    for chunk in chunks {
        length = length.max(write(job, file, chunk?, copy)?);
    }
    if length < size {
        copy.set_len(size)?;
    }
    Ok(())
}

/// Returns the end of the last bytes written, or 0.
fn write(job: &Job<'_>, file: &OpenFile<'_>, chunk: Range<u64>, copy: &File) -> Result<u64> {
    let mut buffer = BUFFER.take();
    buffer.resize(BUFFER_LEN as usize, 0);
    let mut written_to = 0;
    for Range { start, end } in split(chunk, BUFFER_LEN) {
        let bytes = &mut buffer[..(end - start) as usize];
        read_exact(file, start, bytes)?;
        // Zeros that stand in for a lost gigabyte need not take a gigabyte.
        if !job.options.guessing || bytes.iter().any(|&byte| byte != 0) {
            copy.write_all_at(bytes, start)?;
            written_to = end;
        }
        job.written_up_to(file, end);
        job.progress.advance(end - start);
    }
    BUFFER.set(buffer);
    Ok(written_to)
}
