//! Finding an inode among a dump's records.
//!
//! A dump holds its directories and then its other inodes, each in rising order, so the
//! [`Key`](crate::format::Key) of its headers never falls. After a full scan, [`index`] has a
//! table of every key. After a quick scan it has only a few, and [`bisect`] finds the rest when
//! they are asked for. [`maps`] reads TS_CLRI and TS_BITS, which say what should be there.
//! On slow storage, [`slow`] searches with fewer waits, and [`batch`] finds many inodes together.

mod batch;
mod bisect;
mod index;
mod maps;
mod slow;
mod sweep;

pub use batch::Need;
pub use index::{Index, Neighbours, Presence, Stored};
