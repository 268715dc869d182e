//! One dump, whatever its volumes. It scans itself when a header turns out not to be in its place.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use super::contents::Contents;
use super::index::{Index, OutOfStep, Presence, Stored};
use super::names::salvage_root;
use super::piece::End;
use super::records::{Cause, Trouble};
use super::sets::{Located, Set, sort_into_sets};
use super::volumes;
use crate::error::{Error, Result};
use crate::format::{Dialect, Directory, Key, Label, Phase, StoredAttributes};

/// Up to this size, a selected inode that bisection misses is worth a scan, in case it is only
/// out of order. In a larger dump it is taken to have been deleted while the dump ran.
const QUICKLY_SCANNED: u64 = 256 << 20;

/// What a dump has of an inode.
pub enum Holding {
    Stored(Arc<Stored>),
    /// The dump meant to hold it, or may have.
    Lost(Cause),
    NotDumped,
}

/// An inode and the index that has it, or else why it may be missing.
type Whereabouts<'a> = Result<(&'a Index, Arc<Stored>), Option<Cause>>;

/// The volumes and the table of contents given; at least one of the two.
pub(super) struct Indexes {
    pub(super) set: Set,
    pub(super) volumes: Option<Index>,
    pub(super) contents: Option<Index>,
}

impl Indexes {
    fn new(set: Set) -> Self {
        let volumes = (!set.volumes.is_empty()).then(|| Index::new(&set.volumes));
        let contents =
            set.table_of_contents.as_ref().map(|piece| Index::new(std::slice::from_ref(piece)));
        Self { set, volumes, contents }
    }

    fn each(&self) -> impl Iterator<Item = &Index> {
        self.volumes.iter().chain(&self.contents)
    }

    pub(super) fn end(&self) -> Option<&End> {
        self.each()
            .filter_map(|index| index.joined.end.as_ref())
            .max_by_key(|end| end.first_inodes.is_some())
    }

    fn bytes(&self) -> u64 {
        self.set.volumes.iter().map(|piece| piece.sure_bytes()).sum()
    }

    fn is_dumped(&self, inode: u32) -> Result<Option<bool>, OutOfStep> {
        self.each().try_fold(None, |known, index| Ok(known.or(index.dumped()?.contains(inode))))
    }

    pub(super) fn locate(&self, inode: u32) -> Result<Whereabouts<'_>, OutOfStep> {
        let mut best = Err(None);
        for index in self.each() {
            match index.presence(inode)? {
                Presence::Stored(stored) if stored.doubt.is_none() => {
                    return Ok(Ok((index, stored)));
                }
                Presence::Stored(stored) => best = Ok((index, stored)),
                Presence::Absent(loss) => best = best.map_err(|earlier| earlier.or(loss)),
            }
        }
        Ok(best)
    }

    pub(super) fn volumes_by_table(&self, inode: u32) -> Option<RangeInclusive<u32>> {
        volumes::holding(self.end()?.first_inodes.as_ref()?, inode)
    }

    /// Says which tape to fetch, where that is the cure.
    fn explain_loss(&self, inode: u32, loss: Option<Cause>) -> Cause {
        let is_given = |volume| self.set.volumes.iter().any(|piece| piece.volume == volume);
        match (self.volumes_by_table(inode), loss) {
            (Some(on), Some(_)) if !on.clone().any(is_given) => {
                format!("it is on {}, not given here", volumes::named(&on)).into()
            }
            (_, Some(cause)) => cause,
            (_, None) => {
                "it was chosen for the dump and never written; it may have been deleted meanwhile"
                    .into()
            }
        }
    }
}

pub struct Dump {
    pub label: Label,
    pub dialect: Dialect,
    indexes: RwLock<Arc<Indexes>>,
    scanning: Mutex<()>,
}

impl Dump {
    pub(super) fn new(set: Set) -> Option<Self> {
        let best = set.pieces().min_by_key(|piece| (piece.opening.is_none(), piece.volume))?;
        let (label, dialect) = (best.label.clone(), best.identity.dialect);
        Some(Self {
            label,
            dialect,
            indexes: RwLock::new(Arc::new(Indexes::new(set))),
            scanning: Mutex::new(()),
        })
    }

    pub(super) fn indexes(&self) -> Arc<Indexes> {
        self.indexes.read().clone()
    }

