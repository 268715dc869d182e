//! Damage as the kernel passes it on: right bytes or EIO, and nothing in silence.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use super::{mounted, solaris_dump};
use crate::support::have_program;
use crate::support::mount::Mount;
use crate::support::writer::{Dialect, Dump, Order, Tree, Written};

const PAGE: usize = 4096;
/// The most that one header describes.
const RUN: usize = 512 << 10;

fn noise(length: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(1);
    (0..length).map(|_| rng.u8(1..)).collect()
}

fn is_eio<T>(result: io::Result<T>) -> bool {
    result.is_err_and(|error| error.raw_os_error() == Some(libc::EIO))
}

/// Whether each page reads. One that does must be whole and right, and one that does not is EIO.
fn pages_read(mount: &Mount, name: &str, truth: &[u8]) -> Vec<bool> {
    let file = File::open(mount.join(name)).unwrap();
    let reads = |(number, expected): (usize, &[u8])| {
        let mut page = [0; PAGE];
        let result = file.read_at(&mut page, (number * PAGE) as u64);
        let is_right = result.as_ref().is_ok_and(|&count| page[..count] == *expected);
        assert!(is_right || is_eio(result), "page {number}");
        is_right
    };
    truth.chunks(PAGE).enumerate().map(reads).collect()
}

/// A file's bytes, those of its second run, and its dump with a tape block dropped from that run.
fn with_a_harmed_run() -> (Vec<u8>, Range<usize>, Vec<u8>) {
    let (mut tree, truth) = (Tree::new(), noise(3 * RUN));
    let file = tree.add_file("harmed", truth.clone());
    let written = solaris_dump(&tree);
    let records: Vec<_> = written.records_of(file).collect();
    let runs: Vec<_> = records[1..].split(|record| record.header.is_some()).collect();
    let [first, second] = [0, 1].map(|run| runs[run].len() * written.record_size);
    let mut archive = written.bytes().to_vec();
    archive.drain(runs[1][20].offset..runs[1][30].offset);
    (truth, first..first + second, archive)
}

#[test]
fn the_whole_runs_of_a_harmed_file_read_and_the_rest_gives_eio() {
    let (truth, harmed, archive) = with_a_harmed_run();
    for search in ["search=bisect", "search=scan"] {
        let Some(mount) = mounted(&archive, search) else { return };
        let script = "cat $mnt/harmed >start || wc -c <start";
        mount.shell(script).is(0, &format!("{}\n", harmed.start), "Input/output error");
        let expected = (0..truth.len()).step_by(PAGE).map(|at| !harmed.contains(&at));
        assert_eq!(pages_read(&mount, "harmed", &truth), Vec::from_iter(expected));
        assert_eq!(mount.join("harmed").metadata().unwrap().len(), truth.len() as u64);
    }
}

#[test]
fn no_copier_passes_lost_bytes_in_silence() {
    let Some(mount) = mounted(&with_a_harmed_run().2, "").filter(|_| have_program("rsync")) else {
        return;
    };
    for copy in
        ["cp --sparse=always $mnt/harmed .", "tar -ScC $mnt harmed", "rsync -S $mnt/harmed ."]
    {
        mount.shell(&format!("! {copy} >output")).is(0, "", "harmed");
    }
}

#[test]
fn guesses_are_served_when_asked_for() {
    let (truth, Range { start, end }, archive) = with_a_harmed_run();
    let Some(mount) = mounted(&archive, "damaged=zero") else { return };
    let guess = fs::read(mount.join("harmed")).unwrap();
    assert!(guess[..start] == truth[..start] && guess[end..] == truth[end..]);
}

#[test]
fn an_archive_that_shrinks_under_the_mount_gives_eio() {
    let (mut tree, truth) = (Tree::new(), noise(4 * RUN));
    let cut = tree.add_file("cut", truth.clone());
    tree.add_file("gone", truth.clone());
    let written = solaris_dump(&tree);
    for search in ["search=bisect", "search=scan"] {
        let archive = tempfile::NamedTempFile::new().unwrap();
        fs::write(&archive, written.bytes()).unwrap();
        let Some(mount) = Mount::new(&[archive.path()], search) else { return };
        archive.as_file().set_len((written.span(cut).start + RUN * 5 / 2) as u64).unwrap();
        let pages = pages_read(&mount, "cut", &truth);
        assert!(!pages[..RUN / PAGE].contains(&false), "{search}");
        assert!(!pages[3 * RUN / PAGE..].contains(&true), "{search}");
        assert!(is_eio(fs::read(mount.join("gone"))), "{search}");
    }
}

/// Only a scan shows that this dump has attributes, far from both its ends.
#[test]
fn attributes_that_were_cut_off_give_eio_under_either_search() {
    let mut tree = Tree::ext2();
    for number in 0..201 {
        let file = tree.add_file(format!("file{number}"), noise(10_000));
        if number == 100 {
            tree.set_attribute(file, "user.note", "middle");
        }
    }
    let last = tree.add_file("last", noise(50_000));
    tree.set_attribute(last, "user.note", "cut off");
    let written = Dump::new(Dialect::Linux, Order::Little).write(&tree);
    let archive = &written.bytes()[..written.span(last).start + 20_480];
    for search in ["search=bisect", "search=scan"] {
        let Some(mount) = mounted(archive, search) else { return };
        let value = rustix::fs::getxattr(mount.join("last"), "user.note", &mut [0u8; 16]);
        assert_eq!(value, Err(rustix::io::Errno::IO), "{search}");
    }
}

fn three_files() -> (Written, u32) {
    let mut tree = Tree::new();
    let [_, middle, _] = ["d/first", "d/middle", "d/next"].map(|path| tree.add_file(path, path));
    (solaris_dump(&tree), middle)
}

#[test]
fn a_name_whose_inode_is_lost_is_listed_and_gives_eio() {
    let (written, lost) = three_files();
    let mut archive = written.bytes().to_vec();
    archive[written.span(lost)].fill(0);
    let Some(mount) = mounted(&archive, "") else { return };
    // Twice, since a listing leaves the kernel with entries of its own.
    for _ in 0..2 {
        assert!(
            is_eio(mount.join("d/middle").metadata()) && is_eio(File::open(mount.join("d/middle")))
        );
        assert_eq!(mount.names("d"), ["first", "middle", "next"]);
    }
    mount.shell("! cp -r $mnt/d . && ls d").is(0, "first\nnext\n", "middle': Input/output error");
}

/// Spoils a directory entry.
fn without_name(written: &Written, name: &[u8]) -> Vec<u8> {
    let mut archive = written.bytes().to_vec();
    let at = archive.windows(name.len()).position(|bytes| bytes == name).unwrap();
    archive[at] = b'/';
    archive
}

#[test]
fn a_directory_that_lost_a_name_gives_the_rest_and_denies_none() {
    let (written, nameless) = three_files();
    for (options, top) in [("", "."), ("overlay", "tree")] {
        let Some(mount) = mounted(&without_name(&written, b"middle\0"), options) else { return };
        assert_eq!(mount.names(&format!("{top}/d")), ["first", "next"]);
        assert_eq!(mount.text(&format!("{top}/lost+found/#{nameless}")), "d/middle");
        assert!(is_eio(mount.join(top).join("d/middle").metadata()));
        assert!(!mount.join(top).join("middle").try_exists().unwrap());
    }
}
