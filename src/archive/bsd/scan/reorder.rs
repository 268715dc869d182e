//! Putting the parts of a volume back in order, when blocks of it have been moved or swapped.
//!
//! # Design
//!
//! The walker only goes forward, in offset and in record number. A block that lies too early makes
//! it jump ahead, and it then passes over everything that it jumped, as too low in number. So after
//! a walk that passed over headers of its own dump, those places are searched again for
//! *fragments*: chains of headers in step. A fragment is adopted if its numbers and keys fit into
//! a gap that the walk left. The volume is then walked a second time, and at each break the walker
//! goes to the next fragment by number, wherever that lies.
//!
//! Every run is still judged by the header after it, so the last run of each fragment is doubtful.
//!
//! # Example
//!
//! Tape blocks 2 and 41 have changed places:
//!
//! ```text
//! in the stream    1 | 41 | 3 .. 40 | 2 | 42 ..
//! first walk       1   41                 42 ..
//! second walk      1, 2, 3 .. 40, 41, 42 ..
//! ```

use std::collections::BTreeMap;
use std::ops::Range;

use super::dialect;
use super::identity::{HeaderAt, Identity};
use super::search::{Candidate, HeaderSearch};
use super::volume::VolumeScan;
use crate::archive::bsd::units::{RecordNumber, StreamOffset};
use crate::format::{HEADER_LEN, Key, Phase, RecordKind};
use crate::medium::{Medium, bytes_at};

/// Past this many, the rest stay lost. Each costs a header in memory.
const MAX_FRAGMENTS: usize = 20_000;

/// Where the second walk goes at each break.
pub struct Route {
    /// The first header of each fragment, by number.
    pub starts: Vec<HeaderAt>,
    /// No fragment reaches past this.
    pub end: StreamOffset,
}

impl Route {
    /// The first fragment that begins with `least` or a higher number.
    pub fn next(&self, least: RecordNumber) -> Option<&HeaderAt> {
        let rest = &self.starts[self.starts.partition_point(|start| start.number < least)..];
        rest.iter().find(|start| start.header.kind() != RecordKind::Volume)
    }

    /// The first walk took the dialect from whichever header lay first, and a TS_END shows little
    /// of it. This takes it from the one that was written first, and parses the starts again.
    pub fn settle_dialect(&mut self, medium: &dyn Medium, identity: Identity) -> Identity {
        let offset = self.starts[0].offset;
        let first = Candidate { offset, bytes: bytes_at(medium, offset.0, HEADER_LEN) };
        let Some(dialect) = dialect::of_volume(medium, &first) else { return identity };
        let settled = Identity { dialect, ..identity };
        if !settled.matches(&identity) || dialect.record_len() != identity.dialect.record_len() {
            return identity;
        }
        for start in &mut self.starts {
            if let Some(header) = settled.header(&bytes_at(medium, start.offset.0, HEADER_LEN)) {
                start.header = header;
            }
        }
        settled
    }
}

struct Fragment {
    first: HeaderAt,
    /// The number after its last header.
    end: RecordNumber,
}

/// `passed` are the places in which the walk passed over headers of this dump. Returns `None` if
/// nothing is gained by a second walk.
pub fn find_route(
    medium: &dyn Medium,
    scan: &VolumeScan,
    passed: &[Range<StreamOffset>],
) -> Option<Route> {
    let mut places = passed.to_vec();
    places.extend(beyond_end(scan));
    if places.is_empty() || scan.extents.len() > MAX_FRAGMENTS {
        return None;
    }
    let mut finder = Finder::new(medium, scan);
    let known = finder.fragments.len();
    for place in places {
        finder.search(place);
    }
    if finder.fragments.len() == known {
        return None;
    }
    let fragments = finder.fragments.into_values().map(|fragment| fragment.first);
    Some(Route {
        starts: finder.tape_header.into_iter().chain(fragments).collect(),
        end: finder.end,
    })
}

