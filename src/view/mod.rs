//! Trees made of trees: what a mount shows.
//!
//! A view is built by grafting trees onto each other. For one level 0 and one level 1:
//!
//! ```text
//! /                     the tree of the level 1
//! /.dumpfs              grafted on, and not listed
//! /.dumpfs/info         a generated file (`synthetic`)
//! /.dumpfs/attributes   what getxattr(2) can't return (`attribute_files`)
//! /.dumpfs/dumps/NAME   the tree of each dump
//! /.dumpfs/versions     each version of each file (`versions`)
//! ```
//!
//! `graft` gives each part its own node numbers, so the same inode in two dumps is two files.

mod attribute_files;
mod graft;
pub mod hosts;
mod overlay;
mod places;
mod synthetic;
mod versions;
mod walk;

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};

use attribute_files::AttributeFiles;
use graft::Graft;
pub use overlay::{LoadPolicy, overlay};
pub use places::{Place, Places};
pub use synthetic::Render;
use synthetic::Report;
use versions::Versions;

use crate::backup::{Backup, FileSystem, Layout};
use crate::file::Timestamp;
use crate::tree::{NodeId, SharedTree, Tree};

pub const HIDDEN_NAME: &str = ".dumpfs";

/// Whom the kernel lets into a mount.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Readers {
    /// Root, who mounted it.
    Root,
    /// The unprivileged user who mounted it.
    OneUser,
    /// Everyone, subject to modes and ACLs.
    Everyone,
}

/// The texts in `.dumpfs`, which the commands of the same purpose write.
pub struct Reports {
    pub info: Render,
    pub damage: Render,
}

/// The size of what a mount shows.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub bytes: u64,
    pub inodes: u64,
}

/// Sums up the dumps in the chains shown, or the archives in a folder.
pub fn totals(backup: &Backup) -> Totals {
    if let Some(folder) = &backup.folder {
        return Totals { bytes: folder.bytes(), inodes: 0 };
    }
    let mut totals = Totals::default();
    for state in backup.file_systems().iter().flat_map(FileSystem::shown_chain) {
        totals.bytes = totals.bytes.saturating_add(state.dump.bytes());
        totals.inodes = totals.inodes.saturating_add(state.dump.inode_count());
    }
    totals
}

/// A number that is the same for two mounts only if their node numbers mean the same files: so for
/// the same dumps, and never for a live directory or a tree of hosts.
pub fn generation(backup: Option<&Backup>) -> u32 {
    let Some(backup) = backup.filter(|backup| backup.layout == Layout::Numbered) else {
        return RandomState::new().hash_one(()) as u32;
    };
    let mut hasher = crc32fast::Hasher::new();
    let shown = backup.file_systems().iter().map(|file_system| &file_system.shown);
    for state in backup.states.iter().chain(shown) {
        hasher.update(&state.dump.label.date.to_le_bytes());
        hasher.update(state.mount_point().unwrap_or_default());
    }
    hasher.finalize()
}

/// The backup's files, with each file system at its top.
pub fn files(backup: &Backup) -> SharedTree {
    per_file_system(backup, |file_system| file_system.shown.tree())
}

/// Each host's own tree, in the order of their names.
pub fn host_trees(backup: &Backup) -> Vec<(&[u8], SharedTree)> {
    let mut hosts: BTreeMap<&[u8], Place> = BTreeMap::new();
    for FileSystem { position, shown, .. } in backup.file_systems() {
        let host = hosts.entry(&position.host).or_default();
        host.at(&position.path, shown.dump.label.date).show(shown.tree(), Vec::new());
    }
    hosts.into_iter().map(|(host, root)| (host, Places::new(root) as SharedTree)).collect()
}

/// What `.dumpfs/attributes` holds.
pub fn attribute_files(backup: &Backup, readers: Readers) -> SharedTree {
    per_file_system(backup, |each| AttributeFiles::shared(each.shown.tree(), readers))
}

/// `shown`, with the unlisted `.dumpfs` at its top.
pub fn with_hidden_directory(
    shown: SharedTree,
    backup: &Backup,
    reports: Reports,
    readers: Readers,
) -> SharedTree {
    let time = top_time(&*shown);
    let attributes = |tree: &SharedTree| AttributeFiles::shared(tree.clone(), readers);
    let dumps = |file_system: &FileSystem| {
        let states = file_system.states.iter().map(|state| {
            let hidden = Graft::directory(time, [("attributes", attributes(&state.tree()))]);
            (&state.name, hide_in(state.tree(), hidden))
        });
        Graft::directory(time, states)
    };
    let contents = [
        ("info", Report::cheap(time, reports.info)),
        ("damage", Report::costly(time, reports.damage)),
        ("attributes", attribute_files(backup, readers)),
        ("dumps", per_file_system(backup, dumps)),
        ("versions", per_file_system(backup, Versions::shared)),
    ];
    hide_in(shown, Graft::directory(time, contents))
}

/// `.dumpfs`, unless the archive has a file of that name, which keeps it.
pub fn hidden_name(tree: &dyn Tree) -> String {
    unused_name(tree, tree.root(), HIDDEN_NAME)
}

/// `wanted`, or the first of `wanted-1`, `wanted-2`, … that `directory` does not have.
fn unused_name(tree: &dyn Tree, directory: NodeId, wanted: &str) -> String {
    let (mut name, mut tried) = (wanted.to_owned(), 0);
    while matches!(tree.lookup(directory, name.as_bytes()), Ok(Some(_))) {
        tried += 1;
        name = format!("{wanted}-{tried}");
    }
    name
}

fn hide_in(base: SharedTree, hidden: SharedTree) -> SharedTree {
    let name = hidden_name(&*base);
    Graft::hidden(base, name.as_bytes(), hidden)
}

fn per_file_system(backup: &Backup, view: impl Fn(&FileSystem) -> SharedTree) -> SharedTree {
    match (&backup.layout, backup.file_systems()) {
        (Layout::Numbered, [only]) if only.top.is_empty() => view(only),
        (Layout::Numbered, all) => {
            let time = all.iter().map(|each| top_time(&*each.shown.files)).max();
            let branches = all.iter().map(|each| (&each.top[1..], view(each)));
            Graft::directory(time.unwrap_or_default(), branches)
        }
        (Layout::Hosts | Layout::Host(_), all) => {
            let mut root = Place::default();
            for each in all {
                root.at(&each.top, each.shown.dump.label.date).show(view(each), Vec::new());
            }
            Places::new(root)
        }
    }
}

/// One tree as it is, and several as `1/`, `2/`, …
fn numbered(time: Timestamp, trees: Vec<SharedTree>) -> SharedTree {
    match &trees[..] {
        [only] => only.clone(),
        _ => Graft::directory(time, (1..).zip(trees).map(|(n, tree)| (n.to_string(), tree))),
    }
}

/// The time given to generated files beside `tree`. It is the same at every mount.
fn top_time(tree: &dyn Tree) -> Timestamp {
    tree.metadata(tree.root()).map(|root| root.modified).unwrap_or_default()
}
