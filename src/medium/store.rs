//! Compressed blobs, appended one after another: in memory at first, then in a nameless file.
//!
//! The spool is built on this, and so is an index until it is written. A blob is a length and a
//! zstd frame with a checksum, and is known by its offset.

use std::cell::RefCell;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use parking_lot::RwLock;
use zstd_safe::{CCtx, CParameter, DCtx};

use super::scratch::{SEGMENT_LEN, Scratch, ScratchFile};
use super::{Access, Flaw, Medium, at_most, copy_some, lose, read_in_steps};
use crate::context::{Context, Descriptors};
use crate::damage::WrappingDamage;
use crate::error::Result;

/// Far above any blob that is written. It bounds what a damaged length can allocate.
const MAX_BLOB_LEN: u64 = 1 << 20;
const PREFIX_LEN: u64 = size_of::<u32>() as u64;
const ZSTD_LEVEL: i32 = 1;

enum Backing {
    Memory(Vec<u8>),
    /// The offset in the file of each [`SEGMENT_LEN`] bytes.
    Scratch {
        file: Arc<ScratchFile>,
        segments: Vec<u64>,
    },
    /// An entry in the cache.
    Saved {
        file: File,
        _descriptor: Option<Descriptors>,
    },
}

struct Contents {
    backing: Backing,
    len: u64,
}

pub struct Store {
    scratch: Scratch,
    contents: RwLock<Contents>,
}

impl Store {
    pub fn new(scratch: &Scratch) -> Self {
        let contents = Contents { backing: Backing::Memory(Vec::new()), len: 0 };
        Self { scratch: scratch.clone(), contents: RwLock::new(contents) }
    }

    /// The bytes of `file`. They are read in place, unless so many files are that hundreds of
    /// volumes would run out of descriptors.
    pub fn open(file: File, scratch: &Scratch) -> Result<Self> {
        let (saved, len) = (Self::new(scratch), file.metadata()?.len());
        let descriptor = if len > SEGMENT_LEN { scratch.context().descriptors(1) } else { None };
        let stays_open = descriptor.is_some();
        let backing = Backing::Saved { file, _descriptor: descriptor };
        *saved.contents.write() = Contents { backing, len };
        if stays_open {
            return Ok(saved);
        }
        let copy = Self::new(scratch);
        for segment in segments_of(0..len) {
            copy.append(&saved.read(segment)?)?;
        }
        Ok(copy)
    }

    pub fn context(&self) -> &Context {
        self.scratch.context()
    }

    /// The bytes that the blobs take, compressed.
    pub fn len(&self) -> u64 {
        self.contents.read().len
    }

    /// Appends a blob, and gives its offset.
    pub fn put(&self, bytes: &[u8]) -> Result<u64> {
        let frame = compress(bytes, ZSTD_LEVEL)?;
        self.append(&[&(frame.len() as u32).to_le_bytes()[..], &frame].concat())
    }

    pub fn get(&self, offset: u64) -> io::Result<Vec<u8>> {
        let frame = self.read(offset + PREFIX_LEN..self.after(offset)?)?;
        decompress(&frame, MAX_BLOB_LEN as usize).ok_or_else(|| io::ErrorKind::InvalidData.into())
    }

    /// The offset of the blob after the one at `offset`.
    pub fn after(&self, offset: u64) -> io::Result<u64> {
        let prefix = self.read(offset..offset + PREFIX_LEN)?;
        let len = prefix.iter().rev().fold(0, |len, &byte| len << 8 | u64::from(byte));
        Ok(offset + PREFIX_LEN + len.min(MAX_BLOB_LEN))
    }

    /// Appends bytes as they are, and gives their offset.
    pub fn append(&self, bytes: &[u8]) -> Result<u64> {
        let contents = &mut *self.contents.write();
        let offset = contents.len;
        match &mut contents.backing {
            Backing::Memory(held) if self.scratch.take_memory(bytes.len() as u64) => {
                held.extend_from_slice(bytes);
            }
            Backing::Memory(held) => {
                let (file, mut segments) = (self.scratch.file()?, Vec::new());
                write_segments(&file, &mut segments, 0, held)?;
                write_segments(&file, &mut segments, offset, bytes)?;
                contents.backing = Backing::Scratch { file, segments };
                self.scratch.give_back_memory(offset);
            }
            Backing::Scratch { file, segments } => write_segments(file, segments, offset, bytes)?,
            Backing::Saved { .. } => Err(io::Error::from(io::ErrorKind::ReadOnlyFilesystem))?,
        }
        contents.len += bytes.len() as u64;
        Ok(offset)
    }

    fn read(&self, range: Range<u64>) -> io::Result<Vec<u8>> {
        let contents = self.contents.read();
        if range.end > contents.len {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let mut bytes = vec![0; (range.end - range.start) as usize];
        match &contents.backing {
            Backing::Memory(held) => {
                bytes.copy_from_slice(&held[range.start as usize..range.end as usize]);
            }
            Backing::Saved { file, .. } => file.read_exact_at(&mut bytes, range.start)?,
            Backing::Scratch { file, segments } => {
                for Range { start, end } in segments_of(range.clone()) {
                    let part = (start - range.start) as usize..(end - range.start) as usize;
                    file.read(&mut bytes[part], place(segments, start))?;
                }
            }
        }
        Ok(bytes)
    }
}

impl Medium for Store {
    fn len(&self) -> u64 {
        self.len()
    }

