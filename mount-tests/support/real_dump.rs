//! Archives written by Debian's `dump`, from an ext4 image that a test fills through the kernel.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, SystemTime};

use tempfile::TempDir;

use super::{have, have_program, have_root, run, succeed};

/// An attached loop device.
pub struct Loop(pub String);

impl Loop {
    pub fn attach(image: &Path, flags: &[&str]) -> Self {
        let device = succeed(Command::new("losetup").args(["-f", "--show"]).args(flags).arg(image));
        Self(device.trim().to_owned())
    }
}

impl Drop for Loop {
    fn drop(&mut self) {
        run(Command::new("losetup").args(["-d", &self.0]));
    }
}

/// A mounted ext4 file system. It and its dumps are gone when it is dropped.
pub struct Disk {
    top: PathBuf,
    dumps_made: usize,
    /// The seconds by which the clock that `dump` sees is behind.
    pub clock_lag: u32,
    _device: Loop,
    folder: TempDir,
}

impl Disk {
    /// 256 MiB, with 4 KiB blocks and room for attributes in its inodes. `None` where the test
    /// must be skipped.
    pub fn new() -> Option<Self> {
        Self::formatted(256, &[])
    }

    pub fn formatted(mebibytes: u64, mkfs_flags: &[&str]) -> Option<Self> {
        let possible = have_root()
            && have(Path::new("/dev/loop-control").exists(), "loop devices")
            && ["dump", "mkfs.ext4", "losetup", "fsfreeze"].into_iter().all(have_program)
            // The scripts that fill a disk use these freely.
            && ["chattr", "lsattr", "setfacl", "setfattr"].into_iter().all(have_program);
        if !possible {
            return None;
        }
        let folder = tempfile::tempdir().unwrap();
        let (image, top) = (folder.path().join("image"), folder.path().join("top"));
        File::create(&image).unwrap().set_len(mebibytes << 20).unwrap();
        let usual = ["-q", "-b", "4096", "-I", "256", "-O", "^has_journal"];
        succeed(Command::new("mkfs.ext4").args(usual).args(mkfs_flags).arg(&image));
        fs::create_dir(&top).unwrap();
        let device = Loop::attach(&image, &[]);
        succeed(Command::new("mount").args(["-t", "ext4", "-o", "noatime", &device.0]).arg(&top));
        Some(Self { top, dumps_made: 0, clock_lag: 0, _device: device, folder })
    }

    /// The root of the file system, which starts with an empty `lost+found`.
    pub fn top(&self) -> &Path {
        &self.top
    }

    /// Runs a shell script at the top.
    pub fn shell(&self, script: &str) {
        succeed(Command::new("sh").args(["-ec", script]).current_dir(&self.top));
    }

    /// Dumps the file system as it stands, upon this disk's latest dump of a lower level.
    /// `flags` are `dump`'s own, such as `-z2`, `-m`, or `-A` and a path.
    pub fn dump(&mut self, level: u32, flags: &[&str]) -> PathBuf {
        let [archive] = self.run_dump(level, &[&["-a"], flags].concat()).try_into().unwrap();
        archive
    }

    /// As [`Disk::dump`], cut by `-M` into volumes of about this size, in order.
    pub fn dump_volumes(&mut self, level: u32, kibibytes: u32, flags: &[&str]) -> Vec<PathBuf> {
        self.run_dump(level, &[&["-M", "-B", &kibibytes.to_string()], flags].concat())
    }

    fn run_dump(&mut self, level: u32, flags: &[&str]) -> Vec<PathBuf> {
        self.dumps_made += 1;
        let output = self.folder.path().join(format!("dump{}", self.dumps_made));
        fs::create_dir(&output).unwrap();
        self.dump_to(level, flags, &output.join(format!("level{level}.dump")).to_string_lossy());
        let mut archives: Vec<_> =
            fs::read_dir(output).unwrap().map(|entry| entry.unwrap().path()).collect();
        archives.sort();
        archives
    }

    /// `files` is what `-f` takes: a path, or one for each volume with commas between.
    pub fn dump_to(&self, level: u32, flags: &[&str], files: &str) {
        let device = self.read_only_device();
        let dates = self.dates_for(&device);
        await_next_second();
        let mut dump = Command::new(if self.clock_lag > 0 { "faketime" } else { "dump" });
        if self.clock_lag > 0 {
            dump.args(["-f", &format!("-{}", self.clock_lag), "dump"]);
        }
        dump.arg(format!("-{level}")).args(["-q", "-u", "-D"]).arg(dates).args(flags);
        succeed(dump.args(["-f", files, &device.0]));
    }

    /// A full dump of one directory, given as a path from the top.
    pub fn dump_subtree(&self, subtree: &Path, flags: &[&str], archive: &Path) {
        let (device, point) = (self.read_only_device(), self.folder.path().join("read-only"));
        fs::create_dir_all(&point).unwrap();
        succeed(Command::new("mount").args(["-o", "ro,noload", &device.0]).arg(&point));
        await_next_second();
        let mut dump = Command::new("dump");
        let ran = run(dump.arg("-0q").args(flags).arg("-f").arg(archive).arg(point.join(subtree)));
        run(Command::new("umount").arg("--lazy").arg(&point));
        assert_eq!(ran.code, Some(0), "{}", ran.stderr);
    }

    /// Given any other path, dump would open the host's own disk. It only ever gets this device,
    /// or a path on a mount of it.
    fn read_only_device(&self) -> Loop {
        // Freezing writes everything out, and unlike unmounting it can't find the disk busy.
        for action in ["--freeze", "--unfreeze"] {
            succeed(Command::new("fsfreeze").arg(action).arg(&self.top));
        }
        Loop::attach(&self.folder.path().join("image"), &["-r"])
    }

    pub fn dumpdates(&self) -> PathBuf {
        self.folder.path().join("dumpdates")
    }

    /// The private dumpdates file, its lines moved to whichever device the image has this time.
    fn dates_for(&self, device: &Loop) -> PathBuf {
        let path = self.dumpdates();
        let mut moved = String::new();
        for line in fs::read_to_string(&path).unwrap_or_default().lines() {
            moved += &format!("{} {}\n", device.0, line.split_once(' ').unwrap().1);
        }
        fs::write(&path, moved).unwrap();
        path
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        run(Command::new("umount").arg("--lazy").arg(&self.top));
    }
}

/// Dump dates are whole seconds. This puts all earlier changes and dumps before the next date.
fn await_next_second() {
    let into_second = SystemTime::UNIX_EPOCH.elapsed().unwrap().subsec_millis();
    std::thread::sleep(Duration::from_millis(1020 - u64::from(into_second)));
}
