//! A session's directories, and what only all of them together can tell.
//!
//! Entries have no `..`, the media header may name the wrong root, and the map has no checksum. So
//! the directories are read through once, when the first is wanted. They are at the front, and small.

use std::collections::{HashMap, HashSet};

use super::directory::Names;
use super::key::{Key, Place};
use super::media_file::MediaFile;
use super::session::Session;
use super::walk::{Break, Doubt};
use crate::damage::{Damage, DumpDamage, FileDamage};
use crate::format::xfs::{FILE_HEADER_LEN, State};
use crate::format::{Directory, FIRST_INODE, Generation, MAX_INODE};

#[derive(Default)]
pub struct Catalog {
    pub root: u64,
    /// In order, those whose headers survive.
    pub directories: Vec<u64>,
    parents: HashMap<u64, u64>,
    /// In order, each dumped inode that has a name.
    named: Vec<(u64, Generation)>,
    /// The map's segments that have a dumped file with no name, and so may be wrong.
    doubtful_segments: HashSet<usize>,
    /// Some directory has a header, and the map does not say so.
    is_map_wrong: bool,
    pub problems: Vec<Damage>,
}

impl Catalog {
    /// Whether it has names, and all are those of another file that had its number.
    pub fn names_other_file(&self, inode: u64, generation: u32) -> bool {
        let from = &self.named[self.named.partition_point(|&(named, _)| named < inode)..];
        let mut names = from.iter().take_while(|&&(named, _)| named == inode).peekable();
        names.peek().is_some() && !names.any(|(_, recorded)| recorded.agrees_with(generation))
    }

    fn is_named(&self, inode: u64) -> bool {
        self.named.binary_search_by_key(&inode, |&(named, _)| named).is_ok()
    }
}

impl Session {
    pub fn catalog(&self) -> &Catalog {
        self.catalog.get_or_init(|| self.read_catalog())
    }

    fn read_catalog(&self) -> Catalog {
        let mut catalog = Catalog::default();
        for file in self.with_directories() {
            let places = file.places(Key::directory(FIRST_INODE), Key::FIRST_FILE);
            catalog.directories.extend(places.iter().map(|place| place.key.inode()));
            catalog.problems.extend(shift_in_directories(file));
            if file.frontier().key >= Key::FIRST_FILE {
                break;
            }
        }
        catalog.directories.sort_unstable();
        catalog.directories.dedup();
        let map = self.checked_map();
        for &parent in &catalog.directories {
            for entry in self.unsorted_directory(parent, Names::Sound).entries() {
                if catalog.directories.binary_search(&entry.inode).is_ok() {
                    catalog.parents.entry(entry.inode).or_insert(parent);
                } else if map.is_none_or(|map| map.state(entry.inode) == State::File) {
                    catalog.named.push((entry.inode, entry.generation));
                }
            }
        }
        catalog.named.sort_unstable_by_key(|&(inode, _)| inode);
        catalog.named.shrink_to_fit();
        if let Some(map) = map {
            let nameless = map.files_from(0).filter(|&inode| !catalog.is_named(inode));
            catalog.doubtful_segments = nameless.map(|inode| map.segment_of(inode)).collect();
        }
        let is_unlisted =
            |&inode: &u64| map.is_some_and(|map| map.state(inode) != State::Directory);
        catalog.is_map_wrong = catalog.directories.iter().any(is_unlisted);
        if self.map().is_none() || catalog.is_map_wrong {
            catalog.problems.push(FileDamage::MapMalformed.into());
        }
        catalog.root = self.true_root(&catalog);
        catalog
    }

    /// Releases 3.1.7 to 3.1.9 name the lowest inode in use, which need not be the root.
    fn true_root(&self, catalog: &Catalog) -> u64 {
        let named = self.header().root.clamp(FIRST_INODE, MAX_INODE);
        let is_wrong = catalog.parents.contains_key(&named)
            || catalog.is_named(named)
            || !self.header().is_intact
                && self.map().is_some()
                && catalog.directories.binary_search(&named).is_err();
        let mut tops = catalog.directories.iter().filter(|top| !catalog.parents.contains_key(top));
        tops.next().filter(|_| is_wrong).map_or(named, |&top| top)
    }

