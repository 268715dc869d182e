//! One answer, however an archive is read: what is listed, read and reported is the same from a
//! file of any latency, the cache, a pipe, a URL or a compressed copy, and with each search.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use super::faults::{Fault, Layout};
use super::{for_seeds, title};
use crate::remote::{Place, nginx};
use crate::support::script::shell_in;
use crate::support::writer::{Chance, Dump, Tree};
use crate::wrappings::wrap;

/// Past this, a dump is bisected without being asked to.
const BISECTED_FROM: usize = 8 << 20;

const COMMANDS: [&str; 4] = ["ls", "ls --json", "verify --json", "manifest"];

/// Each gives `$command` the archive `a.dump`. All are compared with the first.
const READ_PATHS: [&str; 15] = [
    "dumpfs $command --no-cache --search scan a.dump",
    "dumpfs $command --no-cache a.dump",
    "DUMPFS_LATENCY=memory dumpfs $command --no-cache --search bisect a.dump",
    "DUMPFS_LATENCY=flash dumpfs $command --no-cache --search bisect a.dump",
    "DUMPFS_LATENCY=disk dumpfs $command --no-cache --search bisect a.dump",
    "DUMPFS_LATENCY=network dumpfs $command --no-cache --search bisect a.dump",
    "DUMPFS_LATENCY=tape dumpfs $command --no-cache --search bisect a.dump",
    // The first of these fills the cache for the second, and likewise below.
    "DUMPFS_LATENCY=disk dumpfs $command --search scan a.dump",
    "dumpfs $command a.dump",
    "dumpfs $command a.dump.gz",
    "DUMPFS_LATENCY=network dumpfs $command a.dump.gz",
    "cat a.dump | dumpfs $command -",
    "cat a.dump | dumpfs $command --early -",
    "dumpfs $command --no-cache $url/a.dump",
    "dumpfs $command --no-cache --search bisect $url/a.dump",
];

/// Far longer than a search's reach, with a file that is worth leaping over.
fn tree_for_searching(is_large: bool, chance: &mut Chance) -> Tree {
    let mut tree = chance.tree(15);
    let long = chance.rng.usize(..40);
    for number in 0..40 {
        let len = match number == long {
            true if is_large => BISECTED_FROM,
            true => 2500 << 10,
            false => chance.rng.usize(..40_000),
        };
        let directory = chance.pick(["", "dir-1/", "dir-1/dir-2/", "dir-3/"]);
        tree.add_file(format!("{directory}file{number}"), vec![b'a' + number as u8; len]);
    }
    tree
}

/// The exit status, the lines of output in their order, and the warnings in any.
fn outcome(folder: &Path, url: &str, command: &str, read_path: &str) -> BTreeSet<String> {
    let script = format!("export XDG_CACHE_HOME=$PWD/cache; url={url} command='{command}'");
    let ran = shell_in(folder, &format!("{script}; {read_path}"));
    // A manifest's comments have the time of day.
    let output = ran.stdout.lines().filter(|line| !line.starts_with("! ")).enumerate();
    let output = output.map(|(number, line)| format!("line {number:3}: {line}"));
    let warnings = ran.stderr.lines().filter(|line| !line.contains("can't be used as it arrives"));
    let lines = output.chain(warnings.map(String::from)).chain([format!("exit {:?}", ran.code)]);
    let with_one_name = |line: String| {
        let line = line.replace(&format!("{url}/"), "").replace(": -: ", ": a.dump: ");
        line.replace("a.dump.gz", "a.dump").replace("standard input", "a.dump")
    };
    lines.map(with_one_name).collect()
}

/// `--early` shows only a stream's first dump, and for a plain `ls` reads no further than its names.
fn suits_early(command: &str, fault: Option<Fault>) -> bool {
    match fault {
        Some(Fault::WrittenPartlyOverOlderDump) => false,
        Some(_) => command != "ls",
        None => true,
    }
}

/// Says how the outcome differs on each read path where it does.
fn differences(folder: &Path, url: &str, command: &str, fault: Option<Fault>) -> Vec<String> {
    let expected = outcome(folder, url, command, READ_PATHS[0]);
    let mut differences = Vec::new();
    for read_path in &READ_PATHS[1..] {
        if read_path.contains("--early") && !suits_early(command, fault) {
            continue;
        }
        let found = outcome(folder, url, command, read_path);
        let (mut lacks, adds) = (&expected - &found, &found - &expected);
        // A listing need not read the middle of a file, and can't warn of what it has not read.
        lacks.retain(|line| !(command.starts_with("ls") && line.contains(" offset")));
        if !lacks.is_empty() || !adds.is_empty() {
            let (lacks, adds) = (lacks.first(), adds.first());
            differences.push(format!("{read_path}\n  lacks {lacks:?}\n  adds {adds:?}"));
        }
    }
    differences
}

/// Each seed has one archive, one command, and the damage that `fault_of` gives.
fn try_seeds(usual: usize, fault_of: fn(usize) -> Option<Fault>) {
    let dumps = Dump::in_every_dialect();
    for_seeds(usual as u64, |seed, folder| {
        let place = Place::empty();
        let Some(server) = nginx(&place, "") else { return };
        let (command, fault) = (COMMANDS[seed as usize % COMMANDS.len()], fault_of(seed as usize));
        let dump = &dumps[fastrand::Rng::with_seed(seed).usize(..dumps.len())];
        let mut chance = Chance::new(seed, dump.dialect);
        // In a large archive, a plain `ls` finds no lost file unless a scan has been made.
        let is_large = seed % 7 == 0 && (command != "ls" || fault.is_none());
        let mut tree = tree_for_searching(is_large, &mut chance);
        let older = dump.write(&tree);
        tree.tick();
        let layout = Layout::of(&dump.write(&tree));
        let mut image = layout.bytes.clone();
        let damage =
            fault.map(|fault| fault.apply(&mut image, &layout, older.bytes(), &mut chance.rng));
        place.publish("a.dump", &image);
        fs::write(folder.join("a.dump"), &image).unwrap();
        fs::write(folder.join("a.dump.gz"), wrap::through("gzip -1", &image)).unwrap();
        let found = differences(folder, server.url("").trim_end_matches('/'), command, fault);
        assert!(found.is_empty(), "{command}, {}, {damage:?}\n{}", title(dump), found.join("\n"));
    });
}

#[test]
fn a_sound_archive() {
    try_seeds(COMMANDS.len(), |_| None);
}

#[test]
fn a_damaged_archive() {
    try_seeds(Fault::ALL.len(), |seed| Some(Fault::ALL[seed % Fault::ALL.len()]));
}
