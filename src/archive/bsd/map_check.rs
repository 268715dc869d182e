//! Checking a dump's inode maps against each other and against its headers.
//!
//! The maps are data, so they have no checksum. But most of what they say is said twice: every
//! inode in TS_BITS is in TS_CLRI, every file with a header is in TS_BITS, and both have the root.
//! A directory may have a header without being in TS_BITS, if a `nodump` directory is below it.
//!
//! TS_BITS matters most where headers are lost, since it alone tells a lost file from an unchanged
//! one, which an older level may supply. So it must account for each loss. Say that an incremental
//! has headers for inodes 12 and 60, and a corrupt header between them, after all the data of 12.
//! If TS_BITS has 40, that is the lost inode, and 41 is unchanged. If it has nothing from 13 to 59,
//! it is wrong, and any of those may be the lost one.

use std::ops::Range;

use super::lookup::Index;
use super::scan::{KeyAt, NeedsFullScan};
use super::sequence::{HeaderRead, VolumeRef};
use super::units::RecordIndex;
use crate::damage::{Damage, FileDamage};
use crate::format::{Header, Inode, InodeMap, Key, Part, Phase, ROOT_INODE, RecordKind};

/// The inodes that 512 bytes of a map cover. Media fail by the sector.
const INODES_PER_SECTOR: u32 = 4096;
/// The records of Linux's two attribute headers and their data, with 4 KiB blocks.
const LINUX_ATTRIBUTE_RECORDS: u64 = 7;
/// A file's last block may be dumped whole, and is at most 64 KiB.
const SURPLUS_RECORDS: u64 = 64;

#[derive(Default)]
pub struct MapCheck {
    /// The first contradiction of each kind.
    pub damage: Vec<Damage>,
    /// Whether TS_BITS is contradicted, so that it explains no loss.
    doubts_dumped_map: bool,
    /// The keys between two headers, where a header is lost that TS_BITS does not account for.
    unexplained: Vec<Range<Key>>,
}

impl MapCheck {
    /// Reads no header that a full scan has not, and no map that opening the dump does not need.
    pub fn of(index: &Index, first: &VolumeRef) -> Result<Self, NeedsFullScan> {
        let mut check = Self::default();
        let is_incremental = first.label.base_date != 0;
        if index.table().is_none() && !is_incremental {
            return Ok(check);
        }
        let (in_use, dumped) = (index.in_use()?, index.dumped()?);
        let mut found = Vec::new();
        if was_discarded(index, in_use, index.sequence.in_use_map) {
            found.push(FileDamage::MapLacksRoot);
        }
        let not_in_use = dumped.iter_from(1).find(|&inode| in_use.contains(inode) == Some(false));
        found.extend(not_in_use.map(|inode| FileDamage::DumpedButFree { inode }));
        if let Some(table) = index.table() {
            let has_root = table.iter().any(|entry| entry.key.inode == ROOT_INODE);
            if has_root && was_discarded(index, dumped, index.sequence.dumped_map) {
                found.push(FileDamage::MapLacksRoot);
            }
            let unselected = table.iter().find(|entry| is_unselected_file(entry.key, dumped));
            found.extend(
                unselected.map(|entry| FileDamage::HeldButNotDumped { inode: entry.key.inode }),
            );
            check.doubts_dumped_map = unselected.is_some();
            if !index.is_intact() && dumped.is_whole() {
                check.unexplained = unexplained_losses(index, table, dumped);
            }
        }
        found.dedup();
        check.damage =
            found.into_iter().map(|damage| Damage::from(damage).in_source(first.name())).collect();
        check.damage.iter().for_each(|damage| log::debug!("{damage}"));
        Ok(check)
    }

    /// Whether an inode that TS_BITS leaves out may have had one of the headers that are lost.
    pub fn may_have_lost(&self, inode: u32) -> bool {
        let keys = [Phase::Directories, Phase::Files].map(|phase| Key::first(phase, inode));
        self.doubts_dumped_map
            || self.unexplained.iter().any(|lost| keys.iter().any(|key| lost.contains(key)))
    }
}

pub fn is_unselected_file(key: Key, dumped: &InodeMap) -> bool {
    key.phase == Phase::Files && dumped.contains(key.inode) == Some(false)
}

