//! The one way to read many files: each once, in the order in which they are stored.
//!
//! A command finds its names from the directories alone, and adds each to a [`Wanted`] with an item
//! of its own. The [`Pass`] made from that visits each file with all its names, header and data
//! together. So a remote archive is fetched once, a tape never goes back, and a pipe needs no spool.
//!
//! ```text
//! let mut wanted = Wanted::new(tree);
//! tree.walk_names(tree.root(), b"", |path, entry| wanted.add(entry?, path.to_vec()))?;
//! wanted.in_archive_order().visit(|file, names| {
//!     println!("{:?} has {} bytes", names[0].item, file?.metadata.size);
//!     Ok(Served::Yes)
//! })?;
//! ```
//!
//! The pass does all that depends on the storage. It checks each name against its inode, prefetches,
//! and uses one thread where there is one way through. If the archive is arriving (`--early`), it
//! says which data may be dropped, and at the end names the files whose checksum failed too late.

use std::cmp::Ordering;
use std::collections::HashMap;

use rayon::prelude::*;

use super::{Archived, Backing, Entry, FileProblem, NodeId, ReadOnce, Tree};
use crate::damage::Damage;
use crate::error::{Error, Result};
use crate::file::{FileKind, Metadata};

/// About as many as [`Archived::prefetch`] can keep ready.
const PREFETCHED_NAMES: usize = 128;

/// The names that a command will read. `T` is the command's own, and orders the names of one file.
pub struct Wanted<'a, T> {
    tree: &'a dyn Tree,
    /// The trees that hold the files, in the order met.
    holders: Vec<Holder<'a>>,
    /// By its address, each holder's position.
    positions: HashMap<usize, u16>,
    names: Vec<Name<T>>,
}

#[derive(Clone, Copy)]
struct Holder<'a> {
    tree: &'a dyn Tree,
    archive: Option<&'a dyn Archived>,
}

/// One name of a wanted file. There may be millions, so it is kept small.
pub struct Name<T> {
    pub item: T,
    /// As its holder numbers it.
    pub node: NodeId,
    holder: u16,
    /// [`Archived::section`].
    section: u8,
    /// The type that the name was listed with, which the inode may yet contradict.
    pub kind: Option<FileKind>,
}

/// A file that a [`Pass`] has come to.
pub struct OpenFile<'a> {
    /// The tree that holds it, which may lie below a view, and its node there.
    pub tree: &'a dyn Tree,
    pub node: NodeId,
    pub metadata: Metadata,
    archive: Option<&'a dyn Archived>,
}

/// Whether a visitor has passed on any of a file's data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Served {
    Yes,
    No,
}

/// The names of each file that was served, and that a checksum has put in doubt since.
pub type Retractions<'p, T> = Vec<(&'p [Name<T>], Damage)>;

pub struct Pass<'a, T> {
    holders: Vec<Holder<'a>>,
    names: Vec<Name<T>>,
    /// The names of one file are together, and are visited together.
    is_sorted: bool,
}

impl<'a, T: Ord> Wanted<'a, T> {
    pub fn new(tree: &'a dyn Tree) -> Self {
        Self { tree, holders: Vec::new(), positions: HashMap::new(), names: Vec::new() }
    }

    /// `entry` may come from an outline. Reads no file's header.
    pub fn add(&mut self, entry: &Entry, item: T) -> Result<()> {
        let (tree, archive, node): (&dyn Tree, _, _) = match self.tree.backing(entry.node) {
            Backing::Archive(archive, node) => (archive, Some(archive), node),
            Backing::Live(live, node) => (live, None, node),
            Backing::Generated | Backing::GeneratedOnRead => (self.tree, None, entry.node),
        };
        let next = u16::try_from(self.holders.len())
            .map_err(|_| Error::invalid("over 65,535 file systems can't be read at once"))?;
        let holder = *self.positions.entry(std::ptr::from_ref(tree).addr()).or_insert(next);
        if holder == next {
            self.holders.push(Holder { tree, archive });
        }
        self.names.push(Name { item, node, holder, section: 0, kind: entry.kind });
        Ok(())
    }

