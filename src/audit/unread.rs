//! What could not be read of a tree. It is kept beside the entries, which have no way to say it.

use std::collections::BTreeMap;

use crate::policy::bart::{Keyword, Keywords, name};
use crate::text::Escaped;

/// The part of a file that could not be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum UnreadPart {
    Inode,
    /// Some or all of a directory's names.
    Names,
    Acl,
    Dest,
    Contents,
}

impl UnreadPart {
    pub const ALL: [Self; 5] = [Self::Inode, Self::Names, Self::Acl, Self::Dest, Self::Contents];

    pub fn word(self) -> &'static str {
        ["inode", "names", "acl", "dest", "contents"][self as usize]
    }

    /// The keyword under which a comparison reports it.
    pub fn keyword(self) -> Keyword {
        match self {
            Self::Inode => Keyword::Type,
            Self::Names | Self::Contents => Keyword::Contents,
            Self::Acl => Keyword::Acl,
            Self::Dest => Keyword::Dest,
        }
    }

    pub fn matters_to(self, in_force: Keywords) -> bool {
        match self {
            Self::Inode => in_force.has_any_named(),
            Self::Names => true,
            _ => in_force.has(self.keyword()),
        }
    }
}

/// By encoded name, what could not be read and why.
pub type Unread = BTreeMap<Vec<u8>, BTreeMap<UnreadPart, String>>;

/// The sentence for the user. `side` is already escaped.
pub fn problem(side: &str, encoded: &[u8], part: UnreadPart, why: &str) -> String {
    format!("{side}: {}: can't read its {}: {why}", Escaped(&name::decode(encoded)), part.word())
}