/// Whether the sector of TS_CLRI that has `inode` is blank, or contradicted by TS_BITS.
pub fn is_in_use_map_suspect(index: &Index, inode: u32) -> Result<bool, NeedsFullScan> {
    let (in_use, dumped) = (index.in_use()?, index.dumped()?);
    let first = inode.saturating_sub(1) / INODES_PER_SECTOR * INODES_PER_SECTOR + 1;
    let sector = first..first.saturating_add(INODES_PER_SECTOR);
    let is_free = |inode| in_use.contains(inode) == Some(false);
    Ok(sector.clone().all(is_free)
        || sector.into_iter().any(|inode| is_free(inode) && dumped.contains(inode) == Some(true)))
}

/// Whether the start of a map could be read, and was set aside because it lacks the root. On a
/// later volume that is normal: old writers repeat TS_BITS there, less the inodes already written.
fn was_discarded(index: &Index, map: &InodeMap, start: Option<RecordIndex>) -> bool {
    let (records, Some(start)) = (index.records(), start) else { return false };
    map.contains(ROOT_INODE).is_none()
        && index.is_intact()
        && records.peek(records.offset(start + 1), &mut [0; 2]).is_empty()
}

fn unexplained_losses(
    index: &Index,
    table: &[KeyAt<RecordIndex>],
    dumped: &InodeMap,
) -> Vec<Range<Key>> {
    let has_header = |inode| {
        [Phase::Directories, Phase::Files].into_iter().any(|phase| {
            let key = Key::first(phase, inode);
            let next = table.get(table.partition_point(|entry| entry.key < key));
            next.is_some_and(|entry| entry.key.same_inode(key))
        })
    };
    let end = index.sequence.end.as_ref();
    let end = end.map(|end| KeyAt { key: Key::first(Phase::Files, u32::MAX), at: end.at });
    let mut losses = Vec::new();
    for (before, after) in table.iter().zip(table.iter().skip(1).chain(&end)) {
        if before.key.same_inode(after.key)
            || index.records().damage_in(before.at..after.at).is_none()
        {
            continue;
        }
        let keys = before.key.with_part(Part::More)..after.key.with_part(Part::First);
        let is_explained = [Phase::Directories, Phase::Files].into_iter().any(|phase| {
            let first = if phase == keys.start.phase { keys.start.inode } else { 1 };
            let later = dumped.iter_from(first).map(|inode| Key::first(phase, inode));
            let mut between = later.take_while(|key| *key < keys.end);
            phase >= keys.start.phase && between.any(|key| !has_header(key.inode))
        });
        if !is_explained && has_lost_inode(index, before, after.at) {
            log::debug!("TS_BITS has no inode for a header lost after inode {}", before.key.inode);
            losses.push(keys);
        }
    }
    losses
}

/// Whether more is lost between two headers than can have belonged to the inode of the first.
fn has_lost_inode(index: &Index, before: &KeyAt<RecordIndex>, next: RecordIndex) -> bool {
    let records = index.records();
    let HeaderRead::Found(mut last) = records.read_header(before.at) else { return false };
    let Some(inode) = last.inode() else { return false };
    let mut slots_owed = match before.key.part {
        Part::Attributes => 0,
        Part::First | Part::More => {
            let in_slots = |bytes: u64| bytes.div_ceil(records.record_len());
            in_slots(inode.metadata.size) + in_slots(inode.attribute_area.into())
        }
    };
    let mut due = before.at;
    while due < next
        && let HeaderRead::Found(header) = records.read_header(due)
    {
        slots_owed = slots_owed.saturating_sub(header.slots());
        due += 1 + header.data_records();
        last = header;
    }
    let may_have_acl_record = inode.has_shadow && last.embedded_acl().is_none();
    if due >= next || may_have_acl_record || is_end_after(index, &last, next) {
        return false;
    }
    // At worst, each slot has a header of its own.
    let mut allowance =
        if slots_owed > 0 { slots_owed.saturating_mul(2) + SURPLUS_RECORDS } else { 0 };
    if index.has_attribute_records && records.identity.dialect.has_unannounced_attributes() {
        allowance += LINUX_ATTRIBUTE_RECORDS;
    }
    next - due > allowance
}

/// Whether `at` is a TS_END that followed `last` directly, so that what is lost between them is
/// only earlier copies of it. Writers reuse one buffer, so a TS_END keeps the last inode written.
fn is_end_after(index: &Index, last: &Header, at: RecordIndex) -> bool {
    let HeaderRead::Found(end) = index.records().read_header(at) else { return false };
    let stamp = |header: &Header| {
        let Inode { metadata, generation, .. } = header.inode()?;
        Some((metadata.kind, metadata.size, metadata.modified, metadata.changed, generation))
    };
    end.kind() == RecordKind::End && stamp(&end) == stamp(last)
}
