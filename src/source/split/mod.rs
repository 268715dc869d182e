//! Joining pieces that have no header of their own, as split(1) makes them.
//!
//! Each piece starts in a [`PieceGroup`] alone. Copies are set aside, and three passes join groups:
//!
//! 1. By name: `xab` follows `xaa`, if the bytes agree. Record numbers may show it, or equal
//!    lengths, or that the first is incomplete by itself. A name alone is never enough.
//! 2. By record number: a header numbered 70, at byte 11,680 of a piece with 1 KiB records, puts
//!    that piece at byte 60,000 of its dump. A hole of whole pieces becomes a lost range.
//! 3. As given, with a warning: the pieces of a compressed dump show no headers.

mod copies;
pub mod names;
mod position;

use std::collections::HashSet;
use std::path::Path;

use super::foreign;
use super::headers::{HEADER_LEN, NEAR, Signature, SignatureAt, first_header};
use super::layer::{Layer, Role, Segment};
use super::shape::{self, Beginning};
use super::trial::Trials;
use crate::damage::{Damage, WrappingDamage};
use crate::medium::{bytes_at, is_zeros};
use position::Position;

/// How many groups back a piece looks for the one that it continues.
const MAX_STRAYS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Begins {
    Volume,
    /// A wrapping, or something foreign. Or else a file in a dump begins just here.
    Other,
    Nothing,
}

/// One piece, or several that are known to follow one another.
struct PieceGroup {
    /// The position of its first piece among the layers.
    index: usize,
    begins: Begins,
    position: Option<Position>,
    len: u64,
    first: Layer,
    later: Vec<Segment>,
}

pub fn join(layers: Vec<Layer>, trials: &dyn Trials, warnings: &mut Vec<Damage>) -> Vec<Layer> {
    if layers.iter().filter(|layer| layer.is_unexamined()).count() < 2 {
        return layers;
    }
    let (open, mut done): (Vec<_>, Vec<_>) =
        layers.into_iter().enumerate().partition(|(_, layer)| layer.is_unexamined());
    let mut groups: Vec<_> = open.into_iter().map(PieceGroup::new).collect();
    if groups.iter().any(|group| group.begins == Begins::Nothing) {
        if !are_wrapped_series(&groups) {
            let media = Vec::from_iter(groups.iter().map(|group| &*group.first.medium));
            let positions = position::of_each(&media);
            groups
                .iter_mut()
                .zip(positions)
                .for_each(|(group, position)| group.position = position);
        }
        done.extend(copies::remove(&mut groups, warnings));
        groups = as_given(by_records(by_names(groups, trials)), trials, warnings);
    }
    done.extend(groups.into_iter().filter_map(|group| group.finish(warnings)));
    done.sort_by_key(|&(index, _)| index);
    done.into_iter().map(|(_, layer)| layer).collect()
}

/// Whether each piece begins a wrapping, or follows another by name. The names then settle the
/// order, and searching the pieces for headers would read megabytes of each in vain.
fn are_wrapped_series(groups: &[PieceGroup]) -> bool {
    let mut sorted = Vec::from_iter(groups);
    sorted.sort_by_cached_key(|group| group.first.origin.file.as_deref().map(names::order));
    let is_settled = |pair: &[&PieceGroup]| match pair[1].begins {
        Begins::Nothing => gap_by_name(pair[0], pair[1]).is_some(),
        Begins::Other => gap_by_name(pair[0], pair[1]).is_none(),
        Begins::Volume => false,
    };
    sorted[0].begins == Begins::Other && sorted.windows(2).all(is_settled)
}

impl PieceGroup {
    fn new((index, first): (usize, Layer)) -> Self {
        let begins = match shape::near_start(&*first.medium) {
            Some(Beginning::Volume | Beginning::LabelledVolume) => Begins::Volume,
            None if foreign::by_signature(&*first.medium).is_none() => Begins::Nothing,
            _ => Begins::Other,
        };
        Self { index, begins, position: None, len: first.medium.len(), first, later: Vec::new() }
    }

