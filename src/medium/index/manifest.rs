//! The manifest: the JSON that says what an index holds, and where its tables are.
//!
//! These types are the stored format. A field may be added if a reader that ignores it still gives
//! right answers. Any other change needs a new version.

use serde::{Deserialize, Serialize};

use super::table::TableRef;
use crate::damage::{Damage, IndexDamage, Kind};
use crate::medium::{Flaw, Flaws, Severity};
use crate::text::is_unsafe;

/// 64 PiB. It keeps sums of offsets from overflowing.
pub const MAX_LAYER_LEN: u64 = 1 << 56;
const MAX_LAYERS: usize = 40_000;
/// The bytes that [`LayerEntry::start_crc32`] covers.
pub const START_LEN: usize = 1024;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Manifest {
    /// The archive's file name when it was indexed.
    pub archive: String,
    pub state: State,
    /// The archive's own bytes come first.
    pub layers: Vec<LayerEntry>,
    /// Damage to the wrappings.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub faults: Vec<Fault>,
    /// Parts of the archive that are no dumps.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub others: Vec<OtherEntry>,
}

/// What the archive was like when it was indexed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Intact,
    /// Intact as far as it goes, but it stops before a dump's end.
    Unfinished,
    #[default]
    #[serde(other)]
    Damaged,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct LayerEntry {
    pub length: u64,
    /// Of the start of an archive, by which it is told from another.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub start_crc32: Option<u32>,
    /// The number of the tape file that it is, in an index of a drive.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tape_file: Option<u64>,
    /// The length of that tape file's blocks, if all but the last have the same.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tape_block: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub checksums: Option<ChecksumsEntry>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub excerpt: Option<TableRef>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub compression: Option<CompressionEntry>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stream: Option<StreamEntry>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub flaws: Vec<FlawEntry>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct ChecksumsEntry {
    /// The bytes that each covers.
    pub piece: u64,
    pub table: TableRef,
}

/// Says that a layer is what another decodes to.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CompressionEntry {
    pub method: String,
    /// The number of the compressed layer, from 0.
    pub input: usize,
    /// Where bytes follow in the input that are no part of the compressed stream.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub input_end: Option<u64>,
    /// About how much memory a decoder takes.
    pub memory: u64,
    pub checkpoints: TableRef,
}

/// Says that a layer is dump records, and that its excerpt has all but the contents of files.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct StreamEntry {
    /// Its place among the archive's streams, from 0.
    pub number: usize,
    /// What follows the archive's name in messages: `, tape file 6`.
    pub name: String,
    pub wrappings: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OtherEntry {
    pub name: String,
    pub length: u64,
    pub description: String,
}

/// Damage, as it was worded when it was found.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fault {
    pub code: String,
    pub message: String,
    /// Whether a decompressor found it.
    pub in_compression: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FlawEntry {
    pub start: u64,
    pub end: u64,
    pub severity: String,
    #[serde(flatten)]
    pub fault: Fault,
}

const SEVERITIES: [(Severity, &str); 3] = [
    (Severity::Lost, "lost"),
    (Severity::Doubtful, "doubtful"),
    (Severity::Unlocated, "unlocated"),
];

impl Fault {
    pub fn of(damage: &Damage) -> Self {
        Self {
            code: damage.code().as_str().into(),
            message: damage.kind().to_string(),
            in_compression: damage.is_in_compression(),
        }
    }

    pub fn to_damage(&self) -> Damage {
        let Self { code, message, in_compression } = self.clone();
        Kind::Index(IndexDamage::Recorded { code, message, in_compression }).into()
    }
}

impl FlawEntry {
    pub fn of(flaw: &Flaw) -> Self {
        let known = SEVERITIES.iter().find(|(severity, _)| *severity == flaw.severity);
        Self {
            start: flaw.range.start,
            end: flaw.range.end,
            severity: known.map_or("", |(_, word)| word).into(),
            fault: Fault::of(&flaw.cause),
        }
    }
}

impl LayerEntry {
    pub fn flaws(&self) -> Flaws {
        let mut flaws = Flaws::default();
        for entry in &self.flaws {
            let known = SEVERITIES.iter().find(|(_, word)| *word == entry.severity);
            flaws.push(Flaw {
                range: entry.start..entry.end.min(self.length),
                severity: known.map_or(Severity::Lost, |(severity, _)| *severity),
                cause: entry.fault.to_damage(),
            });
        }
        flaws
    }
}

impl Manifest {
    /// The numbers of the layers that are the archive's own bytes: several only on a tape.
    pub fn archive_layers(&self) -> impl Iterator<Item = usize> {
        (0..self.layers.len())
            .filter(|&number| number == 0 || self.layers[number].tape_file.is_some())
    }

    /// The number of the layer that layer `input` decodes to.
    pub fn decoding_of(&self, input: usize) -> Option<usize> {
        let reads_it = |entry: &CompressionEntry| entry.input == input;
        self.layers.iter().position(|layer| layer.compression.as_ref().is_some_and(reads_it))
    }

    /// `None` if it makes no sense. All its text can be shown on a terminal.
    pub(super) fn parse(json: &[u8]) -> Option<Self> {
        let value: serde_json::Value = serde_json::from_slice(json).ok()?;
        if !is_printable(&value) {
            return None;
        }
        let manifest: Self = serde_json::from_value(value).ok()?;
        let makes_sense = |(number, layer): (usize, &LayerEntry)| {
            layer.length <= MAX_LAYER_LEN
                && layer.compression.as_ref().is_none_or(|entry| entry.input < number)
                && (layer.stream.is_none() || layer.excerpt.is_some())
        };
        let layers = &manifest.layers;
        ((1..=MAX_LAYERS).contains(&layers.len()) && layers.iter().enumerate().all(makes_sense))
            .then_some(manifest)
    }
}

fn is_printable(value: &serde_json::Value) -> bool {
    match value {
        serde_json::Value::String(text) => !text.contains(is_unsafe),
        serde_json::Value::Array(values) => values.iter().all(is_printable),
        serde_json::Value::Object(fields) => fields.values().all(is_printable),
        _ => true,
    }
}
