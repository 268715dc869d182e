//! Asking for the further volumes of a dump that is read from a drive.
//!
//! A dump is opened with the tape that is loaded. Whenever an answer is that some volume was not
//! given, the user is asked for it, and the question is put again. So only volumes that hold a
//! wanted inode are asked for. Which those are is written at the end of the last volume, so until
//! that has been seen any later volume is accepted.

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::sync::Arc;

use parking_lot::Mutex;

use super::dump::BsdDump;
use super::indexes::Indexes;
use super::sequence::{VolumeRef, group_volumes};
use crate::archive::VisitData;
use crate::archive::{Search, find_volumes};
use crate::damage::{Damage, DamagedRange, DumpDamage, Kind};
use crate::error::{Error, Result};
use crate::medium::at_most;
use crate::source::{OnDrive, Settings};

const CHECKED_AT_ONCE: usize = 256 << 10;

pub struct Changer {
    drive: OnDrive,
    settings: Settings,
    search: Search,
    /// The volumes that the user has declined to load. Its lock is held while one is asked for.
    declined: Mutex<HashSet<u32>>,
}

impl Changer {
    /// `None` unless one of `volumes` was in a drive, and there is a user to ask.
    pub fn of(volumes: &[VolumeRef], settings: &Settings, search: Search) -> Option<Self> {
        settings.ask_for_tape?;
        let drive = volumes.iter().rev().find_map(|volume| volume.source.stream.drive.clone())?;
        Some(Self { drive, settings: settings.clone(), search, declined: Mutex::default() })
    }
}

/// What an inode is wanted for, which decides the volumes that will do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    Header(u32),
    /// The rest of an inode that begins on a volume that was given.
    Rest,
}

impl BsdDump {
    /// Does `work` again after each volume that its `damage` calls for and the user loads.
    pub(super) fn with_tapes<T>(
        &self,
        wanted: Wanted,
        mut work: impl FnMut() -> Result<T>,
        damage: impl Fn(&T) -> Vec<Damage>,
    ) -> Result<T> {
        loop {
            if self.changer.is_none() {
                return work();
            }
            let (known, outcome) = (self.indexes(), work());
            let found = match &outcome {
                Ok(done) => damage(done),
                Err(error) => Vec::from_iter(error.damage().cloned()),
            };
            match found.iter().find_map(volumes_called_for) {
                Some(volumes) if self.ask_for(&known, volumes.clone(), wanted) => {}
                _ => return outcome,
            }
        }
    }

    pub(super) fn ask_for_all_volumes(&self) {
        while let known = self.indexes()
            && let Some(index) = &known.volumes
        {
            let missing = index.sequence.missing.iter().cloned();
            let mut missing =
                missing.chain(index.sequence.cut_short.as_ref().and_then(volumes_called_for));
            if !missing.any(|volumes| self.ask_for(&known, volumes, Wanted::Rest)) {
                return;
            }
        }
    }

    /// As [`BsdDump::check`], in steps, so that a change of tape does not begin the file again.
    pub(super) fn check_across_tapes(
        &self,
        inode: u32,
        visit: VisitData<'_>,
    ) -> Result<Vec<DamagedRange>> {
        let (mut damaged, mut offset) = (Vec::<DamagedRange>::new(), 0);
        let mut buffer = vec![0; CHECKED_AT_ONCE];
        while let Some(data) = self.next_data(inode, offset)? {
            let part = &mut buffer[..at_most(data.end - data.start, CHECKED_AT_ONCE)];
            let found = self.read_across_tapes(inode, data.start, part)?;
            if found.iter().any(|range| volumes_called_for(&range.damage).is_some()) {
                // No tape is coming, and the rest may be exabytes of what is lost.
                return self.check(inode, &mut |_, _| {});
            }
            visit(data.start, part);
            offset = data.start + part.len() as u64;
            for next in found {
                match damaged.last_mut() {
                    Some(last)
                        if last.range.end == next.range.start && last.damage == next.damage =>
                    {
                        last.range.end = next.range.end;
                    }
                    _ => damaged.push(next),
                }
            }
        }
        Ok(damaged)
    }

