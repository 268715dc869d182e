//! Archives on other machines: `http(s)://`, `s3://` and `[user@]host:path`.
//!
//! Each protocol gives an `Object`, which makes one attempt to fetch one range of one version of
//! the archive. `RemoteMedium` adds what they share: retries, a cache of blocks, and threads that
//! fetch ahead. A fetch that fails for good is an [outage](crate::outage), never damage.
//!
//! All calls block, and no thread starts before a source is opened, so the daemon can fork first.

mod address;
#[cfg(feature = "remote")]
mod blocks;
#[cfg(feature = "remote")]
mod child;
#[cfg_attr(not(feature = "remote"), path = "disabled.rs")]
mod connections;
#[cfg(feature = "remote")]
mod http;
mod listing;
#[cfg(feature = "remote")]
mod retry;
#[cfg(feature = "remote")]
mod s3;
#[cfg(feature = "remote")]
mod ssh;

use std::io::Read;

pub use address::{Address, without_secrets};
pub use connections::Connections;
pub use listing::Listing;

use crate::context::Context;
use crate::error::Result;
use crate::medium::SharedMedium;
use crate::medium::drive::Drive;

/// A remote source that has answered.
#[cfg_attr(not(feature = "remote"), expect(dead_code))]
pub enum Opened {
    Ranges {
        medium: SharedMedium,
        /// Changes whenever the bytes do, and holds no secret. `None` if the server can't tell.
        identity: Option<String>,
    },
    /// It can be read only from start to end.
    Stream {
        reader: Box<dyn Read + Send>,
        why: &'static str,
    },
    Drive(Box<dyn Drive>),
}

/// Shares the context's connections, and its memory.
pub fn open(address: &Address, context: &Context) -> Result<Opened> {
    context.shared::<Connections>().open(address, context)
}

/// An environment variable. An empty one counts as unset.
#[cfg(feature = "remote")]
fn variable(name: &str) -> Option<String> {
    let value = std::env::var(name).ok()?.trim().to_owned();
    if value.is_empty() { None } else { Some(value) }
}

/// Gives `input` to each parser of remote sources.
#[cfg(all(feature = "remote", feature = "fuzzing"))]
pub fn fuzz(input: &[u8]) {
    if let Some(address) = Address::parse(input) {
        assert!(!address.to_string().contains(char::is_control));
    }
    without_secrets(&String::from_utf8_lossy(input));
    s3::fuzz(input);
    ssh::fuzz(input);
}
