//! A dump writer for every dialect, to hold the reader against. It shares no code with `src`.
//!
//! Build a [`Tree`], or take a random one, and give it to [`Dump::write`]. For a chain, call
//! [`Tree::tick`], change the tree, and write it again with [`Dump::upon`].

mod attributes;
mod dialect;
mod directory;
mod header;
mod model;
mod random;
mod stream;
mod tape;

use std::ops::Range;
use std::path::{Path, PathBuf};

pub use dialect::{Dialect, Order};
pub use header::Kind;
pub use model::{AclEntry, Body, Contents, Inode, ROOT, Time, Tree};
pub use random::Chance;

/// How a volume that is not the last ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Clean,
    /// SunOS 4: a tape block of TS_EOM.
    Diskette,
    /// The medium was full: this many bytes are written again on the next volume. Whole records
    /// for 4.4BSD and its heirs; part of one for Solaris.
    Replayed(usize),
}

/// One run of a dump program.
#[derive(Clone, Debug)]
pub struct Dump {
    pub dialect: Dialect,
    pub order: Order,
    pub level: u32,
    /// The date of the dump that this one builds on, or 0.
    pub base_date: i64,
    pub label: &'static str,
    pub host: &'static str,
    pub file_system: &'static str,
    pub device: &'static str,
    /// Solaris's DR_REDUMP.
    pub redump: bool,
    /// Linux's `-m`.
    pub metadata_only: bool,
    /// A volume ends before each of these records, numbered as in the uncut dump.
    pub cuts: Vec<usize>,
    pub ending: Ending,
}

impl Dump {
    /// A level 0 on one volume. The oldest dialects have just one byte order, and ignore this.
    pub fn new(dialect: Dialect, order: Order) -> Self {
        Self {
            dialect,
            order: dialect.fixed_order().unwrap_or(order),
            level: 0,
            base_date: 0,
            label: "none",
            host: "venus",
            file_system: "/",
            device: "/dev/rdsk/c0t0d0s0",
            redump: false,
            metadata_only: false,
            cuts: Vec::new(),
            ending: Ending::Clean,
        }
    }

    /// Every dialect in each byte order that it has.
    pub fn in_every_dialect() -> Vec<Self> {
        let orders = |dialect: Dialect| match dialect.fixed_order() {
            Some(order) => vec![Self::new(dialect, order)],
            None => vec![Self::new(dialect, Order::Little), Self::new(dialect, Order::Big)],
        };
        Dialect::ALL.into_iter().flat_map(orders).collect()
    }

    /// The incremental that follows `base`.
    pub fn upon(&self, base: &Written) -> Self {
        Self { level: base.level + 1, base_date: base.date, ..self.clone() }
    }

    pub fn cut_at(&self, cuts: &[usize]) -> Self {
        Self { cuts: cuts.to_vec(), ..self.clone() }
    }

    /// Dumps the tree, one second after the time on its clock.
    pub fn write(&self, tree: &Tree) -> Written {
        stream::write(self, tree)
    }
}

/// What a record is, and where it lies.
#[derive(Clone, Copy, Debug)]
pub struct Record {
    /// From 0.
    pub volume: usize,
    pub offset: usize,
    /// `None` for data.
    pub header: Option<Kind>,
    /// The inode that it belongs to; `None` for maps and the marks that open and end a volume.
    pub inode: Option<u32>,
}

#[derive(Clone)]
pub struct Written {
    pub volumes: Vec<Vec<u8>>,
    pub records: Vec<Record>,
    pub record_size: usize,
    pub date: i64,
    level: u32,
    format: header::Format,
}

impl Written {
    /// The whole of a dump that has one volume.
    pub fn bytes(&self) -> &[u8] {
        assert_eq!(self.volumes.len(), 1);
        &self.volumes[0]
    }

    pub fn records_of(&self, inode: u32) -> impl Iterator<Item = &Record> {
        self.records.iter().filter(move |record| record.inode == Some(inode))
    }

    /// Where an inode's headers and data lie, in a dump that has one volume.
    pub fn span(&self, inode: u32) -> Range<usize> {
        let offsets: Vec<_> = self.records_of(inode).map(|record| record.offset).collect();
        offsets[0]..offsets[offsets.len() - 1] + self.record_size
    }

    /// Puts a 32-bit word into the header at `offset` of the first volume, and mends its checksum.
    pub fn forge(&mut self, offset: usize, field: usize, word: u32) {
        let header = &mut self.volumes[0][offset..][..self.record_size];
        header[field..][..4].copy_from_slice(&self.format.order.long(word));
        self.format.seal(header);
    }

    /// Writes the volumes as `NAME.1`, `NAME.2` and so on.
    pub fn save(&self, folder: &Path, name: &str) -> Vec<PathBuf> {
        let save = |(bytes, number): (&Vec<u8>, u32)| {
            let path = folder.join(format!("{name}.{number}"));
            std::fs::write(&path, bytes).unwrap();
            path
        };
        self.volumes.iter().zip(1..).map(save).collect()
    }
}
