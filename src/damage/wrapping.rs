//! Damage to what holds a dump: a file, a drive, a tape image, the parts of a split archive.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Code;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum WrappingDamage {
    PastEnd,
}

impl WrappingDamage {
    pub fn code(&self) -> Code {
        match self {
            Self::PastEnd => Code::Truncated,
        }
    }
}

impl fmt::Display for WrappingDamage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::PastEnd => f.write_str("the archive ends before it"),
        }
    }
}
