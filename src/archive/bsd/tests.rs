//! Dumps too large to store, whose bytes are computed as they are read.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::archive::{Dump, Holding, Search};
use crate::medium::{Access, Flaw, Medium};
use crate::source::{Settings, Stream, Streams};

const DATE: u32 = 668_052_900;
const FIRST_FILE: u64 = 3;
/// Enough for eight million inodes, in records of any size.
const MAP_RECORDS: u64 = 512;
const SLOTS: u64 = 512;
/// After the TS_TAPE, two maps and the root.
const FILES_START: u64 = 1 + 2 * (1 + MAP_RECORDS) + 2;

/// A big-endian Solaris dump of equal files, each byte of which is its inode number's low byte.
struct Computed {
    record_len: u64,
    files: u64,
    headers_per_file: u64,
    /// Reads that did not go on from the one before.
    probes: AtomicU64,
    next_offset: AtomicU64,
}

impl Computed {
    fn new(record_len: u64, files: u64, headers_per_file: u64) -> Arc<Self> {
        Arc::new(Self {
            record_len,
            files,
            headers_per_file,
            probes: 0.into(),
            next_offset: 0.into(),
        })
    }

    fn open(self: &Arc<Self>) -> Dump {
        let stream = Stream::bare("computed", self.clone());
        let mut contents = Streams { streams: vec![stream], ..Streams::default() };
        crate::archive::open(&mut contents, &Settings::default(), Search::Auto)
            .unwrap()
            .pop()
            .unwrap()
    }

    fn end(&self) -> u64 {
        FILES_START + self.files * self.headers_per_file * (1 + SLOTS)
    }

    fn file_size(&self) -> u64 {
        self.headers_per_file * SLOTS * self.record_len
    }

    fn record(&self, number: u64) -> Vec<u8> {
        let filled = |byte| vec![byte; self.record_len as usize];
        let header =
            |kind, inode, mode, size, count| self.header(number, kind, inode, (mode, size), count);
        match number {
            0 => header(1, 0, 0, 0, 0),
            1 => header(6, 2, 0, 0, MAP_RECORDS),
            _ if number == 2 + MAP_RECORDS => header(3, 2, 0, 0, MAP_RECORDS),
            _ if number < FILES_START - 2 => filled(0xFF),
            _ if number == FILES_START - 2 => header(2, 2, 0o040755, 512, 1),
            _ if number == self.end() => header(5, 0, 0, 0, 1),
            _ => {
                let (run, slot) = (
                    number.saturating_sub(FILES_START) / (1 + SLOTS),
                    number.saturating_sub(FILES_START) % (1 + SLOTS),
                );
                let inode = FIRST_FILE + run / self.headers_per_file;
                let kind = if run % self.headers_per_file == 0 { 2 } else { 4 };
                let is_header = slot == 0 && number >= FILES_START;
                if is_header {
                    header(kind, inode, 0o100644, self.file_size(), SLOTS)
                } else {
                    filled(inode as u8)
                }
            }
        }
    }

    fn header(
        &self,
        number: u64,
        kind: u32,
        inode: u64,
        (mode, size): (u32, u64),
        count: u64,
    ) -> Vec<u8> {
        let magic = if self.record_len > 1024 { 60013 } else { 60012 };
        let mut words = [0u32; 256];
        words[..9].copy_from_slice(&[
            kind,
            DATE,
            0,
            1,
            number as u32,
            inode as u32,
            magic,
            0,
            mode << 16 | 1,
        ]);
        (words[10], words[11], words[40]) = ((size >> 32) as u32, size as u32, count as u32);
        words[41..169].fill(0x0101_0101);
        (words[223], words[224]) = (1, self.record_len as u32);
        words[7] = words.iter().fold(84446u32, |sum, &word| sum.wrapping_sub(word));
        let mut record: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
        record.resize(self.record_len as usize, 0);
        record
    }

    /// Reads the start of a file, and tells how many probes it has taken since the dump was opened.
    fn probes_to_read(&self, dump: &Dump, inode: u64) -> u64 {
        let Ok(Holding::Stored(stored)) = dump.holding(inode) else {
            panic!("inode {inode} is not found")
        };
        assert_eq!(stored.inode.metadata.size, self.file_size());
        let mut bytes = [0; 5000];
        assert!(dump.read(inode, 0, &mut bytes).unwrap().is_empty());
        assert_eq!(bytes, [inode as u8; 5000]);
        self.probes.load(Ordering::Relaxed)
    }
}

impl Medium for Computed {
    fn len(&self) -> u64 {
        (self.end() + 1) * self.record_len
    }

    fn fill(&self, _: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        let end = offset + buffer.len() as u64;
        let jumped =
            self.next_offset.swap(end, Ordering::Relaxed).abs_diff(offset) > self.record_len;
        assert!(self.probes.fetch_add(jumped.into(), Ordering::Relaxed) < 10_000, "this is a scan");
        let records = (offset / self.record_len..end.div_ceil(self.record_len))
            .map(|number| self.record(number));
        buffer.copy_from_slice(
            &records.collect::<Vec<_>>().concat()[(offset % self.record_len) as usize..]
                [..buffer.len()],
        );
        Ok(())
    }
}

#[test]
fn the_last_file_of_four_tebibytes_takes_a_few_dozen_probes() {
    let files = ((1 << 31) - FILES_START) / (1 + SLOTS);
    let medium = Computed::new(2048, files, 1);
    assert!(medium.len() > (4 << 40) - (2 << 20) && medium.end() < 1 << 31);
    let probes = medium.probes_to_read(&medium.open(), FIRST_FILE + files - 1);
    assert!(probes <= 60, "{probes} probes");
}

#[test]
fn files_of_a_tebibyte_are_not_walked_to_reach_the_next() {
    let medium = Computed::new(8192, 4, 1 << 18);
    let probes = medium.probes_to_read(&medium.open(), FIRST_FILE + 2);
    assert!(probes <= 100, "{probes} probes");
}

#[test]
fn record_numbers_may_wrap_at_32_bits() {
    let medium = Computed::new(1024, 10_000, 1000);
    assert!(medium.end() > 1 << 32);
    let dump = medium.open();
    assert_eq!(dump.problems(), []);
    assert!(medium.probes_to_read(&dump, 9_900) <= 100);
}
