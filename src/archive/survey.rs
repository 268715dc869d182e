//! Surveying a stream: which volumes it holds, by leaps where that is enough and else by a scan.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::Search;
use super::piece::{Identity, Piece, Survey};
use super::resync::Seen;
use super::search::{CLASSIC_RUN, Sighting, Sightings};
use super::walk::{NeedsScan, Pace, Walk};
use crate::format::{Dialect, HEADER_LEN, Header, RecordKind, Signature};
use crate::medium::{Medium, Severity, at_most};
use crate::progress::Progress;
use crate::source::Stream;

/// A stream this short is scanned outright, and not worth a place in the cache.
const SMALL: u64 = 8 << 20;
/// How far past the end of one dump the start of another is looked for.
const LONGEST_PADDING: u64 = 4 << 20;
pub const MOST_PIECES: usize = 10_000;
/// A fault in a deflate stream can show this far from where it lies.
const DEFLATE_WINDOW: u64 = 32 << 10;
/// Changes whenever [`Survey`] does, in shape or in meaning.
const CACHE_TOPIC: &str = "survey-1";

/// A stream and what is known of it so far.
pub struct Surveyed {
    pub stream: Stream,
    quick: Option<Arc<Survey>>,
    complete: OnceLock<Arc<Survey>>,
}

impl Surveyed {
    pub fn new(stream: Stream, search: Search) -> Self {
        let medium = &*stream.medium;
        let recalled = (medium.len() > SMALL && search != Search::Bisect)
            .then(|| stream.recall(CACHE_TOPIC))
            .flatten();
        if let Some(survey) = recalled.and_then(|bytes| postcard::from_bytes(&bytes).ok()) {
            return Self { stream, quick: None, complete: OnceLock::from(Arc::new(survey)) };
        }
        let may_leap = match search {
            Search::Auto => medium.len() > SMALL,
            Search::Bisect => true,
            Search::Scan => false,
        };
        let quick = (may_leap && medium.known_flaws().is_empty())
            .then(|| survey(medium, Pace::Leap).ok())
            .flatten();
        Self { stream, quick: quick.map(Arc::new), complete: OnceLock::new() }
    }

    pub fn best(&self) -> Arc<Survey> {
        self.complete.get().or(self.quick.as_ref()).cloned().unwrap_or_else(|| self.scan())
    }

    pub fn scan(&self) -> Arc<Survey> {
        let scan = || {
            let Stream { name, medium, .. } = &self.stream;
            let progress = Progress::start(format!("Scanning {name}"), Some(medium.len()));
            let survey = survey(&**medium, Pace::Scan(&progress)).unwrap_or_default();
            if medium.len() > SMALL
                && let Ok(bytes) = postcard::to_stdvec(&survey)
            {
                self.stream.remember(CACHE_TOPIC, &bytes);
            }
            Arc::new(survey)
        };
        self.complete.get_or_init(scan).clone()
    }
}

fn survey(medium: &dyn Medium, pace: Pace<'_>) -> Result<Survey, NeedsScan> {
    let mut survey = Survey { is_complete: matches!(pace, Pace::Scan(_)), ..Survey::default() };
    let mut from = Some(0);
    while let Some(floor) = from.filter(|_| survey.pieces.len() <= MOST_PIECES) {
        let Some((identity, first)) = next_start(medium, floor, &mut survey) else { break };
        let piece;
        (piece, from) = Walk::begin(medium, pace, identity, first, floor).run()?;
        if survey.pieces.iter().all(|earlier| lies_in_lost_start(earlier, &piece)) {
            survey.pieces.clear();
        }
        survey.pieces.push(piece);
    }
    survey.cleared = cleared_ranges(medium, &survey.pieces);
    Ok(survey)
}

