//! Which of a dump's records hold which blocks of one file. It is worked out as far as it is needed.
//!
//! # Design
//!
//! A file is a TS_INODE and then as many TS_ADDR headers as it takes. Each describes the next few
//! blocks, stored or holes, and none says at which block it begins. So blocks are counted from the
//! start of the file. An extent is *settled*, and may be served, only once the header after it has
//! been seen in its place. That is how a quick scan's presumption is checked before it is used.
//!
//! After a lost header the count is lost too. The headers that run unbroken from there to the end
//! of the file are placed by counting back from its size. Those between two losses can't be placed.
//!
//! # Example
//!
//! A Solaris file of 1,600 blocks has headers for 96, 512, 512 and 480 of them, and the second is
//! lost. Blocks 0 to 95 are placed from the start. The last two headers describe 992 blocks, so
//! they begin at block 608. Blocks 96 to 607 are lost.

use std::ops::Range;
use std::sync::Arc;

use crate::archive::bsd::lookup::{Index, Stored};
use crate::archive::bsd::scan::{CLASSIC_RUN, NeedsFullScan};
use crate::archive::bsd::sequence::{HeaderRead, StandIn};
use crate::archive::bsd::units::{FileBlock, RecordIndex};
use crate::damage::{Damage, DumpDamage};
use crate::format::{Header, IndirectPlacement, Key, Part, RecordKind};

/// The blocks of one header, or those lost between two. Blocks in no extent are holes.
#[derive(Clone)]
pub struct BlockExtent {
    pub blocks: Range<FileBlock>,
    pub storage: Storage,
    /// Why these may not be the right blocks. Lost ones always have a reason.
    pub doubt: Option<Damage>,
}

#[derive(Clone, Copy)]
pub enum Storage {
    /// All are stored, after this header.
    Dense(RecordIndex),
    /// This header tells which are stored.
    Sparse(RecordIndex),
    Lost,
}

pub struct BlockMap {
    key: Key,
    /// The blocks that the file's size calls for.
    needed_blocks: u64,
    /// A BSD attribute area follows the contents, so they can't be placed from the end.
    has_attribute_area: bool,
    pub extents: Vec<BlockExtent>,
    /// Where the next header is due; `None` when the inode's last has been read.
    next_header: Option<RecordIndex>,
    next_block: FileBlock,
    /// The extents before this block are final, and the header after each has been seen.
    settled: FileBlock,
    /// The last header that described data.
    last: Option<Arc<Header>>,
    /// The same, if it was made from a TS_TAPE.
    last_stand_in: Option<StandIn>,
    /// The latest loss, as an index into `extents`.
    gap: Option<usize>,
    /// The extent after the gap is from a corrupt header, and stays in doubt wherever it is placed.
    is_guessed: bool,
    indirect: Option<IndirectPlacement>,
    /// Its ACL and attribute headers.
    pub attribute_headers: Vec<RecordIndex>,
    /// Damage after the last data, where such headers may have been.
    pub damage_at_end: Option<Damage>,
}

impl BlockMap {
    pub fn new(index: &Index, stored: &Stored) -> Self {
        let records = index.records();
        let mut map = Self {
            key: stored.key,
            needed_blocks: stored.inode.metadata.size.div_ceil(records.record_len()),
            has_attribute_area: stored.inode.attribute_area > 0,
            extents: Vec::new(),
            next_header: Some(stored.at),
            next_block: FileBlock(0),
            settled: FileBlock(0),
            last: None,
            last_stand_in: None,
            gap: None,
            is_guessed: false,
            indirect: None,
            attribute_headers: Vec::new(),
            damage_at_end: None,
        };
        if let Some(damage) = &stored.doubt {
            match records.corrupt_header(stored.at) {
                Some(header) => map.guess(stored.at, header, damage.clone()),
                None => map.lose(0, damage.clone()),
            }
        } else if stored.key.part != Part::First {
            let damage = records.damage_in(stored.at.saturating_sub(1)..stored.at);
            map.lose(0, damage.unwrap_or_else(|| DumpDamage::FirstHeaderLost.into()));
        }
        map
    }

