//! The checks on a rule file that all languages share.

use bstr::ByteSlice;

use crate::error::{Error, Result};
use crate::text::Decoded;

/// The largest rule file that is read, in bytes.
pub const MAX_SIZE: u64 = 4 << 20;

/// Refuses a file that is not text, such as an archive given by mistake or a file that a crash has zeroed.
pub fn decode(saved: &[u8]) -> Result<Decoded<'_>> {
    let decoded = Decoded::new(saved);
    let Some(at) = decoded.text.find_byte(0) else { return Ok(decoded) };
    let line = decoded.text[..at].find_iter("\n").count() + 1;
    Err(Error::invalid(format!("it is not text: line {line} has a NUL byte")))
}
