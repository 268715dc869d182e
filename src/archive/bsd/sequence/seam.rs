//! Judging the end of one volume by the start of the next.

use super::group::VolumeRef;
use crate::archive::bsd::scan::SECTOR_LEN;
use crate::format::{Header, Signature};
use crate::medium::at_most;

/// A shorter surplus of zeros is not taken for the volume's padding. It may be the zeros that end
/// a file's last block, moved past the seam by bytes that were inserted earlier in the run.
const MIN_PADDING_LEN: usize = 4096;
const COMPARED_LEN: usize = 1 << 20;
/// Writers pad a file with zeros to a block, which is seldom longer than this.
const FILE_PADDING: u64 = 4096;

/// How much of a volume's tail belongs to the dump, and how much of that is sound.
pub struct TailVerdict {
    pub len: u64,
    pub sound_len: u64,
    /// The next volume shows that bytes or headers were lost or added here.
    pub is_damaged: bool,
}

impl TailVerdict {
    /// With no next volume, a run is sound only if it is seen to end where it should.
    pub fn alone(volume: &VolumeRef) -> Self {
        let tail = &volume.tail;
        let run_len = tail.run_len.unwrap_or(u64::MAX);
        let sound_len = if tail.is_whole { run_len } else { 0 };
        Self { len: tail.len.min(run_len), sound_len, is_damaged: false }
    }

    /// `needed` is the length that the number of `next`'s TS_TAPE calls for.
    pub fn before(volume: &VolumeRef, needed: u64, next: &VolumeRef) -> Self {
        let tail = &volume.tail;
        let run_len = tail.run_len.unwrap_or(u64::MAX);
        let ending = Ending::of(volume, needed, next);
        let is_in_step = ending != Ending::Wrong;
        // If the tail should be longer than the last run, a header was due in it and was not found.
        let outlasts_run = needed > run_len;
        let sound_len = match (is_in_step, outlasts_run) {
            (true, false) if ending == Ending::Padded => before_padding(volume, needed),
            (true, false) => needed,
            (true, true) => tail.sound_if_in_step,
            (false, _) if needed >= run_len => Self::alone(volume).sound_len,
            (false, _) => 0,
        };
        Self { len: tail.len.min(needed), sound_len, is_damaged: !is_in_step || outlasts_run }
    }
}

/// How a volume ends, compared with where the next one says that it should.
#[derive(Clone, Copy, PartialEq)]
enum Ending {
    /// Exactly there, or the surplus is records that the next volume repeats, or is the start of
    /// another volume.
    Right,
    /// Later, and all the surplus is zeros.
    Padded,
    /// Earlier, or with a surplus that nothing explains.
    Wrong,
}

impl Ending {
    fn of(volume: &VolumeRef, needed: u64, next: &VolumeRef) -> Self {
        let Some(surplus_len) = volume.tail.len.checked_sub(needed) else { return Self::Wrong };
        let len = at_most(surplus_len, COMPARED_LEN);
        let surplus = volume.bytes(volume.tail.offset + needed, len);
        let again = next.bytes(next.offset + next.record_len(), len);
        let is_repeated = surplus == again;
        let is_zeros = surplus.iter().all(|&byte| byte == 0);
        let is_right = if is_zeros {
            is_repeated && len.is_multiple_of(SECTOR_LEN as usize)
        } else {
            let starts_volume =
                Signature::of(&surplus).is_some_and(|signature| signature.starts_volume);
            is_repeated || starts_volume || first_differs_in_header(&surplus, &again, next)
        };
        if is_right {
            Self::Right
        } else if is_zeros && len >= MIN_PADDING_LEN {
            Self::Padded
        } else {
            Self::Wrong
        }
    }
}

/// How much of a tail that is followed by zeros is sound. A volume that lost blocks and was then
/// padded has the same length as a whole one, so the zeros just before the seam decide:
///
/// - Less than a sector of them: the data reaches the seam, and all of it is sound.
/// - More, and they start near the end of the run: they may be the file's own padding, and the
///   data before them is sound.
/// - Otherwise blocks may have been lost anywhere in the tail, and none of it is sound.
fn before_padding(volume: &VolumeRef, needed: u64) -> u64 {
    let tail = &volume.tail;
    let len = needed.min(FILE_PADDING);
    let end = volume.bytes(tail.offset + (needed - len), len as usize);
    let zeros = end.iter().rev().take_while(|&&byte| byte == 0).count() as u64;
    let rest_of_run = tail.run_len.map_or(u64::MAX, |run_len| run_len - (needed - zeros));
    // Maps are mostly zeros, and are checked against the headers.
    if zeros < SECTOR_LEN.min(needed) || tail.is_map {
        needed
    } else if rest_of_run < FILE_PADDING {
        needed - zeros
    } else {
        0
    }
}

/// Whether the first record in which the two differ is a header of the same type in both. That is
/// still a repeat: a header that is written again gets a new volume and record number.
fn first_differs_in_header(surplus: &[u8], again: &[u8], next: &VolumeRef) -> bool {
    let record_len = next.record_len() as usize;
    let mut records = surplus.chunks(record_len).zip(again.chunks(record_len));
    let Some((old, new)) = records.find(|(old, new)| old != new) else { return false };
    let [old, new] = [old, new].map(|bytes| Header::unchecked(bytes, next.identity.dialect));
    old.has_magic() && new.has_magic() && old.kind() == new.kind()
}