    /// Whether `piece` begins among the bytes that this dump holds as its own.
    pub(super) fn encloses(&self, piece: &Located) -> bool {
        self.indexes()
            .each()
            .flat_map(|index| &index.records().spans)
            .filter(|span| span.doubt.is_none())
            .any(|span| {
                span.place.as_ref().is_some_and(|place| {
                    let offsets =
                        place.offset..place.offset + (span.addresses.end - span.addresses.start);
                    Arc::ptr_eq(&place.piece.source, &piece.source)
                        && !place.piece.is_at(piece)
                        && offsets.contains(&piece.offset)
                })
            })
    }

    pub(super) fn pieces(&self) -> Vec<Located> {
        self.indexes().set.pieces().cloned().collect()
    }

    /// Reads every header, unless that has been done.
    pub fn scan(&self) {
        let _one_at_a_time = self.scanning.lock();
        let known = self.pieces();
        if known.iter().all(|piece| piece.survey.is_complete) {
            return;
        }
        let mut sources: Vec<_> = known.iter().map(|piece| &piece.source).collect();
        sources.sort_by_key(|source| Arc::as_ptr(source));
        sources.dedup_by_key(|source| Arc::as_ptr(source));
        let sets = sort_into_sets(
            sources.into_iter().flat_map(|source| Located::all_in(source, source.scan())),
        );
        let shared = |set: &Set| {
            set.pieces()
                .filter(|piece| piece.identity.matches(&known[0].identity))
                .map(|piece| 1 + usize::from(known.iter().any(|it| it.is_at(piece))))
                .sum::<usize>()
        };
        if let Some(set) = sets.into_iter().filter(|set| shared(set) > 0).max_by_key(shared) {
            let indexes = Indexes::new(set);
            indexes
                .each()
                .flat_map(|index| &index.joined.damage)
                .take(5)
                .for_each(|damage| log::warn!("{damage}"));
            *self.indexes.write() = Arc::new(indexes);
        }
    }

    pub(super) fn attempt<T>(
        &self,
        mut work: impl FnMut(&Indexes) -> Result<T, OutOfStep>,
    ) -> Result<T> {
        work(&self.indexes()).or_else(|OutOfStep| {
            self.scan();
            work(&self.indexes())
                .map_err(|OutOfStep| Error::damaged("the archive has changed since it was opened"))
        })
    }

