//! Sorting the volumes of all streams into dumps.

use std::cmp::Reverse;
use std::ops::Deref;
use std::sync::Arc;

use super::copies::{self, Duplicate};
use super::merge::merge;
use crate::archive::bsd::scan::{ScannedStream, StreamScan, VolumeScan};
use crate::archive::bsd::units::{RecordNumber, StreamOffset};
use crate::damage::{Damage, DamagedRange, DumpDamage};
use crate::medium::{Access, Flaw, Medium, Severity, at_most};

/// Two volumes of one number that begin with this much in common are copies.
const COMPARED_LEN: usize = 256 << 10;
/// How far two that begin differently are searched for an inode's header. The maps come first.
const MAX_SEARCHED_LEN: u64 = 64 << 20;

/// A scanned volume, with the stream that it lies in.
#[derive(Clone)]
pub struct VolumeRef {
    pub source: Arc<ScannedStream>,
    pub stream_scan: Arc<StreamScan>,
    index: usize,
    /// The parts of it that spare copies have too.
    pub(super) duplicates: Arc<[Duplicate]>,
}

impl Deref for VolumeRef {
    type Target = VolumeScan;

    fn deref(&self) -> &VolumeScan {
        &self.stream_scan.volumes[self.index]
    }
}

impl VolumeRef {
    pub fn all_in(
        source: &Arc<ScannedStream>,
        scan: Arc<StreamScan>,
    ) -> impl Iterator<Item = Self> {
        (0..scan.volumes.len()).map(move |index| Self {
            source: source.clone(),
            stream_scan: scan.clone(),
            index,
            duplicates: Arc::default(),
        })
    }

    pub fn name(&self) -> &str {
        &self.source.stream.name
    }

    pub fn medium(&self) -> &dyn Medium {
        &*self.source.stream.medium
    }

    /// `damage`, with the name of this volume's stream.
    pub fn locate(&self, damage: DumpDamage) -> Damage {
        Damage::from(damage).in_source(self.name())
    }

    /// The stream's bytes, or the best guess at them.
    pub fn bytes(&self, offset: StreamOffset, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        let _ = self.medium().peek_at(offset.0, &mut bytes);
        bytes
    }

    /// Reads the stream. Returns the medium's flaws, counted from the start of `buffer`.
    pub(super) fn fill(
        &self,
        access: Access,
        StreamOffset(start): StreamOffset,
        buffer: &mut [u8],
    ) -> Vec<DamagedRange> {
        let end = start + buffer.len() as u64;
        let mut damaged = Vec::new();
        let mut at = start;
        // A medium names only the first flaw, so the rest is read again.
        while at < end
            && let Err(flaw) = self.medium().fill(access, at, &mut buffer[(at - start) as usize..])
        {
            let mut range = flaw.range.start.clamp(at, end - 1)..flaw.range.end.clamp(at + 1, end);
            at = range.end;
            let cleared = &self.stream_scan.cleared;
            if flaw.severity == Severity::Unlocated
                && let Some(cleared) = cleared.iter().find(|zeros| zeros.contains(&range.start))
            {
                range.start = cleared.end;
            }
            if !range.is_empty() {
                let damage = flaw.cause.at_offset(self.name(), flaw.range.start);
                damaged
                    .push(DamagedRange { range: range.start - start..range.end - start, damage });
            }
        }
        damaged
    }

    /// Whether both begin at the same place in the same stream.
    pub fn is_at(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.source, &other.source) && self.offset == other.offset
    }

    /// Whether its TS_TAPE lay in a bad block, and its first header is as far from there as its
    /// number says. Then the data between the two is in its place.
    pub(super) fn has_head_in_place(&self) -> bool {
        let head_len = self.head.end - self.head.start;
        let hides_start = |flaw: &Flaw| {
            flaw.severity != Severity::Unlocated && flaw.range.contains(&self.head.start.0)
        };
        self.tape_header.is_none()
            && self.extents.first().is_some_and(|first| first.start.0 == head_len)
            && self.medium().known_flaws().iter().any(hides_start)
    }

    fn overlaps(&self, other: &Self) -> bool {
        let held = |volume: &Self| {
            let numbers = volume.numbers();
            if volume.has_head_in_place() { RecordNumber(0)..numbers.end } else { numbers }
        };
        let (ours, theirs) = (held(self), held(other));
        self.volume == other.volume && ours.start < theirs.end && theirs.start < ours.end
    }

    fn seems_undamaged(&self) -> bool {
        self.tape_header.is_some()
            && self.breaks.is_empty()
            && self.medium().known_flaws().is_empty()
    }

    /// Dumps begun in the same second differ in their labels, or else in their first headers.
    fn may_share_dump(&self, other: &Self) -> bool {
        if !self.identity.matches(&other.identity) || self.label.contradicts(&other.label) {
            return false;
        }
        if self.volume != other.volume || !self.seems_undamaged() || !other.seems_undamaged() {
            return true;
        }
        let records = |volume: &Self| volume.numbers().end - volume.numbers().start - 1;
        let len = records(self).min(records(other)) * self.record_len();
        for at in (0..len.min(MAX_SEARCHED_LEN)).step_by(COMPARED_LEN) {
            let [ours, theirs] = [self, other]
                .map(|volume| volume.bytes(volume.offset + at, at_most(len - at, COMPARED_LEN)));
            if at == 0 && ours == theirs {
                return true;
            }
            if let Some(agree) = self.headers_agree(&ours, &theirs) {
                return agree;
            }
        }
        len <= MAX_SEARCHED_LEN
    }

    /// Data has no checksum, so only headers tell another dump from a copy that was misread.
    /// `None` if they are alike, but none describes an inode.
    fn headers_agree(&self, ours: &[u8], theirs: &[u8]) -> Option<bool> {
        let (record_len, mut has_inode) = (self.record_len() as usize, false);
        for (ours, theirs) in ours.chunks_exact(record_len).zip(theirs.chunks_exact(record_len)) {
            let headers = self.identity.header(ours).zip(self.identity.header(theirs));
            let Some((ours, theirs)) = headers else { continue };
            if !ours.same_bytes(&theirs) {
                return Some(false);
            }
            has_inode |= ours.key().is_some();
        }
        has_inode.then_some(true)
    }
}

