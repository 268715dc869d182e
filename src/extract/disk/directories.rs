//! The target's directories: making them, finding them again, and finishing them.

use std::fs;
use std::num::NonZeroUsize;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;
use rustix::fs::{AtFlags, FileType, Mode, OFlags};
use rustix::io::Errno;

use super::existing::ExistingNames;
use super::flags;
use super::metadata::{self, NewFile};
use crate::error::{Error, ErrorKind, Result};
use crate::extract::plan::{Link, TOP};
use crate::extract::{Fate, Job, Refusal};
use crate::text::Escaped;

const KEPT_OPEN: NonZeroUsize = NonZeroUsize::new(32).expect("not zero");

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// We made it, and nobody else can get in.
    Ours,
    /// It was there before, and may hold anything.
    Found,
    /// It could not be made, so all below it is left out.
    Missing,
}

pub struct Directories<'a> {
    job: &'a Job<'a>,
    top: Arc<OwnedFd>,
    /// In the order of the plan.
    origins: Vec<Origin>,
    open: Mutex<LruCache<usize, Arc<OwnedFd>>>,
    existing: ExistingNames,
    /// The device and inode of each file that must not be replaced.
    protected: Vec<(u64, u64)>,
}

impl<'a> Directories<'a> {
    /// Fails if the target itself can't be made or opened. Symlinks in its path, the user's own, are followed.
    pub fn make(job: &'a Job<'a>, target: &Path) -> Result<Self> {
        let (top, origin) = open_target(target).map_err(|e| e.about(Escaped::path(target)))?;
        let protected = job.options.protected.iter().flat_map(fs::metadata);
        let mut made = Self {
            job,
            top: Arc::new(top),
            origins: Vec::new(),
            existing: ExistingNames::default(),
            open: Mutex::new(LruCache::new(KEPT_OPEN)),
            protected: protected.map(|file| (file.dev(), file.ino())).collect(),
        };
        made.add(origin);
        for directory in &job.plan.directories[TOP + 1..] {
            let origin = made.make_one(&directory.link).unwrap_or_else(|Refusal(fate, cause)| {
                let cause = Error::new(cause.kind(), format!("{cause}, so all in it is left out"));
                job.problem(&directory.link, fate, cause);
                Origin::Missing
            });
            made.add(origin);
        }
        Ok(made)
    }

    /// Records the next directory of the plan, before anything is made in it.
    fn add(&mut self, origin: Origin) {
        let directory = self.origins.len();
        self.origins.push(origin);
        if origin == Origin::Found
            && let Ok(open) = self.open(directory)
        {
            self.existing.record(directory, open.as_fd());
        }
    }

    fn make_one(&self, link: &Link) -> Result<Origin, Refusal> {
        if self.origin(link.parent) == Origin::Missing {
            return Ok(Origin::Missing);
        }
        let parent = self.open(link.parent)?;
        match self.occupant(link)? {
            Some(FileType::Directory) => return Ok(Origin::Found),
            Some(_) => rustix::fs::unlinkat(&parent, &*link.name, AtFlags::empty())?,
            None => {}
        }
        rustix::fs::mkdirat(&parent, &*link.name, Mode::RWXU)
            .map_err(|errno| Refusal::of_new_name(errno.into()))?;
        if self.origin(link.parent) == Origin::Found {
            metadata::remove_acls(open_in(&parent, &link.name, OFlags::RDONLY)?.as_fd());
        }
        self.job.extracted(link, Vec::new());
        Ok(Origin::Ours)
    }

    pub fn origin(&self, directory: usize) -> Origin {
        self.origins[directory]
    }

