//! Copying a tape file to a spool, where its bytes can't be found by counting blocks.
//!
//! Reading goes on after a bad block, and a lost range stands for it.

use super::{Head, MAX_FAILURES, Reading};
use crate::damage::{DriveFault, WrappingDamage};
use crate::error::Result;
use crate::medium::{Flaw, Flaws, SharedMedium, Spool, UNKNOWN_GAP, fixed_slice};

pub struct SpooledFile {
    pub medium: SharedMedium,
    /// The last failure that reading went on after.
    pub skipped: Option<DriveFault>,
    /// The failure after which nothing could be read.
    pub stopped: Option<DriveFault>,
    /// No file follows.
    pub is_last: bool,
}

impl SpooledFile {
    /// What to say of its failures, if it is called `tape_file`.
    pub fn warning(&self, tape_file: usize) -> Option<WrappingDamage> {
        match (self.stopped.clone(), self.skipped.clone()) {
            (Some(fault), _) => Some(WrappingDamage::DriveStopped { tape_file, fault }),
            (None, Some(fault)) => Some(WrappingDamage::DriveSkipped { tape_file, fault }),
            (None, None) => None,
        }
    }
}

/// Appends the file that began with `reading` to `spool`, for as long as `see` wants more.
pub fn spool_file(
    head: &mut Head,
    mut reading: Reading,
    spool: &mut Spool,
    mut see: impl FnMut(&[u8]) -> Result<bool>,
) -> Result<SpooledFile> {
    let (start, mut flaws) = (spool.len(), Flaws::default());
    let (mut skipped, mut failing, mut failures) = (None, None::<DriveFault>, 0);
    let mut is_wanted = true;
    // Elsewhere, the first read of blank tape says what it is.
    let may_fail_if_blank =
        head.fixed_block_len().is_some() || head.place().is_some_and(|place| place.file == 0);
    let is_last = loop {
        if let Reading::Block(_) | Reading::Mark = reading
            && let Some(fault) = failing.take()
        {
            let len = head.fixed_block_len().map_or(UNKNOWN_GAP, |len| (len * failures) as u64);
            let at = spool.len() - start;
            flaws.push(Flaw::lost(at..at + len, WrappingDamage::DriveFailed(fault.clone())));
            spool.write_zeros(len)?;
            (skipped, failures) = (Some(fault), 0);
        }
        match reading {
            Reading::Block(block) if is_wanted => {
                spool.write(&block)?;
                is_wanted = see(&block)?;
                if !is_wanted && head.can_space() {
                    break false;
                }
                // What is no tape drive may never give a mark.
                if !is_wanted && !head.has_status() {
                    break true;
                }
            }
            Reading::Block(_) => {}
            Reading::Mark => break false,
            Reading::End if failures == 1 && spool.len() == start && may_fail_if_blank => {
                failing = None;
                break true;
            }
            Reading::End => break true,
            Reading::Bad(fault) => {
                failing.get_or_insert(fault);
                failures += 1;
                if failures == MAX_FAILURES {
                    break true;
                }
            }
        }
        reading = head.read(None);
    };
    let medium = flaws.over(fixed_slice(&spool.reader(), start..spool.len()));
    Ok(SpooledFile { medium, skipped, stopped: failing, is_last })
}