    fn last(&self) -> &Layer {
        match self.later.last() {
            Some(Segment::Layer(layer)) => layer,
            _ => &self.first,
        }
    }

    fn piece_len(&self) -> u64 {
        self.last().medium.len().max(1)
    }

    fn end(&self) -> Option<Position> {
        Some(self.position?.after(self.len))
    }

    /// How far `next` starts beyond the end, if both are of one dump.
    fn distance_to(&self, next: &Self) -> Option<i128> {
        let (end, start) = (self.end()?, next.position?);
        (end.date == start.date).then_some(start.offset - end.offset)
    }

    /// Whether it begins the next volume, rather than a dump that is a file in `group`'s.
    fn starts_volume_of(&self, group: &Self) -> bool {
        let is_same_dump = |header: &Signature| {
            group.position.is_some_and(|position| position.date == header.date)
        };
        let first = || first_header(&*self.first.medium, 0..NEAR, is_same_dump);
        self.begins != Begins::Nothing && first().is_some_and(|(_, header)| header.starts_volume)
    }

    /// The date of the dump whose TS_END it ends with.
    fn ending(&self) -> Option<i64> {
        let medium = &*self.last().medium;
        let tail = bytes_at(medium, medium.len().saturating_sub(HEADER_LEN as u64), HEADER_LEN);
        Signature::of(&tail).filter(|header| header.ends_dump).map(|header| header.date)
    }

    /// A whole piece may end with a dump that is a file, but a last piece ends with its own.
    fn ends_other_dump_than(&self, group: &Self) -> bool {
        let date = || {
            let first = first_header(&*group.first.medium, 0..NEAR, |_| true);
            group.position.map(|position| position.date).or(first.map(|(_, header)| header.date))
        };
        self.len != group.piece_len()
            && self.ending().is_some_and(|theirs| date().is_some_and(|ours| ours != theirs))
    }

    /// Whether `group` ends its dump, and this is neither more of its end nor padding.
    fn is_foreign_after(&self, group: &Self) -> bool {
        let has_ended =
            group.position.is_some_and(|position| group.ending() == Some(position.date));
        let head = || bytes_at(&*self.first.medium, 0, HEADER_LEN);
        has_ended
            && self.len >= HEADER_LEN as u64
            && Signature::of(&head()).is_none()
            && !is_zeros(&head())
    }

    /// Whether the bytes allow `next` to follow, where no record number says that it does. A failed
    /// dump leaves an empty file or a line of text, under a name that counts on from the last.
    fn has_room_for(&self, next: &Self, trials: &dyn Trials) -> bool {
        let head = bytes_at(&*next.first.medium, 0, HEADER_LEN);
        let is_text = next.position.is_none() && foreign::is_text(&head);
        // Pieces of one length are split(1)'s work.
        if next.len > 0 && (!self.later.is_empty() || next.len == self.len) {
            return true;
        }
        if next.len == 0 || is_text && self.begins != Begins::Other {
            return false;
        }
        let trial = trials.peel(self.first.clone());
        match trial.dumps.last() {
            Some(dump) if trial.warnings.is_empty() => {
                // A dump ends with a row of TS_ENDs, which may go on in the next piece.
                let goes_on = Signature::of(&head).is_some_and(|header| header.ends_dump);
                goes_on || !ends_with_its_last_header(dump) && !is_text
            }
            // A stream's last few bytes may happen to be printable, but are no line of text.
            _ => !(is_text && head.contains(&b' ') && head.len() > 8),
        }
    }

    fn append(&mut self, gap: u64, next: Self) {
        log::debug!("{} follows {}, after a gap of {gap} bytes", next.first.name, self.last().name);
        if gap > 0 {
            let cause = WrappingDamage::PiecesMissing {
                len: gap,
                after: self.last().name.clone(),
                before: next.first.name.clone(),
            };
            self.later.push(Segment::Gap { len: gap, cause });
        }
        self.len += gap;
        let before = |position: Position| Position {
            offset: position.offset - i128::from(self.len),
            ..position
        };
        self.position = self.position.or(next.position.map(before));
        self.len += next.len;
        self.later.push(Segment::Layer(Box::new(next.first)));
        self.later.extend(next.later);
    }

