//! Making one file that is no directory, under all its names.

use rustix::fs::{AtFlags, FileType};

use super::directories::{Directories, Origin, Refusal};
use super::draft::{Draft, PRIVATE};
use super::plan::Place;
use super::stamp::{self, Flaws};
use super::{Fate, Job, contents};
use crate::error::{Error, Result};
use crate::file::{Device, FileKind};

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
    let mut draft = Draft::new(directories.open(place.parent)?);
    let linked = original.map(|Original { place, flaws }| {
        let (from, (directory, name)) = (directories.open(place.parent)?, draft.place());
        rustix::fs::linkat(from, &*place.name, directory, name, AtFlags::empty())?;
        Ok::<_, Error>(flaws.clone())
    });
    let inherits = directories.origin(place.parent) == Origin::Found;
    let flaws = match linked {
        None => build(job, place, &mut draft, inherits)?,
        Some(Ok(flaws)) => flaws,
        Some(Err(cause)) => {
            let mut flaws = build(job, place, &mut draft, inherits)?;
            flaws.push((Fate::Incomplete, cause.about("it is a copy, not a hard link")));
            flaws
        }
    };
    draft.publish(&place.name, occupant.is_some())?;
    Ok(flaws)
}

/// `inherits` is whether the directory may hand down an ACL.
fn build(job: &Job<'_>, place: &Place, draft: &mut Draft, inherits: bool) -> Result<Flaws> {
    let (tree, node) = (job.tree, place.node);
    let metadata = tree.metadata(node)?;
    match metadata.kind {
        FileKind::File => contents::copy(job, node, metadata.size, draft.create_file()?)?,
        FileKind::Symlink => {
            let (target, (directory, name)) = (tree.read_link(node)?, draft.place());
            rustix::fs::symlinkat(target, directory, name)?;
        }
        FileKind::Directory => return Err(Error::damaged("its name and its inode differ in type")),
        kind => {
            let Device { major, minor } = metadata.device;
            let number = metadata.device.linux_number().ok_or_else(|| {
                Error::invalid(format!("Linux has no device number {major},{minor}"))
            })?;
            let (kind, (directory, name)) =
                (FileType::from_raw_mode(kind.mode_bits()), draft.place());
            rustix::fs::mknodat(directory, name, kind, PRIVATE, number.into())
                .map_err(|errno| Error::io("cannot make a special file", errno))?;
        }
    }
    if inherits {
        draft.made().drop_acl();
    }
    let mut flaws = job.guesses(node);
    flaws.append(&mut stamp::apply(tree, node, &metadata, draft.made()));
    Ok(flaws)
}
