//! Bytes that a command puts aside, to read back in another order.
//!
//! They stay in memory while they are few, and then go to a nameless file in the spool directory.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::{at_most, check_reserve};
use crate::error::{Error, Result};
use crate::text::Escaped;

/// So much is gathered for each write.
const BUFFER_LEN: usize = 512 << 10;
/// Where the file can't be written, so much is kept in memory instead.
const MAX_IN_MEMORY: usize = 256 << 20;

pub struct Spill {
    folder: PathBuf,
    file: Option<File>,
    /// How many bytes the file has. `tail` has the rest.
    written: u64,
    tail: Vec<u8>,
    /// Why no more can be written.
    failure: Option<Error>,
}

impl Spill {
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.into(), file: None, written: 0, tail: Vec::new(), failure: None }
    }

    pub fn len(&self) -> u64 {
        self.written + self.tail.len() as u64
    }

    /// Returns where the bytes are.
    pub fn append(&mut self, bytes: &[u8]) -> Result<Range<u64>> {
        if self.failure.is_none() && self.tail.len() >= BUFFER_LEN {
            self.failure = self.write_tail().err().map(|error| self.describe(error));
        }
        if let Some(failure) = self.failure.as_ref().filter(|_| self.tail.len() > MAX_IN_MEMORY) {
            return Err(failure.clone());
        }
        let start = self.len();
        self.tail.extend_from_slice(bytes);
        Ok(start..self.len())
    }

    /// Fills `buffer`, which must not reach past the end.
    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let in_file = at_most(self.written.saturating_sub(offset), buffer.len());
        let (from_file, from_tail) = buffer.split_at_mut(in_file);
        if let Some(file) = &self.file {
            file.read_exact_at(from_file, offset).map_err(|error| self.describe(error))?;
        }
        let start = offset.saturating_sub(self.written) as usize;
        from_tail.copy_from_slice(&self.tail[start..][..from_tail.len()]);
        Ok(())
    }

    fn write_tail(&mut self) -> io::Result<()> {
        let file = match &self.file {
            Some(file) => file,
            None => self.file.insert(tempfile::tempfile_in(&self.folder)?),
        };
        check_reserve(file, self.tail.len() as u64)?;
        file.write_all_at(&self.tail, self.written)?;
        self.written = self.len();
        self.tail.clear();
        Ok(())
    }

    fn describe(&self, error: io::Error) -> Error {
        Error::io(format_args!("can't spool in {}", Escaped::path(&self.folder)), error)
            .with_hint("name a directory with more room: --spool DIR")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_range_reads_back_with_or_without_a_directory_to_write_in() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut bytes = vec![0; 3 * BUFFER_LEN];
        rng.fill(&mut bytes);
        for folder in [std::env::temp_dir(), "/absent".into()] {
            let mut spill = Spill::new(&folder);
            for part in bytes.chunks(70_001) {
                spill.append(part).unwrap();
            }
            assert_eq!(spill.written > 0, folder.exists());
            for _ in 0..50 {
                let start = rng.usize(..bytes.len());
                let mut read = vec![0; rng.usize(..=bytes.len() - start)];
                spill.read(start as u64, &mut read).unwrap();
                assert!(bytes[start..].starts_with(&read));
            }
        }
    }
}
