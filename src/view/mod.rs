//! Trees made of trees: what a mount shows.

mod attribute_files;
mod graft;
mod synthetic;

use attribute_files::AttributeFiles;
use graft::Graft;
pub use synthetic::Render;
use synthetic::Report;

use crate::backup::{Backup, FileSystem};
use crate::file::Timestamp;
use crate::tree::{SharedTree, Tree};

pub const HIDDEN_NAME: &str = ".dumpfs";

/// Whom the kernel lets into a mount.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Readers {
    /// Root, who mounted it.
    Root,
    /// The unprivileged user who mounted it.
    OneUser,
    /// Everyone, held to modes and ACLs.
    Everyone,
}

/// The texts in `.dumpfs`, which the commands of the same purpose write.
pub struct Reports {
    pub info: Render,
    pub damage: Render,
}

/// The backup's files: one file system as it is, and unrelated ones as `1/`, `2/`, …
pub fn files(backup: &Backup) -> SharedTree {
    per_file_system(backup, |file_system| file_system.shown.tree.clone())
}

/// What `.dumpfs/attributes` holds.
pub fn attribute_files(backup: &Backup, readers: Readers) -> SharedTree {
    per_file_system(backup, |it| AttributeFiles::shared(it.shown.tree.clone(), readers))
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
            let hidden = Graft::directory(time, [("attributes", attributes(&state.tree))]);
            (&state.name, hide_in(state.tree.clone(), hidden))
        });
        Graft::directory(time, states)
    };
    let contents = [
        ("info", Report::cheap(time, reports.info)),
        ("damage", Report::costly(time, reports.damage)),
        ("attributes", attribute_files(backup, readers)),
        ("dumps", per_file_system(backup, dumps)),
    ];
    hide_in(shown, Graft::directory(time, contents))
}

/// `.dumpfs`, unless the archive has a file of that name, which keeps it.
pub fn hidden_name(tree: &dyn Tree) -> String {
    let (mut name, mut tried) = (HIDDEN_NAME.to_owned(), 0);
    while matches!(tree.lookup(tree.root(), name.as_bytes()), Ok(Some(_))) {
        tried += 1;
        name = format!("{HIDDEN_NAME}-{tried}");
    }
    name
}

fn hide_in(base: SharedTree, hidden: SharedTree) -> SharedTree {
    let name = hidden_name(&*base);
    Graft::hidden(base, name.as_bytes(), hidden)
}

fn per_file_system(backup: &Backup, view: impl Fn(&FileSystem) -> SharedTree) -> SharedTree {
    match backup.file_systems() {
        [only] => view(only),
        several => {
            let time = several.iter().map(|it| top_time(&*it.shown.tree)).max().unwrap_or_default();
            Graft::directory(time, (1..).zip(several).map(|(n, it)| (n.to_string(), view(it))))
        }
    }
}

/// The time for what we make up beside `tree`, the same at every mount.
fn top_time(tree: &dyn Tree) -> Timestamp {
    tree.metadata(tree.root()).map(|root| root.modified).unwrap_or_default()
}
