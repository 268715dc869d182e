//! Joining a dump's volumes into one sequence of records.
//!
//! # Design
//!
//! A volume may end after any record, even in the middle of a run. The next begins with a TS_TAPE
//! header, and then carries on. So with every TS_TAPE left out, the volumes of a dump are one
//! sequence, and nothing above this module needs to know where one ends.
//!
//! - [`group`] sorts the volumes of all streams into dumps, and keeps the best copy of each.
//! - [`copies`] tells which copy that is, and compares it with the others.
//! - [`merge`] makes a better one of copies that are all damaged.
//! - [`join`] lays each volume's records at the indexes that their numbers call for. Volumes are
//!   placed by number and never by length, so damage to one can't shift the next.
//! - [`seam`] judges the run that crosses from one volume to the next.
//! - [`stand_in`] recovers the start of a volume whose predecessor is missing.
//! - [`records`] is the result: extents that say, for every byte of the sequence, where it lies
//!   and whether it is sound.
//!
//! # Example
//!
//! Header 95 announces 8 records, and volume 1 ends after 4 of them:
//!
//! ```text
//!           volume 1                          volume 2
//! number    0        ...  95   96 .. 99       100      101 .. 104   105
//!           TS_TAPE  ...  hdr  tail           TS_TAPE  head         hdr
//! index     -        ...  94   95 .. 98       -        99 .. 102    103
//! ```
//!
//! Each TS_TAPE that uses up a number adds one to the
//! [`Renumbering`](super::units::Renumbering). Then two things are checked:
//!
//! 1. The TS_TAPE is number 100, so the tail should be 4 records long, and it is. The tail is
//!    sound. A shorter one has lost bytes, and is doubtful. A longer one is sound if the surplus is
//!    records that volume 2 repeats because the tape filled up, or the start of another volume.
//!    If the surplus is padding, the tail is sound unless it also ends in zeros, which may stand
//!    for lost blocks ([`seam`] has that rule).
//! 2. Header 95 has index 94, so the next is due at index 103, and header 105 is there. The head
//!    is sound.
//!
//! Without volume 2 the tail would be doubtful, since nothing would show that it is all there.

mod copies;
mod group;
mod join;
mod merge;
mod records;
mod seam;
mod stand_in;

pub use group::{VolumeRef, VolumeSet, group_volumes};
pub use join::{Sequence, join};
pub use records::{HeaderRead, Records};
pub use stand_in::StandIn;
