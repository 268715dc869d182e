//! Random trees and random changes to them, within what a dialect can store.

use fastrand::Rng;

use super::Dialect::{self, *};
use super::{AclEntry, Body, Contents, ROOT, Time, Tree};

pub struct Chance {
    pub rng: Rng,
    dialect: Dialect,
}

impl Chance {
    pub fn new(seed: u64, dialect: Dialect) -> Self {
        Self { rng: Rng::with_seed(seed), dialect }
    }

    pub fn one_in(&mut self, odds: u32) -> bool {
        self.rng.u32(..odds) == 0
    }

    pub fn pick<T>(&mut self, choices: impl IntoIterator<Item = T>) -> T {
        self.rng.choice(choices.into_iter().collect::<Vec<_>>()).unwrap()
    }

    /// No two stretches are alike, so a misplaced block shows.
    pub fn bytes(&mut self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.rng.fill(&mut bytes);
        bytes
    }

    pub fn tree(&mut self, names: usize) -> Tree {
        let mut tree = if self.dialect.is_linux() { Tree::ext2() } else { Tree::new() };
        (0..names).for_each(|_| self.add(&mut tree));
        tree
    }

    /// A day's work: edits, new names, deletions, moves, swaps, and so inode numbers used again.
    pub fn change(&mut self, tree: &mut Tree, changes: usize) {
        tree.tick();
        for _ in 0..changes {
            if tree.inodes.len() < 3 {
                self.add(tree);
                continue;
            }
            let (directory, name, number) = self.entry(tree);
            match self.rng.u32(..7) {
                0 => drop(tree.unlink(directory, &name)),
                1 => self.rename(tree, directory, &name),
                2 => self.swap(tree, directory, &name),
                3 => self.set_metadata(tree, number),
                4 if matches!(tree.inodes[&number].body, Body::File(_)) => {
                    *tree.modify(number) = Body::File(self.contents());
                }
                _ => self.add(tree),
            }
            tree.free_nameless();
        }
    }

    fn entry(&mut self, tree: &Tree) -> (u32, Vec<u8>, u32) {
        let entries = tree.inodes.iter().flat_map(|(&directory, inode)| {
            inode.entries().iter().map(move |(name, number)| (directory, name, *number))
        });
        let (directory, name, number) = self.pick(entries);
        (directory, name.clone(), number)
    }

    /// One that the root leads to.
    fn directory(&mut self, tree: &Tree) -> u32 {
        let named = tree.paths().into_values().filter(|number| tree.inodes[number].is_directory());
        self.pick(named.chain([ROOT]))
    }

    fn rename(&mut self, tree: &mut Tree, directory: u32, name: &[u8]) {
        let number = tree.unlink(directory, name);
        let target = self.directory(tree);
        let name = self.name(tree, target);
        tree.link(target, &name, number);
    }

    fn swap(&mut self, tree: &mut Tree, directory: u32, name: &[u8]) {
        let other = self.pick(tree.inodes[&directory].entries()).0.clone();
        if other != name {
            let numbers = (tree.unlink(directory, name), tree.unlink(directory, &other));
            tree.link(directory, name, numbers.1);
            tree.link(directory, &other, numbers.0);
        }
    }

    fn add(&mut self, tree: &mut Tree) {
        let directory = self.directory(tree);
        let name = self.name(tree, directory);
        let (&other, inode) = self.pick(&tree.inodes);
        if self.one_in(8) && !inode.is_directory() {
            return tree.link(directory, &name, other);
        }
        if self.one_in(4) {
            tree.next_number += self.rng.u32(..400);
        }
        let number = tree.add_in(directory, &name, self.body());
        self.set_metadata(tree, number);
    }

    fn name(&mut self, tree: &Tree, directory: u32) -> Vec<u8> {
        let longest = self.dialect.longest_name();
        loop {
            let length = if self.one_in(12) { longest } else { self.rng.usize(1..=12) };
            let odd = self.one_in(6);
            let byte = |_| if odd { self.rng.u8(1..) } else { self.rng.lowercase() as u8 };
            let name: Vec<u8> = (0..length).map(byte).collect();
            let allowed = !name.contains(&b'/') && name != b"." && name != b"..";
            if allowed && tree.child(directory, &name).is_none() {
                return name;
            }
        }
    }

