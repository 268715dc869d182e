//! Rule files on the host.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use super::rule_text::SIZE_LIMIT;
use crate::error::{Error, ErrorKind, Result};
use crate::text::Escaped;

/// A file that the user named: it may be a pipe, and `-` is standard input. Errors name it.
pub fn named_rule_file(path: &Path) -> Result<Vec<u8>> {
    let contents = if path == Path::new("-") {
        read_limited(io::stdin().lock())
    } else {
        File::open(path).map_err(Error::from).and_then(read_limited)
    };
    contents.map_err(|error| error.about(Escaped::path(path)))
}

/// A file that is merely looked for. `None` if it is absent, or a directory.
pub fn optional_rule_file(path: &Path) -> Result<Option<Vec<u8>>> {
    match fs::metadata(path).map_err(Error::from) {
        Ok(metadata) if metadata.is_dir() => Ok(None),
        Ok(metadata) if metadata.is_file() => read_limited(File::open(path)?).map(Some),
        Ok(_) => Err(Error::invalid("not a regular file")),
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Ok(None)
        }
        Err(error) => Err(error),
    }
}

fn read_limited(input: impl Read) -> Result<Vec<u8>> {
    let mut contents = Vec::new();
    if input.take(SIZE_LIMIT + 1).read_to_end(&mut contents)? as u64 > SIZE_LIMIT {
        return Err(Error::invalid(format!("it is over the limit of {SIZE_LIMIT} bytes")));
    }
    Ok(contents)
}
