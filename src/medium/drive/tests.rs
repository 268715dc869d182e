//! Against a drive that behaves as st(4) says.

use std::io;
use std::sync::Arc;

use super::head::MAX_READ_LEN;
use super::*;
use crate::damage::{DriveFault, WrappingDamage};
use crate::error::Result;
use crate::medium::{Flaw, SharedMedium, Spool, UNKNOWN_GAP, bytes_at};

#[derive(Default)]
struct Simulated {
    /// `None` is a bad block, and an empty one is a mark. Past the last the tape is blank.
    blocks: Vec<Option<Vec<u8>>>,
    at: usize,
    longest_read: usize,
    status: Status,
    /// Every operation but reading.
    log: Arc<parking_lot::Mutex<Vec<Operation>>>,
}

impl Simulated {
    fn next_block(&mut self) -> io::Result<Vec<u8>> {
        let was_at_mark = std::mem::take(&mut self.status.is_at_file_start) && self.at > 0;
        let Some(block) = self.blocks.get(self.at).cloned() else {
            self.status.is_at_end_of_data |= was_at_mark;
            return if was_at_mark { Ok(Vec::new()) } else { Err(errno(libc::EIO)) };
        };
        self.at += 1;
        self.status.is_at_file_start = block == MARK;
        block.ok_or(errno(libc::EIO))
    }
}

fn errno(number: i32) -> io::Error {
    io::Error::from_raw_os_error(number)
}

impl Drive for Simulated {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if buffer.len() > self.longest_read {
            return Err(errno(libc::EINVAL));
        }
        let mut bytes = self.next_block()?;
        if let Some(len) = self.status.fixed_block_len {
            if !bytes.is_empty() && bytes.len() != len {
                return Err(errno(libc::EIO));
            }
            // One read spans many blocks, and an error drops them all.
            while !bytes.is_empty()
                && bytes.len() + len <= buffer.len()
                && self.blocks.get(self.at).is_some_and(|block| *block != MARK)
            {
                bytes.extend(self.next_block()?);
            }
        }
        buffer.get_mut(..bytes.len()).ok_or(errno(libc::ENOMEM))?.copy_from_slice(&bytes);
        Ok(bytes.len())
    }

    fn start_reads(&mut self, _: usize, _: usize) -> bool {
        false
    }

    fn status(&mut self) -> Option<Status> {
        Some(self.status)
    }

    /// Only short steps move this tape.
    fn control(&mut self, operation: Operation) -> io::Result<()> {
        self.log.lock().push(operation);
        match operation {
            Operation::SpaceBlocks(1) if self.at == self.blocks.len() => {
                self.status.is_at_end_of_data = true;
                return Err(errno(libc::EIO));
            }
            Operation::SpaceBlocks(step @ -1..=1) => {
                self.at = self.at.checked_add_signed(step as isize).ok_or(errno(libc::EIO))?;
            }
            Operation::SetBlockLen(_) => return Err(errno(libc::EINVAL)),
            _ => {}
        }
        Ok(())
    }

    fn address(&mut self) -> Option<u64> {
        None
    }
}

const MARK: Option<Vec<u8>> = Some(Vec::new());

const AT_START: Status = Status {
    fixed_block_len: None,
    file: Some(0),
    is_at_file_start: true,
    is_at_end_of_data: false,
    is_at_end_of_tape: false,
};

struct Tape {
    files: Vec<(usize, SharedMedium)>,
    warning: Option<WrappingDamage>,
}

/// Spools every file.
fn tape_in(
    blocks: Vec<Option<Vec<u8>>>,
    longest_read: usize,
    fixed_block_len: Option<usize>,
) -> Result<Tape> {
    let status = Status { fixed_block_len, ..AT_START };
    let mut head =
        Head::new(Box::new(Simulated { blocks, longest_read, status, ..Default::default() }));
    let mut spool = Spool::create(&Default::default(), &std::env::temp_dir()).unwrap();
    let mut tape = Tape { files: Vec::new(), warning: None };
    for number in 1.. {
        let first = head.read(None);
        let file = spool_file(&mut head, first, &mut spool, |_| Ok(true))?;
        if let Some(fault) = file.stopped.clone().filter(|_| spool.len() == 0) {
            return Err(fault.into_error());
        }
        tape.warning = file.warning(number).or(tape.warning);
        let is_empty = file.medium.len() == 0;
        tape.files.extend((!is_empty).then_some((number, file.medium)));
        if is_empty || file.is_last {
            break;
        }
    }
    Ok(tape)
}

