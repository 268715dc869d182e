//! The on-tape format, as pure functions of bytes. `docs/dump-format.md` describes it.
//!
//! A dump is a sequence of records, each a header or raw data. Reading one takes two steps:
//!
//! 1. [`Dialect::of`] looks at a header and decides which program wrote it (`detect`).
//! 2. [`Header::parse`] then reads any header of that dump. Where each field lies is in `fields`,
//!    and how the writers differ in using the fields is in `quirks`, one row per writer.
//!
//! For example, a record with `00 00 EA 6C` at offset 24 has magic 60012, big-endian. If its c_flags
//! lack DR_NEWINODEFMT and c_tpbsize is 1024, the writer is Solaris. The Solaris row then says that
//! a uid of 65535 means "see ic_uid", and that an inode of type 0130000 is an ACL.
//!
//! To add a dialect, add a `Family`, its row in `quirks` and its test in `detect`.

mod attributes;
mod bitmap;
mod description;
mod detect;
mod device;
mod dialect;
mod directory;
pub mod dumpdates;
mod encoding;
mod fields;
mod header;
mod indirect;
mod inode;
mod inode_flags;
mod key;
mod label;
mod quirks;
mod resumption;
mod signature;
mod slots;
mod word_order;
pub mod xfs;

pub use attributes::{ExternalValue, StoredAttributes};
pub use bitmap::InodeMap;
pub use description::Format;
pub use dialect::Dialect;
pub use directory::{CHUNK_LEN, Directory, DirectoryEntry, Generation};
pub use encoding::{ByteOrder, HEADER_LEN};
pub use header::{Header, RecordKind};
pub use indirect::IndirectPlacement;
pub use inode::{FIRST_INODE, Inode, MAX_INODE, ROOT_INODE};
pub use key::{Key, Part, Phase};
pub use label::{Ids, Label, Uuid};
pub use resumption::ResumedSlots;
pub use signature::{Signature, find_header};
pub use word_order::WordOrder;
