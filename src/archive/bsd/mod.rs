//! dump(8) and its relatives: where each inode and run of data lies, across volumes and
//! through damage.
//!
//! | module | its job |
//! | --- | --- |
//! | [`scan`] | finds the volumes in each stream, and judges each run of data |
//! | [`sequence`] | groups volumes into dumps, and joins them into one sequence of records |
//! | [`lookup`] | finds an inode in that sequence, by table or by bisection |
//! | [`inode`] | reads an inode's data, directory entries and attributes |
//! | `indexes`, `map_check`, `inventory` | volumes and a table of contents as one; their faults |
//! | `early`, `tapes` | volumes that are still arriving, or on the next tape |
//! | [`dump`] | ties those together |
//! | [`reader`] | gives that to the layers above |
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

use std::sync::Arc;

use dump::BsdDump;
pub use lookup::Need;
pub use scan::MAX_VOLUMES;
use scan::ScannedStream;
pub use sequence::VolumeRef;
use sequence::{VolumeSet, group_volumes};

use super::{Dump, Search};
use crate::damage::{Kind, SourceRemarkKind, TapeFault, WrappingDamage};
use crate::source::{Settings, Stream, Streams};

/// Adds the volumes in `stream`. Returns how many bytes of something else follow them, or `None` if
/// it has none.
pub fn add_volumes(volumes: &mut Vec<VolumeRef>, stream: &Stream, search: Search) -> Option<u64> {
    let source = Arc::new(ScannedStream::new(stream.clone(), search));
    let scan = source.best_scan();
    let leftovers = (!scan.volumes.is_empty()).then_some(scan.leftovers);
    volumes.extend(VolumeRef::all_in(&source, scan));
    leftovers
}

/// The dumps that some volumes make up.
pub fn open(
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
    group_volumes(
        sources.into_iter().flat_map(|source| VolumeRef::all_in(source, source.best_scan())),
    )
}
