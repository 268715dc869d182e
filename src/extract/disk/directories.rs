//! The target's directories: making them, finding them again, and finishing them.

use std::collections::HashMap;
use std::fs;
use std::num::NonZeroUsize;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;
use std::sync::Arc;

use lru::LruCache;
use nix::unistd::geteuid;
use parking_lot::Mutex;
use rustix::fs::{AtFlags, FileType, Mode, OFlags, Stat};
use rustix::io::Errno;

use super::existing::{ExistingNames, names_in};
use super::flags;
use super::metadata;
use crate::error::{Error, ErrorKind, Result};
use crate::extract::draft::is_temporary_name;
use crate::extract::plan::{Directory, Link, TOP};
use crate::extract::{Defects, Fate, Job, Refusal};
use crate::file::Metadata;
use crate::os::descriptors::SEARCH;
use crate::os::{Target, acl, identity};
use crate::text::Escaped;

const KEPT_OPEN: NonZeroUsize = NonZeroUsize::new(32).expect("not zero");
/// The mode of a directory that we have made, until it is finished.
const UNFINISHED: u16 = 0o700;
const STICKY: u16 = 0o1000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Provenance {
    /// We made it, and nobody else can get in.
    Ours,
    /// It was there before, and may hold anything.
    Found,
    /// It could not be made, so all below it is left out.
    Missing,
}

/// What is done to a directory once all in it has been made.
#[derive(Clone, Copy)]
enum Finish {
    Nothing,
    GiveMetadata,
    /// We have only made it writable, and this was its mode.
    ResetMode(u16),
}

pub struct Directories<'a> {
    job: &'a Job<'a>,
    top: Arc<OwnedFd>,
    /// The target is the top of a file system that has nothing on it, and all is to be extracted.
    is_new_file_system: bool,
    /// In the order of the plan.
    made: Vec<(Provenance, Finish)>,
    /// Why each missing directory that is only on the way is missing.
    blocked: HashMap<usize, Refusal>,
    open: Mutex<LruCache<usize, Arc<OwnedFd>>>,
    existing: ExistingNames,
    /// The device and inode of each file that must not be replaced.
    protected: Vec<(u64, u64)>,
}

impl<'a> Directories<'a> {
    /// Fails if the target itself can't be made or opened. Symlinks in its path, the user's own, are followed.
    pub fn make(job: &'a Job<'a>, target: &Path) -> Result<Self> {
        let top = &job.plan.directories[TOP];
        let (open, provenance) =
            open_target(target, top).map_err(|error| error.about(Escaped::path(target)))?;
        let protected = job.options.protected.iter().flat_map(fs::metadata);
        let mut made = Self {
            job,
            is_new_file_system: top.wanted && top.metadata.is_some() && is_empty_file_system(&open),
            top: Arc::new(open),
            made: Vec::new(),
            blocked: HashMap::new(),
            existing: ExistingNames::default(),
            open: Mutex::new(LruCache::new(KEPT_OPEN)),
            protected: protected.map(|file| (file.dev(), file.ino())).collect(),
        };
        made.add(provenance);
        for (at, directory) in job.plan.directories.iter().enumerate().skip(TOP + 1) {
            let provenance = made.make_one(directory).unwrap_or_else(|Refusal(fate, cause)| {
                if directory.wanted {
                    let why = format!("{cause}, so all in it is left out");
                    job.problem(&directory.link, fate, Error::new(cause.kind(), why));
                } else if made.provenance(directory.link.parent) == Provenance::Missing {
                    made.blocked.insert(at, Refusal(fate, cause));
                } else {
                    let cause = cause.about(Escaped(&job.plan.path(&directory.link)));
                    made.blocked.insert(at, Refusal(fate, cause));
                }
                Provenance::Missing
            });
            made.add(provenance);
        }
        Ok(made)
    }

    /// Records the next directory of the plan, before anything is made in it.
    fn add(&mut self, provenance: Provenance) {
        let at = self.made.len();
        let finish = match provenance {
            Provenance::Ours => Finish::GiveMetadata,
            // One that can't be opened fails each name in it.
            Provenance::Found => self.take_over(at).unwrap_or(Finish::Nothing),
            Provenance::Missing => Finish::Nothing,
        };
        self.made.push((provenance, finish));
    }

