//! What a sound archive holds, and the test of a harmed one against it.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use dumpfs::{Archive, FileKind, Metadata};

/// Of a longer file, only so much is compared.
const MAX_BYTES: u64 = 4 << 20;
/// A file that can't be read whole is tried in pieces of this size.
const PIECE: usize = 1024;

struct Node {
    metadata: Metadata,
    /// Contents, or a link's target.
    bytes: Vec<u8>,
    entries: BTreeMap<OsString, u64>,
}

pub struct Truth {
    nodes: BTreeMap<u64, Node>,
    paths: BTreeMap<PathBuf, u64>,
}

/// Every path whose metadata can be had, parents first.
fn walk(archive: &Archive) -> Vec<(PathBuf, Metadata)> {
    let (mut found, mut pending) = (Vec::new(), vec![PathBuf::from("/")]);
    while let Some(path) = pending.pop() {
        if let Ok(listing) = archive.read_dir(&path) {
            pending.extend(listing.names.iter().map(|name| path.join(name)));
        }
        found.extend(archive.metadata(&path).ok().map(|metadata| (path, metadata)));
    }
    found
}

fn bytes_of(archive: &Archive, path: &Path, metadata: &Metadata) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    if metadata.kind == FileKind::Symlink {
        bytes = archive.read_link(path).ok()?.into_os_string().into_vec();
    } else if metadata.kind == FileKind::File {
        bytes = vec![0; metadata.size.min(MAX_BYTES) as usize];
        archive.open_file(path).ok()?.read_exact(&mut bytes).ok()?;
    }
    Some(bytes)
}

fn is_lost_and_found(path: &Path) -> bool {
    path == Path::new("/lost+found")
}

impl Truth {
    pub fn of(sound: &Archive) -> Self {
        let mut truth = Self { nodes: BTreeMap::new(), paths: BTreeMap::new() };
        for (path, metadata) in walk(sound) {
            if let Some((parent, name)) = path.parent().zip(path.file_name()) {
                let parent = truth.nodes.get_mut(&truth.paths[parent]).unwrap();
                parent.entries.insert(name.into(), metadata.inode);
            }
            let bytes = bytes_of(sound, &path, &metadata).unwrap();
            truth.nodes.insert(metadata.inode, Node { metadata, bytes, entries: BTreeMap::new() });
            truth.paths.insert(path, metadata.inode);
        }
        truth
    }

    /// A path of an inode, and its contents.
    pub fn file(&self, inode: u64) -> Option<(&Path, &[u8])> {
        let (path, _) = self.paths.iter().find(|(_, named)| **named == inode)?;
        Some((path, &self.nodes[&inode].bytes))
    }

    /// Nothing that `harmed` gives is wrong, and it gives all of every inode that `is_spared`: at
    /// its own path, if the directories above it are spared too.
    pub fn assert_vouched(&self, harmed: &Archive, is_spared: impl Fn(u64) -> bool, case: &str) {
        let mut inodes: BTreeMap<PathBuf, u64> = BTreeMap::new();
        let mut whole = BTreeSet::new();
        for (path, metadata) in walk(harmed) {
            let (inode, case) = (metadata.inode, format!("{case}: {path:?}"));
            inodes.insert(path.clone(), inode);
            if is_lost_and_found(&path) {
                whole.insert(inode);
                continue;
            }
            // What is known only from the maps or a lost owner, such as a Solaris attribute.
            let Some(node) = self.nodes.get(&inode) else {
                assert!(path.starts_with("/lost+found"), "{case} is made up");
                continue;
            };
            if let Some((parent, name)) = path.parent().zip(path.file_name())
                && *name != *format!("#{inode}")
            {
                let named = self.nodes[&inodes[parent]].entries.get(name);
                assert_eq!(named, Some(&inode), "{case} has a name that is not its own");
            }
            if node.compare(harmed, &path, metadata, &case) {
                whole.insert(inode);
            }
        }
        for (path, inode) in self.paths.iter().filter(|(_, inode)| is_spared(**inode)) {
            assert!(whole.contains(inode), "{case}: {path:?}, inode {inode}, is needlessly lost");
            if path.ancestors().all(|above| is_spared(self.paths[above])) {
                assert_eq!(inodes.get(path), Some(inode), "{case}: {path:?} lost its name");
            }
        }
    }
}

impl Node {
    /// Panics at anything wrong, and tells whether all of it was there.
    fn compare(&self, harmed: &Archive, path: &Path, mut found: Metadata, case: &str) -> bool {
        assert_eq!(found.kind, self.metadata.kind, "{case}");
        if found.kind == FileKind::Directory {
            let listing = harmed.read_dir(path).ok().filter(|it| it.incomplete.is_none());
            let Some(listing) = listing else { return false };
            let unlisted = self.entries.keys().find(|name| !listing.names.contains(name));
            assert_eq!(unlisted, None, "{case} lacks a name in silence");
            return true;
        }
        // Where links are counted from names, some may be gone; blocks may be an estimate.
        (found.links, found.blocks) = (self.metadata.links, self.metadata.blocks);
        assert_eq!(found, self.metadata, "{case}");
        if let Some(bytes) = bytes_of(harmed, path, &found) {
            assert!(bytes == self.bytes, "{case}, inode {}, has WRONG BYTES", found.inode);
            return true;
        }
        let Ok(mut file) = harmed.open_file(path) else { return false };
        for (expected, offset) in self.bytes.chunks(PIECE).zip((0..).step_by(PIECE)) {
            let mut piece = vec![0; expected.len()];
            file.seek(SeekFrom::Start(offset)).unwrap();
            let is_wrong = file.read_exact(&mut piece).is_ok() && piece != expected;
            assert!(!is_wrong, "{case}, inode {}, has WRONG BYTES at {offset}", found.inode);
        }
        false
    }
}
