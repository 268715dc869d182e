//! One media file, and the headers that are known in it so far.
//!
//! At first only its two ends are known. A lookup extends a run of known headers by walking, or
//! starts a new one by a [jump](super::jump), until the headers on both sides of its key are joined.
//! The first break turns the media file over to a full [scan](super::scan).

use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use super::bytes::Bytes;
use super::jump::Bracket;
use super::key::{Key, Place};
use super::scan::{Gap, Run, Scan};
use super::walk::Walker;
use crate::archive::Search;
use crate::archive::cleared::cleared_before;
use crate::archive::retention::WantedData;
use crate::damage::{Damage, DumpDamage};
use crate::format::xfs::{FILE_HEADER_LEN, Header, MediaHeader};
use crate::medium::bytes_at;
use crate::source::Stream;

/// A media file up to this long is scanned at once.
const SMALL: u64 = 8 << 20;
/// How much of the end is looked at on opening.
const TAIL_LEN: u64 = 8 << 10;
/// More than the headers and usual attributes of one inode take.
const MAX_BYTES_PER_INODE: u64 = 2048;
const MAX_JUMPS: usize = 8;

pub struct MediaFile {
    pub stream: Stream,
    pub walker: Walker,
    /// Under `--early`, if it is followed as it arrives.
    pub wanted_data: Option<Arc<WantedData>>,
    search: Search,
    table: RwLock<Table>,
    /// Held for each step or jump, so that lookups of what is known need not wait.
    exploring: Mutex<()>,
}

struct Table {
    /// In order. The first begins at [`Place::START`].
    runs: Vec<Run>,
    /// `Some` after a scan: where the media file ends.
    end: Option<u64>,
}

/// The headers on each side of a key.
pub struct Around {
    /// The last with that key or a lower one.
    pub before: Place,
    pub after: Option<Place>,
    /// The damage that lies between the two.
    pub gap: Option<Gap>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// It has not arrived yet.
    Unknown,
    CompletesStream,
    /// Another media file follows, or the session was interrupted.
    Closed,
    Cut,
}

impl MediaFile {
    /// `header` is at `start` in `stream`.
    pub fn open(stream: &Stream, start: u64, header: MediaHeader, search: Search) -> Self {
        let arriving = stream
            .arriving
            .as_ref()
            .filter(|_| header.record_len.is_none() && search != Search::Scan);
        let wanted_data = arriving.map(|arriving| {
            let wanted = Arc::new(WantedData::default());
            arriving.set_retention(wanted.clone());
            wanted
        });
        let has_files = header.has_files;
        let file = Self {
            stream: stream.clone(),
            walker: Walker::new(Bytes::new(stream, start, &header), header, wanted_data.clone()),
            wanted_data,
            search,
            table: RwLock::new(Table { runs: vec![Run::of(Place::START)], end: None }),
            exploring: Mutex::new(()),
        };
        if has_files && file.wanted_data.is_none() {
            match file.presume_sound() {
                Ok(closing) => file.table.write().runs.extend(closing.map(Run::of)),
                Err(reason) => file.scan_because(reason),
            }
        }
        file
    }

    pub fn header(&self) -> &MediaHeader {
        &self.walker.header
    }

