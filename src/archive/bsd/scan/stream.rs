//! Scanning one stream: a quick scan where that is enough, and else a full one.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::follower::{self, Follower};
use super::identity::{HeaderAt, Identity};
use super::search::{Candidate, HeaderSearch};
use super::volume::{StreamScan, VolumeScan};
use super::walker::{Mode, VolumeWalker};
use super::{NeedsFullScan, dialect};
use crate::archive::Search;
use crate::archive::bsd::units::{RecordNumber, Skew, StreamOffset};
use crate::archive::cleared::cleared_before;
use crate::format::{HEADER_LEN, Header, RecordKind, Signature};
use crate::medium::{Arriving, Medium, at_most};
use crate::progress::Progress;
use crate::source::Stream;

/// A stream up to this long gets a full scan at once, and is not worth a place in the cache.
const SMALL: u64 = 8 << 20;
/// How far past the end of one dump the start of another is looked for.
const MAX_PADDING_LEN: u64 = 4 << 20;
/// What follows a dump is taken for padding if it begins with this many zeros.
const PADDING_CHECKED: usize = 64 << 10;
pub const MAX_VOLUMES: usize = 10_000;
/// Changes whenever [`StreamScan`] does, in shape or in meaning.
const CACHE_TOPIC: &str = "scan-2";

/// A stream and what is known of it so far.
pub struct ScannedStream {
    pub stream: Stream,
    /// Under `--early`, for a stream that begins with a first volume.
    pub follower: Option<Arc<Follower>>,
    quick: Option<Arc<StreamScan>>,
    full: OnceLock<Arc<StreamScan>>,
}

impl ScannedStream {
    pub fn new(stream: Stream, search: Search) -> Self {
        if let Some(arriving) = stream.arriving.clone() {
            return Self::arriving(stream, &arriving, search);
        }
        if search != Search::Bisect
            && let Some(scan) = cached_scan(&stream)
        {
            log::debug!("{}: using the cached result of a full scan", stream.name);
            return Self {
                stream,
                follower: None,
                quick: None,
                full: OnceLock::from(Arc::new(scan)),
            };
        }
        let quick = match quick_scan(&stream, search) {
            Ok(scan) => Some(Arc::new(scan)),
            Err(NeedsFullScan(reason)) => {
                log::debug!("{}: reading every header, because {reason}", stream.name);
                None
            }
        };
        Self { stream, follower: None, quick, full: OnceLock::new() }
    }

    fn arriving(stream: Stream, medium: &Arc<Arriving>, search: Search) -> Self {
        let begun = match search {
            Search::Scan => Err(NeedsFullScan("a full scan was asked for")),
            Search::Auto | Search::Bisect => follower::begin(medium),
        };
        let mut scanned = Self { stream, follower: None, quick: None, full: OnceLock::new() };
        match begun {
            Ok((follower, volume)) => {
                scanned.follower = follower.map(Arc::new);
                let quick = StreamScan { volumes: vec![volume], ..StreamScan::default() };
                scanned.quick = Some(Arc::new(quick));
            }
            Err(NeedsFullScan(reason)) => {
                log::debug!("{}: reading every header, because {reason}", scanned.stream.name);
            }
        }
        scanned
    }

    pub fn is_fully_scanned(&self) -> bool {
        self.full.get().is_some()
    }

    /// The full scan if there has been one or must be one, and else the quick scan.
    pub fn best_scan(&self) -> Arc<StreamScan> {
        match self.full.get().or(self.quick.as_ref()) {
            Some(scan) => scan.clone(),
            None => self.full_scan(),
        }
    }

    pub fn full_scan(&self) -> Arc<StreamScan> {
        let scan = || {
            let Stream { name, medium, .. } = &self.stream;
            if let Some(file) = self.stream.unindexed_drive_file() {
                file.survey();
            }
            let progress = Progress::start(format!("Scanning {name}"), Some(medium.len()));
            let headers = &**self.stream.without_data();
            let mut scan = scan(name, headers, Mode::Full(&progress), None).unwrap_or_default();
            if self.stream.arriving.is_some() {
                keep_first_dump(&mut scan);
            }
            if medium.len() > SMALL
                && let Ok(bytes) = postcard::to_stdvec(&scan)
            {
                self.stream.remember(CACHE_TOPIC, &bytes);
            }
            Arc::new(scan)
        };
        self.full.get_or_init(scan).clone()
    }
}

