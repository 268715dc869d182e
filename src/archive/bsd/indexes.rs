//! A dump's volumes and its table of contents, each with an index, consulted as one.

use std::ops::RangeInclusive;
use std::sync::{Arc, OnceLock};

use super::lookup::{Index, Presence, Stored};
use super::map_check::MapCheck;
use super::scan::{DumpEnd, NeedsFullScan};
use super::sequence::VolumeSet;
use super::units::RecordIndex;
use crate::archive::volumes;
use crate::damage::{Damage, DumpDamage, Volumes};

/// Where an inode is.
pub enum Location<'a> {
    Found(&'a Index, Arc<Stored>),
    /// With the damage that lies where it would be, if any does.
    NotFound(Option<Damage>),
}

/// At least one of `volumes` and `table_of_contents` is there.
pub struct Indexes {
    pub set: VolumeSet,
    pub volumes: Option<Index>,
    pub table_of_contents: Option<Index>,
    map_check: OnceLock<MapCheck>,
}

impl Indexes {
    pub fn new(set: VolumeSet) -> Self {
        let volumes = (!set.volumes.is_empty()).then(|| Index::new(&set.volumes));
        let table_of_contents =
            set.table_of_contents.as_ref().map(|table| Index::new(std::slice::from_ref(table)));
        Self { set, volumes, table_of_contents, map_check: OnceLock::new() }
    }

    pub fn each(&self) -> impl Iterator<Item = &Index> {
        self.volumes.iter().chain(&self.table_of_contents)
    }

    /// The TS_END that tells most.
    pub fn end(&self) -> Option<&DumpEnd<RecordIndex>> {
        self.each()
            .filter_map(|index| index.sequence.end.as_ref())
            .max_by_key(|end| end.first_inodes.is_some())
    }

    pub fn bytes(&self) -> u64 {
        self.set.volumes.iter().map(|volume| volume.sound_bytes()).sum()
    }

    pub fn map_check(&self) -> Result<&MapCheck, NeedsFullScan> {
        if let Some(check) = self.map_check.get() {
            return Ok(check);
        }
        let check = match (&self.volumes, self.set.volumes.first()) {
            (Some(index), Some(first)) => MapCheck::of(index, first)?,
            _ => MapCheck::default(),
        };
        Ok(self.map_check.get_or_init(|| check))
    }

    /// What TS_BITS says; `None` if that part of it is lost. Of two copies, a set bit wins.
    pub fn is_dumped(&self, inode: u32) -> Result<Option<bool>, NeedsFullScan> {
        self.each().try_fold(None, |known, index| Ok(known.max(index.dumped()?.contains(inode))))
    }

    /// What TS_CLRI says; `None` if that part of it is lost.
    pub fn is_in_use(&self, inode: u32) -> Result<Option<bool>, NeedsFullScan> {
        self.each().try_fold(None, |known, index| Ok(known.max(index.in_use()?.contains(inode))))
    }

    /// Prefers a sound header to a doubtful one, and the volumes to the table of contents.
    pub fn locate(&self, inode: u32) -> Result<Location<'_>, NeedsFullScan> {
        let mut best = Location::NotFound(None);
        for index in self.each() {
            match index.presence(inode)? {
                Presence::Stored(stored) if stored.doubt.is_none() => {
                    return Ok(Location::Found(index, stored));
                }
                Presence::Stored(stored) => best = Location::Found(index, stored),
                Presence::Lost(damage) if matches!(best, Location::NotFound(None)) => {
                    best = Location::NotFound(Some(damage));
                }
                Presence::Lost(_) | Presence::Absent => {}
            }
        }
        Ok(best)
    }

    /// The volumes that hold an inode, by the table in the TS_END.
    pub fn volumes_by_table(&self, inode: u32) -> Option<RangeInclusive<u32>> {
        volumes::holding(self.end()?.first_inodes.as_ref()?, inode)
    }

    /// Why a selected inode was not found. Names the tape to fetch, where that is the cure.
    pub fn explain_absence(&self, inode: u32, damage: Option<Damage>) -> Damage {
        let Some(damage) = damage else { return DumpDamage::NeverWritten.into() };
        let is_given = |number| self.set.volumes.iter().any(|volume| volume.volume == number);
        match self.volumes_by_table(inode) {
            Some(on) if !on.clone().any(is_given) => {
                DumpDamage::OnVolumesNotGiven(Volumes(on)).into()
            }
            _ => damage,
        }
    }
}
