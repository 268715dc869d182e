//! The on-tape format, one idea per file, as pure functions of bytes.

mod attributes;
mod bitmap;
mod dialect;
mod directory;
pub mod dumpdates;
mod encoding;
mod header;
mod indirect;
mod inode;
mod label;
mod signature;
mod slots;

pub use attributes::StoredAttributes;
pub use bitmap::InodeMap;
pub use dialect::Dialect;
pub use directory::{CHUNK_LEN, Directory, DirectoryEntry};
pub use encoding::HEADER_LEN;
pub use header::{Header, Key, Part, Phase, RecordKind};
pub use indirect::IndirectPlacement;
pub use inode::{Inode, ROOT_INODE};
pub use label::Label;
pub use signature::{Signature, find_header};
