//! Index files: writing them, reading through them, and not trusting them.

mod distrust;
#[cfg(feature = "remote")]
mod far;
mod forge;
mod using;
mod writing;

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use crate::support::script::shell;
use crate::support::writer::{Body, Dialect, Dump, Order, Tree};
use crate::support::{Ran, run};

const FILES: usize = 80;

/// A folder that holds `dump`, of some 4 MB. No two of its files have a line in common.
struct Fixture {
    folder: TempDir,
    /// By path.
    files: BTreeMap<String, Vec<u8>>,
    dump: Vec<u8>,
}

impl Fixture {
    fn new() -> Self {
        Self::of(&Dump::new(Dialect::LinuxRuns, Order::Little), 1)
    }

    fn of(dump: &Dump, seed: u64) -> Self {
        let (mut tree, mut rng) = (Tree::ext2(), fastrand::Rng::with_seed(seed));
        let mut files = BTreeMap::new();
        for number in 0..FILES {
            let lines = (0..4000).map(|_| format!("file {number:02} {:04x}\n", rng.u16(..)));
            let (path, bytes) = (format!("d{}/f{number:02}", number % 2), String::from_iter(lines));
            let inode = tree.add_file(&path, bytes.clone().into_bytes());
            if number % 9 == 0 {
                tree.set_attribute(inode, "number", number.to_string());
                tree.add(format!("link{number}"), Body::Symlink("far/".repeat(40).into_bytes()));
            }
            files.insert(path, bytes.into_bytes());
        }
        let (folder, dump) = (TempDir::new().unwrap(), dump.write(&tree).bytes().to_vec());
        fs::write(folder.path().join("dump"), &dump).unwrap();
        Self { folder, files, dump }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Runs a script in the folder, with a cache that can't be used.
    fn shell(&self, script: &str) -> Ran {
        run(shell(script).env("XDG_CACHE_HOME", self.path("dump")).current_dir(&self.folder))
    }

    /// Gives the output of a script that must succeed with no warning.
    #[track_caller]
    fn quietly(&self, script: &str) -> String {
        let ran = self.shell(script);
        assert_eq!((ran.code, &*ran.stderr), (Some(0), ""), "{script}\n{}", ran.stdout);
        ran.stdout
    }

    /// Extracts all of `sources`, and gives the files that are left out. The others must be right.
    #[track_caller]
    fn extract(&self, sources: &str) -> (Ran, Vec<&str>) {
        let ran = self.shell(&format!("rm -rf out; dumpfs extract {sources} -C out"));
        assert!(matches!(ran.code, Some(0..=2)), "{ran:?}");
        let mut missing = Vec::new();
        for (path, expected) in &self.files {
            match fs::read(self.path("out").join(path)) {
                Ok(bytes) => assert!(bytes == *expected, "{path} is wrong, from {sources}"),
                Err(_) => missing.push(&**path),
            }
        }
        (ran, missing)
    }

    /// Checks that all files are extracted, with this in the warnings; with `""`, with none.
    #[track_caller]
    fn assert_extracts(&self, sources: &str, said: &str) {
        let (ran, missing) = self.extract(sources);
        assert_eq!((ran.code, missing), (Some(0), vec![]), "{sources}: {}", ran.stderr);
        assert_eq!(said.is_empty(), ran.stderr.is_empty(), "{sources}: {}", ran.stderr);
        assert!(ran.stderr.contains(said), "{sources}: {}", ran.stderr);
    }

    fn flip_bit(&self, name: &str, offset: usize) {
        let mut bytes = fs::read(self.path(name)).unwrap();
        bytes[offset] ^= 4;
        fs::write(self.path(name), bytes).unwrap();
    }

    /// Where a file's contents begin in `dump`.
    fn offset_of(&self, path: &str) -> usize {
        memchr::memmem::find(&self.dump, &self.files[path][..100]).unwrap()
    }
}
