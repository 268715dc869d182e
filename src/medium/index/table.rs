//! A table: blocks called *pages*, each under a key, which is an offset in some layer.
//!
//! In a file, the keys are in a tree of *nodes*, so a lookup reads a few blocks however long the
//! table is. A node is a row of entries, each a key and a reference to a block. Those of a node at
//! depth 0 refer to pages. A table that was just built has one node, in memory.

use std::sync::{Arc, OnceLock};

use byteorder::{ByteOrder, LittleEndian};
use serde::{Deserialize, Serialize};

use super::block::{BlockRef, Blocks, Corrupt};
use crate::context::{Pool, Pooled};
use crate::error::Result;
use crate::medium::Scratch;
use crate::medium::store::Store;

pub const ENTRY_LEN: usize = 8 + BlockRef::LEN;
/// Entries in a node that is written.
pub const FAN_OUT: usize = 1024;
const MAX_DEPTH: u8 = 4;

#[derive(Clone, Copy)]
pub struct Entry {
    pub key: u64,
    pub block: BlockRef,
}

/// How the manifest refers to a table.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct TableRef {
    pub depth: u8,
    pub root: BlockRef,
}

type Node = Arc<Vec<Entry>>;

pub fn node_bytes(entries: &[Entry]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(entries.len() * ENTRY_LEN);
    for entry in entries {
        bytes.extend(entry.key.to_le_bytes());
        entry.block.write(&mut bytes);
    }
    bytes
}

fn parse_node(bytes: Vec<u8>) -> Option<Node> {
    let (entries, []) = bytes.as_chunks::<ENTRY_LEN>() else { return None };
    let parse = |bytes: &[u8; ENTRY_LEN]| Entry {
        key: LittleEndian::read_u64(bytes),
        block: BlockRef::parse(&bytes[8..]),
    };
    let entries: Vec<Entry> = entries.iter().map(parse).collect();
    let is_rising = entries.is_sorted_by(|entry, next| entry.key < next.key);
    (is_rising && entries.len() <= FAN_OUT).then(|| entries.into())
}

/// What a page holds, once it is parsed.
pub trait Page: Send + Sync + Sized + 'static {
    /// `None` if it makes no sense.
    fn parse(key: u64, bytes: Vec<u8>) -> Option<Self>;

    fn memory(&self) -> usize;
}

pub struct Table<P> {
    pub blocks: Blocks,
    /// `None` if it was just built.
    stored: Option<TableRef>,
    root: OnceLock<Result<Node, Corrupt>>,
    /// By the offset of the block.
    nodes: Pooled<Vec<Entry>>,
    /// By key.
    pages: Pooled<P>,
}

impl<P: Page> Table<P> {
    pub fn open(blocks: &Blocks, stored: TableRef) -> Self {
        Self::new(blocks.clone(), Some(stored), OnceLock::new())
    }

    fn new(
        blocks: Blocks,
        stored: Option<TableRef>,
        root: OnceLock<Result<Node, Corrupt>>,
    ) -> Self {
        let nodes = blocks.context.cache(Pool::Headers);
        let pages = blocks.context.cache(Pool::Headers);
        Self { blocks, stored, root, nodes, pages }
    }

    fn root(&self) -> Result<&Node, Corrupt> {
        let load = || match self.stored {
            Some(TableRef { depth: ..=MAX_DEPTH, root }) => self.blocks.parse(root, parse_node),
            _ => Err(self.blocks.corrupt()),
        };
        self.root.get_or_init(load).as_ref().map_err(|_| Corrupt)
    }

    /// The entries of a table that was just built.
    pub fn built_entries(&self) -> &[Entry] {
        debug_assert!(self.stored.is_none());
        self.root().map_or(&[], |root| root)
    }

    pub fn has_one_page(&self) -> bool {
        self.depth() == 0 && self.root().is_ok_and(|root| root.len() == 1)
    }

    fn depth(&self) -> u8 {
        self.stored.map_or(0, |stored| stored.depth)
    }

    /// The page with the highest key that is at most `offset`.
    pub fn page_at(&self, offset: u64) -> Result<Option<Arc<P>>, Corrupt> {
        let pick = |node: &[Entry]| {
            node[..node.partition_point(|entry| entry.key <= offset)].last().copied()
        };
        let mut found = pick(self.root()?);
        for _ in 0..self.depth() {
            let Some(entry) = found else { break };
            found = pick(&self.node(entry.block)?);
        }
        found.map(|entry| self.page(entry)).transpose()
    }

    fn node(&self, block: BlockRef) -> Result<Node, Corrupt> {
        if let Some(node) = self.nodes.get(block.offset) {
            return Ok(node);
        }
        let node = self.blocks.parse(block, parse_node)?;
        self.nodes.put(block.offset, node.clone(), node.len() * ENTRY_LEN);
        Ok(node)
    }

    fn page(&self, Entry { key, block }: Entry) -> Result<Arc<P>, Corrupt> {
        if let Some(page) = self.pages.get(key) {
            return Ok(page);
        }
        let page = Arc::new(self.blocks.parse(block, |bytes| P::parse(key, bytes))?);
        self.pages.put(key, page.clone(), page.memory());
        Ok(page)
    }
}

/// Builds a table in memory, and in a scratch file once that is used up.
pub struct TableWriter {
    store: Store,
    entries: Vec<Entry>,
}

impl TableWriter {
    pub fn new(scratch: &Scratch) -> Self {
        Self { store: Store::new(scratch), entries: Vec::new() }
    }

    /// Adds a compressed page. Keys must rise.
    pub fn push(&mut self, key: u64, frame: &[u8]) -> Result<()> {
        let block = BlockRef::of(frame, self.store.append(frame)?);
        self.entries.push(Entry { key, block });
        Ok(())
    }

    pub fn finish<P: Page>(self) -> Table<P> {
        let context = self.store.context().clone();
        let blocks = Blocks::new(Arc::new(self.store), &context);
        Table::new(blocks, None, OnceLock::from(Ok(Arc::new(self.entries))))
    }
}

/// About what the pages with these entries take in a file.
pub fn stored_len(entries: &[Entry]) -> u64 {
    entries.iter().map(|entry| u64::from(entry.block.length) + ENTRY_LEN as u64).sum()
}
