//! Warnings about a source that are no damage, and leave the exit status alone.

use std::fmt;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SourceRemark {
    /// Escaped for messages: `tape.img`, or `v7.tap.gz, tape file 6`.
    pub source: String,
    pub kind: SourceRemarkKind,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SourceRemarkKind {
    /// All its bytes are in the source named, too.
    CopyOf(String),
    /// It is sound, and is something other than a dump, as described.
    NoDump(String),
    /// The stream that is `used` holds the same volume, or more of it.
    SpareVolume { volume: u32, used: String },
    /// It is one of several damaged copies of a volume.
    MergedVolume { volume: u32 },
    /// The heading of its ddrescue map names another of the sources as its image.
    MapOfAnother { map: String, image: String },
    /// A remote source can't be read at random, for the reason given.
    ReadAsPipe(&'static str),
    /// A server gives nothing by which one version of it is told from another.
    NoVersion,
    /// `--early` was given, and does not apply to it.
    NotUsedEarly,
    /// The index of a compressed stream takes `len` bytes, and the cache has `room` for one.
    IndexOutgrowsCache { len: u64, room: u64 },
    /// It is an index, or lies where one would, and is not used for the reason given.
    IndexPassedOver(String),
    /// An index may lie here, and the server fails to answer.
    IndexUnavailable,
    /// It lies where the archive of this index should, and is not that archive.
    NotAsIndexed(String),
    /// Its index says that the tape ends after this file, and that was not checked.
    LastIndexedTapeFile(usize),
}

impl SourceRemarkKind {
    pub fn about(self, source: &str) -> SourceRemark {
        SourceRemark { source: source.into(), kind: self }
    }
}

impl fmt::Display for SourceRemark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: ", self.source)?;
        match &self.kind {
            SourceRemarkKind::SpareVolume { volume, used } => {
                write!(f, "its copy of volume {volume} is left out, as {used} has that volume too")
            }
            SourceRemarkKind::MergedVolume { volume } => {
                write!(f, "its copy of volume {volume} is damaged, and is merged with the others")
            }
            SourceRemarkKind::MapOfAnother { map, image } => {
                write!(f, "its map is {map}, which says that it was made for {image}")
            }
            SourceRemarkKind::CopyOf(other) => {
                write!(f, "it is left out, as it only repeats what {other} holds")
            }
            SourceRemarkKind::NoDump(what) => write!(f, "it is passed over, as it is {what}"),
            SourceRemarkKind::ReadAsPipe(why) => {
                write!(f, "{why}, so it is read from its start, as a pipe is")
            }
            SourceRemarkKind::IndexOutgrowsCache { len, room } => write!(
                f,
                "its index takes {} KiB and the cache has room for {}, so later listings will \
                 decode some or all of it again; DUMPFS_CACHE_MIB sets the cache's size",
                len.div_ceil(1 << 10),
                room >> 10
            ),
            SourceRemarkKind::IndexPassedOver(why) => {
                write!(f, "it is passed over, as {why}; `dumpfs index` makes a new one")
            }
            SourceRemarkKind::IndexUnavailable => f.write_str(
                "the server fails to give it, or to say that there is none, \
                 so no index's checksums are checked",
            ),
            SourceRemarkKind::NotAsIndexed(index) => write!(
                f,
                "it is not the archive that {index} is of, or has changed; name it to read it"
            ),
            SourceRemarkKind::LastIndexedTapeFile(number) => write!(
                f,
                "the tape is read up to file {number}, where its index ends; \
                 --no-index finds any that were added since"
            ),
            SourceRemarkKind::NotUsedEarly => f.write_str(
                "it can't be used as it arrives, since it does not begin with a sound dump \
                 volume, so it was read to its end first",
            ),
            SourceRemarkKind::NoVersion => f.write_str(
                "the server gives no ETag or date for it, so only a change of its size is noticed",
            ),
        }
    }
}
