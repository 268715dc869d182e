//! Tape images: blocks and tape marks, framed in one of four ways.
//!
//! In a SIMH image, for example, each block stands between two copies of its length, and a length
//! of zero is a tape mark:
//!
//! ```text
//! | 512 boot 512 | 0 | 10240 data 10240 | 10240 data 10240 | 0 | 0 |
//!   tape file 1        tape file 2
//! ```
//!
//! `frame` parses one frame, and `image` follows and recognises chains of them. `indexer` records
//! each tape file as runs of equal blocks. In a large image, once a run is long, it jumps ahead and checks only that
//! it lands on a frame; `framed` checks the frames that were jumped over as it reads their data.

mod frame;
mod framed;
mod het;
mod image;
mod indexer;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Flaws, SharedMedium};
use crate::damage::TapeFault;
pub use frame::{Frame, Framing, Packing};
use framed::{BlockRun, Framed};
pub use het::het_to_simh;
pub use image::{first_block_end, recognise, recognise_further_in};
pub use indexer::{Pace, index};

/// The blocks between two tape marks.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TapeFile {
    /// Counts tape marks, from 1.
    pub number: usize,
    runs: Vec<BlockRun>,
    len: u64,
    flaws: Flaws,
}

impl TapeFile {
    pub fn has_unchecked_frames(&self) -> bool {
        self.runs.iter().any(|run| run.presumed)
    }

    pub fn open(self, framing: Framing, image: SharedMedium) -> SharedMedium {
        self.flaws.over(Arc::new(Framed { image, framing, runs: self.runs, len: self.len }))
    }
}

/// Where each tape file of an image lies.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TapeIndex {
    pub files: Vec<TapeFile>,
    pub warnings: Vec<TapeFault>,
    /// Indexing stopped at a compressed block: see [`het_to_simh`].
    pub packing: Option<Packing>,
    /// Where the recording ends, if bytes of an older one follow.
    pub stale_from: Option<u64>,
}