/// What was given of one dump.
#[derive(Clone, Default)]
pub struct VolumeSet {
    /// In order, with the best copy of each.
    pub volumes: Vec<VolumeRef>,
    pub table_of_contents: Option<VolumeRef>,
    /// The other copies.
    spares: Vec<VolumeRef>,
}

impl VolumeSet {
    /// The volumes, and then the table of contents.
    pub fn members(&self) -> impl Iterator<Item = &VolumeRef> {
        self.volumes.iter().chain(&self.table_of_contents)
    }

    /// Each spare copy, with the volume that is read instead.
    pub fn spares(&self) -> impl Iterator<Item = (&VolumeRef, &VolumeRef)> {
        self.spares.iter().filter_map(|spare| {
            Some((spare, self.volumes.iter().find(|volume| volume.overlaps(spare))?))
        })
    }

    fn add(&mut self, volume: VolumeRef) {
        if volume.is_table_of_contents {
            self.table_of_contents.get_or_insert(volume);
        } else {
            self.volumes.push(volume);
        }
    }

    /// Leaves one of each group of volumes that overlap, and makes the others its spares.
    fn choose_among_copies(&mut self) {
        let mut given: Vec<_> = std::mem::take(&mut self.volumes).into_iter().enumerate().collect();
        given.sort_by_key(|(_, volume)| (volume.volume, volume.numbers().start));
        let mut groups: Vec<Vec<(usize, VolumeRef)>> = Vec::new();
        for (order, volume) in given {
            match groups.last_mut() {
                Some(group) if group.iter().any(|(_, copy)| copy.overlaps(&volume)) => {
                    group.push((order, volume));
                }
                _ => groups.push(vec![(order, volume)]),
            }
        }
        for mut group in groups {
            if group.len() > 1 {
                group.sort_by_cached_key(|(order, copy)| (Reverse(copies::merit(copy)), *order));
            }
            let mut spares: Vec<_> = group.into_iter().map(|(_, copy)| copy).collect();
            let mut chosen = merged(&spares).unwrap_or_else(|| spares.remove(0));
            let duplicates = spares.iter().flat_map(|spare| copies::duplicates(&chosen, spare));
            chosen.duplicates = duplicates.collect();
            self.volumes.push(chosen);
            self.spares.extend(spares);
        }
    }
}

/// `all` has the best copy first.
fn merged(all: &[VolumeRef]) -> Option<VolumeRef> {
    let [best, _, ..] = all else { return None };
    let is_comparable =
        |copy: &&VolumeRef| copy.stream_scan.is_full && !copies::is_another_attempt(best, copy);
    let comparable: Vec<_> = all.iter().filter(is_comparable).collect();
    if comparable.len() > 1 && best.stream_scan.is_full { merge(&comparable) } else { None }
}

/// The sets are in the order found.
pub fn group_volumes(volumes: impl Iterator<Item = VolumeRef>) -> Vec<VolumeSet> {
    let mut sets: Vec<VolumeSet> = Vec::new();
    for volume in volumes {
        let fits = |set: &VolumeSet| set.members().all(|other| other.may_share_dump(&volume));
        let at = sets.iter().position(fits).unwrap_or(sets.len());
        if at == sets.len() {
            sets.push(VolumeSet::default());
        }
        sets[at].add(volume);
    }
    sets.iter_mut().for_each(VolumeSet::choose_among_copies);
    sets
}
