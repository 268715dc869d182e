//! The search: finding a header in a dump whose keys never fall, without reading the dump through.
//!
//! It knows no format, only byte offsets and the [`Headers`] trait, and no kind of storage, only the
//! numbers of a [`Latency`]. Every header that it meets becomes an *anchor* for later searches.
//!
//! # Moves
//!
//! The anchors on each side of a key give a *bracket*, which three moves narrow:
//!
//! - A *hop* goes from header to header. It reads in order, so read-ahead makes it nearly free. It
//!   is made when the key seems to lie within *reach*. The reach grows while searches end close to
//!   known headers, as in a walk or a copy, and shrinks when they don't.
//! - A *leap* goes to the last headers of a long file that a hop has met.
//! - A *probe* reads from some place until it meets a header. The first few aim a little short of
//!   where interpolation puts the key, and the rest cut the bracket evenly. Where reads can wait
//!   together, seven go out at once: 2 GB come down to 256 KiB in five round trips, not thirteen.
//!
//! A key is absent only if hops have joined the headers on both sides of it. If a hop does not find
//! its header, or keys are out of order, only a full scan can answer.
//!
//! # Example
//!
//! Inode 700 is wanted. Inode 10 is known at 100 KB, and inode 900 at 9 MB. A probe at 6.9 MB meets
//! inode 640, and one at 7.2 MB meets inode 695. Three dumped inodes lie between that and 700, so
//! four hops reach it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::RwLock;

use crate::archive::bsd::scan::NeedsFullScan;
use crate::medium::Latency;
use crate::medium::ahead::in_parallel;

/// About 60 MiB of them. Past this, every other one is forgotten.
const MAX_ANCHORS: usize = 1_500_000;
/// What each search that needed no probe adds to the reach, and the most that they add.
const REACH_GROWTH: u64 = 64 << 10;
const MAX_EXTRA_REACH: u64 = 16 << 20;
/// A hop may go this far even at the shortest reach, since distances are only estimates.
const MIN_HOP_LEN: u64 = 2 << 20;
/// Where file sizes are very uneven, interpolation only creeps toward the key.
const MAX_GUESSES: u32 = 4;
/// Multiples of this, modulo 1, spread evenly.
const GOLDEN_RATIO: f64 = 0.618_033_988_75;
const OUT_OF_ORDER: NeedsFullScan = NeedsFullScan("the inodes are out of order");

/// The headers of one dump, as a search sees them.
pub trait Headers: Sync {
    type Key: Copy + Ord + Send;

    /// No header has a higher one.
    const LAST_KEY: Self::Key;

    /// Whether no two headers have this key, so that any header with it is the first.
    fn is_unique(key: Self::Key) -> bool;

    fn latency(&self) -> Latency;

    /// So many bytes nearly always hold a header.
    fn max_run(&self) -> u64;

    /// About how many bytes lie from one key to a higher one; `None` if nothing tells.
    fn distance(&self, from: Self::Key, to: Self::Key) -> Option<u64>;

    /// Reads the header that the one before it says is due at `offset`.
    fn due_at(&self, offset: u64) -> Result<Step<Self::Key>, NeedsFullScan>;

    /// The first header with a key that begins in `range`, which is read in one request. Only one
    /// that proves to belong at its place may count, or a dump stored in a file would mislead.
    fn first_in(&self, range: Range<u64>) -> Option<Sighting<Self::Key>>;
}

/// What stands where a header is due.
pub struct Step<K> {
    /// `None` for a header that belongs to no file, and for one that is known to be lost.
    pub key: Option<K>,
    /// Where the next is due; `u64::MAX` after the last.
    pub next: u64,
    /// The size of its file.
    pub file_len: u64,
}

/// One or more headers in a row with the same key.
#[derive(Clone, Copy)]
pub struct Sighting<K> {
    pub key: K,
    pub first: u64,
    /// A header is due here, and none before it has a higher key.
    pub next: u64,
}

