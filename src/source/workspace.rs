//! What the wrappings of all sources share while they are taken off, and what is found on the way.

use std::sync::Arc;

use super::cache::{self, Slot};
use super::checksum::{Checksum, Deferred};
use super::layer::Layer;
use super::mapfile::InnerMaps;
use super::settings::{Settings, spool_folder};
use crate::damage::{Damage, SourceRemark, SourceRemarkKind};
use crate::error::{Error, Result};
use crate::medium::index::{Checksums, START_LEN};
use crate::medium::unpack::{Extras, Room, SeekTable};
use crate::medium::{Scratch, SharedMedium};

/// In all tar and zip files together, however they nest.
const MAX_MEMBERS: usize = 100_000;
/// For the indexes of all streams together, and for their spools.
const INDEX_MEMORY: u64 = 24 << 20;
const SPOOL_MEMORY: u64 = 8 << 20;

pub struct Workspace<'a> {
    pub settings: &'a Settings,
    pub warnings: Vec<Damage>,
    pub remarks: Vec<SourceRemark>,
    pub deferred: Vec<Arc<Deferred>>,
    pub inner_maps: InnerMaps,
    /// The length of all sources.
    pub source_len: u64,
    /// For the indexes and spools of compressed streams.
    pub room: Room,
    pub openings: Vec<CachedOpening>,
    /// `Some` if an index file is being made, which wants them.
    pub passes: Option<Vec<Pass>>,
    /// What the indexes among the sources say of the files on a tape.
    pub tape_files: Vec<KnownTapeFile>,
    /// In all containers so far.
    members: usize,
}

impl<'a> Workspace<'a> {
    pub fn new(settings: &'a Settings) -> Self {
        Self {
            settings,
            warnings: Vec::new(),
            remarks: Vec::new(),
            deferred: Vec::new(),
            inner_maps: InnerMaps::new(),
            source_len: 0,
            room: room(settings),
            openings: Vec::new(),
            passes: None,
            tape_files: Vec::new(),
            members: 0,
        }
    }

    pub fn warn(&mut self, layer: &Layer, faults: impl IntoIterator<Item: Into<Damage>>) {
        self.warnings.extend(faults.into_iter().map(|fault| fault.into().in_source(&layer.name)));
    }

    /// Each remark is made once.
    pub fn remark(&mut self, layer: &Layer, kind: SourceRemarkKind) {
        let remark = kind.about(&layer.name);
        if !self.remarks.contains(&remark) {
            self.remarks.push(remark);
        }
    }

    /// Checks all of `layer` against `checksum`: now, or when the backup is verified.
    pub fn check(&mut self, layer: &mut Layer, checksum: Checksum) {
        if !self.settings.check_all
            && let Some(deferred) = checksum.defer(layer)
        {
            self.deferred.push(deferred.into());
        } else if let Some(mismatch) = checksum.apply(layer) {
            self.warn(layer, [mismatch]);
        }
    }

    pub fn count_members(&mut self, count: usize) -> Result<()> {
        self.members += count;
        if self.members > MAX_MEMBERS {
            let message = format!("there are over {MAX_MEMBERS} files in tar and zip archives");
            return Err(Error::invalid(message).with_hint("extract the dump, or pipe it to `-`"));
        }
        Ok(())
    }
}

/// An archive that may be on a tape. Knowing its length saves going to its end.
#[derive(Clone, Copy)]
pub struct KnownTapeFile {
    pub start_crc32: u32,
    pub len: u64,
    /// Nothing followed it when it was indexed.
    pub is_last: bool,
}

impl KnownTapeFile {
    pub fn begins_with(&self, block: &[u8]) -> bool {
        block.get(..START_LEN).is_some_and(|start| crc32fast::hash(start) == self.start_crc32)
    }
}

/// What an index file keeps of the pass over a compressed stream.
pub struct Pass {
    pub input: SharedMedium,
    pub output: SharedMedium,
    pub table: SeekTable,
    /// Of the output, if the pass has decoded it.
    pub checksums: Option<Checksums>,
    pub longest_unit: u64,
}

/// Lasts while the sources are peeled, and then caches what that had to decode of one stream.
pub struct CachedOpening {
    pub extras: Arc<Extras>,
    pub slot: Slot,
}

impl Drop for CachedOpening {
    fn drop(&mut self) {
        if let Some(extras) = self.extras.finish() {
            self.slot.write(&extras);
        }
    }
}

/// An index that outgrows memory goes beside the cache, where it is bound anyway.
fn room(settings: &Settings) -> Room {
    let folder = spool_folder(settings.spool.as_deref());
    let mut index = Scratch::new(&settings.context, INDEX_MEMORY, &folder);
    if !settings.no_cache
        && let Some(cache) = cache::folder()
    {
        index = index.preferring(&cache);
    }
    Room { index, spool: Scratch::new(&settings.context, SPOOL_MEMORY, &folder) }
}
