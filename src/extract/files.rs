//! Making one file that is not a directory, under all its names.

use rustix::fs::{AtFlags, FileType};

use super::directories::{Directories, Origin, Refusal};
use super::draft::{Draft, PRIVATE};
use super::metadata::{self, Defects};
use super::plan::Link;
use super::{Fate, Job, contents};
use crate::error::{Error, Result};
use crate::file::{Device, FileKind};

/// A name that has been made, and what its file lacks.
struct Original<'a> {
    link: &'a Link,
    defects: Defects,
}

pub fn extract(job: &Job<'_>, directories: &Directories<'_>, names: &[Link]) {
    let mut original = None;
    for link in names.iter().filter(|link| directories.origin(link.parent) != Origin::Missing) {
        match make(job, directories, link, original.as_ref()) {
            Ok(defects) => {
                job.count_extracted();
                defects.iter().for_each(|(fate, cause)| job.problem(link, *fate, cause.clone()));
                original = Some(Original { link, defects });
            }
            Err(Refusal(fate, cause)) => job.problem(link, fate, cause),
        }
    }
}

fn make(
    job: &Job<'_>,
    directories: &Directories<'_>,
    link: &Link,
    original: Option<&Original<'_>>,
) -> Result<Defects, Refusal> {
    let occupant = directories.occupant(link)?;
    if occupant == Some(FileType::Directory) {
        return Err(Error::invalid("a directory is in the way, and none is ever removed").into());
    }
    let mut draft = Draft::new(directories.open(link.parent)?);
    let linked = original.map(|Original { link, defects }| {
        let (from, (directory, name)) = (directories.open(link.parent)?, draft.location());
        rustix::fs::linkat(from, &*link.name, directory, name, AtFlags::empty())?;
        Ok::<_, Error>(defects.clone())
    });
    let inherits = directories.origin(link.parent) == Origin::Found;
    let defects = match linked {
        None => build(job, link, &mut draft, inherits)?,
        Some(Ok(defects)) => defects,
        Some(Err(cause)) => {
            let mut defects = build(job, link, &mut draft, inherits)?;
            defects.push((Fate::Incomplete, cause.about("it is a copy, not a hard link")));
            defects
        }
    };
    draft.publish(&link.name, occupant.is_some())?;
    Ok(defects)
}

/// `inherits` is whether the directory may have a default ACL.
fn build(job: &Job<'_>, link: &Link, draft: &mut Draft, inherits: bool) -> Result<Defects> {
    let (tree, node) = (job.tree, link.node);
    let metadata = tree.metadata(node)?;
    match metadata.kind {
        FileKind::File => contents::copy(job, node, metadata.size, draft.create_file()?)?,
        FileKind::Symlink => {
            let (target, (directory, name)) = (tree.read_link(node)?, draft.location());
            rustix::fs::symlinkat(target, directory, name)?;
        }
        FileKind::Directory => return Err(Error::damaged("its name and its inode differ in type")),
        kind => {
            let Device { major, minor } = metadata.device;
            let number = metadata.device.linux_number().ok_or_else(|| {
                Error::invalid(format!("Linux has no device number {major},{minor}"))
            })?;
            let (kind, (directory, name)) =
                (FileType::from_raw_mode(kind.mode_bits()), draft.location());
            rustix::fs::mknodat(directory, name, kind, PRIVATE, number.into())
                .map_err(|errno| Error::io("cannot make a special file", errno))?;
        }
    }
    if inherits {
        draft.new_file().remove_access_acl();
    }
    let mut defects = job.guesses(node);
    defects.append(&mut metadata::apply(tree, node, &metadata, draft.new_file()));
    Ok(defects)
}
