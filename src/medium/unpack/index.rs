//! What is kept of a pass, and its form in the cache: an index file of two layers, the compressed
//! bytes and their output.

use std::io::Write;
use std::sync::{Arc, OnceLock};

use super::decoded::Decoded;
use super::extras::Extras;
use super::seek_table::SeekTable;
use super::{Compression, Spooling};
use crate::context::Context;
use crate::damage::{Damage, WrappingDamage};
use crate::error::Result;
use crate::medium::index::{
    Checked, Checksums, Excerpt, Excerpted, Fault, FlawEntry, IndexFile, IndexWriter, LayerEntry,
    Manifest, Skipped,
};
use crate::medium::{Flaws, Medium, Scratch, Severity, SharedMedium, Spool};

/// Where the parts of an index go that are too large for memory.
#[derive(Clone)]
pub struct Room {
    pub index: Scratch,
    pub spool: Scratch,
}

/// What a pass finds, wherever its input comes from.
pub struct Findings {
    pub table: SeekTable,
    pub excerpt: Arc<Excerpt>,
    pub flaws: Flaws,
    pub warnings: Vec<Damage>,
    /// Those of the output, for an index that is kept for good.
    pub checksums: Option<Checksums>,
    /// The most output that has to be decoded from its start.
    pub longest_unit: u64,
    /// Another pass might find otherwise: this one was stopped early, or a read failed.
    pub is_provisional: bool,
    /// By the start of the span.
    pub(super) spools: Vec<(u64, Spool)>,
    /// The end of the output. Opening a stream looks there first.
    pub(super) tail: Vec<u8>,
}

/// The findings of a pass over a medium.
pub struct Index {
    pub findings: Findings,
    pub(super) packed: Arc<Checked>,
}

/// A stream's own checksums are compared by the pass alone, perhaps months before its index is used
/// again. So the pass takes checksums of its input, and bytes that change afterwards read as lost.
pub(super) fn checked(packed: &SharedMedium, sums: Checksums, context: &Context) -> Arc<Checked> {
    let mismatch = (Severity::Lost, WrappingDamage::ChangedSinceRead.into());
    Arc::new(Checked::new(packed.clone(), sums, mismatch, context))
}

impl Index {
    /// About what all of it takes in the cache.
    pub fn stored_len(&self) -> u64 {
        self.min_stored_len() + self.findings.excerpt.stored_len()
    }

    /// What it takes with no excerpt.
    pub fn min_stored_len(&self) -> u64 {
        self.findings.table.checkpoints.stored_len() + self.packed.checksums().stored_len()
    }

    /// Writes it in about `room` bytes. The end of the excerpt is left out to make it fit.
    pub fn write(&self, target: &mut dyn Write, archive: String, room: u64) -> Result<()> {
        let Findings { table, excerpt, flaws, warnings, .. } = &self.findings;
        let mut writer = IndexWriter::new(target)?;
        let output = LayerEntry {
            length: table.len,
            excerpt: Some(writer.excerpt(excerpt, room.saturating_sub(self.min_stored_len()))?),
            compression: Some(table.write(&mut writer, 0)?),
            flaws: flaws.as_slice().iter().map(FlawEntry::of).collect(),
            ..LayerEntry::default()
        };
        let checksums = Some(writer.checksums(self.packed.checksums())?);
        let input = LayerEntry { length: self.packed.len(), checksums, ..LayerEntry::default() };
        let (layers, faults) = (vec![input, output], warnings.iter().map(Fault::of).collect());
        writer.finish(&Manifest { archive, layers, faults, ..Manifest::default() }).map(drop)
    }

    /// What [`Index::write`] wrote, if that was for `packed` and this compression.
    pub fn load(
        file: &IndexFile,
        compression: Compression,
        packed: &SharedMedium,
        context: &Context,
    ) -> Option<Self> {
        let [input, output] = &file.manifest.layers[..] else { return None };
        let table = SeekTable::load(file, output)?;
        let ends_within = table.rest.is_none_or(|rest| rest <= packed.len());
        if table.compression != compression || input.length != packed.len() || !ends_within {
            return None;
        }
        let findings = Findings {
            table,
            excerpt: Arc::new(file.excerpt(output)?),
            flaws: output.flaws(),
            warnings: file.manifest.faults.iter().map(Fault::to_damage).collect(),
            checksums: None,
            longest_unit: 0,
            is_provisional: false,
            spools: Vec::new(),
            tail: Vec::new(),
        };
        Some(Self { findings, packed: checked(packed, file.checksums(input)?, context) })
    }

    /// The stream's output. `extras` are what [`Extras::finish`] gave the last time.
    pub fn open(
        self,
        room: &Room,
        spooling: Spooling,
        extras: Option<&[u8]>,
    ) -> (SharedMedium, Arc<Extras>) {
        let Self { findings: Findings { table, excerpt, flaws, spools, tail, .. }, packed } = self;
        let decoded = Decoded::new(table, packed.clone(), &room.spool, spooling);
        decoded.adopt(spools, &tail);
        let extras = Arc::new(Extras::new(decoded, extras, &room.index));
        // For a cached index, this takes reading all of the input.
        let is_unchanged = OnceLock::new();
        let is_intact = move || *is_unchanged.get_or_init(|| packed.is_unchanged());
        let skipped = Skipped::Skimmed(Box::new(is_intact));
        (flaws.over(Arc::new(Excerpted { excerpt, inner: extras.clone(), skipped })), extras)
    }
}
