//! What was given of a dump and what was not, for `info` and the warnings.

use std::ops::RangeInclusive;

use super::contents::Contents;
use super::dump::Dump;
use super::index::{Finding, Index, OutOfStep, Presence, Stored};
use super::sets::Located;
use super::volumes::{self, Origin, Volume};
use crate::file::FileKind;
use crate::format::{Key, Phase};

/// A forged volume number must not make `info` print without end.
const MOST_VOLUMES_LISTED: usize = 1000;

impl Dump {
    /// The volumes that hold an inode, if the dump has several and anything tells.
    pub fn volumes_of(&self, inode: u32) -> Option<RangeInclusive<u32>> {
        let found = self.attempt(|indexes| {
            if indexes.end().is_some_and(|end| end.volume == 1) && indexes.volumes.is_some() {
                return Ok(None);
            }
            let Some(index) = &indexes.volumes else {
                let is_directory = indexes.locate(inode)?.is_ok();
                return Ok(indexes.volumes_by_table(inode).filter(|_| !is_directory));
            };
            let Presence::Stored(stored) = index.presence(inode)? else {
                return Ok(indexes.volumes_by_table(inode).or(missing_at(index, inode)?));
            };
            let by_table = indexes
                .volumes_by_table(inode)
                .filter(|_| stored.inode.metadata.kind != FileKind::Directory);
            let last = last_volume_of(index, &stored)?.or(by_table.map(|on| *on.end()));
            Ok(index
                .records()
                .volume_at(stored.position)
                .map(|first| first..=last.unwrap_or(first).max(first)))
        });
        found.ok().flatten()
    }

    /// All that are known to exist, given or not.
    pub fn volumes(&self) -> Vec<Volume> {
        let indexes = self.indexes();
        let given = &indexes.set.volumes;
        let last = given
            .iter()
            .map(|piece| piece.volume)
            .chain(indexes.end().map(|end| end.volume))
            .max()
            .unwrap_or(0);
        let absent = (1..=last)
            .take(MOST_VOLUMES_LISTED)
            .filter(|&number| given.iter().all(|piece| piece.volume != number));
        let table = indexes.end().and_then(|end| end.first_inodes.as_deref()).unwrap_or_default();
        let volume = |number: u32, piece: Option<&Located>| {
            let by_table = table.get((number as usize).wrapping_sub(1)).copied();
            let first_inode =
                by_table.or(piece.and_then(|piece| Some(piece.objects.first()?.key.inode)));
            Volume { number, origin: piece.map(origin), first_inode }
        };
        let mut volumes: Vec<Volume> = given
            .iter()
            .map(|piece| volume(piece.volume, Some(piece)))
            .chain(absent.map(|number| volume(number, None)))
            .collect();
        volumes.sort_by_key(|volume| volume.number);
        volumes
    }

    pub fn table_of_contents(&self) -> Option<Origin> {
        self.indexes().set.table_of_contents.as_ref().map(origin)
    }

    /// Whether all that was given of it is a table of contents.
    pub fn has_only_names(&self) -> bool {
        self.indexes().volumes.is_none()
    }

    pub fn has_all_volumes(&self) -> bool {
        self.indexes().volumes.as_ref().is_some_and(|index| {
            index.joined.missing.is_empty() && index.joined.cut_short.is_none()
        })
    }

    /// What is known to be missing or harmed, so far.
    pub fn problems(&self) -> Vec<String> {
        let indexes = self.indexes();
        let Some(joined) = indexes.volumes.as_ref().map(|index| &index.joined) else {
            return Vec::new();
        };
        let after_last = indexes.set.volumes.last().map_or(1, |last| last.volume.saturating_add(1));
        let later = indexes
            .end()
            .map(|end| after_last..=end.volume)
            .filter(|later| joined.cut_short.is_some() && !later.is_empty());
        let cut_short =
            joined.cut_short.as_ref().filter(|_| later.is_none()).map(|cause| cause.to_string());
        let missing = joined.missing.iter().chain(&later).map(|missing| {
            let table = indexes.end().and_then(|end| end.first_inodes.as_deref());
            let holds = table
                .and_then(|table| volumes::inodes_on(table, missing))
                .map(|inodes| format!(", with {inodes}"));
            format!("{}{}", volumes::not_given(missing), holds.unwrap_or_default())
        });
        missing.chain(joined.damage.iter().cloned()).chain(cut_short).collect()
    }

    /// What is odd, and harms nothing.
    pub fn remarks(&self) -> Vec<String> {
        let pieces = self.pieces();
        let unknown = pieces.iter().flat_map(|piece| {
            piece.unknown_types.iter().map(|code| {
                format!("{}: records of the unknown type {code} are stepped over", piece.name())
            })
        });
        let only_names = self.has_only_names().then(|| {
            format!("{} is a table of contents: it has the names, and the files themselves are on the dump's volumes", pieces[0].name())
        });
        unknown.chain(only_names).collect()
    }
}

fn origin(piece: &Located) -> Origin {
    Origin { name: piece.name().to_owned(), wrappings: piece.source.stream.wrappings.clone() }
}

/// The volumes not given that lie between an absent inode's neighbours.
fn missing_at(index: &Index, inode: u32) -> Result<Option<RangeInclusive<u32>>, OutOfStep> {
    let Finding { found, after } = index.find(Key::first(Phase::Files, inode))?;
    let volume_at = |position| index.records().volume_at(position);
    let first = volume_at(after).unwrap_or(0);
    let last = found.and_then(|it| volume_at(it.number)).or(index
        .joined
        .end
        .as_ref()
        .map(|end| end.volume));
    let is_between = |missing: &&RangeInclusive<u32>| {
        first < *missing.start() && last.is_none_or(|last| *missing.end() < last)
    };
    Ok(index.joined.missing.iter().find(is_between).cloned())
}

/// The volume with the record before the next inode's first. If inodes between the two are lost, it
/// is the next volume for a file that is cut off, and else unknown.
fn last_volume_of(index: &Index, stored: &Stored) -> Result<Option<u32>, OutOfStep> {
    let (records, after) = (index.records(), stored.key.inode.saturating_add(1));
    let next = index.find(Key::first(stored.key.phase, after))?.found;
    let next_selected = index.dumped()?.iter_from(after).next();
    let is_neighbour = next.map(|it| it.key.inode) == next_selected;
    let next = next.map(|it| it.number).or(index.joined.end.as_ref().map(|end| end.number));
    let next =
        next.filter(|&next| is_neighbour || records.loss_in(stored.position..next).is_none());
    if let Some(volume) = next.and_then(|next| records.volume_at(next.saturating_sub(1))) {
        return Ok(Some(volume));
    }
    let cut_in = Contents::new(index, stored)
        .first_known_loss()?
        .map(|position| records.volume_at(position));
    Ok(cut_in.flatten().map(|volume| volume.saturating_add(1)))
}
