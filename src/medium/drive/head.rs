//! A drive's head: what each read means, where the tape stands, and how to get elsewhere.
//!
//! A read's result alone does not say what was met. Linux's `st` answers like this:
//!
//! | on the tape | the read gives | what tells it apart |
//! | --- | --- | --- |
//! | a mark | 0 | the status shows the start of a file |
//! | a bad block | EIO, or 0 if the drive also flags its length | the status shows no such thing |
//! | blank tape after a mark | 0, or with some drives a full buffer | the status shows the end |
//! | other blank tape | EIO | only spacing makes the status show the end |
//!
//! The head counts its own place. Where that is in doubt, or an earlier file is wanted, it rewinds
//! and counts marks from the start, since drives differ on where spacing back over a mark ends.

use std::collections::HashMap;
use std::io;

use super::{Drive, Operation, Status};
use crate::damage::DriveFault;
use crate::error::Error;
use crate::medium::is_zeros;
use crate::os::tape::NO_TAPE;

/// No dump program writes a longer block by default, and most host adapters can transfer it.
const USUAL_READ_LEN: usize = 1 << 20;
/// A SCSI read has 24 bits for its length.
pub(super) const MAX_READ_LEN: usize = (16 << 20) - 1;
const MIN_READ_LEN: usize = 512;
/// The driver reads straight into a buffer so aligned. Into any other, it reads ahead by itself.
const ALIGNMENT: usize = 4096;
const MAX_FILES: u64 = 10_000;

/// Both count from 0: the file from the start of the tape, and the block within the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub file: u64,
    pub block: u64,
}

impl Place {
    pub fn start_of(file: u64) -> Self {
        Self { file, block: 0 }
    }
}

/// What one read met.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reading {
    Block(Vec<u8>),
    Mark,
    /// Nothing more is recorded.
    End,
    /// The tape should now stand after the bad block, but need not.
    Bad(DriveFault),
}

pub struct Head {
    drive: Box<dyn Drive>,
    fixed_block_len: Option<usize>,
    /// `None` if it is in doubt.
    place: Option<Place>,
    /// The longest read that the drive has not refused.
    read_len: usize,
    /// Where files begin, for [`Operation::Seek`]. `None` once that has failed.
    addresses: Option<HashMap<u64, u64>>,
    /// How many reads in a row have failed.
    failures: usize,
    first_block_len: usize,
    /// What has been read, and is still to be handed on.
    unread: Option<Reading>,
    buffer: Vec<u8>,
}

impl Head {
    pub fn new(mut drive: Box<dyn Drive>) -> Self {
        let status = drive.status();
        log::debug!("the drive's status is {status:?}");
        let file = status.filter(|status| status.is_at_file_start).and_then(|status| status.file);
        Self {
            drive,
            fixed_block_len: status.and_then(|status| status.fixed_block_len),
            place: file.map(Place::start_of),
            read_len: USUAL_READ_LEN,
            addresses: Some(HashMap::from([(0, 0)])),
            failures: 0,
            first_block_len: 0,
            unread: None,
            buffer: Vec::new(),
        }
    }

    /// Goes to the start of the file in which the tape stands, or of the next if only a mark lies
    /// between. Returns its number, and whether it was the next.
    pub fn find_start(&mut self) -> io::Result<(u64, bool)> {
        if let Some(place) = self.place {
            return Ok((place.file, false));
        }
        let file = match self.drive.status().and_then(|status| status.file) {
            _ if !self.can_space() => {
                self.place = Some(Place::start_of(0));
                0
            }
            Some(file) if matches!(self.read(None), Reading::Mark) => {
                self.place = Some(Place::start_of(file + 1));
                return Ok((file + 1, true));
            }
            Some(file) => file,
            None => {
                let back = |_: &u64| self.drive.control(Operation::SpaceFiles(-1)).is_ok();
                (0..MAX_FILES).take_while(back).count() as u64
            }
        };
        self.go_to(Place::start_of(file))?;
        Ok((file, false))
    }