    fn finish(self, warnings: &mut Vec<Damage>) -> Option<(usize, Layer)> {
        if self.later.is_empty() {
            return Some((self.index, self.first));
        }
        let mut pieces = 1;
        for segment in &self.later {
            match segment {
                Segment::Layer(_) => pieces += 1,
                Segment::Gap { cause, .. } => {
                    warnings.push(cause.clone().in_source(&self.first.name))
                }
            }
        }
        let segments =
            [Segment::Layer(Box::new(self.first))].into_iter().chain(self.later).collect();
        Some((self.index, Layer::join(segments, &format!("{pieces} pieces"))?))
    }
}

/// Whether `dump` ends in whole records, after a TS_END of its own.
fn ends_with_its_last_header(dump: &Layer) -> bool {
    let medium = &*dump.medium;
    let first = first_header(medium, 0..NEAR, |_| true);
    let last = SignatureAt::last_before(medium, medium.len());
    first.zip(last).is_some_and(|((_, first), last)| {
        last.header.ends_dump
            && last.header.date == first.date
            && (medium.len() - last.at).is_multiple_of(HEADER_LEN as u64)
    })
}

/// The bytes missing between two groups whose names are of one series.
fn gap_by_name(earlier: &PieceGroup, later: &PieceGroup) -> Option<u64> {
    let missing = names::missing_between(
        earlier.last().origin.file.as_ref()?,
        later.first.origin.file.as_ref()?,
    )?;
    Some(missing * earlier.piece_len())
}

fn by_names(mut groups: Vec<PieceGroup>, trials: &dyn Trials) -> Vec<PieceGroup> {
    // Where no name occurs twice, the directories don't tell two series apart, and may hide one.
    let mut seen = HashSet::new();
    let mut files = groups.iter().filter_map(|group| group.first.origin.file.as_deref());
    let are_distinct = files.all(|file| seen.insert(file.file_name()));
    groups.sort_by_cached_key(|group| {
        let file = group.first.origin.file.as_deref()?;
        Some(names::order(if are_distinct { Path::new(file.file_name()?) } else { file }))
    });
    let (mut joined, mut rest) = (Vec::<PieceGroup>::new(), groups.into_iter());
    while let Some(next) = rest.next() {
        // Stray files may sort between two pieces.
        let mut recent = joined.iter_mut().rev().take(MAX_STRAYS).enumerate();
        let continued = recent.find_map(|(strays, group)| {
            let gap = gap_by_name(group, &next)?;
            // If names are missing too, those files may be the missing pieces, misnamed.
            if strays > 0 && gap > 0 {
                return None;
            }
            continues(group, gap, &next, rest.as_slice(), trials).then_some((group, gap))
        });
        match continued {
            Some((group, gap)) => group.append(gap, next),
            None => joined.push(next),
        }
    }
    joined
}

/// Whether the bytes confirm a name which says that `next` follows `group`, after `gap`.
fn continues(
    group: &PieceGroup,
    gap: u64,
    next: &PieceGroup,
    later: &[PieceGroup],
    trials: &dyn Trials,
) -> bool {
    let (mut expected, mut previous) = (i128::from(gap), next);
    // The first piece with a header speaks for those before it.
    for piece in later {
        if previous.position.is_some() {
            break;
        }
        let Some(gap) = gap_by_name(previous, piece) else { break };
        (expected, previous) = (expected + i128::from(previous.len + gap), piece);
    }
    let error = group.distance_to(previous).map(|distance| distance - expected);
    match (next.begins, error) {
        (Begins::Nothing, _) if group.begins == Begins::Other => group.has_room_for(next, trials),
        (_, Some(0)) => !next.starts_volume_of(group),
        // A volume that has lost its start is shorter than the one before, and names may lie.
        (Begins::Nothing, Some(error)) => {
            error % i128::from(group.piece_len()) != 0
                && (!group.later.is_empty() || next.len == group.len)
        }
        (Begins::Nothing, None)
            if next.ends_other_dump_than(group) || next.is_foreign_after(group) =>
        {
            false
        }
        (Begins::Nothing, None) => {
            (next.position.is_none() || group.ending().is_none())
                && group.has_room_for(next, trials)
        }
        _ => false,
    }
}

