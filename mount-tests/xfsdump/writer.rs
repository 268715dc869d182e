//! Writes what the real program can't be made to on demand. It shares no code with the reader.
//!
//! The file system is a root with regular files, and the writer is big-endian.

const ROOT: u64 = 128;
const GROUP: usize = 16 << 20;

#[derive(Clone)]
pub struct File {
    pub name: String,
    pub inode: u64,
    pub generation: u32,
    pub data: Vec<u8>,
    pub fate: Fate,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Dumped,
    /// Or left out by `-z` or `-e`, which looks the same.
    Unchanged,
    /// It went, or grew past `-z`, after the map was made.
    OnlyInMap,
}

#[derive(Clone)]
pub struct Session {
    /// Also its UUID.
    pub date: u32,
    pub base: Option<u32>,
    /// Version 1 has no checksums, as before release 3.0.6.
    pub version: u32,
    pub root_in_header: u64,
    /// In order of their inodes, which are above 128.
    pub files: Vec<File>,
}

impl File {
    pub fn new(number: u64, data: impl Into<Vec<u8>>) -> Self {
        let name = format!("f{number}");
        Self {
            name,
            inode: ROOT + 1 + number,
            generation: 7,
            data: data.into(),
            fate: Fate::Dumped,
        }
    }
}

fn put(bytes: &mut [u8], at: usize, field: &[u8]) {
    bytes[at..at + field.len()].copy_from_slice(field);
}

/// Makes the words add up to zero.
fn seal(bytes: &mut [u8], at: usize) {
    let words = bytes.chunks(4).map(|word| u32::from_be_bytes(word.try_into().unwrap()));
    put(bytes, at, &words.fold(0, u32::wrapping_add).wrapping_neg().to_be_bytes());
}

impl Session {
    pub fn full(date: u32, files: Vec<File>) -> Self {
        Self { date, base: None, version: 3, root_in_header: ROOT, files }
    }

    pub fn bytes(&self) -> Vec<u8> {
        let mut out = self.front();
        out.extend(self.header(0, ROOT, 0o040755, 1, 0, 0));
        for file in &self.files {
            out.extend(self.entry(file.inode, file.generation, &file.name));
        }
        out.extend(self.entry(0, 0, ""));
        for file in self.files.iter().filter(|file| file.fate == Fate::Dumped) {
            let groups = file.data.chunks(GROUP).chain(file.data.is_empty().then_some(&[][..]));
            for (offset, data) in (0..).step_by(GROUP).zip(groups) {
                out.extend(self.header(
                    0,
                    file.inode,
                    0o100644,
                    file.generation,
                    file.data.len(),
                    offset,
                ));
                let len = data.len().next_multiple_of(512);
                if len > 0 {
                    out.extend(self.extent(4, offset, len));
                    out.extend(data);
                    out.resize(out.len() + len - data.len(), 0);
                }
                out.extend(self.extent(0, 0, 0));
            }
        }
        out.extend(self.header(5, 0, 0, 0, 0, 0));
        out
    }

    /// The media header and the map.
    fn front(&self) -> Vec<u8> {
        let segments = (self.files.last().unwrap().inode - ROOT) as usize / 64 + 1;
        let hunks = segments.div_ceil(511);
        let mut words =
            Vec::from_iter((0..segments as u64).map(|index| [ROOT + 64 * index, 0, 0, 0]));
        let states = self
            .files
            .iter()
            .map(|file| (file.inode, if file.fate == Fate::Unchanged { 2 } else { 4 }));
        for (inode, state) in states.chain([(ROOT, 3)]) {
            for bit in 0..3 {
                words[(inode - ROOT) as usize / 64][1 + bit] |= (state >> bit & 1) << (inode % 64);
            }
        }
        let mut bytes = vec![0; 4096 + 16384 * hunks];
        for (index, segment) in words.iter().enumerate() {
            put(
                &mut bytes,
                4096 + index / 511 * 16384 + index % 511 * 32,
                &segment.map(u64::to_be_bytes).concat(),
            );
        }
        let chosen = || self.files.iter().filter(|file| file.fate != Fate::Unchanged);
        let flags = 0xc0
            | if self.version > 1 { 0x2f00 } else { 0 }
            | if self.base.is_some() { 8 } else { 0 };
        let base = self.base.unwrap_or(0);
        for (at, text) in [
            (0, "xFSdump0"),
            (0x100, "alpha"),
            (0xc00, "/srv"),
            (0xd00, "/dev/sda1"),
            (0xf10, "uuid"),
        ] {
            put(&mut bytes, at, text.as_bytes());
        }
        let level = self.base.is_some().into();
        let of_session =
            [(8, self.version), (0x10, self.date), (0x20, self.date), (0x400, 1), (0x408, 1)];
        for (at, word) in of_session.into_iter().chain([
            (0xf44, flags),
            (0xf48, level),
            (0xf50, base),
            (0xf60, base),
            (0xfa8, 1),
        ]) {
            put(&mut bytes, at, &word.to_be_bytes());
        }
        let estimate = chosen().map(|file| file.data.len().next_multiple_of(4096)).sum();
        let counts = [
            (0xfb0, hunks),
            (0xfb8, segments),
            (0xfc0, 1),
            (0xfc8, chosen().count()),
            (0xfe0, estimate),
        ];
        for (at, count) in counts {
            put(&mut bytes, at, &(count as u64).to_be_bytes());
        }
        put(&mut bytes, 0xf58, &self.root_in_header.to_be_bytes());
        seal(&mut bytes[..4096], 12);
        bytes
    }

    fn header(
        &self,
        flags: u32,
        inode: u64,
        mode: u32,
        generation: u32,
        size: usize,
        offset: usize,
    ) -> Vec<u8> {
        let mut bytes = vec![0; 256];
        for (at, long) in [(0, offset as u64), (16, inode), (48, size as u64)] {
            put(&mut bytes, at, &long.to_be_bytes());
        }
        let flags = if self.version > 1 { flags | 2 } else { flags };
        let (links, changed) = if inode == 0 { (0, 0) } else { (1, self.date - 1) };
        for (at, word) in [(8, flags), (24, mode), (28, links), (72, changed), (100, generation)] {
            put(&mut bytes, at, &word.to_be_bytes());
        }
        if self.version > 1 {
            seal(&mut bytes, 12);
        }
        bytes
    }

    fn extent(&self, kind: u32, offset: usize, len: usize) -> Vec<u8> {
        let mut bytes =
            [len as u64, offset as u64, u64::from(kind) << 32, 0].map(u64::to_be_bytes).concat();
        if self.version > 1 {
            bytes[23] = 1;
            seal(&mut bytes, 24);
        }
        bytes
    }

    fn entry(&self, inode: u64, generation: u32, name: &str) -> Vec<u8> {
        let name_at = if self.version == 3 { 18 } else { 16 };
        let len = (name_at + name.len() + 1).next_multiple_of(8).max(24);
        let mut bytes = vec![0; len];
        put(&mut bytes, 0, &inode.to_be_bytes());
        put(&mut bytes, name_at, name.as_bytes());
        if self.version == 3 {
            put(&mut bytes, 8, &generation.to_be_bytes());
            put(&mut bytes, 16, &(len as u16).to_be_bytes());
        } else {
            put(&mut bytes, 8, &((generation & 0xfff) << 16 | len as u32).to_be_bytes());
        }
        if self.version > 1 {
            seal(&mut bytes[..24], 12);
        }
        bytes
    }
}
