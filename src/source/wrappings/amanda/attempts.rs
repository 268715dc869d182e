//! Sorting the parts that bear one image's name into the attempts and copies that they belong to.
//!
//! When a dump to tape fails, Amanda runs it again under the same name, from part 1. When only a
//! tape fills up, it writes the last part again. A copy may be cut at other places. So these are
//! two images, of which the second has a retried part:
//!
//! ```text
//! tape A:  1 2 3 1 2(short)      tape B:  2 3 4
//!          ----- ------------------------------
//! ```
//!
//! Parts that stand one after another on a tape, with rising numbers, are surely of one attempt,
//! and form a [`Chain`]. A chain that does not begin with part 1 is then appended to the one that
//! it continues. Where several could be that one, the dump headers in them decide. If nothing
//! does, it stays apart, and its earlier parts count as missing.

use std::path::{Path, PathBuf};

use super::header::{Part, number_in_slot};
use crate::medium::unpack::Compression;
use crate::medium::{Medium, SharedMedium, at_most, bytes_at};
use crate::source::headers::{HEADER_LEN, SignatureAt, USUAL_REACH};
use crate::source::layer::Layer;

/// How much of two parts is compared, to see whether one is a retry of the other.
const SAMPLE_LEN: usize = 256 << 10;

/// How many attempts and copies a chain is compared with.
pub const MAX_RIVALS: usize = 64;

/// A part, and where it was found.
pub struct Found {
    /// Its place among all layers.
    pub index: usize,
    pub layer: Layer,
    pub part: Part,
    pub number: u64,
    /// The bytes after its header.
    pub payload: SharedMedium,
}

impl Found {
    /// Its virtual tape, and its number there.
    fn slot_place(&self) -> Option<(&Path, u32)> {
        let file = self.layer.origin.file.as_deref()?;
        Some((file.parent()?, number_in_slot(file)?))
    }

    /// Whether it comes next after `earlier` on one tape. Only parts of its image are considered.
    fn follows_on_tape(&self, earlier: &Self) -> bool {
        match (earlier.slot_place(), self.slot_place()) {
            (Some((slot, before)), Some((own_slot, number))) => {
                slot == own_slot && number.checked_sub(before) == Some(1)
            }
            _ => self.layer.origin.sources == earlier.layer.origin.sources,
        }
    }

    /// Whether both are the same part, of which one may be cut short.
    pub fn repeats(&self, other: &Self) -> bool {
        if self.number != other.number {
            return false;
        }
        let len = at_most(self.payload.len().min(other.payload.len()), SAMPLE_LEN);
        bytes_at(&*self.payload, 0, len) == bytes_at(&*other.payload, 0, len)
    }

    fn first_header(&self, wanted: impl Fn(i64) -> bool) -> Option<SignatureAt> {
        SignatureAt::first(&*self.payload, 0..USUAL_REACH, |header| wanted(header.date))
    }
}

/// Parts of one attempt, in order.
pub struct Chain {
    pub earlier: Vec<Found>,
    pub last: Found,
    /// Parts that were written again in full, each with the name of the one that is used.
    pub replaced: Vec<(Found, String)>,
    /// Another attempt or copy comes next on its tape, so nothing continues it.
    is_closed: bool,
}

impl Chain {
    fn new(first: Found) -> Self {
        Self { earlier: Vec::new(), last: first, replaced: Vec::new(), is_closed: false }
    }

    pub fn parts(&self) -> impl Iterator<Item = &Found> {
        self.earlier.iter().chain([&self.last])
    }

    pub fn first(&self) -> &Found {
        self.earlier.first().unwrap_or(&self.last)
    }

    fn push(&mut self, mut next: Found) {
        if next.number != self.last.number {
            self.earlier.push(std::mem::replace(&mut self.last, next));
            return;
        }
        if next.payload.len() > self.last.payload.len() {
            std::mem::swap(&mut self.last, &mut next);
        }
        self.replaced.push((next, self.last.layer.name.clone()));
    }

    fn append(&mut self, later: Self) {
        later.earlier.into_iter().chain([later.last]).for_each(|part| self.push(part));
        self.replaced.extend(later.replaced);
        self.is_closed = later.is_closed;
    }

    /// Whether `next` is the part after the last, or a retry of the last.
    fn leads_to(&self, next: &Found) -> bool {
        next.number == self.last.number + 1 || next.repeats(&self.last)
    }

    /// The first `wanted` dump header, with its offset from the start of the chain.
    fn first_header(&self, wanted: impl Fn(i64) -> bool) -> Option<SignatureAt> {
        let mut offset = 0;
        for part in self.parts() {
            if let Some(found) = part.first_header(&wanted) {
                return Some(SignatureAt { at: offset + found.at, ..found });
            }
            offset += part.payload.len();
        }
        None
    }
}

/// A chain, with its first dump header. A compressed image shows none.
struct Attempt {
    chain: Chain,
    anchor: Option<SignatureAt>,
}

