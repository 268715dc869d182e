//! Compressed streams, decoded once and then read at random.
//!
//! One *pass* decodes the whole stream, on all cores where the format has independent units. It
//! compares every checksum and accounts for all damage, and it leaves an [`Index`], which is cached:
//!
//! - *Spans*: stretches of the output, each with an entry from which it can be decoded again.
//! - The *outline*: the bytes that a listing needs, kept so that it decodes nothing. A [`Sieve`]
//!   from the layer that knows dumps picks them as they go by.
//! - *Seals*: checksums of the input, which show whether it is still what the pass verified.
//!
//! For example, `xz -T` makes 35 blocks of an 870 MB dump. The first `ls -l` decodes them all, and
//! caches 35 spans and an outline of a few megabytes. The second reads only the outline. Reading a
//! file then decodes its block, up to the end of the file. Had xz made one block, that would be too
//! slow for every read, so a span so long is also copied to a spool as it is decoded.
//!
//! | module | its job |
//! | --- | --- |
//! | `codec` | the formats: decoding one unit, and finding the next |
//! | `input`, `sealed` | the compressed bytes |
//! | `unit`, `workers` | running a unit's decoder: on this thread, or ahead on others |
//! | `pass`, `ledger` | going from unit to unit, and what each mishap costs |
//! | `indexer`, `index`, `outline` | what is kept of a pass |
//! | `reader`, `cursor` | reading at random, by the index |
//! | `sequential` | a pass over a pipe, for a caller who takes the output as it comes |

mod codec;
mod compression;
mod cursor;
mod index;
mod indexer;
mod input;
mod ledger;
mod outline;
mod pass;
mod reader;
mod sealed;
mod sequential;
mod unit;
mod workers;

pub use compression::Compression;
pub use index::{Index, Opening, Room};
pub use indexer::Indexer;
pub use outline::{OutlineWriter, Sieve};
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
