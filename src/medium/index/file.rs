//! An index file as a whole.
//!
//! ```text
//! | magic, version | pages ... | nodes ... | manifest | reference to the manifest, CRC-32 |
//! ```
//!
//! It is written front to back, so it can go to a pipe. All that a reader needs first is at the
//! end, where one request fetches it.

use std::fmt;
use std::io::{self, Write};

use byteorder::{ByteOrder, LittleEndian};

use super::block::{BlockRef, Blocks, Corrupt, Effort, MAX_BLOCK_LEN};
use super::manifest::{ChecksumsEntry, CompressionEntry, LayerEntry, Manifest};
use super::table::{Entry, FAN_OUT, Page, Table, TableRef, node_bytes};
use super::{Checkpoints, Checksums, Excerpt};
use crate::context::Context;
use crate::error::{Error, Result};
use crate::medium::{Medium, SharedMedium, at_most, bytes_at};

/// The line ends show a transfer in text mode, as PNG's do.
const MAGIC: &[u8; 16] = b"\x89dumpfs-index\r\n\n";
const VERSION: u32 = 1;
const HEADER_LEN: usize = MAGIC.len() + 4;
const CRC_LEN: usize = 4;
const TRAILER_LEN: usize = BlockRef::LEN + CRC_LEN;
/// So much of the end is read at once, for the manifest and the tables' roots.
const TAIL_LEN: usize = 48 << 10;
const READ_LEN: usize = 1 << 20;

/// Whether `medium` begins as an index of any version does.
pub fn is_index(medium: &dyn Medium) -> bool {
    bytes_at(medium, 0, MAGIC.len()) == MAGIC
}

/// Why a file can't be used as an index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unusable {
    NoIndex,
    Version(u32),
    Corrupt,
}

impl From<Corrupt> for Unusable {
    fn from(_: Corrupt) -> Self {
        Self::Corrupt
    }
}

impl fmt::Display for Unusable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoIndex => f.write_str("it is not an index"),
            Self::Version(version) => {
                write!(f, "it is an index of version {version}, which needs a later dumpfs")
            }
            Self::Corrupt => f.write_str("the index is damaged or cut short"),
        }
    }
}

pub struct IndexFile {
    pub manifest: Manifest,
    blocks: Blocks,
    medium: SharedMedium,
    /// As its trailer states it.
    crc32: u32,
}

impl IndexFile {
    /// Reads only the ends.
    pub fn open(medium: SharedMedium, context: &Context) -> Result<Self, Unusable> {
        if !is_index(&*medium) {
            return Err(Unusable::NoIndex);
        }
        if medium.len() < (HEADER_LEN + TRAILER_LEN) as u64 {
            return Err(Unusable::Corrupt);
        }
        let version = LittleEndian::read_u32(&bytes_at(&*medium, MAGIC.len() as u64, 4));
        if version != VERSION {
            return Err(Unusable::Version(version));
        }
        let tail = bytes_at(&*medium, medium.len().saturating_sub(TAIL_LEN as u64), TAIL_LEN);
        let trailer = &tail[tail.len() - TRAILER_LEN..];
        let blocks = Blocks::new(medium.clone(), context);
        let manifest = blocks.parse(BlockRef::parse(trailer), |json| Manifest::parse(&json))?;
        let crc32 = LittleEndian::read_u32(&trailer[BlockRef::LEN..]);
        Ok(Self { manifest, blocks, medium, crc32 })
    }

    pub fn len(&self) -> u64 {
        self.medium.len()
    }

    /// Tells it from any other index.
    pub fn crc32(&self) -> u32 {
        self.crc32
    }

    /// Reads all of it, and compares that with its checksum.
    pub fn check(&self) -> Result<(), Corrupt> {
        let covered = self.len() - CRC_LEN as u64;
        let mut hasher = crc32fast::Hasher::new();
        let mut buffer = vec![0; at_most(covered, READ_LEN)];
        for offset in (0..covered).step_by(READ_LEN) {
            let bytes = &mut buffer[..at_most(covered - offset, READ_LEN)];
            self.medium.read_at(offset, bytes).map_err(|_| Corrupt)?;
            hasher.update(bytes);
        }
        if hasher.finalize() == self.crc32 { Ok(()) } else { Err(Corrupt) }
    }

