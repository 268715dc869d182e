//! Two copies of one volume, of which one is harmed.

use std::fs;
use std::path::PathBuf;

use super::wrap::through;
use super::{FILES, Fixture};
use crate::support::real_dump::Disk;
use crate::support::writer::{Dialect, Dump, Order, Tree};
use crate::support::{dumpfs, run};

impl Fixture {
    /// How many files `extract` gets right, and what it says. None may be wrong.
    #[track_caller]
    fn extracted(&self, sources: &[&PathBuf], flags: &[&str]) -> (usize, String) {
        let top = tempfile::tempdir_in(&self.folder).unwrap();
        let ran = run(dumpfs().arg("extract").args(sources).args(flags).arg("-C").arg(top.path()));
        (self.readable(top.path(), &ran.stderr), ran.stderr)
    }

    /// Where the contents of a file begin in the dump.
    fn offset_of(&self, file: usize) -> usize {
        self.dump.chunks(1024).position(|record| self.files[file].starts_with(record)).unwrap()
            * 1024
    }
}

#[test]
fn the_sound_copy_is_read_whichever_is_named_first() {
    let fixture = Fixture::new();
    let (sound, at) = (fixture.save("sound", &fixture.dump), fixture.offset_of(21));

    let mut gzip = through("gzip", &fixture.dump);
    let checksum = gzip.len() - 8;
    gzip[checksum] ^= 1;
    assert_eq!(fixture.extracted(&[&fixture.save("bad.gz", &gzip), &sound], &[]).0, FILES);

    let mut holed = fixture.dump.clone();
    holed[at..at + 1024].fill(0);
    let rest = holed.len() - at - 1024;
    let map = format!("0 + 1\n0 {at} +\n{at} 1024 -\n{} {rest} +\n", at + 1024);
    let map = fixture.save("map", map.as_bytes());
    let flags = ["--mapfile", map.to_str().unwrap()];
    assert_eq!(fixture.extracted(&[&fixture.save("holed", &holed), &sound], &flags).0, FILES);

    holed[at - 1024..at].fill(0);
    let flags = ["--search", "bisect"];
    assert_eq!(fixture.extracted(&[&fixture.save("holed", &holed), &sound], &flags).0, FILES);
}

#[test]
fn bytes_in_which_two_copies_differ_are_doubtful() {
    let fixture = Fixture::new();
    let mut altered = fixture.dump.clone();
    altered[fixture.offset_of(21) + 2000] ^= 1;
    let (altered, sound) =
        (fixture.save("altered", &altered), fixture.save("sound", &fixture.dump));
    let packed = fixture.save("sound.gz", &through("gzip", &fixture.dump));
    for sources in [[&altered, &sound], [&sound, &altered], [&packed, &altered]] {
        let (right, said) = fixture.extracted(&sources, &[]);
        assert!(right == FILES - 1 && said.contains("has other bytes"), "{right}: {said}");
        let ran = run(dumpfs().arg("verify").args(sources));
        assert!(ran.code == Some(1) && ran.stdout.contains("/21: bytes 1536-2047"), "{ran:?}");
    }
    assert_eq!(run(dumpfs().arg("verify").args([&packed, &sound])).code, Some(0));
}

#[test]
fn copies_that_differ_near_their_start_are_still_one_dump() {
    let fixture = Fixture::new();
    let mut altered = fixture.dump.clone();
    altered[fixture.offset_of(0) + 2000] ^= 1;
    let (altered, sound) =
        (fixture.save("altered", &altered), fixture.save("sound", &fixture.dump));
    for sources in [[&altered, &sound], [&sound, &altered]] {
        let (right, said) = fixture.extracted(&sources, &[]);
        assert!(right == FILES - 1 && said.contains("has other bytes"), "{right}: {said}");
    }
}

#[test]
fn two_dumps_with_one_label_and_date_are_told_apart_by_their_headers() {
    let (fixture, mut tree) = (Fixture::new(), Tree::new());
    for (index, bytes) in fixture.files.iter().enumerate() {
        tree.add_file(index.to_string(), bytes[1..].to_vec());
    }
    let twin = Dump::new(Dialect::Bsd44, Order::Big).write(&tree);
    let sources = [fixture.save("one", &fixture.dump), fixture.save("twin", twin.bytes())];
    let said = run(dumpfs().arg("info").args(sources)).stdout;
    assert!(said.contains("dump 2 ("), "{said}");
}

#[test]
fn a_cut_copy_loses_to_a_volume_that_is_mostly_the_end_of_a_file() {
    let Some(mut disk) = Disk::new() else { return };
    let mut fixture = Fixture::new();
    fixture.files[0] = (0..60_000).flat_map(|line| format!("{line:09}\n").into_bytes()).collect();
    for (index, bytes) in fixture.files.iter().enumerate() {
        fs::write(disk.top().join(index.to_string()), bytes).unwrap();
    }
    let volumes = disk.dump_volumes(0, 200, &[]);
    for volume in &volumes[..5] {
        let bytes = fs::read(volume).unwrap();
        let cut = fixture.save("cut", &bytes[..bytes.len() / 2]);
        let sources: Vec<_> = [&cut].into_iter().chain(&volumes).collect();
        let (right, said) = fixture.extracted(&sources, &[]);
        assert_eq!(right, FILES, "{said}");
    }
}

#[test]
fn the_whole_copy_of_a_piece_may_lie_in_another_directory() {
    let fixture = Fixture::new();
    let pieces: Vec<&[u8]> = fixture.dump.chunks(fixture.dump.len() / 4 + 1).collect();
    fs::create_dir(fixture.folder.path().join("again")).unwrap();
    let mut paths = vec![fixture.save("again/xac", pieces[2])];
    for (name, piece) in ["xaa", "xab", "xac", "xad"].into_iter().zip(pieces) {
        paths.push(fixture.save(name, if name == "xac" { &piece[..5000] } else { piece }));
    }
    assert_eq!(fixture.extracted(&Vec::from_iter(&paths), &[]).0, FILES);
}