    fn fill(&self, _: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        read_in_steps(self.len(), offset, buffer, |at, rest| {
            let range = at..at + rest.len() as u64;
            match self.read(range.clone()) {
                Ok(bytes) => (copy_some(&bytes, rest), Ok(())),
                Err(error) => {
                    lose(range, rest, WrappingDamage::ReadFailed { reason: error.to_string() })
                }
            }
        })
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        match &self.contents.get_mut().backing {
            Backing::Memory(held) => self.scratch.give_back_memory(held.len() as u64),
            Backing::Scratch { file, segments } => {
                segments.iter().for_each(|&segment| file.free(segment))
            }
            Backing::Saved { .. } => {}
        }
    }
}

/// `range`, cut wherever a segment ends.
fn segments_of(range: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    let numbers = range.start / SEGMENT_LEN..range.end.div_ceil(SEGMENT_LEN);
    numbers.map(move |number| {
        range.start.max(number * SEGMENT_LEN)..range.end.min((number + 1) * SEGMENT_LEN)
    })
}

/// Where byte `offset` of a store lies in the scratch file.
fn place(segments: &[u64], offset: u64) -> u64 {
    segments[(offset / SEGMENT_LEN) as usize] + offset % SEGMENT_LEN
}

fn write_segments(
    file: &ScratchFile,
    segments: &mut Vec<u64>,
    offset: u64,
    bytes: &[u8],
) -> Result<()> {
    for Range { start, end } in segments_of(offset..offset + bytes.len() as u64) {
        if start / SEGMENT_LEN == segments.len() as u64 {
            segments.push(file.allocate());
        }
        let part = &bytes[(start - offset) as usize..(end - offset) as usize];
        file.write(part, place(segments, start))?;
    }
    Ok(())
}

/// Gives one zstd frame, with its length and a checksum.
pub fn compress(bytes: &[u8], level: i32) -> Result<Vec<u8>> {
    thread_local! {
        static CONTEXT: RefCell<CCtx<'static>> = RefCell::new(CCtx::create());
    }
    let mut frame = Vec::with_capacity(zstd_safe::compress_bound(bytes.len()));
    let outcome = CONTEXT.with_borrow_mut(|context| {
        context.set_parameter(CParameter::CompressionLevel(level))?;
        context.set_parameter(CParameter::ChecksumFlag(true))?;
        context.compress2(&mut frame, bytes)
    });
    outcome.map_err(|code| io::Error::other(zstd_safe::get_error_name(code)))?;
    Ok(frame)
}

pub fn decompress(frame: &[u8], max_len: usize) -> Option<Vec<u8>> {
    thread_local! {
        static CONTEXT: RefCell<DCtx<'static>> = RefCell::new(DCtx::create());
    }
    let len = zstd_safe::get_frame_content_size(frame).ok()??;
    let mut bytes = Vec::with_capacity(at_most(len, max_len));
    CONTEXT.with_borrow_mut(|context| context.decompress(&mut bytes, frame)).ok()?;
    Some(bytes)
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    fn noise(seed: u64) -> Vec<u8> {
        let mut rng = fastrand::Rng::with_seed(seed);
        (0..1000).map(|_| rng.u8(..)).collect()
    }

    #[test]
    fn blobs_outlast_the_move_from_memory_to_a_file() {
        let scratch = Scratch::new(&Context::default(), 2500, &std::env::temp_dir())
            .preferring(Path::new("/absent"));
        let store = Store::new(&scratch);
        let offsets: Vec<u64> = (0..5).map(|seed| store.put(&noise(seed)).unwrap()).collect();
        for (seed, &offset) in (0..).zip(&offsets) {
            assert_eq!(store.get(offset).unwrap(), noise(seed));
        }
        assert_eq!(store.after(offsets[0]).unwrap(), offsets[1]);
        assert!(scratch.take_memory(2500), "the memory was not given back");
    }

    #[test]
    fn stores_that_share_a_file_keep_their_own_blobs() {
        let scratch = Scratch::new(&Context::default(), 0, &std::env::temp_dir());
        let stores = [Store::new(&scratch), Store::new(&scratch)];
        let store_for = |seed: u64| &stores[seed as usize % 2];
        let put = |seed| store_for(seed).put(&noise(seed)).unwrap();
        let offsets: Vec<u64> = (0..2500).map(put).collect();
        assert!(stores[0].len() > SEGMENT_LEN);
        for (seed, &offset) in (0..).zip(&offsets) {
            assert_eq!(store_for(seed).get(offset).unwrap(), noise(seed));
        }
    }

    #[test]
    fn no_folder_is_needed_until_the_memory_is_used_up() {
        let store = Store::new(&Scratch::new(&Context::default(), 1500, Path::new("/absent")));
        let first = store.put(&noise(0)).unwrap();
        let error = store.put(&noise(1)).unwrap_err();
        assert_eq!(error.to_string(), "can't spool in /absent: No such file or directory");
        assert_eq!(store.get(first).unwrap(), noise(0));
    }
}