    fn make_one(&self, Directory { link, wanted, .. }: &Directory) -> Result<Provenance, Refusal> {
        if self.provenance(link.parent) == Provenance::Missing {
            return self.blocked.get(&link.parent).cloned().map_or(Ok(Provenance::Missing), Err);
        }
        let parent = self.open(link.parent)?;
        match self.occupant(link)? {
            Some(FileType::Directory) => return Ok(Provenance::Found),
            // Other paths may lead through it, as through `bin -> usr/bin`.
            Some(kind) if !wanted => return Err(Refusal(Fate::Blocked, Refusal::taken(kind).1)),
            Some(kind) if !self.job.options.overwrite => return Err(Refusal::taken(kind)),
            Some(_) => rustix::fs::unlinkat(&parent, &*link.name, AtFlags::empty())?,
            None => {}
        }
        rustix::fs::mkdirat(&parent, &*link.name, Mode::RWXU)
            .map_err(|errno| Refusal::of_new_name(errno.into()))?;
        if self.provenance(link.parent) == Provenance::Found {
            acl::remove_all(open_in(&parent, &link.name, OFlags::RDONLY)?.as_fd());
        }
        self.job.extracted(link, Vec::new());
        Ok(Provenance::Ours)
    }

    /// Gets a directory that was there before ready to be filled.
    fn take_over(&mut self, at: usize) -> Result<Finish> {
        let (options, open) = (self.job.options, self.open(at)?);
        let found = rustix::fs::fstat(&open)?;
        let mut finish = self.how_to_finish(at, &found);
        let is_locked = mode_of(&found) & UNFINISHED != UNFINISHED && !geteuid().is_root();
        if is_locked && (options.overwrite || options.resume) {
            let is_unlocked = self.set_mode(at, mode_of(&found) | UNFINISHED).is_ok();
            if is_unlocked && matches!(finish, Finish::Nothing) {
                finish = Finish::ResetMode(mode_of(&found));
            }
        } else if at == TOP && self.is_new_file_system && matches!(finish, Finish::GiveMetadata) {
            // By this `--resume` will know it.
            self.set_mode(at, UNFINISHED).ok();
        }
        let names = names_in(&open).ok();
        if options.resume {
            for name in names.iter().flatten().filter(|name| is_temporary_name(name)) {
                rustix::fs::unlinkat(&open, &**name, AtFlags::empty()).ok();
            }
        }
        self.existing.record(at, names);
        Ok(finish)
    }

    /// Also reports a directory that the user may expect to get the dump's metadata, and will not.
    fn how_to_finish(&self, at: usize, found: &Stat) -> Finish {
        let (options, directory) = (self.job.options, &self.job.plan.directories[at]);
        let Some(metadata) = &directory.metadata else { return Finish::Nothing };
        let is_ours = found.st_uid == geteuid().as_raw();
        let looks_unfinished = is_ours && mode_of(found) & 0o777 == UNFINISHED;
        let is_due = if options.overwrite && directory.wanted || options.resume && looks_unfinished
        {
            true
        } else if options.resume && directory.wanted && !self.is_new_file_system {
            // The target itself may be a directory that the first run left alone.
            at != TOP || has_mode_and_owner(found, metadata)
        } else {
            // A sticky top is shared, as that of an empty /tmp is.
            self.is_new_file_system && is_ours && mode_of(found) & STICKY == 0
        };
        if is_due {
            return Finish::GiveMetadata;
        }
        if at == TOP && self.is_new_file_system {
            let why =
                "the target keeps its own mode, owner and time; `--overwrite` sets the dump's";
            self.job.problem(&directory.link, Fate::Noted, Error::invalid(why));
        } else if at != TOP
            && directory.wanted
            && looks_unfinished
            && !has_mode_and_owner(found, metadata)
        {
            let why = "the directory was there already, and lacks the dump's mode or owner";
            self.job.problem(&directory.link, Fate::Unfinished, Error::invalid(why));
        }
        Finish::Nothing
    }

    pub fn provenance(&self, directory: usize) -> Provenance {
        self.made[directory].0
    }

    /// Whether the directory for a name is there. If not, and nothing has said so, reports the name.
    pub fn has_parent_of(&self, link: &Link) -> bool {
        if let Some(Refusal(fate, cause)) = self.blocked.get(&link.parent) {
            self.job.problem(link, *fate, cause.clone());
        }
        self.provenance(link.parent) != Provenance::Missing
    }

