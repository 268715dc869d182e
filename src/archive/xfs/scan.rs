//! Reading every header of a media file, and finding the way again after each break.
//!
//! A *run* is headers that lead one to the next. After a break, the bytes are searched for a header
//! to start a new run. But a header does not say which dump it is of, so this may be one in an older
//! dump that is some file's contents. The data of a file is broken up every 16 MiB, and a dump in it
//! can't run on past that. So a run is *confirmed* once it is longer, or ends the archive. A shorter
//! one is kept unless something speaks against it:
//!
//! - It overlaps the keys of a later run. That is so of any stored dump that reaches its own
//!   closing header.
//! - It comes after the media header of another dump, which was not seen to end.
//!
//! For example, the sector with the header of `/backup/old.dump` is zeroed. The search meets the
//! media header in that file's data, follows the old dump to its end, and takes the header after it.

use serde::{Deserialize, Serialize};

use super::key::{Key, Place};
use super::walk::{Break, Doubt, MAX_EXTENT_LEN, Walker};
use crate::damage::{Damage, DumpDamage};
use crate::format::xfs::{
    EXTENT_LEN, FILE_HEADER_LEN, Header, MAGIC, MEDIA_HEADER_LEN, MediaHeader, State,
};
use crate::medium::{Severity, bytes_at, is_zeros, windows};
use crate::progress::Progress;

/// How much after a closing header is looked at, to tell padding from more of the archive.
const PADDING_CHECKED: usize = 1 << 20;

#[derive(Clone, Serialize, Deserialize)]
pub struct Run {
    /// Never empty.
    pub places: Vec<Place>,
    /// `None` if it ends with the closing header, or has not been followed further.
    pub gap: Option<Gap>,
}

/// The damage between one run and the next.
#[derive(Clone, Serialize, Deserialize)]
pub struct Gap {
    pub damage: Damage,
    /// Of the run's last item.
    pub doubts: Doubt,
}

#[derive(Serialize, Deserialize)]
pub struct Scan {
    pub runs: Vec<Run>,
    /// Where the media file ends, and something else may begin.
    pub end: u64,
}

impl Run {
    pub fn of(first: Place) -> Self {
        Self { places: vec![first], gap: None }
    }

    pub fn first(&self) -> Place {
        self.places[0]
    }

    pub fn last(&self) -> Place {
        self.places[self.places.len() - 1]
    }

    pub fn is_longer_than_any_extent(&self) -> bool {
        self.last().at - self.first().at > MAX_EXTENT_LEN
    }
}

/// What a search through the bytes meets.
enum Met {
    Header(Place),
    /// Another dump, which begins here.
    Media(u64, Box<MediaHeader>),
}

impl Walker {
    /// Goes on from `first`, which begins at the start.
    pub fn scan(&self, first: Run, name: &str) -> Scan {
        let mut end = self.medium().len();
        let progress = Progress::start(format!("Scanning {name}"), Some(end));
        let mut runs: Vec<(Run, Option<Break>)> = Vec::new();
        // How many of the runs are beyond doubt.
        let (mut confirmed, mut is_in_other_dump) = (0, false);
        let mut next = Some(first);
        while let Some(mut run) = next.take() {
            let broken = self.follow(&mut run, &progress);
            let mut from = broken
                .map_or(run.last().at + FILE_HEADER_LEN as u64, |broken| broken.unchecked_from);
            let is_confirmed = runs.is_empty()
                || run.is_longer_than_any_extent()
                || broken.is_none() && self.ends_archive(from);
            is_in_other_dump &= !is_confirmed;
            if !is_in_other_dump {
                while runs.len() > confirmed && runs[runs.len() - 1].0.last().key >= run.first().key
                {
                    runs.pop();
                }
                runs.push((run, broken));
            }
            if is_confirmed {
                confirmed = runs.len();
                if broken.is_none() {
                    break;
                }
            }
            let floor = runs[confirmed - 1].0.last().key;
            while let Some(met) = self.search(from, floor) {
                match met {
                    Met::Header(place) => {
                        next = Some(Run::of(place));
                        break;
                    }
                    Met::Media(at, other) => match self.end_of_other_dump(at, &other, &progress) {
                        Ok(after) if self.ends_archive(after) && self.bytes.records.is_none() => {
                            end = at;
                            break;
                        }
                        Ok(after) => from = after,
                        Err(broken) => {
                            from = broken.unchecked_from.max(at + 1);
                            is_in_other_dump = true;
                        }
                    },
                }
            }
        }
        if let Some((run, None)) = runs.last() {
            end = run.last().at + FILE_HEADER_LEN as u64;
        }
        let starts: Vec<u64> = runs.iter().skip(1).map(|(run, _)| run.first().at).collect();
        let runs = runs.into_iter().enumerate().map(|(index, (run, broken))| {
            let gap = broken.map(|broken| self.gap(broken, starts.get(index).copied(), end, name));
            Run { gap, ..run }
        });
        Scan { runs: runs.collect(), end }
    }

