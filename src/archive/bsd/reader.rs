//! dump(8) and its relatives as a [`Reader`]. Their inode numbers have 32 bits.

use std::ops::{Range, RangeInclusive};

use super::dump::BsdDump;
use super::tapes::Wanted;
use crate::archive::Need;
use crate::archive::volumes::Inventory;
use crate::archive::{Arrival, Holding, Reader, VisitData};
use crate::damage::{Damage, DamagedRange, DumpDamage};
use crate::error::Result;
use crate::format::{Directory, ROOT_INODE, StoredAttributes};

pub(super) fn narrow(inode: u64) -> Option<u32> {
    inode.try_into().ok()
}

/// For an inode that the dump is said to hold.
fn held(inode: u64) -> Result<u32> {
    narrow(inode).ok_or_else(|| Damage::from(DumpDamage::NeverWritten).into())
}

fn widen(inodes: Vec<u32>) -> Vec<u64> {
    inodes.into_iter().map(u64::from).collect()
}

impl Reader for BsdDump {
    fn root(&self) -> u64 {
        ROOT_INODE.into()
    }

    fn holding(&self, inode: u64) -> Result<Holding> {
        let Some(inode) = narrow(inode) else { return Ok(Holding::NotDumped) };
        let damage = |holding: &Holding| match holding {
            Holding::Lost(damage) => vec![damage.clone()],
            Holding::Stored(_) | Holding::NotDumped => Vec::new(),
        };
        self.with_tapes(Wanted::Header(inode), || self.holding(inode), damage)
    }

    fn selects_file(&self, inode: u64) -> bool {
        narrow(inode).is_some_and(|inode| self.selects_file(inode))
    }

    fn holds_directory(&self, inode: u64) -> bool {
        narrow(inode).is_some_and(|inode| self.holds_directory(inode))
    }

    fn is_left_out_by_map(&self, inode: u64) -> bool {
        let Some(inode) = narrow(inode).filter(|_| self.is_on_drive()) else { return false };
        let is_left_out = self.attempt(|indexes| {
            let is_unscanned = indexes.each().all(|index| index.table().is_none());
            Ok(is_unscanned && indexes.is_dumped(inode)? == Some(false))
        });
        is_left_out == Ok(true) && !self.holds_directory(inode)
    }

    fn was_in_use(&self, inode: u64) -> Result<Option<bool>> {
        narrow(inode).map_or(Ok(Some(false)), |inode| self.was_in_use(inode))
    }

    fn is_in_use_map_suspect(&self, inode: u64) -> bool {
        narrow(inode).is_some_and(|inode| self.is_in_use_map_suspect(inode))
    }

    fn inodes(&self, wanted: &dyn Fn(u64) -> bool) -> Result<Vec<u64>> {
        self.inodes(|inode| wanted(inode.into())).map(widen)
    }

    fn directories(&self) -> Result<Vec<u64>> {
        self.directories().map(widen)
    }

    fn inode_count(&self) -> u64 {
        self.inode_count()
    }

    fn directory(&self, inode: u64) -> Result<Directory> {
        self.with_tapes(Wanted::Rest, || self.directory(held(inode)?), |found| found.faults.clone())
    }

    fn guess_directory(&self, inode: u64) -> Result<Directory> {
        self.guess_directory(held(inode)?)
    }

    fn salvage_root(&self) -> Result<Directory> {
        self.salvage_root()
    }

    fn read(&self, inode: u64, offset: u64, buffer: &mut [u8]) -> Result<Vec<DamagedRange>> {
        self.read_across_tapes(held(inode)?, offset, buffer)
    }

    fn next_data(&self, inode: u64, offset: u64) -> Result<Option<Range<u64>>> {
        self.next_data(held(inode)?, offset)
    }

    fn check(&self, inode: u64, visit: VisitData<'_>) -> Result<Vec<DamagedRange>> {
        if self.changer.is_some() && !self.inventory().has_all_volumes {
            return self.check_across_tapes(held(inode)?, visit);
        }
        self.check(held(inode)?, visit)
    }

    fn attributes(&self, inode: u64) -> Result<(StoredAttributes, Option<Damage>)> {
        let damage = |(_, damage): &(_, Option<Damage>)| Vec::from_iter(damage.clone());
        self.with_tapes(Wanted::Rest, || self.attributes(held(inode)?), damage)
    }

    fn scan(&self) {
        self.ask_for_all_volumes();
        self.scan();
    }

    fn problems(&self) -> Vec<Damage> {
        self.problems()
    }

    fn remarks(&self) -> Vec<String> {
        self.remarks()
    }

    fn bytes(&self) -> u64 {
        self.bytes()
    }

    fn inventory(&self) -> Inventory {
        self.inventory()
    }

    fn volumes_of(&self, inode: u64) -> Option<RangeInclusive<u32>> {
        self.volumes_of(narrow(inode)?)
    }

    fn is_slow(&self) -> bool {
        self.is_slow()
    }

    fn prefetch(&self, inodes: &mut Vec<u64>, need: Need) {
        let mut left: Vec<u32> = inodes.iter().copied().filter_map(narrow).collect();
        self.prefetch(&mut left, need);
        *inodes = widen(left);
    }

    fn arrival(&self) -> Option<&dyn Arrival> {
        if self.followed.is_some() { Some(self) } else { None }
    }
}
