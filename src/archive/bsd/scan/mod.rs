//! Finding the volumes in a stream, and judging which of their bytes can be trusted.
//!
//! # Design
//!
//! A dump is a chain of headers. Each has a checksum, the dump's date and its own record number,
//! and says how many data records follow it. Those records are its *run*. A run has no checksum,
//! so the evidence that it is whole is that the next header stands where it is due.
//!
//! - [`stream`] finds where each volume starts, and chooses between a *quick scan*, which skips
//!   from the first headers to the last, and a *full scan*, which reads every header.
//! - [`walker`] goes from header to header through one volume.
//! - [`resync`] finds the next header of the same dump when one is not where it is due.
//! - [`evidence`] judges the run before such a break, and [`gap`] records the verdict.
//! - [`reorder`] finds blocks that lie out of order, for a second walk.
//! - [`follower`] drives the walker over a stream that is still arriving, for `--early`.
//! - [`volume`] holds the result, which is cached on disk for a large stream.
//!
//! # Example
//!
//! Records are 1 KiB. Header 10, at offset 10240, announces 20 records, so header 31 is due at
//! offset 31744. A tape block of 10 KiB was dropped from that run:
//!
//! ```text
//! offset    10240            21504        31744
//!           [10] data ...... [31] data .......... [45] ...
//!                                         ^ due here
//! ```
//!
//! The walker finds data at 31744. Searching from just after header 10, `resync` finds header 31
//! at 21504. Its [skew](super::units::Skew) is 10240 less than that of header 10, so that many
//! bytes are missing between the two. Nothing tells where, and the whole run of header 10 is
//! doubtful. The walk goes on from header 31, whose own run is sound because header 45 follows it
//! in step. The volume now has four extents: sound up to the end of header 10, doubtful for the
//! 10 KiB that are there, lost for the 10 KiB that are not, and sound again from header 31.

mod contents;
mod dialect;
mod evidence;
mod follower;
mod gap;
mod identity;
mod reorder;
mod resync;
mod search;
mod skip;
mod stream;
mod volume;
mod walker;

pub use evidence::SECTOR_LEN;
pub use follower::Follower;
pub use identity::Identity;
pub use search::CLASSIC_RUN;
pub use stream::{MAX_VOLUMES, ScannedStream};
pub use volume::{DumpEnd, KeyAt, ScanExtent, StreamScan, VolumeScan};

/// A quick scan presumed that what it skipped is in step, and that has proved untrue or can't be
/// relied on. Only a full scan can tell more. The text says why, for the log.
#[derive(Clone, Copy, Debug)]
pub struct NeedsFullScan(pub &'static str);
