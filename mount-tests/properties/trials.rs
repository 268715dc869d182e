//! Every kind of damage at random, alone and several at once: no wrong byte is served, no name
//! vanishes in silence, and every file that the damage did not touch comes back.
//!
//! Each seed is one dump and [`TRIALS_PER_SEED`] trials. Damage that leaves no trace is drawn again.

use std::fs;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use dumpfs::{Archive, OpenOptions, Search};
use fastrand::Rng;

use super::faults::{Fault, Layout};
use super::truth::Truth;
use super::{SEARCHES, for_dialects, for_seeds, open, title};
use crate::support::have_program;
use crate::support::writer::{Body, Chance, Contents, Dialect, Dump, Kind, Order, Tree};
use crate::wrappings::wrap;

const TRIALS_PER_SEED: usize = 10;
/// How many faults a trial has.
const ONE: RangeInclusive<usize> = 1..=1;
const SEVERAL: RangeInclusive<usize> = 2..=4;
/// Every file has this in the newer of two dumps.
const NEWER_GID: u32 = 12;
/// Past this, a dump is opened on a quick scan and bisected.
const BISECTED_FROM: usize = 8 << 20;

/// A dozen files in a few directories, one of them with several headers and perhaps a hole.
fn small_tree(dialect: Dialect, chance: &mut Chance) -> Tree {
    let mut tree = chance.tree(0);
    let (record, long) = (dialect.record_size(), chance.rng.usize(..12));
    for number in 0..12 {
        let records = match dialect.header_slots().0 {
            slots if number == long => slots.min((128 << 10) / record) + 12,
            _ => chance.pick([1, 1, 2, 6, 16]).min((32 << 10) / record).max(1),
        };
        let len = records * record - chance.rng.usize(..2) * chance.rng.usize(..=record);
        let mut contents = Contents::of(chance.bytes(len));
        if number == long && chance.rng.bool() {
            contents.size += 20_000;
            contents.runs.insert(contents.size, chance.bytes(3000));
            contents.size += 3000;
        }
        let directory = chance.pick(["", "a/", "a/b/", "c/"]);
        tree.add(format!("{directory}{number}"), Body::File(contents));
    }
    tree
}

/// Rewrites some files, mostly at their old sizes, so that the next dump has nearly the same layout.
fn edit(tree: &mut Tree, chance: &mut Chance) {
    tree.tick();
    for number in tree.paths().into_values() {
        if matches!(tree.inodes[&number].body, Body::File(_)) && chance.rng.bool() {
            let Body::File(contents) = tree.modify(number) else { continue };
            contents.runs.values_mut().for_each(|run| chance.rng.fill(run));
            if chance.one_in(8) {
                *contents = Contents::of(chance.bytes(4000));
            }
        }
    }
    tree.tick();
}

fn save(folder: &Path, name: &str, bytes: &[u8]) -> PathBuf {
    fs::write(folder.join(name), bytes).unwrap();
    folder.join(name)
}

fn truth_of(paths: &[PathBuf]) -> Truth {
    Truth::of(&open(paths, OpenOptions::new(), Search::Scan).unwrap())
}

/// A dump, and an earlier one of the same disk.
struct Subject {
    title: String,
    layout: Layout,
    older: Layout,
    truth: Truth,
}

impl Subject {
    fn new(dump: &Dump, mut tree: Tree, chance: &mut Chance, folder: &Path) -> Self {
        let older = Layout::of(&dump.write(&tree));
        edit(&mut tree, chance);
        tree.inodes.values_mut().for_each(|inode| inode.gid = NEWER_GID);
        let written = dump.write(&tree);
        let truth = truth_of(&[save(folder, "sound", written.bytes())]);
        Self { title: title(dump), layout: Layout::of(&written), older, truth }
    }

    fn trial(&self, count: usize, search: Search, rng: &mut Rng, folder: &Path) {
        let (image, outlook, faults, is_reordered) = loop {
            let (mut image, mut faults) = (self.layout.bytes.clone(), Vec::new());
            let mut is_reordered = false;
            // Each fault may take up to three quarters of what is left.
            while faults.len() < count && image.len() >= self.layout.bytes.len() / 2 {
                let fault = Fault::ALL[rng.usize(..Fault::ALL.len())];
                is_reordered |= fault.reorders();
                faults.push(fault.apply(&mut image, &self.layout, &self.older.bytes, rng));
            }
            let outlook = self.layout.outlook(&image, &self.older);
            if outlook.leaves_traces && image != self.layout.bytes && outlook.touched.len() < 12 {
                break (image, outlook, faults, is_reordered);
            }
        };
        let case = format!("{}, {search:?}, {faults:?}", self.title);
        let paths = [save(folder, "damaged", &image)];
        // What is left of the older dump may be a dump in its own right.
        let open_dump = |number| open(&paths, OpenOptions::new().dump(number), search);
        let mut dumps: Vec<Archive> = (1..).map_while(|number| open_dump(number).ok()).collect();
        assert!(!dumps.is_empty(), "{case}: {:?}", open_dump(1));
        let archive = dumps.swap_remove(dumps.iter().position(is_newer).unwrap_or(0));
        // Where moved blocks are damaged again, some runs that survive may not be found.
        let is_all_found = count == 1 || !is_reordered;
        let is_spared = |inode| is_all_found && !outlook.touched.contains(&inode);
        self.truth.assert_vouched(&archive, is_spared, &case);
    }
}