/// `--early` shows only the first dump of a stream, however much of it has had to be read.
fn keep_first_dump(scan: &mut StreamScan) {
    if let Some(first) = scan.volumes.first().map(|volume| volume.identity) {
        scan.volumes.retain(|volume| volume.identity.matches(&first));
    }
    scan.leftovers = 0;
}

fn cached_scan(stream: &Stream) -> Option<StreamScan> {
    if stream.medium.len() <= SMALL {
        return None;
    }
    postcard::from_bytes(&stream.recall(CACHE_TOPIC)?).ok()
}

fn quick_scan(stream: &Stream, search: Search) -> Result<StreamScan, NeedsFullScan> {
    if let Some(file) = stream.unindexed_drive_file().filter(|_| search != Search::Scan) {
        if search == Search::Bisect {
            file.prefer_spacing();
        }
        let (medium, end) = file.with_presumed_end().ok_or(NeedsFullScan("it has been read"))?;
        return scan(&stream.name, &medium, Mode::Quick, Some(StreamOffset(end)));
    }
    match search {
        Search::Scan => Err(NeedsFullScan("a full scan was asked for")),
        Search::Auto if stream.medium.len() <= SMALL => Err(NeedsFullScan("it is small")),
        Search::Auto if stream.has_excerpt => {
            Err(NeedsFullScan("they were all kept when it was unpacked"))
        }
        _ if !stream.medium.known_flaws().is_empty() => {
            Err(NeedsFullScan("its wrapping reports damage"))
        }
        _ => scan(&stream.name, &**stream.without_data(), Mode::Quick, None),
    }
}

fn scan(
    name: &str,
    medium: &dyn Medium,
    mode: Mode<'_>,
    end_at_hand: Option<StreamOffset>,
) -> Result<StreamScan, NeedsFullScan> {
    let mut scan = StreamScan { is_full: matches!(mode, Mode::Full(_)), ..StreamScan::default() };
    let mut from = Some(StreamOffset(0));
    while let Some(floor) = from
        && scan.volumes.len() <= MAX_VOLUMES
    {
        let (identity, first) = match next_start(medium, floor, &scan.volumes) {
            Next::Volume(identity, first) => (identity, first),
            Next::Nothing { leftovers } => {
                scan.leftovers = leftovers;
                break;
            }
        };
        log_start(name, identity, &first);
        let mut walker = VolumeWalker::new(medium, mode, identity, *first, floor);
        walker.end_at_hand = end_at_hand;
        let volume;
        (volume, from) = walker.run()?;
        if scan.volumes.iter().all(|earlier| lies_in_lost_start(earlier, &volume)) {
            scan.volumes.clear();
        }
        scan.volumes.push(volume);
    }
    scan.cleared = cleared_ranges(medium, &scan.volumes);
    Ok(scan)
}

/// For each failure, the range before the first sign of damage.
fn cleared_ranges(medium: &dyn Medium, volumes: &[VolumeScan]) -> Vec<Range<u64>> {
    let breaks = volumes.iter().flat_map(|volume| &volume.breaks).map(|fault| fault.after.0);
    let tails = volumes.iter().filter(|volume| volume.tail.run_len.is_some());
    let tails = Vec::from_iter(tails.map(|volume| volume.tail.offset.0));
    cleared_before(medium, &Vec::from_iter(breaks), &tails)
}

fn log_start(name: &str, identity: Identity, first: &HeaderAt) {
    log::debug!(
        "{name}: volume {} of the dump of {} begins at offset {} with record {}, a {:?} header; \
         its magic, byte order and flags show {:?}",
        first.header.volume(),
        crate::date::iso(identity.dates.0),
        first.offset,
        first.number,
        first.header.kind(),
        identity.dialect,
    );
}

