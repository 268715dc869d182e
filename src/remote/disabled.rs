//! What stands in for `connections` in a build without the `remote` feature.

use super::{Address, Listing, Opened};
use crate::context::Context;
use crate::error::{Error, Result};

#[derive(Default)]
pub struct Connections {}

impl Connections {
    pub fn open(&self, _: &Address, _: &Context) -> Result<Opened> {
        Err(disabled())
    }

    pub fn is_folder(&self, _: &Address) -> Result<bool> {
        Ok(false)
    }

    pub fn list(&self, _: &Address) -> Result<Listing> {
        Err(disabled())
    }
}

fn disabled() -> Error {
    Error::invalid("this dumpfs was built without remote sources")
        .with_hint("build it with the `remote` feature, or pipe the archive in")
}
