//! Damage as a type: what is wrong, where, and the stable [`Code`] for it.
//!
//! Each layer that can find damage has an enum here, whose `Display` holds all its wording. Code
//! that needs to know what happened matches on [`Damage::kind`] or [`Damage::code`], and never
//! reads the message.

mod code;
mod drive;
mod dump;
mod file;
mod index;
mod source_remark;
mod stream;
mod wrapping;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use code::Code;
pub use drive::DriveFault;
pub use dump::{DumpDamage, Volumes};
pub use file::FileDamage;
pub use index::IndexDamage;
pub use source_remark::{SourceRemark, SourceRemarkKind};
pub use stream::{StreamDamage, StreamFault, Unsupported};
pub use wrapping::{BlockFault, TapeFault, WrappingDamage};

/// Why some bytes, names or metadata are lost or can't be trusted. It is cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Details", into = "Details")]
pub struct Damage(Arc<Details>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Details {
    kind: Kind,
    /// The name of the archive, already escaped.
    source: Option<String>,
    /// Where in that archive, if `kind` does not say.
    offset: Option<u64>,
}

/// What is wrong, by the layer that found it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    Wrapping(WrappingDamage),
    Stream(StreamDamage),
    Dump(DumpDamage),
    File(FileDamage),
    Index(IndexDamage),
}

/// A range that is lost or can't be trusted. The function that returns it says what it counts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DamagedRange<Unit = u64> {
    pub range: Range<Unit>,
    pub damage: Damage,
}

impl Damage {
    pub fn kind(&self) -> &Kind {
        &self.0.kind
    }

    pub fn code(&self) -> Code {
        match self.kind() {
            Kind::Wrapping(damage) => damage.code(),
            Kind::Stream(damage) => damage.code(),
            Kind::Dump(damage) => damage.code(),
            Kind::File(damage) => damage.code(),
            Kind::Index(damage) => damage.code(),
        }
    }

    /// Whether a decompressor found it.
    pub fn is_in_compression(&self) -> bool {
        matches!(
            self.kind(),
            Kind::Stream(_) | Kind::Index(IndexDamage::Recorded { in_compression: true, .. })
        )
    }

    /// The name of the archive in which it lies, if that has been attached.
    pub fn source(&self) -> Option<&str> {
        self.0.source.as_deref()
    }

    /// Names the archive, which puts `NAME: ` in front of the message.
    pub fn in_source(&self, name: &str) -> Self {
        Details { kind: self.kind().clone(), source: Some(name.into()), offset: None }.into()
    }

    /// Names the archive and the place, which puts `NAME, offset N: ` in front of the message.
    pub fn at_offset(&self, name: &str, offset: u64) -> Self {
        let (source, offset) = (Some(name.into()), Some(offset));
        Details { kind: self.kind().clone(), source, offset }.into()
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for Details {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.source, self.offset) {
            (Some(source), Some(offset)) => write!(f, "{source}, offset {offset}: ")?,
            (Some(source), None) => write!(f, "{source}: ")?,
            (None, _) => {}
        }
        self.kind.fmt(f)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Wrapping(damage) => damage.fmt(f),
            Self::Stream(damage) => damage.fmt(f),
            Self::Dump(damage) => damage.fmt(f),
            Self::File(damage) => damage.fmt(f),
            Self::Index(damage) => damage.fmt(f),
        }
    }
}

impl From<Details> for Damage {
    fn from(details: Details) -> Self {
        Self(Arc::new(details))
    }
}

impl From<Damage> for Details {
    fn from(damage: Damage) -> Self {
        Arc::unwrap_or_clone(damage.0)
    }
}

impl From<Kind> for Damage {
    fn from(kind: Kind) -> Self {
        Details { kind, source: None, offset: None }.into()
    }
}

impl From<WrappingDamage> for Damage {
    fn from(damage: WrappingDamage) -> Self {
        Kind::Wrapping(damage).into()
    }
}

impl From<StreamDamage> for Damage {
    fn from(damage: StreamDamage) -> Self {
        Kind::Stream(damage).into()
    }
}

impl From<DumpDamage> for Damage {
    fn from(damage: DumpDamage) -> Self {
        Kind::Dump(damage).into()
    }
}

impl From<FileDamage> for Damage {
    fn from(damage: FileDamage) -> Self {
        Kind::File(damage).into()
    }
}
