//! A backup server's folder, written night by night, with the tree that each dump is of.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::support::Ran;
use crate::support::script::shell_in;
use crate::support::writer::{Body, Chance, Dialect, Dump, Order, Tree};

pub const LEVELS: [u32; 7] = [0, 3, 2, 5, 4, 7, 6];
/// The host, the mount point, and the name of its files. `beta` has no dump of its root.
pub const FILE_SYSTEMS: [(&str, &str, &str); 4] = [
    ("alpha", "/", "root"),
    ("alpha", "/home", "home"),
    ("alpha", "/usr/local", "local"),
    ("beta", "/srv/www", "www"),
];

/// In UTC. Night 0 is the 4th.
pub fn day(night: usize) -> String {
    format!("1991-03-{:02}", night + 4)
}

pub struct Night {
    /// From the site's own directory: `backup/alpha/1991-03-04/home.0.dump.gz`.
    pub file: String,
    pub tree: Tree,
    /// The night of the dump that it builds on.
    pub base: Option<usize>,
}

pub struct Site {
    directory: TempDir,
    /// For each of [`FILE_SYSTEMS`].
    pub nights: [Vec<Night>; 4],
    /// As dumpdates has them: for each level, the night and date of its last dump.
    dumped: [BTreeMap<u32, (usize, i64)>; 4],
    pub chance: Chance,
}

impl Site {
    pub fn new(seed: u64) -> Self {
        let (nights, dumped) = Default::default();
        let chance = Chance::new(seed, Dialect::Bsd44);
        Self { directory: TempDir::new().unwrap(), nights, dumped, chance }
    }

    /// With the usual cycle of levels.
    pub fn with_nights(count: usize) -> Self {
        let mut site = Self::new(1);
        (0..count).for_each(|_| site.add_night());
        site
    }

    pub fn add_night(&mut self) {
        let level = LEVELS[self.nights[0].len() % LEVELS.len()];
        (0..FILE_SYSTEMS.len()).for_each(|index| self.add_dump(index, level));
    }

    /// Each file system has `stamp`, which names its night, and a file that never changes.
    pub fn add_dump(&mut self, index: usize, level: u32) {
        let (host, file_system, name) = FILE_SYSTEMS[index];
        let night = self.nights[index].len();
        let mut tree =
            self.nights[index].last().map(|last| last.tree.clone()).unwrap_or_else(|| {
                let mut tree = Tree::new();
                tree.add_file("old/Read Me.TXT", name);
                if file_system == "/" {
                    tree.add_file("home/covered", "under the mount point");
                    tree.add_file("usr/bin/sh", "a shell");
                }
                tree
            });
        if night > 0 {
            tree.tick();
            tree.unlink(2, b"stamp");
        }
        if night % 3 == 2 {
            tree.unlink(2, format!("night{}", night - 2).as_bytes());
        }
        tree.free_nameless();
        tree.add_file("stamp", format!("{host}:{file_system} {night}\n"));
        let len = self.chance.rng.usize(3000..9000);
        tree.add_file(format!("night{night}"), self.chance.bytes(len));
        tree.add(format!("link{night}"), Body::Symlink("stamp".into()));

        let base = self.dumped[index].range(..level).map(|(_, &base)| base).max();
        let dump = Dump {
            level,
            base_date: base.map_or(0, |(_, date)| date),
            host,
            file_system,
            device: name,
            ..Dump::new(Dialect::Bsd44, Order::Little)
        };
        let written = dump.write(&tree);
        self.dumped[index].insert(level, (night, written.date));
        let stem = format!("backup/{host}/{}/{name}", day(night));
        let (file, bytes) = match index % 2 {
            0 => (format!("{stem}.{level}.dump"), written.bytes().to_vec()),
            _ => (format!("{stem}.{level}.dump.gz"), gzip(written.bytes())),
        };
        self.write(&file, bytes);
        self.write(&format!("{stem}.log"), "  DUMP: DUMP IS DONE\n");
        self.nights[index].push(Night { file, tree, base: base.map(|(night, _)| night) });
    }

    /// The nights whose dumps make up one night's state.
    pub fn chain(&self, index: usize, night: usize) -> Vec<usize> {
        std::iter::successors(Some(night), |&night| self.nights[index][night].base).collect()
    }

    pub fn write(&self, file: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.join(file).parent().unwrap()).unwrap();
        fs::write(self.join(file), bytes).unwrap();
    }

    /// Leaves the first two thirds of a dump.
    pub fn cut(&self, index: usize, night: usize) {
        let file = &self.nights[index][night].file;
        let bytes = fs::read(self.join(file)).unwrap();
        let len = if file.ends_with(".gz") { bytes.len() * 2 / 3 } else { 9 << 10 };
        self.write(file, &bytes[..len]);
    }

    pub fn remove(&self, index: usize, night: usize) {
        fs::remove_file(self.join(&self.nights[index][night].file)).unwrap();
    }

    pub fn join(&self, path: impl AsRef<Path>) -> PathBuf {
        self.directory.path().join(path)
    }

    /// Runs a script in the directory that holds `backup`.
    pub fn run(&self, script: &str) -> Ran {
        shell_in(self.directory.path(), script)
    }
}

/// `alpha/home`.
pub fn top(index: usize) -> String {
    let (host, file_system, _) = FILE_SYSTEMS[index];
    format!("{host}{}", file_system.trim_end_matches('/'))
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}
