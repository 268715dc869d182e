//! A file system in memory. Nothing is checked, so a test can make one that no kernel would.

use std::collections::{BTreeMap, BTreeSet};

pub const ROOT: u32 = 2;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Time {
    pub seconds: i64,
    pub nanoseconds: u32,
}

/// A file's bytes. What no run covers is a hole.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Contents {
    pub size: u64,
    /// By offset, and not overlapping.
    pub runs: BTreeMap<u64, Vec<u8>>,
}

impl Contents {
    pub fn of(bytes: impl Into<Vec<u8>>) -> Self {
        let bytes = bytes.into();
        Self { size: bytes.len() as u64, runs: BTreeMap::from([(0, bytes)]) }
    }

    /// The bytes from `offset`, with zeros for holes and past the end.
    pub fn read(&self, offset: u64, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        let end = offset + length as u64;
        for (&start, run) in self.runs.range(..end) {
            let (from, to) = (start.max(offset), (start + run.len() as u64).min(end));
            if from < to {
                bytes[(from - offset) as usize..(to - offset) as usize]
                    .copy_from_slice(&run[(from - start) as usize..(to - start) as usize]);
            }
        }
        bytes
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body {
    File(Contents),
    /// Names and inode numbers, without `.` and `..`.
    Directory(Vec<(Vec<u8>, u32)>),
    Symlink(Vec<u8>),
    CharDevice(u32, u32),
    BlockDevice(u32, u32),
    Fifo,
    Socket,
}

impl Body {
    pub fn type_bits(&self) -> u16 {
        match self {
            Self::Fifo => 0o010000,
            Self::CharDevice(..) => 0o020000,
            Self::Directory(_) => 0o040000,
            Self::BlockDevice(..) => 0o060000,
            Self::File(_) => 0o100000,
            Self::Symlink(_) => 0o120000,
            Self::Socket => 0o140000,
        }
    }
}

/// The tags are those that Solaris, FreeBSD and Linux share: 1 owner, 2 user, 4 owning group,
/// 8 group, 0x10 mask, 0x20 other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AclEntry {
    pub tag: u16,
    pub id: u32,
    pub permissions: u16,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Inode {
    pub body: Body,
    pub mode: u16,
    pub uid: u32,
    pub gid: u32,
    pub modified: Time,
    pub changed: i64,
    pub generation: u32,
    /// In rising order of tag and id.
    pub acl: Vec<AclEntry>,
    pub default_acl: Vec<AclEntry>,
    /// `user.` attributes, without the prefix. Set them with [`Tree::set_attribute`].
    pub attributes: BTreeMap<String, Vec<u8>>,
    /// What Solaris would keep the attributes in: a directory, then a file for each.
    pub(super) hidden: Vec<u32>,
}

impl Inode {
    pub fn is_directory(&self) -> bool {
        matches!(self.body, Body::Directory(_))
    }

    pub fn entries(&self) -> &[(Vec<u8>, u32)] {
        if let Body::Directory(entries) = &self.body { entries } else { &[] }
    }
}

#[derive(Clone, Debug)]
pub struct Tree {
    pub inodes: BTreeMap<u32, Inode>,
    /// The time that changes are stamped with.
    pub clock: i64,
    /// New inodes take the first free number from here on.
    pub next_number: u32,
    first_number: u32,
    hidden: BTreeSet<u32>,
    generations: u32,
}

impl Tree {
    /// An empty root, in March 1991.
    pub fn new() -> Self {
        let mut tree = Self {
            inodes: BTreeMap::new(),
            clock: 668_052_899,
            next_number: ROOT,
            first_number: ROOT,
            hidden: BTreeSet::new(),
            generations: 0,
        };
        tree.create(Body::Directory(Vec::new()));
        tree
    }

    /// Leaves alone the inodes that ext2 and its heirs keep for themselves.
    pub fn ext2() -> Self {
        Self { first_number: 11, next_number: 11, ..Self::new() }
    }

    /// Lets a day pass, as it must between a dump and the next changes.
    pub fn tick(&mut self) {
        self.clock += 86_400;
    }

    fn free_number(&mut self) -> u32 {
        while self.inodes.contains_key(&self.next_number) || self.hidden.contains(&self.next_number)
        {
            self.next_number += 1;
        }
        self.next_number
    }

    /// Makes an inode with no name.
    pub fn create(&mut self, body: Body) -> u32 {
        self.generations += 1;
        let mode = match body {
            Body::Directory(_) => 0o755,
            Body::Symlink(_) => 0o777,
            _ => 0o644,
        };
        let inode = Inode {
            body,
            mode,
            uid: 0,
            gid: 0,
            modified: Time { seconds: self.clock, nanoseconds: 0 },
            changed: self.clock,
            generation: self.generations,
            acl: Vec::new(),
            default_acl: Vec::new(),
            attributes: BTreeMap::new(),
            hidden: Vec::new(),
        };
        let number = self.free_number();
        self.inodes.insert(number, inode);
        number
    }

    /// Makes an inode at a path, and any directories missing above it.
    pub fn add(&mut self, path: impl AsRef<[u8]>, body: Body) -> u32 {
        let mut names: Vec<_> = path.as_ref().split(|&byte| byte == b'/').collect();
        let last = names.pop().unwrap();
        let mut directory = ROOT;
        for name in names {
            directory = self
                .child(directory, name)
                .unwrap_or_else(|| self.add_in(directory, name, Body::Directory(Vec::new())));
        }
        self.add_in(directory, last, body)
    }

    pub fn add_file(&mut self, path: impl AsRef<[u8]>, bytes: impl Into<Vec<u8>>) -> u32 {
        self.add(path, Body::File(Contents::of(bytes)))
    }

    pub fn add_in(&mut self, directory: u32, name: &[u8], body: Body) -> u32 {
        let number = self.create(body);
        self.link(directory, name, number);
        number
    }

    pub fn child(&self, directory: u32, name: &[u8]) -> Option<u32> {
        let entries = self.inodes[&directory].entries();
        entries.iter().find(|entry| entry.0 == name).map(|entry| entry.1)
    }

    /// An inode to alter, its change time set to now.
    pub fn change(&mut self, number: u32) -> &mut Inode {
        let inode = self.inodes.get_mut(&number).unwrap();
        inode.changed = self.clock;
        inode
    }

    /// An inode's body to alter, its modification time set to now as well.
    pub fn modify(&mut self, number: u32) -> &mut Body {
        let inode = self.change(number);
        inode.modified.seconds = inode.changed;
        &mut inode.body
    }

    fn entries_mut(&mut self, directory: u32) -> &mut Vec<(Vec<u8>, u32)> {
        let Body::Directory(entries) = self.modify(directory) else { panic!("no directory") };
        entries
    }

    pub fn link(&mut self, directory: u32, name: &[u8], number: u32) {
        self.entries_mut(directory).push((name.to_vec(), number));
        if self.inodes.contains_key(&number) {
            self.change(number);
        }
    }

    /// Takes a name away and gives its inode, which lives on until [`Tree::free_nameless`].
    pub fn unlink(&mut self, directory: u32, name: &[u8]) -> u32 {
        let number = self.child(directory, name).unwrap();
        self.entries_mut(directory).retain(|entry| entry.0 != name);
        self.change(number);
        number
    }

    /// Frees what no path leads to, and lets its numbers be used again.
    pub fn free_nameless(&mut self) {
        let named: BTreeSet<u32> = self.paths().into_values().collect();
        let is_kept = |number: &u32| *number == ROOT || named.contains(number);
        let freed = self.inodes.iter().filter(|(number, _)| !is_kept(number));
        let unlinked: Vec<u32> = freed.flat_map(|it| it.1.entries()).map(|it| it.1).collect();
        unlinked.into_iter().for_each(|number| _ = self.change(number));
        self.inodes.retain(|number, _| is_kept(number));
        self.next_number = self.first_number;
    }

    pub fn set_attribute(&mut self, number: u32, name: &str, value: impl Into<Vec<u8>>) {
        self.change(number).attributes.insert(name.to_owned(), value.into());
        while self.inodes[&number].hidden.len() <= self.inodes[&number].attributes.len() {
            let hidden = self.free_number();
            self.hidden.insert(hidden);
            self.change(number).hidden.push(hidden);
        }
    }

    /// Every path below the root, with no leading slash. The tree must have no cycle.
    pub fn paths(&self) -> BTreeMap<Vec<u8>, u32> {
        let mut paths = BTreeMap::new();
        let mut pending = vec![(Vec::new(), ROOT)];
        while let Some((prefix, directory)) = pending.pop() {
            for (name, number) in self.inodes[&directory].entries() {
                let path = [&prefix[..], name].concat();
                if self.inodes[number].is_directory() {
                    pending.push(([&path[..], b"/"].concat(), *number));
                }
                paths.insert(path, *number);
            }
        }
        paths
    }

    /// For each inode, the directory that holds each of its names.
    pub fn parents(&self) -> BTreeMap<u32, Vec<u32>> {
        let mut parents: BTreeMap<u32, Vec<u32>> = BTreeMap::new();
        for (&directory, inode) in &self.inodes {
            for (_, number) in inode.entries() {
                parents.entry(*number).or_default().push(directory);
            }
        }
        parents
    }
}