    pub(super) fn read_across_tapes(
        &self,
        inode: u32,
        offset: u64,
        buffer: &mut [u8],
    ) -> Result<Vec<DamagedRange>> {
        let damage =
            |ranges: &Vec<DamagedRange>| ranges.iter().map(|range| range.damage.clone()).collect();
        self.with_tapes(Wanted::Rest, || self.read(inode, offset, buffer), damage)
    }

    /// Whether a volume has been added to those that were `known`.
    fn ask_for(&self, known: &Arc<Indexes>, missing: RangeInclusive<u32>, wanted: Wanted) -> bool {
        let Some(changer) = &self.changer else { return false };
        let mut declined = changer.declined.lock();
        let indexes = self.indexes();
        let is_given = |number: u32| indexes.set.volumes.iter().any(|given| given.volume == number);
        // Another thread may have asked meanwhile.
        if !Arc::ptr_eq(known, &indexes) {
            return true;
        }
        if is_given(*missing.start()) {
            return false;
        }
        let holding = match wanted {
            Wanted::Header(inode) => indexes.volumes_by_table(inode),
            Wanted::Rest => Some(missing.clone()),
        };
        let next = holding.and_then(|mut on| on.find(|&number| !is_given(number)));
        let volumes = next.map_or(missing, |number| number..=number);
        if declined.contains(volumes.start()) {
            return false;
        }
        indexes
            .set
            .volumes
            .iter()
            .filter_map(|given| given.source.stream.drive_file())
            .for_each(|file| file.finish_if_near_end());
        let (deck, title) = (&changer.drive.lease.0, self.label.title());
        let mut request = format!("Load volume {} of {title} into {}", volumes.start(), deck.name);
        if next.is_none() {
            request += ".\nA later volume will do too, and the last tells which has each file";
        }
        let mut complaint = String::new();
        while deck.lock().ask(&format!("{complaint}{request}")) {
            match self.add_loaded(changer, &indexes, &volumes) {
                Ok(()) => return true,
                Err(error) => complaint = format!("That tape won't do: {error}.\n"),
            }
        }
        declined.insert(*volumes.start());
        false
    }

    fn add_loaded(
        &self,
        changer: &Changer,
        known: &Indexes,
        volumes: &RangeInclusive<u32>,
    ) -> Result<()> {
        let Changer { drive, settings, search, .. } = changer;
        let ours = known.set.members().next().map(|volume| volume.identity);
        let is_new = |number: u32| known.set.volumes.iter().all(|given| given.volume != number);
        let is_wanted = |block: &[u8]| {
            let header = ours.and_then(|identity| identity.header(block));
            header
                .is_some_and(|header| volumes.contains(&header.volume()) && is_new(header.volume()))
        };
        let mut found = drive.open_next(&is_wanted, settings)?;
        let mut loaded = find_volumes(&mut found, settings, *search)?.bsd;
        found.warnings.iter().for_each(|warning| log::warn!("{warning}"));
        let Some(first) = loaded.first() else { return Err(Error::invalid("it has no dump")) };
        let wrong =
            Error::invalid(format!("it has volume {} of {}", first.volume, first.label.title()));
        loaded.retain(|volume| ours.is_some_and(|ours| volume.identity.matches(&ours)));
        if !loaded.iter().any(|volume| volumes.contains(&volume.volume) && is_new(volume.volume)) {
            return Err(wrong);
        }
        let _one_at_a_time = self.scanning.lock();
        let known = self.indexes();
        let sets = group_volumes(known.set.members().cloned().chain(loaded));
        // A second set is another dump that began in the same second.
        let Ok([set]) = <[_; 1]>::try_from(sets) else { return Err(wrong) };
        let indexes = Indexes::new(set);
        if let (Some(new), Some(old)) = (&indexes.volumes, &known.volumes) {
            new.take_over_anchors(old);
        }
        self.replace_indexes(indexes);
        Ok(())
    }
}

/// The volumes whose absence `damage` is. The end of the range may not be known.
fn volumes_called_for(damage: &Damage) -> Option<RangeInclusive<u32>> {
    match damage.kind() {
        Kind::Dump(DumpDamage::CutShort { next_volume, .. }) => Some(*next_volume..=u32::MAX),
        Kind::Dump(
            DumpDamage::VolumesNotGiven { volumes, .. } | DumpDamage::OnVolumesNotGiven(volumes),
        ) => Some(volumes.0.clone()),
        _ => None,
    }
}
