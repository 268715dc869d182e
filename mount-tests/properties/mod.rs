//! Seeded random archives, read back through the library.
//!
//! `DUMPFS_SEEDS=100..600` tries those seeds in place of the usual few. A case that fails keeps
//! its archives, and says where.

mod cases;
mod faults;
mod harm;
mod histories;
mod hostile;
mod later_volume;
mod read_paths;
mod sound;
mod trials;
mod truth;

use std::panic::{RefUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use dumpfs::{Archive, OpenOptions, Search};

use crate::support::writer::{Chance, Dialect, Dump, Ending};

const SEARCHES: [Search; 2] = [Search::Bisect, Search::Scan];

fn open(paths: &[PathBuf], options: OpenOptions, search: Search) -> dumpfs::Result<Archive> {
    options.cache(false).search(search).open(paths)
}

/// Gives each case a folder of its own.
pub fn for_seeds(usual: u64, case: impl Fn(u64, &Path) + RefUnwindSafe) {
    let seeds = std::env::var("DUMPFS_SEEDS").map_or(0..usual, |seeds| {
        let (first, end) = seeds.split_once("..").expect("DUMPFS_SEEDS is FIRST..END");
        first.parse().unwrap()..end.parse().unwrap()
    });
    let fails = |&seed: &u64| {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let failed = catch_unwind(|| case(seed, folder.path())).is_err();
        if failed {
            eprintln!("seed {seed} failed; its archives are in {}\n", folder.keep().display());
        }
        failed
    };
    let failed: Vec<_> = seeds.filter(fails).take(12).collect();
    assert!(failed.is_empty(), "seeds {failed:?} failed");
}

/// Takes the dialects and byte orders in turn, `rounds` times over.
fn for_dialects(rounds: u64, case: impl Fn(Dump, &mut Chance, &Path) + RefUnwindSafe) {
    let dumps = Dump::in_every_dialect();
    for_seeds(rounds * dumps.len() as u64, |seed, folder| {
        let dump = dumps[seed as usize % dumps.len()].clone();
        let mut chance = Chance::new(seed, dump.dialect);
        case(dump, &mut chance, folder);
    });
}

fn title(dump: &Dump) -> String {
    format!("{:?} {:?}, cut at {:?}, {:?}", dump.dialect, dump.order, dump.cuts, dump.ending)
}

/// Cuts a dump of so many records into volumes, which end in a way that its writer has.
fn cut_at_random(dump: &Dump, records: usize, chance: &mut Chance) -> Dump {
    let (dialect, block) = (dump.dialect, dump.dialect.blocking());
    let ending = match dialect {
        _ if chance.rng.bool() => Ending::Clean,
        Dialect::SunOs4 => Ending::Diskette,
        // A medium fills by sectors. A few odd zeros could not be told from bytes gained.
        _ if dialect.is_solaris() => {
            Ending::Replayed(chance.rng.usize(1..dialect.record_size() / 512) * 512)
        }
        _ if dialect.is_modern_bsd() => Ending::Replayed(chance.rng.usize(1..block) * 1024),
        _ => Ending::Clean,
    };
    // The maps and directories are a small part of a dump, and the more awkward to cut.
    let mut cuts = vec![chance.rng.usize(2..(records / 8).max(3))];
    cuts.extend((0..chance.rng.u32(1..6)).map(|_| chance.rng.usize(2..records)));
    cuts.sort_unstable();
    if ending != Ending::Clean {
        cuts.dedup_by(|later, earlier| *later < *earlier + block);
    }
    Dump { ending, ..dump.cut_at(&cuts) }
}
