//! Judging the end of one volume by the start of the next.

use super::group::VolumeRef;
use crate::format::{Header, Signature};
use crate::medium::at_most;

/// Fewer zeros than this at the end of a volume may be a file's own padding, pushed along.
const SHORTEST_PADDING: usize = 4096;
const COMPARED_LEN: usize = 1 << 20;
const SECTOR_LEN: usize = 512;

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
        let is_in_step =
            tail.len == needed || tail.len > needed && is_harmless_surplus(volume, needed, next);
        // Then a header was due on this volume, and was not found.
        let outlasts_run = needed > run_len;
        let sound_len = match (is_in_step, outlasts_run) {
            (true, false) => needed,
            (true, true) => tail.sound_if_in_step,
            (false, _) if needed >= run_len => Self::alone(volume).sound_len,
            (false, _) => 0,
        };
        Self { len: tail.len.min(needed), sound_len, is_damaged: !is_in_step || outlasts_run }
    }
}

/// Whether what `volume` holds beyond the `needed` bytes of its tail is no sign of damage: records
/// that the next volume repeats, padding, or the start of another volume.
fn is_harmless_surplus(volume: &VolumeRef, needed: u64, next: &VolumeRef) -> bool {
    let len = at_most(volume.tail.len - needed, COMPARED_LEN);
    let surplus = volume.bytes(volume.tail.offset + needed, len);
    let again = next.bytes(next.offset + next.record_len(), len);
    let is_repeated = surplus == again;
    if surplus.iter().all(|&byte| byte == 0) {
        return len >= SHORTEST_PADDING || is_repeated && len.is_multiple_of(SECTOR_LEN);
    }
    let starts_volume = Signature::of(&surplus).is_some_and(|it| it.starts_volume);
    is_repeated || starts_volume || first_differs_in_header(&surplus, &again, next)
}

/// A header that was written again on the next volume has a new volume and record number.
fn first_differs_in_header(surplus: &[u8], again: &[u8], next: &VolumeRef) -> bool {
    let record_len = next.record_len() as usize;
    let mut records = surplus.chunks(record_len).zip(again.chunks(record_len));
    let Some((old, new)) = records.find(|(old, new)| old != new) else { return false };
    let [old, new] = [old, new].map(|bytes| Header::unchecked(bytes, next.identity.dialect));
    old.has_magic() && new.has_magic() && old.kind() == new.kind()
}
