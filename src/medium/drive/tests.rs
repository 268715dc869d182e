//! Against a drive that behaves as st(4) says.

use std::collections::VecDeque;

use super::*;
use crate::medium::bytes_at;

#[derive(Default)]
struct Simulated {
    /// `None` is a bad block, and an empty one is a mark. Past the last the tape is blank.
    blocks: VecDeque<Option<Vec<u8>>>,
    longest_read: usize,
    status: Status,
    was_at_mark: bool,
}

impl Simulated {
    fn next_block(&mut self) -> io::Result<Vec<u8>> {
        let was_at_mark = std::mem::take(&mut self.was_at_mark);
        let Some(block) = self.blocks.pop_front() else {
            self.status.is_at_end_of_data = true;
            return if was_at_mark { Ok(Vec::new()) } else { Err(errno(libc::EIO)) };
        };
        let block = block.ok_or(errno(libc::EIO))?;
        self.was_at_mark = block.is_empty();
        Ok(block)
    }
}

fn errno(number: i32) -> io::Error {
    io::Error::from_raw_os_error(number)
}

impl Read for Simulated {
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
            let is_mark = |block: &Option<Vec<u8>>| block.as_ref().is_some_and(Vec::is_empty);
            while !bytes.is_empty()
                && bytes.len() + len <= buffer.len()
                && !self.blocks.front().is_none_or(is_mark)
            {
                bytes.extend(self.next_block()?);
            }
        }
        buffer.get_mut(..bytes.len()).ok_or(errno(libc::ENOMEM))?.copy_from_slice(&bytes);
        Ok(bytes.len())
    }
}

impl Drive for Simulated {
    fn status(&self) -> Status {
        self.status
    }
}

struct Everything;

impl Watch for Everything {
    fn see(&mut self, _: &[u8]) -> Result<bool> {
        Ok(true)
    }

    fn recognises(&self, _: &[u8]) -> bool {
        false
    }
}

const MARK: Option<Vec<u8>> = Some(Vec::new());

fn tape_in(
    blocks: Vec<Option<Vec<u8>>>,
    longest_read: usize,
    fixed_block_len: Option<usize>,
) -> Result<Tape> {
    let status = Status { fixed_block_len, is_at_end_of_data: false };
    let drive = Simulated { blocks: blocks.into(), longest_read, status, was_at_mark: false };
    let spool = Spool::create(&Default::default(), &std::env::temp_dir()).unwrap();
    read(drive, spool, || Everything, &Progress::start("", None))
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
        tape.files.iter().map(|(n, it)| (*n, bytes_at(&**it, 0, 2 << 20))).collect();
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
        [1, 2, 3, 4, 0, 6, 7, 8, 9].map(|it| [it; 512]).concat()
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
