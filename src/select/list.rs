//! Lists of paths, as `--paths-from` reads them.

use std::io::Read;

use crate::error::{Error, Result};
use crate::text::Decoded;

/// Enough for a few million paths.
const MAX_LIST_BYTES: u64 = 256 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Separator {
    /// LF or CR LF, in any encoding that editors save.
    Newline,
    /// The bytes are taken as they are.
    Nul,
}

/// Empty items are skipped.
pub fn read(input: impl Read, separator: Separator) -> Result<Vec<Vec<u8>>> {
    let mut saved = Vec::new();
    input.take(MAX_LIST_BYTES + 1).read_to_end(&mut saved)?;
    if saved.len() as u64 > MAX_LIST_BYTES {
        return Err(Error::invalid(format!("the list is over {} MiB", MAX_LIST_BYTES >> 20))
            .with_hint("name directories, or use --glob"));
    }
    let mut paths: Vec<Vec<u8>> = match separator {
        Separator::Nul => saved.split(|&byte| byte == 0).map(<[u8]>::to_vec).collect(),
        Separator::Newline => Decoded::new(&saved).lines().map(|line| line.text.to_vec()).collect(),
    };
    if let Some(at) = paths.iter().position(|path| path.contains(&0)) {
        return Err(Error::invalid(format!("line {} holds a NUL byte", at + 1))
            .with_hint("give -0 if the paths are separated by NULs"));
    }
    paths.retain(|path| !path.is_empty());
    Ok(paths)
}
