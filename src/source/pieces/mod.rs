//! Joining pieces that have no header of their own, as split(1) makes them.
//!
//! Three things tell their order: their names, the record numbers in them, and at last the order
//! in which they were given.

mod names;
mod place;

use super::foreign;
use super::layer::{Ingredient, Layer, Stage};
use super::shape::{self, HEADER_LEN, Shape};
use crate::format::Signature;
use crate::medium::bytes_at;
use place::Place;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Begins {
    Volume,
    /// A wrapping, or something foreign. Or else a file in a dump begins just here.
    Other,
    Nothing,
}

/// One piece, or several that are known to follow one another.
struct Run {
    /// The place of its first piece among the layers.
    index: usize,
    begins: Begins,
    place: Option<Place>,
    len: u64,
    first: Layer,
    later: Vec<Ingredient>,
}

pub fn join(layers: Vec<Layer>, warnings: &mut Vec<String>) -> Vec<Layer> {
    if layers.iter().filter(|layer| layer.stage == Stage::Unexamined).count() < 2 {
        return layers;
    }
    let (open, mut done): (Vec<_>, Vec<_>) =
        layers.into_iter().enumerate().partition(|(_, layer)| layer.stage == Stage::Unexamined);
    let mut runs: Vec<_> = open.into_iter().map(Run::new).collect();
    if runs.iter().any(|run| run.begins == Begins::Nothing) {
        let places = place::of_each(&runs.iter().map(|run| &*run.first.medium).collect::<Vec<_>>());
        runs.iter_mut().zip(places).for_each(|(run, place)| run.place = place);
        runs = as_given(by_records(by_names(runs)), warnings);
    }
    done.extend(runs.into_iter().filter_map(|run| run.finish(warnings)));
    done.sort_by_key(|&(index, _)| index);
    done.into_iter().map(|(_, layer)| layer).collect()
}

impl Run {
    fn new((index, first): (usize, Layer)) -> Self {
        let begins = match shape::near_start(&*first.medium) {
            Some(Shape::Dump | Shape::Label(_)) => Begins::Volume,
            None if foreign::by_signature(&*first.medium).is_none() => Begins::Nothing,
            _ => Begins::Other,
        };
        Self { index, begins, place: None, len: first.medium.len(), first, later: Vec::new() }
    }

    fn last(&self) -> &Layer {
        match self.later.last() {
            Some(Ingredient::Layer(layer)) => layer,
            _ => &self.first,
        }
    }

    fn piece_len(&self) -> u64 {
        self.last().medium.len().max(1)
    }

    fn end(&self) -> Option<Place> {
        Some(self.place?.after(self.len))
    }

    /// How far `next` starts beyond the end, if both are of one dump.
    fn distance_to(&self, next: &Self) -> Option<i128> {
        let (end, start) = (self.end()?, next.place?);
        (end.date == start.date).then_some(start.offset - end.offset)
    }

    /// Whether it begins the next volume, rather than a dump that is a file in `run`'s.
    fn starts_volume_of(&self, run: &Self) -> bool {
        let is_same_dump = |header: &Signature| run.place.is_some_and(|it| it.date == header.date);
        let first = || shape::first_header(&*self.first.medium, 0..shape::NEAR, is_same_dump);
        self.begins != Begins::Nothing && first().is_some_and(|(_, header)| header.starts_volume)
    }

    /// The date of the dump whose TS_END it ends with.
    fn ending(&self) -> Option<i64> {
        let medium = &*self.last().medium;
        let tail = bytes_at(medium, medium.len().saturating_sub(HEADER_LEN as u64), HEADER_LEN);
        Signature::of(&tail).filter(|header| header.ends_dump).map(|header| header.date)
    }

    /// A whole piece may end with a dump that is a file, but a last piece ends with its own.
    fn ends_other_dump_than(&self, run: &Self) -> bool {
        let date = || {
            let first = shape::first_header(&*run.first.medium, 0..shape::NEAR, |_| true);
            run.place.map(|place| place.date).or(first.map(|(_, header)| header.date))
        };
        self.len != run.piece_len()
            && self.ending().is_some_and(|it| date().is_some_and(|ours| ours != it))
    }

    fn append(&mut self, gap: u64, next: Self) {
        if gap > 0 {
            let cause = format!(
                "{gap} bytes are missing between {} and {}",
                self.last().name,
                next.first.name
            );
            self.later.push(Ingredient::Gap { len: gap, cause });
        }
        self.len += gap;
        let before = |place: Place| Place { offset: place.offset - i128::from(self.len), ..place };
        self.place = self.place.or(next.place.map(before));
        self.len += next.len;
        self.later.push(Ingredient::Layer(next.first));
        self.later.extend(next.later);
    }

    fn finish(self, warnings: &mut Vec<String>) -> Option<(usize, Layer)> {
        if self.later.is_empty() {
            return Some((self.index, self.first));
        }
        let mut pieces = 1;
        for ingredient in &self.later {
            match ingredient {
                Ingredient::Layer(_) => pieces += 1,
                Ingredient::Gap { cause, .. } => {
                    warnings.push(format!("{cause}: a piece was not given"))
                }
            }
        }
        let ingredients = [Ingredient::Layer(self.first)].into_iter().chain(self.later).collect();
        Some((self.index, Layer::join(ingredients, &format!("{pieces} pieces"))?))
    }
}

