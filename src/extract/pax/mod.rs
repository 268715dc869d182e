//! Converting to a tar archive, in the pax format of POSIX.1-2001.
//!
//! All directories come first, and then the other files in storage order, so the source is read
//! from start to end. For a dump of `/etc/motd`, a second name `/motd` and a sparse `/var/lastlog`:
//!
//! ```text
//! ./  etc/  var/       each with a pax header for its times, ACLs and attributes (`member`)
//! etc/motd             a header and the contents
//! motd                 a hard link to etc/motd
//! var/lastlog          a header, a map of its extents, and only those extents (`contents`)
//! ```
//!
//! That is also the order of GNU tar's own incremental archives. GNU tar normally restores a
//! directory's mode and times as soon as it meets a member outside it, which would be too early
//! here. It waits until the end once it has seen a `GNU.dumpdir` record, so each directory has one,
//! in a form that can't make it delete anything.
//!
//! A member's header promises its size, and a pipe can't take that back. So no member is begun
//! until all its bytes are known to be readable, unless the `output` can be rewound.

mod contents;
mod member;
mod output;
mod records;

use super::plan::{Directory, Link, TOP};
use super::{Defects, Fate, Job, OnProblem, Options, not_directory};
use crate::error::{Error, Result};
use crate::file::{FileKind, Metadata};
use crate::tree::{Attributes, Listing, Name, OpenFile, Served, Tree};
use contents::Contents;
use member::Member;
pub use output::TarOutput;

/// Returns the number of members written. Fails if a path is absent or the output fails. Any other
/// problem is passed to `report`.
pub fn to_tar(
    tree: &dyn Tree,
    output: TarOutput,
    options: &Options,
    report: OnProblem<'_>,
) -> Result<u64> {
    let (job, pass) = Job::plan(tree, options, report)?;
    let mut writer = Writer { job: &job, output, buffer: Vec::new() };
    for (position, directory) in job.plan.directories.iter().enumerate() {
        // `./` sets the mode and owner of the directory that the archive is unpacked in.
        if position != TOP || directory.wanted {
            writer.add_directory(directory)?;
        }
    }
    let retractions =
        pass.visit(|file, names| writer.add_file(file.and_then(not_directory), names))?;
    writer.output.finish()?;
    Ok(job.finish(retractions))
}

/// Why a member was not written.
enum Failure {
    /// The archive is as it was, and can go on without this member.
    Skipped(Error),
    Fatal(Error),
}

struct Writer<'a> {
    job: &'a Job<'a>,
    output: TarOutput,
    buffer: Vec<u8>,
}

impl Writer<'_> {
    fn add_directory(&mut self, directory: &Directory) -> Result<()> {
        let Directory { link, node, metadata: Some(metadata), .. } = directory else {
            return Ok(());
        };
        let mut path = self.path(link);
        path.extend(if path.is_empty() { "./" } else { "/" }.bytes());
        let mut member = Member::new(path, *metadata);
        let mut defects = self.job.guesses(self.job.tree, *node, metadata);
        defects.append(&mut member.add_attributes(self.job.tree, *node));
        member.add_dumpdir(&Listing::or_empty(self.job.tree.outline(*node)), directory.wanted);
        match member.headers() {
            Ok(headers) => self.output.write(&headers)?,
            Err(cause) => {
                self.job.problem(link, Fate::Failed, cause);
                return Ok(());
            }
        }
        self.job.extracted(link, defects);
        Ok(())
    }

    /// The first name gets the contents, and the others are hard links to it.
    fn add_file(&mut self, file: Result<OpenFile<'_>>, names: &[Name<Link>]) -> Result<Served> {
        let (first, links) = (&names[0].item, names.iter().map(|name| &name.item));
        let written = file.map_err(Failure::Skipped).and_then(|file| self.write_file(first, &file));
        let (metadata, defects) = match written {
            Ok(written) => written,
            Err(Failure::Fatal(error)) => return Err(error),
            Err(Failure::Skipped(cause)) => {
                links.for_each(|link| self.job.problem(link, Fate::Failed, cause.clone()));
                return Ok(Served::No);
            }
        };
        self.job.extracted(first, defects.clone());
        for link in links.skip(1) {
            match Member::new(self.path(link), metadata).hard_link_to(self.path(first)).headers() {
                Ok(headers) => {
                    self.output.write(&headers)?;
                    self.job.extracted(link, defects.clone());
                }
                Err(cause) => self.job.problem(link, Fate::Failed, cause),
            }
        }
        Ok(Served::Yes)
    }

    fn write_file(
        &mut self,
        link: &Link,
        file: &OpenFile<'_>,
    ) -> Result<(Metadata, Defects), Failure> {
        let job = self.job;
        let OpenFile { tree, node, metadata, .. } = *file;
        let mut member = Member::new(self.path(link), metadata);
        let mut contents = None;
        match metadata.kind {
            FileKind::File => {
                let found = Contents::find(job, file).map_err(Failure::Skipped)?;
                member.set_contents(found.stored_len(), found.is_sparse());
                contents = Some(found);
            }
            FileKind::Symlink => {
                member.set_target(tree.read_link(node).map_err(Failure::Skipped)?);
            }
            _ => {}
        }
        // Attributes follow the contents, so looking for them would pass over a streamed file.
        let is_streamed = contents.as_ref().is_some_and(|contents| contents.is_streamed);
        let mut defects =
            if is_streamed { Defects::new() } else { member.add_attributes(tree, node) };
        let headers = member.headers().map_err(Failure::Skipped)?;
        match contents {
            Some(contents) => contents.write(&headers, &mut self.output, &mut self.buffer)?,
            None => self.output.write(&headers).map_err(Failure::Fatal)?,
        }
        if is_streamed && tree.attributes(node) != Ok(Attributes::default()) {
            let why = "its ACL or attributes came after it had been written; leave out --early";
            defects.push((Fate::Incomplete, Error::invalid(why)));
        }
        defects.append(&mut job.guesses(tree, node, &metadata));
        Ok((metadata, defects))
    }

    /// Without a leading `/`.
    fn path(&self, link: &Link) -> Vec<u8> {
        self.job.plan.target_path(link).split_off(1)
    }
}
