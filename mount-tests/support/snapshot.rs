//! All that can be seen of a tree, taken from a directory, an archive or the writer's model.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::fs;
use std::io::{self, Read};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use dumpfs::{Archive, FileKind};
use nix::sys::stat::{major, minor};

use super::writer::{AclEntry, Body, Inode, Time, Tree};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Holds {
    Bytes { size: u64, crc: u32 },
    Target(Vec<u8>),
    Device(u64, u64),
    Nothing,
}

impl Holds {
    fn bytes(bytes: &[u8]) -> Self {
        Self::Bytes { size: bytes.len() as u64, crc: crc32fast::hash(bytes) }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Facts {
    /// With the type bits.
    pub mode: u32,
    pub owner: (u32, u32),
    pub modified: Time,
    pub inode: u64,
    pub links: u64,
    pub holds: Holds,
    pub attributes: BTreeMap<String, Holds>,
}

/// By path, with no leading slash. An error is the errno met in reading the file.
#[derive(Clone, Debug, Default)]
pub struct Snapshot(pub BTreeMap<Vec<u8>, Result<Facts, i32>>);

impl Snapshot {
    pub fn of_model(tree: &Tree) -> Self {
        let parents = tree.parents();
        let facts = |number: u32| {
            let inode = &tree.inodes[&number];
            let below = inode.entries().iter().filter(|entry| tree.inodes[&entry.1].is_directory());
            let links =
                if inode.is_directory() { 2 + below.count() } else { parents[&number].len() };
            model_facts(number, inode, links)
        };
        Self(tree.paths().into_iter().map(|(path, number)| (path, Ok(facts(number)))).collect())
    }

    pub fn of_directory(top: &Path) -> Self {
        let mut snapshot = Self::default();
        let mut pending = vec![Vec::new()];
        while let Some(prefix) = pending.pop() {
            let entries = fs::read_dir(top.join(OsStr::from_bytes(&prefix)));
            for entry in entries.into_iter().flatten().map_while(Result::ok) {
                let path = [&prefix[..], entry.file_name().as_bytes()].concat();
                let facts = facts_at(&entry.path()).map_err(|error| error.raw_os_error().unwrap());
                if fs::symlink_metadata(entry.path()).is_ok_and(|metadata| metadata.is_dir()) {
                    pending.push([&path[..], b"/"].concat());
                }
                snapshot.0.insert(path, facts);
            }
        }
        snapshot
    }

    /// Without attributes, which the library does not give.
    pub fn of_archive(archive: &Archive) -> Self {
        let mut snapshot = Self::default();
        let mut pending = vec![PathBuf::new()];
        while let Some(directory) = pending.pop() {
            for name in archive.read_dir(&directory).map_or(Vec::new(), |listing| listing.names) {
                let path = directory.join(name);
                let facts = facts_in(archive, &path).map_err(|_| libc::EIO);
                snapshot.0.insert(path.as_os_str().as_bytes().to_vec(), facts);
                pending.push(path);
            }
        }
        snapshot
    }

    /// Alters the facts of every file: the way to leave some out of a comparison.
    pub fn with(mut self, alter: impl Fn(&mut Facts)) -> Self {
        self.0.values_mut().flatten().for_each(alter);
        self
    }

    #[track_caller]
    pub fn assert_is(&self, expected: &Self, case: &str) {
        let paths: BTreeSet<_> = self.0.keys().chain(expected.0.keys()).collect();
        let differences: Vec<String> = paths
            .into_iter()
            .map(|path| (path.escape_ascii(), self.0.get(path), expected.0.get(path)))
            .filter(|(_, found, expected)| found != expected)
            .map(|(path, found, expected)| format!("{path}\n  is {found:?}\n not {expected:?}\n"))
            .collect();
        let shown = differences.iter().take(4).cloned().collect::<String>();
        assert!(differences.is_empty(), "{case}: {} paths differ\n{shown}", differences.len());
    }
}

fn model_facts(number: u32, inode: &Inode, links: usize) -> Facts {
    let holds = match &inode.body {
        Body::File(contents) => Holds::bytes(&contents.read(0, contents.size as usize)),
        Body::Symlink(target) => Holds::Target(target.clone()),
        &Body::CharDevice(major, minor) | &Body::BlockDevice(major, minor) => {
            Holds::Device(major.into(), minor.into())
        }
        Body::Directory(_) | Body::Fifo | Body::Socket => Holds::Nothing,
    };
    let attributes = inode.linux_attributes();
    Facts {
        mode: (inode.body.type_bits() | inode.mode).into(),
        owner: (inode.uid, inode.gid),
        modified: inode.modified,
        inode: number.into(),
        links: links as u64,
        holds,
        attributes: attributes.map(|(name, value)| (name, Holds::bytes(&value))).collect(),
    }
}

impl Inode {
    /// The ACLs and attributes as getxattr(2) gives them.
    pub fn linux_attributes(&self) -> impl Iterator<Item = (String, Vec<u8>)> {
        let acls = [("access", &self.acl), ("default", &self.default_acl)].into_iter();
        let acls = acls.filter(|(_, acl)| !acl.is_empty());
        let acls = acls.map(|(which, acl)| (format!("system.posix_acl_{which}"), acl_value(acl)));
        let named = self.attributes.iter();
        named.map(|(name, value)| (format!("user.{name}"), value.clone())).chain(acls)
    }
}

fn acl_value(acl: &[AclEntry]) -> Vec<u8> {
    let mut value = 2u32.to_le_bytes().to_vec();
    for entry in acl {
        value.extend(entry.tag.to_le_bytes());
        value.extend(entry.permissions.to_le_bytes());
        value.extend(if matches!(entry.tag, 0x02 | 0x08) { entry.id } else { !0 }.to_le_bytes());
    }
    value
}

fn facts_at(path: &Path) -> io::Result<Facts> {
    let metadata = fs::symlink_metadata(path)?;
    let holds = match metadata.file_type() {
        kind if kind.is_file() => Holds::bytes(&fs::read(path)?),
        kind if kind.is_symlink() => {
            Holds::Target(fs::read_link(path)?.into_os_string().into_vec())
        }
        kind if kind.is_char_device() || kind.is_block_device() => {
            Holds::Device(major(metadata.rdev()), minor(metadata.rdev()))
        }
        kind if kind.is_dir() => {
            fs::read_dir(path)?.try_for_each(|entry| entry.map(drop)).map(|()| Holds::Nothing)?
        }
        _ => Holds::Nothing,
    };
    let mut attributes = BTreeMap::new();
    for name in xattr::list(path)? {
        let value = xattr::get(path, &name)?.expect("a listed attribute has a value");
        attributes.insert(name.to_string_lossy().into_owned(), Holds::bytes(&value));
    }
    Ok(Facts {
        mode: metadata.mode(),
        owner: (metadata.uid(), metadata.gid()),
        modified: Time { seconds: metadata.mtime(), nanoseconds: metadata.mtime_nsec() as u32 },
        inode: metadata.ino(),
        links: metadata.nlink(),
        holds,
        attributes,
    })
}

fn facts_in(archive: &Archive, path: &Path) -> Result<Facts, Box<dyn std::error::Error>> {
    let metadata = archive.metadata(path)?;
    let device = Holds::Device(metadata.device.major.into(), metadata.device.minor.into());
    let (type_bits, holds) = match metadata.kind {
        FileKind::File => {
            let mut bytes = vec![0; metadata.size as usize];
            archive.open_file(path)?.read_exact(&mut bytes)?;
            (libc::S_IFREG, Holds::bytes(&bytes))
        }
        FileKind::Symlink => {
            (libc::S_IFLNK, Holds::Target(archive.read_link(path)?.into_os_string().into_vec()))
        }
        FileKind::Directory => {
            archive.read_dir(path)?.incomplete.map_or(Ok((libc::S_IFDIR, Holds::Nothing)), Err)?
        }
        FileKind::CharDevice => (libc::S_IFCHR, device),
        FileKind::BlockDevice => (libc::S_IFBLK, device),
        FileKind::Fifo => (libc::S_IFIFO, Holds::Nothing),
        FileKind::Socket => (libc::S_IFSOCK, Holds::Nothing),
    };
    let dumpfs::Timestamp { seconds, nanoseconds } = metadata.modified;
    Ok(Facts {
        mode: type_bits | u32::from(metadata.mode),
        owner: (metadata.uid, metadata.gid),
        modified: Time { seconds, nanoseconds },
        inode: metadata.inode,
        links: metadata.links.into(),
        holds,
        attributes: BTreeMap::new(),
    })
}
