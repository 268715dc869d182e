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
mod http;
#[cfg(feature = "remote")]
mod pool;
#[cfg(feature = "remote")]
mod retry;
#[cfg(feature = "remote")]
mod s3;
#[cfg(feature = "remote")]
mod ssh;

use std::io::Read;

pub use address::{Address, without_secrets};

use crate::error::{Error, Result};
use crate::medium::SharedMedium;

/// A remote source that has answered.
#[cfg_attr(not(feature = "remote"), expect(dead_code))]
pub enum Opened {
    Ranges {
        medium: SharedMedium,
        /// Changes whenever the bytes do, and holds no secret. `None` if the server can't tell.
        identity: Option<String>,
    },
    /// It can be read only from start to end.
    Stream { reader: Box<dyn Read + Send>, why: &'static str },
}

#[cfg(feature = "remote")]
pub fn open(address: &Address) -> Result<Opened> {
    use address::Target;

    if cfg!(panic = "abort") {
        return Err(Error::invalid("remote sources need a program built with panic=unwind"));
    }
    let name = address.to_string();
    match &address.target {
        Target::Web { url, login } => http::open(name, http::Website::new(url, login.as_deref())?),
        Target::S3 { bucket, key } => http::open(name, s3::Bucket::new(bucket, key)?),
        Target::Ssh { destination, path } => ssh::open(name, destination, path),
        Target::Refused(error) => Err(error.clone()),
    }
}

#[cfg(not(feature = "remote"))]
pub fn open(_: &Address) -> Result<Opened> {
    Err(Error::invalid("this dumpfs was built without remote sources")
        .with_hint("build it with the `remote` feature, or pipe the archive in"))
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