fn tape(blocks: Vec<Option<Vec<u8>>>) -> Tape {
    tape_in(blocks, 2 << 20, None).unwrap()
}

#[test]
fn a_mark_ends_a_file_and_two_end_the_tape() {
    let (mark, long) = (Some(Vec::new()), vec![7; 1 << 20]);
    let blocks = [
        Some(vec![1]),
        Some(vec![2]),
        mark.clone(),
        Some(long.clone()),
        mark.clone(),
        mark,
        Some(vec![9]),
    ];
    let tape = tape(blocks.into());
    let files: Vec<_> =
        tape.files.iter().map(|(number, file)| (*number, bytes_at(&**file, 0, 2 << 20))).collect();
    assert_eq!(files, [(1, vec![1, 2]), (2, long)]);
    assert_eq!(tape.warning, None);
}

#[test]
fn a_bad_block_is_a_lost_range_and_blank_tape_is_not() {
    let tape = tape(vec![Some(vec![1]), None, Some(vec![2]), Some(Vec::new())]);
    let [(1, file)] = &tape.files[..] else { panic!("{} files", tape.files.len()) };
    let cause = WrappingDamage::DriveFailed(DriveFault::Read {
        reason: "Input/output error".into(),
        fixed_block_len: None,
    });
    assert_eq!(file.known_flaws(), [Flaw::lost(1..1 + UNKNOWN_GAP, cause)]);
    assert_eq!(bytes_at(&**file, 1 + UNKNOWN_GAP, 9), [2]);
}

#[test]
fn errors_straight_after_a_mark_are_not_the_end_of_the_tape() {
    let stopped = tape([vec![Some(vec![1]), MARK], vec![None; 500]].concat());
    let warning = stopped.warning.unwrap().to_string();
    assert!(warning.contains("tape file 2") && warning.contains("Input/output error"), "{warning}");
    assert!(tape(vec![Some(vec![1]), MARK, None]).warning.is_some());
    assert_eq!(tape(vec![Some(vec![1]), MARK]).warning, None);
}

#[test]
fn in_fixed_block_mode_a_bad_block_costs_one_block() {
    let blocks = (1..=9).map(|byte| (byte != 5).then(|| vec![byte; 512])).chain([MARK]);
    let tape = tape_in(blocks.collect(), 1 << 20, Some(512)).unwrap();
    let file = &tape.files[0].1;
    assert_eq!(
        bytes_at(&**file, 0, 9999),
        [1, 2, 3, 4, 0, 6, 7, 8, 9].map(|byte| [byte; 512]).concat()
    );
    assert_eq!(file.known_flaws()[0].range, 2048..2560);
}

#[test]
fn a_block_as_long_as_the_transfer_limit_is_read() {
    for limit in [10240, 64512, 96 << 10, 1000 << 10, 3 << 20, MAX_READ_LEN] {
        let tape = tape_in(vec![Some(vec![7; limit]), MARK], limit, None).unwrap();
        assert_eq!((tape.files[0].1.len(), tape.warning), (limit as u64, None));
    }
}

#[test]
fn a_wrong_block_mode_is_named_with_its_cure() {
    let error = tape_in(vec![Some(vec![7; 10240]); 500], 1 << 20, Some(512)).err().unwrap();
    assert!(error.to_string().contains("fixed blocks of 512 bytes"), "{error}");
    assert!(error.hint().unwrap().contains("setblk 0"));
}

#[test]
fn a_blank_tape_has_no_files_and_no_fault() {
    let blank = tape(Vec::new());
    assert!(blank.files.is_empty() && blank.warning.is_none());
}

#[test]
fn a_block_too_far_for_one_spacing_is_sought_by_its_address() {
    use Operation::{Seek, SpaceBlocks, SpaceFiles};
    let drive = Simulated { status: AT_START, ..Default::default() };
    let (log, mut head) = (drive.log.clone(), Head::new(Box::new(drive)));
    for (file, block) in [(0, 100_000_000), (0, 99_000_000), (1, 10_000_000)] {
        head.go_to(Place { file, block }).unwrap();
    }
    // The second file's address is unknown.
    let rest = [SpaceBlocks(8_388_607), SpaceBlocks(1_611_393)];
    let expected = [[Seek(100_000_000), SpaceBlocks(-1_000_000), SpaceFiles(1)].as_slice(), &rest];
    assert_eq!(*log.lock(), expected.concat());
}
