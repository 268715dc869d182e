//! A real mount, gone when the test ends however it ends.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use nix::unistd::Pid;
use tempfile::TempDir;

use super::script::shell;
use super::{Ran, dumpfs, have, have_program, run, sample};

pub fn have_fuse() -> bool {
    have(File::options().read(true).write(true).open("/dev/fuse").is_ok(), "access to /dev/fuse")
        && have_program("fusermount3")
}

/// Waits for something that another process is about to do.
pub fn wait_until(what: &str, mut done: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !done() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// An empty directory to mount on. Whatever is mounted there is unmounted when this is dropped.
pub struct Mount {
    directory: TempDir,
    /// What the command that mounted printed on standard error.
    pub warnings: String,
}

impl Mount {
    /// `dumpfs mount -o OPTIONS SOURCE... DIR`, which must succeed. `None` without FUSE.
    pub fn new<P: AsRef<OsStr>>(sources: &[P], options: &str) -> Option<Self> {
        Self::with(dumpfs().args(["mount", "-o", options]).args(sources))
    }

    /// Adds the mount point to `command`, which must succeed. `None` without FUSE.
    pub fn with(command: &mut Command) -> Option<Self> {
        let mut mount = Self::point()?;
        let ran = mount.attempt(command);
        assert_eq!(ran.code, Some(0), "{command:?}\n{}", ran.stderr);
        assert!(mount.is_mounted(), "{command:?} mounted nothing");
        mount.warnings = ran.stderr;
        Some(mount)
    }

    /// With nothing mounted yet. `None` without FUSE.
    pub fn point() -> Option<Self> {
        have_fuse().then(|| Self { directory: TempDir::new().unwrap(), warnings: String::new() })
    }

    /// Adds the mount point to `command` and runs it. A failure must leave nothing mounted.
    pub fn attempt(&self, command: &mut Command) -> Ran {
        let ran = run(command.arg(self.path()));
        assert!(ran.code == Some(0) || !self.is_mounted(), "{command:?} failed, but mounted");
        ran
    }

    pub fn path(&self) -> &Path {
        self.directory.path()
    }

    pub fn join(&self, path: impl AsRef<Path>) -> PathBuf {
        self.path().join(path)
    }

    /// Runs a script in a new, empty folder, with `$mnt` for the mount point and `$samples`.
    pub fn shell(&self, script: &str) -> Ran {
        let folder = TempDir::new().unwrap();
        let variables = [("mnt", self.path()), ("samples", &sample(""))];
        run(shell(script).envs(variables).current_dir(&folder))
    }

    /// Reads a text file in the mount.
    pub fn text(&self, path: &str) -> String {
        fs::read_to_string(self.join(path)).unwrap_or_else(|error| panic!("{path}: {error}"))
    }

    /// The sorted names in a directory of the mount.
    pub fn names(&self, path: &str) -> Vec<String> {
        let entries =
            fs::read_dir(self.join(path)).unwrap_or_else(|error| panic!("{path}: {error}"));
        let mut names: Vec<_> = entries
            .map(|entry| entry.unwrap().file_name().to_string_lossy().into_owned())
            .collect();
        names.sort();
        names
    }

    /// By the mount table, so that a dead mount counts too.
    pub fn is_mounted(&self) -> bool {
        let table = fs::read("/proc/self/mountinfo").unwrap();
        table.split(|&byte| byte == b' ').any(|field| field == self.path().as_os_str().as_bytes())
    }

    /// The live processes that have the mount point among their arguments.
    pub fn processes(&self) -> Vec<Pid> {
        let process = |entry: fs::DirEntry| {
            let pid = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?);
            let arguments = fs::read(entry.path().join("cmdline")).ok()?;
            let mut arguments = arguments.split(|&byte| byte == 0);
            arguments.any(|word| word == self.path().as_os_str().as_bytes()).then_some(pid)
        };
        fs::read_dir("/proc").unwrap().flatten().filter_map(process).collect()
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        if self.is_mounted() {
            // A failure here must not hide the test's own.
            let _ = Command::new("fusermount3").arg("-uz").arg(self.path()).status();
        }
    }
}
