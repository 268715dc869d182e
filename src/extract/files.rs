//! Making one file that is no directory, under all its names. It is built under a passing name,
//! and takes its own only when it is whole.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use rustix::fs::{AtFlags, FileType, Mode, OFlags, RenameFlags};
use rustix::io::Errno;

use super::directories::{Directories, Origin, Refusal};
use super::plan::Place;
use super::stamp::{self, Flaws, Made};
use super::{Fate, Job, contents};
use crate::error::{Error, Result};
use crate::file::{Device, FileKind};

const PRIVATE: Mode = Mode::RUSR.union(Mode::WUSR);

/// A name that has been made, and what its file lacks.
struct Original<'a> {
    place: &'a Place,
    flaws: Flaws,
}

pub fn extract(job: &Job<'_>, directories: &Directories<'_>, names: &[Place]) {
    let mut original = None;
    for place in names.iter().filter(|place| directories.origin(place.parent) != Origin::Missing) {
        match make(job, directories, place, original.as_ref()) {
            Ok(flaws) => {
                job.count_extracted();
                flaws.iter().for_each(|(fate, cause)| job.problem(place, *fate, cause.clone()));
                original = Some(Original { place, flaws });
            }
            Err(Refusal(fate, cause)) => job.problem(place, fate, cause),
        }
    }
}

fn make(
    job: &Job<'_>,
    directories: &Directories<'_>,
    place: &Place,
    original: Option<&Original<'_>>,
) -> Result<Flaws, Refusal> {
    let occupant = directories.occupant(place)?;
    if occupant == Some(FileType::Directory) {
        return Err(Error::invalid("a directory is in the way, and none is ever removed").into());
    }
    let draft = Draft::new(directories.open(place.parent)?);
    let linked = original.map(|Original { place, flaws }| {
        let from = directories.open(place.parent)?;
        rustix::fs::linkat(from, &*place.name, &draft.directory, &draft.name, AtFlags::empty())?;
        Ok(flaws.clone())
    });
    let inherits = directories.origin(place.parent) == Origin::Found;
    let flaws = match linked {
        None => build(job, place, &draft, inherits)?,
        Some(Ok(flaws)) => flaws,
        Some(Err::<_, Error>(cause)) => {
            let mut flaws = build(job, place, &draft, inherits)?;
            flaws.push((Fate::Incomplete, cause.about("it is a copy, not a hard link")));
            flaws
        }
    };
    draft.publish(&place.name, occupant.is_some())?;
    Ok(flaws)
}

/// `inherits` is whether the directory may hand down an ACL.
fn build(job: &Job<'_>, place: &Place, draft: &Draft, inherits: bool) -> Result<Flaws> {
    let (tree, node, Draft { directory, name, .. }) = (job.tree, place.node, draft);
    let metadata = tree.metadata(node)?;
    let mut file = None;
    match metadata.kind {
        FileKind::File => {
            let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
            let made = File::from(rustix::fs::openat(directory, name, flags, PRIVATE)?);
            contents::copy(job, node, metadata.size, file.insert(made))?;
        }
        FileKind::Symlink => rustix::fs::symlinkat(tree.read_link(node)?, directory, name)?,
        FileKind::Directory => return Err(Error::damaged("its name and its inode differ in type")),
        kind => {
            let Device { major, minor } = metadata.device;
            let number = metadata.device.linux_number().ok_or_else(|| {
                Error::invalid(format!("Linux has no device number {major},{minor}"))
            })?;
            let kind = FileType::from_raw_mode(kind.mode_bits());
            rustix::fs::mknodat(directory, name, kind, PRIVATE, number.into())
                .map_err(|errno| Error::io("cannot make a special file", errno))?;
        }
    }
    let made = match &file {
        Some(file) => Made::Open(file.as_fd()),
        None => Made::Named(directory.as_fd(), name),
    };
    if inherits {
        made.drop_acl();
    }
    let mut flaws = job.guesses(node);
    flaws.append(&mut stamp::apply(tree, node, &metadata, made));
    // A network file system may tell of a failed write only now.
    file.map(nix::unistd::close).transpose().map_err(std::io::Error::from)?;
    Ok(flaws)
}

/// A passing name. Whatever still has it in the end is removed.
struct Draft {
    directory: Arc<OwnedFd>,
    name: String,
    renamed: bool,
}

impl Draft {
    fn new(directory: Arc<OwnedFd>) -> Self {
        let name = format!(".dumpfs-partial-{:016x}", RandomState::new().hash_one(()));
        Self { directory, name, renamed: false }
    }

    fn publish(mut self, name: &[u8], replace: bool) -> Result<(), Refusal> {
        let (directory, passing) = (&self.directory, &self.name);
        let flags = if replace { RenameFlags::empty() } else { RenameFlags::NOREPLACE };
        let renamed = rustix::fs::renameat_with(directory, passing, directory, name, flags);
        self.renamed = renamed.is_ok();
        let published = match renamed {
            // Some file systems, NFS for one, take no flags.
            Err(Errno::INVAL | Errno::NOSYS) => {
                match rustix::fs::statat(directory, name, AtFlags::SYMLINK_NOFOLLOW) {
                    Ok(_) => Err(Errno::EXIST),
                    Err(Errno::NOENT) => rustix::fs::renameat(directory, passing, directory, name),
                    Err(errno) => Err(errno),
                }
            }
            other => other,
        };
        match published {
            Err(Errno::EXIST) => Err(Refusal::taken("a file")),
            other => Ok(other?),
        }
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.renamed {
            // Most often it was never made.
            let _ = rustix::fs::unlinkat(&self.directory, &self.name, AtFlags::empty());
        }
    }
}
