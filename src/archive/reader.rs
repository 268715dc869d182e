//! The seam between the archive formats and everything above them.
//!
//! A [`Dump`] is one run of a dump program, whatever its format and however many volumes it has.
//! Its label is known at once. All else is asked of its [`Reader`], one inode at a time, so a
//! reader may put off any work until then.
//!
//! To add a format, implement [`Reader`], and open its streams in [`super::open`].

use std::ops::{Deref, Range, RangeInclusive};
use std::sync::Arc;

use super::Need;
use super::volumes::Inventory;
use crate::damage::{Damage, DamagedRange};
use crate::error::Result;
use crate::format::{Directory, Format, Inode, Label, StoredAttributes};

pub struct Dump {
    pub label: Label,
    pub format: Format,
    /// The dates of the larger dumps within which this one is only some misplaced blocks.
    pub stray_in: Vec<i64>,
    /// Its archive is opened only when its reader is first asked something.
    pub is_deferred: bool,
    /// It is read in place from a tape.
    pub is_on_drive: bool,
    reader: Box<dyn Reader>,
}

impl Dump {
    pub fn new(label: Label, format: Format, reader: impl Reader + 'static) -> Self {
        Self {
            label,
            format,
            stray_in: Vec::new(),
            is_deferred: false,
            is_on_drive: false,
            reader: Box::new(reader),
        }
    }

    pub fn is_stray_in(&self, other: &Self) -> bool {
        self.stray_in.contains(&other.label.date)
    }

    /// Whether it was opened before its stream had been read.
    pub fn is_early(&self) -> bool {
        self.arrival().is_some()
    }

    /// Whether going back in it is costly or impossible, so that files are best found by its maps
    /// and read in one pass.
    pub fn is_sequential(&self) -> bool {
        self.is_early() || self.is_on_drive
    }

    /// Whether finding an inode may still mean waiting for the stream.
    pub fn is_arriving(&self) -> bool {
        self.arrival().is_some_and(Arrival::is_arriving)
    }
}

impl Deref for Dump {
    type Target = dyn Reader;

    fn deref(&self) -> &Self::Target {
        &*self.reader
    }
}

/// What a dump has of an inode.
pub enum Holding {
    Stored(Arc<Stored>),
    /// The dump meant to hold it, or may have.
    Lost(Damage),
    NotDumped,
}

/// An inode whose header survives.
pub struct Stored {
    pub inode: Inode,
    /// Why that header can't be trusted.
    pub doubt: Option<Damage>,
}

/// Is given each piece of a file that is read, with its offset in the file.
pub type VisitData<'a> = &'a mut dyn FnMut(u64, &[u8]);

/// What a format can tell of one dump. Inode numbers are at most [`crate::format::MAX_INODE`].
pub trait Reader: Send + Sync {
    // Which inodes it has.

    fn root(&self) -> u64;

    fn holding(&self, inode: u64) -> Result<Holding>;

    /// Whether the dump was meant to hold the inode, and not as a directory. Reads no file's header.
    fn selects_file(&self, inode: u64) -> bool;

    /// Whether it holds the inode as a directory. Reads no file's header.
    fn holds_directory(&self, inode: u64) -> bool;

    /// Whether its map says that it lacks the inode, where looking for the header would move a tape.
    /// False is always safe, and leaves the question to [`Reader::holding`].
    fn is_left_out_by_map(&self, _inode: u64) -> bool {
        false
    }

    /// Whether the inode existed when the dump began; `None` if that part of the map is lost.
    fn was_in_use(&self, inode: u64) -> Result<Option<bool>>;

    /// Whether the map of inodes in use looks overwritten around this one.
    fn is_in_use_map_suspect(&self, inode: u64) -> bool;

    /// In order, each inode that it holds or is known to have held, and that `wanted` picks.
    fn inodes(&self, wanted: &dyn Fn(u64) -> bool) -> Result<Vec<u64>>;

    /// The inodes of all its directories.
    fn directories(&self) -> Result<Vec<u64>>;

