//! The on-tape format, one idea per file, as pure functions of bytes.

mod encoding;
mod signature;

pub use encoding::ByteOrder;
pub use signature::{Signature, find_header};