    pub fn in_archive_order(self) -> Pass<'a, T> {
        let Self { holders, mut names, .. } = self;
        names.sort_unstable_by(Name::order);
        for names in names.chunk_by_mut(|a, b| a.holder == b.holder) {
            let Holder { tree, archive } = holders[usize::from(names[0].holder)];
            let Some(archive) = archive else {
                // Only in an archive is a node's number its inode's.
                names.sort_by_cached_key(|name| tree.storage_order(name.node));
                continue;
            };
            for names in names.chunk_by_mut(|a, b| a.node == b.node) {
                let section = archive.section(names[0].node);
                names.iter_mut().for_each(|name| name.section = section);
            }
            names.sort_unstable_by(Name::order);
            if let Some(stream) = archive.read_once() {
                stream.keep_only(&Vec::from_iter(names.iter().map(|name| name.node)));
            }
        }
        Pass { holders, names, is_sorted: true }
    }

    /// Each name by itself, in the order added, unless the archive can't be read out of order.
    pub fn in_given_order(self) -> Pass<'a, T> {
        if self.holders.iter().any(Holder::is_sequential) {
            return self.in_archive_order();
        }
        Pass { holders: self.holders, names: self.names, is_sorted: false }
    }
}

impl<T: Ord> Name<T> {
    fn order(&self, other: &Self) -> Ordering {
        let place = |name: &Self| {
            (name.holder, name.section, name.node, name.kind.map(FileKind::mode_bits))
        };
        place(self).cmp(&place(other)).then_with(|| self.item.cmp(&other.item))
    }
}

impl Holder<'_> {
    fn is_sequential(&self) -> bool {
        self.archive.is_some_and(Archived::is_sequential)
    }
}

impl<'a, T> Pass<'a, T> {
    /// Whether going back is costly or impossible, so that the pass should be made only once.
    pub fn is_sequential(&self) -> bool {
        self.holders.iter().any(Holder::is_sequential)
    }

