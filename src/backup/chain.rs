//! Finding an inode's latest record in a chain of dumps, with no replay.

use std::sync::Arc;

use crate::archive::{Cause, Dump, Holding, Stored};
use crate::date;
use crate::file::{FileKind, Metadata};

pub struct Link {
    pub dump: Arc<Dump>,
    /// The dump that this one builds on is missing, so the next link may be out of date.
    pub follows_gap: bool,
}

pub struct Chain {
    /// Newest first.
    pub links: Vec<Link>,
    /// Whether to serve what can't be vouched for.
    pub guesses: bool,
}

/// An inode as it stood at the newest dump.
pub struct Found<'a> {
    pub dump: &'a Arc<Dump>,
    pub stored: Arc<Stored>,
    /// The dump with its contents: an older one, if only its metadata was dumped since.
    pub holder: &'a Arc<Dump>,
    pub metadata: Metadata,
    /// Why all of it is a guess.
    pub doubt: Option<Cause>,
    /// Why its contents may be out of date.
    pub stale: Option<Cause>,
}

pub enum Resolved<'a> {
    Found(Found<'a>),
    Lost(Cause),
    /// It does not exist, or no dump given was meant to hold it.
    Absent,
}

impl<'a> Resolved<'a> {
    pub fn found(self) -> Option<Found<'a>> {
        match self {
            Self::Found(found) => Some(found),
            _ => None,
        }
    }
}

impl Chain {
    pub fn resolve(&self, inode: u32) -> Resolved<'_> {
        self.resolve_from(0, inode, self.guesses)
    }

    pub fn resolve_from(&self, newest: usize, inode: u32, guesses: bool) -> Resolved<'_> {
        let mut doubt: Option<Cause> = None;
        for (at, Link { dump, follows_gap }) in self.links.iter().enumerate().skip(newest) {
            match dump
                .holding(inode)
                .unwrap_or_else(|error| Holding::Lost(error.to_string().into()))
            {
                Holding::Stored(stored) if guesses || stored.doubt.is_none() => {
                    let (metadata, doubt) = (stored.inode.metadata, doubt.or(stored.doubt.clone()));
                    let found = Found { dump, stored, holder: dump, metadata, doubt, stale: None };
                    return self.with_contents(found, at, guesses);
                }
                Holding::Stored(stored) => doubt = stored.doubt.clone(),
                Holding::Lost(cause) => doubt = doubt.or(Some(cause)),
                Holding::NotDumped
                    if at + 1 == self.links.len() || dump.was_in_use(inode) == Ok(Some(false)) =>
                {
                    break;
                }
                Holding::NotDumped if *follows_gap => {
                    let base = date::iso(dump.label.base_date);
                    doubt = doubt.or(Some(
                        format!("it may have changed in the dump of {base}, which was not given")
                            .into(),
                    ));
                }
                Holding::NotDumped => {}
            }
            if doubt.is_some() && !guesses {
                break;
            }
        }
        doubt.map_or(Resolved::Absent, Resolved::Lost)
    }

    /// Linux `dump -m` leaves the contents of a file in whichever dump last had them.
    fn with_contents<'a>(&'a self, mut found: Found<'a>, at: usize, guesses: bool) -> Resolved<'a> {
        let ours = &found.stored.inode;
        if !ours.metadata_only || !matches!(ours.metadata.kind, FileKind::File | FileKind::Symlink)
        {
            return Resolved::Found(found);
        }
        let older =
            match self.resolve_from(at + 1, ours.metadata.inode as u32, guesses) {
                Resolved::Found(older)
                    if (older.metadata.kind, older.stored.inode.generation)
                        == (ours.metadata.kind, ours.generation) =>
                {
                    older
                }
                Resolved::Lost(cause) => return Resolved::Lost(cause),
                _ => return Resolved::Lost(
                    "only its metadata was dumped (dump -m), and no dump given has its contents"
                        .into(),
                ),
            };
        let is_stale =
            self.links[at].follows_gap || older.metadata.modified != found.metadata.modified;
        found.stale = older.stale.or(is_stale.then(|| "only its metadata was dumped (dump -m), and its contents may have changed since they were".into()));
        (found.metadata.size, found.metadata.blocks) = (older.metadata.size, older.metadata.blocks);
        Resolved::Found(Found { holder: older.holder, doubt: found.doubt.or(older.doubt), ..found })
    }
}