    /// Makes the extents final for all blocks before `block`, but for a run whose check the index
    /// defers. Returns the block before which they may be served.
    pub fn settle(&mut self, index: &Index, block: FileBlock) -> Result<FileBlock, NeedsFullScan> {
        while let Some(at) = self.next_header {
            // What follows a loss is placed from the end, and the oldest formats by their count.
            if self.gap.is_none() && self.indirect.is_none() {
                if self.settled >= block {
                    break;
                }
                if self.next_block >= block && index.defer_check(self.key.inode, at) {
                    return Ok(block);
                }
            }
            match index.read_header(at)? {
                HeaderRead::Found(header) => self.accept(index, at, header),
                HeaderRead::Lost(damage) => self.skip_loss(index, at, damage),
                HeaderRead::Unexpected(damage) => {
                    if let Some(extent) = self.extents.last_mut() {
                        extent.doubt = Some(damage.clone());
                    }
                    self.lose(0, damage);
                    self.next_header = None;
                }
            }
            if self.next_header.is_none() {
                self.finish();
            }
        }
        Ok(self.settled)
    }

    pub fn settled(&self) -> FileBlock {
        self.settled
    }

    /// Puts the run that holds `block` in doubt.
    pub fn doubt(&mut self, block: FileBlock, damage: &Damage) {
        let at = self.extents.partition_point(|extent| extent.blocks.end <= block);
        if let Some(extent) = self.extents.get_mut(at) {
            extent.doubt = Some(damage.clone());
        }
    }

    fn accept(&mut self, index: &Index, at: RecordIndex, header: Arc<Header>) {
        let (records, after) = (index.records(), at + 1 + header.data_records());
        self.next_header = Some(after);
        let part = match header.key() {
            _ if header.is_shadow() && header.inode_number() == self.key.inode => Part::Attributes,
            Some(key) if key.same_inode(self.key) => key.part,
            None if matches!(header.kind(), RecordKind::Unknown(_)) => {
                // Only a full scan knows how much data such a header has.
                if index.table().is_some()
                    && matches!(records.read_header(after), HeaderRead::Unexpected(_))
                {
                    self.next_header = records.resync_point_after(at);
                }
                return;
            }
            // Older writers repeat the map on each volume.
            None if header.kind() == RecordKind::DumpedMap => return,
            _ => {
                self.next_header = None;
                return;
            }
        };
        match part {
            Part::Attributes => self.attribute_headers.push(at),
            Part::More => {
                self.add_blocks(at, header);
                self.last_stand_in = records.stand_ins.get(&at).cloned();
            }
            // Solaris may begin a file again on a new volume.
            Part::First => {
                self.extents.clear();
                self.next_block = FileBlock(0);
                self.gap = None;
                self.indirect = header.indirect_placement();
                self.add_blocks(at, header);
            }
        }
    }

    fn add_blocks(&mut self, at: RecordIndex, header: Arc<Header>) {
        let (count, stored) = (header.slots(), header.data_records());
        let blocks = self.next_block..self.next_block + count;
        let doubt = self.gap.and_then(|gap| self.extents[gap].doubt.clone());
        (self.settled, self.next_block) = (blocks.start, blocks.end);
        if stored > 0 || doubt.is_some() || self.indirect.is_some() {
            let storage = if stored == count { Storage::Dense(at) } else { Storage::Sparse(at) };
            self.extents.push(BlockExtent { blocks, storage, doubt });
        }
        self.next_header = Some(at + 1 + stored);
        (self.last, self.last_stand_in) = (Some(header), None);
        self.damage_at_end = None;
    }

    /// Steps over lost records, guessing that the file had no holes there.
    fn skip_loss(&mut self, index: &Index, at: RecordIndex, damage: Damage) {
        let records = index.records();
        self.next_header = records.resync_point_after(at);
        let lost = self.next_header.map_or(0, |next| next - at);
        let is_ours = |header: &Header| {
            header.key() == Some(self.key.with_part(Part::More))
                && header.data_records() + 1 == lost
        };
        match records.corrupt_header(at).filter(is_ours) {
            Some(header) => self.guess(at, header, damage),
            None => {
                let lost_headers = lost.div_ceil(CLASSIC_RUN);
                self.lose(lost - lost_headers, damage);
            }
        }
    }

