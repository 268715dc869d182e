//! Harm at random: no wrong byte is served, and what lies away from the harm all comes back.
//!
//! The truth is our reading of the sound archive, which other tests hold against its source.

use std::collections::BTreeSet;
use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use dumpfs::OpenOptions;
use fastrand::Rng;

use super::truth::Truth;
use super::{SEARCHES, cut_at_random, for_dialects, for_seeds, open, title};
use crate::support::writer::{Dialect, Dump, Ending, Kind, Order, Tree, Written};
use crate::support::{data, dumpfs, gunzip, run};

const HARMS_PER_ARCHIVE: usize = 5;

#[derive(Debug)]
enum Harm {
    Lost(Range<usize>),
    Repeated(Range<usize>),
    Zeroed(Range<usize>),
    Inserted { at: usize, length: usize },
    BitFlipped(usize),
}

impl Harm {
    fn apply(&self, sound: &[u8], rng: &mut Rng) -> Vec<u8> {
        let (gone, new) = match *self {
            Self::Lost(ref range) => (range.clone(), Vec::new()),
            Self::Repeated(ref range) => (range.end..range.end, sound[range.clone()].to_vec()),
            Self::Zeroed(ref range) => (range.clone(), vec![0; range.len()]),
            Self::Inserted { at, length } => (at..at, (0..length).map(|_| rng.u8(..)).collect()),
            Self::BitFlipped(at) => (at..at + 1, vec![sound[at] ^ 1 << rng.u8(..8)]),
        };
        [&sound[..gone.start], &new, &sound[gone.end..]].concat()
    }

    fn place(&self) -> Range<usize> {
        match *self {
            Self::Lost(ref range) | Self::Repeated(ref range) | Self::Zeroed(ref range) => {
                range.clone()
            }
            Self::Inserted { at, .. } | Self::BitFlipped(at) => at..at + 1,
        }
    }
}

/// A dump of one volume, and where its headers are.
struct Subject {
    name: String,
    bytes: Vec<u8>,
    record_size: usize,
    /// Each one's offset and inode number, up to the first TS_END.
    headers: Vec<(usize, u64)>,
    /// The most that its start may lose. What begins within a dump inside it can't be told from that.
    expendable: usize,
}

impl Subject {
    fn of_written(dump: &Dump, written: &Written) -> Self {
        let end = written.records.iter().position(|it| it.header == Some(Kind::End)).unwrap();
        let headers = written.records[..=end].iter().filter(|record| record.header.is_some());
        Self {
            name: title(dump),
            bytes: written.bytes().to_vec(),
            record_size: written.record_size,
            headers: headers.map(|it| (it.offset, it.inode.unwrap_or(0).into())).collect(),
            expendable: written.records[end].offset / 2,
        }
    }

    /// For a dump with 32-bit fields and no other dump of its date within.
    fn of_file(path: &Path, record_size: usize) -> Self {
        let bytes = fs::read(path).unwrap();
        let read = if bytes[0] == 1 { u32::from_le_bytes } else { u32::from_be_bytes };
        let word = |at: usize| read(bytes[at..at + 4].try_into().unwrap());
        let is_header = |&at: &usize| word(at + 24) == word(24) && word(at + 4) == word(4);
        let mut headers = Vec::new();
        for at in (0..bytes.len()).step_by(record_size).filter(is_header) {
            headers.push((at, word(at + 20).into()));
            if word(at) == Kind::End as u32 {
                break;
            }
        }
        let expendable = headers[headers.len() / 2].0;
        Self { name: path.display().to_string(), bytes, record_size, headers, expendable }
    }

