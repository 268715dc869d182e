//! A file or block device, read in place.

mod handle;
mod network;

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use super::{Access, Flaw, Medium, at_most, read_in_steps};
use crate::context::Context;
use crate::damage::WrappingDamage;
use crate::error::Error;
use crate::os::caching;
use handle::FileHandle;

/// The unit in which a disk fails.
const SECTOR: u64 = 512;

pub struct FileMedium {
    handle: FileHandle,
    len: u64,
}

impl FileMedium {
    pub fn new(mut file: File, context: &Context) -> io::Result<Self> {
        // A block device has no length in its metadata.
        let len = file.seek(SeekFrom::End(0))?;
        Ok(Self { handle: FileHandle::new(file, context)?, len })
    }

    /// Has the kernel start to read `range` into the page cache.
    pub fn will_need(&self, range: Range<u64>) {
        // Without the advice, reads are only slower.
        let _ = self.handle.with(|open| {
            caching::will_need(&open.sequential, range.start, range.end - range.start);
            Ok(())
        });
    }

    /// Reads `range` for the page cache's sake, with no retries. Tells whether that went well.
    pub fn load(&self, range: Range<u64>) -> bool {
        let len = at_most(range.end - range.start, usize::MAX);
        self.handle.with(|open| caching::load(&open.sequential, range.start, len)).is_ok()
    }
}

impl Medium for FileMedium {
    fn len(&self) -> u64 {
        self.len
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        read_around_errors(self.len, offset, buffer, |at, part| {
            self.handle.with(|open| {
                let file =
                    if access == Access::Peek { open.random_access() } else { &open.sequential };
                file.read_at(part, at).inspect_err(|error| network::raise_if_outage(file, error))
            })
        })
    }
}

/// After a failed read, goes on a sector at a time, so that only the bad ones are lost.
fn read_around_errors(
    len: u64,
    offset: u64,
    buffer: &mut [u8],
    pread: impl Fn(u64, &mut [u8]) -> io::Result<usize>,
) -> Result<(), Flaw> {
    let mut by_sector = false;
    let mut bad_until = None;
    let outcome = read_in_steps(len, offset, buffer, |at, rest| {
        loop {
            let sector_end = (at / SECTOR + 1) * SECTOR;
            let count = if by_sector { at_most(sector_end - at, rest.len()) } else { rest.len() };
            match pread(at, &mut rest[..count]) {
                Ok(0) => {
                    rest.fill(0);
                    return (rest.len(), Err(Flaw::lost(at..len, WrappingDamage::FileShrank)));
                }
                Ok(count) => return (count, Ok(())),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(_) if !by_sector => by_sector = true,
                Err(error) => {
                    rest[..count].fill(0);
                    if bad_until.is_none_or(|end| end == at) {
                        bad_until = Some(sector_end);
                    }
                    let cause =
                        WrappingDamage::ReadFailed { reason: Error::from(error).to_string() };
                    return (count, Err(Flaw::lost(sector_end - SECTOR..sector_end, cause)));
                }
            }
        }
    });
    outcome.map_err(|mut flaw| {
        flaw.range.end = bad_until.unwrap_or(flaw.range.end);
        flaw
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_io_error_loses_only_the_bad_sectors() {
        let failing_disk = |at: u64, part: &mut [u8]| {
            if at < 2048 && at + part.len() as u64 > 1024 {
                return Err(io::Error::from_raw_os_error(libc::EIO));
            }
            part.fill(7);
            Ok(part.len())
        };
        let mut buffer = [1; 3000];
        let flaw = read_around_errors(8192, 100, &mut buffer, failing_disk).unwrap_err();
        let cause = WrappingDamage::ReadFailed { reason: "Input/output error".into() };
        assert_eq!(flaw, Flaw::lost(1024..2048, cause));
        assert_eq!(buffer[..], [&[7; 924][..], &[0; 1024], &[7; 1052]].concat());
    }

    #[test]
    fn a_file_that_shrinks_keeps_its_start() {
        let file = tempfile::tempfile().unwrap();
        file.write_all_at(&[7; 100], 0).unwrap();
        let medium = FileMedium::new(file.try_clone().unwrap(), &Context::default()).unwrap();
        file.set_len(40).unwrap();
        let mut buffer = [1; 50];
        assert_eq!(medium.peek_at(10, &mut buffer).unwrap_err().range, 40..100);
        assert_eq!(buffer[..], [&[7; 30][..], &[0; 20]].concat());
    }
}