    pub fn fixed_block_len(&self) -> Option<usize> {
        self.fixed_block_len
    }

    pub fn place(&self) -> Option<Place> {
        self.place
    }

    pub fn doubt_place(&mut self) {
        self.place = None;
    }

    /// This moves no tape.
    pub fn can_space(&mut self) -> bool {
        self.drive.control(Operation::SpaceBlocks(0)).is_ok()
    }

    /// Whether the drive can tell the end of the data from a tape mark.
    pub fn has_status(&mut self) -> bool {
        self.drive.status().is_some()
    }

    /// Reads the start of a file: one block, or two if one is too short for a header.
    pub fn read_first(&mut self) -> Reading {
        let mut first = self.read(None);
        if let Reading::Block(bytes) = &mut first {
            self.first_block_len = bytes.len();
            if bytes.len() == MIN_READ_LEN {
                match self.read(None) {
                    Reading::Block(more) if more.len() == MIN_READ_LEN => bytes.extend(more),
                    other => self.unread = Some(other),
                }
            }
        }
        first
    }

    /// Of the file that [`Head::read_first`] was last used on.
    pub fn first_block_len(&self) -> usize {
        self.first_block_len
    }

    /// Reads one block, of any length or of at most `expected_len`.
    pub fn read(&mut self, expected_len: Option<usize>) -> Reading {
        if let Some(reading) = self.unread.take() {
            return reading;
        }
        // An outage must leave the place in doubt.
        let place = self.place.take();
        let reading = match self.fixed_block_len.or(expected_len) {
            Some(len) => self.read_up_to(len),
            None => self.read_any_len(),
        };
        let reading = match reading {
            Reading::Bad(fault @ DriveFault::Read { .. }) if self.failures == 1 => {
                self.look_past(fault)
            }
            reading => reading,
        };
        self.failures = if matches!(reading, Reading::Bad(_)) { self.failures + 1 } else { 0 };
        self.place = place.and_then(|Place { file, block }| match reading {
            Reading::Block(_) | Reading::Bad(_) => Some(Place { file, block: block + 1 }),
            Reading::Mark => Some(Place::start_of(file + 1)),
            Reading::End => None,
        });
        reading
    }

    /// Reads `count` blocks of `block_len` bytes with few requests. If it gives `None`, they must
    /// be read singly, and the place may be in doubt.
    pub fn read_together(&mut self, count: usize, block_len: usize) -> Option<Vec<u8>> {
        let (is_fixed, len) = (self.fixed_block_len.is_some(), count * block_len);
        if count < 2 || !is_fixed && !self.drive.start_reads(count, block_len) {
            return None;
        }
        let place = self.place.take()?;
        let mut bytes = Vec::with_capacity(len);
        if is_fixed {
            while bytes.len() < len {
                let most = (self.read_len / block_len).max(1) * block_len;
                let wanted = most.min(len - bytes.len());
                match self.transfer(wanted) {
                    Ok(blocks) if blocks.len() == wanted => bytes.extend_from_slice(blocks),
                    Err(error) if is_refused(&error) && wanted > block_len => {
                        self.read_len = wanted / 2;
                    }
                    _ => break,
                }
            }
        } else {
            for _ in 0..count {
                bytes.extend_from_slice(self.transfer(block_len).unwrap_or_default());
            }
        }
        if bytes.len() != len {
            return None;
        }
        (self.place, self.failures) =
            (Some(Place { block: place.block + count as u64, ..place }), 0);
        Some(bytes)
    }

