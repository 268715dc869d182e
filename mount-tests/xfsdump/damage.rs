//! Random damage to real archives. Whatever is served must be right, what is untouched must be
//! served, and `verify` must tell.

use std::collections::HashSet;
use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use dumpfs::{Archive, OpenOptions, Search};
use fastrand::Rng;

use super::{packed, save, unpacked};
use crate::properties::for_seeds;
use crate::support::snapshot::Snapshot;
use crate::support::{dumpfs, run};

/// A file header and all up to the next one, by a walk of its own through a sound archive.
struct Item {
    inode: u64,
    range: Range<usize>,
    /// The parts that have a checksum.
    headers: Vec<Range<usize>>,
}

fn items(bytes: &[u8]) -> Vec<Item> {
    let number = |at: usize, len: usize| {
        bytes[at..at + len].iter().fold(0, |sum, &byte| sum << 8 | usize::from(byte))
    };
    let mut at = 4096 + 16384 * number(0xfb0, 8);
    let mut items = Vec::new();
    while number(at + 8, 4) & 1 == 0 {
        let (start, kind, is_attributes) =
            (at, number(at + 24, 4) >> 12, number(at + 8, 4) & 8 != 0);
        let mut headers = Vec::from_iter(Some(at..at + 256));
        at += 256;
        loop {
            let (checked, len, is_last) = match kind {
                _ if is_attributes => (16, number(at, 4), number(at + 6, 2) & 2 != 0),
                4 => (
                    24,
                    number(at + if number(8, 4) == 3 { 16 } else { 10 }, 2),
                    number(at, 8) == 0,
                ),
                8 | 10 if number(at + 16, 4) == 8 => (32, 32, false),
                8 | 10 => (32, 32 + number(at, 8), kind == 10 || number(at + 16, 4) == 0),
                _ => break,
            };
            headers.push(at..at + checked);
            at += len;
            if is_last {
                break;
            }
        }
        items.push(Item { inode: number(start + 16, 8) as u64, range: start..at, headers });
    }
    items
}

fn open(paths: &[PathBuf], search: Search) -> Archive {
    OpenOptions::new().cache(false).search(search).open(paths).unwrap()
}

/// Returns the range that it has damaged.
fn damage(bytes: &mut Vec<u8>, items: &[Item], rng: &mut Rng) -> Range<usize> {
    let item = &items[rng.usize(..items.len())];
    let at = rng.usize(item.range.clone());
    let len = if rng.bool() { 512 * rng.usize(1..20) } else { rng.usize(1..3000) };
    let range = at..bytes.len().min(at + len);
    match rng.u8(..5) {
        0 => {
            bytes.truncate(at);
            at..usize::MAX
        }
        1 => {
            bytes.drain(range.clone());
            range
        }
        2 => {
            bytes.splice(at..at, (0..len).map(|_| rng.u8(..)));
            at..at + 1
        }
        3 => {
            let header = item.headers[rng.usize(..item.headers.len())].clone();
            let at = rng.usize(header);
            bytes[at] ^= 1 << rng.u8(..8);
            at..at + 1
        }
        _ => {
            // Data has no checksum, so zeros are noticed only from a header on.
            let range = item.range.start..bytes.len().min(item.range.start + len.max(64));
            bytes[range.clone()].fill(0);
            range
        }
    }
}

/// `touched` are the inodes that may be lost.
fn assert_costs_only(damaged: &Path, truth: &Snapshot, touched: &HashSet<u64>, root: u64) {
    let paths = [damaged.to_owned()];
    let found = Snapshot::of_archive(&open(&paths, Search::Scan));
    let by_inode = |inode| truth.0.values().flatten().find(|facts| facts.inode == inode);
    for (path, facts) in &found.0 {
        let (shown, Ok(facts)) = (path.escape_ascii(), facts) else { continue };
        if !path.starts_with(b"lost+found") {
            assert_eq!(truth.0.get(path), Some(&Ok(facts.clone())), "{shown}");
        } else if path != b"lost+found" {
            assert_eq!(by_inode(facts.inode), Some(facts), "{shown}");
        }
    }
    let served = HashSet::<u64>::from_iter(found.0.values().flatten().map(|facts| facts.inode));
    let mut is_any_lost = false;
    for (path, facts) in &truth.0 {
        let (shown, inode) = (path.escape_ascii(), facts.as_ref().unwrap().inode);
        let is_lost = found.0.get(path) != Some(facts);
        let above = (0..path.len()).filter(|&end| path[end] == b'/');
        let mut above =
            above.map(|end| truth.0[&path[..end]].as_ref().unwrap().inode).chain([root]);
        let keeps_name = !above.any(|directory| touched.contains(&directory));
        assert!(
            touched.contains(&inode) || served.contains(&inode) && !(keeps_name && is_lost),
            "{shown} is lost"
        );
        is_any_lost |= is_lost;
    }
    assert!(!is_any_lost || !open(&paths, Search::Auto).verify().unwrap().problems().is_empty());
}

fn check_plain(name: &str, usual: u64) {
    let folder = tempfile::tempdir().unwrap();
    let sound = [unpacked(name, folder.path())];
    let (bytes, truth) =
        (fs::read(&sound[0]).unwrap(), Snapshot::of_archive(&open(&sound, Search::Scan)));
    let items = items(&bytes);
    for_seeds(usual, |seed, folder| {
        let mut bytes = bytes.clone();
        let range = damage(&mut bytes, &items, &mut Rng::with_seed(seed));
        eprintln!("seed {seed}: {range:?}");
        // The header after a file vouches for its end, so damage there touches that file too.
        let is_touched =
            |item: &&Item| item.range.start < range.end && range.start < item.range.end + 256;
        let touched = items.iter().filter(is_touched).map(|item| item.inode).collect();
        assert_costs_only(&save(&bytes, "damaged", folder), &truth, &touched, items[0].inode);
    });
}