/// The anchors on each side of a key.
#[derive(Clone, Copy)]
pub struct Bracket<K> {
    /// The highest key that is lower. `None` if the dump has none.
    pub below: Option<Sighting<K>>,
    /// The lowest key that is the same or higher.
    pub above: Option<Sighting<K>>,
}

pub struct Bisector<K> {
    /// `first` and `next` of each key.
    anchors: RwLock<BTreeMap<K, (u64, u64)>>,
    /// No header with a key lies from here on.
    end: u64,
    extra_reach: AtomicU64,
}

impl<K: Copy + Ord + Send> Bisector<K> {
    /// `known` has keys with their offsets, and the dump's first key is among them.
    pub fn new(known: impl DoubleEndedIterator<Item = (K, u64)>, end: u64) -> Self {
        // In reverse, so that the first header with a key is the one kept.
        let anchors = known.rev().map(|(key, offset)| (key, (offset, offset)));
        Self { anchors: RwLock::new(anchors.collect()), end, extra_reach: AtomicU64::new(0) }
    }

    /// Closes the bracket: `above` is then the first header whose key is `key` or higher.
    pub fn find<H: Headers<Key = K>>(
        &self,
        headers: &H,
        key: K,
    ) -> Result<Bracket<K>, NeedsFullScan> {
        let mut search: Option<Search<'_, H>> = None;
        loop {
            let bracket = self.bracket(key);
            let Some(gap) = self.gap::<H>(bracket, key) else {
                if let Some(search) = search {
                    self.adjust_reach(search.rounds > 0);
                }
                return Ok(bracket);
            };
            let extra_reach = self.extra_reach.load(Ordering::Relaxed);
            let search = search.get_or_insert_with(|| Search::new(headers, key, extra_reach));
            let seen = search.advance(&gap)?;
            // With this, every move makes progress.
            if seen.iter().any(|header| !(gap.below.key..=gap.above).contains(&header.key)) {
                return Err(OUT_OF_ORDER);
            }
            self.remember(&seen);
        }
    }

    /// As [`Bisector::find`], if the anchors alone tell.
    pub fn recall<H: Headers<Key = K>>(&self, key: K) -> Option<Bracket<K>> {
        let bracket = self.bracket(key);
        self.gap::<H>(bracket, key).is_none().then_some(bracket)
    }

    /// Adds anchors. Whoever reads a file through thus spares the search for the next.
    pub fn remember(&self, seen: &[Sighting<K>]) {
        let mut anchors = self.anchors.write();
        if anchors.len() > MAX_ANCHORS {
            // The first stays, since nothing is looked for before it.
            let mut keep = false;
            anchors.retain(|_, _| {
                keep = !keep;
                keep
            });
        }
        for &Sighting { key, first, next } in seen {
            let known = anchors.entry(key).or_insert((first, next));
            *known = (known.0.min(first), known.1.max(next));
        }
    }

    /// Each key that has been met, with the offset of its first header that has.
    pub fn known(&self) -> Vec<(K, u64)> {
        self.anchors.read().iter().map(|(&key, &(first, _))| (key, first)).collect()
    }

    fn bracket(&self, key: K) -> Bracket<K> {
        let anchors = self.anchors.read();
        let sighting = |(&key, &(first, next)): (&K, &(u64, u64))| Sighting { key, first, next };
        let below = anchors.range(..key).next_back().map(sighting);
        Bracket { below, above: anchors.range(key..).next().map(sighting) }
    }

    /// `None` if the bracket has closed on `key`.
    fn gap<H: Headers<Key = K>>(&self, bracket: Bracket<K>, key: K) -> Option<Gap<K>> {
        let below = bracket.below?;
        let (above, end) = match bracket.above {
            Some(above) if above.key == key && H::is_unique(key) => return None,
            Some(above) => (above.key, above.first),
            None => (H::LAST_KEY, self.end),
        };
        (below.next < end).then_some(Gap { below, above, end })
    }