    /// Only harm that leaves a trace: data records have no checksum, so zeros must reach a header.
    fn harm(&self, rng: &mut Rng) -> Harm {
        let (record, end) = (self.record_size, self.headers.last().unwrap().0);
        let header = self.headers[rng.usize(..self.headers.len() - 1)].0;
        let at =
            if rng.bool() { rng.usize(..end) } else { end.min(header + rng.usize(..2 * record)) };
        let (start, length) = (at / record * record, rng.usize(1..=20) * record);
        let bytes = if rng.bool() { rng.usize(1..9) } else { rng.usize(1..30_000) };
        match rng.u32(..9) {
            0 => Harm::Lost(at.max(end / 4)..self.bytes.len()),
            1 => Harm::Lost(0..1 + at % self.expendable),
            2 | 3 => Harm::Lost(start.min(end - record)..end.min(start + length)),
            4 => Harm::Repeated(start.min(end - record)..end.min(start + length)),
            5 => {
                let start = header.saturating_sub(rng.usize(..4) * record);
                Harm::Zeroed(start..end.min(header + length))
            }
            6 => Harm::Lost(at.min(end - 1)..end.min(at + bytes)),
            7 => Harm::Inserted { at, length: bytes },
            _ => Harm::BitFlipped(header + rng.usize(..record.min(1024))),
        }
    }

    /// The inodes with a run of data that is harmed, or that no sound header closes.
    fn inodes_near(&self, place: &Range<usize>) -> BTreeSet<u64> {
        let runs = self.headers.windows(2);
        let near =
            runs.filter(|run| run[0].0 < place.end && place.start < run[1].0 + self.record_size);
        near.map(|run| run[0].1).collect()
    }

    fn try_harms(&self, rng: &mut Rng, folder: &Path) {
        let (sound, harmed) = ([folder.join("sound")], [folder.join("harmed")]);
        fs::write(&sound[0], &self.bytes).unwrap();
        let truth = truth_of(&sound);
        for _ in 0..HARMS_PER_ARCHIVE {
            let harm = self.harm(rng);
            fs::write(&harmed[0], harm.apply(&self.bytes, rng)).unwrap();
            let near = self.inodes_near(&harm.place());
            let case = format!("{}, {harm:?}", self.name);
            assert_recovers(&harmed, &truth, |inode| !near.contains(&inode), &case);
        }
    }
}

fn truth_of(sound: &[PathBuf]) -> Truth {
    Truth::of(&open(sound, OpenOptions::new(), SEARCHES[1]).unwrap())
}

fn assert_recovers(paths: &[PathBuf], truth: &Truth, is_spared: impl Fn(u64) -> bool, case: &str) {
    for search in SEARCHES {
        let case = format!("{case}, {search:?}");
        let archive = open(paths, OpenOptions::new(), search).expect(&case);
        truth.assert_vouched(&archive, &is_spared, &case);
    }
}

#[test]
fn to_every_dialect() {
    for_dialects(1, |dump, chance, folder| {
        let written = dump.write(&chance.tree(20));
        Subject::of_written(&dump, &written).try_harms(&mut chance.rng, folder);
    });
}

/// With the outer dump's own date if `age` is 0, as when a dump is written onto the disk it reads.
fn try_with_a_dump_inside(age: i64) {
    for_dialects(1, |dump, chance, folder| {
        let mut inner = chance.tree(12);
        inner.clock -= age;
        let mut tree = chance.tree(6);
        let holder = tree.add_file("inner.dump", dump.write(&inner).bytes());
        for number in 0..4 {
            tree.add_file(format!("after{number}"), chance.bytes(3000));
        }
        let written = dump.write(&tree);
        let expendable = written.span(holder).start;
        Subject { expendable, ..Subject::of_written(&dump, &written) }
            .try_harms(&mut chance.rng, folder);
    });
}

#[test]
fn to_a_dump_that_holds_an_older_one() {
    try_with_a_dump_inside(86_400);
}

#[test]
fn to_a_dump_that_holds_one_of_its_own_date() {
    try_with_a_dump_inside(0);
}

