//! Stands in for this module on macOS without the feature `mount`, which needs macFUSE.

mod settings;

use std::path::{Path, PathBuf};

pub use settings::Settings;

use crate::error::{Error, Result};

pub fn unavailable() -> Error {
    Error::invalid("this dumpfs was built without `mount`").with_hint(
        "install macFUSE, and build again with `--features mount`; \
         `dumpfs ls` and `dumpfs extract` work without it",
    )
}

pub fn check_ready(_: &Path, _: &str) -> Result<PathBuf> {
    Err(unavailable())
}
