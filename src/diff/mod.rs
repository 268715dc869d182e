//! One comparison of two trees, and the two questions that it answers: what [`changes`] between
//! them, and what of a live directory the backup lacks ([`coverage`]).
//!
//! A comparison has an old [`Side`], which is a backup, and a new one, which is a later state of it
//! or a live directory. It goes in two steps, so that an archive's data is read once and in order:
//!
//! 1. `walk` pairs the names of both sides, and `aspects` compares each pair's metadata.
//! 2. `inspect` reads the attributes or the contents of the pairs that the metadata can't settle.
//!
//! Whatever can't be read on either side is *unknown*, which never counts as absent or as the same.

mod aspects;
pub mod changes;
pub mod coverage;
mod gaps;
mod inspect;
mod moves;
mod side;
mod walk;

pub use side::Side;

/// The order of a walk: a directory, then all that is in it.
fn walk_order(a: &[u8], b: &[u8]) -> std::cmp::Ordering {
    a.split(|&byte| byte == b'/').cmp(b.split(|&byte| byte == b'/'))
}