/// The first header, from `floor` on, that begins a piece.
fn next_start(medium: &dyn Medium, floor: u64, survey: &mut Survey) -> Option<(Identity, Seen)> {
    let ended = survey.pieces.last().filter(|piece| piece.end.is_some());
    let reach = if ended.is_some() { floor + LONGEST_PADDING } else { u64::MAX };
    let mut used = floor;
    for sighting in Sightings::new(medium, floor..reach) {
        let Some(dialect) = measured_dialect(medium, &sighting) else { continue };
        let Some(header) = Header::parse(&sighting.bytes, dialect) else { continue };
        let identity = Identity { dialect, dates: header.dates() };
        let seen = Seen { offset: sighting.offset, number: header.number(), header };
        match (seen.header.kind(), ended) {
            (RecordKind::EndOfMedium, _) => {}
            // Its blocks must be unpacked first, so it is left over.
            (RecordKind::Volume, Some(_)) if is_compressed(&sighting) => break,
            _ if !seen.header.makes_sense() && seen.header.volume() == 0 => continue,
            (RecordKind::Volume, _) | (_, None) => return Some((identity, seen)),
            (_, Some(ended)) if seen.header.bears(ended.identity.dates) => {}
            // BSD dump does not truncate its output, so the rest of an older dump may follow.
            (_, Some(ended))
                if (seen.drift() - i128::from(ended.offset)).abs() <= HEADER_LEN as i128
                    && ended.opening.is_some() =>
            {
                break;
            }
            _ => return Some((identity, seen)),
        }
        used = seen.data_offset();
    }
    if ended.is_some() {
        let rest = medium.len().saturating_sub(used);
        let mut start = vec![0; at_most(rest, 64 << 10)];
        // What can't be read is zeros here, and is reported with the other flaws.
        let _ = medium.peek_at(used, &mut start);
        survey.leftovers = if start.iter().any(|&byte| byte != 0) { rest } else { 0 };
    }
    None
}

fn is_compressed(sighting: &Sighting) -> bool {
    Signature::of(&sighting.bytes).is_some_and(|it| it.compressed_block_len.is_some())
}

/// The oldest formats don't say how long a record is, so it is measured between two headers.
fn measured_dialect(medium: &dyn Medium, first: &Sighting) -> Option<Dialect> {
    let dialect = Dialect::of(&first.bytes)?;
    if !dialect.encoding().may_be_short() {
        return Some(dialect);
    }
    let reach = first.offset + 4 * CLASSIC_RUN * HEADER_LEN as u64;
    let dates = first.header()?.dates();
    let ours = Sightings::new(medium, first.offset..reach).filter_map(|sighting| {
        let header = sighting.header().filter(|header| header.dates() == dates)?;
        Some((sighting.offset, header.number()))
    });
    let ours: Vec<(u64, u64)> = ours.take(16).collect();
    let votes = |len: u32| {
        let fits = |pair: &&[(u64, u64)]| {
            pair[0].0 + pair[1].1 * u64::from(len) == pair[1].0 + pair[0].1 * u64::from(len)
        };
        ours.windows(2).filter(fits).count()
    };
    let measured =
        [512, 1024].into_iter().max_by_key(|&len| votes(len)).filter(|&len| votes(len) > 0);
    Some(measured.map_or(dialect, |len| dialect.with_record_len(len)))
}

/// With a stream's start gone, the first headers in it may be those of a dump within a file.
fn lies_in_lost_start(earlier: &Piece, later: &Piece) -> bool {
    let lost_start = later.numbers().start * later.record_len();
    earlier.opening.is_none()
        && later.opening.is_none()
        && !earlier.identity.matches(&later.identity)
        && lost_start >= later.offset
}

/// A compressed stream that is spoiled stays spoiled, so the headers tell about where that began.
fn cleared_ranges(medium: &dyn Medium, pieces: &[Piece]) -> Vec<Range<u64>> {
    let flaws = medium.known_flaws();
    let unlocated = (0..flaws.len()).filter(|&at| flaws[at].severity == Severity::Unlocated);
    let cleared = unlocated.filter_map(|at| {
        let suspect = flaws[at].range.clone();
        // A decoder that gave up leaves more flaws hard behind, and a failed checksum leaves none.
        let adjoining = flaws[at..].windows(2).take_while(|pair| {
            pair[0].range.end == pair[1].range.start && pair[1].severity != Severity::Unlocated
        });
        let broke_at = adjoining
            .map(|pair| &pair[1])
            .find(|flaw| flaw.severity == Severity::Lost)
            .map(|flaw| flaw.range.start);
        let tails = pieces
            .iter()
            .filter(|piece| broke_at.is_some() && piece.tail.promised.is_some())
            .map(|piece| piece.tail.offset);
        let breaks = pieces.iter().flat_map(|piece| &piece.breaks).map(|it| it.after);
        let reach = suspect.start..broke_at.unwrap_or(suspect.end);
        let last_sound = breaks.chain(tails).filter(|offset| reach.contains(offset)).min()?;
        Some(suspect.start..last_sound.saturating_sub(DEFLATE_WINDOW).min(suspect.end))
    });
    cleared.filter(|range| !range.is_empty()).collect()
}
