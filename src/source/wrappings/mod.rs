//! The wrappings, one to a file.
//!
//! To add one, implement [`Wrapping`] in a new file, and put its `detect` function in a table here.
//! Nesting, pieces, the cache, `info` and the limits then work for it as for the others.

pub mod amanda;
pub mod blocks;
pub mod compressed;
pub mod container;
pub mod label;
pub mod swapped;
pub mod tape;
pub mod transit;

use std::fmt;

use super::layer::Layer;
use super::peel::Peeler;
use crate::error::Result;
use crate::medium::Medium;

/// Wrappings that the first 1024 bytes identify, in the order tried.
pub const BY_SIGNATURE: &[fn(&[u8]) -> Detected] =
    &[amanda::detect, container::tar::detect, container::zip::detect, compressed::detect];

/// Wrappings with no signature, which are known by following their structure from the start.
pub const BY_STRUCTURE: &[fn(&dyn Medium) -> Detected] =
    &[transit::messages::detect_in_front, tape::detect, container::zip::detect_behind_program];

/// Wrappings that leave a dump's first header valid, and show only in what follows it.
pub const IN_PLAIN_DUMP: &[fn(&dyn Medium) -> Detected] = &[
    transit::padding::detect,
    transit::messages::detect_among_records,
    swapped::detect_in_16_bit_dump,
];

pub type Detected = Option<Box<dyn Wrapping>>;

/// Something that stands between a file and a dump. Its `Debug` form goes into the log.
pub trait Wrapping: fmt::Debug {
    fn peel(&self, layer: &Layer, peeler: &mut Peeler) -> Result<Peeled>;

    /// Whether it could be just a file's data, with which a dump that has lost its start now begins.
    fn may_be_file_in_dump(&self, _medium: &dyn Medium) -> bool {
        true
    }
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