    fn adjust_reach(&self, has_probed: bool) {
        let extra = self.extra_reach.load(Ordering::Relaxed);
        let extra = if has_probed { extra / 2 } else { extra + REACH_GROWTH };
        self.extra_reach.store(extra.min(MAX_EXTRA_REACH), Ordering::Relaxed);
    }
}

/// The unread bytes of an open bracket, from `below.next` to `end`.
struct Gap<K> {
    below: Sighting<K>,
    above: K,
    end: u64,
}

/// What the search for one key has tried so far.
struct Search<'a, H: Headers> {
    headers: &'a H,
    key: H::Key,
    latency: Latency,
    reach: u64,
    /// No header with a lower key begins from here on.
    limit: u64,
    /// Cleared by a hop that falls short, which shows the estimates to be wrong here.
    trusts_estimates: bool,
    /// The size of the long file at which a hop has just stopped.
    long_file: Option<u64>,
    /// Where the last leap landed.
    leapt_to: Option<H::Key>,
    /// It grows while probes meet no header.
    probe_len: u64,
    rounds: u32,
    /// Rounds of the longest probes that met no header, as in one of Linux's long runs.
    misses: u32,
}

impl<'a, H: Headers> Search<'a, H> {
    fn new(headers: &'a H, key: H::Key, extra_reach: u64) -> Self {
        let latency = headers.latency();
        Self {
            headers,
            key,
            latency,
            reach: latency.reach() + extra_reach,
            limit: u64::MAX,
            trusts_estimates: true,
            long_file: None,
            leapt_to: None,
            probe_len: latency.block_len(),
            rounds: 0,
            misses: 0,
        }
    }

    /// Makes one move, and returns the headers met.
    fn advance(&mut self, gap: &Gap<H::Key>) -> Result<Vec<Sighting<H::Key>>, NeedsFullScan> {
        // The last header with a lower key begins in here.
        let room = gap.below.next..self.limit.min(gap.end).max(gap.below.next);
        let room_len = room.end - room.start;
        if room_len <= self.latency.reach() {
            if self.rounds > 0 {
                // One request, where the hops would make several in a row.
                let len =
                    room_len.min(self.latency.block_len() * (self.latency.probes() as u64 + 1));
                self.headers.first_in(room.start..room.start + len);
            }
            return self.hop(gap, u64::MAX);
        }
        if let Some(file_len) = self.long_file.take() {
            return Ok(self.leap(gap.below.first.saturating_add(file_len), room));
        }
        let distance =
            self.trusts_estimates.then(|| self.headers.distance(gap.below.key, self.key)).flatten();
        let hop_len = self.reach.max(MIN_HOP_LEN);
        if distance.is_some_and(|distance| distance <= self.reach) {
            self.trusts_estimates = false;
            return self.hop(gap, hop_len);
        }
        let guess = distance.filter(|_| self.rounds < MAX_GUESSES).and_then(|distance| {
            let whole = self.headers.distance(gap.below.key, gap.above)?.max(distance);
            let share = distance as f64 / whole as f64;
            let ahead = ((gap.end - room.start) as f64 * share) as u64;
            Some(room.start + ahead.saturating_sub(self.reach / 2)).filter(|at| room.contains(at))
        });
        let was_longest = self.probe_len >= self.headers.max_run();
        let seen = self.probe(room, guess);
        if seen.is_empty() && was_longest {
            self.misses += 1;
            return self.hop(gap, hop_len.saturating_mul(1 << self.misses.min(32)));
        }
        Ok(seen)
    }

