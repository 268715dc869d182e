//! The wrappings, one to a file.
//!
//! To add one, implement [`Wrapping`] in a new file, and put its `detect` function in a table here.
//! Nesting, pieces, the cache, `info` and the limits then work for it as for the others.

pub mod amanda;
pub mod blocks;
pub mod compressed;
pub mod label;
pub mod swapped;
pub mod tape;

use std::fmt;

use super::layer::Layer;
use super::peel::Peeler;
use crate::error::Result;
use crate::medium::Medium;

/// Wrappings that the first 1024 bytes identify, in the order tried.
pub const BY_SIGNATURE: &[fn(&[u8]) -> Detected] = &[amanda::detect, compressed::detect];

/// Wrappings with no signature, which are known by following their structure from the start.
pub const BY_STRUCTURE: &[fn(&dyn Medium) -> Detected] = &[tape::detect];

pub type Detected = Option<Box<dyn Wrapping>>;

/// Something that stands between a file and a dump. Its `Debug` form goes into the log.
pub trait Wrapping: fmt::Debug {
    fn peel(&self, layer: &Layer, peeler: &mut Peeler) -> Result<Peeled>;
}

/// What was inside a wrapping.
pub struct Peeled {
    pub inner: Vec<Layer>,
    /// Where the wrapping ends, if other bytes follow it. They are examined on their own.
    pub end: Option<u64>,
}

impl From<Layer> for Peeled {
    fn from(inner: Layer) -> Self {
        Self { inner: vec![inner], end: None }
    }
}
