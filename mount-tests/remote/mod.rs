//! Remote sources, against real servers that each test starts on loopback: nginx, sshd and s3s-fs.

mod answers;
mod aws;
mod faults;
mod folders;
mod proxies;
mod proxy;
mod round_trips;
mod s3;
mod servers;
mod ssh;
mod web;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use tempfile::TempDir;

pub use self::proxy::Proxy;
pub use self::servers::nginx;
use crate::support::mount::Mount;
use crate::support::snapshot::Snapshot;
use crate::support::writer::{Dialect, Dump, Order, Tree};
use crate::support::{Ran, dumpfs, run};

const FILES: usize = 10;
const SECRET: &str = "hunter2secret";

/// Too large to be scanned when opened. Fillers keep the files so far apart that reading one
/// fetches no other.
static BACKUP: LazyLock<(Tree, Vec<u8>)> = LazyLock::new(|| {
    let mut tree = Tree::new();
    for number in 0..FILES {
        tree.add_file(path_of(number), contents_of(number));
        tree.add_file(format!("fillers/{number}"), vec![1; 3 << 20]);
    }
    let dump = Dump::new(Dialect::Bsd44, Order::Little).write(&tree).bytes().to_vec();
    (tree, dump)
});

fn path_of(number: usize) -> String {
    format!("d{number}/file")
}

fn contents_of(number: usize) -> Vec<u8> {
    format!("this is file {number:2}\n").repeat(10_000).into_bytes()
}

/// A test's own folder, in which `files` is served and holds `a.dump`.
pub struct Place(TempDir);

impl Place {
    pub fn empty() -> Self {
        let place = Self(TempDir::new().unwrap());
        fs::create_dir(place.join("files")).unwrap();
        place
    }

    fn new() -> Self {
        let place = Self::empty();
        place.publish("a.dump", &BACKUP.1);
        place
    }

    pub fn join(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn publish(&self, name: &str, bytes: &[u8]) -> PathBuf {
        let path = self.join("files").join(name);
        fs::write(&path, bytes).unwrap();
        path
    }

    /// Writes another version of `a.dump`, of the same size and a later date.
    fn alter_archive(&self) {
        let altered = bstr::ByteSlice::replace(&BACKUP.1[..], "this is", "that is");
        let file = fs::File::open(self.publish("a.dump", &altered)).unwrap();
        file.set_modified(std::time::SystemTime::now() + std::time::Duration::from_secs(9))
            .unwrap();
    }

    /// The program, with none of the user's keys, certificates, proxies or cache.
    fn dumpfs(&self) -> Command {
        let mut command = dumpfs();
        for (name, _) in std::env::vars_os() {
            let upper = name.to_string_lossy().to_uppercase();
            if upper.starts_with("AWS_") || upper.starts_with("SSL_") || upper.ends_with("_PROXY") {
                command.env_remove(name);
            }
        }
        command.env("HOME", self.0.path()).env("XDG_CACHE_HOME", self.join("cache"));
        command.current_dir(&self.0);
        command
    }

    fn cache_entries(&self) -> Vec<Vec<u8>> {
        let entries = fs::read_dir(self.join("cache/dumpfs")).into_iter().flatten();
        entries.map(|entry| fs::read(entry.unwrap().path()).unwrap()).collect()
    }
}

fn cat(command: &mut Command, source: &str, number: usize) -> Ran {
    run(command.args(["cat", source, "--path", &path_of(number)]))
}

#[track_caller]
fn assert_gives(ran: &Ran, number: usize) {
    assert_eq!(ran.code, Some(0), "{}", ran.stderr);
    assert!(ran.stdout.as_bytes() == contents_of(number), "wrong bytes for file {number}");
}

/// The command could not run, and said both why and what to do.
#[track_caller]
fn assert_refused(ran: &Ran, cause: &str, cure: &str) {
    let (message, hint) = ran.stderr.split_once("\n  ").unwrap_or((&ran.stderr, ""));
    assert_eq!(ran.code, Some(2), "{}", ran.stderr);
    assert!(message.contains(cause) && hint.contains(cure), "{}", ran.stderr);
    assert!(!ran.stderr.contains(SECRET), "{}", ran.stderr);
}

#[track_caller]
fn assert_is_the_backup(top: &Path) {
    Snapshot::of_directory(top).assert_is(&Snapshot::of_model(&BACKUP.0), "the remote backup");
}

/// Whether a mount gives the right bytes of a file. The only other thing it may give is EIO.
#[track_caller]
fn can_read(mount: &Mount, number: usize) -> bool {
    match fs::read(mount.join(path_of(number))) {
        Ok(bytes) => assert!(bytes == contents_of(number), "wrong bytes for file {number}"),
        Err(error) if error.raw_os_error() == Some(libc::EIO) => return false,
        Err(error) => panic!("file {number}: {error}"),
    }
    true
}
