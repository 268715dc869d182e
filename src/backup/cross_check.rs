//! Checking a directory entry against what else the dumps say of its inode.
//!
//! Directories and maps have no checksum, and a live file system changes between the passes of a
//! dump. So an entry can disagree with the inode's header, or with the map of inodes in use. Either
//! way the name may no longer lead to the file that it meant, and it is treated as damaged.
//!
//! For example, `dump` writes a directory in which `report` is a regular file with inode 14. The
//! file is then deleted, and a new symlink takes its number before `dump` reaches inode 14. The
//! entry says "file" and the header says "symlink", so `report` is listed and gives an error.

use super::Damaged;
use super::chain::{Found, Resolved};
use super::directories::Directories;
use super::node::{entry_kind, inode_of, is_contradicted, is_of_other_generation};
use crate::damage::{Damage, FileDamage};
use crate::file::FileKind;
use crate::format::DirectoryEntry;
use crate::tree::NodeId;

impl Directories {
    /// How the header of an inode contradicts an entry that gives it the type `kind`.
    pub fn contradiction(&self, kind: Option<FileKind>, found: &Found<'_>) -> Option<Damage> {
        if kind.is_some_and(|kind| kind != found.metadata.kind) {
            let is_new = found.metadata.changed.seconds >= found.dump.label.date;
            let damage =
                if is_new { FileDamage::ReplacedDuringDump } else { FileDamage::WrongType };
            return Some(damage.into());
        }
        if found.metadata.links == 0 && found.stored.inode.has_link_count && self.counts_links() {
            return Some(FileDamage::DeletedDuringDump.into());
        }
        None
    }

    /// Some relatives of 4.2BSD leave every link count at zero, even the root's.
    fn counts_links(&self) -> bool {
        self.root().found().is_none_or(|root| root.metadata.links > 0)
    }

    /// Whether it is a contradiction that directory `parent` has `entry`, though the dump at
    /// `depth` marks the inode free. A sound dump can do that too, for three reasons:
    ///
    /// - The name is newer than the map, which is made first.
    /// - The inode is a directory marked `nodump`.
    /// - The dump is of part of a file system. Only xfsdump makes incrementals of those.
    pub fn contradicts_map(
        &self,
        parent: u64,
        name: &[u8],
        entry: &DirectoryEntry,
        depth: usize,
    ) -> bool {
        if matches!(
            self.chain.resolve_from(depth + 1, entry.inode, Damaged::Error),
            Resolved::Absent
        ) {
            return false;
        }
        let dump = &self.chain.links[depth].dump;
        if dump.label.is_partial {
            return false;
        }
        let is_map_suspect = dump.is_in_use_map_suspect(entry.inode);
        let Resolved::Found(then) = self.chain.resolve_from(depth, parent, Damaged::Error) else {
            return is_map_suspect;
        };
        let inode_then = self.of(&then).ok().and_then(|entries| Some(entries.find(name)?.inode));
        if inode_then != Some(entry.inode) {
            return false;
        }
        let may_be_newer = then.metadata.changed.seconds >= dump.label.date;
        let may_be_nodump = entry.kind == Some(FileKind::Directory);
        is_map_suspect || !(may_be_newer || may_be_nodump)
    }

    /// Resolves a node that a listing or a lookup gave out.
    pub fn resolve_node(&self, node: NodeId) -> Resolved<'_> {
        let inode = inode_of(node);
        if inode == self.root_inode() {
            return self.root();
        }
        match self.chain.resolve(inode) {
            Resolved::Freed { depth } => {
                let damage =
                    FileDamage::NamedButFree { date: self.chain.links[depth].dump.label.date };
                match self.chain.resolve_from(depth + 1, inode, self.chain.damaged) {
                    Resolved::Found(older) => self.chain.doubt(older, damage.into()),
                    _ => Resolved::Lost(damage.into()),
                }
            }
            Resolved::Found(_) if is_of_other_generation(node) => {
                Resolved::Lost(FileDamage::OtherGeneration.into())
            }
            Resolved::Found(found) if is_contradicted(node) => {
                match self.contradiction(entry_kind(node), &found) {
                    // Even as a guess, it could give a directory two parents.
                    Some(damage) if found.metadata.kind == FileKind::Directory => {
                        Resolved::Lost(damage)
                    }
                    Some(damage) => self.chain.doubt(found, damage),
                    None => Resolved::Found(found),
                }
            }
            resolved => resolved,
        }
    }
}