    /// Adds headers up to the closing one, or a break.
    fn follow(&self, run: &mut Run, progress: &Progress) -> Option<Break> {
        while run.last().key != Key::CLOSING {
            match self.step(run.last()) {
                Ok(next) => run.places.push(next),
                Err(broken) => return Some(broken),
            }
            progress.reach(run.last().at);
            if !run.last().key.is_directory() {
                self.bytes.note_end_of_directories(run.last().at);
            }
        }
        None
    }

    /// Whether nothing follows `at` but padding, or another archive.
    fn ends_archive(&self, at: u64) -> bool {
        let rest = bytes_at(self.medium(), at, PADDING_CHECKED);
        let padding = rest.iter().position(|&byte| byte != 0).unwrap_or(rest.len());
        is_zeros(&rest) || rest[padding..].starts_with(MAGIC)
    }

    /// Its own map would be needed to judge its headers, so they only have to lead one to the next.
    fn end_of_other_dump(
        &self,
        start: u64,
        other: &MediaHeader,
        progress: &Progress,
    ) -> Result<u64, Break> {
        let mut at = start.saturating_add(other.map_end());
        let mut unchecked_from = start;
        while other.record_len.is_none()
            && let Some(header) = self.header_at(at)
        {
            let Some(item) = self.item(Place { key: Key::of(&header), at }) else {
                return Ok(at + FILE_HEADER_LEN as u64);
            };
            (unchecked_from, at) = (at + 1, item.end?);
            progress.reach(at);
        }
        Err(Break { unchecked_from, ..Break::at(at) })
    }

    /// The first header from `from` on that could be ours and is above `floor`. Bytes may have been
    /// lost in any number, so every offset is tried.
    fn search(&self, from: u64, floor: Key) -> Option<Met> {
        windows(self.medium(), from, MEDIA_HEADER_LEN).find_map(|window| {
            if is_zeros(&window.bytes) {
                return None;
            }
            (window.offset..window.end).enumerate().find_map(|(index, at)| {
                let bytes = &window.bytes[index..];
                if bytes[0] == MAGIC[0] {
                    let other = MediaHeader::parse(bytes).filter(|other| other.is_intact)?;
                    return Some(Met::Media(at, other.into()));
                }
                let key = self.candidate(bytes).filter(|&key| key > floor)?;
                Some(Met::Header(Place { key, at }))
            })
        })
    }

    /// The key of the header that `bytes` begin with, if the map has a place for it.
    #[inline]
    pub fn candidate(&self, bytes: &[u8]) -> Option<Key> {
        if !Header::is_likely(bytes) {
            return None;
        }
        let key = Key::of(&Header::parse(bytes, self.header.layout)?);
        let state = if key.is_directory() { State::Directory } else { State::File };
        let is_listed = self.checked_map().is_none_or(|map| map.state(key.inode()) == state);
        (is_listed || key == Key::CLOSING).then_some(key)
    }

    /// `next` is where the run after the break begins.
    fn gap(
        &self,
        Break { due, unchecked_from, mut doubts }: Break,
        next: Option<u64>,
        end: u64,
        name: &str,
    ) -> Gap {
        let in_stream = |at| self.bytes.in_stream(at);
        let flaw = self.bytes.read_small(due, &mut [0; EXTENT_LEN]).err();
        let is_lost = flaw.as_ref().is_some_and(|flaw| flaw.severity == Severity::Lost);
        let is_cut = due.saturating_add(FILE_HEADER_LEN as u64) > end;
        let damage = match next {
            Some(next) if next <= due => {
                DumpDamage::BytesLost { after: in_stream(unchecked_from), before: in_stream(next) }
            }
            None if is_cut => DumpDamage::EndsEarly,
            _ => {
                let next_sound = in_stream(next.unwrap_or(end));
                DumpDamage::HeaderCorrupt {
                    offset: in_stream(due),
                    next_sound,
                    cause: flaw.map(|flaw| flaw.cause),
                }
            }
        };
        // A cut or an unreadable sector explains the break, and moves no bytes before it.
        let is_explained =
            is_lost && end == self.medium().len() && next.is_none_or(|next| next > due);
        if doubts == Doubt::LastExtent && is_explained {
            doubts = Doubt::Nothing;
        }
        Gap { damage: Damage::from(damage).in_source(name), doubts }
    }
}
