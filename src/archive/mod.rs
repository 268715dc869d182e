//! Where each inode and run of data lies in a dump, across volumes and through damage.
//!
//! | module | its job |
//! | --- | --- |
//! | [`scan`] | finds the volumes in each stream, and judges each run of data |
//! | [`sequence`] | groups volumes into dumps, and joins them into one sequence of records |
//! | [`lookup`] | finds an inode in that sequence, by table or by bisection |
//! | [`inode`] | reads an inode's data, directory entries and attributes |
//! | [`dump`] | ties those together |
//! | [`reader`] | what the layers above see of a dump in any format |
//!
//! Each opens with its design and an example. [`units`] has the ways of counting places, and
//! `docs/dump-format.md` the format itself. These terms are used throughout:
//!
//! - A *run* is the data records between one header and the next.
//! - A header is *due* where the one before it says that its run ends.
//! - Two headers are *in step* if as many bytes lie between them as their record numbers call for.
//! - A header's *skew* is its offset less the one that its number calls for. Headers that are in
//!   step have the same skew.
//! - A *break* is a place where a header is not where it is due.
//! - A header is *corrupt* if it is recognisable but fails its checksum.
//! - A header's *key* is its place in the dump's order: directories first, then by inode number.
//! - A *stream* is one file with its wrappings removed. It holds any number of volumes.
//! - A *flaw* is damage that a wrapping reports, such as a bad block in a tape image.
//! - A volume's *head* is the data before its first header, the TS_TAPE aside, and its *tail* is
//!   the data after its last. The *seam* is where one volume's tail meets the next one's head.
//! - Bytes are *sound* if there is evidence that they are as written, *doubtful* if they are there
//!   without such evidence, and *lost* if they are not there. Only sound bytes are served,
//!   unless the user asks for the rest with `--damaged zero`.

mod bsd;
mod dump;
mod early;
mod indexes;
mod inode;
mod inventory;
mod lookup;
mod map_check;
mod reader;
mod scan;
mod sequence;
mod tapes;
#[cfg(test)]
mod tests;
mod units;
pub mod volumes;
mod xfs;

use std::sync::Arc;

use dump::BsdDump;
pub use lookup::Need;
pub use reader::{Arrival, Dump, Holding, Reader, Stored, VisitData};
use scan::{MAX_VOLUMES, ScannedStream};
use sequence::{VolumeRef, VolumeSet, group_volumes};

use crate::damage::{Kind, SourceRemarkKind, TapeFault, WrappingDamage};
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
    let Volumes { bsd, xfs } = find_volumes(found, settings, search)?;
    if let (None, Some(name)) = (bsd.first(), xfs.name_if_without_files()) {
        let error =
            Error::invalid("it is the inventory or the end mark of an xfsdump, and has no files");
        return Err(error.about(name).with_hint("the dump is in the tape files before it"));
    }
    let (mut dumps, xfs) = (open_bsd(&bsd, found, settings, search), xfs.into_dumps(found));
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

fn open_bsd(
    volumes: &[VolumeRef],
    found: &mut Streams,
    settings: &Settings,
    search: Search,
) -> Vec<Dump> {
    let sets = group_with_copies_scanned(volumes);
    for (spare, used) in sets.iter().flat_map(VolumeSet::spares) {
        if volumes.iter().all(|given| !Arc::ptr_eq(&given.source, &used.source)) {
            let volume = spare.volume;
            found.remarks.push(SourceRemarkKind::MergedVolume { volume }.about(spare.name()));
        } else if spare.name() != used.name() {
            let (volume, used) = (spare.volume, used.name().into());
            found.remarks.push(SourceRemarkKind::SpareVolume { volume, used }.about(spare.name()));
        }
    }
    forget_repaired_blocks(&sets, found);
    let mut dumps: Vec<BsdDump> =
        sets.into_iter().filter_map(|set| BsdDump::new(set, settings, search)).collect();
    // Only the next volume can show that a dump at the end of a volume is some file's contents.
    let outer: Vec<&BsdDump> = dumps.iter().filter(|dump| dump.members().len() > 1).collect();
    let is_nested = |dump: &BsdDump| {
        dump.members().iter().all(|volume| outer.iter().any(|outer| outer.encloses(volume)))
    };
    let nested: Vec<usize> = (0..dumps.len()).filter(|&at| is_nested(&dumps[at])).collect();
    for at in nested.into_iter().rev() {
        let date = crate::date::iso(dumps.remove(at).label.date);
        log::debug!("the dump of {date} is the contents of a file in another dump");
    }
    // Without a first volume to follow, an arriving stream has to be read through.
    for dump in dumps.iter().filter(|dump| dump.followed.is_none()) {
        if dump.members().iter().any(|volume| volume.source.stream.arriving.is_some()) {
            dump.scan();
        }
    }
    let hosts_of = |stray: &BsdDump| -> Vec<i64> {
        dumps.iter().filter(|host| stray.is_stray_in(host)).map(|host| host.label.date).collect()
    };
    let hosts: Vec<Vec<i64>> = dumps.iter().map(hosts_of).collect();
    let dumps = dumps.into_iter().zip(hosts).map(|(bsd, stray_in)| {
        let is_on_drive = bsd.is_on_drive();
        let mut dump = Dump::new(bsd.label.clone(), bsd.dialect.format(), bsd);
        (dump.stray_in, dump.is_on_drive) = (stray_in, is_on_drive);
        dump
    });
    dumps.collect()
}

/// The bad blocks of one reading of a tape are no damage if other readings have them all.
fn forget_repaired_blocks(sets: &[VolumeSet], found: &mut Streams) {
    let is_intact = |volume: &VolumeRef| {
        volume.stream_scan.is_full
            && volume.breaks.is_empty()
            && volume.medium().known_flaws().is_empty()
    };
    let mut used = sets.iter().flat_map(VolumeSet::members);
    let has_spares = sets.iter().any(|set| set.spares().next().is_some());
    // What was passed over may be a dump that no reading has enough of.
    if has_spares && found.passed_over.is_empty() && used.all(is_intact) {
        let misread = Kind::Wrapping(WrappingDamage::Tape(TapeFault::SomeBlocksMisread));
        found.warnings.retain(|warning| *warning.kind() != misread);
    }
}

/// Only a full scan can tell which of two copies of a volume is better.
fn group_with_copies_scanned(volumes: &[VolumeRef]) -> Vec<VolumeSet> {
    let sets = group_volumes(volumes.iter().cloned());
    let copies = sets.iter().flat_map(VolumeSet::spares).flat_map(|(spare, used)| [spare, used]);
    let unscanned: Vec<_> = copies.filter(|copy| !copy.stream_scan.is_full).collect();
    if unscanned.is_empty() {
        return sets;
    }
    for copy in unscanned {
        copy.source.full_scan();
    }
    let mut sources: Vec<_> = volumes.iter().map(|volume| &volume.source).collect();
    sources.dedup_by_key(|source| Arc::as_ptr(source));
    group_volumes(sources.into_iter().flat_map(|it| VolumeRef::all_in(it, it.best_scan())))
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
            Format::Bsd => {
                let source = Arc::new(ScannedStream::new(stream.clone(), search));
                let scan = source.best_scan();
                let leftovers = (!scan.volumes.is_empty()).then_some(scan.leftovers);
                self.bsd.extend(VolumeRef::all_in(&source, scan));
                leftovers
            }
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