/// The bytes missing between two groups of one dump, if they are a whole number of pieces.
fn gap_by_records(earlier: &PieceGroup, later: &PieceGroup) -> Option<u64> {
    const MAX_MISSING: u64 = 1000;
    let gap = u64::try_from(earlier.distance_to(later)?).ok()?;
    let fits = gap.is_multiple_of(earlier.piece_len()) && gap / earlier.piece_len() <= MAX_MISSING;
    (fits && later.begins == Begins::Nothing).then_some(gap)
}

fn by_records(mut groups: Vec<PieceGroup>) -> Vec<PieceGroup> {
    groups.sort_by_key(|group| group.position);
    let (mut loose, mut joined) = (Vec::new(), Vec::<PieceGroup>::new());
    for next in groups {
        if next.position.is_none() {
            loose.push(next);
            continue;
        }
        let recent = joined.len().saturating_sub(MAX_STRAYS);
        let continued = joined[recent..]
            .iter_mut()
            .filter_map(|group| Some((gap_by_records(group, &next)?, group)));
        match continued.min_by_key(|&(gap, _)| gap) {
            Some((gap, group)) => group.append(gap, next),
            None => joined.push(next),
        }
    }
    // A piece with no header can be placed only if there is just one gap, and it just fills it.
    let is_stray =
        |group: &PieceGroup| group.begins == Begins::Nothing && group.first.origin.file.is_some();
    let mut gaps = joined
        .iter_mut()
        .flat_map(|group| &mut group.later)
        .filter(|segment| matches!(segment, Segment::Gap { .. }));
    if let (Some(gap), None) = (gaps.next(), gaps.next())
        && let Segment::Gap { len, .. } = *gap
        && let Some(index) = loose
            .iter()
            .position(|group| is_stray(group) && group.len == len && group.later.is_empty())
        && loose.iter().filter(|group| is_stray(group) && group.len == len).count() == 1
    {
        *gap = Segment::Layer(Box::new(loose.remove(index).first));
    }
    joined.extend(loose);
    joined
}

/// Pieces of a wrapped dump tell nothing of their position. Those given after its start are taken as
/// they come, so long as they are of one length.
fn as_given(
    mut groups: Vec<PieceGroup>,
    trials: &dyn Trials,
    warnings: &mut Vec<Damage>,
) -> Vec<PieceGroup> {
    groups.sort_by_key(|group| group.index);
    let mut joined = Vec::<PieceGroup>::new();
    for next in groups {
        let follows = |group: &&mut PieceGroup| {
            let is_stray = next.begins == Begins::Nothing
                && next.first.origin.file.is_some()
                && group.first.origin.file.is_some()
                && next.first.origin.role != Role::Member;
            let fits = group.piece_len() == group.first.medium.len()
                && next.first.medium.len() <= group.piece_len();
            let is_like =
                !group.later.is_empty() || next.len == group.len || next.position.is_none();
            group.begins == Begins::Other
                && is_stray
                && fits
                && is_like
                && group.has_room_for(&next, trials)
        };
        match joined.last_mut().filter(follows) {
            Some(group) => {
                if group.later.len() == 1 {
                    warnings.push(WrappingDamage::PieceOrderUnknown.in_source(&group.first.name));
                }
                group.append(0, next);
            }
            None => joined.push(next),
        }
    }
    joined
}
