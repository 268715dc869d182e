//! What changed: along a chain of dumps, and between two trees.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Archive, bytes_of, path_of};
use crate::diff::{self, Side};
use crate::error::{Error, ErrorKind, Result};
use crate::history::{self, Query};
use crate::text::Escaped;
use crate::tree::LiveTree;
use crate::{outage, select};

/// What happened to a path.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// It appeared.
    Add,
    /// It went.
    Delete,
    /// It came from this path. [`Archive::history`] shows a deletion and an addition instead.
    Rename(PathBuf),
    /// It changed, in these of the ways that `dumpfs diff --json` has words for, such as `mode`.
    /// [`Archive::history`] does not say in which.
    Modify(Vec<&'static str>),
    /// Damage, a missing dump or an unreadable file hides whether it changed.
    Unknown(Error),
}

/// A change that a dump recorded.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    /// From the top of the tree.
    pub path: PathBuf,
    /// The number of the first dump to show it.
    pub dump: usize,
    /// What happened.
    pub change: Change,
}

/// A path at which two trees differ.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference {
    /// In the newer tree, unless it was deleted.
    pub path: PathBuf,
    /// How they differ.
    pub change: Change,
}

impl Archive {
    /// Each time that `path`, or anything below it, appeared, changed or went, oldest first.
    pub fn history(&self, path: impl AsRef<Path>) -> Result<Vec<Event>> {
        let path = select::normal(bytes_of(path.as_ref()));
        outage::attempt(|| {
            let backup = self.focused_on(std::slice::from_ref(&path));
            if !history::is_known(&backup, &path) {
                let error = Error::new(ErrorKind::NotFound, "no dump given has it");
                return Err(error.about(Escaped(&path)));
            }
            let found = history::Search::run(&backup, Query::Changes, i64::MIN, vec![path], &[]);
            let mut events = Vec::from_iter(found.events.into_iter().map(event));
            for (path, dump, damage) in found.unsearched {
                let change = Change::Unknown(damage.into());
                events.push(Event { path: path_of(&path), dump, change });
            }
            events.sort_by_key(|event| backup.state(event.dump).dump.label.date);
            Ok(events)
        })
    }

    /// What changed from this state to a `newer` one, as `dumpfs diff` shows it.
    ///
    /// ```
    /// let newer = dumpfs::Archive::open(&["samples/linux.dump", "samples/linux-level1.dump"])?;
    /// let differences = newer.at_dump(1)?.diff(&newer)?;
    /// assert!(differences.iter().any(|difference| difference.path.ends_with("etc/motd")));
    /// # Ok::<(), dumpfs::Error>(())
    /// ```
    pub fn diff(&self, newer: &Self) -> Result<Vec<Difference>> {
        outage::attempt(|| {
            let sides = [self, newer].map(|archive| archive.side(false));
            Ok(differences(sides.each_ref(), false))
        })
    }

    /// How a live directory differs from this state, whose top it stands for. The bytes of files
    /// are compared only if `contents` is set. Other file systems mounted in it are passed over.
    pub fn diff_live(
        &self,
        directory: impl AsRef<Path>,
        contents: bool,
    ) -> Result<Vec<Difference>> {
        let live = Side::of_directory(Arc::new(LiveTree::open(directory.as_ref())?));
        outage::attempt(|| Ok(differences([&self.side(true), &live], contents)))
    }

    /// With `is_checked`, every header is read first, so that damage to a file's data is known
    /// without reading that data.
    fn side(&self, is_checked: bool) -> Side {
        let mut side = Side::of_backup(self.tree.clone());
        for file_system in self.backup.file_systems() {
            let mut is_damaged = is_checked && !self.backup.source_damage.is_empty();
            for state in file_system.shown_chain().filter(|_| is_checked) {
                state.dump.scan();
                is_damaged |= state.has_problems();
            }
            side.add_file_system(&file_system.top, &file_system.shown, is_damaged);
        }
        side
    }
}

fn event(event: history::Event) -> Event {
    let change = match event.change {
        history::Change::Add(_) => Change::Add,
        history::Change::Modify(_) => Change::Modify(Vec::new()),
        history::Change::Delete(_) => Change::Delete,
        history::Change::Unknown(damage) => Change::Unknown(damage.into()),
    };
    Event { path: path_of(&event.path), dump: event.dump, change }
}

fn differences(sides: [&Side; 2], contents: bool) -> Vec<Difference> {
    use diff::changes::{Change as Found, Row, find};

    let difference = |Row { path, change, .. }| {
        let change = match change {
            Found::Add => Change::Add,
            Found::Delete => Change::Delete,
            Found::Rename { from } => Change::Rename(path_of(&from)),
            Found::Modify(aspects) => Change::Modify(aspects.words()),
            Found::Unknown(error) => Change::Unknown(error),
        };
        Difference { path: path_of(&path), change }
    };
    find(sides, &[b"/".to_vec()], contents).rows.into_iter().map(difference).collect()
}
