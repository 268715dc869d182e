//! A tape drive: each read gives one block, and an empty read is a tape mark.

use std::io::{self, Read};

use super::unpack::Watch;
use super::{Flaw, Flaws, SharedMedium, Spool, UNKNOWN_GAP, slice};
use crate::damage::WrappingDamage;
use crate::error::{Error, Result};
use crate::progress::Progress;

/// A read shorter than the block fails. Not every drive takes one this long.
const LONGEST_READ: usize = 16 << 20;
const SHORTEST_READ: usize = 64 << 10;
/// So many failures in a row end the tape.
const MOST_FAILURES: usize = 100;

pub struct Tape {
    /// Numbered from 1, where the tape stood.
    pub files: Vec<(usize, SharedMedium)>,
    pub warning: Option<WrappingDamage>,
}

/// Spools every file up to two marks in a row, or as much of each as its watch wants.
pub fn read<W: Watch>(
    mut drive: impl Read,
    mut spool: Spool,
    new_watch: impl Fn() -> W,
    progress: &Progress,
) -> Result<Tape> {
    let mut buffer = vec![0; LONGEST_READ];
    let (mut files, mut flaws, mut warning) = (Vec::new(), Flaws::default(), None);
    let (mut number, mut start, mut watch) = (1, 0, Some(new_watch()));
    let (mut failures, mut cause) = (0, None);
    while failures < MOST_FAILURES {
        let block = match drive.read(&mut buffer) {
            Ok(count) => &buffer[..count],
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Err(error) if is_too_long(&error) && buffer.len() > SHORTEST_READ => {
                buffer.truncate(buffer.len() / 2);
                continue;
            }
            Err(error) => {
                failures += 1;
                cause =
                    Some(WrappingDamage::DriveFailed { reason: Error::from(error).to_string() });
                continue;
            }
        };
        failures = 0;
        if let Some(cause) = cause.take() {
            flaws.push(Flaw::lost(spool.len()..spool.len() + UNKNOWN_GAP, cause.clone()));
            spool.write_zeros(UNKNOWN_GAP)?;
            warning = Some(cause);
        }
        progress.advance(block.len() as u64);
        if let Some(watching) = watch.as_mut().filter(|_| !block.is_empty()) {
            spool.write(block)?;
            if !watching.see(block)? {
                watch = None;
            }
        } else if block.is_empty() {
            // A tape may stand just before a mark.
            if spool.len() == start && number > 1 {
                break;
            }
            files.push((number, start..spool.len()));
            (number, start, watch) = (number + 1, spool.len(), Some(new_watch()));
        }
    }
    // Blank tape after a mark reads as errors, and is no loss.
    warning = warning.or(cause.filter(|_| spool.len() > start || start == 0));
    files.push((number, start..spool.len()));
    let all = flaws.over(spool.finish()?);
    let files = files.into_iter().filter(|(_, range)| !range.is_empty());
    Ok(Tape { files: files.map(|(number, range)| (number, slice(&all, range))).collect(), warning })
}

fn is_too_long(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EINVAL | libc::EBUSY | libc::EOVERFLOW))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::medium::bytes_at;

    /// Behaves as st(4) says. `None` is a bad block, and past the last block the tape is blank.
    struct Drive(std::vec::IntoIter<Option<Vec<u8>>>);

    impl Read for Drive {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            if buffer.len() > 2 << 20 {
                return Err(io::Error::from_raw_os_error(libc::EBUSY));
            }
            let block = self.0.next().flatten().ok_or(io::Error::from_raw_os_error(libc::EIO))?;
            let room =
                buffer.get_mut(..block.len()).ok_or(io::Error::from_raw_os_error(libc::ENOMEM))?;
            room.copy_from_slice(&block);
            Ok(block.len())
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

    fn tape(blocks: Vec<Option<Vec<u8>>>) -> Tape {
        let spool = Spool::create(&std::env::temp_dir()).unwrap();
        read(Drive(blocks.into_iter()), spool, || Everything, &Progress::start("", None)).unwrap()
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
        let cause = WrappingDamage::DriveFailed { reason: "Input/output error".into() };
        assert_eq!(file.known_flaws(), [Flaw::lost(1..1 + UNKNOWN_GAP, cause)]);
        assert_eq!(bytes_at(&**file, 1 + UNKNOWN_GAP, 9), [2]);
    }
}
