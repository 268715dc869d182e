//! Blocks padded with zeros by `dd conv=sync`, which fills every short read up to its `bs=`.
//!
//! From a tape every read is one block, so the padding is periodic. With blocks of 10 KiB and
//! `bs=64k`, record 25 is 2 × 54 KiB further on than its number says. The first headers give both
//! lengths, and nothing more need be read.
//!
//! Damage can insert bytes too, and a dump is full of zeros, so one or two surpluses prove nothing.
//! There must be more, or else the last header must fit, and the last block be padded as well.
//!
//! From a pipe a read brings whatever has arrived, so only the period is fixed, and all headers
//! must be read. The surplus between two of them is the sum of the zeros that end each period
//! there. Data may end in zeros too, so where the sum can be made in several ways, the bytes
//! between the first and last of those paddings are doubtful.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::ends::Ends;
use crate::damage::WrappingDamage;
use crate::medium::{Buffered, Cuts, Excised, Flaw, Flaws, Medium, at_most, bytes_at, is_zeros};
use crate::source::headers::{HEADER_LEN, SignatureAt, USUAL_REACH, starts_volume};
use crate::source::layer::Layer;
use crate::source::trial::Trials;

const SECTOR: u64 = 512;
const MAX_PERIOD: u64 = 64 << 20;
/// How many paddings are examined to find their period.
const SAMPLED: usize = 8;
/// So many surpluses that fit one period are no accident.
const CONVINCING: usize = 5;
/// Paddings of varying length in one dump. Each costs 16 bytes.
const MAX_PADDINGS: usize = 2 << 20;

struct Padded {
    ends: Ends,
    /// Set if the first paddings are all alike.
    periodic: Option<Periodic>,
    /// The periods that would explain the first paddings otherwise, longest first.
    periods: Vec<u64>,
}

#[derive(Clone, Copy, Debug)]
struct Periodic {
    block_len: u64,
    period: u64,
}

/// Two headers in a row that are too far apart.
#[derive(Clone, Copy, Debug)]
struct PaddedRun {
    earlier: SignatureAt,
    later: SignatureAt,
    surplus: u64,
}

/// Paddings of varying length, with all ranges in the input.
#[derive(Serialize, Deserialize)]
struct Varying {
    period: u64,
    paddings: Vec<Range<u64>>,
    unproven: Vec<Range<u64>>,
}

pub fn repair(layer: &Layer, _: &dyn Trials) -> Option<Layer> {
    let medium = &*layer.medium;
    if !starts_volume(&bytes_at(medium, 0, HEADER_LEN)) {
        return None;
    }
    let ends = Ends::out_of_step(medium)?;
    let sample = first_padded_runs(medium, ends)?;
    let (has_many, ends_in_zeros) = (sample.len() >= CONVINCING, ends.ends_in_zeros(medium));
    let is_proven = |periodic: &Periodic| {
        let fits_last_header = ends.last.is_none_or(|last| periodic.explains(ends, last));
        has_many || fits_last_header && periodic.pads_last_block(medium, ends)
    };
    let periodic = find_periodic(medium, ends, &sample, is_proven);
    let periods = if has_many || sample.len() > 1 && ends_in_zeros {
        likely_periods(medium, &sample)
    } else {
        Vec::new()
    };
    log::debug!(
        "{} surpluses; periodic padding: {periodic:?}; other periods: {periods:?}",
        sample.len()
    );
    if periodic.is_none() && periods.is_empty() {
        return None;
    }
    Some(Padded { ends, periodic, periods }.remove_from(layer).into_bare())
}

impl Padded {
    fn remove_from(&self, layer: &Layer) -> Layer {
        let holds_throughout = |periodic: Periodic| {
            Ends::out_of_step(&Excised { inner: layer.medium.clone(), cuts: periodic.cuts() })
                .is_none()
        };
        let varying =
            if self.periodic.is_some_and(holds_throughout) { None } else { self.varying(layer) };
        let (name, cuts, unproven) = match (varying, self.periodic) {
            (Some(Varying { period, paddings, unproven }), _) => {
                (format!("reads padded to {period} bytes"), Cuts::of(paddings), unproven)
            }
            (None, Some(periodic @ Periodic { block_len, period })) => {
                let name = format!("blocks of {block_len} bytes padded to {period}");
                (name, periodic.cuts(), Vec::new())
            }
            (None, None) => return layer.clone(),
        };
        let doubt = |range: Range<u64>| {
            Flaw::doubtful(
                cuts.output_of(range.start)..cuts.output_of(range.end),
                WrappingDamage::PaddingUnproven,
            )
        };
        let flaws: Flaws = unproven.into_iter().map(doubt).collect();
        let medium = flaws.over(Arc::new(Excised { inner: layer.medium.clone(), cuts }));
        layer.unwrapped(&name, medium)
    }
}

