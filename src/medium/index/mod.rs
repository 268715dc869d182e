//! The index file format, which `dumpfs index` and the cache both write. `docs/index.md` specifies it.
//!
//! An index describes *layers*: an archive's own bytes, and what they become when a wrapping is
//! taken off. For each layer it may hold three tables, which are read a block at a time:
//!
//! - *Checksums* of its bytes, so that a later change is noticed and located.
//! - An *excerpt*: a copy of some of its ranges, such as a dump's headers and directories.
//! - *Checkpoints*: places from which a compressed layer can be decoded.
//!
//! Nothing here knows a dump format. An index is outside input: each block is checked before it is
//! parsed, and no number in it is trusted.
//!
//! | module | its job |
//! | --- | --- |
//! | `file`, `manifest` | the file as a whole, and the list of what is in it |
//! | `block`, `table` | compressed blocks, and finding one by its key |
//! | `checksums`, `excerpt`, `checkpoints` | the three kinds of table |
//! | `excerpted` | reading a layer through its excerpt |

mod block;
mod checkpoints;
mod checksums;
mod excerpt;
mod excerpted;
mod file;
mod manifest;
mod table;

pub use block::{Corrupt, Effort};
pub use checkpoints::{Checkpoint, CheckpointWriter, Checkpoints};
pub use checksums::{Checked, ChecksumWriter, Checksums};
pub use excerpt::{Excerpt, ExcerptWriter};
pub use excerpted::{ExcerptFilter, Excerpted, Skipped};
pub use file::{IndexFile, IndexWriter, Unusable, is_index};
pub use manifest::{
    CompressionEntry, Fault, FlawEntry, LayerEntry, Manifest, OtherEntry, START_LEN, State,
    StreamEntry,
};