    pub fn go_to(&mut self, target: Place) -> io::Result<()> {
        self.unread = None;
        if self.place == Some(target) {
            return Ok(());
        }
        log::debug!("moving the tape from {:?} to {target:?}", self.place);
        let mut from = self.place.take();
        self.failures = 0;
        let start = from.filter(|from| from.file == target.file).map_or(0, |from| from.block);
        if start.abs_diff(target.block) > Operation::MAX_COUNT as u64 {
            match self.seek(target) {
                Some(true) => {
                    self.place = Some(target);
                    return Ok(());
                }
                Some(false) => from = None,
                None => from = from.filter(|_| start <= 2 * target.block),
            }
        }
        let from = match from {
            Some(from) if from.file <= target.file => from,
            _ => self.drive.control(Operation::Rewind).map(|()| Place::start_of(0))?,
        };
        self.space(Operation::SpaceFiles, (target.file - from.file).cast_signed())?;
        let start = if from.file == target.file { from.block } else { 0 };
        self.space(Operation::SpaceBlocks, target.block.cast_signed() - start.cast_signed())?;
        self.place = Some(target);
        Ok(())
    }

    /// A drive that can't space is taken to stand at the start.
    pub fn rewind(&mut self) -> io::Result<()> {
        match self.go_to(Place::start_of(0)) {
            Err(_) if self.drive.status().is_none() && !self.can_space() => Ok(()),
            outcome => outcome,
        }
    }

    /// Notes the address at which the file under the head begins, and returns it.
    pub fn note_address(&mut self) -> Option<u64> {
        let (place, addresses) = (self.place?, self.addresses.as_mut()?);
        let address = self.drive.address()?.checked_sub(place.block)?;
        addresses.insert(place.file, address);
        Some(address)
    }

    /// From the start of a file, reads about `count` of the last blocks of the file before, and so
    /// comes back. They must have `block_len` bytes, but for the very last.
    pub fn read_end_of_previous(&mut self, count: usize, block_len: usize) -> Option<Vec<u8>> {
        let place = self.place.take()?;
        self.drive.control(Operation::SpaceFiles(-1)).ok()?;
        self.space(Operation::SpaceBlocks, -(count as i64)).ok()?;
        let mut bytes = Vec::new();
        // Some drives stop a block earlier than they should.
        for _ in 0..count + 2 {
            match self.read(Some(block_len)) {
                Reading::Block(block) if bytes.len() % block_len == 0 => bytes.extend(block),
                Reading::Mark => {
                    self.place = Some(place);
                    return Some(bytes);
                }
                _ => break,
            }
        }
        None
    }

    /// Moves without counting, for a reader that goes through the tape once.
    pub(super) fn nudge(&mut self, operation: Operation) -> bool {
        self.place = None;
        self.drive.control(operation).is_ok()
    }

    /// Whether it worked, if it could be tried.
    fn seek(&mut self, target: Place) -> Option<bool> {
        let address = self.addresses.as_ref()?.get(&target.file)? + target.block;
        let has_worked = self.drive.control(Operation::Seek(address.try_into().ok()?)).is_ok();
        if !has_worked {
            self.addresses = None;
        }
        Some(has_worked)
    }

    fn space(&mut self, operation: fn(i32) -> Operation, mut count: i64) -> io::Result<()> {
        while count != 0 {
            let step = count.clamp((-Operation::MAX_COUNT).into(), Operation::MAX_COUNT.into());
            self.drive.control(operation(step as i32))?;
            count -= step;
        }
        Ok(())
    }

