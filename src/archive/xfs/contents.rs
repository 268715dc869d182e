//! Where each byte of a file is in a session, and its attributes.

use super::key::{Key, Place};
use super::media_file::{Around, MediaFile};
use super::session::Session;
use super::walk::{Doubt, Extent};
use crate::damage::{Damage, DumpDamage};
use crate::format::StoredAttributes;
use crate::format::xfs::FILE_HEADER_LEN;

/// XFS has no limit of its own.
const MAX_ATTRIBUTES_LEN: usize = 64 << 20;

/// The bytes of a file from some offset up to `end`, which are all of one kind.
pub struct Span<'a> {
    pub end: u64,
    pub source: Source<'a>,
}

pub enum Source<'a> {
    Data {
        file: &'a MediaFile,
        at: u64,
        doubt: Option<Damage>,
    },
    Hole,
    Lost(Damage),
    /// They come before the first of its headers, so the interrupted session should have them.
    Earlier,
}

impl Session {
    /// The span that begins at `offset`. It may reach past the end of the file.
    pub fn span(&self, inode: u64, offset: u64) -> Span<'_> {
        let key = Key::file(inode, offset);
        let part = self.part_of(key);
        let next_part = self.parts.get(part.map_or(0, |part| part + 1)).map(|next| next.start);
        let limit = |next: Option<Key>| {
            next.filter(|next| next.is_same_inode(key)).map_or(u64::MAX, |next| next.offset)
        };
        let Some(part) = part else {
            let damage = self.missing_before().unwrap_or(DumpDamage::FirstHeaderLost.into());
            return Span { end: limit(next_part), source: Source::Lost(damage) };
        };
        let (file, around) = (&self.parts[part].file, self.around(part, key));
        let end_of_stream = file.header().end.map(Key::at).filter(|&end| end > key);
        let end = limit(next_part)
            .min(limit(around.after.map(|after| after.key)))
            .min(limit(end_of_stream));
        let Around { before, gap, .. } = around;
        let lost_or =
            |otherwise| gap.as_ref().map_or(otherwise, |gap| Source::Lost(gap.damage.clone()));
        if !before.key.is_same_inode(key) {
            return Span { end, source: lost_or(Source::Earlier) };
        }
        let Some(item) = file.walker.item(before) else {
            return Span { end, source: Source::Lost(DumpDamage::ArchiveChanged.into()) };
        };
        let index = item.extents.partition_point(|extent| extent.in_file.end <= offset);
        let doubt = gap.as_ref().filter(|gap| match gap.doubts {
            Doubt::Nothing => false,
            Doubt::LastExtent => {
                index + 1 == item.extents.len() && item.extents[index].in_file.contains(&offset)
            }
            Doubt::Contents => true,
        });
        let doubt = doubt.map(|gap| gap.damage.clone());
        let span = match item.extents.get(index) {
            Some(extent) if extent.in_file.contains(&offset) => {
                data_span(file, extent, offset, doubt)
            }
            next if offset < item.covered => {
                let end = next.map_or(item.covered, |next| next.in_file.start);
                Span { end, source: doubt.map_or(Source::Hole, Source::Lost) }
            }
            // A hole at the end of a file need not be recorded.
            _ => Span { end, source: lost_or(Source::Hole) },
        };
        Span { end: span.end.min(end), ..span }
    }

    /// `first` is the key of the inode's first header.
    pub fn attributes(&self, first: Key) -> (StoredAttributes, Option<Damage>) {
        let key = first.for_attributes();
        let mut damage = None;
        if key.is_directory() {
            for file in self.with_directories() {
                match file.find(key) {
                    Ok(place) => return attributes_at(file, place),
                    Err(around) => damage = damage.or(around.gap.map(|gap| gap.damage)),
                }
            }
        } else if let Some(part) = self.part_of(key) {
            let file = &self.parts[part].file;
            match file.find(key) {
                Ok(place) => return attributes_at(file, place),
                Err(_) => damage = self.around(part, key).gap.map(|gap| gap.damage),
            }
        }
        (StoredAttributes::default(), damage)
    }
}

/// Where tape records are missing, the one before them may end with the bytes of a later one.
fn data_span<'a>(
    file: &'a MediaFile,
    extent: &Extent,
    offset: u64,
    mut doubt: Option<Damage>,
) -> Span<'a> {
    let at = extent.at + (offset - extent.in_file.start);
    let mut len = extent.in_file.end - offset;
    if let Some(records) = &file.walker.bytes.records
        && let Some(gap) = records.gaps().find(|gap| (at + 1..=at + len).contains(&gap.range.start))
    {
        match (gap.range.start - at).checked_sub(records.payload_len()) {
            Some(sound @ 1..) => len = sound,
            _ => (len, doubt) = (gap.range.start - at, doubt.or(Some(gap.cause))),
        }
    }
    Span { end: offset + len, source: Source::Data { file, at, doubt } }
}

fn attributes_at(file: &MediaFile, place: Place) -> (StoredAttributes, Option<Damage>) {
    let (mut attributes, mut damage, mut total) = (StoredAttributes::default(), None, 0);
    let end = file.walker.attributes(place.at + FILE_HEADER_LEN as u64, |at, header| {
        total += header.len;
        let mut record = vec![0; header.len];
        let fault = file.walker.bytes.read_checked(at, &mut record).or_else(|| {
            let is_added =
                total <= MAX_ATTRIBUTES_LEN && header.add_to(&mut attributes, &record).is_some();
            (!is_added).then(|| DumpDamage::AttributesMalformed.into())
        });
        damage = damage.take().or(fault);
    });
    let gap =
        file.around(place.key).gap.filter(|gap| end.is_err() || gap.doubts == Doubt::Contents);
    (attributes, damage.or(gap.map(|gap| gap.damage)))
}
