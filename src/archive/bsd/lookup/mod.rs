//! Finding an inode among a dump's records.
//!
//! A dump holds its directories and then its other inodes, each in rising order, so the
//! [`Key`](crate::format::Key) of its headers never falls. After a full scan, [`index`] has a
//! table of every key. After a quick scan it has only a few, and [`bisect`] finds the rest among
//! the [`headers`] when they are asked for. [`batch`] finds many inodes together. [`maps`] reads
//! TS_CLRI and TS_BITS, which say what should be there.

mod batch;
pub mod bisect;
mod headers;
mod index;
mod maps;

pub use batch::Need;
pub use index::{Index, Neighbours, Presence, Stored};
