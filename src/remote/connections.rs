//! What remote sources share: pools of HTTP connections, the S3 account, and ssh logins.

use std::sync::Arc;

use parking_lot::Mutex;

use super::address::Target;
use super::{Address, Listing, Opened, http, s3, ssh};
use crate::context::Context;
use crate::error::{Error, ErrorKind, Result};

#[derive(Default)]
pub struct Connections {
    agents: Arc<http::Agents>,
    store: Mutex<Option<Arc<s3::Store>>>,
    hosts: ssh::Hosts,
}

impl Connections {
    pub fn open(&self, address: &Address, context: &Context) -> Result<Opened> {
        let name = address.to_string();
        match &address.target {
            Target::Web { url, login } => {
                let site = http::Website::new(url, login.as_deref())?;
                http::open(name, http::Client::new(site, self.agents.clone()), context)
            }
            Target::S3 { .. } if self.is_folder(address)? => {
                Err(Error::new(ErrorKind::IsADirectory, "it names no object")
                    .with_hint("write s3://BUCKET/KEY, or search the folder with -r"))
            }
            Target::S3 { bucket, key, version } => http::open(
                name,
                s3::object(&self.store()?, bucket, key, version.as_deref())?,
                context,
            ),
            Target::Ssh { destination, path } => self.hosts.open(name, destination, path, context),
            Target::Refused(error) => Err(error.clone()),
        }
    }

    /// In S3 only the name tells. Over ssh the host is asked, unless the name ends in a slash.
    pub fn is_folder(&self, address: &Address) -> Result<bool> {
        match &address.target {
            Target::S3 { key, .. } => Ok(key.is_empty() || key.ends_with(b"/")),
            Target::Ssh { path, .. } if path.ends_with(b"/") => Ok(true),
            Target::Ssh { destination, path } => self.hosts.is_directory(destination, path),
            Target::Web { .. } | Target::Refused(_) => Ok(false),
        }
    }

    /// The files at any depth under an address that is a folder.
    pub fn list(&self, address: &Address) -> Result<Listing> {
        let mut listing = match &address.target {
            Target::S3 { bucket, key, .. } => s3::list(&self.store()?, bucket, key)?,
            Target::Ssh { destination, path } => {
                self.hosts.list(address.public_bytes(), destination, path)?
            }
            Target::Web { .. } => return Err(Error::invalid("HTTP has no way to list a folder")),
            Target::Refused(error) => return Err(error.clone()),
        };
        listing.files.sort_by(|one, other| one.source.cmp(&other.source));
        Ok(listing)
    }

    fn store(&self) -> Result<Arc<s3::Store>> {
        let mut store = self.store.lock();
        if let Some(store) = &*store {
            return Ok(store.clone());
        }
        Ok(store.insert(Arc::new(s3::Store::load(self.agents.clone())?)).clone())
    }
}
