//! Recovering the part of a file that opens a volume, when the volume before it is missing.
//!
//! The header of those records is lost, but the TS_TAPE holds the file's inode. A TS_ADDR is made
//! from it, which *stands in* for the lost header. From there on the file is read like any other
//! whose start is lost: its blocks are placed by counting back from its end.
//!
//! For example, volume 2 of a 4.2BSD dump opens with 141 records. Its TS_TAPE describes a file of
//! 272 KiB and a header of 176 slots, and the next header is another file's. So the records are
//! the file's last 141 KiB.

use std::sync::Arc;

use super::group::VolumeRef;
use crate::archive::bsd::units::StreamOffset;
use crate::file::FileKind;
use crate::format::{HEADER_LEN, Header, Inode, Key, Part, RecordKind, ResumedSlots};

/// How many of the volume's first headers are consulted.
const HEADERS_CONSULTED: usize = 200;
/// In records. No writer rounds a file up to more.
const LARGEST_BLOCK: u64 = 64;

#[derive(Clone)]
pub struct StandIn {
    pub header: Arc<Header>,
    pub key: Key,
    /// Whether the records that open the volume are certainly the end of its run.
    pub is_sound: bool,
    /// How many blocks the file was given, if this is its last header and that can be told.
    pub total_blocks: Option<u64>,
}

impl StandIn {
    pub fn of(volume: &VolumeRef) -> Option<Self> {
        let head_len = volume.head.end - volume.head.start;
        // This also shows that the TS_TAPE survives, and that the first header is in step with it.
        if volume.tape_header_is_numbered.is_none() || volume.volume == 1 || head_len == 0 {
            return None;
        }
        let tape_header = header_at(volume, volume.offset)?;
        let following = first_headers(volume);
        let next = following.iter().find(|header| header.key().is_some());
        let goes_on = next
            .and_then(Header::key)
            .is_some_and(|key| key.inode == tape_header.inode_number() && key.part == Part::More);
        let resumption = tape_header.resumption(head_len / volume.record_len(), goes_on)?;
        let (header, slots) = (resumption.header, resumption.slots);
        let (key, inode) = (header.key()?, header.inode()?);
        // After a full tape, a writer replays blocks with a later file's inode in its buffer.
        let is_own_inode = match next {
            Some(next) if goes_on => next.inode().as_ref() == Some(&inode),
            Some(next) if next.key() < Some(key) => false,
            _ => !following.iter().any(|later| is_copy_of(&inode, later)),
        };
        let is_sound = match slots {
            ResumedSlots::Rest => true,
            // Such writers repeat TS_BITS before the next inode, so no header is lost before it.
            ResumedSlots::Whole => {
                let first = following.first()?;
                first.key() == Some(key)
                    || matches!(first.kind(), RecordKind::DumpedMap | RecordKind::End)
            }
            ResumedSlots::Guessed => false,
        };
        // If the file goes on, it is found without a guess, which could only misplace the rest.
        if !is_own_inode || goes_on && !is_sound {
            return None;
        }
        let needed = inode.metadata.size.div_ceil(volume.record_len());
        let total_blocks = match slots {
            _ if !is_sound => None,
            ResumedSlots::Whole => header.total_slots(needed),
            _ if header.has_exact_slots() => Some(needed),
            _ => rounded_like(&following, needed),
        };
        log::debug!("volume {} opens with the rest of inode {}", volume.volume, key.inode);
        Some(Self { header: Arc::new(header), key, is_sound, total_blocks })
    }
}

fn header_at(volume: &VolumeRef, offset: StreamOffset) -> Option<Header> {
    volume.identity.header(&volume.bytes(offset, HEADER_LEN))
}

fn first_headers(volume: &VolumeRef) -> Vec<Header> {
    let (mut headers, mut offset) = (Vec::new(), volume.head.end);
    while headers.len() < HEADERS_CONSULTED
        && let Some(header) = header_at(volume, offset)
    {
        offset += (1 + header.data_records()) * volume.record_len();
        headers.push(header);
    }
    headers
}

/// Whether `header` begins another file whose inode is the same in all but its number.
fn is_copy_of(inode: &Inode, header: &Header) -> bool {
    let Some(mut other) = header.inode() else { return false };
    let is_other_file = other.metadata.inode != inode.metadata.inode;
    other.metadata.inode = inode.metadata.inode;
    other.metadata.blocks = inode.metadata.blocks;
    is_other_file && header.kind() == RecordKind::Inode && other == *inode
}

/// Writers round a file up to a block whose size the dump doesn't record. Other files show which
/// sizes are possible, and those may all round `needed` alike.
fn rounded_like(headers: &[Header], needed: u64) -> Option<u64> {
    let mut sizes: Vec<u64> = (0..=LARGEST_BLOCK.ilog2()).map(|shift| 1 << shift).collect();
    for header in
        headers.iter().filter(|header| header.key().is_some_and(|key| key.part == Part::First))
    {
        let Some(inode) = header.inode() else { continue };
        let other_needed = inode.metadata.size.div_ceil(header.record_len());
        let is_whole_file = inode.metadata.kind == FileKind::File
            && inode.attribute_area == 0
            && header.slots() >= other_needed;
        if is_whole_file && header.data_records() > 0 {
            sizes.retain(|&size| other_needed.next_multiple_of(size) == header.slots());
        }
    }
    let total = needed.next_multiple_of(*sizes.first()?);
    sizes.iter().all(|&size| needed.next_multiple_of(size) == total).then_some(total)
}
