//! What was given of a dump and what was not, for `info` and the warnings.

use std::ops::RangeInclusive;

use super::dump::BsdDump;
use super::indexes::{Indexes, Location};
use super::inode::InodeReader;
use super::lookup::{Index, Neighbours, Presence, Stored};
use super::scan::NeedsFullScan;
use super::sequence::VolumeRef;
use crate::archive::Arrival;
use crate::archive::volumes::{self, Inventory, Origin, Volume};
use crate::damage::{Damage, DumpDamage, Volumes};
use crate::file::FileKind;
use crate::format::{Key, Phase};

impl BsdDump {
    /// The volumes that hold an inode, if the dump has several and anything tells.
    pub fn volumes_of(&self, inode: u32) -> Option<RangeInclusive<u32>> {
        self.attempt(|indexes| volumes_of(indexes, inode)).unwrap_or(None)
    }

    pub fn inventory(&self) -> Inventory {
        let indexes = self.indexes();
        let volumes = indexes.volumes.as_ref().map(|index| &index.sequence);
        Inventory {
            volumes: self.volumes(),
            table_of_contents: indexes.set.table_of_contents.as_ref().map(origin),
            has_only_names: volumes.is_none(),
            has_all_volumes: volumes
                .is_some_and(|joined| joined.missing.is_empty() && joined.cut_short.is_none()),
        }
    }

    fn volumes(&self) -> Vec<Volume> {
        let indexes = self.indexes();
        let given = &indexes.set.volumes;
        let numbers = given.iter().map(|volume| volume.volume);
        let last = numbers.chain(indexes.end().map(|end| end.volume)).max().unwrap_or(0);
        let absent = (1..=last)
            .take(volumes::MAX_LISTED)
            .filter(|&number| given.iter().all(|volume| volume.volume != number));
        let table = indexes.end().and_then(|end| end.first_inodes.as_deref()).unwrap_or_default();
        let describe = |number: u32, given: Option<&VolumeRef>| {
            let by_table = table.get((number as usize).wrapping_sub(1)).copied();
            let by_header = given.and_then(|volume| Some(volume.keys.first()?.key.inode));
            let first_inode = by_table.or(by_header).map(u64::from);
            Volume { number, origin: given.map(origin), first_inode }
        };
        let mut volumes: Vec<Volume> = given
            .iter()
            .map(|volume| describe(volume.volume, Some(volume)))
            .chain(absent.map(|number| describe(number, None)))
            .collect();
        volumes.sort_by_key(|volume| volume.number);
        volumes
    }

    /// What is known to be missing or damaged, so far.
    pub fn problems(&self) -> Vec<Damage> {
        let of_maps = self.attempt(|indexes| Ok(indexes.map_check()?.damage.clone()));
        let indexes = self.indexes();
        let Some(index) = &indexes.volumes else { return Vec::new() };
        let mut missing = index.sequence.missing.clone();
        let mut cut_short = index.sequence.cut_short.clone();
        // A table of contents may show that the dump is not cut short, but has more volumes.
        if cut_short.is_some()
            && let (Some(end), Some(last)) = (indexes.end(), indexes.set.volumes.last())
            && last.volume < end.volume
        {
            missing.push(last.volume + 1..=end.volume);
            cut_short = None;
        }
        let table = indexes.end().and_then(|end| end.first_inodes.as_deref());
        let not_given = missing.into_iter().map(|missing| {
            let inodes = table.and_then(|table| volumes::inodes_on(table, &missing));
            DumpDamage::VolumesNotGiven { volumes: Volumes(missing), inodes }.into()
        });
        let of_records = index.sequence.damage.iter().cloned();
        let of_streams = self.stream_damage().into_iter();
        let of_drives = indexes.set.volumes.iter().filter_map(|volume| {
            let stream = &volume.source.stream;
            Some(stream.drive_file()?.warning()?.in_source(&stream.drive.as_ref()?.lease.0.name))
        });
        of_streams
            .chain(of_drives)
            .chain(not_given)
            .chain(of_records)
            .chain(of_maps.unwrap_or_default())
            .chain(cut_short)
            .collect()
    }

    /// What is odd, and does no damage.
    pub fn remarks(&self) -> Vec<String> {
        let members = self.members();
        let mut remarks = Vec::new();
        for volume in &members {
            remarks.extend(volume.unknown_types.iter().map(|code| {
                format!("{}: records of the unknown type {code} are stepped over", volume.name())
            }));
        }
        if self.indexes().volumes.is_none() {
            remarks.push(format!(
                "{} is a table of contents: \
                 it has the names, and the files themselves are on the dump's volumes",
                members[0].name()
            ));
        }
        remarks
    }
}

fn origin(volume: &VolumeRef) -> Origin {
    Origin { name: volume.name().to_owned(), wrappings: volume.source.stream.wrappings.clone() }
}

fn volumes_of(indexes: &Indexes, inode: u32) -> Result<Option<RangeInclusive<u32>>, NeedsFullScan> {
    let by_table = indexes.volumes_by_table(inode);
    let Some(index) = &indexes.volumes else {
        // A table of contents has only directories, and its table is only of files.
        let is_directory = matches!(indexes.locate(inode)?, Location::Found(..));
        return Ok(if is_directory { None } else { by_table });
    };
    if indexes.end().is_some_and(|end| end.volume == 1) {
        return Ok(None);
    }
    let Presence::Stored(stored) = index.presence(inode)? else {
        return Ok(by_table.or(missing_around(index, inode)?));
    };
    let Some(first) = index.records().volume_at(stored.at) else { return Ok(None) };
    let last = match (last_volume_of(index, &stored)?, by_table) {
        (Some(last), _) => last,
        (None, Some(on)) if stored.inode.metadata.kind != FileKind::Directory => *on.end(),
        (None, _) => first,
    };
    Ok(Some(first..=last.max(first)))
}

/// The volumes not given that lie between an absent inode's neighbours.
fn missing_around(index: &Index, inode: u32) -> Result<Option<RangeInclusive<u32>>, NeedsFullScan> {
    let Neighbours { below, found } = index.find(Key::first(Phase::Files, inode))?;
    let (records, sequence) = (index.records(), &index.sequence);
    let first = records.volume_at(below).unwrap_or(0);
    let last_volume = sequence.end.as_ref().map(|end| end.volume);
    let last = found.and_then(|entry| records.volume_at(entry.at)).or(last_volume);
    let is_between = |missing: &&RangeInclusive<u32>| {
        first < *missing.start() && last.is_none_or(|last| *missing.end() < last)
    };
    Ok(sequence.missing.iter().find(is_between).cloned())
}

/// The volume with the record before the next inode's first. If inodes between the two are lost, it
/// is the next volume for a file that is cut off, and else unknown.
fn last_volume_of(index: &Index, stored: &Stored) -> Result<Option<u32>, NeedsFullScan> {
    let (records, after) = (index.records(), stored.key.inode.saturating_add(1));
    let next = index.find(Key::first(stored.key.phase, after))?.found;
    let is_neighbour = next.map(|entry| entry.key.inode) == index.dumped()?.iter_from(after).next();
    if let Some(next) = next.map(|entry| entry.at).or(index.sequence.end.as_ref().map(|end| end.at))
        && (is_neighbour || records.damage_in(stored.at..next).is_none())
        && let Some(volume) = records.volume_at(next.saturating_sub(1))
    {
        return Ok(Some(volume));
    }
    let Some(cut_in) = InodeReader::new(index, stored).first_damaged_run()? else {
        return Ok(None);
    };
    Ok(records.volume_at(cut_in).map(|volume| volume.saturating_add(1)))
}