    /// Gives the closing header, or the reason why a scan is called for.
    fn presume_sound(&self) -> Result<Option<Place>, &'static str> {
        let (medium, header) = (self.walker.medium(), self.header());
        let len = medium.len();
        match self.search {
            Search::Scan => return Err("a full scan was asked for"),
            Search::Auto if len <= SMALL => return Err("it is small"),
            Search::Auto
                if self.stream.has_excerpt
                    && Arc::ptr_eq(self.stream.without_data(), &self.stream.medium) =>
            {
                return Err("they were all kept when it was unpacked");
            }
            _ if !header.is_intact || !medium.known_flaws().is_empty() => {
                return Err("it is damaged");
            }
            _ => {}
        }
        let tail_start = len.saturating_sub(TAIL_LEN);
        let tail = bytes_at(medium, tail_start, TAIL_LEN as usize);
        let mut headers = (0..tail.len())
            .rev()
            .filter(|&index| Header::is_likely(&tail[index..]))
            .filter_map(|index| {
                let key = Key::of(&Header::parse(&tail[index..], header.layout)?);
                Some(Place { key, at: tail_start + index as u64 })
            });
        let closing = headers.next().filter(|last| {
            let after = &tail[(last.at - tail_start) as usize + FILE_HEADER_LEN..];
            last.key == Key::CLOSING && after.iter().all(|&byte| byte == 0)
        });
        if self.walker.bytes.records.is_some() {
            // Its record headers have shown where it ends, even if that is short.
            return Ok(closing);
        }
        let inodes = header.directories.saturating_add(header.files);
        let max_len = [
            header.map_end(),
            header.estimated_bytes,
            header.estimated_bytes / 16,
            inodes.saturating_mul(MAX_BYTES_PER_INODE),
            SMALL,
        ];
        let is_ours = |last: Place| {
            let inode = self.walker.file_header(last).and_then(|found| found.inode);
            inode.is_some_and(|inode| inode.metadata.changed.seconds <= header.label.date)
                && self.walker.candidate(&tail[(last.at - tail_start) as usize..]).is_some()
                && (header.end.is_some()
                    || last.key.is_file() && !self.walker.skips_inode(last.key, Key::CLOSING))
        };
        if closing.is_none() {
            Err("it does not end with a closing header")
        } else if len > max_len.into_iter().fold(0, u64::saturating_add)
            || !headers.next().is_none_or(is_ours)
        {
            Err("another dump may follow it")
        } else {
            Ok(closing)
        }
    }

    pub fn scan(&self) {
        self.scan_because("all of it is wanted");
    }

    fn scan_because(&self, reason: &str) {
        let _one_at_a_time = self.exploring.lock();
        if self.is_scanned() {
            return;
        }
        log::debug!("{}: reading every header, because {reason}", self.stream.name);
        let first = self.table.read().runs[0].clone();
        let Scan { runs, end } = self.walker.scan(first, &self.stream.name);
        let (mut breaks, mut cuts) = (Vec::new(), Vec::new());
        for run in &runs {
            let Some(gap) = &run.gap else { continue };
            if gap.damage == self.cut() { &mut cuts } else { &mut breaks }.push(run.last().at);
        }
        self.walker
            .bytes
            .cleared
            .get_or_init(|| cleared_before(self.walker.medium(), &breaks, &cuts));
        *self.table.write() = Table { runs, end: Some(end) };
    }

    pub fn is_scanned(&self) -> bool {
        self.table.read().end.is_some()
    }

    /// Where in the stream something else may begin, if that is known.
    pub fn end_in_stream(&self) -> Option<u64> {
        match &self.walker.bytes.records {
            Some(records) => Some(records.end_in_stream),
            None => self.table.read().end.map(|end| self.walker.bytes.in_stream(end)),
        }
    }

    /// The header with this very key, if it survives. What follows it may be left unread.
    pub fn find(&self, key: Key) -> Result<Place, Around> {
        let around = self.explore(key, |before| before.key == key);
        if around.before.key == key { Ok(around.before) } else { Err(around) }
    }

    pub fn around(&self, key: Key) -> Around {
        self.explore(key, |_| false)
    }

    fn explore(&self, key: Key, is_enough: impl Fn(Place) -> bool) -> Around {
        let (mut walked, mut jumps) = (0, 0);
        loop {
            let (low, high) = match self.table.read().around(key) {
                Ok(around) => return around,
                Err((before, _)) if is_enough(before) => {
                    return Around { before, after: None, gap: None };
                }
                Err(bracket) => bracket,
            };
            let guard = self.exploring.lock();
            if self.table.read().around(key).err() != Some((low, high)) {
                continue;
            }
            if jumps < MAX_JUMPS
                && let Some(found) = self.jump(low, high, key, walked)
            {
                // A jump that finds nothing would find nothing again.
                (walked, jumps) = (0, if found.is_some() { jumps + 1 } else { MAX_JUMPS });
                found.into_iter().for_each(|run| self.table.write().insert(run));
                continue;
            }
            let next = self.walker.step(low).ok();
            let Some(next) = next.filter(|&next| {
                high.is_none_or(|high| next == high || next.key < high.key && next.at < high.at)
            }) else {
                drop(guard);
                self.wanted_data.iter().for_each(|wanted| wanted.keep_from(low.at));
                self.scan_because("a header is not where it is due");
                continue;
            };
            if !next.key.is_directory() {
                self.walker.bytes.note_end_of_directories(next.at);
            }
            walked += (next.at - low.at).min(self.walker.hop_cost());
            self.table.write().extend(next);
        }
    }

    /// `None` if a walk from `low` seems cheaper, given that it has cost `walked` so far.
    fn jump(&self, low: Place, high: Option<Place>, key: Key, walked: u64) -> Option<Option<Run>> {
        if !low.key.is_file() || self.wanted_data.is_some() {
            return None;
        }
        let map = self.walker.map()?;
        let end = || Place { key: Key::CLOSING, at: self.walker.medium().len() };
        let bracket = Bracket { low, high: high.unwrap_or_else(end) };
        let cost = if self.search == Search::Bisect {
            self.walker.hop_cost()
        } else {
            self.walker.jump_cost()
        };
        let is_far = walked > cost || self.walker.walk_cost(bracket, key, map) > cost;
        is_far.then(|| self.walker.jump(bracket, key, map, cost / 4))
    }

    /// The headers from `start` up to `end`, all of which are read.
    pub fn places(&self, start: Key, end: Key) -> Vec<Place> {
        if end > Key::FIRST_FILE {
            self.scan();
        } else {
            self.around(Key::directory(u64::MAX).for_attributes());
        }
        let table = self.table.read();
        let all = table.runs.iter().flat_map(|run| &run.places).copied();
        all.skip_while(|place| place.key < start).take_while(|place| place.key < end).collect()
    }

    /// The last header that walking from the start has reached.
    pub fn frontier(&self) -> Place {
        self.table.read().runs[0].last()
    }

    pub fn ending(&self) -> Ending {
        let last =
            self.table.read().runs.last().map(Run::last).filter(|last| last.key == Key::CLOSING);
        match last.and_then(|last| self.walker.header_at(last.at)) {
            Some(Header::Closing { completes_stream: true }) => Ending::CompletesStream,
            Some(_) => Ending::Closed,
            None if self.wanted_data.is_some() && !self.is_scanned() => Ending::Unknown,
            None => Ending::Cut,
        }
    }

    /// What is known to be wrong within it, a cut aside.
    pub fn problems(&self) -> Vec<Damage> {
        let name = &self.stream.name;
        let mut problems = Vec::new();
        if !self.header().is_intact {
            problems.push(Damage::from(DumpDamage::MediaHeaderCorrupt).in_source(name));
        }
        if let Some(records) = &self.walker.bytes.records {
            problems.extend(records.problems().iter().map(|damage| damage.in_source(name)));
        }
        let table = self.table.read();
        let gaps = table.runs.iter().filter_map(|run| Some(run.gap.as_ref()?.damage.clone()));
        problems.extend(gaps.filter(|damage| *damage != self.cut()));
        problems
    }

    /// Its length, or as much as has arrived.
    pub fn len_so_far(&self) -> u64 {
        match (&self.wanted_data, &self.stream.arriving) {
            (Some(_), Some(stream)) => stream.arrived(),
            _ => self.walker.medium().len(),
        }
    }

    pub fn cut(&self) -> Damage {
        Damage::from(DumpDamage::EndsEarly).in_source(&self.stream.name)
    }
}