    fn with_contents<T>(
        &self,
        inode: u32,
        mut work: impl FnMut(&Contents<'_>) -> Result<T, OutOfStep>,
    ) -> Result<T> {
        self.attempt(|indexes| match indexes.locate(inode)? {
            Ok((index, stored)) => work(&Contents::new(index, &stored)).map(Ok),
            Err(loss) => Ok(Err(Error::damaged(&*indexes.explain_loss(inode, loss)))),
        })?
    }

    /// The headers decide, and the map only explains an absence: being data, it has no checksum.
    pub fn holding(&self, inode: u32) -> Result<Holding> {
        self.attempt(|indexes| {
            let loss = match indexes.locate(inode)? {
                Ok((_, stored)) => return Ok(Holding::Stored(stored)),
                Err(loss) => loss,
            };
            let is_unscanned = || indexes.each().any(|index| index.table().is_none());
            match (indexes.is_dumped(inode)?, loss) {
                (Some(false), _) | (None, None) => Ok(Holding::NotDumped),
                (_, None) if is_unscanned() && indexes.bytes() <= QUICKLY_SCANNED => Err(OutOfStep),
                (_, loss) => Ok(Holding::Lost(indexes.explain_loss(inode, loss))),
            }
        })
    }

    /// Whether the dump was meant to hold the inode, and not as a directory. This reads none of
    /// the headers among the files.
    pub fn selects_file(&self, inode: u32) -> bool {
        let key = Key::first(Phase::Directories, inode);
        let selects = self.attempt(|indexes| {
            let Some(index) = indexes.volumes.as_ref().filter(|it| it.is_intact()) else {
                return Ok(false);
            };
            Ok(index.dumped()?.contains(inode) == Some(true)
                && !index.find(key)?.found.is_some_and(|it| it.key.same_inode(key)))
        });
        selects == Ok(true)
    }

    /// Whether the inode existed when the dump began; `None` if that part of the map is lost.
    pub fn was_in_use(&self, inode: u32) -> Result<Option<bool>> {
        self.attempt(|indexes| {
            indexes
                .each()
                .try_fold(None, |known, index| Ok(known.or(index.in_use()?.contains(inode))))
        })
    }

    /// Every inode that the dump holds or is known to have held, and that `wanted` picks.
    pub fn inodes(&self, wanted: impl Fn(u32) -> bool) -> Result<Vec<u32>> {
        self.attempt(|indexes| {
            let mut inodes = Vec::new();
            for index in indexes.each() {
                let map = index.dumped()?;
                match index.table() {
                    Some(table) => inodes
                        .extend(table.iter().map(|it| it.key.inode).filter(|&inode| wanted(inode))),
                    None if map.is_whole() => {
                        inodes.extend(map.iter_from(1).filter(|&inode| wanted(inode)))
                    }
                    None => return Err(OutOfStep),
                }
            }
            inodes.sort_unstable();
            inodes.dedup();
            Ok(inodes)
        })
    }

    /// The inodes of all its directories.
    pub fn directories(&self) -> Result<Vec<u32>> {
        self.attempt(|indexes| {
            let mut inodes = Vec::new();
            for index in indexes.each() {
                let mut from = Some(0);
                while let Some(inode) = from {
                    let next = index.find(Key::first(Phase::Directories, inode))?.found;
                    let next =
                        next.filter(|it| it.key.phase == Phase::Directories).map(|it| it.key.inode);
                    inodes.extend(next);
                    from = next.and_then(|inode| inode.checked_add(1));
                }
            }
            Ok(inodes)
        })
    }

    /// About how many inodes it holds.
    pub fn inode_count(&self) -> u64 {
        let count = |index: &Index| {
            Ok(index.dumped()?.count(0..u32::MAX).or(index.table().map(|it| it.len() as u64)))
        };
        let counts =
            self.attempt(|indexes| indexes.each().map(count).collect::<Result<Vec<_>, _>>());
        counts.into_iter().flatten().flatten().max().unwrap_or(0)
    }

    pub fn bytes(&self) -> u64 {
        self.indexes().bytes()
    }

    /// Fills `buffer`, which ends within the file, with the best guess. Tells what can't be vouched for.
    pub fn read(&self, inode: u32, offset: u64, buffer: &mut [u8]) -> Result<Vec<Trouble>> {
        self.with_contents(inode, |contents| contents.read(offset, buffer))
    }

    pub fn next_data(&self, inode: u32, offset: u64) -> Result<Option<Range<u64>>> {
        self.with_contents(inode, |contents| contents.next_data(offset))
    }

    /// Reads all of an inode's contents, and tells what can't be vouched for.
    pub fn check(&self, inode: u32) -> Result<Vec<Trouble>> {
        self.with_contents(inode, |contents| contents.check())
    }

    /// What survives of its ACLs and attributes, and why that may not be all.
    pub fn attributes(&self, inode: u32) -> Result<(StoredAttributes, Option<Cause>)> {
        let indexes = self.indexes();
        let has_records = indexes.volumes.as_ref().is_some_and(|it| it.has_attribute_records);
        self.with_contents(inode, |contents| {
            let (attributes, loss) = contents.attributes()?;
            let is_left_out = has_records && contents.index.is_table_of_contents;
            let left_out = is_left_out.then(|| "only the table of contents has it".into());
            Ok((attributes, loss.or(left_out)))
        })
    }

    pub fn directory(&self, inode: u32) -> Result<Directory> {
        let own = self.with_contents(inode, |contents| contents.directory())?;
        if own.faults.is_empty() {
            return Ok(own);
        }
        let spare = self.attempt(|indexes| {
            match indexes.contents.as_ref().map(|index| (index, index.presence(inode))) {
                Some((index, Ok(Presence::Stored(stored)))) => {
                    Contents::new(index, &stored).directory().map(Some)
                }
                _ => Ok(None),
            }
        })?;
        Ok(spare.filter(|spare| spare.faults.is_empty()).unwrap_or(own))
    }

    /// The names that survive of a root whose inode is lost.
    pub fn salvage_root(&self) -> Result<Directory> {
        self.attempt(|indexes| {
            indexes.volumes.as_ref().map_or_else(|| Ok(Directory::default()), salvage_root)
        })
    }
}
