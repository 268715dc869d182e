//! Harm that hides what a file is, and files that hold more than they seem to.

use std::fs;

use super::wrap::{BLOCK_LEN, simh, through};
use super::{FILES, Fixture};
use crate::support::mount::Mount;
use crate::support::real_dump::Disk;
use crate::support::script::run_in;
use crate::support::writer::{Dialect, Dump, Order, ROOT, Tree};

impl Fixture {
    /// How many of the files come back from `archive`, under any name.
    fn recovered(&self, archive: &[u8]) -> usize {
        self.save("archive", archive);
        let out = self.folder.path().join("out");
        let _ = fs::remove_dir_all(&out);
        run_in(self.folder.path(), "extract archive -C out");
        let folders = [out.join("lost+found"), out].into_iter().flat_map(fs::read_dir);
        let found: Vec<_> = folders.flatten().flat_map(|it| fs::read(it?.path())).collect();
        assert!(found.iter().all(|bytes| self.files.contains(bytes)));
        found.len()
    }

    fn disk(&self) -> Option<Disk> {
        let disk = Disk::new()?;
        for (index, bytes) in self.files.iter().enumerate() {
            fs::write(disk.top().join(index.to_string()), bytes).unwrap();
        }
        Some(disk)
    }
}

/// A full dump in which `motd` is old, and an incremental in which it is new.
fn two_levels() -> [Vec<u8>; 2] {
    let (dump, mut tree) = (Dump::new(Dialect::Bsd43, Order::Big), Tree::new());
    tree.add_file("motd", "old");
    tree.add_file("filler", [1; 300_000]);
    let full = dump.write(&tree);
    tree.tick();
    tree.unlink(ROOT, b"motd");
    tree.add_file("padding", [2; 50_000]);
    tree.add_file("motd", "new");
    [full.bytes().to_vec(), dump.upon(&full).write(&tree).bytes().to_vec()]
}

#[test]
fn a_tape_image_without_its_start_loses_only_its_first_block() {
    let fixture = Fixture::new();
    let image = simh(&[&fixture.dump], 2);
    for lost in [1, 2, 5, 1024] {
        assert!(fixture.recovered(&image[lost..]) >= FILES - 1, "{lost}");
    }
    let mark_then_end = [[0; 4], [0xff; 4], [0xff; 4]].concat();
    assert!(fixture.recovered(&[&mark_then_end, &image[100..]].concat()) >= FILES - 1);
}

#[test]
fn so_does_one_of_compressed_blocks() {
    let fixture = Fixture::new();
    let Some(mut disk) = fixture.disk() else { return };
    let image = simh(&[&fs::read(disk.dump(0, &["-z2"])).unwrap()], 2);
    for lost in [1024, 3 * BLOCK_LEN] {
        assert!(fixture.recovered(&image[lost..]) >= FILES - 4, "{lost}");
    }
}

#[test]
fn an_odd_byte_among_swapped_words_costs_one_file() {
    let fixture = Fixture::new();
    let mut swapped = through("dd conv=swab bs=10k status=none if=$0", &fixture.dump);
    swapped.insert(fixture.dump.len() / 2 + 100, 7);
    assert_eq!(fixture.recovered(&swapped), FILES - 1);
}

#[test]
fn a_gzipped_level_after_a_plain_one_in_one_file_is_read() {
    let (fixture, [full, next]) = (Fixture::new(), two_levels());
    let both = fixture.save("both", &[full, through("gzip", &next)].concat());
    let Some(mount) = Mount::new(&[both], "ro") else { return };
    assert_eq!((&*mount.text("motd"), &*mount.warnings), ("new", ""));
}

#[test]
fn so_are_compressed_blocks() {
    let fixture = Fixture::new();
    let Some(mut disk) = fixture.disk() else { return };
    let blocks = fs::read(disk.dump(0, &["-z2"])).unwrap();
    let both = fixture.save("both", &[&fixture.dump[..], &blocks].concat());
    let mount = Mount::new(&[both], "ro").unwrap();
    assert_eq!((fixture.readable(&mount.join("2"), "-z2"), &*mount.warnings), (FILES, ""));
}

#[test]
fn a_file_damaged_past_knowing_is_left_out_with_a_warning() {
    let fixture = Fixture::new();
    fixture.save("good", &fixture.dump);
    for remains in [&[][..], &fixture.files[3][20_000..], &fixture.files[0]] {
        fixture.save("bad", remains);
        let ran = run_in(fixture.folder.path(), "verify good bad");
        assert!(ran.stdout.starts_with("bad: it is left out"), "{ran:?}");
        assert!(ran.stdout.contains("40 intact") && ran.code == Some(1), "{ran:?}");
    }
    fixture.save("bad", b"xFSdump0");
    let ran = run_in(fixture.folder.path(), "verify good bad");
    assert!(ran.stdout.contains("bad: it is cut short") && ran.code == Some(1), "{ran:?}");
}

#[test]
fn a_level_without_its_start_is_no_piece_of_a_level_cut_short() {
    let (fixture, [full, next]) = (Fixture::new(), two_levels());
    fixture.save("level0", &full[..200_001]);
    fixture.save("level1", &next[8192..]);
    let described = run_in(fixture.folder.path(), "info level0 level1").stdout;
    assert!(described.contains("dump 2 (level 1") && !described.contains("pieces"), "{described}");
    let verified = run_in(fixture.folder.path(), "verify level0 level1").stdout;
    assert!(!verified.contains("--dump"), "{verified}");
    fixture.save("level0", &full);
    assert!(run_in(fixture.folder.path(), "verify level0 level1").stdout.contains("`--dump 1`"));
}

/// Each header's `c_volume` is then a length of 65,536, a record apart.
#[test]
fn headers_that_repeat_a_field_are_not_taken_for_tape_frames() {
    let (fixture, mut tree) = (Fixture::new(), Tree::new());
    for (index, bytes) in fixture.files.iter().enumerate() {
        tree.add_file(index.to_string(), bytes.clone());
    }
    let written = Dump::new(Dialect::Mtb(65536), Order::Big).write(&tree);
    assert_eq!(fixture.recovered(&written.bytes()[13..]), FILES);
}