#[test]
fn among_every_kind_of_file() {
    check_plain("full", 10);
}

#[test]
fn among_directories() {
    check_plain("chain.l0", 100);
    check_plain("chain-format2.l0", 50);
}

#[test]
fn among_stored_dumps_of_the_same_files() {
    check_plain("nested", 100);
}

/// With `-C` every record has a checksum, so even a changed byte of data shows.
#[test]
fn in_tape_records() {
    let folder = tempfile::tempdir().unwrap();
    let sound = [unpacked("full-tape.file0", folder.path())];
    let (bytes, truth) =
        (fs::read(&sound[0]).unwrap(), Snapshot::of_archive(&open(&sound, Search::Scan)));
    let len = u32::from_be_bytes(bytes[0x610..0x614].try_into().unwrap()) as usize;
    let payloads = bytes.chunks(len).skip(1).map(|record| &record[4096..]);
    let items = items(&[&bytes[..4096], &Vec::from_iter(payloads).concat()].concat());
    let first_file = items
        .iter()
        .position(|item| item.inode < items[0].inode + 4 && item.range.start > 40_000)
        .unwrap_or(0);
    for_seeds(10, |seed, folder| {
        let (mut bytes, mut rng) = (bytes.clone(), Rng::with_seed(seed));
        let first = 2 + items[first_file].range.start.max(100_000) / (len - 4096);
        let record = rng.usize(first..bytes.len() / len - 2);
        let at = record * len + rng.usize(..len);
        let mut records = 1;
        match seed % 5 {
            0 => bytes[at] ^= 1 << rng.u8(..8),
            1 => drop(bytes.drain(record * len..(record + 1) * len)),
            2 => bytes[record * len..(record + 1) * len].fill(0),
            3 => drop(bytes.drain(at..(at + rng.usize(1..9000)).min((record + 1) * len))),
            _ => {
                bytes.drain(at..at + len);
                records = 2;
            }
        }
        let start = 4096 + (record - 1) * (len - 4096);
        let range = start..start + records * (len - 4096);
        let is_touched =
            |item: &&Item| item.range.start < range.end && range.start < item.range.end + 256;
        let touched = items.iter().filter(is_touched).map(|item| item.inode).collect();
        assert_costs_only(&save(&bytes, "damaged", folder), &truth, &touched, items[0].inode);
    });
}

#[test]
fn any_flipped_bit_at_the_front_costs_no_file_its_contents() {
    let folder = tempfile::tempdir().unwrap();
    let sound = [unpacked("tiny", folder.path())];
    let (bytes, truth) =
        (fs::read(&sound[0]).unwrap(), Snapshot::of_archive(&open(&sound, Search::Scan)));
    // The fields of the media header but for its magic and version, and the map's segments.
    let fields =
        [12..0x30, 0x400..0x40c, 0x600..0x608, 0xb30..0xb84, 0xf40..0xfe8, 4096..4096 + 96];
    let fields = Vec::from_iter(fields.into_iter().flatten());
    for_seeds(200, |seed, folder| {
        let (mut bytes, mut rng) = (bytes.clone(), Rng::with_seed(seed));
        let at = fields[rng.usize(..fields.len())];
        bytes[at] ^= 1 << rng.u8(..8);
        let mut found =
            Snapshot::of_archive(&open(&[save(&bytes, "damaged", folder)], Search::Auto));
        found.0.remove(&b"lost+found"[..]);
        found.assert_is(&truth, &format!("byte {at:#x}"));
    });
}

#[test]
fn a_part_that_was_not_given_costs_only_its_files() {
    for (given, lost, said) in [
        (&["streams3.s0", "streams3.s2"][..], &["/holey", "/large"][..], "volume 2 was not given"),
        (
            &["tape-files.file0", "tape-files.file2"],
            &["/holey", "/large"],
            "volume 2 was not given",
        ),
        (&["resumed.part1"], &["/after", "/dir/later", "/large"], "xfsdump -R"),
        (&["tape-full.tape1.file0"], &["/after", "/dir/later", "/large"], "cut short"),
        (&["resumed.part2"], &["/large"], "was not given"),
    ] {
        let ran =
            run(dumpfs().args(["verify", "--json"]).args(given.iter().map(|name| packed(name))));
        let rows =
            ran.stdout.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
        let paths =
            rows.filter_map(|row| Some(row.get("code").and(row["path"].as_str())?.to_owned()));
        let mut paths = Vec::from_iter(paths);
        paths.dedup();
        assert_eq!(paths, lost, "{given:?}: {ran:?}");
        assert!(ran.code == Some(1) && ran.stdout.contains(said), "{given:?}: {ran:?}");
    }
}

#[test]
fn a_lost_start_costs_no_file() {
    for name in ["chain.l0", "chain-format2.l0"] {
        let folder = tempfile::tempdir().unwrap();
        let sound = [unpacked(name, folder.path())];
        let (bytes, truth) =
            (fs::read(&sound[0]).unwrap(), Snapshot::of_archive(&open(&sound, Search::Scan)));
        let zeroed = |len: usize| [&vec![0; len], &bytes[len..]].concat();
        for damaged in [
            zeroed(1),
            zeroed(512),
            zeroed(10_240),
            bytes[10_240..].to_vec(),
            bytes[20_000..].to_vec(),
        ] {
            let archive = open(&[save(&damaged, "damaged", folder.path())], Search::Auto);
            Snapshot::of_archive(&archive).assert_is(&truth, name);
            assert!(!archive.verify().unwrap().problems().is_empty());
        }
    }
}
