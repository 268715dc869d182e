//! Reading a dump's two inode maps.

use std::sync::OnceLock;

use super::index::Index;
use crate::archive::bsd::scan::NeedsFullScan;
use crate::archive::bsd::sequence::HeaderRead;
use crate::archive::bsd::units::RecordIndex;
use crate::format::{Header, InodeMap, ROOT_INODE, RecordKind};

/// A map of half a thousand million inodes. What lies beyond is unknown.
const MAX_MAP_LEN: u64 = 64 << 20;

/// Each is read when it is first needed.
#[derive(Default)]
pub(super) struct Maps {
    in_use: OnceLock<InodeMap>,
    dumped: OnceLock<InodeMap>,
}

impl Index {
    /// TS_CLRI.
    pub fn in_use(&self) -> Result<&InodeMap, NeedsFullScan> {
        self.map(&self.maps.in_use, self.sequence.in_use_map)
    }

    /// TS_BITS.
    pub fn dumped(&self) -> Result<&InodeMap, NeedsFullScan> {
        self.map(&self.maps.dumped, self.sequence.dumped_map)
    }

    fn map<'a>(
        &self,
        cell: &'a OnceLock<InodeMap>,
        start: Option<RecordIndex>,
    ) -> Result<&'a InodeMap, NeedsFullScan> {
        if let Some(map) = cell.get() {
            return Ok(map);
        }
        let mut map = match start {
            Some(start) => self.read_map(start)?,
            None => InodeMap::lost(),
        };
        // The root is in every true map. Without it, this is zeroed, or a later volume's remainder.
        if map.contains(ROOT_INODE) == Some(false) {
            log::debug!("an inode map lacks the root, and is not used");
            map = InodeMap::lost();
        }
        Ok(cell.get_or_init(|| map))
    }

    fn read_map(&self, start: RecordIndex) -> Result<InodeMap, NeedsFullScan> {
        let records = self.records();
        let continues =
            |header: &Header| header.kind() == RecordKind::Continuation && header.key().is_none();
        let (mut bytes, mut unknown) = (Vec::new(), Vec::new());
        let mut at = start;
        let is_whole = loop {
            let header = match self.read_header(at)? {
                HeaderRead::Found(header) if at == start || continues(&header) => header,
                HeaderRead::Found(_) => break true,
                HeaderRead::Lost(_) => break false,
                HeaderRead::Unexpected(_) => return Ok(InodeMap::lost()),
            };
            let (done, len) = (bytes.len(), header.data_records() * records.record_len());
            if done as u64 + len > MAX_MAP_LEN {
                break false;
            }
            bytes.resize(done + len as usize, 0);
            let damaged = records.peek(records.offset(at + 1), &mut bytes[done..]);
            unknown.extend(damaged.into_iter().map(|flaw| flaw.shifted(done as u64).range));
            at += 1 + header.data_records();
        };
        if !is_whole {
            unknown.push(bytes.len() as u64..u64::MAX);
        }
        Ok(InodeMap::from_stored(bytes, unknown, records.identity.dialect))
    }
}
