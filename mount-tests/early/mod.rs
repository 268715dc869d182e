//! `--early`: using a compressed stream or a pipe as it arrives.

mod agreement;
mod commands;
mod interrupts;
mod mounts;

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::stat::Mode;
use tempfile::TempDir;

use crate::support::mount::Mount;
use crate::support::writer::{Body, Dialect, Dump, Order, Tree, Written};
use crate::support::{Ran, dumpfs};

/// Bytes that don't compress.
fn noise(len: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// What `ls` prints of a [`Sample`].
const NAMES: &str = "/etc\n/etc/first\n/etc/link\n/home\n/home/big\n/home/last\n";

/// A dump with a small file at each end, and a big one between them.
struct Sample {
    written: Written,
    big: Vec<u8>,
    big_inode: u32,
    folder: TempDir,
}

impl Sample {
    fn new(dialect: Dialect, big_len: usize) -> Self {
        let mut tree = if dialect.is_linux() { Tree::ext2() } else { Tree::new() };
        let big = noise(big_len, 1);
        tree.add_file("etc/first", "the first\n");
        let big_inode = tree.add_file("home/big", big.clone());
        tree.add("etc/link", Body::Symlink("first".into()));
        tree.add_file("home/last", "the last\n");
        let written = Dump::new(dialect, Order::Little).write(&tree);
        Self { written, big, big_inode, folder: TempDir::new().unwrap() }
    }

    /// Solaris directories give no types, which is the harder case.
    fn solaris() -> Self {
        Self::new(Dialect::Solaris, 3 << 20)
    }

    fn bytes(&self) -> &[u8] {
        self.written.bytes()
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn save(&self, name: &str, bytes: &[u8]) {
        fs::write(self.path(name), bytes).unwrap();
    }

    fn shell(&self, script: &str) -> Ran {
        crate::support::script::shell_in(self.folder.path(), script)
    }
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// A gzip stream whose data is right, and whose CRC is wrong.
fn gzip_with_wrong_checksum(bytes: &[u8]) -> Vec<u8> {
    let mut packed = gzip(bytes);
    let crc_at = packed.len() - 8;
    packed[crc_at] ^= 1;
    packed
}

/// A named pipe that gives nothing more, and does not end, until it is told to.
struct SlowPipe {
    writer: Option<File>,
}

impl SlowPipe {
    fn new(path: &Path) -> Self {
        nix::unistd::mkfifo(path, Mode::S_IRWXU).unwrap();
        // Opening it for reading too means that this does not wait for a reader.
        Self { writer: Some(File::options().read(true).write(true).open(path).unwrap()) }
    }

    /// Writes in the background, since the reader may never take it all.
    fn offer(&self, bytes: &[u8]) -> std::thread::JoinHandle<()> {
        let (mut writer, bytes) =
            (self.writer.as_ref().unwrap().try_clone().unwrap(), bytes.to_vec());
        std::thread::spawn(move || writer.write_all(&bytes).unwrap())
    }

    fn finish(&mut self, rest: &[u8]) {
        self.writer.take().unwrap().write_all(rest).unwrap();
    }
}

/// Mounts a pipe that has been given only `start`. `None` without FUSE.
fn mount_start(sample: &Sample, start: &[u8], command: &mut Command) -> Option<(Mount, SlowPipe)> {
    let pipe = SlowPipe::new(&sample.path("pipe"));
    let offered = pipe.offer(start);
    let mount = Mount::with(command.args(["mount", "-o", "early"]).arg(sample.path("pipe")))?;
    offered.join().unwrap();
    Some((mount, pipe))
}

/// As [`mount_start`], with the first half of the plain dump.
fn mount_half(sample: &Sample) -> Option<(Mount, SlowPipe)> {
    mount_start(sample, &sample.bytes()[..sample.bytes().len() / 2], &mut dumpfs())
}