    /// Goes from header to header for up to `max_len` bytes, and not through a longer file.
    fn hop(
        &mut self,
        gap: &Gap<H::Key>,
        max_len: u64,
    ) -> Result<Vec<Sighting<H::Key>>, NeedsFullScan> {
        let (mut seen, mut last) = (Vec::new(), gap.below);
        while last.key < self.key && last.next < gap.end && last.next - gap.below.next <= max_len {
            let first = last.next;
            let Step { key, next, file_len } = self.headers.due_at(first)?;
            match key {
                Some(key) if key < last.key => return Err(OUT_OF_ORDER),
                Some(key) if key > last.key => {
                    seen.push(std::mem::replace(&mut last, Sighting { key, first, next }));
                }
                _ => last.next = next,
            }
            if file_len.saturating_sub(next - first) > max_len && self.leapt_to != Some(last.key) {
                self.long_file = Some(file_len);
                break;
            }
        }
        seen.push(last);
        Ok(seen)
    }

    /// Looks a little before `file_end`. A file with holes ends sooner, and probes then find where.
    fn leap(&mut self, file_end: u64, room: Range<u64>) -> Vec<Sighting<H::Key>> {
        let max_run = self.headers.max_run();
        let start = file_end.saturating_sub(2 * max_run);
        if !room.contains(&start) {
            return Vec::new();
        }
        let found = self.headers.first_in(start..room.end.min(start + max_run));
        match found {
            Some(header) if header.key < self.key => {
                self.leapt_to = Some(header.key);
                self.trusts_estimates = true;
            }
            Some(_) => self.limit = start,
            None => {}
        }
        Vec::from_iter(found)
    }

    /// Makes one round of probes, evenly spread. The one nearest to `guess` goes there instead.
    fn probe(&mut self, room: Range<u64>, guess: Option<u64>) -> Vec<Sighting<H::Key>> {
        let count = self.latency.probes();
        let shift = f64::from(self.misses) * GOLDEN_RATIO;
        let place = |nth: usize| {
            let share = (nth as f64 / (count + 1) as f64 + shift).fract();
            (room.start + ((room.end - room.start) as f64 * share) as u64).min(room.end - 1)
        };
        let mut starts: Vec<u64> = (1..=count).map(place).collect();
        if let Some(guess) = guess
            && let Some(nearest) = starts.iter_mut().min_by_key(|start| start.abs_diff(guess))
        {
            *nearest = guess;
        }
        let (headers, len) = (self.headers, self.probe_len);
        let found = in_parallel(&starts, count, |&start| {
            headers.first_in(start..room.end.min(start + len))
        });
        for (&start, found) in starts.iter().zip(&found) {
            if found.map_or(start + len >= room.end, |header| header.key >= self.key) {
                self.limit = self.limit.min(start);
            }
        }
        let seen: Vec<_> = found.into_iter().flatten().collect();
        if seen.len() < count.min(2) {
            self.probe_len = (4 * len).min(headers.max_run());
        }
        self.rounds += 1;
        seen
    }
}

#[cfg(test)]
mod tests {
    use parking_lot::Mutex;

    use super::*;

    const RUN: u64 = 512 << 10;
    const LATENCIES: [Latency; 5] =
        [Latency::MEMORY, Latency::FLASH, Latency::DISK, Latency::NETWORK, Latency::TAPE];

    /// A file's number, and whether the header is a later one of that file.
    type Key = (u64, bool);

    /// Files with even numbers, and a header for each [`RUN`] of them.
    struct Model {
        headers: Vec<(Sighting<Key>, u64)>,
        latency: Latency,
        /// Each range read, in order.
        reads: Mutex<Vec<Range<u64>>>,
    }

    impl Model {
        fn new(sizes: impl Iterator<Item = u64>, latency: Latency) -> Self {
            let (mut headers, mut first) = (Vec::new(), 0);
            for (number, size) in (0..).step_by(2).zip(sizes) {
                for done in (0..size.max(1)).step_by(RUN as usize) {
                    let next = first + 1024 + RUN.min(size - done);
                    headers.push((Sighting { key: (number, done > 0), first, next }, size));
                    first = next;
                }
            }
            Self { headers, latency, reads: Mutex::default() }
        }

        fn end(&self) -> u64 {
            self.headers[self.headers.len() - 1].0.next
        }

