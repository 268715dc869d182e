//! Lists of paths, as `--paths-from` reads them.

use std::io::Read;

use bstr::ByteSlice;

use crate::error::{Error, Result};
use crate::text::Decoded;

/// Enough for a few million paths.
const MAX_LIST_BYTES: u64 = 256 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Separator {
    /// Any line end, in any encoding that editors save. Blank lines are skipped.
    Newline,
    /// The bytes are taken as they are.
    Nul,
}

pub fn read(input: impl Read, separator: Separator) -> Result<Vec<Vec<u8>>> {
    let mut saved = Vec::new();
    input.take(MAX_LIST_BYTES + 1).read_to_end(&mut saved)?;
    if saved.len() as u64 > MAX_LIST_BYTES {
        return Err(Error::invalid(format!("the list is over {} MiB", MAX_LIST_BYTES >> 20))
            .with_hint("name directories, or use --glob"));
    }
    let mut paths: Vec<Vec<u8>> = match separator {
        Separator::Nul => saved.split(|&byte| byte == 0).map(<[u8]>::to_vec).collect(),
        Separator::Newline => lines(&saved),
    };
    if let Some(at) = paths.iter().position(|path| path.contains(&0)) {
        return Err(Error::invalid(format!("line {} holds a NUL byte", at + 1))
            .with_hint("give -0 if the paths are separated by NULs"));
    }
    paths.retain(|path| !path.is_empty());
    Ok(paths)
}

/// A blank line is given as empty.
fn lines(saved: &[u8]) -> Vec<Vec<u8>> {
    let mut decoded = Decoded::new(saved);
    if !decoded.text.contains(&b'\n') {
        decoded.text = decoded.text.replace("\r", "\n").into();
    }
    let path = |text: &[u8]| if text.trim_ascii().is_empty() { Vec::new() } else { text.to_vec() };
    decoded.lines().map(|line| path(line.text)).collect()
}
