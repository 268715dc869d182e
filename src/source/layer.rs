//! A source, or part of one, on its way to being a bare stream.

use std::path::PathBuf;
use std::sync::Arc;

use super::cache::Slot;
use super::foreign::Foreign;
use super::headers::Format;
use crate::damage::WrappingDamage;
use crate::medium::drive::{DriveFile, Lease};
use crate::medium::{Arriving, InMemory, Joined, SharedMedium, slice};
use crate::progress::Progress;

#[derive(Clone)]
pub struct Layer {
    pub name: String,
    /// What has been taken off, outermost first.
    pub wrappings: Vec<String>,
    pub medium: SharedMedium,
    pub slot: Slot,
    pub stage: Stage,
    pub origin: Origin,
    /// It lies in a compressed stream, whose excerpt has its headers and directories.
    pub has_excerpt: bool,
}

#[derive(Clone)]
pub enum Stage {
    Unexamined,
    /// It waits for the other parts of its image.
    AmandaPart,
    /// A dump, with no wrapping left.
    Bare(Format),
    /// The same, under `--early`. The layer's own medium holds only the first header.
    Arriving(Arc<Arriving>),
    /// A dump that is made from an index. `without_data` has zeros for the contents of files.
    Indexed {
        format: Format,
        without_data: SharedMedium,
    },
    Foreign(Foreign),
    /// It only repeats what the layer of this name holds.
    CopyOf(String),
}

/// Where a layer came from.
#[derive(Clone, Default)]
pub struct Origin {
    pub role: Role,
    /// The file that it is all of, whose name may give its place among the pieces of a whole.
    pub file: Option<PathBuf>,
    /// The sources that it came from, by their place among the arguments.
    pub sources: Vec<usize>,
    /// Only the start of the input was read, since it looked like no dump.
    pub is_abridged: bool,
    pub drive: Option<OnDrive>,
}

impl Origin {
    pub fn drive_file(&self) -> Option<&Arc<DriveFile>> {
        self.drive.as_ref()?.file.as_ref()
    }
}

/// The drive that a tape file was found in.
#[derive(Clone)]
pub struct OnDrive {
    pub lease: Arc<Lease>,
    /// The tape file itself, unless it has been spooled.
    pub file: Option<Arc<DriveFile>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    /// The user named its file.
    #[default]
    Named,
    TapeFile,
    /// A file or image of Amanda's.
    Amanda,
    /// It is, or is inside, a member of a tar or zip file.
    Member,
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
            wrappings: Vec::new(),
            medium,
            slot: Slot::default(),
            stage: Stage::Unexamined,
            origin: Origin::default(),
            has_excerpt: false,
        }
    }

    /// One that has no bytes yet.
    pub fn blank(name: String) -> Self {
        Self::new(name, Arc::new(InMemory(Vec::new())))
    }

    pub fn is_unexamined(&self) -> bool {
        matches!(self.stage, Stage::Unexamined)
    }

    pub fn is_dump(&self) -> bool {
        matches!(self.stage, Stage::Bare(_) | Stage::Arriving(_) | Stage::Indexed { .. })
    }

    pub fn foreign(&self) -> Option<&Foreign> {
        if let Stage::Foreign(foreign) = &self.stage { Some(foreign) } else { None }
    }

    pub fn into_foreign(self, foreign: Foreign) -> Self {
        Self { stage: Stage::Foreign(foreign), ..self }
    }

    /// For what its numbered headers have shown to be a dump.
    pub fn into_bare(self) -> Self {
        Self { stage: Stage::Bare(Format::Bsd), ..self }
    }

    pub fn with_role(mut self, role: Role) -> Self {
        self.origin.role = role;
        self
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
            origin: Origin { file: None, ..self.origin },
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
        Self { medium: self.bytes_from(offset), ..self.clone() }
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
            whole.origin.file = None;
        }
        whole.origin.sources =
            layers.iter().flat_map(|layer| layer.origin.sources.clone()).collect();
        let slot = layers[1..].iter().fold(whole.slot, |slot, layer| slot.with(&layer.slot));
        Some(Self { slot: slot.within(format!("{gaps:?}")), stage: Stage::Unexamined, ..whole })
    }
}