#[test]
fn that_takes_the_start_of_an_inner_dump_and_all_before_it() {
    let (folder, dump) = (tempfile::tempdir().unwrap(), Dump::new(Dialect::Bsd44, Order::Little));
    let (mut inner, mut outer) = (Tree::new(), Tree::new());
    inner.add_file("impostor", "not of this dump");
    let holder = outer.add_file("inner.dump", dump.write(&inner).bytes());
    let after = outer.add_file("after", "its own");
    let written = dump.write(&outer);
    let paths = written.save(folder.path(), "dump");
    let truth = truth_of(&paths);
    let range = 2048..written.span(holder).start + 3000;
    for harm in [Harm::Zeroed(range.clone()), Harm::Lost(range)] {
        fs::write(&paths[0], harm.apply(written.bytes(), &mut Rng::with_seed(0))).unwrap();
        assert_recovers(&paths, &truth, |inode| inode == u64::from(after), &format!("{harm:?}"));
    }
}

#[test]
fn to_what_the_real_programs_wrote() {
    const ARCHIVES: [(&str, usize); 11] = [
        ("solaris/acl-nfs-be", 1024),
        ("solaris/acl-mtb8192-le", 8192),
        ("solaris/chain-mtb2048-be.l0", 2048),
        ("solaris/full-nfs-le", 1024),
        ("bsd/bsd41-vax-l0", 1024),
        ("bsd/bsd43-be-l0", 1024),
        ("bsd/netbsd-ufs1-le-l0", 1024),
        ("bsd/freebsd-ufs2-be", 1024),
        ("bsd/freebsd-ufs2-le-extattr", 1024),
        ("linux/linux-b47", 1024),
        ("linux/linux-b56", 1024),
    ];
    let top = data("archives");
    for_seeds(ARCHIVES.len() as u64, |seed, folder| {
        let (name, record_size) = ARCHIVES[seed as usize % ARCHIVES.len()];
        let archive = gunzip(&top.join(format!("{name}.dump.gz")), folder);
        Subject::of_file(&archive, record_size).try_harms(&mut Rng::with_seed(seed), folder);
    });
}

#[test]
fn a_missing_volume() {
    for_dialects(1, |dump, chance, folder| {
        let tree = chance.tree(20);
        let dump = cut_at_random(&dump, dump.write(&tree).records.len(), chance);
        let written = dump.write(&tree);
        let mut paths = written.save(folder, "dump");
        let truth = truth_of(&paths);
        let missing = chance.rng.usize(..paths.len());
        fs::remove_file(paths.remove(missing)).unwrap();
        // The run before the gap is closed by no header.
        let before = written.records.iter().rfind(|it| it.volume < missing && it.inode.is_some());
        let gone = written.records.iter().filter(|record| record.volume == missing).chain(before);
        let near: BTreeSet<u64> = gone.filter_map(|it| it.inode.map(u64::from)).collect();
        let case = format!("{}, without volume {}", title(&dump), missing + 1);
        assert_recovers(&paths, &truth, |inode| !near.contains(&inode), &case);
        let verified = run(dumpfs().args(["verify", "--no-cache"]).args(&paths));
        // All of a short last volume may have been written before the medium filled.
        let may_be_spare = missing == paths.len() && matches!(dump.ending, Ending::Replayed(_));
        assert!(
            near.is_empty() || may_be_spare || verified.code == Some(1),
            "{case}: {verified:?}"
        );
    });
}

#[test]
fn a_missing_level() {
    for_dialects(1, |mut dump, chance, folder| {
        let mut tree = chance.tree(20);
        let mut levels = vec![dump.write(&tree)];
        for _ in 0..2 {
            chance.change(&mut tree, 8);
            dump = dump.upon(levels.last().unwrap());
            levels.push(dump.write(&tree));
        }
        let mut paths = [0, 1, 2].map(|n| levels[n].save(folder, &format!("level{n}"))).concat();
        let truth = truth_of(&paths);
        fs::remove_file(paths.remove(1)).unwrap();
        // Dumps that name no host or disk are related only by their dates.
        if dump.dialect.has_labels() {
            let is_newest = |inode| levels[2].records_of(inode as u32).next().is_some();
            assert_recovers(&paths, &truth, is_newest, &title(&dump));
        }
    });
}
