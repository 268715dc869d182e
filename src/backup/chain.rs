//! Finding an inode's latest record in a chain of dumps.
//!
//! `restore` replays a chain from the full dump forward. We go backward instead, one inode at a
//! time, which needs no pass over any dump. Each dump, from the newest, is asked about the inode:
//!
//! | the dump | so |
//! | --- | --- |
//! | has its header | that is the record |
//! | should have had it | it is lost, and any older record is out of date |
//! | marks it free in TS_CLRI | it was deleted, and any older record is of another file |
//! | builds on a dump that was not given | it may have changed in that one |
//! | says none of these | it is unchanged: ask the next older dump |
//!
//! For example, with levels 0, 1 and 2, a file last written between the first two is not in level
//! 2, whose TS_CLRI has it in use, and is found in level 1. Level 0 is never read.
//!
//! Under [`Damaged::Zero`] the search goes on past a loss, and what it finds carries the doubt.

use std::sync::Arc;

use super::Damaged;
use crate::archive::{Arrival, Dump, Holding, Need, Stored};
use crate::damage::{Damage, FileDamage};
use crate::file::{FileKind, Metadata};

/// One dump of a chain.
#[derive(Clone)]
pub struct Link {
    pub dump: Arc<Dump>,
    /// The dump that this one builds on is missing, so the next link may be out of date.
    pub follows_gap: bool,
}

#[derive(Clone)]
pub struct Chain {
    /// Newest first, and never empty.
    pub links: Vec<Link>,
    pub damaged: Damaged,
}

/// An inode as it stood at the newest dump.
pub struct Found<'a> {
    /// The dump with its header.
    pub dump: &'a Arc<Dump>,
    pub stored: Arc<Stored>,
    /// The dump with its contents: an older one, if only its metadata was dumped since.
    pub holder: &'a Arc<Dump>,
    pub metadata: Metadata,
    /// Why the whole record is a guess.
    pub doubt: Option<Damage>,
    /// Why its contents are not the file's: they may be out of date, or are ciphertext.
    pub stale: Option<Damage>,
}

impl Found<'_> {
    pub fn inode(&self) -> u64 {
        self.metadata.inode
    }
}

pub enum Resolved<'a> {
    Found(Found<'a>),
    Lost(Damage),
    /// The incremental at this depth marks it free, so any older record is of a deleted file.
    Freed {
        depth: usize,
    },
    /// It does not exist, or no dump given was meant to hold it.
    Absent,
}

impl<'a> Resolved<'a> {
    pub fn found(self) -> Option<Found<'a>> {
        match self {
            Self::Found(found) => Some(found),
            Self::Lost(_) | Self::Freed { .. } | Self::Absent => None,
        }
    }
}

impl Chain {
    pub fn newest(&self) -> &Arc<Dump> {
        &self.links[0].dump
    }

    pub fn dumps(&self) -> impl Iterator<Item = &Arc<Dump>> {
        self.links.iter().map(|link| &link.dump)
    }

    /// The dumps that were opened before their streams had been read.
    pub fn arrivals(&self) -> impl Iterator<Item = &dyn Arrival> {
        self.dumps().filter_map(|dump| dump.arrival())
    }

    /// How many dumps of the chain are newer than `dump`.
    pub fn depth_of(&self, dump: &Arc<Dump>) -> Option<usize> {
        self.dumps().position(|link| Arc::ptr_eq(link, dump))
    }

    /// On slow storage, finds these inodes together, so that resolving each is then quick.
    pub fn prefetch(&self, inodes: impl Iterator<Item = u64>, need: Need) {
        if !self.dumps().any(|dump| dump.is_slow()) {
            return;
        }
        let mut inodes: Vec<u64> = inodes.collect();
        inodes.sort_unstable();
        inodes.dedup();
        for dump in self.dumps() {
            if !inodes.is_empty() {
                dump.prefetch(&mut inodes, need);
            }
        }
    }

