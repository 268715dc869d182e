//! Tape images: blocks and tape marks, framed in one of four ways.

mod frame;
mod framed;
mod het;
mod image;
mod walk;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Flaws, SharedMedium};
pub use frame::Framing;
use framed::{Framed, Run};
pub use het::het_to_simh;
pub use image::{recognise, recognise_further_in};
pub use walk::index;

/// The blocks between two tape marks.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TapeFile {
    /// Counts tape marks, from 1.
    pub number: usize,
    runs: Vec<Run>,
    len: u64,
    flaws: Flaws,
}

impl TapeFile {
    pub fn open(self, framing: Framing, image: SharedMedium) -> SharedMedium {
        self.flaws.over(Arc::new(Framed { image, framing, runs: self.runs, len: self.len }))
    }
}

/// Where each tape file of an image lies.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TapeIndex {
    pub files: Vec<TapeFile>,
    pub warnings: Vec<String>,
    /// The walk stopped at a compressed block: see [`het_to_simh`].
    pub is_het: bool,
}