/// The bytes missing between two runs whose names are of one series.
fn gap_by_name(earlier: &Run, later: &Run) -> Option<u64> {
    let missing =
        names::missing_between(earlier.last().file.as_ref()?, later.first.file.as_ref()?)?;
    Some(missing * earlier.piece_len())
}

fn by_names(mut runs: Vec<Run>) -> Vec<Run> {
    runs.sort_by_cached_key(|run| run.first.file.as_deref().map(names::order));
    let (mut joined, mut rest) = (Vec::<Run>::new(), runs.into_iter());
    while let Some(next) = rest.next() {
        let gap = joined.last().and_then(|run| {
            gap_by_name(run, &next).filter(|&gap| continues(run, gap, &next, rest.as_slice()))
        });
        match (joined.last_mut(), gap) {
            (Some(run), Some(gap)) => run.append(gap, next),
            _ => joined.push(next),
        }
    }
    joined
}

/// Whether the bytes bear out a name which says that `next` follows `run`, after `gap`.
fn continues(run: &Run, gap: u64, next: &Run, later: &[Run]) -> bool {
    let (mut expected, mut previous) = (i128::from(gap), next);
    // The first piece with a header speaks for those before it.
    for piece in later {
        let Some(gap) = gap_by_name(previous, piece).filter(|_| previous.place.is_none()) else {
            break;
        };
        (expected, previous) = (expected + i128::from(previous.len + gap), piece);
    }
    let error = run.distance_to(previous).map(|distance| distance - expected);
    match (next.begins, error) {
        (Begins::Nothing, _) if run.begins == Begins::Other => true,
        (_, Some(0)) => !next.starts_volume_of(run),
        // A volume that has lost its start is shorter than the one before, and names may lie.
        (Begins::Nothing, Some(error)) => {
            error % i128::from(run.piece_len()) != 0
                && (!run.later.is_empty() || next.len == run.len)
        }
        (Begins::Nothing, None) if next.ends_other_dump_than(run) => false,
        (Begins::Nothing, None) => next.place.is_none() || run.ending().is_none(),
        _ => false,
    }
}

fn by_records(mut runs: Vec<Run>) -> Vec<Run> {
    runs.sort_by_key(|run| run.place);
    let (mut loose, mut joined) = (Vec::new(), Vec::<Run>::new());
    for next in runs {
        if next.place.is_none() {
            loose.push(next);
            continue;
        }
        let gap = joined.last().filter(|_| next.begins == Begins::Nothing).and_then(|run| {
            let gap = u64::try_from(run.distance_to(&next)?).ok()?;
            (gap.is_multiple_of(run.piece_len()) && gap / run.piece_len() <= 1000).then_some(gap)
        });
        let (Some(run), Some(gap)) = (joined.last_mut(), gap) else {
            joined.push(next);
            continue;
        };
        run.append(gap, next);
    }
    // A piece with no header can be placed only if there is just one gap, and it just fills it.
    let is_stray = |run: &Run| run.begins == Begins::Nothing && run.first.file.is_some();
    let mut gaps = joined
        .iter_mut()
        .flat_map(|run| &mut run.later)
        .filter(|it| matches!(it, Ingredient::Gap { .. }));
    if let (Some(gap), None) = (gaps.next(), gaps.next())
        && let Ingredient::Gap { len, .. } = *gap
        && let Some(index) =
            loose.iter().position(|run| is_stray(run) && run.len == len && run.later.is_empty())
        && loose.iter().filter(|run| is_stray(run) && run.len == len).count() == 1
    {
        *gap = Ingredient::Layer(loose.remove(index).first);
    }
    joined.extend(loose);
    joined
}

/// Pieces of a wrapped dump tell nothing of their place. Those given after its start are taken as
/// they come, so long as they are of one length.
fn as_given(mut runs: Vec<Run>, warnings: &mut Vec<String>) -> Vec<Run> {
    runs.sort_by_key(|run| run.index);
    let mut joined = Vec::<Run>::new();
    for next in runs {
        let follows = |run: &&mut Run| {
            let is_stray = next.begins == Begins::Nothing
                && next.first.file.is_some()
                && run.first.file.is_some();
            let fits = run.piece_len() == run.first.medium.len()
                && next.first.medium.len() <= run.piece_len();
            let is_text = || foreign::is_text(&bytes_at(&*next.first.medium, 0, HEADER_LEN));
            let is_like =
                !run.later.is_empty() || next.len == run.len || next.place.is_none() && !is_text();
            run.begins == Begins::Other && is_stray && fits && is_like
        };
        match joined.last_mut().filter(follows) {
            Some(run) => {
                if run.later.len() == 1 {
                    let name = &run.first.name;
                    warnings.push(format!(
                        "{name}: nothing tells the order of its pieces, so they are read as given"
                    ));
                }
                run.append(0, next);
            }
            None => joined.push(next),
        }
    }
    joined
}
