//! Real dumps that were overwritten or reordered, and faults that random trials seldom make.

use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use dumpfs::{Archive, Code, FileKind, OpenOptions, Search};

use super::{SEARCHES, open};
use crate::support::writer::{Chance, Dialect, Dump, Order, Tree};
use crate::support::{data, gunzip};

fn each_search(case: &str, check: impl Fn(&Archive)) {
    let folder = tempfile::tempdir().unwrap();
    let paths = [gunzip(&data(&format!("cases/{case}.dump.gz")), folder.path())];
    for search in SEARCHES {
        check(&open(&paths, OpenOptions::new(), search).unwrap());
    }
}

fn read(archive: &Archive, path: &str, range: Range<u64>) -> Option<Vec<u8>> {
    let mut file = archive.open_file(path).ok()?;
    file.seek(SeekFrom::Start(range.start)).unwrap();
    let mut bytes = vec![0; (range.end - range.start) as usize];
    file.read_exact(&mut bytes).ok()?;
    Some(bytes)
}

/// The files of the root that can't be read whole.
fn failing(archive: &Archive) -> Vec<String> {
    let names = archive.read_dir("/").unwrap().names;
    let paths = names.iter().map(|name| format!("/{}", name.display()));
    let is_whole = |path: &str| {
        archive
            .metadata(path)
            .is_ok_and(|it| it.kind != FileKind::File || read(archive, path, 0..it.size).is_some())
    };
    paths.filter(|path| !is_whole(path)).collect()
}

#[test]
fn a_dump_that_stopped_partway_over_an_older_one() {
    each_search("new-over-old/mixed", |archive| {
        assert_eq!(failing(archive), ["/f2", "/f3"]);
        assert_eq!(read(archive, "/f2", 0..1), None);
    });
}

#[test]
fn foreign_sectors_that_end_in_zeros() {
    each_search("foreign-sectors/level0", |archive| assert_eq!(failing(archive), ["/f03", "/f04"]));
}

#[test]
fn two_holes_in_one_run() {
    each_search("two-holes/level0", |archive| {
        assert_eq!(failing(archive), ["/f30", "/f31"]);
        let sound = read(archive, "/f30", 0..63_488).unwrap();
        assert!(!sound.windows(512).any(|sector| sector == [0; 512]));
        assert_eq!(read(archive, "/f30", 63_488..63_489), None);
        assert_eq!(read(archive, "/f30", 150_000..150_001), None);
    });
}

#[test]
fn two_tape_blocks_that_changed_places() {
    each_search("blocks-swapped/level0", |archive| {
        assert_eq!(failing(archive), ["/f01", "/f02", "/f34", "/f35"]);
        let report = archive.verify().unwrap();
        assert!(report.problems().iter().all(|it| it.code() == Code::BytesMisplaced));
    });
}

fn opened(folder: &Path, volumes: &[&[u8]], search: Search) -> Archive {
    let paths: Vec<_> = (0..volumes.len()).map(|at| folder.join(at.to_string())).collect();
    paths.iter().zip(volumes).for_each(|(path, bytes)| std::fs::write(path, bytes).unwrap());
    open(&paths, OpenOptions::new(), search).unwrap()
}

/// Three files of 100,000 random bytes.
fn three_files() -> (Dump, Tree, [u32; 3]) {
    let (mut tree, mut chance) = (Tree::ext2(), Chance::new(1, Dialect::Linux56));
    let inodes = ["a", "b", "c"].map(|name| tree.add_file(name, chance.bytes(100_000)));
    (Dump::new(Dialect::Linux56, Order::Little), tree, inodes)
}

#[test]
fn another_files_padding_over_a_header_is_not_filler() {
    let (folder, (dump, tree, [_, b, _])) = (tempfile::tempdir().unwrap(), three_files());
    let written = dump.write(&tree);
    let (mut image, header) = (written.bytes().to_vec(), written.span(b).start);
    image[header - 8192..header - 2000].fill(b'x');
    image[header - 2000..header + 1024].fill(0);
    for search in SEARCHES {
        assert_eq!(failing(&opened(folder.path(), &[&image], search)), ["/a", "/b"]);
    }
}

#[test]
fn a_misplaced_block_fails_reads_that_miss_its_header() {
    let (folder, (dump, tree, [a, _, c])) = (tempfile::tempdir().unwrap(), three_files());
    let written = dump.write(&tree);
    let mut image = written.bytes().to_vec();
    let (early, late) = image.split_at_mut(written.span(c).start - 9 * 1024);
    early[written.span(a).start + 21 * 1024..][..10_240].swap_with_slice(&mut late[..10_240]);
    let archive = opened(folder.path(), &[&image], Search::Auto);
    assert_eq!(read(&archive, "/a", 20 * 1024..21 * 1024), None);
}

#[test]
fn a_misplaced_header_that_the_end_of_a_file_cuts_off() {
    let (folder, (dump, tree, [a, _, c])) = (tempfile::tempdir().unwrap(), three_files());
    let written = dump.write(&tree);
    let (mut image, header) = (written.bytes().to_vec(), written.span(c).start);
    let last_record = written.span(a).start + 1024 + 100_000 / 1024 * 1024;
    image.copy_within(header..header + 1024, last_record);
    assert_eq!(failing(&opened(folder.path(), &[&image], Search::Auto)), ["/a"]);
}