    fn transfer(&mut self, len: usize) -> io::Result<&[u8]> {
        if self.buffer.len() < len + ALIGNMENT {
            self.buffer = vec![0; len + ALIGNMENT];
        }
        let skip = self.buffer.as_ptr().addr().wrapping_neg() % ALIGNMENT;
        let buffer = &mut self.buffer[skip..][..len];
        loop {
            match self.drive.read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                outcome => return outcome.map(|count| &buffer[..count]),
            }
        }
    }

    fn read_up_to(&mut self, len: usize) -> Reading {
        let outcome = self.transfer(len).map(<[u8]>::to_vec);
        self.interpret(outcome, len)
    }

    /// A read above the drive's limit moves no tape, but one below the block's length passes the
    /// block. So the length comes down in small steps, and ends just under the limit.
    fn read_any_len(&mut self) -> Reading {
        loop {
            let len = self.read_len;
            match self.transfer(len).map(<[u8]>::to_vec) {
                Err(error) if is_refused(&error) && len > MIN_READ_LEN => {
                    let step = if len > USUAL_READ_LEN { ALIGNMENT } else { MIN_READ_LEN };
                    self.read_len = (len - 1) / step * step;
                }
                Err(error) if error.raw_os_error() == Some(libc::ENOMEM) => {
                    // Should the limit be the usual length itself, the second failure stands.
                    let may_grow = len == USUAL_READ_LEN && self.buffer.len() < MAX_READ_LEN;
                    if !may_grow || self.drive.control(Operation::SpaceBlocks(-1)).is_err() {
                        return self.interpret(Err(error), len);
                    }
                    self.read_len = MAX_READ_LEN;
                }
                outcome => return self.interpret(outcome, len),
            }
        }
    }

    fn interpret(&mut self, outcome: io::Result<Vec<u8>>, asked: usize) -> Reading {
        let may_be_blank = |block: &[u8]| {
            let is_full = block.len() == asked && self.fixed_block_len.is_none();
            is_full && (asked == self.read_len || is_zeros(block))
        };
        let outcome = match outcome {
            Ok(block) if !block.is_empty() && !may_be_blank(&block) => {
                return Reading::Block(block);
            }
            outcome => outcome,
        };
        let status = self.drive.status();
        match (outcome, status) {
            (_, Some(Status { is_at_end_of_data: true, .. })) => Reading::End,
            (Ok(_), Some(Status { is_at_end_of_tape: true, .. })) => Reading::End,
            (Ok(block), _) if !block.is_empty() => Reading::Block(block),
            (Ok(_), None | Some(Status { is_at_file_start: true, .. })) => Reading::Mark,
            (Ok(_), _) => Reading::Bad(self.read_fault("it gave no data, and no tape mark".into())),
            (Err(error), _) => {
                log::debug!("the drive failed to read a block: {error}; its status is {status:?}");
                Reading::Bad(match error.raw_os_error() {
                    Some(NO_TAPE) => DriveFault::NoTape,
                    Some(libc::ENOMEM) => DriveFault::BlockTooLong { limit: asked },
                    _ => self.read_fault(Error::from(error).to_string()),
                })
            }
        }
    }

    fn read_fault(&self, reason: String) -> DriveFault {
        DriveFault::Read { reason, fixed_block_len: self.fixed_block_len }
    }

    /// After a second failure in a row, asks the drive in other ways whether the tape is blank.
    fn look_past(&mut self, fault: DriveFault) -> Reading {
        if self.drive.control(Operation::SpaceBlocks(1)).is_ok() {
            let _ = self.drive.control(Operation::SpaceBlocks(-1));
            return Reading::Bad(fault);
        }
        match self.drive.status() {
            Some(Status { is_at_end_of_data: true, .. }) => return Reading::End,
            // The spacing stopped at a mark, which the next read must still meet.
            Some(Status { is_at_file_start: true, file: Some(1..), .. }) => {
                let _ = self.drive.control(Operation::SpaceFiles(-1));
                return Reading::Bad(fault);
            }
            _ => {}
        }
        // Some drives report blank tape only in variable-block mode.
        let Some(len) = self.fixed_block_len else { return Reading::Bad(fault) };
        if self.drive.control(Operation::SetBlockLen(0)).is_err() {
            return Reading::Bad(fault);
        }
        self.fixed_block_len = None;
        let reading = self.read_any_len();
        self.fixed_block_len = Some(len);
        let _ = self.drive.control(Operation::SetBlockLen(len as u32));
        if reading == Reading::End { Reading::End } else { Reading::Bad(fault) }
    }
}

/// Whether a read was too long for the driver or the host adapter.
fn is_refused(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EINVAL | libc::EBUSY | libc::EOVERFLOW))
}