    /// What has this name now. Fails if that is a file that must never be replaced.
    pub fn occupant(&self, link: &Link) -> Result<Option<FileType>, Refusal> {
        if self.provenance(link.parent) == Provenance::Ours {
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
        let kind = FileType::from_raw_mode(found.st_mode);
        if kind != FileType::Directory && self.protected.contains(&identity(&found)) {
            return Err(Error::invalid("it would replace an archive that is being read").into());
        }
        Ok(Some(kind))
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
            open = Arc::new(open_in(&open, name, SEARCH)?);
            // Keeping the ancestors 1, 2, 4... levels up makes the way out of a deep tree cheap.
            if (steps_left + 1).is_power_of_two() {
                self.open.lock().put(at, open.clone());
            }
        }
        Ok(open)
    }

    /// Its open parent, and its name there.
    fn location(&self, at: usize) -> Result<(Arc<OwnedFd>, &'a [u8])> {
        let link = &self.job.plan.directories[at].link;
        Ok((self.open(link.parent)?, if at == TOP { b"." } else { &link.name }))
    }

    fn set_mode(&self, at: usize, mode: u16) -> Result<()> {
        let (parent, name) = self.location(at)?;
        metadata::set_mode_at((parent.as_fd(), name), mode)
    }

    /// Gives each directory its metadata, the innermost first, since a mode may shut us out.
    pub fn finish(self) {
        for (at, directory) in self.job.plan.directories.iter().enumerate().rev() {
            self.open.lock().pop(&at);
            let finished = match (self.made[at].1, &directory.metadata) {
                (Finish::GiveMetadata, Some(metadata)) => self.give_metadata(at, metadata),
                (Finish::ResetMode(mode), _) => self.set_mode(at, mode).map(|()| Defects::new()),
                (Finish::GiveMetadata, None) | (Finish::Nothing, _) => continue,
            };
            let defects = finished.unwrap_or_else(|cause| vec![(Fate::Incomplete, cause)]);
            self.job.problems(&directory.link, defects);
        }
    }

    fn give_metadata(&self, at: usize, metadata: &Metadata) -> Result<Defects> {
        let (tree, node) = (self.job.tree, self.job.plan.directories[at].node);
        let (parent, name) = self.location(at)?;
        let open = open_in(&parent, name, OFlags::RDONLY)?;
        let mut defects = Defects::new();
        // Flags come last, so a directory that they have locked is finished.
        if !(self.job.options.resume && flags::is_locked(open.as_fd())) {
            if self.provenance(at) == Provenance::Found {
                acl::remove_all(open.as_fd());
            }
            defects = metadata::apply(tree, node, metadata, Target::Open(open.as_fd()));
        }
        defects.append(&mut flags::apply(metadata.flags, Some(open.as_fd())));
        defects.append(&mut self.job.guesses(tree, node, metadata));
        Ok(defects)
    }
}

fn mode_of(found: &Stat) -> u16 {
    (found.st_mode & 0o7777) as u16
}

/// Only root could have set the owner.
fn has_mode_and_owner(found: &Stat, metadata: &Metadata) -> bool {
    mode_of(found) == metadata.mode
        && (!geteuid().is_root() || (found.st_uid, found.st_gid) == (metadata.uid, metadata.gid))
}

/// Whether it is a mount point with nothing in it but what mkfs makes.
fn is_empty_file_system(top: &OwnedFd) -> bool {
    let device =
        |name: &str| rustix::fs::statat(top, name, AtFlags::empty()).map(|found| found.st_dev);
    matches!((device("."), device("..")), (Ok(own), Ok(parents)) if own != parents)
        && names_in(top).is_ok_and(|names| names.iter().all(|name| name == b"lost+found"))
}

fn open_target(target: &Path, top: &Directory) -> Result<(OwnedFd, Provenance)> {
    let provenance = if target.exists() { Provenance::Found } else { Provenance::Ours };
    fs::create_dir_all(target).map_err(|error| match provenance {
        Provenance::Found => Error::new(ErrorKind::NotADirectory, "not a directory"),
        _ => error.into(),
    })?;
    let flags = SEARCH | OFlags::DIRECTORY | OFlags::CLOEXEC;
    let open = rustix::fs::open(target, flags, Mode::empty())?;
    if provenance == Provenance::Ours {
        acl::remove_all(open_in(&open, b".", OFlags::RDONLY)?.as_fd());
        if top.metadata.is_some() {
            // By this `--resume` will know it. Some file systems have no modes.
            fs::set_permissions(target, fs::Permissions::from_mode(UNFINISHED.into())).ok();
        }
    }
    Ok((open, provenance))
}

fn open_in(parent: &OwnedFd, name: &[u8], access: OFlags) -> Result<OwnedFd> {
    let flags = access | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    Ok(rustix::fs::openat(parent, name, flags, Mode::empty())?)
}