    /// What has this name now, if it is a directory or may be replaced.
    pub fn occupant(&self, link: &Link) -> Result<Option<FileType>, Refusal> {
        if self.origin(link.parent) == Origin::Ours {
            return Ok(None);
        }
        let parent = self.open(link.parent)?;
        let found = match rustix::fs::statat(&parent, &*link.name, AtFlags::SYMLINK_NOFOLLOW) {
            Err(Errno::NOENT) => return Ok(None),
            found => found?,
        };
        if !self.existing.claim(link) {
            return Err(Refusal::clashed());
        }
        match FileType::from_raw_mode(found.st_mode) {
            FileType::Directory => Ok(Some(FileType::Directory)),
            _ if self.protected.contains(&(found.st_dev, found.st_ino)) => {
                Err(Error::invalid("it would replace an archive that is being read").into())
            }
            kind if self.job.options.overwrite => Ok(Some(kind)),
            FileType::Symlink => Err(Refusal::taken("a symlink")),
            _ => Err(Refusal::taken("a file")),
        }
    }

    /// Opens it by way of the nearest ancestor that is open.
    pub fn open(&self, directory: usize) -> Result<Arc<OwnedFd>> {
        let (mut way_down, mut at) = (Vec::new(), directory);
        let mut open = loop {
            if at == TOP {
                break self.top.clone();
            }
            if let Some(open) = self.open.lock().get(&at) {
                break open.clone();
            }
            way_down.push(at);
            at = self.job.plan.directories[at].link.parent;
        };
        for (steps_left, &at) in way_down.iter().enumerate().rev() {
            let name = &self.job.plan.directories[at].link.name;
            open = Arc::new(open_in(&open, name, OFlags::PATH)?);
            // Keeping the ancestors 1, 2, 4... levels up makes the way out of a deep tree cheap.
            if (steps_left + 1).is_power_of_two() {
                self.open.lock().put(at, open.clone());
            }
        }
        Ok(open)
    }

    /// Gives each directory its metadata, the innermost first, since a mode may shut us out.
    pub fn finish(self) {
        let Job { options, plan, .. } = self.job;
        for (at, directory) in plan.directories.iter().enumerate().rev() {
            self.open.lock().pop(&at);
            let is_ours = match self.origin(at) {
                _ if at == TOP && options.synthetic_top => false,
                Origin::Ours => true,
                Origin::Found => options.overwrite && directory.wanted,
                Origin::Missing => false,
            };
            if !is_ours {
                continue;
            }
            let Some(metadata) = directory.metadata.as_ref() else { continue };
            let link = &directory.link;
            let name = if at == TOP { b"." } else { &*link.name };
            let restored = self.open(link.parent).and_then(|parent| {
                let open = open_in(&parent, name, OFlags::RDONLY)?;
                if self.origin(at) == Origin::Found {
                    metadata::remove_acls(open.as_fd());
                }
                let file = NewFile::Open(open.as_fd());
                let mut defects = metadata::apply(self.job.tree, link.node, metadata, file);
                defects.append(&mut flags::apply(metadata.flags, Some(open.as_fd())));
                Ok(defects)
            });
            let defects = restored.unwrap_or_else(|cause| vec![(Fate::Incomplete, cause)]);
            self.job.problems(link, defects);
            self.job.problems(link, self.job.guesses(link.node, metadata));
        }
    }
}

fn open_target(target: &Path) -> Result<(OwnedFd, Origin)> {
    let origin = if target.exists() { Origin::Found } else { Origin::Ours };
    fs::create_dir_all(target).map_err(|error| match origin {
        Origin::Found => Error::new(ErrorKind::NotADirectory, "not a directory"),
        _ => error.into(),
    })?;
    let flags = OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC;
    let top = rustix::fs::open(target, flags, Mode::empty())?;
    if origin == Origin::Ours {
        metadata::remove_acls(open_in(&top, b".", OFlags::RDONLY)?.as_fd());
    }
    Ok((top, origin))
}

fn open_in(parent: &OwnedFd, name: &[u8], access: OFlags) -> Result<OwnedFd> {
    let flags = access | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    Ok(rustix::fs::openat(parent, name, flags, Mode::empty())?)
}