    /// Whether any part that has been read was [`Corrupt`].
    pub fn is_corrupt(&self) -> bool {
        self.blocks.is_corrupt()
    }

    pub fn checksums(&self, layer: &LayerEntry) -> Option<Checksums> {
        let ChecksumsEntry { piece, table } = layer.checksums?;
        Checksums::stored(layer.length, piece, Table::open(&self.blocks, table))
    }

    pub fn excerpt(&self, layer: &LayerEntry) -> Option<Excerpt> {
        Some(Excerpt(Table::open(&self.blocks, layer.excerpt?)))
    }

    pub fn checkpoints(&self, compression: &CompressionEntry) -> Checkpoints {
        Checkpoints(Table::open(&self.blocks, compression.checkpoints))
    }
}

/// Writes an index: each table, and then the manifest that refers to them.
pub struct IndexWriter<'a> {
    target: &'a mut dyn Write,
    len: u64,
    hasher: crc32fast::Hasher,
}

impl<'a> IndexWriter<'a> {
    pub fn new(target: &'a mut dyn Write) -> Result<Self> {
        let mut writer = Self { target, len: 0, hasher: crc32fast::Hasher::new() };
        writer.write(MAGIC)?;
        writer.write(&VERSION.to_le_bytes())?;
        Ok(writer)
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.hasher.update(bytes);
        self.len += bytes.len() as u64;
        self.target.write_all(bytes)
    }

    fn write_frame(&mut self, frame: &[u8]) -> Result<BlockRef> {
        let block = BlockRef::of(frame, self.len);
        self.write(frame)?;
        Ok(block)
    }

    fn write_block(&mut self, contents: &[u8]) -> Result<BlockRef> {
        if contents.len() > MAX_BLOCK_LEN {
            return Err(Error::invalid("it has too many parts or faults to be indexed"));
        }
        self.write_frame(&Effort::Fast.compress(contents)?)
    }

    /// Writes the nodes over pages that have been written.
    fn write_nodes(&mut self, mut entries: Vec<Entry>) -> Result<TableRef> {
        let mut depth = 0;
        while entries.len() > FAN_OUT {
            let mut parents = Vec::new();
            for node in entries.chunks(FAN_OUT) {
                let block = self.write_block(&node_bytes(node))?;
                parents.push(Entry { key: node[0].key, block });
            }
            (entries, depth) = (parents, depth + 1);
        }
        Ok(TableRef { depth, root: self.write_block(&node_bytes(&entries))? })
    }

    fn copy_pages<P: Page>(&mut self, table: &Table<P>, pages: &[Entry]) -> Result<TableRef> {
        let mut entries = Vec::with_capacity(pages.len());
        for page in pages {
            let frame = table.blocks.frame(page.block);
            let frame = frame.map_err(|_| Error::invalid("a temporary file can't be read back"))?;
            entries.push(Entry { key: page.key, block: self.write_frame(&frame)? });
        }
        self.write_nodes(entries)
    }

    /// Writes as much of the start of `excerpt` as takes about `room` bytes.
    pub fn excerpt(&mut self, excerpt: &Excerpt, room: u64) -> Result<TableRef> {
        self.copy_pages(&excerpt.0, excerpt.first_pages(room))
    }

    pub fn checkpoints(&mut self, Checkpoints(table): &Checkpoints) -> Result<TableRef> {
        self.copy_pages(table, table.built_entries())
    }

    pub fn checksums(&mut self, checksums: &Checksums) -> Result<ChecksumsEntry> {
        let mut entries = Vec::new();
        for (key, page) in checksums.pages() {
            entries.push(Entry { key, block: self.write_block(&page)? });
        }
        Ok(ChecksumsEntry { piece: checksums.piece_len(), table: self.write_nodes(entries)? })
    }

    /// Gives the length of the index.
    pub fn finish(mut self, manifest: &Manifest) -> Result<u64> {
        let json = serde_json::to_vec(manifest).map_err(io::Error::other)?;
        let mut trailer = Vec::new();
        self.write_block(&json)?.write(&mut trailer);
        self.write(&trailer)?;
        let crc32 = self.hasher.clone().finalize();
        self.write(&crc32.to_le_bytes())?;
        self.target.flush()?;
        Ok(self.len)
    }
}
