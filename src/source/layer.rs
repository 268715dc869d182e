//! A source, or part of one, on its way to being a bare stream.

use std::path::PathBuf;
use std::sync::Arc;

use super::cache::Slot;
use super::checksum::Deferred;
use super::foreign::Foreign;
use super::mapfile::Map;
use super::wrappings::amanda;
use crate::damage::{SourceRemarkKind, WrappingDamage};
use crate::medium::{Arriving, Joined, SharedMedium, slice};
use crate::progress::Progress;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stage {
    Unexamined,
    /// It waits for the other parts of its image.
    AmandaPart(amanda::Part),
    /// Dump records, with no wrapping left.
    Bare,
    Foreign(Foreign),
    /// It only repeats what the layer of this name holds.
    CopyOf(String),
}

/// How a layer came to be among those that are examined.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// The user named its file.
    Named,
    TapeFile,
    /// A file or image of Amanda's.
    Amanda,
    /// It is, or is inside, a member of a tar or zip file.
    Member,
}

#[derive(Clone)]
pub struct Layer {
    pub name: String,
    /// The file that it is all of, whose name may give its place among the pieces of a whole.
    pub file: Option<PathBuf>,
    /// The sources that it came from, by their place among the arguments.
    pub sources: Vec<usize>,
    pub wrappings: Vec<String>,
    pub medium: SharedMedium,
    /// Under `--early`, the dump itself. `medium` then holds only its first header.
    pub arriving: Option<Arc<Arriving>>,
    pub slot: Slot,
    pub stage: Stage,
    pub origin: Origin,
    /// Only the start of the input was read, since it looked like no dump.
    pub is_abridged: bool,
    /// It lies in a compressed stream, whose outline has its headers and directories.
    pub is_outlined: bool,
    /// A ddrescue map of what it unpacks to.
    pub map: Option<Arc<Map>>,
    /// What the user should hear of it, though it is no damage.
    pub remarks: Vec<SourceRemarkKind>,
    /// Checksums over the images that it came from, which are still to be checked.
    pub deferred: Vec<Arc<Deferred>>,
}

/// What goes into a layer that is made of several.
pub enum Segment {
    Layer(Box<Layer>),
    Gap { len: u64, cause: WrappingDamage },
}

impl Layer {
    pub fn new(name: String, medium: SharedMedium) -> Self {
        Self {
            name,
            file: None,
            sources: Vec::new(),
            wrappings: Vec::new(),
            medium,
            arriving: None,
            slot: Slot::default(),
            stage: Stage::Unexamined,
            origin: Origin::Named,
            is_abridged: false,
            is_outlined: false,
            map: None,
            remarks: Vec::new(),
            deferred: Vec::new(),
        }
    }

    /// What was inside `wrapping`.
    pub fn unwrapped(&self, wrapping: &str, medium: SharedMedium) -> Self {
        let mut inner = Self { medium, slot: self.slot.within(wrapping), ..self.clone() };
        inner.wrappings.push(wrapping.into());
        inner
    }

    /// One of several things in this layer, such as `tape file 2`.
    pub fn part(self, name: &str) -> Self {
        Self {
            name: format!("{}, {name}", self.name),
            file: None,
            slot: self.slot.within(name),
            ..self
        }
    }

    pub fn into_copy_of(self, original: &str) -> Self {
        Self { stage: Stage::CopyOf(original.into()), ..self }
    }

    /// A bar for a pass over this layer.
    pub fn progress(&self, doing: &str) -> Progress {
        Progress::start(format!("{doing} {}", self.name), Some(self.medium.len()))
    }

    pub fn bytes_from(&self, offset: u64) -> SharedMedium {
        slice(&self.medium, offset..self.medium.len())
    }

    /// What follows the end of a wrapping at `offset`.
    pub fn rest(&self, offset: u64) -> Self {
        Self { medium: self.bytes_from(offset), map: None, ..self.clone() }
            .part(&format!("from byte {offset}"))
    }

    /// The segments end to end, unless none is a layer.
    pub fn join(segments: Vec<Segment>, wrapping: &str) -> Option<Self> {
        let (mut medium, mut layers, mut gaps) = (Joined::default(), Vec::new(), Vec::new());
        for segment in segments {
            match segment {
                Segment::Layer(layer) => {
                    medium.push(layer.medium.clone());
                    layers.push(layer);
                }
                Segment::Gap { len, cause } => {
                    medium.push_gap(len, cause);
                    gaps.push((layers.len(), len));
                }
            }
        }
        let first = layers.first()?;
        let mut whole = first.unwrapped(wrapping, Arc::new(medium));
        if layers.len() > 1 {
            whole.name = format!("{} and {} more", first.name, layers.len() - 1);
            whole.file = None;
        }
        whole.deferred = layers.iter().flat_map(|layer| layer.deferred.clone()).collect();
        whole.sources = layers.iter().flat_map(|layer| layer.sources.clone()).collect();
        let slot = layers[1..].iter().fold(whole.slot, |slot, layer| slot.with(&layer.slot));
        Some(Self { slot: slot.within(format!("{gaps:?}")), stage: Stage::Unexamined, ..whole })
    }
}
