//! Compressed streams, decoded once and then read at random.
//!
//! One *pass* decodes the whole stream, on all cores where the format has independent units. It
//! compares every checksum and accounts for all damage, and it leaves an [`Index`], in the terms and
//! the format of [`super::index`]: checkpoints, an excerpt of the output with all that a listing
//! needs, and checksums of the input.
//!
//! For example, `xz -T` makes 35 blocks of an 870 MB dump. The first `ls -l` decodes them all, and
//! caches 35 checkpoints and an excerpt of a few megabytes. The second reads only the excerpt.
//! Reading a file then decodes its block, up to the end of the file. Had xz made one block, that
//! would be too slow for every read, so a span so long is also copied to a spool as it is decoded.
//!
//! | module | its job |
//! | --- | --- |
//! | `codec` | the formats: decoding one unit, and finding the next |
//! | `input`, `packed` | the compressed bytes |
//! | `unit`, `workers` | running a unit's decoder: on this thread, or ahead on others |
//! | `pass`, `ledger` | going from unit to unit, and what each fault costs |
//! | `indexer`, `index`, `seek_table`, `extras` | what is kept of a pass |
//! | `decoded`, `cursor` | reading at random, from a checkpoint |
//! | `sequential` | a pass over a pipe, for a caller who takes the output as it comes |

mod codec;
mod compression;
mod cursor;
mod decoded;
mod extras;
mod index;
mod indexer;
mod input;
mod ledger;
mod packed;
mod pass;
mod seek_table;
mod sequential;
mod unit;
mod workers;

pub use compression::Compression;
pub use extras::Extras;
pub use index::{Findings, Index, Room};
pub use indexer::Indexer;
pub use seek_table::SeekTable;
pub use {ledger::Arrival, sequential::Sequential};

use crate::error::Result;

/// When a span that is too long to decode for each read is copied to a spool.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spooling {
    /// Whenever it is decoded, the pass included.
    AtOnce,
    /// Only once a read has gone back in it.
    OnRestart,
}

/// Looks on while a stream is unpacked, for a caller who knows what it should hold.
pub trait Watch {
    /// Sees the next bytes, and tells whether to go on.
    fn see(&mut self, bytes: &[u8]) -> Result<bool>;

    /// Whether `head`, met after a compressed stream, begins something in its own right.
    fn recognises(&self, head: &[u8]) -> bool;
}

#[cfg(test)]
mod tests;
