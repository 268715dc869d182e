//! What a dump holds and in which order: maps, directories, then everything else.

use std::collections::{BTreeMap, BTreeSet};

use super::Dialect::*;
use super::directory::{self, Entry};
use super::header::{DR_EXTATTRIBUTES, DR_METAONLY, Dinode, Format, Header};
use super::tape::Tape;
use super::{Body, Contents, Dump, Inode, Kind, ROOT, Tree, Written, attributes};

const DIRECTORY: u16 = 0o040000;
const SHADOW: u16 = 0o130000;
const ATTRIBUTE_DIRECTORY: u16 = 0o160000;
const MAX_ACL_IN_HEADER: usize = 196;
/// Stands for the stale disk contents after the end of a file.
const JUNK: u8 = 0xA5;

/// An inode as it goes to tape.
struct Object<'a> {
    dinode: Dinode,
    contents: Contents,
    /// Where its ACL and attributes come from; `None` for those that hold Solaris attributes.
    source: Option<&'a Inode>,
}

impl Object<'_> {
    fn is_directory(&self) -> bool {
        matches!(self.dinode.mode & 0o170000, DIRECTORY | ATTRIBUTE_DIRECTORY)
    }
}

struct Stream<'a> {
    dump: &'a Dump,
    tree: &'a Tree,
    parents: BTreeMap<u32, Vec<u32>>,
    tape: Tape<'a>,
}

pub fn write(dump: &Dump, tree: &Tree) -> Written {
    let tape = Tape::new(dump, tree.clock + 1);
    let mut stream = Stream { dump, tree, parents: tree.parents(), tape };
    let objects = stream.objects();
    let mut to_come = stream.select(&objects);
    stream.map(Kind::Clri, &objects.keys().copied().collect());
    stream.map(Kind::Bits, &to_come);

    let repeats_map = dump.dialect.is_ancient() || matches!(dump.dialect, Bsd42 | Bsd43 | SunOs4);
    let mut order: Vec<u32> = to_come.iter().copied().collect();
    order.sort_by_key(|number| !objects[number].is_directory());
    for number in order {
        if std::mem::take(&mut stream.tape.new_volume) && repeats_map {
            stream.map(Kind::Bits, &to_come);
        }
        stream.object(number, &objects[&number]);
        to_come.remove(&number);
    }
    stream.tape.finish()
}

