//! Copying a tape to a SIMH image, in one pass that goes back only to try a bad block again.
//!
//! Each record is written whole as soon as it is read, so the image is valid wherever it ends. A
//! block that can't be read becomes a record that is flagged as bad. It holds zeros, and is as long
//! as the block before it, or at the start of a file the block after it, so that the data after it
//! keeps its place.

use super::{Head, MAX_FAILURES, Operation, Reading};
use crate::damage::DriveFault;
use crate::error::Result;
use crate::progress::Progress;

const BAD_RECORD: u32 = 0x8000_0000;
/// More marks in a row are taken for the end, should the drive not report one.
const MAX_MARKS: usize = 16;
/// In a longer row of bad blocks, going back would only wear the tape.
const MAX_RETRIED_IN_A_ROW: usize = 8;

#[derive(Debug, Default)]
pub struct ImageReport {
    pub files: u64,
    pub blocks: u64,
    pub bytes: u64,
    pub bad_blocks: u64,
    /// Blocks that were read at a later attempt.
    pub recovered: u64,
    /// The first failure that lasted.
    pub fault: Option<DriveFault>,
    /// The files, from 1, whose rest was given up.
    pub abandoned: Vec<u64>,
}

/// Reads from where the tape stands to the end of its data. `write` is given whole records.
pub fn write_image(
    head: &mut Head,
    retries: u32,
    mut write: impl FnMut(&[u8]) -> Result<()>,
    progress: &Progress,
) -> Result<ImageReport> {
    let mut report = ImageReport::default();
    let max_marks = if head.has_status() { MAX_MARKS } else { 2 };
    // The last block of this file that was read.
    let mut previous: Option<Vec<u8>> = None;
    let (mut file, mut marks, mut failures) = (1, 0, 0);
    let mut may_retry = true;
    while marks < max_marks {
        let mut reading = head.read(None);
        // Tape beyond two marks may never have been written.
        let is_in_recording = marks < 2;
        if matches!(reading, Reading::Bad(_)) && may_retry && is_in_recording {
            match retry(head, retries, previous.as_deref()) {
                Retry::Read(again) => (reading, report.recovered) = (again, report.recovered + 1),
                Retry::Failed => may_retry = failures < MAX_RETRIED_IN_A_ROW,
                Retry::Pointless => may_retry = false,
            }
        }
        if !matches!(reading, Reading::Bad(_) | Reading::End) {
            // Failures are written only now, since blank tape fails too.
            let next = if let Reading::Block(block) = &reading { Some(block) } else { None };
            let neighbour = previous.as_ref().or(next);
            let len = head.fixed_block_len().or(neighbour.map(Vec::len)).unwrap_or(0);
            let bad = record(&vec![0; len], BAD_RECORD);
            (0..failures).try_for_each(|_| write(&bad))?;
            report.bad_blocks += std::mem::take(&mut failures) as u64;
            may_retry = true;
        }
        match reading {
            Reading::Block(block) => {
                write(&record(&block, 0))?;
                progress.advance(block.len() as u64);
                report.files += u64::from(previous.is_none());
                (report.blocks, report.bytes) =
                    (report.blocks + 1, report.bytes + block.len() as u64);
                (previous, marks) = (Some(block), 0);
            }
            Reading::Mark => {
                write(&[0; 4])?;
                (previous, marks, file) = (None, marks + 1, file + 1);
            }
            Reading::Bad(fault @ DriveFault::NoTape) => return Err(fault.into_error()),
            Reading::Bad(_) if !is_in_recording => break,
            Reading::Bad(fault) if failures + 1 < MAX_FAILURES => {
                report.fault.get_or_insert(fault);
                failures += 1;
            }
            Reading::End if failures == 0 || failures <= 2 && previous.is_none() => break,
            Reading::Bad(_) | Reading::End => {
                write(&record(&[], BAD_RECORD))?;
                report.bad_blocks += 1;
                report.abandoned.push(file);
                if reading == Reading::End || !head.nudge(Operation::SpaceFiles(1)) {
                    break;
                }
                write(&[0; 4])?;
                (previous, marks, file, failures) = (None, marks + 1, file + 1, 0);
            }
        }
    }
    report.fault = report.fault.filter(|_| report.bad_blocks > 0);
    Ok(report)
}

enum Retry {
    Read(Reading),
    Failed,
    /// The drive can't go back, or its failed reads seem to move no tape.
    Pointless,
}

/// `previous` is the last block of this file that was read.
fn retry(head: &mut Head, retries: u32, previous: Option<&[u8]>) -> Retry {
    for _ in 0..retries {
        if !head.nudge(Operation::SpaceBlocks(-1)) {
            return Retry::Pointless;
        }
        match head.read(None) {
            Reading::Bad(_) => {}
            // Two blocks may also be alike. Since nothing tells, the bad record stands, and so no
            // block is lost or doubled without a flag.
            Reading::Block(block) if Some(&block[..]) == previous => return Retry::Pointless,
            Reading::Mark if previous.is_none() => return Retry::Pointless,
            Reading::End => return Retry::Pointless,
            reading => return Retry::Read(reading),
        }
    }
    Retry::Failed
}

fn record(data: &[u8], flags: u32) -> Vec<u8> {
    let length = (data.len() as u32 | flags).to_le_bytes();
    [&length[..], data, &[0][..data.len() % 2], &length].concat()
}