    fn body(&mut self) -> Body {
        let modern = !self.dialect.is_ancient();
        match self.rng.u32(..20) {
            0..4 => Body::Directory(Vec::new()),
            4 | 5 if modern || self.dialect == Bsd211 => {
                let length = self.pick([1, 9, 59, 60, 61, 200, 1023]);
                Body::Symlink((0..length).map(|_| self.rng.alphanumeric() as u8).collect())
            }
            6 => {
                let wide = self.dialect.is_solaris() || self.dialect.is_linux();
                let (major, minor) = if (wide || self.dialect == NetBsd) && self.rng.bool() {
                    (self.rng.u32(256..4096), self.rng.u32(256..1 << 18))
                } else {
                    (self.rng.u32(1..128), self.rng.u32(..256))
                };
                self.pick([Body::CharDevice(major, minor), Body::BlockDevice(major, minor)])
            }
            7 if modern => self.pick([Body::Fifo, Body::Socket]),
            _ => Body::File(self.contents()),
        }
    }

    fn contents(&mut self) -> Contents {
        let record = self.dialect.record_size();
        let (direct, indirect) = self.dialect.header_slots();
        let edge = match self.rng.u32(..24) {
            0 => (direct + indirect).min((1 << 20) / record) * record,
            1 => direct * record,
            2..6 => return self.sparse((direct + 3 * indirect).min((8 << 20) / record) * record),
            6..8 => return Contents::default(),
            8..14 => self.rng.usize(1..9) * record,
            _ => self.rng.usize(2..6000),
        };
        let length = edge + self.rng.usize(..3) - 1;
        Contents::of(self.bytes(length))
    }

    fn sparse(&mut self, largest: usize) -> Contents {
        let mut contents = Contents::default();
        for _ in 0..self.rng.u32(1..5) {
            if !self.one_in(4) {
                contents.size += self.rng.u64(..largest as u64 / 3);
            }
            let length = self.rng.usize(1..20_000);
            contents.runs.insert(contents.size, self.bytes(length));
            contents.size += length as u64;
        }
        if self.one_in(3) {
            contents.size += self.rng.u64(..largest as u64 / 3);
        }
        contents
    }

    fn id(&mut self) -> u32 {
        let wide = self.dialect.has_new_inodes() || self.dialect.is_solaris();
        self.pick([0, 100, 40_000, 65_535, if wide { 2_000_000_000 } else { 7 }])
    }

    fn set_metadata(&mut self, tree: &mut Tree, number: u32) {
        let step = self.dialect.time_step();
        let inode = tree.change(number);
        (inode.uid, inode.gid) = (self.id(), self.id());
        let nanoseconds = self.rng.u32(..1_000_000_000) / step * step;
        inode.modified = Time { nanoseconds, ..inode.modified };
        if matches!(inode.body, Body::Symlink(_)) {
            return;
        }
        inode.mode = self.rng.u16(..0o10000);
        (inode.acl, inode.default_acl) = (Vec::new(), Vec::new());
        if !self.dialect.has_attributes() {
            return;
        }
        if self.one_in(5) {
            inode.acl = self.acl(inode.mode);
        }
        if inode.is_directory() && self.one_in(4) {
            inode.default_acl = self.acl(0o750);
        }
        if matches!(inode.body, Body::File(_) | Body::Directory(_)) {
            while self.one_in(4) {
                let name = self.pick(["a", "comment", "nine-long"]);
                let length = self.pick([0, 1, 8, 30, 700, 1025]);
                tree.set_attribute(number, name, self.bytes(length));
            }
        }
    }

    /// The mask and the group's entry agree, so that every system shows the same mode.
    fn acl(&mut self, mode: u16) -> Vec<AclEntry> {
        let entry = |tag, id, permissions: u16| AclEntry { tag, id, permissions: permissions & 7 };
        let mut acl = vec![entry(0x01, 0, mode >> 6)];
        let users = self.pick([1, 2, 10, 11, 25]);
        acl.extend((0..users).map(|user| entry(0x02, 1000 + user, self.rng.u16(..))));
        acl.extend([
            entry(0x04, 0, mode >> 3),
            entry(0x08, 70_000, self.rng.u16(..)),
            entry(0x10, 0, mode >> 3),
            entry(0x20, 0, mode),
        ]);
        acl
    }
}