fn is_newer(archive: &Archive) -> bool {
    ["/", "/lost+found"].into_iter().any(|directory| {
        let names = archive.read_dir(directory).map(|it| it.names).unwrap_or_default();
        let paths = names.iter().map(|name| Path::new(directory).join(name));
        paths.flat_map(|path| archive.metadata(path)).any(|metadata| metadata.gid == NEWER_GID)
    })
}

fn try_faults(counts: RangeInclusive<usize>, dump: &Dump, chance: &mut Chance, folder: &Path) {
    let subject = Subject::new(dump, small_tree(dump.dialect, chance), chance, folder);
    for search in SEARCHES.into_iter().cycle().take(TRIALS_PER_SEED) {
        let count = chance.rng.usize(counts.clone());
        subject.trial(count, search, &mut chance.rng, folder);
    }
}

#[test]
fn one_fault() {
    for_dialects(1, |dump, chance, folder| try_faults(ONE, &dump, chance, folder));
}

#[test]
fn several_faults() {
    for_dialects(1, |dump, chance, folder| try_faults(SEVERAL, &dump, chance, folder));
}

fn replay(counts: RangeInclusive<usize>, seed: u64) {
    let (dumps, folder) = (Dump::in_every_dialect(), tempfile::tempdir().unwrap());
    let dump = &dumps[seed as usize % dumps.len()];
    try_faults(counts, dump, &mut Chance::new(seed, dump.dialect), folder.path());
}

#[test]
fn the_first_block_at_the_start_of_a_file() {
    replay(ONE, 383);
    replay(SEVERAL, 271);
}

#[test]
fn the_last_block_of_a_solaris_dump_at_the_front() {
    replay(ONE, 282);
    replay(SEVERAL, 282);
}

#[test]
fn a_repeat_in_the_first_map_is_no_padding() {
    replay(ONE, 286);
}

#[test]
fn the_last_block_just_after_the_directories() {
    replay(ONE, 357);
}

#[test]
fn repeated_blocks_that_make_up_for_lost_ones() {
    replay(SEVERAL, 287);
}

#[test]
fn the_remains_of_a_newer_dump_within_an_older_one() {
    replay(SEVERAL, 125);
}

#[test]
fn a_repeated_block_after_the_remains_of_another_dump() {
    replay(SEVERAL, 134);
}

#[test]
fn in_a_dump_large_enough_to_be_bisected() {
    for_seeds(1, |seed, folder| {
        let dialects = [Dialect::Linux56, Dialect::Solaris, Dialect::Bsd41, Dialect::Ufs2];
        let dialect = dialects[seed as usize % dialects.len()];
        let chance = &mut Chance::new(seed, dialect);
        let mut tree = small_tree(dialect, chance);
        for number in 0..6 {
            tree.add_file(format!("large{number}"), chance.bytes(BISECTED_FROM / 4));
            tree.add_file(format!("small{number}"), chance.bytes(2000));
        }
        let subject = Subject::new(&Dump::new(dialect, Order::Little), tree, chance, folder);
        assert!(subject.layout.bytes.len() > BISECTED_FROM);
        for trial in 0..TRIALS_PER_SEED {
            subject.trial(1 + trial % 2, Search::Auto, &mut chance.rng, folder);
        }
    });
}

