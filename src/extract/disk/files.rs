//! Making one file that is not a directory, under all its names.

use std::fs::File;
use std::os::fd::AsFd;

use rustix::fs::{AtFlags, FileType};

use super::directories::{Directories, Provenance};
use super::{contents, flags, metadata, resume};
use crate::error::{Error, Result};
use crate::extract::draft::{Draft, PRIVATE};
use crate::extract::plan::Link;
use crate::extract::{Defects, Fate, Job, Refusal};
use crate::file::{Device, FileKind, Flags};
use crate::os::{self, Target};
use crate::tree::{Name, OpenFile, Served};

/// A file that has been made, to which further names are linked.
struct Original<'a> {
    link: &'a Link,
    defects: Defects,
    flags: Flags,
    /// Kept open if it is a regular file and has flags to be set.
    file: Option<File>,
}

pub fn extract(
    job: &Job<'_>,
    directories: &Directories<'_>,
    file: Result<OpenFile<'_>>,
    names: &[Name<Link>],
) -> Served {
    let mut maker = Maker { job, directories, file: &file, original: None };
    let mut served = Served::No;
    for link in names.iter().map(|name| &name.item).filter(|link| directories.has_parent_of(link)) {
        match maker.make(link) {
            Ok(defects) => {
                job.extracted(link, defects);
                served = Served::Yes;
            }
            Err(Refusal(fate, cause)) => job.problem(link, fate, cause),
        }
    }
    maker.finish_original();
    served
}

struct Maker<'a> {
    job: &'a Job<'a>,
    directories: &'a Directories<'a>,
    file: &'a Result<OpenFile<'a>>,
    original: Option<Original<'a>>,
}

impl<'a> Maker<'a> {
    fn make(&mut self, link: &'a Link) -> Result<Defects, Refusal> {
        let options = self.job.options;
        let occupant = self.directories.occupant(link)?;
        match occupant {
            Some(FileType::Directory) => {
                let why = "a directory is in the way, and none is ever removed";
                return Err(Error::invalid(why).into());
            }
            Some(kind) if !options.overwrite && !options.resume => {
                return Err(Refusal::taken(kind));
            }
            _ => {}
        }
        let file = self.file.as_ref().map_err(Error::clone)?;
        if occupant.is_some()
            && options.resume
            && let Some(defects) = self.keep_if_finished(link, file)?
        {
            return Ok(defects);
        }
        let mut link_error = None;
        if let Some(original) = &self.original {
            match self.hard_link(original.link, link) {
                Ok(draft) => {
                    self.publish(draft, link, occupant)?;
                    return Ok(original.defects.clone());
                }
                // The target has a limit on links, or none at all. Further names link to the copy.
                Err(cause) => link_error = Some(cause.about("it is a copy, not a hard link")),
            }
        }
        let mut draft = Draft::new(self.directories.open(link.parent)?);
        let original = self.build(link, file, &mut draft)?;
        self.publish(draft, link, occupant)?;
        let mut defects = original.defects.clone();
        defects.extend(link_error.map(|cause| (Fate::Incomplete, cause)));
        self.finish_original();
        self.original = Some(original);
        Ok(defects)
    }

    /// `None` if the file that has this name must be made again.
    fn keep_if_finished(&mut self, link: &'a Link, file: &OpenFile<'_>) -> Result<Option<Defects>> {
        let directory = self.directories.open(link.parent)?;
        let found = (directory.as_fd(), &*link.name);
        if let Some(original) = &self.original {
            let first = self.directories.open(original.link.parent)?;
            let is_linked = resume::is_same_inode(found, (first.as_fd(), &original.link.name));
            return Ok(is_linked.then(|| original.defects.clone()));
        }
        if !resume::is_finished(found, file) {
            return Ok(None);
        }
        let OpenFile { tree, node, metadata, .. } = *file;
        let mut defects = self.job.guesses(tree, node, &metadata);
        defects.append(&mut metadata::foreign_attributes(file));
        // Flags are set after the name is given, so they may still be missing.
        let open = if metadata.flags.is_empty() { None } else { Some(resume::open(found)?) };
        self.original =
            Some(Original { link, defects: defects.clone(), flags: metadata.flags, file: open });
        self.job.progress.advance(metadata.size.min(metadata.blocks.saturating_mul(512)));
        Ok(Some(defects))
    }

    fn publish(
        &self,
        mut draft: Draft,
        link: &Link,
        occupant: Option<FileType>,
    ) -> Result<(), Refusal> {
        if let Some(kind) = occupant.filter(|_| !self.job.options.overwrite) {
            let (directory, new) = draft.temporary_location()?;
            if !resume::is_part_of((directory, &link.name), (directory, new.as_bytes()))? {
                return Err(Refusal::taken(kind));
            }
        }
        draft.publish(&link.name, occupant.is_some()).map_err(Refusal::of_new_name)
    }

    fn hard_link(&self, original: &Link, link: &Link) -> Result<Draft> {
        let from = self.directories.open(original.parent)?;
        let mut draft = Draft::new(self.directories.open(link.parent)?);
        let (directory, name) = draft.temporary_location()?;
        rustix::fs::linkat(from, &*original.name, directory, name, AtFlags::empty())?;
        Ok(draft)
    }

    fn build(
        &self,
        link: &'a Link,
        file: &OpenFile<'_>,
        draft: &mut Draft,
    ) -> Result<Original<'a>> {
        let OpenFile { tree, node, metadata, .. } = *file;
        let mut kept_open = None;
        let new_file = if metadata.kind == FileKind::File {
            let copy = draft.create_file(PRIVATE)?;
            contents::copy(self.job, file, copy)?;
            if !metadata.flags.is_empty() {
                kept_open = Some(copy.try_clone()?);
            }
            Target::Open(copy.as_fd())
        } else {
            let (directory, name) = draft.temporary_location()?;
            if metadata.kind == FileKind::Symlink {
                rustix::fs::symlinkat(tree.read_link(node)?, directory, name)?;
            } else {
                os::files::make_special(
                    directory,
                    name,
                    metadata.kind,
                    device_number(metadata.device)?,
                )
                .map_err(|errno| Error::io("cannot make a special file", errno))?;
            }
            Target::Named(directory, name.as_bytes())
        };
        // A directory that was there before may have a default ACL.
        if self.directories.provenance(link.parent) == Provenance::Found {
            os::acl::remove_access(new_file);
        }
        let mut defects = self.job.guesses(tree, node, &metadata);
        defects.append(&mut metadata::apply(tree, node, &metadata, new_file));
        Ok(Original { link, defects, flags: metadata.flags, file: kept_open })
    }

    fn finish_original(&mut self) {
        let Some(Original { link, flags, file, .. }) = self.original.take() else { return };
        self.job.problems(link, flags::apply(flags, file.as_ref().map(AsFd::as_fd)));
    }
}

fn device_number(device: Device) -> Result<libc::dev_t> {
    let Device { major, minor } = device;
    os::files::device_number(device)
        .ok_or_else(|| Error::invalid(format!("{} has no device number {major},{minor}", os::NAME)))
}