/// The runs with a surplus. An item is `None` where bytes are missing instead.
fn padded_runs(
    ends: Ends,
    headers: impl Iterator<Item = SignatureAt>,
) -> impl Iterator<Item = Option<PaddedRun>> {
    let pairs = headers.scan(ends.first, move |last, later| {
        let earlier = std::mem::replace(last, later);
        Some(ends.surplus(earlier, later).map(|surplus| PaddedRun { earlier, later, surplus }))
    });
    pairs.filter(|run| run.is_none_or(|found| found.surplus > 0))
}

/// `None` unless the dump has a surplus near its start.
fn first_padded_runs(medium: &dyn Medium, ends: Ends) -> Option<Vec<PaddedRun>> {
    let is_worth_reading_on = |header: &SignatureAt| match ends.surplus(ends.first, *header) {
        Some(0) => header.at <= USUAL_REACH,
        Some(surplus) => header.at - surplus <= 8 * USUAL_REACH,
        None => false,
    };
    // Much padding can lie between two headers, but then the end shows some too.
    let has_surplus = ends.last.is_some_and(|last| ends.surplus(ends.first, last).is_some());
    let reach =
        if has_surplus || ends.ends_in_zeros(medium) { 8 * MAX_PERIOD } else { 4 * USUAL_REACH };
    let headers = ends.later_headers(medium, reach).take_while(is_worth_reading_on);
    let sample: Vec<_> = padded_runs(ends, headers).take(SAMPLED).map_while(|run| run).collect();
    (!sample.is_empty()).then_some(sample)
}

impl Periodic {
    fn explains(self, ends: Ends, header: SignatureAt) -> bool {
        ends.surplus(ends.first, header).is_some_and(|surplus| {
            let blocks_before = (header.at - surplus) / self.block_len;
            blocks_before.checked_mul(self.period - self.block_len) == Some(surplus)
        })
    }

    fn cuts(self) -> Cuts {
        Cuts::Periodic { kept: self.block_len, period: self.period }
    }

    fn pads_last_block(self, medium: &dyn Medium, ends: Ends) -> bool {
        let padding = self.period - self.block_len;
        let follows_last_header =
            ends.last.is_none_or(|last| last.at + ends.record_len + padding <= medium.len());
        medium.len().is_multiple_of(self.period)
            && follows_last_header
            && is_zeros(&bytes_at(medium, medium.len() - padding, padding as usize))
    }

    /// Whether there are at least two paddings, and the first few are zeros.
    fn pads_with_zeros(self, medium: &dyn Medium) -> bool {
        let count = (medium.len() / self.period).min(SAMPLED as u64);
        let len = (self.period - self.block_len) as usize;
        count >= 2
            && (0..count).all(|index| {
                let start = index * self.period + self.block_len;
                // Most wrong guesses fail on the first bytes.
                is_zeros(&bytes_at(medium, start, len.min(HEADER_LEN)))
                    && is_zeros(&bytes_at(medium, start, len))
            })
    }
}

fn find_periodic(
    medium: &dyn Medium,
    ends: Ends,
    sample: &[PaddedRun],
    is_proven: impl Fn(&Periodic) -> bool,
) -> Option<Periodic> {
    let PaddedRun { earlier, later, surplus } = *sample.first()?;
    // The first block ends between these two headers.
    let unpadded = later.at - surplus;
    let block_lens = (earlier.at / SECTOR + 1..=unpadded.min(MAX_PERIOD) / SECTOR)
        .map(|sectors| sectors * SECTOR);
    let fitting = block_lens.filter_map(|block_len| {
        let periodic = Periodic { block_len, period: block_len + surplus / (unpadded / block_len) };
        let explains = |run: &PaddedRun| {
            periodic.explains(ends, run.earlier) && periodic.explains(ends, run.later)
        };
        (periodic.period <= MAX_PERIOD && sample.iter().all(explains)).then_some(periodic)
    });
    let mut fitting: Vec<_> = fitting.take(1024).collect();
    fitting.sort_by_key(|periodic| !ends.last.is_some_and(|last| periodic.explains(ends, last)));
    fitting.into_iter().find(|periodic| is_proven(periodic) && periodic.pads_with_zeros(medium))
}