    pub fn resolve(&self, inode: u64) -> Resolved<'_> {
        self.resolve_from(0, inode, self.damaged)
    }

    /// Never guesses, whatever the user asked for.
    pub fn resolve_strictly(&self, inode: u64) -> Resolved<'_> {
        self.resolve_from(0, inode, Damaged::Error)
    }

    /// Resolves the inode as it stood at the link with index `newest`.
    pub fn resolve_from(&self, newest: usize, inode: u64, damaged: Damaged) -> Resolved<'_> {
        let may_guess = damaged == Damaged::Zero;
        let mut doubt: Option<Damage> = None;
        for (depth, Link { dump, follows_gap }) in self.links.iter().enumerate().skip(newest) {
            let is_oldest = depth + 1 == self.links.len();
            let holding = if self.is_unchanged_directory(depth, inode) {
                Holding::NotDumped
            } else {
                dump.holding(inode).unwrap_or_else(|error| Holding::Lost((&error).into()))
            };
            match holding {
                Holding::Stored(stored) if may_guess || stored.doubt.is_none() => {
                    let (metadata, doubt) = (stored.inode.metadata, doubt.or(stored.doubt.clone()));
                    let stale = stored.inode.is_encrypted.then(|| FileDamage::Encrypted.into());
                    let found = Found { dump, stored, holder: dump, metadata, doubt, stale };
                    return self.with_contents(found, depth, damaged);
                }
                Holding::Stored(stored) => doubt = stored.doubt.clone(),
                Holding::Lost(damage) => doubt = doubt.or(Some(damage)),
                Holding::NotDumped if is_oldest => break,
                Holding::NotDumped if dump.was_in_use(inode) == Ok(Some(false)) => {
                    return doubt.map_or(Resolved::Freed { depth }, Resolved::Lost);
                }
                Holding::NotDumped if *follows_gap => {
                    let gap = FileDamage::MayHaveChanged { date: dump.label.base_date };
                    doubt = doubt.or(Some(gap.into()));
                }
                Holding::NotDumped => {}
            }
            if doubt.is_some() && !may_guess {
                break;
            }
        }
        doubt.map_or(Resolved::Absent, Resolved::Lost)
    }

    /// A record that `damage` puts in doubt: lost, unless the user asked for guesses.
    pub fn doubt<'a>(&self, found: Found<'a>, damage: Damage) -> Resolved<'a> {
        doubted(found, damage, self.damaged)
    }

    /// Linux `dump -m` leaves the contents of a file in whichever dump last had them.
    fn with_contents<'a>(
        &'a self,
        found: Found<'a>,
        depth: usize,
        damaged: Damaged,
    ) -> Resolved<'a> {
        let ours = &found.stored.inode;
        let has_contents = matches!(ours.metadata.kind, FileKind::File | FileKind::Symlink);
        if !ours.metadata_only || !has_contents {
            return Resolved::Found(found);
        }
        let is_same_file = |older: &Found<'_>| {
            older.metadata.kind == ours.metadata.kind
                && older.stored.inode.generation == ours.generation
        };
        let older = match self.resolve_from(depth + 1, found.inode(), damaged) {
            Resolved::Found(older) if is_same_file(&older) => older,
            Resolved::Lost(damage) => return Resolved::Lost(damage),
            _ => return Resolved::Lost(FileDamage::ContentsNotDumped.into()),
        };
        let changed_blocks = changed_blocks(&older, &found);
        let mut stale = older.stale;
        if self.links[depth].follows_gap
            || older.metadata.modified != found.metadata.modified
            || is_inline_data_changed(&older.stored, &found.stored)
        {
            stale = stale.or(Some(FileDamage::ContentsStale.into()));
        }
        let Metadata { size, blocks, .. } = older.metadata;
        let found = Found {
            holder: older.holder,
            metadata: Metadata { size, blocks, ..found.metadata },
            doubt: found.doubt.or(older.doubt),
            stale,
            ..found
        };
        match changed_blocks {
            // Its size is then unknown too.
            Some(damage) => doubted(found, damage, damaged),
            None => Resolved::Found(found),
        }
    }
}

fn doubted(found: Found<'_>, damage: Damage, damaged: Damaged) -> Resolved<'_> {
    match damaged {
        Damaged::Error => Resolved::Lost(damage),
        Damaged::Zero => Resolved::Found(Found { doubt: found.doubt.or(Some(damage)), ..found }),
    }
}

/// `dump -m` goes by the mtime, which a program can set back. But its header has the true block
/// count, and only attributes can change that without a change to the contents.
fn changed_blocks(older: &Found<'_>, newer: &Found<'_>) -> Option<Damage> {
    let (from, to) = (older.stored.inode.recorded_blocks?, newer.stored.inode.recorded_blocks?);
    let for_attributes = |found: &Found<'_>| {
        found.dump.attributes(found.inode()).map_or(0, |(stored, _)| stored.block_sectors)
    };
    if from == to || from + for_attributes(newer) == to + for_attributes(older) {
        return None;
    }
    Some(FileDamage::BlocksChanged { from, to }.into())
}

/// ext4 keeps the start of a small file in its inode, so every header has a copy.
fn is_inline_data_changed(older: &Stored, newer: &Stored) -> bool {
    match (&older.inode.inline_start, &newer.inode.inline_start) {
        (Some(older), Some(newer)) => older != newer,
        _ => false,
    }
}
