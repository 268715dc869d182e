//! `.dumpfs/versions`: every path that any dump had, with each file as a directory of its versions.
//!
//! ```text
//! versions/etc/                                 the names that /etc had in any dump
//! versions/etc/motd/2026-12-21T065225Z-level0   the file, named after the first dump to hold it
//! versions/etc/motd/2026-12-23T065225Z-level2   the next version that differs
//! ```
//!
//! Where damage or a missing dump hides a version, its entry is there and gives an error. A path
//! that was a file in one dump and a directory in another holds both versions and names.

mod access;
mod paths;

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use paths::{PathId, PathTable};

use super::graft::{split, tagged};
use super::synthetic::{is_a_directory, not_a_directory, not_a_link};
use crate::backup::{FileSystem, Presence, Record, StateTree};
use crate::cache::Cache;
use crate::error::{Error, ErrorKind, Result};
use crate::file::{FileKind, Metadata, Timestamp};
use crate::history::{History, Timeline};
use crate::tree::{AttributeValue, Attributes, Backing, Entry, Listing, NodeId, SharedTree, Tree};

const CACHED_SPANS: usize = 50_000;

pub struct Versions {
    history: History,
    paths: Mutex<PathTable>,
    timelines: Cache<PathId, Arc<Timeline>>,
}

/// What a node number stands for. `state` is an index into [`History::states`].
#[derive(Clone, Copy)]
enum Node {
    Path(PathId),
    Version { state: usize, file: NodeId },
    UnknownVersion { state: usize, path: PathId },
}

impl Versions {
    pub fn shared(file_system: &FileSystem) -> SharedTree {
        Arc::new(Self {
            history: History { states: file_system.states.clone() },
            paths: Mutex::default(),
            timelines: Cache::new(CACHED_SPANS),
        })
    }

    fn encode(node: Node) -> Result<NodeId> {
        match node {
            Node::Path(path) => tagged(0, path.0),
            Node::Version { state, file } => tagged(2 * state as u64 + 1, file.0),
            Node::UnknownVersion { state, path } => tagged(2 * state as u64 + 2, path.0),
        }
    }

    fn decode(&self, node: NodeId) -> Result<Node> {
        let (tag, number) = split(node);
        let Some(tag) = tag.checked_sub(1) else { return Ok(Node::Path(PathId(number))) };
        match ((tag / 2) as usize, tag % 2) {
            (state, _) if state >= self.history.states.len() => Err(not_found()),
            (state, 0) => Ok(Node::Version { state, file: NodeId(number) }),
            (state, _) => Ok(Node::UnknownVersion { state, path: PathId(number) }),
        }
    }

    fn files(&self, state: usize) -> &StateTree {
        &self.history.states[state].files
    }

    fn timeline(&self, path: PathId) -> Result<Arc<Timeline>> {
        if let Some(timeline) = self.timelines.get(&path) {
            return Ok(timeline);
        }
        let names = self.paths.lock().names_along(path).ok_or_else(not_found)?;
        let names: Vec<&[u8]> = names.iter().map(|name| &**name).collect();
        Ok(self.remember(path, self.history.follow(&names)))
    }

    fn remember(&self, path: PathId, timeline: Timeline) -> Arc<Timeline> {
        let weight = timeline.spans.len();
        self.timelines.put(path, Arc::new(timeline), weight)
    }

    /// `None` if no state lists the name.
    fn add_child(&self, parent: PathId, name: &[u8], timeline: Timeline) -> Option<NodeId> {
        if !timeline.may_have_existed() {
            return None;
        }
        let path = self.paths.lock().add(parent, name);
        self.remember(path, timeline);
        Some(NodeId(path.0))
    }

    fn add_versions(&self, path: PathId, timeline: &Timeline, listing: &mut Listing) -> Result<()> {
        let is_file = |record: &Record| !record.is_directory();
        let was_ever_file = timeline.spans.iter().any(|span| span.record().is_some_and(is_file));
        if !was_ever_file && timeline.was_ever_directory() {
            return Ok(());
        }
        let mut distinct: Vec<&Record> = Vec::new();
        for span in &timeline.spans {
            let state = span.states.start;
            let (node, kind) = match &span.presence {
                Presence::Held(record) if is_file(record) => {
                    if distinct.iter().any(|earlier| earlier.is_same_version(record)) {
                        continue;
                    }
                    distinct.push(record);
                    (Node::Version { state, file: record.node() }, Some(record.metadata.kind))
                }
                Presence::Unknown(_) => (Node::UnknownVersion { state, path }, None),
                Presence::Held(_) | Presence::Absent => continue,
            };
            let name = listing.free_name(self.history.states[state].name.as_bytes());
            listing.insert(Entry { name, node: Self::encode(node)?, kind });
        }
        Ok(())
    }

    /// The state and the file of a version. `for_path` is the error for a directory.
    fn version(&self, node: NodeId, for_path: fn() -> Error) -> Result<(usize, NodeId)> {
        match self.decode(node)? {
            Node::Path(_) => Err(for_path()),
            Node::Version { state, file } => Ok((state, file)),
            Node::UnknownVersion { state, path } => {
                let timeline = self.timeline(path)?;
                let span = timeline.spans.iter().find(|span| span.states.contains(&state));
                match span.map(|span| &span.presence) {
                    Some(Presence::Unknown(damage)) => Err(damage.clone().into()),
                    _ => Err(not_found()),
                }
            }
        }
    }

