//! The result of a scan: the volumes in a stream, and which of their bytes are sound.
//!
//! A volume has three parts. Its *head* is the data before its first header, which the previous
//! volume's last header announced. Its *extents* reach from that first header to the end of its
//! last. Its *tail* is what follows. A scan can judge only the extents; the head and the tail are
//! judged when volumes are joined.
//!
//! ```text
//! [TS_TAPE] data data | [header] data [header] data [header] | data data
//!           head      | extents                              | tail
//! ```

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Identity;
use crate::archive::bsd::units::{RecordNumber, StreamOffset, TapeOffset};
use crate::damage::DumpDamage;
use crate::format::{Key, Label};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct StreamScan {
    pub volumes: Vec<VolumeScan>,
    /// Every header was read. Otherwise the middle of each volume is only presumed to be in step.
    pub is_full: bool,
    /// Bytes after the last dump that are not padding.
    pub leftovers: u64,
    /// Where a checksum failed over a long range: the part before the first sign of damage.
    pub cleared: Vec<Range<u64>>,
}

/// One volume, or what is left of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct VolumeScan {
    pub identity: Identity,
    pub label: Label,
    /// `c_volume`.
    pub volume: u32,
    /// Where its first surviving header is.
    pub offset: StreamOffset,
    /// The number of its TS_TAPE, if that survives.
    pub tape_header: Option<RecordNumber>,
    /// Whether the TS_TAPE uses up a record number; `None` if no header in step with it tells.
    pub tape_header_is_numbered: Option<bool>,
    pub head: Range<StreamOffset>,
    /// In order, with no gap between them.
    pub extents: Vec<ScanExtent>,
    pub tail: Tail,
    pub keys: Vec<KeyAt<RecordNumber>>,
    /// TS_CLRI.
    pub in_use_map: Option<RecordNumber>,
    /// TS_BITS.
    pub dumped_map: Option<RecordNumber>,
    /// The first header, and the first after each break.
    pub resync_points: Vec<RecordNumber>,
    pub breaks: Vec<Break>,
    pub end: Option<DumpEnd<RecordNumber>>,
    /// The values of `c_type` that we don't know.
    pub unknown_types: Vec<u32>,
    pub is_table_of_contents: bool,
}

impl VolumeScan {
    pub fn record_len(&self) -> u64 {
        self.identity.dialect.record_len()
    }

    /// The number of its first header other than the TS_TAPE.
    pub fn first_header(&self) -> Option<RecordNumber> {
        Some(self.extents.first()?.start.record(self.record_len()))
    }

    /// The records from its first surviving header to its last.
    pub fn numbers(&self) -> Range<RecordNumber> {
        let start = self.tape_header.or(self.first_header()).unwrap_or_default();
        match self.extents.last() {
            Some(last) => start..(last.start + last.len).record(self.record_len()),
            None => start..start + 1,
        }
    }

    /// About how much of it is sound.
    pub fn sound_bytes(&self) -> u64 {
        let sound = self.extents.iter().filter(|extent| extent.doubt.is_none());
        let tail = self.tail.len.min(self.tail.run_len.unwrap_or(u64::MAX));
        sound.map(|extent| extent.len).sum::<u64>() + tail
    }
}

/// Consecutive bytes of the dump that share one verdict.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ScanExtent {
    pub start: TapeOffset,
    pub len: u64,
    /// Where the bytes are, or the best guess; `None` if they are lost.
    pub offset: Option<StreamOffset>,
    /// The index of the break that puts them in doubt.
    pub doubt: Option<usize>,
}

/// What follows the last header. If its run crosses the seam, only the next volume can tell
/// whether all of it is there.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tail {
    pub offset: StreamOffset,
    pub len: u64,
    /// The bytes of data that the last header announced; `None` in a volume with no header.
    pub run_len: Option<u64>,
    /// That run is seen to end where it should.
    pub is_whole: bool,
    /// How much of the run is sound if no bytes prove to be missing or added.
    pub sound_if_in_step: u64,
    /// The last header is that of a map.
    pub is_map: bool,
    /// The TS_EOM records after it that are in step, and so have used up numbers.
    pub end_marks: u64,
}

/// The first header seen of an inode, or of its Linux attributes.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct KeyAt<Unit> {
    pub key: Key,
    pub at: Unit,
}

/// A place where the next header was not where it was due.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Break {
    /// The last sound header before it.
    pub after: StreamOffset,
    pub damage: DumpDamage,
}

/// The first TS_END.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DumpEnd<Unit> {
    pub at: Unit,
    pub volume: u32,
    /// The inode with which each volume begins, if the writer recorded that.
    pub first_inodes: Option<Vec<u32>>,
}