impl Table {
    /// The index of the run that `key` lies in or after.
    fn run_of(&self, key: Key) -> usize {
        self.runs.partition_point(|run| run.first().key <= key) - 1
    }

    /// The error is the known headers on each side, if there may be others between them.
    fn around(&self, key: Key) -> Result<Around, (Place, Option<Place>)> {
        let index = self.run_of(key);
        let run = &self.runs[index];
        let at = run.places.partition_point(|place| place.key <= key);
        let before = run.places[at - 1];
        if let Some(&after) = run.places.get(at) {
            return Ok(Around { before, after: Some(after), gap: None });
        }
        let after = self.runs.get(index + 1).map(Run::first);
        match &run.gap {
            None if self.end.is_none() => Err((before, after)),
            gap => Ok(Around { before, after, gap: gap.clone() }),
        }
    }

    fn insert(&mut self, run: Run) {
        self.runs.insert(self.run_of(run.first().key) + 1, run);
    }

    /// Adds the header that follows the end of a run, which may join it to the next.
    fn extend(&mut self, next: Place) {
        let index = self.run_of(next.key);
        if self.runs[index].first() == next {
            let joined = self.runs.remove(index);
            self.runs[index - 1].places.extend(joined.places);
        } else {
            self.runs[index].places.push(next);
        }
    }
}
