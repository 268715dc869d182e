//! Making one file that is not a directory, under all its names.

use std::fs::File;
use std::os::fd::AsFd;

use rustix::fs::{AtFlags, FileType};

use super::directories::{Directories, Origin};
use super::metadata::{self, NewFile};
use super::{contents, flags};
use crate::error::{Error, Result};
use crate::extract::draft::{Draft, PRIVATE};
use crate::extract::plan::Link;
use crate::extract::{Defects, Fate, Job, Refusal};
use crate::file::{Device, FileKind, Flags};

/// A file that has been made, to which further names are linked.
struct Original<'a> {
    link: &'a Link,
    defects: Defects,
    flags: Flags,
    /// Kept open if it is a regular file and has flags to be set.
    file: Option<File>,
}

pub fn extract(job: &Job<'_>, directories: &Directories<'_>, names: &[Link]) {
    let mut maker = Maker { job, directories, original: None };
    for link in names.iter().filter(|link| directories.origin(link.parent) != Origin::Missing) {
        match maker.make(link) {
            Ok(defects) => job.extracted(link, defects),
            Err(Refusal(fate, cause)) => job.problem(link, fate, cause),
        }
    }
    maker.finish_original();
}

struct Maker<'a> {
    job: &'a Job<'a>,
    directories: &'a Directories<'a>,
    original: Option<Original<'a>>,
}

impl<'a> Maker<'a> {
    fn make(&mut self, link: &'a Link) -> Result<Defects, Refusal> {
        let occupant = self.directories.occupant(link)?;
        if occupant == Some(FileType::Directory) {
            let why = "a directory is in the way, and none is ever removed";
            return Err(Error::invalid(why).into());
        }
        let replace = occupant.is_some();
        let mut link_error = None;
        if let Some(original) = &self.original {
            match self.hard_link(original.link, link) {
                Ok(draft) => {
                    draft.publish(&link.name, replace).map_err(Refusal::of_new_name)?;
                    return Ok(original.defects.clone());
                }
                // The target has a limit on links, or none at all. Further names link to the copy.
                Err(cause) => link_error = Some(cause.about("it is a copy, not a hard link")),
            }
        }
        let mut draft = Draft::new(self.directories.open(link.parent)?);
        let original = self.build(link, &mut draft)?;
        draft.publish(&link.name, replace).map_err(Refusal::of_new_name)?;
        let mut defects = original.defects.clone();
        defects.extend(link_error.map(|cause| (Fate::Incomplete, cause)));
        self.finish_original();
        self.original = Some(original);
        Ok(defects)
    }

    fn hard_link(&self, original: &Link, link: &Link) -> Result<Draft> {
        let from = self.directories.open(original.parent)?;
        let mut draft = Draft::new(self.directories.open(link.parent)?);
        let (directory, name) = draft.location();
        rustix::fs::linkat(from, &*original.name, directory, name, AtFlags::empty())?;
        Ok(draft)
    }

    fn build(&self, link: &'a Link, draft: &mut Draft) -> Result<Original<'a>> {
        let tree = self.job.tree;
        let (node, metadata) = self.job.open_file(link)?;
        let mut kept_open = None;
        let new_file = if metadata.kind == FileKind::File {
            let file = draft.create_file(PRIVATE)?;
            contents::copy(self.job, node, metadata.size, file)?;
            if !metadata.flags.is_empty() {
                kept_open = Some(file.try_clone()?);
            }
            NewFile::Open(file.as_fd())
        } else {
            let (directory, name) = draft.location();
            if metadata.kind == FileKind::Symlink {
                rustix::fs::symlinkat(tree.read_link(node)?, directory, name)?;
            } else {
                let kind = FileType::from_raw_mode(metadata.kind.mode_bits());
                rustix::fs::mknodat(directory, name, kind, PRIVATE, linux_number(metadata.device)?)
                    .map_err(|errno| Error::io("cannot make a special file", errno))?;
            }
            NewFile::Named(directory, name)
        };
        // A directory that was there before may have a default ACL.
        if self.directories.origin(link.parent) == Origin::Found {
            new_file.remove_access_acl();
        }
        let mut defects = self.job.guesses(node, &metadata);
        defects.append(&mut metadata::apply(tree, node, &metadata, new_file));
        Ok(Original { link, defects, flags: metadata.flags, file: kept_open })
    }

    fn finish_original(&mut self) {
        let Some(Original { link, flags, file, .. }) = self.original.take() else { return };
        self.job.problems(link, flags::apply(flags, file.as_ref().map(AsFd::as_fd)));
    }
}

fn linux_number(device: Device) -> Result<u64> {
    let Device { major, minor } = device;
    match device.linux_number() {
        Some(number) => Ok(number.into()),
        None => Err(Error::invalid(format!("Linux has no device number {major},{minor}"))),
    }
}
