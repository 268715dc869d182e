//! Old releases, live file systems, and dumps stored in dumps that are too large to keep.

use std::io::Read;
use std::path::PathBuf;

use dumpfs::{Archive, OpenOptions, Search};

use super::save;
use super::writer::{Fate, File, Session};
use crate::support::{dumpfs, run};

const DATE: u32 = 1_700_000_000;

fn open(paths: &[PathBuf], search: Search) -> Archive {
    OpenOptions::new().cache(false).search(search).open(paths).unwrap()
}

fn contents(archive: &Archive, name: &str) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    archive.open_file(name).ok()?.read_to_end(&mut bytes).ok()?;
    Some(bytes)
}

fn files(count: u64, len: usize, word: &str) -> Vec<File> {
    let data = |number| format!("{word} {number}\n").bytes().cycle().take(len).collect::<Vec<u8>>();
    (0..count).map(|number| File::new(number, data(number))).collect()
}

#[track_caller]
fn assert_reads(archive: &Archive, file: &File) {
    assert!(contents(archive, &file.name).as_ref() == Some(&file.data), "{} differs", file.name);
}

#[test]
fn an_old_big_endian_release_without_checksums() {
    let folder = tempfile::tempdir().unwrap();
    let session = Session { version: 1, ..Session::full(DATE, files(300, 3000, "old")) };
    for search in [Search::Bisect, Search::Scan] {
        let archive = open(&[save(&session.bytes(), "dump", folder.path())], search);
        session.files.iter().rev().for_each(|file| assert_reads(&archive, file));
        assert_eq!(archive.warnings(), [""; 0]);
    }
}

#[test]
fn a_header_that_names_a_file_as_the_root() {
    let folder = tempfile::tempdir().unwrap();
    let mut session = Session::full(DATE, files(3, 10, "text"));
    session.root_in_header = session.files[0].inode;
    let archive = open(&[save(&session.bytes(), "dump", folder.path())], Search::Auto);
    session.files.iter().for_each(|file| assert_reads(&archive, file));
}

#[test]
fn a_file_that_was_left_out_never_shows_older_contents_where_that_can_be_told() {
    let folder = tempfile::tempdir().unwrap();
    let full = Session::full(DATE, files(4, 10, "monday"));
    let mut newer = files(4, 10, "tuesday");
    (newer[0].fate, newer[0].generation) = (Fate::Unchanged, 8);
    newer[1].fate = Fate::OnlyInMap;
    newer[2].fate = Fate::Unchanged;
    let level1 = Session { base: Some(DATE), ..Session::full(DATE + 9, newer) };
    let paths =
        [save(&full.bytes(), "0", folder.path()), save(&level1.bytes(), "1", folder.path())];
    let archive = open(&paths, Search::Auto);
    assert_eq!([contents(&archive, "f0"), contents(&archive, "f1")], [None, None]);
    assert_reads(&archive, &full.files[2]);
    assert_reads(&archive, &level1.files[3]);

    // As in a full dump, a new file that was left out is not listed.
    assert_eq!(run(dumpfs().arg("ls").args(&paths)).stdout, "/f1\n/f2\n/f3\n");
    for command in [&["cat", "--path", "f0"][..], &["cat", "--path", "f1"]] {
        let ran = run(dumpfs().args(command).args(&paths));
        assert!(ran.code != Some(0) && ran.stdout.is_empty(), "{ran:?}");
    }
    let verified = run(dumpfs().arg("verify").args(&paths));
    assert!(verified.stdout.contains("/f1: ") && verified.code == Some(1), "{verified:?}");
}

/// The stored dump is cut into groups, and has every inode of the outer one.
fn with_stored_dump() -> Session {
    let mut session = Session::full(DATE + 9, files(3000, 6000, "new"));
    session.files[1000].data = Session::full(DATE, files(3000, 12_000, "old")).bytes();
    session
}

#[test]
fn a_search_is_not_led_into_a_large_older_dump_of_the_same_files() {
    let folder = tempfile::tempdir().unwrap();
    let session = with_stored_dump();
    let path = [save(&session.bytes(), "dump", folder.path())];
    for number in (5..3000).step_by(333).chain([1000, 1001]) {
        assert_reads(&open(&path, Search::Bisect), &session.files[number]);
    }
}

#[test]
fn a_scan_is_not_led_into_it_when_the_headers_before_it_are_lost() {
    let folder = tempfile::tempdir().unwrap();
    let session = with_stored_dump();
    let bytes = session.bytes();
    let stored = 1 + bytes[1..].windows(8).position(|bytes| bytes == b"xFSdump0").unwrap();
    // With and without the stored dump's own first header.
    for end in [stored, stored + 512] {
        let mut bytes = bytes.clone();
        bytes[stored - 288..end].fill(0);
        let archive = open(&[save(&bytes, "dump", folder.path())], Search::Scan);
        assert_eq!(contents(&archive, "f1000"), None);
        for file in session.files.iter().filter(|file| file.name != "f1000") {
            assert_reads(&archive, file);
        }
    }
}

#[test]
fn a_later_dump_appended_to_a_large_one_is_found() {
    let folder = tempfile::tempdir().unwrap();
    let full = Session::full(DATE, files(900, 12_000, "monday"));
    let mut level1 =
        Session { base: Some(DATE), ..Session::full(DATE + 9, files(900, 100, "tuesday")) };
    level1.files[..899].iter_mut().for_each(|file| file.fate = Fate::Unchanged);
    let archive = open(
        &[save(&[full.bytes(), level1.bytes()].concat(), "both", folder.path())],
        Search::Auto,
    );
    assert_reads(&archive, &full.files[898]);
    assert_reads(&archive, &level1.files[899]);
}
