//! What the tests share: the program, the test data, and peers.

pub mod expect;
pub mod mount;
pub mod real_dump;
pub mod script;
pub mod snapshot;
pub mod writer;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::Mutex;

pub const CHECKOUT: &str = env!("CARGO_MANIFEST_DIR");

pub fn sample(name: &str) -> PathBuf {
    Path::new(CHECKOUT).join("samples").join(name)
}

/// The program under test, with an index cache of its own, UTC for a zone, and nothing to syslog.
pub fn dumpfs() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_dumpfs"));
    command
        .env("XDG_CACHE_HOME", Path::new(env!("CARGO_TARGET_TMPDIR")).join("cache"))
        .env("DUMPFS_LOG", "off")
        .env("TZ", "UTC");
    command
}

/// A finished command.
#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub fn run(command: &mut Command) -> Ran {
    let Output { status, stdout, stderr } =
        command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
    Ran { code: status.code(), stdout: text(stdout), stderr: text(stderr) }
}

/// Runs a command that must succeed, and gives its output.
pub fn succeed(command: &mut Command) -> String {
    let ran = run(command);
    assert_eq!(ran.code, Some(0), "{command:?}\n{}{}", ran.stdout, ran.stderr);
    ran.stdout
}

/// Says so on the real standard error, which the test harness does not capture. A test that
/// meets the same lack again says it once.
fn say_skipped(why: &str) {
    use std::io::Write;
    static SAID: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let test = std::thread::current().name().unwrap_or("a test").to_owned();
    let line = format!("SKIPPED {test}: {why}\n");
    if SAID.lock().unwrap().insert(line.clone()) {
        std::io::stderr().write_all(line.as_bytes()).unwrap();
    }
}

/// Whether a test can run. One that can't says so, and fails in CI.
pub fn have(available: bool, what: &str) -> bool {
    if !available {
        assert!(std::env::var_os("CI").is_none(), "this test needs {what}");
        say_skipped(&format!("needs {what}"));
    }
    available
}

pub fn have_program(name: &str) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    have(std::env::split_paths(&path).any(|folder| folder.join(name).is_file()), name)
}

pub fn have_root() -> bool {
    have(nix::unistd::geteuid().is_root(), "root")
}

/// A path in the test data, which `data/README.md` describes.
pub fn data(path: &str) -> PathBuf {
    let path = Path::new(CHECKOUT).join("mount-tests/data").join(path);
    assert!(path.exists(), "{} is missing", path.display());
    path
}

/// A path among other people's files, beside the checkout. They are no part of the project, so
/// without them the test is skipped, even in CI.
pub fn shared(path: &str) -> Option<PathBuf> {
    let top = Path::new(CHECKOUT).join("../shared");
    if !top.is_dir() {
        say_skipped("needs other people's files in ../shared");
        return None;
    }
    Some(top.join(path))
}

/// Unpacks `NAME.gz` as `NAME` in a folder.
pub fn gunzip(archive: &Path, folder: &Path) -> PathBuf {
    let path = folder.join(archive.file_stem().unwrap());
    let mut packed = flate2::read::GzDecoder::new(std::fs::File::open(archive).unwrap());
    std::io::copy(&mut packed, &mut std::fs::File::create(&path).unwrap()).unwrap();
    path
}
