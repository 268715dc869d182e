//! Damage to a compressed stream.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Code;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum StreamDamage {
    CutShort,
}

impl StreamDamage {
    pub fn code(&self) -> Code {
        match self {
            Self::CutShort => Code::Truncated,
        }
    }
}

impl fmt::Display for StreamDamage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::CutShort => f.write_str("the compressed stream is cut short"),
        }
    }
}