    /// About how many inodes it holds.
    fn inode_count(&self) -> u64;

    // What an inode that it holds contains.

    fn directory(&self, inode: u64) -> Result<Directory>;

    /// As [`Reader::directory`], with the names in doubtful bytes too.
    fn guess_directory(&self, inode: u64) -> Result<Directory>;

    /// The names that survive of a root whose inode is lost.
    fn salvage_root(&self) -> Result<Directory>;

    /// Fills `buffer`, which ends within the file or link target, with the best guess. Returns the
    /// ranges of the file that can't be trusted.
    fn read(&self, inode: u64, offset: u64, buffer: &mut [u8]) -> Result<Vec<DamagedRange>>;

    /// The first range from `offset` on that is not known to be a hole.
    fn next_data(&self, inode: u64, offset: u64) -> Result<Option<Range<u64>>>;

    /// Reads all of an inode's contents, and returns the ranges that can't be trusted.
    fn check(&self, inode: u64, visit: VisitData<'_>) -> Result<Vec<DamagedRange>>;

    /// What survives of its ACLs and attributes, and why that may not be all.
    fn attributes(&self, inode: u64) -> Result<(StoredAttributes, Option<Damage>)>;

    // The dump as a whole.

    /// Reads every header, so that [`Reader::problems`] is complete.
    fn scan(&self);

    /// What is known to be missing or damaged, so far.
    fn problems(&self) -> Vec<Damage>;

    /// What is odd, and does no damage.
    fn remarks(&self) -> Vec<String>;

    fn bytes(&self) -> u64;

    fn inventory(&self) -> Inventory;

    /// The volumes that hold an inode, if the dump has several and anything tells.
    fn volumes_of(&self, inode: u64) -> Option<RangeInclusive<u32>>;

    // Its storage. None of this changes an answer.

    /// Whether a read may have to wait, so that [`Reader::prefetch`] pays.
    fn is_slow(&self) -> bool;

    /// Finds `inodes`, which are in rising order, together. Leaves those that it does not hold.
    fn prefetch(&self, inodes: &mut Vec<u64>, need: Need);

    /// `Some` if it was opened before its stream had been read, for `--early`.
    fn arrival(&self) -> Option<&dyn Arrival>;
}

/// What a dump can be told and asked while its stream arrives.
pub trait Arrival {
    /// Whether finding an inode may still mean waiting for the stream.
    fn is_arriving(&self) -> bool;

    /// Lets the contents of all other files be dropped as they pass.
    fn keep_only(&self, inodes: &[u64]);

    /// The file's bytes before `offset` will not be read again.
    fn release(&self, inode: u64, offset: u64);

    /// Lets the file's long runs be read before they are checked.
    fn defer_checks(&self, inode: u64);

    /// Why what was read since [`Arrival::defer_checks`] can't be used.
    fn make_deferred_checks(&self) -> Option<Damage>;

    /// Whether it is still arriving, and its map says that the inode will not come.
    /// [`Arrival::finish_reading`] checks the map against the headers that did come.
    fn is_not_coming(&self, inode: u64) -> bool;

    /// Whether any file so far has had attributes that its inode did not announce.
    fn has_seen_attributes(&self) -> bool;

    /// For a command that has read all that it wants. If the last file was among that, this goes on
    /// to the checksum after the dump's end.
    fn finish_reading(&self);

    /// For a mount: reads the whole stream, and calls `on_failure` whenever a checksum or its
    /// decoder fails.
    fn read_to_end(&self, on_failure: &dyn Fn());

    /// The stream's name, if data has been served from it whose checksum has not been seen.
    fn unverified_stream(&self) -> Option<&str>;

    /// Whether its stream has put bytes in doubt, which may have been served before that was known.
    fn has_doubtful_stream(&self) -> bool;

    fn has_flawed_stream(&self) -> bool;

    /// Why data that was served of this file is now in doubt.
    fn retraction(&self, inode: u64) -> Option<Damage>;

    /// What has been found wrong with its arriving streams so far.
    fn stream_damage(&self) -> Vec<Damage>;
}
