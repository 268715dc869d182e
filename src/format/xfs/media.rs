//! The header of a media file: which session it is of, and which part of that session.

use super::{HUNK_LEN, Layout, RECORD_HEADER_LEN, RECORD_MAGIC, array, be32, be64, sums_to_zero};
use crate::format::{Format, Ids, Label};

pub const MAGIC: &[u8; 8] = b"xFSdump0";
pub const MEDIA_HEADER_LEN: usize = 4096;

const MAX_VERSION: u32 = 3;
/// xfsdump's own limits are 20 streams, and records of 2 MiB.
const MAX_STREAMS: u32 = 1000;
const MAX_RECORD_LEN: u64 = 64 << 20;
const TEXT_LEN: usize = 256;

const SUBTREES: u32 = 0x1;
const INCREMENTAL: u32 = 0x8;
const RESUMES: u32 = 0x20;
const FILE_HEADER_CHECKSUMS: u32 = 0x100;
const ATTRIBUTES: u32 = 0x1000;

/// A place in the session's files, at which a media file begins or a stream ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Point {
    pub inode: u64,
    pub offset: u64,
}

#[derive(Clone, Debug)]
pub struct MediaHeader {
    /// Whether its checksum is right.
    pub is_intact: bool,
    pub layout: Layout,
    pub label: Label,
    pub ids: Ids,
    /// It is no inventory or terminator, which hold nothing of the tree.
    pub has_files: bool,
    pub has_attributes: bool,
    pub streams: u32,
    /// From 0.
    pub stream: u32,
    /// Which media file of its stream, from 0.
    pub index: u32,
    /// `None` unless it is cut into tape records.
    pub record_len: Option<u64>,
    /// Releases 3.1.7 to 3.1.9 may name another inode.
    pub root: u64,
    pub start: Point,
    /// `None` for the last stream.
    pub end: Option<Point>,
    pub map_hunks: u64,
    pub map_segments: u64,
    /// How many the whole session dumps.
    pub directories: u64,
    pub files: u64,
    pub estimated_bytes: u64,
    /// The offset of the first header after the directories, if the writer could record it.
    pub first_mark: Option<u64>,
}

impl MediaHeader {
    /// `None` unless `bytes` begin with a whole header of a known version. One that fails its
    /// checksum is read all the same, since the files behind it can speak for themselves.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let bytes = bytes.get(..MEDIA_HEADER_LEN).filter(|bytes| bytes.starts_with(MAGIC))?;
        let (is_intact, flags) = (sums_to_zero(bytes), be32(bytes, 0xf44));
        let version = be32(bytes, 0x008);
        if is_intact && version > MAX_VERSION {
            return None;
        }
        let version = version.min(MAX_VERSION);
        let has_checksums = version == MAX_VERSION || flags & FILE_HEADER_CHECKSUMS != 0;
        let record_len =
            bytes[0x600..].starts_with(RECORD_MAGIC).then(|| be32(bytes, 0x610).into());
        if record_len.is_some_and(|len| len <= RECORD_HEADER_LEN || len > MAX_RECORD_LEN) {
            return None;
        }
        let streams = be32(bytes, 0x400).clamp(1, MAX_STREAMS);
        let point = |at| Point { inode: be64(bytes, at), offset: be64(bytes, at + 8) };
        let (label, ids) = label(bytes, flags);
        // It is little-endian if the writer had to seek back to fill it in.
        let mark = be64(bytes, 0x600).min(be64(bytes, 0x600).swap_bytes());
        Some(Self {
            is_intact,
            layout: Layout { version, has_checksums },
            label,
            ids,
            has_files: !is_intact && record_len.is_none()
                || be32(bytes, 0xf40) == 0 && bytes[0xb80] & 1 == 0,
            has_attributes: !is_intact || flags & ATTRIBUTES != 0,
            streams,
            stream: be32(bytes, 0x404).min(streams - 1),
            index: if record_len.is_some() { be32(bytes, 0xb38) } else { 0 },
            record_len,
            root: be64(bytes, 0xf58),
            start: point(0xf80),
            end: (be32(bytes, 0xfa8) & 1 == 0).then(|| point(0xf98)),
            map_hunks: be64(bytes, 0xfb0),
            map_segments: be64(bytes, 0xfb8),
            directories: be64(bytes, 0xfc0),
            files: be64(bytes, 0xfc8),
            estimated_bytes: be64(bytes, 0xfe0),
            first_mark: (record_len.is_none() && mark != 0).then_some(mark),
        })
    }

    /// Where the first file header is due.
    pub fn map_end(&self) -> u64 {
        self.map_hunks.saturating_mul(HUNK_LEN as u64).saturating_add(MEDIA_HEADER_LEN as u64)
    }

    pub fn format(&self) -> Format {
        let records = self.record_len.map(|len| format!(", {len}-byte tape records"));
        Format {
            name: "xfsdump".into(),
            details: format!("format {}{}", self.layout.version, records.unwrap_or_default()),
            byte_order: "big-endian".into(),
            record_len: self.record_len,
            disk: "XFS".into(),
            keeps_directory_sizes: true,
            names_files_left_out: true,
            ..Format::default()
        }
    }
}

/// A resumed session builds on the interrupted one.
fn label(bytes: &[u8], flags: u32) -> (Label, Ids) {
    let text = |at: usize| -> Vec<u8> {
        bytes[at..at + TEXT_LEN].iter().copied().take_while(|&byte| byte != 0).collect()
    };
    let session = |time, id| (i64::from(be32(bytes, time)), array(bytes, id));
    let resumed = (flags & RESUMES != 0).then(|| session(0xf54, 0xf70));
    let base = resumed.or((flags & INCREMENTAL != 0).then(|| session(0xf50, 0xf60)));
    let ids = Ids {
        dump: array(bytes, 0x020),
        file_system: array(bytes, 0xf10),
        base: base.map(|(_, id)| id),
        resumes: resumed.map(|(_, id)| id),
    };
    let label = Label {
        date: be32(bytes, 0x010).into(),
        base_date: base.map_or(0, |(date, _)| date),
        level: Some(be32(bytes, 0xf48)),
        label: text(0x200),
        file_system: text(0xc00),
        device: text(0xd00),
        host: text(0x100),
        is_partial: flags & SUBTREES != 0,
        ids: Some(ids),
        ..Label::default()
    };
    (label, ids)
}