    fn guess(&mut self, at: RecordIndex, corrupt: Header, damage: Damage) {
        self.lose(0, damage);
        self.add_blocks(at, Arc::new(corrupt));
        self.is_guessed = true;
    }

    fn lose(&mut self, count: u64, damage: Damage) {
        self.damage_at_end = Some(damage.clone());
        self.is_guessed = false;
        // Attributes come after all the data, so a loss among them costs none of it.
        if self.attribute_headers.is_empty() {
            let blocks = self.next_block..self.next_block + count;
            self.next_block = blocks.end;
            self.gap = Some(self.extents.len());
            self.extents.push(BlockExtent { blocks, storage: Storage::Lost, doubt: Some(damage) });
        }
    }

    fn finish(&mut self) {
        self.settled = FileBlock::MAX;
        if let Some(placement) = self.indirect {
            self.place_indirect_blocks(placement);
        } else if let Some(gap) = self.gap {
            match self.start_after_gap(gap) {
                Some(start) => self.place_after_gap(gap, start),
                None => self.lose_the_rest(self.extents[gap].doubt.clone()),
            }
        }
        self.last = None;
    }

    /// The block at which the extents after the gap begin, counting back from the file's end.
    fn start_after_gap(&self, gap: usize) -> Option<FileBlock> {
        if gap + 1 == self.extents.len() || self.has_attribute_area {
            return None;
        }
        let total = match &self.last_stand_in {
            Some(stand_in) => stand_in.total_blocks?,
            None => self.last.as_ref()?.total_slots(self.needed_blocks)?,
        };
        let lost = &self.extents[gap].blocks;
        let start = FileBlock(total.checked_sub(self.next_block - lost.end)?);
        (start >= lost.start).then_some(start)
    }

    fn place_after_gap(&mut self, gap: usize, start: FileBlock) {
        let guessed_start = std::mem::replace(&mut self.extents[gap].blocks.end, start);
        for extent in &mut self.extents[gap + 1..] {
            let Range { start: first, end } = extent.blocks;
            extent.blocks = start + (first - guessed_start)..start + (end - guessed_start);
        }
        for extent in &mut self.extents[gap + 1 + usize::from(self.is_guessed)..] {
            extent.doubt = None;
        }
    }

    /// The formats before 4.2BSD write one TS_ADDR for each indirect block that exists.
    fn place_indirect_blocks(&mut self, placement: IndirectPlacement) {
        let sound = self.gap.unwrap_or(self.extents.len());
        let last_stored = match (&self.last, self.gap) {
            (Some(last), None) => last.last_stored_slot(),
            _ => None,
        };
        let mut starts = placement.starts(self.needed_blocks, sound.saturating_sub(1), last_stored);
        if self.gap.is_some() {
            // With headers lost, too few of them is no proof of a hole.
            let contiguous = starts
                .iter()
                .zip(&self.extents[1..])
                .take_while(|(start, extent)| **start == extent.blocks.start.0);
            starts.truncate(contiguous.count());
        }
        let doubt = match self.gap {
            Some(gap) => self.extents[gap].doubt.clone(),
            None if starts.len() + 1 < sound => Some(DumpDamage::UnrecordedHole.into()),
            None => None,
        };
        for (at, extent) in self.extents.iter_mut().skip(1).enumerate() {
            let count = extent.blocks.end - extent.blocks.start;
            match starts.get(at) {
                Some(&start) => extent.blocks = FileBlock(start)..FileBlock(start + count),
                None => extent.doubt = doubt.clone(),
            }
        }
        if doubt.is_some() {
            self.lose_the_rest(doubt);
        }
    }

    fn lose_the_rest(&mut self, doubt: Option<Damage>) {
        let start = self.extents.last().map_or(FileBlock(0), |extent| extent.blocks.end);
        let blocks = start..FileBlock::MAX;
        self.extents.push(BlockExtent { blocks, storage: Storage::Lost, doubt });
    }
}