impl Attempt {
    fn date(&self) -> Option<i64> {
        Some(self.anchor?.header.date)
    }

    /// A header of `later` that is of this attempt's dump.
    fn own_header_in(&self, later: &Self) -> Option<SignatureAt> {
        let date = self.date()?;
        later.chain.first_header(|other| other == date)
    }

    /// Whether nothing rules out that `later` continues it. `dates` are those of all attempts.
    fn admits(&self, later: &Self, dates: &[i64]) -> bool {
        let (last, next) = (&self.chain.last, later.chain.first());
        let is_in_order = next.number > last.number || next.repeats(last);
        let crcs_differ =
            matches!((last.part.crc, next.part.crc), (Some(ours), Some(theirs)) if ours != theirs);
        // An older date that no attempt has belongs to a dump that is a file in this one.
        let is_other_dump = match (self.date(), later.date()) {
            (Some(ours), Some(theirs)) if ours != theirs => {
                (theirs > ours || dates.contains(&theirs)) && self.own_header_in(later).is_none()
            }
            _ => false,
        };
        is_in_order && !self.chain.is_closed && !crcs_differ && !is_other_dump
    }

    /// Whether the record numbers put `later` straight after it.
    fn is_in_step_with(&self, later: &Self) -> bool {
        let (Some(ours), Some(theirs)) = (self.anchor, self.own_header_in(later)) else {
            return false;
        };
        let before = self.chain.parts().filter(|part| part.number < later.chain.first().number);
        let len: u64 = before.map(|part| part.payload.len()).sum();
        ours.is_in_step_with(SignatureAt { at: len + theirs.at, ..theirs })
    }
}

/// Gives a chain for each attempt or copy.
pub fn sort(parts: Vec<Found>) -> Vec<Chain> {
    let mut chains = chains_on_tapes(parts);
    if chains.len() == 1 {
        return chains;
    }
    chains.sort_by_key(|chain| chain.first().number);
    let with_anchor = |chain: Chain| Attempt { anchor: chain.first_header(|_| true), chain };
    let waiting: Vec<_> = chains.into_iter().map(with_anchor).collect();
    let starts = waiting.iter().filter(|attempt| attempt.chain.first().number == 1);
    let dates: Vec<_> = starts.filter_map(Attempt::date).collect();

    let mut attempts: Vec<Attempt> = Vec::new();
    for next in waiting {
        let first = next.chain.first();
        let continued =
            if first.number == 1 { None } else { continued_by(&attempts, &next, &dates) };
        let name = continued.map(|at| &attempts[at].chain.last.layer.name);
        log::debug!("{}: Amanda part {}, which continues {name:?}", first.layer.name, first.number);
        match continued {
            Some(at) => attempts[at].chain.append(next.chain),
            None => attempts.push(next),
        }
    }
    attempts.into_iter().map(|attempt| attempt.chain).collect()
}

fn chains_on_tapes(mut parts: Vec<Found>) -> Vec<Chain> {
    // The files of a slot may be given in any order. All else keeps the order given.
    parts.sort_by_cached_key(|part| {
        part.slot_place().map(|(slot, number)| (PathBuf::from(slot), number))
    });
    let mut chains: Vec<Chain> = Vec::new();
    for part in parts {
        if let Some(chain) = chains.last_mut()
            && part.follows_on_tape(&chain.last)
        {
            if chain.leads_to(&part) {
                chain.push(part);
                continue;
            }
            chain.is_closed = part.number == 1 && chain.first().number == 1;
        }
        chains.push(Chain::new(part));
    }
    chains
}

/// The place among `attempts` of the one that `next` continues.
fn continued_by(attempts: &[Attempt], next: &Attempt, dates: &[i64]) -> Option<usize> {
    let mut rivals: Vec<_> = (0..attempts.len().min(MAX_RIVALS))
        .filter(|&at| attempts[at].admits(next, dates))
        .collect();
    let evidence: [&dyn Fn(&Attempt) -> bool; 2] =
        [&|attempt| attempt.is_in_step_with(next), &|attempt| {
            attempt.chain.leads_to(next.chain.first())
        }];
    for speaks_for in evidence {
        if rivals.len() > 1 && rivals.iter().any(|&at| speaks_for(&attempts[at])) {
            rivals.retain(|&at| speaks_for(&attempts[at]));
        }
    }
    if let [only] = rivals[..] {
        return Some(only);
    }
    // The order given may decide only where a mistake is safe: between copies of one dump,
    // or where the checksum of a compressed image would show it.
    rivals.retain(|&at| {
        attempts[at].is_in_step_with(next) || is_compressed(&*attempts[at].chain.first().payload)
    });
    let given = next.chain.first().index;
    rivals.into_iter().min_by_key(|&at| {
        let index = attempts[at].chain.last.index;
        (index > given, index.abs_diff(given))
    })
}

fn is_compressed(payload: &dyn Medium) -> bool {
    Compression::of(&bytes_at(payload, 0, HEADER_LEN)).is_some()
}
