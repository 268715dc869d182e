//! Second copies of a piece, whole or cut off, as a repeated download or a retried transfer leaves.

use std::collections::HashMap;
use std::ops::Range;

use super::{Begins, PieceGroup, names};
use crate::damage::{Damage, WrappingDamage};
use crate::medium::{Flaw, Flaws, Medium, at_most, bytes_at};
use crate::source::layer::Layer;

/// Only pieces that agree in this many bytes at the start are compared further.
const HEAD_LEN: usize = 64;
const READ_LEN: usize = 1 << 20;
/// How many pieces with its head a piece is compared with.
const MAX_COMPARED: usize = 64;

/// Takes the copies out of `pieces`, and gives each with its place among the layers.
pub fn remove(pieces: &mut Vec<PieceGroup>, warnings: &mut Vec<Damage>) -> Vec<(usize, Layer)> {
    let mut by_head: HashMap<Vec<u8>, Vec<usize>> = HashMap::new();
    for (at, piece) in pieces.iter().enumerate() {
        by_head.entry(bytes_at(&*piece.first.medium, 0, HEAD_LEN)).or_default().push(at);
    }
    let mut groups: Vec<_> = by_head.into_values().filter(|group| group.len() > 1).collect();
    groups.sort();
    let mut copies = HashMap::new();
    for mut group in groups {
        // Of equals, the one whose name is in the series is kept.
        group.sort_by_cached_key(|&at| std::cmp::Reverse((pieces[at].len, series_len(pieces, at))));
        let mut kept: Vec<usize> = Vec::new();
        for at in group {
            let rivals = kept.iter().filter(|&&other| may_be_copy(pieces, at, other));
            let found = rivals
                .take(MAX_COMPARED)
                .find_map(|&other| Some((other, compare(&pieces[at], &pieces[other])?)));
            let Some((original, differences)) = found else {
                kept.push(at);
                continue;
            };
            log::debug!("{}: a copy of {}", pieces[at].first.name, pieces[original].first.name);
            if series_len(pieces, at) > series_len(pieces, original) {
                pieces[original].first.origin.file = pieces[at].first.origin.file.clone();
            }
            let copy = pieces[at].first.clone();
            doubt(&mut pieces[original].first, differences, &copy.name, warnings);
            copies.insert(pieces[at].index, copy.into_copy_of(&pieces[original].first.name));
        }
    }
    pieces.retain(|piece| !copies.contains_key(&piece.index));
    copies.into_iter().collect()
}

fn is_one_series(one: &PieceGroup, other: &PieceGroup) -> bool {
    matches!((&one.first.origin.file, &other.first.origin.file), (Some(one), Some(other)) if names::is_one_series(one, other))
}

/// How many other pieces have names of its series.
fn series_len(pieces: &[PieceGroup], at: usize) -> usize {
    pieces.iter().filter(|other| is_one_series(&pieces[at], other)).count()
}

fn may_be_copy(pieces: &[PieceGroup], copy: usize, original: usize) -> bool {
    let (short, long) = (&pieces[copy], &pieces[original]);
    // Two pieces of one series are alike if both lie in a file of zeros. Headers never repeat so.
    if short.first.origin.file.is_none() || is_one_series(short, long) && short.position.is_none() {
        return false;
    }
    // A first piece also begins like the whole file that it was cut from.
    long.begins == Begins::Nothing
        || series_len(pieces, original) > 0
        || pieces.iter().any(|other| other.index != long.index && other.len == long.len)
}

/// Where the two differ, if they are copies at all. Copies that differ must show that they are
/// copies in another way: by their record numbers or by their names.
fn compare(copy: &PieceGroup, original: &PieceGroup) -> Option<Vec<Range<u64>>> {
    let by_name = matches!((&copy.first.origin.file, &original.first.origin.file), (Some(one), Some(other)) if names::is_variant(one, other));
    let may_differ = by_name || copy.position.is_some() && copy.position == original.position;
    let (ours, theirs): (&dyn Medium, &dyn Medium) = (&*copy.first.medium, &*original.first.medium);
    // What a map marks as lost in one copy may survive in the other, so both are kept.
    if !theirs.known_flaws().is_empty() || !ours.known_flaws().is_empty() {
        return None;
    }
    let mut differences = Vec::new();
    for offset in (0..copy.len).step_by(READ_LEN) {
        let [ours, theirs] = [ours, theirs]
            .map(|medium| bytes_at(medium, offset, at_most(copy.len - offset, READ_LEN)));
        if ours == theirs {
            continue;
        }
        if !may_differ {
            return None;
        }
        let differs = |&at: &usize| ours[at] != theirs[at];
        let (first, last) = ((0..ours.len()).find(differs)?, (0..ours.len()).rfind(differs)?);
        differences.push(offset + first as u64..offset + last as u64 + 1);
    }
    Some(differences)
}

/// Where two copies differ, one is damaged, and nothing tells which.
fn doubt(piece: &mut Layer, differences: Vec<Range<u64>>, copy: &str, warnings: &mut Vec<Damage>) {
    if differences.is_empty() {
        return;
    }
    let cause = WrappingDamage::CopiesDiffer { copy: copy.into() };
    piece.slot = piece.slot.within(format!("{differences:?}"));
    let flaws: Flaws =
        differences.into_iter().map(|range| Flaw::doubtful(range, cause.clone())).collect();
    piece.medium = flaws.over(piece.medium.clone());
    warnings.push(cause.in_source(&piece.name));
}
