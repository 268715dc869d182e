//! One run of xfsdump: its media files, in order, and which of them has a key.
//!
//! A session has a stream for each `-f`, and a stream has a media file for each tape file. Each media
//! file says at which point of the files it starts. One that was cut by the end of a tape is followed
//! by one that starts a little earlier, so of two that have a key, the later one counts.

use std::sync::OnceLock;

use super::key::{Key, Place};
use super::media_file::{Around, Ending, MediaFile};
use super::names::Catalog;
use super::scan::Gap;
use super::walk::Doubt;
use crate::damage::{Damage, DumpDamage, Volumes};
use crate::format::xfs::{Map, MediaHeader};

pub struct Session {
    /// Never empty.
    pub parts: Vec<Part>,
    pub(super) catalog: OnceLock<Catalog>,
}

pub struct Part {
    pub file: MediaFile,
    /// Counts the media files of the session from 1, those not given too.
    pub volume: u32,
    pub start: Key,
}

impl Session {
    /// `files` are in order, and none is there twice.
    pub fn new(files: Vec<MediaFile>) -> Self {
        let mut parts: Vec<Part> = Vec::new();
        for file in files {
            let MediaHeader { stream, index, start, .. } = *file.header();
            let (last_volume, skipped) = match parts.last() {
                None => (0, stream.saturating_add(index)),
                Some(Part { file: last, volume, .. }) if last.header().stream == stream => {
                    (*volume, index - last.header().index - 1)
                }
                Some(last) => {
                    (last.volume, (stream - last.file.header().stream - 1).saturating_add(index))
                }
            };
            let volume = last_volume.saturating_add(skipped).saturating_add(1);
            let floor = parts.last().map_or(Key::FIRST_FILE, |last| last.start);
            let start = if volume == 1 { floor } else { Key::at(start).max(floor) };
            parts.push(Part { file, volume, start });
        }
        Self { parts, catalog: OnceLock::new() }
    }

    pub fn header(&self) -> &MediaHeader {
        let headers = || self.parts.iter().map(|part| part.file.header());
        headers().find(|header| header.is_intact).unwrap_or(self.parts[0].file.header())
    }

    /// Every media file has a copy.
    pub fn map(&self) -> Option<&Map> {
        self.parts.iter().find_map(|part| part.file.walker.map())
    }

    pub fn checked_map(&self) -> Option<&Map> {
        self.parts
            .iter()
            .find_map(|part| part.file.walker.map().map(|_| part.file.walker.checked_map()))?
    }

    /// The media files that have a copy of the directories.
    pub fn with_directories(&self) -> impl Iterator<Item = &MediaFile> {
        self.parts.iter().map(|part| &part.file).take_while(|file| file.header().stream == 0)
    }

    /// The index of the part that has a file's key, unless that is before all that were given.
    pub fn part_of(&self, key: Key) -> Option<usize> {
        self.parts.partition_point(|part| part.start <= key).checked_sub(1)
    }

    /// As [`MediaFile::around`], with any media files that are missing as a gap.
    pub fn around(&self, part: usize, key: Key) -> Around {
        let file = &self.parts[part].file;
        let mut around = file.around(key);
        let is_in_stream = file.header().end.is_none_or(|end| key < Key::at(end));
        let is_at_end = around.after.is_none_or(|after| after.key == Key::CLOSING);
        let is_beyond = !is_in_stream || is_at_end && file.ending() != Ending::CompletesStream;
        if around.gap.is_none() && is_beyond {
            around.gap =
                self.missing_after(part).map(|damage| Gap { damage, doubts: Doubt::Nothing });
        }
        around
    }

    /// The first surviving header of a file, or the damage that lies where one would be.
    pub fn first_header(&self, inode: u64) -> Result<(&MediaFile, Place), Option<Damage>> {
        let key = Key::file(inode, 0);
        let first = self.part_of(key);
        let mut damage = if first.is_none() { self.missing_before() } else { None };
        for part in first.unwrap_or(0)..=self.part_of(key.for_attributes()).ok_or(damage.clone())? {
            let file = &self.parts[part].file;
            if let Ok(place) = file.find(key) {
                return Ok((file, place));
            }
            let Around { after, gap, .. } = self.around(part, key);
            if let Some(later) = after.filter(|after| after.key.is_same_inode(key)) {
                return Ok((file, later));
            }
            damage = damage.or(gap.map(|gap| gap.damage));
        }
        Err(damage)
    }

    fn not_given(volumes: std::ops::RangeInclusive<u32>) -> Option<Damage> {
        let is_any = !volumes.is_empty();
        is_any
            .then(|| DumpDamage::VolumesNotGiven { volumes: Volumes(volumes), inodes: None }.into())
    }

    pub fn missing_before(&self) -> Option<Damage> {
        Self::not_given(1..=self.parts[0].volume - 1)
    }

    /// How many volumes it has, as far as can be told.
    pub fn volumes(&self) -> u32 {
        let last = &self.parts[self.parts.len() - 1];
        last.volume.saturating_add(last.file.header().streams - 1 - last.file.header().stream)
    }

    /// Why what follows a part's last header is not in the next part.
    pub fn missing_after(&self, part: usize) -> Option<Damage> {
        let (Part { file, volume, .. }, next) = (&self.parts[part], self.parts.get(part + 1));
        let last_missing = next.map_or(self.volumes(), |next| next.volume - 1);
        let not_given = Self::not_given(volume.saturating_add(1)..=last_missing);
        let continued = next.filter(|next| next.file.header().stream == file.header().stream);
        match (file.ending(), continued) {
            (Ending::Cut, Some(next)) if not_given.is_none() => {
                // The end of a tape costs nothing, since the next one repeats what was cut.
                let is_repeated = file.find(next.start).is_ok();
                (!is_repeated).then(|| file.cut())
            }
            (Ending::Cut, _) => not_given.or(Some(file.cut())),
            (Ending::Closed, None) => {
                Some(Damage::from(DumpDamage::Unfinished).in_source(&file.stream.name))
            }
            _ => not_given,
        }
    }
}