/// If the block with the TS_END lies too early, what the walk jumped comes after it. Just after the
/// directories, it even makes the volume look like a table of contents.
fn beyond_end(scan: &VolumeScan) -> Option<Range<StreamOffset>> {
    scan.end.as_ref()?;
    let last = scan.extents.last()?;
    let start = last.offset? + last.len;
    let lost =
        scan.extents.iter().filter(|extent| extent.offset.is_none()).map(|extent| extent.len);
    let first = scan.extents[0].start;
    let lost_start = match (scan.tape_header, scan.tape_header_is_numbered) {
        (None, _) if scan.volume == 1 => first.0,
        (Some(number), None) => first.saturating_since(number.offset(scan.record_len())),
        _ => 0,
    };
    let missing = lost.sum::<u64>() + lost_start;
    // The TS_END is repeated to the end of its tape block, which may be this long.
    (missing > 0).then(|| start..start.saturating_add(missing + (64 << 10)))
}

struct Finder<'a> {
    medium: &'a dyn Medium,
    identity: Identity,
    volume: u32,
    tape_header: Option<HeaderAt>,
    /// By the numbers of their first headers.
    fragments: BTreeMap<RecordNumber, Fragment>,
    /// The inodes of known headers, by record number.
    inodes: BTreeMap<RecordNumber, (Phase, u32)>,
    /// The number of the first TS_END known.
    dump_end: Option<RecordNumber>,
    end: StreamOffset,
}

/// A chain of headers, followed as far as the next known fragment.
struct Chain {
    last: HeaderAt,
    first_inode: Option<(Phase, u32)>,
    last_inode: Option<(Phase, u32)>,
    /// It runs into the next fragment's numbers with other headers than that one has.
    contradicts: bool,
    /// It runs into the next fragment's first header.
    rejoins: bool,
}

impl<'a> Finder<'a> {
    fn new(medium: &'a dyn Medium, scan: &VolumeScan) -> Self {
        let mut finder = Self {
            medium,
            identity: scan.identity,
            volume: scan.volume,
            tape_header: None,
            fragments: BTreeMap::new(),
            inodes: scan.keys.iter().map(|entry| (entry.at, inode_of(entry.key))).collect(),
            dump_end: scan.end.as_ref().map(|end| end.at),
            end: scan.offset,
        };
        finder.tape_header = scan.tape_header.and_then(|at| finder.header_at(scan.offset, at));
        let len = scan.record_len();
        for extent in scan.extents.iter().filter(|extent| extent.doubt.is_none()) {
            if let Some(offset) = extent.offset
                && let Some(first) = finder.header_at(offset, extent.start.record(len))
            {
                finder.add(first, (extent.start + extent.len).record(len), offset + extent.len);
            }
        }
        finder
    }

    fn add(&mut self, first: HeaderAt, end: RecordNumber, end_offset: StreamOffset) {
        self.end = self.end.max(end_offset);
        self.fragments.insert(first.number, Fragment { first, end });
    }

    fn header_at(&self, offset: StreamOffset, near: RecordNumber) -> Option<HeaderAt> {
        let header = self.identity.header(&bytes_at(self.medium, offset.0, HEADER_LEN))?;
        Some(HeaderAt::new(header, offset, near))
    }

    fn search(&mut self, place: Range<StreamOffset>) {
        let near = self.fragments.keys().next().copied().unwrap_or_default();
        let mut search = HeaderSearch::new(self.medium, place.clone());
        let mut tape_header = None;
        while let Some(candidate) = search.next()
            && self.fragments.len() < MAX_FRAGMENTS
        {
            let Some(header) = self.identity.header(&candidate.bytes) else { continue };
            let first = HeaderAt::new(header, candidate.offset, near);
            match first.header.kind() {
                RecordKind::Volume if first.header.volume() != self.volume => return,
                RecordKind::Volume => tape_header = Some(first),
                _ if first.header.volume() != self.volume => {}
                RecordKind::EndOfMedium => {}
                _ => {
                    let is_retry = self.is_near_original(&first);
                    let first = self.skip_repeats(first, place.end);
                    let chain = self.follow(&first, place.end);
                    search = HeaderSearch::new(self.medium, chain.last.offset + 1..place.end);
                    let opening =
                        tape_header.take().filter(|header| header.data_offset() == first.offset);
                    // Another dump begun in the same second may start with the same headers too.
                    let is_ours = first.offset == candidate.offset || is_retry || chain.rejoins;
                    if is_ours && self.fits(&first, &chain) {
                        self.tape_header = self.tape_header.take().or(opening);
                        self.adopt(first, &chain);
                    }
                }
            }
        }
    }

