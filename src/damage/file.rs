//! Damage to a file, a directory or a chain of dumps.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Code;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum FileDamage {
    RootNotDirectory,
}

impl FileDamage {
    pub fn code(&self) -> Code {
        match self {
            Self::RootNotDirectory => Code::InodeDamaged,
        }
    }
}

impl fmt::Display for FileDamage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::RootNotDirectory => f.write_str("the root is not a directory"),
        }
    }
}