/// Whatever happens to a sector of an incremental's maps, no older version and no deleted file
/// is served in silence.
#[test]
fn in_the_maps_of_a_chain() {
    for_dialects(1, |dump, chance, folder| {
        let mut tree = small_tree(dump.dialect, chance);
        tree.next_number = 5000;
        for number in 0..4 {
            tree.add_file(format!("far{number}"), chance.bytes(100));
        }
        let full = dump.write(&tree);
        edit(&mut tree, chance);
        let incremental = dump.upon(&full).write(&tree);
        let paths = [save(folder, "0", full.bytes()), save(folder, "1", incremental.bytes())];
        let truth = truth_of(&paths);
        for search in SEARCHES.into_iter().cycle().take(TRIALS_PER_SEED) {
            let map = chance.pick([Kind::Clri, Kind::Bits]);
            let header = incremental.records.iter().find(|it| it.header == Some(map)).unwrap();
            let start = header.offset + incremental.record_size + 512 * chance.rng.usize(..2);
            let mut image = incremental.bytes().to_vec();
            let how = chance.pick(["zeros", "ones", "noise", "lost"]);
            match how {
                "zeros" => image[start..start + 512].fill(0),
                "ones" => image[start..start + 512].fill(0xFF),
                "noise" => chance.rng.fill(&mut image[start..start + 512]),
                _ => drop(image.drain(start..start + 512)),
            }
            let case = format!("{}, {search:?}, {map:?} at {start}: {how}", title(&dump));
            // Older writers end a map at its last inode.
            if incremental.records.iter().any(|it| it.offset == start && it.header.is_some()) {
                continue;
            }
            save(folder, "1", &image);
            let archive = open(&paths, OpenOptions::new(), search).expect(&case);
            let is_dumped = |inode| incremental.records_of(inode as u32).next().is_some();
            truth.assert_vouched(&archive, is_dumped, &case);
        }
    });
}

#[test]
fn among_the_parts_of_a_split_dump() {
    for_dialects(1, |dump, chance, folder| {
        let written = dump.write(&small_tree(dump.dialect, chance));
        let truth = truth_of(&[save(folder, "sound", written.bytes())]);
        for search in SEARCHES.into_iter().cycle().take(TRIALS_PER_SEED) {
            let len = chance.rng.usize(written.bytes().len() / 8..written.bytes().len() / 3);
            let parts: Vec<&[u8]> = written.bytes().chunks(len).collect();
            let name = |number: usize| format!("part.{number:02}");
            let mut paths: Vec<PathBuf> =
                (0..parts.len()).map(|number| save(folder, &name(number), parts[number])).collect();
            let copied = chance.rng.usize(..parts.len());
            let kept = if chance.rng.bool() { len } else { chance.rng.usize(1..len) };
            let copy = &parts[copied][..kept.min(parts[copied].len())];
            paths.push(save(folder, &format!("{} (1)", name(copied)), copy));
            chance.rng.shuffle(&mut paths);
            let case = format!("{}, parts of {len}, {kept} of part {copied} twice", title(&dump));
            let archive = open(&paths, OpenOptions::new(), search).expect(&case);
            truth.assert_vouched(&archive, |_| true, &case);
        }
    });
}

/// Every one of these has a checksum, so any fault but a cut leaves a trace.
#[test]
fn inside_a_compressed_stream() {
    const COMPRESSORS: [&str; 8] = [
        "gzip -1",
        "bzip2 -1",
        "xz -0",
        "xz -0 --block-size=40000",
        "zstd -1",
        "lz4 -B4",
        "lzop",
        "lzip -0",
    ];
    for_seeds(COMPRESSORS.len() as u64, |seed, folder| {
        let compressor = COMPRESSORS[seed as usize % COMPRESSORS.len()];
        if !have_program(compressor.split(' ').next().unwrap()) {
            return;
        }
        let dumps = Dump::in_every_dialect();
        let dump = &dumps[seed as usize % dumps.len()];
        let chance = &mut Chance::new(seed, dump.dialect);
        let written = dump.write(&small_tree(dump.dialect, chance));
        let truth = truth_of(&[save(folder, "sound", written.bytes())]);
        let packed = wrap::through(compressor, written.bytes());
        for _ in 0..TRIALS_PER_SEED {
            let mut image = packed.clone();
            let at = chance.rng.usize(packed.len() / 8..packed.len());
            let range = at..packed.len().min(at + chance.pick([1, 512, 4096]));
            let how = chance.pick(["flipped", "zeroed", "lost", "repeated", "cut"]);
            match how {
                "flipped" => image[at] ^= 1 << chance.rng.u8(..8),
                "zeroed" => image[range.clone()].fill(0),
                "lost" => drop(image.drain(range.clone())),
                "repeated" => drop(image.splice(at..at, packed[range.clone()].to_vec())),
                _ => image.truncate(at),
            }
            let case = format!("{}, {compressor}, {range:?} {how}", title(dump));
            // A stream of one block may yield nothing at all.
            if let Ok(archive) =
                open(&[save(folder, "z", &image)], OpenOptions::new(), Search::Auto)
            {
                truth.assert_vouched(&archive, |_| false, &case);
            }
        }
    });
}