/// What follows a volume.
enum Next {
    Volume(Identity, Box<HeaderAt>),
    /// `leftovers` is the length of what follows the last dump, unless that is padding.
    Nothing {
        leftovers: u64,
    },
}

/// Finds the first header, from `floor` on, that begins a volume or what is left of one.
fn next_start(medium: &dyn Medium, floor: StreamOffset, earlier: &[VolumeScan]) -> Next {
    let ended = earlier.last().filter(|volume| volume.end.is_some());
    let reach = if ended.is_some() { floor + MAX_PADDING_LEN } else { StreamOffset::MAX };
    let mut used = floor;
    for candidate in HeaderSearch::new(medium, floor..reach) {
        let Some(dialect) = dialect::of_volume(medium, &candidate) else { continue };
        let Some(header) = Header::parse(&candidate.bytes, dialect) else { continue };
        let identity = Identity { dialect, dates: header.dates() };
        let number = RecordNumber(header.number());
        let found = HeaderAt { offset: candidate.offset, number, header };
        match (found.header.kind(), ended) {
            (RecordKind::EndOfMedium, _) => {}
            // Its blocks must be unpacked first, so it is left over.
            (RecordKind::Volume, Some(_)) if is_compressed(&candidate) => break,
            _ if !found.header.is_plausible() && found.header.volume() == 0 => continue,
            (kind, None) if kind != RecordKind::Volume && is_repeat(&found, identity, earlier) => {}
            (RecordKind::Volume, _) | (_, None) => return Next::Volume(identity, found.into()),
            // The TS_END is repeated to the end of its tape block.
            (_, Some(ended)) if found.header.has_dates(ended.identity.dates) => {}
            (_, Some(ended)) if is_rest_of_overwritten_dump(&found, ended) => break,
            _ => return Next::Volume(identity, found.into()),
        }
        used = found.data_offset();
    }
    Next::Nothing { leftovers: if ended.is_some() { leftovers(medium, used) } else { 0 } }
}

/// Whether an interrupted volume has had this record already. If its rest began here, the two parts
/// would overlap and pass for copies, of which only one is read.
fn is_repeat(found: &HeaderAt, identity: Identity, earlier: &[VolumeScan]) -> bool {
    earlier.iter().any(|volume| {
        volume.end.is_none()
            && volume.identity.matches(&identity)
            && volume.volume == found.header.volume()
            && volume.numbers().contains(&found.number)
    })
}

/// BSD dump does not truncate its output, so the rest of an older and longer dump may follow. That
/// one's record 0 would lie where the dump that `ended` begins.
fn is_rest_of_overwritten_dump(found: &HeaderAt, ended: &VolumeScan) -> bool {
    let distance = found.skew().gain_since(Skew(ended.offset.0.into())).abs();
    ended.tape_header.is_some() && distance <= HEADER_LEN as i128
}

fn leftovers(medium: &dyn Medium, from: StreamOffset) -> u64 {
    let rest = medium.len().saturating_sub(from.0);
    let mut start = vec![0; at_most(rest, PADDING_CHECKED)];
    // What can't be read is zeros here, and is reported with the other flaws.
    let _ = medium.peek_at(from.0, &mut start);
    if start.iter().any(|&byte| byte != 0) { rest } else { 0 }
}

fn is_compressed(candidate: &Candidate) -> bool {
    Signature::of(&candidate.bytes)
        .is_some_and(|signature| signature.compressed_block_len.is_some())
}

/// With a stream's start gone, the first headers in it may be those of a dump stored in a file.
/// That one is not the newer of the two: a newer one was written over the start of the other.
fn lies_in_lost_start(earlier: &VolumeScan, later: &VolumeScan) -> bool {
    let lost_len = later.numbers().start.offset(later.record_len()).0;
    earlier.tape_header.is_none()
        && later.tape_header.is_none()
        && !earlier.identity.matches(&later.identity)
        && earlier.identity.dates.0 <= later.identity.dates.0
        && lost_len >= later.offset.0
}
