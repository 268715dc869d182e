//! The files under a directory, by SFTP. Symlinks are followed, and no directory is read twice.

use std::collections::{HashSet, VecDeque};

use super::host::{Handle, Host};
use super::packet::{Name, Request};
use crate::error::{ErrorKind, Result};
use crate::remote::listing::{Listing, MAX_LISTED, too_many};
use crate::remote::retry::{Attempt, Failure, retry};
use crate::text::Escaped;

/// `name` is `top` as the user wrote it, with its host.
pub fn list(host: &Host, name: &[u8], top: &[u8]) -> Result<Listing> {
    let mut walk = Walk {
        host,
        name,
        top,
        listing: Listing::default(),
        directories: VecDeque::new(),
        links: VecDeque::new(),
        seen: HashSet::new(),
    };
    walk.read(b"")?;
    // Links come last, so that a file keeps its own name where it has one.
    while let Some((relative, is_link)) = walk.next() {
        let outcome = if is_link { walk.follow(&relative) } else { walk.read(&relative) };
        match outcome {
            Ok(()) => {}
            Err(error)
                if !matches!(error.kind(), ErrorKind::NotFound | ErrorKind::PermissionDenied) =>
            {
                return Err(error);
            }
            Err(error) => {
                walk.listing.unreadable.push(error.about(Escaped(&join(name, &relative))))
            }
        }
    }
    Ok(walk.listing)
}

/// Paths in it are relative to the top.
struct Walk<'a> {
    host: &'a Host,
    name: &'a [u8],
    top: &'a [u8],
    listing: Listing,
    directories: VecDeque<Vec<u8>>,
    links: VecDeque<Vec<u8>>,
    /// The real path of each file and directory met.
    seen: HashSet<Vec<u8>>,
}

impl Walk<'_> {
    fn next(&mut self) -> Option<(Vec<u8>, bool)> {
        match self.directories.pop_front() {
            Some(directory) => Some((directory, false)),
            None => Some((self.links.pop_front()?, true)),
        }
    }

    fn real_path(&self, path: &[u8]) -> Result<Vec<u8>> {
        let names = retry(|| self.host.ask(&Request::RealPath(path))?.names())?;
        Ok(names.into_iter().next().map_or_else(|| path.into(), |real| real.name))
    }

    fn read(&mut self, directory: &[u8]) -> Result<()> {
        let path = join(self.top, directory);
        let real_path = self.real_path(&path)?;
        if !self.seen.insert(real_path.clone()) {
            return Ok(());
        }
        for Name { name, status } in retry(|| entries(self.host, &path))? {
            let relative = join(directory, &name);
            if status.is_directory() {
                self.directories.push_back(relative);
            } else if status.is_symlink() {
                self.links.push_back(relative);
            } else if status.is_file() && self.seen.insert(join(&real_path, &name)) {
                let (size, modified) = status.size_and_time();
                self.listing.add(join(self.name, &relative), size, modified)?;
            }
        }
        if self.seen.len() + self.directories.len() + self.links.len() > MAX_LISTED {
            return Err(too_many());
        }
        Ok(())
    }

    fn follow(&mut self, link: &[u8]) -> Result<()> {
        let path = join(self.top, link);
        let status = match self.host.status(&path) {
            // It dangles, or is part of a loop.
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            status => status?,
        };
        if status.is_directory() {
            return self.read(link);
        }
        if status.is_file() && self.seen.insert(self.real_path(&path)?) {
            let (size, modified) = status.size_and_time();
            self.listing.add(join(self.name, link), size, modified)?;
        }
        Ok(())
    }
}

/// In order of their names.
fn entries(host: &Host, path: &[u8]) -> Attempt<Vec<Name>> {
    let directory = Handle::open(host.session()?, &Request::OpenDirectory(path))?;
    let (mut entries, mut count) = (Vec::new(), 0);
    loop {
        let request = Request::ReadDirectory(&directory.name);
        let mut names = directory.session.send(&request)?.wait()?.names()?;
        count += names.len();
        if names.is_empty() {
            entries.sort_by(|one: &Name, other| one.name.cmp(&other.name));
            return Ok(entries);
        }
        if count > MAX_LISTED {
            return Err(Failure::Permanent(too_many()));
        }
        names.retain(|Name { name, .. }| {
            !matches!(&name[..], b"" | b"." | b"..") && !name.contains(&b'/')
        });
        entries.append(&mut names);
    }
}

fn join(directory: &[u8], name: &[u8]) -> Vec<u8> {
    let needs_slash = !directory.is_empty() && !name.is_empty() && !directory.ends_with(b"/");
    [directory, if needs_slash { b"/" } else { b"" }, name].concat()
}
