//! From bare streams to dumps, in any format.
//!
//! | module | its job |
//! | --- | --- |
//! | [`reader`] | [`Dump`] and [`Reader`]: all that the layers above see of a dump |
//! | [`bsd`] | the reader for dump(8), ufsdump and their relatives |
//! | [`xfs`] | the reader for xfsdump |
//! | [`volumes`], [`retention`], [`cleared`] | what both use |
//!
//! A new format gets a row in the recogniser (`source/headers.rs`), its parsers in `format`, a module
//! here that implements [`Reader`], and its place in [`Volumes`] and [`open`].

mod bsd;
mod cleared;
mod reader;
mod retention;
pub mod volumes;
mod xfs;

pub use bsd::Need;
use bsd::{MAX_VOLUMES, VolumeRef};
pub use reader::{Arrival, Dump, Holding, Reader, Stored, VisitData};

use crate::damage::WrappingDamage;
use crate::error::{Error, Result};
use crate::source::{Format, PassedOver, Settings, Stream, Streams};

/// How inodes are found. All ways give the same tree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Search {
    /// Scan what is small or known to be damaged, and bisect the rest.
    #[default]
    Auto,
    /// Bisect until something is out of place.
    Bisect,
    /// Read every header first.
    Scan,
}

/// The dumps in `found`, in order. Whatever else turns up in its streams is added to it.
pub fn open(found: &mut Streams, settings: &Settings, search: Search) -> Result<Vec<Dump>> {
    let names = Vec::from_iter(found.streams.iter().map(|stream| stream.name.clone()));
    let Volumes { bsd: volumes, xfs } = find_volumes(found, settings, search)?;
    if let (None, Some(name)) = (volumes.first(), xfs.name_if_without_files()) {
        let error =
            Error::invalid("it is the inventory or the end mark of an xfsdump, and has no files");
        return Err(error.about(name).with_hint("the dump is in the tape files before it"));
    }
    let (mut dumps, xfs) = (bsd::open(&volumes, found, settings, search), xfs.into_dumps(found));
    let are_mixed = !dumps.is_empty() && !xfs.is_empty();
    dumps.extend(xfs);
    if are_mixed {
        dumps.sort_by_cached_key(|dump| {
            let first = dump.inventory().volumes.into_iter().find_map(|volume| volume.origin);
            first.and_then(|origin| names.iter().position(|name| *name == origin.name))
        });
    }
    Ok(dumps)
}

/// What the streams hold, by format.
#[derive(Default)]
struct Volumes {
    bsd: Vec<VolumeRef>,
    xfs: xfs::MediaFiles,
}

impl Volumes {
    fn count(&self) -> usize {
        self.bsd.len() + self.xfs.count()
    }

    /// Returns how many bytes of something else follow them, or `None` if the stream has none.
    fn add(&mut self, stream: &Stream, search: Search) -> Option<u64> {
        match stream.format {
            Format::Bsd => bsd::add_volumes(&mut self.bsd, stream, search),
            Format::Xfs => self.xfs.add(stream, search, MAX_VOLUMES),
        }
    }
}

fn find_volumes(found: &mut Streams, settings: &Settings, search: Search) -> Result<Volumes> {
    let mut waiting: Vec<Stream> = found.streams.drain(..).rev().collect();
    let (mut volumes, mut without_dump) = (Volumes::default(), Vec::new());
    while let Some(stream) = waiting.pop() {
        let Some(leftovers) = volumes.add(&stream, search) else {
            without_dump.push(stream.name);
            continue;
        };
        if volumes.count() > MAX_VOLUMES {
            let limit = format!("there are more than {MAX_VOLUMES} dumps or volumes");
            return Err(Error::invalid(limit).about(&stream.name));
        }
        if leftovers > 0 {
            match stream.rest(stream.medium.len() - leftovers, settings)? {
                Some(Streams { streams, passed_over, warnings, remarks, deferred }) => {
                    waiting.extend(streams.into_iter().rev());
                    found.passed_over.extend(passed_over);
                    found.warnings.extend(warnings);
                    found.remarks.extend(remarks);
                    found.deferred.extend(deferred);
                }
                None => found.passed_over.push(PassedOver {
                    name: stream.name.clone(),
                    size: leftovers,
                    description: "other data after the end of the dump".into(),
                }),
            }
        }
    }
    if let (0, Some(name)) = (volumes.count(), without_dump.first()) {
        return Err(Error::invalid("no sound dump header is in it").about(name));
    }
    let left_out = without_dump.iter().map(|name| WrappingDamage::NoSoundHeader.in_source(name));
    found.warnings.extend(left_out);
    Ok(volumes)
}