    fn record(&self, state: usize, file: NodeId) -> Result<Record> {
        match self.files(state).names().presence_of(file) {
            Presence::Held(record) => Ok(record),
            Presence::Absent => Err(not_found()),
            Presence::Unknown(damage) => Err(damage.into()),
        }
    }

    /// Reads from a later dump that has the same version, if one has these bytes intact.
    fn read_copy(
        &self,
        first: usize,
        file: NodeId,
        offset: u64,
        buffer: &mut [u8],
    ) -> Option<usize> {
        let version = self.record(first, file).ok()?;
        // The copies of a file that was being written may differ, though their inodes agree.
        if version.metadata.changed.seconds >= version.dumped_at() {
            return None;
        }
        (first + 1..self.history.states.len()).find_map(|state| {
            let copy = self.record(state, file).ok()?;
            if copy.is_same_header(&version) || !copy.is_same_version(&version) {
                return None;
            }
            self.files(state).read(file, offset, buffer).ok()
        })
    }
}

fn not_found() -> Error {
    Error::new(ErrorKind::NotFound, "no such file or directory")
}

impl Tree for Versions {
    fn root(&self) -> NodeId {
        NodeId(PathId::ROOT.0)
    }

    fn metadata(&self, node: NodeId) -> Result<Metadata> {
        let Node::Path(path) = self.decode(node)? else {
            let (state, file) = self.version(node, is_a_directory)?;
            let metadata = self.record(state, file)?.metadata;
            return Ok(Metadata { links: metadata.links.max(1), ..metadata });
        };
        let timeline = self.timeline(path)?;
        let newest = timeline.spans.iter().rev().find_map(|span| span.record());
        let time = newest.map_or(Timestamp::default(), |record| record.metadata.modified);
        let access = access::common(&self.history, &timeline);
        let directory = Metadata::synthetic(FileKind::Directory, path.0, access.mode, time);
        // A link count of 1 tells find(1) that the subdirectories are not counted.
        Ok(Metadata { links: 1, uid: access.uid, gid: access.gid, ..directory })
    }

    fn list(&self, directory: NodeId) -> Result<Arc<Listing>> {
        let Node::Path(path) = self.decode(directory)? else { return Err(not_a_directory()) };
        let timeline = self.timeline(path)?;
        let open = self.history.open(&timeline);
        let mut listing = Listing::default();
        for (name, child) in open.children(&self.history, |_| true) {
            if let Some(node) = self.add_child(path, &name, child) {
                listing.entries.push(Entry { name, node, kind: Some(FileKind::Directory) });
            }
        }
        self.add_versions(path, &timeline, &mut listing)?;
        listing.incomplete = open.missing_names().map(|(_, damage)| damage.into());
        Ok(Arc::new(listing))
    }

    fn lookup(&self, directory: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        let Node::Path(path) = self.decode(directory)? else { return Err(not_a_directory()) };
        let open = self.history.open(&*self.timeline(path)?);
        if open.has_name(name)
            && let Some(child) = self.add_child(path, name, open.child(&self.history, name))
        {
            return Ok(Some(child));
        }
        if !self.history.states.iter().any(|state| name.starts_with(state.name.as_bytes())) {
            return Ok(None);
        }
        Ok(self.list(directory)?.find(name).map(|entry| entry.node))
    }

    fn withheld(&self, directory: NodeId, _name: &[u8]) -> bool {
        let Ok(Node::Path(path)) = self.decode(directory) else { return false };
        self.timeline(path)
            .is_ok_and(|timeline| self.history.open(&timeline).missing_names().is_some())
    }

    fn read(&self, node: NodeId, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let (state, file) = self.version(node, is_a_directory)?;
        match self.files(state).read(file, offset, buffer) {
            Err(error) if error.kind() == ErrorKind::Damaged => {
                self.read_copy(state, file, offset, buffer).ok_or(error)
            }
            result => result,
        }
    }

    fn read_link(&self, node: NodeId) -> Result<Vec<u8>> {
        let (state, link) = self.version(node, not_a_link)?;
        self.files(state).read_link(link)
    }

    fn next_data(&self, node: NodeId, offset: u64) -> Result<Option<Range<u64>>> {
        let (state, file) = self.version(node, is_a_directory)?;
        self.files(state).next_data(file, offset)
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        if let Node::Path(path) = self.decode(node)? {
            let access_acl = access::common(&self.history, &*self.timeline(path)?).acl;
            return Ok(Attributes { access_acl, ..Attributes::default() });
        }
        let (state, file) = self.version(node, is_a_directory)?;
        let mut attributes = self.files(state).attributes(file)?;
        for attribute in &mut attributes.named {
            if let AttributeValue::File(file) = &mut attribute.value {
                *file = Self::encode(Node::Version { state, file: *file })?;
            }
        }
        Ok(attributes)
    }

    fn outline(&self, directory: NodeId) -> Result<Arc<Listing>> {
        self.list(directory)
    }

    fn backing(&self, node: NodeId) -> Backing<'_> {
        match self.decode(node) {
            Ok(Node::Version { state, file }) => self.files(state).backing(file),
            _ => Backing::Generated,
        }
    }

    fn is_live(&self) -> bool {
        false
    }
}