        fn bisector(&self) -> Bisector<Key> {
            let last = self.headers[self.headers.len() - 1].0;
            Bisector::new([((0, false), 0), (last.key, last.first)].into_iter(), self.end())
        }

        fn from(&self, offset: u64) -> Option<&(Sighting<Key>, u64)> {
            self.headers.get(self.headers.partition_point(|(header, _)| header.first < offset))
        }
    }

    impl Headers for Model {
        type Key = Key;
        const LAST_KEY: Key = (u64::MAX, true);

        fn is_unique(key: Key) -> bool {
            !key.1
        }

        fn latency(&self) -> Latency {
            self.latency
        }

        fn max_run(&self) -> u64 {
            RUN + 1024
        }

        fn distance(&self, from: Key, to: Key) -> Option<u64> {
            let last = self.headers[self.headers.len() - 1].0.key.0 + 2;
            Some((to.0.min(last).saturating_sub(from.0 + 2)) * (self.end() / last))
        }

        fn due_at(&self, offset: u64) -> Result<Step<Key>, NeedsFullScan> {
            self.reads.lock().push(offset..offset + 1024);
            let &(header, file_len) = self.from(offset).unwrap();
            assert_eq!(header.first, offset);
            Ok(Step { key: Some(header.key), next: header.next, file_len })
        }

        fn first_in(&self, range: Range<u64>) -> Option<Sighting<Key>> {
            self.reads.lock().push(range.clone());
            self.from(range.start).map(|found| found.0).filter(|header| header.first < range.end)
        }
    }

    #[test]
    fn every_latency_finds_the_same_header() {
        for (seed, latency) in (0..40).zip(LATENCIES.into_iter().cycle()) {
            let mut rng = fastrand::Rng::with_seed(seed);
            let sizes = (0..500).map(|_| 1 << rng.u32(..if seed % 2 == 0 { 16 } else { 27 }));
            let model = Model::new(sizes, latency);
            let bisector = model.bisector();
            for _ in 0..100 {
                let key = (rng.u64(..1010), rng.bool());
                let found = bisector.find(&model, key).unwrap().above;
                let expected = model.headers.iter().find(|(header, _)| header.key >= key);
                assert_eq!(found.map(|header| header.first), expected.map(|found| found.0.first));
            }
        }
    }

    #[test]
    fn keys_out_of_order_end_a_search() {
        for (seed, latency) in (0..40).zip(LATENCIES.into_iter().cycle()) {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut model = Model::new((0..500).map(|_| 100_000), latency);
            model.headers[1..499].iter_mut().for_each(|found| found.0.key.0 = rng.u64(1..998));
            let bisector = model.bisector();
            assert!((0..1000).any(|number| bisector.find(&model, (number, false)).is_err()));
        }
    }

    #[test]
    fn a_tape_jumps_once_or_twice_and_then_reads_on() {
        let mut rng = fastrand::Rng::with_seed(1);
        let model = Model::new((0..50_000).map(|_| rng.u64(..8 << 20)), Latency::TAPE);
        for number in [4_000, 31_000, 77_000, 99_000] {
            model.bisector().find(&model, (number, false)).unwrap();
            let reads = std::mem::take(&mut *model.reads.lock());
            let is_jump = |pair: &&[Range<u64>]| {
                pair[1].start.abs_diff(pair[0].end) > Latency::TAPE.reach() / 100
            };
            assert!(reads.windows(2).filter(is_jump).count() <= 1, "file {number}");
        }
    }

    #[test]
    fn a_long_file_is_crossed_in_a_few_reads() {
        let sizes = [1000, 1 << 29].into_iter().chain([1000; 5000]);
        let model = Model::new(sizes, Latency::NETWORK);
        let bisector = model.bisector();
        bisector.find(&model, (2, false)).unwrap();
        model.reads.lock().clear();
        bisector.find(&model, (4, false)).unwrap();
        assert!(model.reads.lock().len() < 8, "{:?}", model.reads.lock());
    }
}
