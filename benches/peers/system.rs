//! Shell commands, mounts and the page cache.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::Duration;

use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};

use crate::Result;

/// Runs a script that must succeed, and gives its output.
pub fn sh(script: &str) -> Result<String> {
    let output = Command::new("sh").args(["-ec", script]).stdin(Stdio::null()).output()?;
    if !output.status.success() {
        let complaint = String::from_utf8_lossy(&output.stderr);
        return Err(format!("`{script}`: {}\n{complaint}", output.status).into());
    }
    Ok(String::from_utf8_lossy(&output.stdout).trim_end().to_owned())
}

pub fn quoted(path: &Path) -> String {
    format!("'{}'", path.to_string_lossy().replace('\'', r"'\''"))
}

/// Drops one file from the page cache, and leaves the rest of the machine alone.
pub fn evict(path: &str) -> Result {
    let file = File::open(path)?;
    file.sync_all()?;
    Ok(posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED)?)
}

/// Drops a file or device from the page cache every two seconds, for as long as it lives. A virtual
/// machine may promise more memory than its host has, and a large archive would fill all of it.
pub struct Evictor {
    _stop: Sender<()>,
}

impl Evictor {
    pub fn start(path: &str) -> Self {
        let (stop, stopped) = channel();
        let path = path.to_owned();
        std::thread::spawn(move || {
            while stopped.recv_timeout(Duration::from_secs(2)) == Err(RecvTimeoutError::Timeout) {
                if let Err(error) = evict(&path) {
                    eprintln!("bench: can't drop {path} from the page cache: {error}");
                }
            }
        });
        Self { _stop: stop }
    }
}

/// A loop device that keeps no second copy of its image in the page cache. Detached when dropped.
pub struct LoopDevice(pub String);

impl LoopDevice {
    pub fn attach(image: &str, flags: &str) -> Result<Self> {
        sh(&format!("losetup -f --show --direct-io=on {flags} {image}")).map(Self)
    }
}

impl Drop for LoopDevice {
    fn drop(&mut self) {
        if let Err(error) = sh(&format!("losetup -d {}", self.0)) {
            eprintln!("bench: {error}");
        }
    }
}

pub fn warm(path: &str) -> Result {
    sh(&format!("cat {path} >/dev/null")).map(drop)
}

pub fn bytes_cached(path: &str) -> Result<f64> {
    Ok(sh(&format!("fincore --bytes --noheadings --output RES {path}"))?.trim().parse()?)
}

/// Unmounts when dropped, and waits for whatever served the mount to end.
pub struct Mount(PathBuf);

impl Mount {
    /// Runs a command, with the mount point as its last argument.
    pub fn by(command: &str, point: &Path) -> Result<Self> {
        fs::create_dir_all(point)?;
        sh(&format!("{command} {}", quoted(point)))?;
        Ok(Self(point.to_owned()))
    }

    pub fn kernel(arguments: &str, point: &Path) -> Result<Self> {
        Self::by(&format!("mount {arguments}"), point)
    }

    /// The `/proc` directories of the processes whose last argument is the mount point.
    fn servers(&self) -> Vec<PathBuf> {
        let ending = [b"\0", self.0.as_os_str().as_encoded_bytes(), b"\0"].concat();
        let processes = fs::read_dir("/proc").into_iter().flatten().flatten();
        let serves = |process: &PathBuf| {
            fs::read(process.join("cmdline")).is_ok_and(|line| line.ends_with(&ending))
        };
        processes.map(|entry| entry.path()).filter(serves).collect()
    }

    /// The most memory that the daemon has held, in KiB; 0 if there is no daemon.
    pub fn peak_memory(&self) -> u64 {
        let peak = |process: PathBuf| {
            let status = fs::read_to_string(process.join("status")).ok()?;
            status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse().ok()
        };
        self.servers().into_iter().filter_map(peak).max().unwrap_or(0)
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        if let Err(error) = sh(&format!("umount {0} || umount --lazy {0}", quoted(&self.0))) {
            eprintln!("bench: {error}");
        }
        for _ in (0..1000).take_while(|_| !self.servers().is_empty()) {
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}
