//! Compressed streams, as their own programs write them.

mod damage;
mod decoding_once;
mod formats;
mod spool;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::support::script::shell;
use crate::support::writer::{Dialect, Dump, Order, Tree};
use crate::support::{Ran, have_program, run};

/// What `info` calls each, and a filter that writes it.
const COMPRESSORS: &[(&str, &str)] = &[
    ("gzip", "gzip -1"),
    ("gzip", "bgzip"),
    ("zlib", "pigz -z -1"),
    ("bzip2", "bzip2 -1"),
    ("xz", "xz -0 -T1"),
    ("xz", "xz -0 -T2 --block-size=300k"),
    ("zstd", "zstd -1"),
    ("zstd", "split -b 400k --filter='zstd -1'"),
    ("lz4", "lz4 -B5"),
    ("lz4", "lz4 -B4 -BD -BX"),
    ("lz4", "lz4 -l"),
    ("lzop", "lzop"),
    ("lzip", "split -b 400k --filter='lzip -0'"),
    ("lzma", "xz -0 --format=lzma"),
    ("compress", "compress -f"),
];

fn compressors() -> impl Iterator<Item = (&'static str, &'static str)> {
    let is_there = |filter: &str| {
        let command = filter.rsplit("='").next().unwrap();
        have_program(command.split(' ').next().unwrap())
    };
    COMPRESSORS.iter().copied().filter(move |(_, filter)| is_there(filter))
}

/// A folder that holds `dump`, of files that are text, noise or both, and an index cache.
struct Fixture {
    folder: TempDir,
    /// By path.
    files: BTreeMap<String, Vec<u8>>,
}

impl Fixture {
    fn new() -> Self {
        Self::of(&Dump::new(Dialect::LinuxRuns, Order::Little), 90)
    }

    fn of(dump: &Dump, count: usize) -> Self {
        let (mut tree, mut rng) = (Tree::ext2(), fastrand::Rng::with_seed(1));
        let mut files = BTreeMap::new();
        for index in 0..count {
            let text: String = (0..2000).map(|_| format!("{index} {}\n", rng.u16(..))).collect();
            let noise = (0..if index % 10 == 7 { 90_000 } else { 0 }).map(|_| rng.u8(..));
            let (path, bytes) = (format!("d{}/f{index:04}", index % 2), text.bytes().chain(noise));
            let bytes: Vec<u8> = bytes.collect();
            let inode = tree.add_file(&path, bytes.clone());
            if index % 9 == 0 {
                tree.set_attribute(inode, "user.index", index.to_string());
                let target = "far/".repeat(40).into_bytes();
                tree.add(format!("link{index}"), crate::support::writer::Body::Symlink(target));
            }
            files.insert(path, bytes);
        }
        let fixture = Self { folder: TempDir::new().unwrap(), files };
        fs::write(fixture.path("dump"), dump.write(&tree).bytes()).unwrap();
        fixture
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Runs a script in the folder. Decisions are logged to the standard error.
    fn shell(&self, script: &str) -> Ran {
        let mut shell = shell(script);
        shell.env("XDG_CACHE_HOME", self.path("cache")).env("DUMPFS_LOG", "debug");
        run(shell.current_dir(&self.folder))
    }

    #[track_caller]
    fn succeed(&self, script: &str) -> Ran {
        let ran = self.shell(script);
        assert_eq!(ran.code, Some(0), "{script}\n{}{}", ran.stdout, ran.stderr);
        ran
    }

    /// Writes `packed`, and gives its bytes.
    fn compress(&self, filter: &str) -> Vec<u8> {
        self.succeed(&format!("rm -f packed; cat dump | {filter} >packed"));
        fs::read(self.path("packed")).unwrap()
    }

    /// The paths under `top` that have their right contents, and those that have others.
    fn right_and_wrong(&self, top: &Path) -> (Vec<&str>, Vec<&str>) {
        let (mut right, mut wrong) = (Vec::new(), Vec::new());
        for (path, expected) in &self.files {
            match fs::read(top.join(path)) {
                Ok(bytes) if bytes == *expected => right.push(&**path),
                Ok(_) => wrong.push(&**path),
                Err(_) => {}
            }
        }
        (right, wrong)
    }

    /// Extracts `packed` afresh.
    fn extract(&self, flags: &str) -> (Ran, Vec<&str>, Vec<&str>) {
        let ran = self.shell(&format!("rm -rf out; dumpfs extract packed -C out {flags}"));
        let (right, wrong) = self.right_and_wrong(&self.path("out"));
        (ran, right, wrong)
    }
}

/// By the log: how many passes a command made, and how many spans it decoded again.
fn decodings(ran: &Ran) -> (usize, usize) {
    let count = |words| ran.stderr.matches(words).count();
    (count("the pass decoded"), count(" again, from byte"))
}
