//! A tape drive: each read gives one block, and an empty read is a tape mark.
//!
//! The recording ends at two marks in a row. Blank tape after a mark looks the same, since Linux
//! answers the first read there with 0. So a read that fails is an error wherever it comes, unless
//! the drive itself says that the data has ended. A failed read leaves the tape after the bad
//! block, so reading goes on, and a lost range stands for the block.

mod status;
#[cfg(test)]
mod tests;

use std::io::{self, Read};

use super::unpack::Watch;
use super::{Flaw, Flaws, SharedMedium, Spool, UNKNOWN_GAP, slice};
use crate::damage::{DriveFault, WrappingDamage};
use crate::error::{Error, Result};
use crate::progress::Progress;

/// A SCSI read has 24 bits for its length.
const MAX_READ_LEN: usize = (16 << 20) - 1;
const SHORTEST_READ: usize = 512;
/// After so many failures in a row, the rest of the tape is left unread.
const MAX_FAILURES: usize = 100;

pub trait Drive: Read {
    fn status(&self) -> Status;
}

/// The default is what a device that is no tape drive gets.
#[derive(Clone, Copy, Debug, Default)]
pub struct Status {
    /// `None` in variable-block mode.
    pub fixed_block_len: Option<usize>,
    pub is_at_end_of_data: bool,
}

pub struct Tape {
    /// Numbered from 1, where the tape stood.
    pub files: Vec<(usize, SharedMedium)>,
    pub warning: Option<WrappingDamage>,
}

/// Spools every file up to two marks in a row, or as much of each as its watch wants.
pub fn read<W: Watch>(
    drive: impl Drive,
    mut spool: Spool,
    new_watch: impl Fn() -> W,
    progress: &Progress,
) -> Result<Tape> {
    let mut reader = BlockReader::new(drive);
    let (mut files, mut flaws, mut warning) = (Vec::new(), Flaws::default(), None);
    let (mut number, mut start, mut watch) = (1, 0, Some(new_watch()));
    loop {
        let Reading { failures, block } = reader.next();
        let Some(block) = block else {
            if let Some(Failures { fault, .. }) = failures {
                if spool.len() == 0 {
                    return Err(Error::invalid(fault.to_string()).with_hint(fault.cure()));
                }
                warning = Some(WrappingDamage::DriveStopped { tape_file: number, fault });
            }
            break;
        };
        if let Some(Failures { fault, lost_len }) = failures {
            let cause = WrappingDamage::DriveFailed(fault.clone());
            flaws.push(Flaw::lost(spool.len()..spool.len() + lost_len, cause));
            spool.write_zeros(lost_len)?;
            warning = Some(WrappingDamage::DriveSkipped { tape_file: number, fault });
        }
        progress.advance(block.len() as u64);
        if block.is_empty() {
            // A tape may stand just before a mark, so the first file may be empty.
            if spool.len() == start && number > 1 {
                break;
            }
            files.push((number, start..spool.len()));
            (number, start, watch) = (number + 1, spool.len(), Some(new_watch()));
        } else if let Some(watching) = &mut watch {
            spool.write(block)?;
            if !watching.see(block)? {
                watch = None;
            }
        }
    }
    files.push((number, start..spool.len()));
    let all = flaws.over(spool.finish()?);
    let files = files.into_iter().filter(|(_, range)| !range.is_empty());
    Ok(Tape { files: files.map(|(number, range)| (number, slice(&all, range))).collect(), warning })
}

struct BlockReader<D> {
    drive: D,
    fixed_block_len: Option<usize>,
    buffer: Vec<u8>,
    /// Whether the last thing read was a block of data.
    is_inside_file: bool,
}

/// The next block that can be read, and the failures on the way to it.
struct Reading<'a> {
    failures: Option<Failures>,
    /// Empty for a tape mark, and `None` if nothing more can be read.
    block: Option<&'a [u8]>,
}

/// Reads that failed one after another.
struct Failures {
    fault: DriveFault,
    lost_len: u64,
}

impl<D: Drive> BlockReader<D> {
    fn new(drive: D) -> Self {
        let fixed_block_len = drive.status().fixed_block_len;
        log::debug!("the drive's fixed block size is {fixed_block_len:?}");
        // In fixed-block mode a longer read spans many blocks, and one bad block would lose them all.
        let buffer = vec![0; fixed_block_len.unwrap_or(MAX_READ_LEN)];
        Self { drive, fixed_block_len, buffer, is_inside_file: false }
    }

    fn next(&mut self) -> Reading<'_> {
        let mut failures = None;
        for count in 1..=MAX_FAILURES {
            let error = match self.read_block() {
                Ok(len) => {
                    self.is_inside_file = len > 0;
                    return Reading { failures, block: Some(&self.buffer[..len]) };
                }
                Err(error) => error,
            };
            let is_at_end = self.drive.status().is_at_end_of_data;
            log::debug!(
                "the drive failed to read a block: {error}; at the end of data: {is_at_end}"
            );
            if failures.is_none() && is_at_end && !self.is_inside_file {
                break;
            }
            let lost_len = self.fixed_block_len.map_or(UNKNOWN_GAP, |len| (len * count) as u64);
            let fault = failures.map_or_else(|| self.fault(error), |earlier| earlier.fault);
            failures = Some(Failures { fault, lost_len });
            if is_at_end {
                break;
            }
        }
        Reading { failures, block: None }
    }

    /// A read above the drive's limit moves no tape, but one below the block's length loses the
    /// block. So the length comes down in small steps, and ends just under the limit.
    fn read_block(&mut self) -> io::Result<usize> {
        loop {
            let len = self.buffer.len();
            let may_shrink = self.fixed_block_len.is_none() && len > SHORTEST_READ;
            match self.drive.read(&mut self.buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if may_shrink && is_too_long(&error) => {
                    let step = if len > 1 << 20 { 4096 } else { SHORTEST_READ };
                    self.buffer.truncate((len - 1) / step * step);
                }
                outcome => return outcome,
            }
        }
    }

    fn fault(&self, error: io::Error) -> DriveFault {
        match error.raw_os_error() {
            Some(libc::ENOMEDIUM) => DriveFault::NoTape,
            Some(libc::ENOMEM) => DriveFault::BlockTooLong { limit: self.buffer.len() },
            _ => DriveFault::Read {
                reason: Error::from(error).to_string(),
                fixed_block_len: self.fixed_block_len,
            },
        }
    }
}

fn is_too_long(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EINVAL | libc::EBUSY | libc::EOVERFLOW))
}
