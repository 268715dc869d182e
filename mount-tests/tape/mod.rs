//! Tape drives: most through a simulated one behind rmt, and the main paths under the real driver.

mod hosts;
mod image;
mod machine;
mod reading;
mod volumes;
mod xfs;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use tempfile::TempDir;

use crate::support::writer::{Dialect, Dump, Order, Tree, Written};
use crate::support::{CHECKOUT, Ran, dumpfs, have_program, run};

const DRIVE: &str = "host:/dev/nst0";
const BLOCK_LEN: usize = 10_240;
const FILES: usize = 60;
const NONE: [usize; 0] = [];

/// About 12 MB, in files named by their numbers.
struct Backup {
    files: Vec<Vec<u8>>,
    tree: Tree,
    written: Written,
}

static BACKUP: LazyLock<Backup> = LazyLock::new(|| {
    let (mut tree, mut rng) = (Tree::new(), fastrand::Rng::with_seed(1));
    let mut contents = |index| {
        let mut bytes = vec![0; 1000 + index % 4 * 130_000];
        rng.fill(&mut bytes);
        bytes
    };
    let files: Vec<_> = (0..FILES).map(&mut contents).collect();
    for (index, bytes) in files.iter().enumerate() {
        tree.add_file(index.to_string(), bytes.clone());
    }
    Backup { written: writer().write(&tree), files, tree }
});

fn writer() -> Dump {
    Dump::new(Dialect::Bsd44, Order::Big)
}

impl Backup {
    /// The block in which a file's contents begin.
    fn block_of(&self, file: usize) -> usize {
        let mut records = self.written.bytes().chunks(1024);
        records.position(|record| record[..1000] == self.files[file][..1000]).unwrap() * 1024
            / BLOCK_LEN
    }

    /// The files that are missing under `top`. Each of the others must be right.
    #[track_caller]
    fn missing_under(&self, top: &Path) -> Vec<usize> {
        let is_missing = |index: &usize| match fs::read(top.join(index.to_string())) {
            Ok(bytes) => {
                assert!(bytes == self.files[*index], "file {index} is wrong");
                false
            }
            Err(_) => true,
        };
        (0..FILES).filter(is_missing).collect()
    }
}

#[derive(Clone, PartialEq)]
enum Record {
    Block(Vec<u8>),
    Bad(Vec<u8>),
    Mark,
}

/// One tape file, with its mark.
fn in_blocks(bytes: &[u8], block_len: usize) -> Vec<Record> {
    bytes.chunks(block_len).map(|block| Record::Block(block.into())).chain([Record::Mark]).collect()
}

fn whole_tape() -> Vec<Record> {
    in_blocks(BACKUP.written.bytes(), BLOCK_LEN)
}

fn with_bad(mut tape: Vec<Record>, blocks: &[usize]) -> Vec<Record> {
    for &at in blocks {
        if let Record::Block(bytes) = &tape[at] {
            tape[at] = Record::Bad(bytes.clone());
        }
    }
    tape
}

fn simh(tape: &[Record]) -> Vec<u8> {
    let framed = |bytes: &[u8], flags: u32| {
        let word = (bytes.len() as u32 | flags).to_le_bytes();
        [&word, bytes, &[0][..bytes.len() % 2], &word].concat()
    };
    let frames = tape.iter().map(|record| match record {
        Record::Block(bytes) => framed(bytes, 0),
        Record::Bad(bytes) => framed(bytes, 1 << 31),
        Record::Mark => vec![0; 4],
    });
    frames.collect::<Vec<_>>().concat()
}

/// The drive of `rmt.py`, which takes the place of `ssh`.
struct Drive {
    folder: TempDir,
    traits: &'static str,
}

/// What a drive has done.
#[derive(Debug, Default)]
struct Work {
    reads: usize,
    bytes: usize,
    /// From and to, in bytes.
    moves: Vec<(usize, usize)>,
}

impl Drive {
    fn with(tape: &[Record], traits: &'static str) -> Option<Self> {
        if !have_program("python3") {
            return None;
        }
        let drive = Self { folder: TempDir::new().unwrap(), traits };
        let mock = Path::new(CHECKOUT).join("mount-tests/tape/rmt.py");
        std::os::unix::fs::symlink(mock, drive.join("ssh")).unwrap();
        drive.load(tape);
        Some(drive)
    }

    fn load(&self, tape: &[Record]) {
        fs::write(self.join("tape"), simh(tape)).unwrap();
        self.stand_at("0 0");
    }

    fn stand_at(&self, file_and_block: &str) {
        fs::write(self.join("place"), file_and_block).unwrap();
    }

    fn place(&self) -> String {
        fs::read_to_string(self.join("place")).unwrap().trim().into()
    }

    fn join(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn attach(&self, command: &mut Command) {
        let path = format!("{}:{}", self.folder.path().display(), std::env::var("PATH").unwrap());
        command.env("PATH", path).env("DRIVE", self.folder.path()).env("TRAITS", self.traits);
        command.current_dir(&self.folder);
    }

    /// The program, with no terminal.
    fn dumpfs(&self) -> Command {
        let (program, mut command) = (dumpfs(), Command::new("setsid"));
        command.envs(program.get_envs().filter_map(|(name, value)| Some((name, value?))));
        self.attach(command.arg("--wait").arg(program.get_program()));
        command
    }

    /// Runs a command on the drive, with no room for a spool.
    fn run(&self, arguments: &str) -> Ran {
        run(self.dumpfs().args(arguments.split(' ')).args([DRIVE, "--spool", "/nonexistent"]))
    }

    /// The files that `extract` leaves out, and how it came out.
    fn extract(&self, flags: &[&str]) -> (Vec<usize>, Ran) {
        let top = tempfile::tempdir_in(&self.folder).unwrap();
        let ran = run(self.dumpfs().args(["extract", "-C"]).arg(top.path()).args(flags).arg(DRIVE));
        (BACKUP.missing_under(top.path()), ran)
    }

    /// Since this was last called. Nothing may have been written.
    fn work(&self) -> Work {
        let mut work = Work::default();
        for line in fs::read_to_string(self.join("log")).unwrap().lines() {
            match line.split(' ').collect::<Vec<_>>()[..] {
                ["read", _, bytes] => {
                    (work.reads, work.bytes) =
                        (work.reads + 1, work.bytes + bytes.parse::<usize>().unwrap());
                }
                ["move", from, to] => work.moves.push((from.parse().unwrap(), to.parse().unwrap())),
                _ => panic!("the drive was asked to {line}"),
            }
        }
        fs::write(self.join("log"), "").unwrap();
        work
    }
}

impl Work {
    /// Finding the dump takes five moves, and putting the tape back takes one.
    #[track_caller]
    fn assert_is_one_pass(&self) {
        let len = BACKUP.written.bytes().len();
        assert!((len - 100_000..len + 150_000).contains(&self.bytes), "{len} bytes: {self:?}");
        assert!(self.moves.len() <= 6, "{self:?}");
    }
}