    /// What the map says of an inode, unless there is a reason to look for its header anyway.
    pub fn trusted_state(&self, inode: u64) -> Option<State> {
        let (map, doubtful) = (self.checked_map()?, &self.catalog().doubtful_segments);
        match map.state(inode) {
            _ if self.catalog().is_map_wrong => None,
            State::Free if !doubtful.is_empty() => None,
            State::Unchanged if doubtful.contains(&map.segment_of(inode)) => None,
            state => Some(state),
        }
    }

    /// The first surviving header of a directory, or the damage that lies where one would be.
    pub fn directory_header(&self, inode: u64) -> Result<(&MediaFile, Place), Option<Damage>> {
        let (key, mut damage) = (Key::directory(inode), None);
        let mut for_attributes = None;
        for file in self.with_directories() {
            match file.find(key) {
                Ok(place) => return Ok((file, place)),
                Err(around) => {
                    let after = around.after.filter(|after| after.key.is_same_inode(key));
                    for_attributes = for_attributes.or(after.map(|after| (file, after)));
                    let Some(gap) = around.gap else { return for_attributes.ok_or(None) };
                    damage = damage.or(Some(gap.damage));
                }
            }
        }
        for_attributes.ok_or(damage.or(self.missing_before()))
    }

    pub fn directory(&self, inode: u64, names: Names) -> Directory {
        let mut directory = self.unsorted_directory(inode, names).finish();
        let catalog = self.catalog();
        directory.parent =
            catalog.parents.get(&inode).copied().or((inode == catalog.root).then_some(inode));
        directory
    }

    /// The first copy that is whole, or else the one with the most names.
    fn unsorted_directory(&self, inode: u64, names: Names) -> Directory {
        let mut best: Option<Directory> = None;
        for copy in self.with_directories().map(|file| directory_in(file, inode, names)) {
            if copy.faults.is_empty() {
                return copy;
            }
            if best.as_ref().is_none_or(|best| best.entries().len() < copy.entries().len()) {
                best = Some(copy);
            }
        }
        best.unwrap_or_default()
    }
}

fn directory_in(file: &MediaFile, inode: u64, names: Names) -> Directory {
    let (walker, key) = (&file.walker, Key::directory(inode));
    let around = file.around(key);
    let mut directory = Directory::default();
    if around.before.key != key {
        // Its header is lost. If none is lost before it, its entries may follow the break.
        let due = walker
            .step(around.before)
            .err()
            .filter(|_| !walker.skips_inode(around.before.key, key));
        let after_header = due.filter(|due| {
            walker.item(around.before).is_none_or(|item| item.end.is_ok_and(|end| end == due.due))
        });
        if let Some(Break { due, .. }) = after_header
            && !walker.add_names_after(&mut directory, inode, due, Break::at(due), names)
        {
            directory = Directory::default();
        }
        directory.fault(around.gap.map_or(DumpDamage::FirstHeaderLost.into(), |gap| gap.damage));
        return directory;
    }
    // With bytes lost, its entries may run on into those of a directory whose header is gone.
    let splice = match (around.gap, around.after) {
        (Some(gap), _) => (gap.doubts == Doubt::Contents).then_some(gap.damage),
        (None, Some(after)) if walker.skips_inode(key, after.key) => shift_in_directories(file),
        (None, _) => None,
    };
    if splice.is_none() || names == Names::AlsoDoubtful {
        directory = walker.directory(inode, around.before.at + FILE_HEADER_LEN as u64, names);
    }
    splice.into_iter().for_each(|damage| directory.fault(damage));
    directory
}

/// Entries are so short that a loss of bytes among them often breaks nothing. Then only the place of
/// the first file shows it.
fn shift_in_directories(file: &MediaFile) -> Option<Damage> {
    let due = file.header().first_mark.filter(|_| file.header().is_intact)?;
    let first = file.around(Key::directory(MAX_INODE).for_attributes()).after?;
    let (after, before) = (file.header().map_end(), first.at);
    let damage = match due.checked_sub(first.at) {
        _ if file.frontier().at < first.at => return None,
        Some(0) => return None,
        Some(count) => DumpDamage::BytesMissing { count, after, before },
        None => DumpDamage::BytesInserted { count: first.at - due, after, before },
    };
    Some(Damage::from(damage).in_source(&file.stream.name))
}