    fn next_in_chain(&self, last: &HeaderAt, limit: StreamOffset) -> Option<HeaderAt> {
        if last.header.kind() == RecordKind::End || last.next_offset() >= limit {
            return None;
        }
        self.header_at(last.next_offset(), last.number).filter(|next| next.is_in_step_with(last))
    }

    /// Blocks that were written twice may begin with known headers, and go on to fill a gap.
    fn skip_repeats(&self, mut first: HeaderAt, limit: StreamOffset) -> HeaderAt {
        while self.original_of(&first).is_some()
            && let Some(next) = self.next_in_chain(&first, limit)
        {
            first = next;
        }
        first
    }

    /// Whether it is a repeat with no room before it for the start of another dump.
    fn is_near_original(&self, found: &HeaderAt) -> bool {
        let start_len = found.number.offset(found.header.record_len()).0;
        self.original_of(found)
            .is_some_and(|original| (original..original + start_len).contains(&found.offset))
    }

    /// Where a known fragment has this very header.
    fn original_of(&self, found: &HeaderAt) -> Option<StreamOffset> {
        let below = self.fragments.range(..=found.number).next_back().map(|(_, fragment)| fragment);
        let known = below.filter(|fragment| found.number < fragment.end)?;
        let distance = (found.number - known.first.number) * found.header.record_len();
        let original = self.header_at(known.first.offset + distance, found.number)?;
        original.header.same_bytes(&found.header).then_some(original.offset)
    }

    fn follow(&self, first: &HeaderAt, limit: StreamOffset) -> Chain {
        let above =
            self.fragments.range(first.number..).next().map(|(_, fragment)| &fragment.first);
        let inode = first.header.key().map(inode_of);
        let mut chain = Chain {
            last: first.clone(),
            first_inode: inode,
            last_inode: inode,
            contradicts: false,
            rejoins: false,
        };
        let mut is_in_gap = true;
        while let Some(next) = self.next_in_chain(&chain.last, limit) {
            if is_in_gap && let Some(above) = above.filter(|above| next.number >= above.number) {
                chain.rejoins = next.header.same_bytes(&above.header);
                chain.contradicts = !chain.rejoins;
                is_in_gap = false;
            }
            if is_in_gap && let Some(inode) = next.header.key().map(inode_of) {
                chain.first_inode = chain.first_inode.or(Some(inode));
                chain.last_inode = Some(inode);
            }
            chain.last = next;
        }
        chain
    }

    /// A copy of the dump's start that is stored in a file has numbers that are taken, or keys or a
    /// TS_END that disagree with its neighbours.
    fn fits(&self, first: &HeaderAt, chain: &Chain) -> bool {
        let below = self.fragments.range(..=first.number).next_back().map(|(_, fragment)| fragment);
        let above = self.fragments.range(first.number..).next().map(|(_, fragment)| fragment);
        let is_in_gap = below.is_none_or(|below| below.end <= first.number)
            && self.tape_header.as_ref().is_none_or(|header| header.number <= first.number)
            && self.dump_end.is_none_or(|end| first.number < end);
        let inode_below = self.inodes.range(..first.number).next_back().map(|(_, inode)| *inode);
        let inode_above = self.inodes.range(first.number..).next().map(|(_, inode)| *inode);
        let inodes = [inode_below, chain.first_inode, chain.last_inode, inode_above];
        let ends_early = chain.last.header.kind() == RecordKind::End
            && above.is_some_and(|above| {
                chain.last.number < above.first.number
                    && above.first.header.kind() != RecordKind::End
            });
        is_in_gap && inodes.iter().flatten().is_sorted() && !chain.contradicts && !ends_early
    }

    fn adopt(&mut self, first: HeaderAt, chain: &Chain) {
        let last = &chain.last;
        log::debug!(
            "records {} to {} are out of place, at offset {}",
            first.number,
            last.number,
            first.offset
        );
        self.inodes.extend(chain.first_inode.map(|inode| (first.number, inode)));
        self.inodes.extend(last.header.key().map(|key| (last.number, inode_of(key))));
        if last.header.kind() == RecordKind::End {
            self.dump_end = Some(last.number);
        }
        self.add(first, last.number + 1, last.data_offset());
    }
}

fn inode_of(key: Key) -> (Phase, u32) {
    (key.phase, key.inode)
}