    /// Gives `visit` each file, or why its inode can't be read, and its names. Stops at the
    /// visitor's first error.
    pub fn visit<'p>(
        &'p self,
        mut visit: impl FnMut(Result<OpenFile<'a>>, &'p [Name<T>]) -> Result<Served>,
    ) -> Result<Retractions<'p, T>> {
        let (mut unchecked, mut section) = (Vec::new(), None);
        for batch in self.batches(PREFETCHED_NAMES) {
            self.prefetch(batch.upcoming);
            for names in self.files(batch.names) {
                if section.replace((names[0].holder, names[0].section)) != section {
                    self.begin_section(&names[0]);
                }
                let served = visit(self.open(&names[0]), names)?;
                if let Some(stream) = self.holder(&names[0]).archive.and_then(Archived::read_once) {
                    stream.release(names[0].node, u64::MAX);
                    unchecked.extend((served == Served::Yes).then_some(names));
                }
            }
        }
        self.holders
            .iter()
            .filter_map(|holder| holder.archive?.read_once())
            .for_each(ReadOnce::finish);
        let retraction = |names: &'p [Name<T>]| {
            Some((names, self.holder(&names[0]).archive?.retraction(names[0].node)?))
        };
        Ok(unchecked.into_iter().filter_map(retraction).collect())
    }

    /// As [`Pass::visit`], on every core unless the archive is sequential. A thread takes about
    /// `batch_len` neighbouring names at a time.
    pub fn visit_in_parallel<'p>(
        &'p self,
        batch_len: usize,
        visit: impl Fn(Result<OpenFile<'a>>, &'p [Name<T>]) -> Result<Served> + Sync,
    ) -> Result<Retractions<'p, T>>
    where
        T: Sync,
    {
        if self.is_sequential() {
            return self.visit(visit);
        }
        self.batches(batch_len).par_bridge().try_for_each(|batch| {
            self.prefetch(batch.upcoming);
            self.files(batch.names)
                .try_for_each(|names| visit(self.open(&names[0]), names).map(drop))
        })?;
        Ok(Vec::new())
    }

    fn holder(&self, name: &Name<T>) -> Holder<'a> {
        self.holders[usize::from(name.holder)]
    }

    fn is_same_inode(&self, a: &Name<T>, b: &Name<T>) -> bool {
        self.is_sorted && (a.holder, a.node) == (b.holder, b.node)
    }

    /// No batch ends amid the names of one inode.
    fn batches(&self, len: usize) -> impl Iterator<Item = Batch<'_, T>> {
        let (names, mut start, mut prefetched) = (&self.names, 0, 0);
        std::iter::from_fn(move || {
            names.get(start)?;
            let mut end = names.len().min(start + len);
            while names.get(end).is_some_and(|next| self.is_same_inode(&names[end - 1], next)) {
                end += 1;
            }
            let upcoming = prefetched;
            if prefetched < end {
                prefetched = end.max(names.len().min(prefetched + PREFETCHED_NAMES));
            }
            let batch = Batch { names: &names[start..end], upcoming: &names[upcoming..prefetched] };
            start = end;
            Some(batch)
        })
    }

    /// A name that contradicts its inode is not a name of that file.
    fn files<'p>(&'p self, names: &'p [Name<T>]) -> impl Iterator<Item = &'p [Name<T>]> {
        names.chunk_by(|a, b| {
            self.is_same_inode(a, b) && (a.kind == b.kind || self.confirm(a) == self.confirm(b))
        })
    }

    fn prefetch(&self, names: &[Name<T>]) {
        for names in names.chunk_by(|a, b| a.holder == b.holder) {
            if let Some(archive) = self.holder(&names[0]).archive
                && !archive.is_sequential()
            {
                archive.prefetch(&Vec::from_iter(names.iter().map(|name| name.node)));
            }
        }
    }

    /// Tells a sequential archive of all the files that are still to come from it.
    fn begin_section(&self, first: &Name<T>) {
        if let Some(archive) = self.holder(first).archive.filter(|archive| archive.is_sequential())
        {
            let is_to_come =
                |name: &&Name<T>| name.holder == first.holder && name.section >= first.section;
            let files = Vec::from_iter(self.names.iter().filter(is_to_come).map(|name| name.node));
            archive.begin_section(first.section, &files);
        }
    }

    fn confirm(&self, name: &Name<T>) -> NodeId {
        self.holder(name).archive.map_or(name.node, |archive| archive.confirm(name.node, name.kind))
    }

    fn open(&self, name: &Name<T>) -> Result<OpenFile<'a>> {
        let (Holder { tree, archive }, node) = (self.holder(name), self.confirm(name));
        Ok(OpenFile { tree, node, metadata: tree.metadata(node)?, archive })
    }
}

struct Batch<'p, T> {
    names: &'p [Name<T>],
    /// Those to prefetch first.
    upcoming: &'p [Name<T>],
}

impl<'a> OpenFile<'a> {
    fn stream(&self) -> Option<&'a dyn ReadOnce> {
        self.archive?.read_once()
    }

    /// Whether its parts must be read one after another.
    pub fn is_sequential(&self) -> bool {
        self.archive.is_some_and(Archived::is_sequential)
    }

    /// The count is short only at the end of the file.
    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.tree.read(self.node, offset, buffer)
    }

    /// The bytes before `offset` will not be read again.
    pub fn release(&self, offset: u64) {
        if let Some(stream) = self.stream() {
            stream.release(self.node, offset);
        }
    }

    /// For a reader that discards all that it has read if this fails. A stream may then give it
    /// data before that has been checked, and need not keep the data until then.
    pub fn all_or_nothing(&self, mut read: impl FnMut() -> Result<()>) -> Result<()> {
        let Some(stream) = self.stream() else { return read() };
        let mut result = Ok(());
        let damage = stream.check_after(self.node, &mut || result = read());
        damage.map_or(result, |damage| Err(damage.into()))
    }

    /// Whether its data should be read before its ACLs and attributes are asked for: they would
    /// come after it in a stream that is read once, and it is unlikely to have any.
    pub fn is_best_streamed(&self) -> bool {
        self.stream().is_some_and(|stream| !stream.expects_attributes(self.node))
    }

    /// Reads all of it and says what is wrong, even where guesses are being served.
    pub fn problems(&self) -> Result<Vec<FileProblem>> {
        self.tree.problems(self.node)
    }
}