#[test]
fn the_first_block_moved_to_the_start_of_a_file() {
    let (folder, (dump, tree, [_, b, _])) = (tempfile::tempdir().unwrap(), three_files());
    let written = dump.write(&tree);
    let mut image = written.bytes().to_vec();
    let (early, late) = image.split_at_mut(written.span(b).start + 1024);
    early[..3072].swap_with_slice(&mut late[..3072]);
    assert_eq!(failing(&opened(folder.path(), &[&image], Search::Auto)), ["/b"]);
}

#[test]
fn zeros_after_a_volume_do_not_make_up_for_lost_blocks() {
    let (folder, (dump, tree, [_, b, _])) = (tempfile::tempdir().unwrap(), three_files());
    let cut = dump.write(&tree).span(b).start / 1024 + 50;
    let written = dump.cut_at(&[cut]).write(&tree);
    let mut first = [&written.volumes[0][..], &[0; 32_768]].concat();
    let failing_with =
        |first: &[u8]| failing(&opened(folder.path(), &[first, &written.volumes[1]], Search::Auto));
    assert_eq!(failing_with(&first), [""; 0]);
    first.drain((cut - 30) * 1024..(cut - 20) * 1024);
    assert_eq!(failing_with(&first), ["/b"]);
}

/// Forty files of 20 KB, written by the newer of two full dumps and by the older.
fn two_full_dumps() -> [Vec<u8>; 2] {
    let (dump, mut tree) = (Dump::new(Dialect::Bsd44, Order::Little), Tree::new());
    for number in 0..40 {
        tree.add_file(number.to_string(), [number + 1; 20_000]);
    }
    let older = dump.write(&tree).bytes().to_vec();
    tree.tick();
    [dump.write(&tree).bytes().to_vec(), older]
}

#[test]
fn a_repeated_block_between_a_moved_block_and_its_place() {
    const BLOCK: usize = 10_240;
    let (folder, [sound, _]) = (tempfile::tempdir().unwrap(), two_full_dumps());
    let blocks = |range: Range<usize>| &sound[range.start * BLOCK..range.end * BLOCK];
    let order = [0..10, 70..73, 10..33, 30..70, 73..sound.len() / BLOCK];
    for search in SEARCHES {
        let archive = opened(folder.path(), &[&order.clone().map(blocks).concat()], search);
        // Each of the four breaks costs a file or two.
        assert!(failing(&archive).len() <= 8, "{:?}", failing(&archive));
    }
}

#[test]
fn stray_blocks_of_a_newer_dump_do_not_hide_the_dump_that_they_lie_in() {
    let (folder, [newer, mut older]) = (tempfile::tempdir().unwrap(), two_full_dumps());
    older[409_600..440_320].copy_from_slice(&newer[409_600..440_320]);
    for search in SEARCHES {
        let archive = opened(folder.path(), &[&older], search);
        assert_eq!(archive.read_dir("/").unwrap().names.len(), 40);
        assert!((1..=3).contains(&failing(&archive).len()), "{:?}", failing(&archive));
        let report = archive.verify().unwrap();
        let mut of_files = report.problems().iter().filter(|it| it.path().is_some());
        assert!(of_files.all(|it| it.code() != Code::StartMissing));
    }
}

#[test]
fn a_misplaced_block_after_another_dumps_does_not_make_the_rest_a_second_copy() {
    let (folder, [newer, mut older]) = (tempfile::tempdir().unwrap(), two_full_dumps());
    older[204_800..256_000].copy_from_slice(&newer[204_800..256_000]);
    older.copy_within(102_400..153_600, 256_000);
    for search in SEARCHES {
        let archive = opened(folder.path(), &[&older], search);
        assert_eq!(archive.read_dir("/").unwrap().names.len(), 40);
        assert!(failing(&archive).len() <= 7, "{:?}", failing(&archive));
        assert_eq!(read(&archive, "/0", 0..20_000), Some(vec![1; 20_000]));
    }
}

#[test]
fn another_directory_is_not_taken_for_a_lost_root_by_one_word() {
    let (folder, mut tree) = (tempfile::tempdir().unwrap(), Tree::new());
    for path in ["a/b/inner", "c/last"] {
        tree.add_file(path, "text");
    }
    let written = Dump::new(Dialect::Bsd44, Order::Little).write(&tree);
    let header_of = |path: &str| written.span(tree.paths()[path.as_bytes()]).start;
    let (root, inner) = (written.span(2).start, header_of("a/b"));
    let mut bytes = written.bytes().to_vec();
    bytes[root..inner + 1024].fill(0);
    bytes[inner + 1024..][..4].copy_from_slice(&2_u32.to_le_bytes());
    for search in SEARCHES {
        let names = opened(folder.path(), &[&bytes], search).read_dir("/").unwrap().names;
        assert_eq!(names, ["lost+found"]);
    }
}