impl<'a> Stream<'a> {
    fn objects(&self) -> BTreeMap<u32, Object<'a>> {
        let mut objects = BTreeMap::new();
        for (&number, inode) in &self.tree.inodes {
            let mut object = self.describe(number, inode);
            if self.dump.dialect.is_solaris() && !inode.attributes.is_empty() {
                let (directory, files) = inode.hidden.split_first().unwrap();
                object.dinode.attribute_directory = *directory;
                let hidden = |mode, contents: Contents| Object {
                    dinode: Dinode {
                        mode,
                        links: 1,
                        size: contents.size,
                        is_attribute: true,
                        attribute_directory: 0,
                        device: None,
                        ..object.dinode.clone()
                    },
                    contents,
                    source: None,
                };
                let mut entries = Vec::new();
                for ((name, value), &file) in inode.attributes.iter().zip(files) {
                    entries.push((name.clone().into_bytes(), file));
                    objects.insert(file, hidden(0o100644, Contents::of(value.clone())));
                }
                let listing = self.listing(*directory, number, &entries);
                objects.insert(*directory, hidden(ATTRIBUTE_DIRECTORY | 0o1777, listing));
            }
            objects.insert(number, object);
        }
        objects
    }

    fn describe(&self, number: u32, inode: &'a Inode) -> Object<'a> {
        let parents = self.parents.get(&number).map_or(&[][..], Vec::as_slice);
        let mut links = parents.len();
        let mut device = None;
        let contents = match &inode.body {
            Body::File(contents) => contents.clone(),
            Body::Symlink(target) => Contents::of(target.clone()),
            Body::Directory(entries) => {
                let is_directory = |number| self.type_bits(number) == DIRECTORY;
                links = 2 + entries.iter().filter(|entry| is_directory(entry.1)).count();
                let parent = parents.first().filter(|_| number != ROOT);
                self.listing(number, *parent.unwrap_or(&ROOT), entries)
            }
            Body::CharDevice(major, minor) | Body::BlockDevice(major, minor) => {
                device = Some((*major, *minor));
                Contents::default()
            }
            Body::Fifo | Body::Socket => Contents::default(),
        };
        let dinode = Dinode {
            mode: inode.body.type_bits() | inode.mode,
            links: links as u16,
            uid: inode.uid,
            gid: inode.gid,
            size: contents.size,
            modified: inode.modified,
            changed: inode.changed,
            device,
            sectors: contents.runs.values().map(|run| run.len().div_ceil(512) as u32).sum(),
            generation: inode.generation,
            ..Dinode::default()
        };
        Object { dinode, contents, source: Some(inode) }
    }

    fn type_bits(&self, number: u32) -> u16 {
        self.tree.inodes.get(&number).map_or(0, |inode| inode.body.type_bits())
    }

    fn listing(&self, own: u32, parent: u32, entries: &[(Vec<u8>, u32)]) -> Contents {
        let entries = entries.iter().map(|(name, number)| (&name[..], *number));
        let entries = [(&b"."[..], own), (b"..", parent)].into_iter().chain(entries);
        let entries: Vec<_> = entries
            .map(|(name, inode)| Entry { name, inode, type_bits: self.type_bits(inode) })
            .collect();
        let format = Format { dialect: self.dump.dialect, order: self.dump.order };
        Contents::of(directory::encode(format, &entries))
    }

    /// What changed since the base, and every directory on a path to that.
    fn select(&self, objects: &BTreeMap<u32, Object>) -> BTreeSet<u32> {
        let changed =
            objects.iter().filter(|(_, object)| object.dinode.changed >= self.dump.base_date);
        let mut pending: Vec<u32> = changed.map(|(&number, _)| number).collect();
        let mut selected = BTreeSet::new();
        while let Some(number) = pending.pop() {
            if selected.insert(number) {
                pending.extend(self.parents.get(&number).into_iter().flatten());
            }
        }
        selected
    }

    fn map(&mut self, kind: Kind, inodes: &BTreeSet<u32>) {
        let dialect = self.dump.dialect;
        let record_size = dialect.record_size();
        let Some(&last) = inodes.last() else { return };
        let highest = last.max(*self.tree.inodes.keys().next_back().unwrap());
        let length = match dialect {
            _ if dialect.is_ancient() => last.div_ceil(8) as usize,
            _ if dialect.is_solaris() => (highest.div_ceil(8) as usize).next_multiple_of(65536),
            _ => highest.div_ceil(8) as usize,
        };
        let mut map = vec![0; length.next_multiple_of(record_size)];
        // The oldest maps are arrays of 16-bit words.
        let high_first = dialect.is_ancient() && self.dump.order == super::Order::Big;
        for bit in inodes.iter().map(|number| *number as usize - 1) {
            map[(bit / 8) ^ usize::from(high_first)] |= 1 << (bit % 8);
        }
        let mut header = Header { kind, number: ROOT, ..Header::default() };
        let mut most = map.len();
        if dialect.is_solaris() {
            header.addr = vec![1; 512];
            most = 512 * record_size;
        } else if dialect.is_linux() {
            header.inode.size = map.len() as u64;
        }
        for part in map.chunks(most) {
            header.count = part.len() / record_size;
            self.tape.header(header.clone(), &vec![true; header.count]);
            part.chunks(record_size).for_each(|record| self.tape.data(record));
            header.kind = Kind::Addr;
        }
    }

    fn object(&mut self, number: u32, object: &Object) {
        let dialect = self.dump.dialect;
        let header =
            Header { kind: Kind::Inode, number, inode: object.dinode.clone(), ..Header::default() };
        match object.source {
            Some(inode) if dialect.is_solaris() => self.solaris_object(header, object, inode),
            Some(inode) if dialect.is_linux() => self.linux_object(header, object, inode),
            Some(inode) if dialect == Ufs2 => self.ufs2_object(header, object, inode),
            _ => self.file(header, &object.contents),
        }
    }

    fn solaris_object(&mut self, mut header: Header, object: &Object, inode: &Inode) {
        let acl = attributes::solaris_shadow(self.dump.order, inode);
        if !acl.is_empty() {
            header.inode.shadow = header.number + 100_000;
        }
        if acl.len() <= MAX_ACL_IN_HEADER {
            return self.file(Header { acl, ..header }, &object.contents);
        }
        self.file(header.clone(), &object.contents);
        header.kind = if object.contents.size == 0 { Kind::Inode } else { Kind::Addr };
        header.inode = Dinode { mode: SHADOW, size: acl.len() as u64, ..Dinode::default() };
        self.file(header, &Contents::of(acl));
    }

    fn linux_object(&mut self, mut header: Header, object: &Object, inode: &Inode) {
        let same_contents = inode.modified.seconds < self.dump.base_date;
        if self.dump.metadata_only && same_contents && !inode.is_directory() {
            header.inode.size = 0;
            self.tape.header(Header { flags: DR_METAONLY, ..header.clone() }, &[]);
        } else {
            self.file(header.clone(), &object.contents);
        }
        header.flags = DR_EXTATTRIBUTES;
        for area in attributes::linux_areas(inode) {
            header.inode.size = area.len() as u64;
            let slots = vec![true; area.len().div_ceil(1024)];
            self.slots(&header, &slots, 0, &Contents::of(area));
        }
    }

    /// The attribute area is stored as if it were more of the file.
    fn ufs2_object(&mut self, mut header: Header, object: &Object, inode: &Inode) {
        let area = attributes::freebsd_area(self.dump.order, inode);
        header.inode.attribute_bytes = area.len() as u32;
        let mut contents = object.contents.clone();
        let mut groups = self.groups(&header, &contents);
        if !area.is_empty() {
            let slots = vec![true; area.len().div_ceil(1024)];
            match groups.last_mut() {
                Some(last) if last.len() + slots.len() <= 512 => last.extend(slots),
                _ => groups.push(slots),
            }
            let start = contents.size.next_multiple_of(1024);
            contents.size = start + area.len() as u64;
            contents.runs.insert(start, area);
        }
        self.headers(header, &groups, &contents);
    }

    fn file(&mut self, header: Header, contents: &Contents) {
        let groups = self.groups(&header, contents);
        self.headers(header, &groups, contents);
    }

    /// Which slots are stored, for each header that the file needs.
    fn groups(&self, header: &Header, contents: &Contents) -> Vec<Vec<bool>> {
        let dialect = self.dump.dialect;
        let file_type = header.inode.mode & 0o170000;
        let (record, block) = (dialect.record_size() as u64, dialect.block_slots());
        let fragment = if file_type == 0o100000 { dialect.fragment_slots() } else { 1 };
        let count = contents.size.div_ceil(record).next_multiple_of(fragment);
        let mut slots = vec![false; count as usize];
        for (&start, run) in &contents.runs {
            let end = (start + run.len() as u64).div_ceil(record).next_multiple_of(block);
            slots[(start / record / block * block) as usize..end.min(count) as usize].fill(true);
        }
        let (first, later) = match dialect {
            _ if dialect.is_linux() && file_type == DIRECTORY => (1, 1),
            // At worst a byte of `c_addr` for each block.
            _ if dialect.has_runs() => (2048, 2048),
            _ => dialect.header_slots(),
        };
        let (direct, indirect) = slots.split_at(first.min(slots.len()));
        let mut groups = vec![direct.to_vec()];
        for group in indirect.chunks(later) {
            let last = groups.last_mut().unwrap();
            let joins = dialect.has_runs() && file_type != DIRECTORY && last.len() < 1 << 16;
            if joins && run_lengths(last).len() + run_lengths(group).len() <= 512 {
                last.extend(group);
            } else {
                groups.push(group.to_vec());
            }
        }
        if dialect.is_ancient() {
            groups[0].resize(first, false);
            groups[1..].iter_mut().for_each(|group| group.resize(later, false));
        }
        groups
    }

    fn headers(&mut self, mut header: Header, groups: &[Vec<bool>], contents: &Contents) {
        let mut first_slot = 0;
        for slots in groups {
            self.slots(&header, slots, first_slot, contents);
            first_slot += slots.len();
            header.kind = Kind::Addr;
            header.acl.clear();
        }
    }

    /// One header and its data.
    fn slots(&mut self, header: &Header, slots: &[bool], first_slot: usize, contents: &Contents) {
        let dialect = self.dump.dialect;
        let addr = if dialect.has_runs() {
            run_lengths(slots)
        } else {
            slots.iter().map(|&stored| stored.into()).collect()
        };
        self.tape.header(Header { count: addr.len(), addr, ..header.clone() }, slots);
        let size = dialect.record_size();
        for (slot, _) in (first_slot..).zip(slots).filter(|(_, stored)| **stored) {
            let offset = (slot * size) as u64;
            let mut record = contents.read(offset, size);
            if !dialect.is_solaris() {
                let within = contents.size.saturating_sub(offset).min(size as u64);
                record[within as usize..].fill(JUNK);
            }
            self.tape.data(&record);
        }
    }
}

fn run_lengths(slots: &[bool]) -> Vec<u8> {
    let mut addr = Vec::new();
    for run in slots.chunk_by(|a, b| a == b).flat_map(|run| run.chunks(16384)) {
        let (sixty_fours, rest) = ((run.len() - 1) / 64, (run.len() - 1) % 64);
        let first = u8::from(run[0]) | (rest as u8) << 1;
        match sixty_fours {
            0 => addr.push(first),
            _ => addr.extend([first | 0x80, sixty_fours as u8 - 1]),
        }
    }
    addr
}
