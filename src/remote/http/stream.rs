//! Reading from a server that sends only whole objects.

use std::io::{self, Read};

use super::{Body, Client, Response, Version, is_whole, transport_failure};
use crate::error::ErrorKind;
use crate::outage;
use crate::remote::retry::{Attempt, Failure, retry};

/// Each repeats the whole download, so a link that always breaks must not be tried for ever.
const MAX_RESTARTS: u32 = 10;

/// A download that starts again when it breaks, and skips what it has already given. If that
/// fails it raises an outage, so that a broken download is never taken for a short archive.
pub struct Download {
    name: String,
    client: Client,
    version: Version,
    body: Option<Body>,
    position: u64,
    restarts: u32,
}

impl Download {
    pub fn new(name: String, client: Client, first: Response) -> Self {
        let version = Version::of(&first);
        // A range of an unknown length is only the start.
        let body = is_whole(&first).then(|| Body::of(first));
        Self { name, client, version, body, position: 0, restarts: 0 }
    }

    fn restart(&mut self) -> Attempt<Body> {
        let could_mix_versions = self.position > 0 && self.version == Version::Unknown;
        if could_mix_versions || self.restarts == MAX_RESTARTS {
            let cause = format!("the download broke off after {} bytes", self.position);
            return Err(Failure::permanent(ErrorKind::Io, cause, "try again, or copy it here"));
        }
        self.restarts += 1;
        let response = self.client.get(Vec::new())?;
        if !is_whole(&response) {
            return Err(Failure::transient("the server sent only part of the archive"));
        }
        self.version.check(&response)?;
        let mut body = Body::of(response);
        let skipped = io::copy(&mut body.by_ref().take(self.position), &mut io::sink());
        if skipped.map_err(|error| transport_failure(error.into()))? < self.position {
            return Err(Failure::Changed);
        }
        Ok(body)
    }

    fn read_once(&mut self, buffer: &mut [u8]) -> Attempt<usize> {
        let mut body = match self.body.take() {
            Some(body) => body,
            None => self.restart()?,
        };
        let count = body.read(buffer).map_err(|error| transport_failure(error.into()))?;
        self.body = Some(body);
        self.position += count as u64;
        Ok(count)
    }
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        retry(|| self.read_once(buffer)).or_else(|error| outage::raise(error.about(&self.name)))
    }
}