/// The last read is padded too, so the period divides the length.
fn likely_periods(medium: &dyn Medium, sample: &[PaddedRun]) -> Vec<u64> {
    const MIN_PERIOD: u64 = 4096;
    const MAX_TRIED: usize = 16;
    let len = medium.len();
    let periods =
        (MIN_PERIOD / SECTOR..=len.min(MAX_PERIOD) / SECTOR).rev().map(|sectors| sectors * SECTOR);
    let divisors = periods.filter(|&period| len.is_multiple_of(period));
    let crosses =
        |period: u64, run: &PaddedRun| run.boundaries(period).count() as u64 * period > run.surplus;
    let plausible = divisors.filter(|&period| sample.iter().all(|run| crosses(period, run)));
    let explains = |&period: &u64| {
        sample.iter().all(|run| run.slack(&run.zero_tails(medium, period)).is_some())
    };
    plausible.take(4 * MAX_TRIED).filter(explains).take(MAX_TRIED).collect()
}

impl PaddedRun {
    /// The ends of the periods between the two headers.
    fn boundaries(self, period: u64) -> impl Iterator<Item = u64> {
        (self.earlier.at / period + 1..=self.later.at / period).map(move |index| index * period)
    }

    /// The whole sectors of zeros that end each period. A read brings at least one sector.
    fn zero_tails(self, medium: &dyn Medium, period: u64) -> Vec<Range<u64>> {
        let tail = |end: u64| {
            let floor = (end - period + SECTOR).max(self.earlier.at + SECTOR).min(end);
            let bytes = bytes_at(medium, floor, at_most(end - floor, usize::MAX));
            let zeros =
                bytes.rchunks_exact(SECTOR as usize).take_while(|sector| is_zeros(sector)).count();
            end - zeros as u64 * SECTOR..end
        };
        self.boundaries(period).map(tail).filter(|tail| !tail.is_empty()).collect()
    }

    /// How many of those zeros are data. `None` if there are too few to be the surplus.
    fn slack(self, tails: &[Range<u64>]) -> Option<u64> {
        tails.iter().map(|tail| tail.end - tail.start).sum::<u64>().checked_sub(self.surplus)
    }
}

impl Padded {
    fn varying(&self, layer: &Layer) -> Option<Varying> {
        if self.periods.is_empty() {
            return None;
        }
        let find = || {
            let (medium, progress) = (&*layer.medium, layer.progress("Indexing"));
            let headers = self
                .ends
                .later_headers(medium, u64::MAX)
                .inspect(|header| progress.reach(header.at));
            let all: Vec<_> =
                padded_runs(self.ends, headers).take(MAX_PADDINGS / 4).collect::<Option<_>>()?;
            // The last header may be out of step only because another dump follows the first.
            if self.periodic.is_some_and(|periodic| {
                all.iter().all(|run| periodic.explains(self.ends, run.later))
            }) {
                return None;
            }
            self.periods
                .iter()
                .find_map(|&period| Varying::solve(&Buffered::new(medium), period, &all))
        };
        layer.slot.cached("padding", find, Option::is_some)
    }
}

impl Varying {
    /// `None` unless zeros at the ends of periods can explain every surplus.
    fn solve(medium: &dyn Medium, period: u64, runs: &[PaddedRun]) -> Option<Self> {
        let mut solved = Self { period, paddings: Vec::new(), unproven: Vec::new() };
        for run in runs {
            let mut tails = run.zero_tails(medium, period);
            let mut slack = run.slack(&tails)?;
            if let ([first, .., last], 1..) = (&tails[..], slack) {
                solved.unproven.push(first.start..last.end);
            }
            // The likeliest zeros of data are those that end a file, before the next header.
            for tail in tails.iter_mut().rev() {
                let kept = slack.min(tail.end - tail.start);
                tail.start += kept;
                slack -= kept;
            }
            solved.paddings.extend(tails.into_iter().filter(|tail| !tail.is_empty()));
            if solved.paddings.len() > MAX_PADDINGS {
                return None;
            }
        }
        Some(solved)
    }
}
