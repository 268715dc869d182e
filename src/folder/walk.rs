//! Listing the files of a folder, on a local disk or remote.

use std::collections::{HashSet, VecDeque};
use std::fs::{self, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::context::Context;
use crate::error::{Error, ErrorKind, Result};
use crate::remote::{Address, Connections};
use crate::source::{self, Start, name_of};
use crate::tree::leads_into_own_mount;

/// Bounds the memory that a mistake such as `dumpfs ls /` can take.
const MAX_FILES: usize = 1_000_000;

/// How many names [`holds_dumps`] looks at.
const MAX_GLANCES: usize = 32;

/// Changes whenever a file does.
pub type Version = [u8; 16];

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct File {
    /// As a source: the folder as it was given, and the names below it.
    pub path: PathBuf,
    pub size: u64,
    pub modified: i64,
    /// `None` for a named URL, of which nothing is known before it is opened.
    pub version: Option<Version>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Listing {
    /// In the order of the sources, and by name within a folder.
    pub files: Vec<File>,
    /// What was left out, and why.
    pub warnings: Vec<Error>,
}

pub fn version_of(facts: impl AsRef<[u8]>) -> Version {
    let mut version = Version::default();
    version.copy_from_slice(&Sha256::digest(facts)[..size_of::<Version>()]);
    version
}

pub fn is_folder(source: &Path, context: &Context) -> Result<bool> {
    match Address::of(source) {
        Some(address) => {
            let answer = context.shared::<Connections>().is_folder(&address);
            answer.map_err(|error| error.about(name_of(source)))
        }
        None => Ok(source != Path::new("-") && source.is_dir()),
    }
}

/// Whether a dump is among the first few files under a local directory.
pub fn holds_dumps(directory: &Path, settings: &source::Settings) -> bool {
    let mut pending = vec![directory.to_owned()];
    for _ in 0..MAX_GLANCES {
        let Some(path) = pending.pop() else { break };
        let is_dump = || {
            matches!(
                source::first_header(&path, settings),
                Ok(Start::Volume { .. } | Start::AmandaPart { .. })
            )
        };
        let facts = if path == directory { path.metadata() } else { path.symlink_metadata() };
        let Ok(facts) = facts else { continue };
        if facts.is_file() && is_dump() {
            return true;
        }
        if facts.is_dir()
            && let Ok(entries) = fs::read_dir(&path)
        {
            let first = pending.len();
            pending.extend(entries.flatten().map(|entry| entry.path()));
            pending[first..].sort_by(|a, b| b.cmp(a));
        }
    }
    false
}

/// Fails only if one of `sources` itself can't be listed.
pub fn list(sources: &[PathBuf], context: &Context) -> Result<Listing> {
    let mut walk = Walk::default();
    for source in sources {
        let first = walk.listing.files.len();
        let listed = match Address::of(source) {
            Some(address) if is_folder(source, context)? => walk.add_remote(&address, context),
            Some(_) => walk.add(File { path: source.clone(), size: 0, modified: 0, version: None }),
            None => walk.add_local(source),
        };
        listed.map_err(|error| error.about(name_of(source)))?;
        walk.listing.files[first..].sort_by(|a, b| a.path.cmp(&b.path));
    }
    let mut seen = HashSet::new();
    walk.listing.files.retain(|file| seen.insert(file.path.clone()));
    Ok(walk.listing)
}

#[derive(Default)]
struct Walk {
    listing: Listing,
    /// The device and inode of each file and directory met.
    seen: HashSet<(u64, u64)>,
}

impl Walk {
    fn add(&mut self, file: File) -> Result<()> {
        if self.listing.files.len() == MAX_FILES {
            let error = Error::invalid(format!("it holds over {MAX_FILES} files"));
            return Err(error.with_hint("name the folders that hold the dumps"));
        }
        self.listing.files.push(file);
        Ok(())
    }

    fn add_remote(&mut self, address: &Address, context: &Context) -> Result<()> {
        let listing = context.shared::<Connections>().list(address)?;
        self.listing.warnings.extend(listing.unreadable);
        for file in listing.files {
            let facts = format!("{:?}", (&file.source, file.size, file.modified));
            let (size, modified, version) = (file.size, file.modified, Some(version_of(facts)));
            self.add(File { path: file.source, size, modified, version })?;
        }
        Ok(())
    }

    fn add_file(&mut self, path: PathBuf, facts: &Metadata) -> Result<()> {
        let times = (facts.mtime(), facts.mtime_nsec(), facts.ctime(), facts.ctime_nsec());
        let version = version_of(format!("{:?}", (facts.dev(), facts.ino(), facts.len(), times)));
        self.add(File { path, size: facts.len(), modified: facts.mtime(), version: Some(version) })
    }

    /// Symbolic links come last, so that a file goes by its own name if it has one in the folder.
    fn add_local(&mut self, source: &Path) -> Result<()> {
        if source == Path::new("-") || !source.metadata()?.is_file() && !source.is_dir() {
            return Err(Error::invalid("only files and folders can be given here")
                .with_hint("copy it to a file first"));
        }
        let (mut pending, mut links) =
            (vec![(source.to_owned(), source.metadata()?)], VecDeque::new());
        loop {
            while let Some((path, facts)) = pending.pop() {
                let is_new = self.seen.insert((facts.dev(), facts.ino()));
                // Each hard link in a folder has to be deleted, so each counts.
                if facts.is_file() && (is_new || facts.nlink() > 1 && !path.is_symlink()) {
                    self.add_file(path, &facts)?;
                } else if facts.is_dir() && is_new {
                    match self.enter(&path, &mut pending, &mut links) {
                        Err(error) if path == source => return Err(error),
                        // Every file system has one, which only root can read.
                        Err(_) if path.ends_with("lost+found") => {}
                        Err(error) => self.warn(&path, error),
                        Ok(()) => {}
                    }
                }
            }
            let Some(link) = links.pop_front() else { return Ok(()) };
            match follow(&link, source) {
                Ok(facts) => pending.extend(facts.map(|facts| (link, facts))),
                Err(error) => self.warn(&link, error),
            }
        }
    }

    fn enter(
        &mut self,
        directory: &Path,
        pending: &mut Vec<(PathBuf, Metadata)>,
        links: &mut VecDeque<PathBuf>,
    ) -> Result<()> {
        let mut entries = fs::read_dir(directory)?.collect::<Result<Vec<_>, _>>()?;
        entries.sort_by_cached_key(fs::DirEntry::file_name);
        for entry in entries {
            let path = entry.path();
            match entry.file_type() {
                Ok(kind) if kind.is_symlink() => links.push_back(path),
                Ok(kind) if kind.is_dir() && leads_into_own_mount(&path) => {}
                _ => match entry.metadata().map_err(Error::from) {
                    Ok(facts) => pending.push((path, facts)),
                    Err(error) if error.kind() == ErrorKind::NotFound => {}
                    Err(error) => self.warn(&path, error),
                },
            }
        }
        Ok(())
    }

    fn warn(&mut self, path: &Path, error: Error) {
        self.listing.warnings.push(left_out(path, &error));
    }
}

pub fn left_out(path: &Path, error: &Error) -> Error {
    let name = name_of(path);
    Error::new(error.kind(), format!("left out: {}", reason(&name, error))).about(name)
}

/// An error's message, without the name of the file that it is about.
pub fn reason(name: &str, error: &Error) -> String {
    let message = error.to_string();
    message.strip_prefix(&format!("{name}: ")).unwrap_or(&message).to_owned()
}

/// What a link leads to, unless that is the mount which is being served.
fn follow(link: &Path, folder: &Path) -> Result<Option<Metadata>> {
    let directory = link.parent().unwrap_or(folder);
    if leads_into_own_mount(&directory.join(link.read_link()?)) {
        return Ok(None);
    }
    let target = link.canonicalize()?;
    let holds = |inner: &Path| inner.canonicalize().is_ok_and(|inner| inner.starts_with(&target));
    if holds(directory) || holds(folder) {
        return Err(Error::invalid("it is a symbolic link to a directory above it"));
    }
    Ok(Some(target.metadata()?))
}

impl File {
    pub fn name(&self) -> &[u8] {
        self.path.file_name().unwrap_or_default().as_bytes()
    }
}
