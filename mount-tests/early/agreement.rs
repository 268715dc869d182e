//! `--early` gives the tree that was dumped, and judges damage as the ordinary reader does.

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::{gzip, noise};
use crate::support::real_dump::Disk;
use crate::support::script::shell_in;
use crate::support::snapshot::{Facts, Snapshot};
use crate::support::writer::{Chance, Dialect, Dump, Order, Tree};
use crate::support::{data, have_program, have_root};

/// Extracts `*.gz` in a folder, with nowhere to spool.
fn assert_extracts_to(folder: &Path, tree: &Tree, case: &str) {
    let ran = shell_in(folder, "dumpfs extract --early --spool /nonexistent *.gz -C out");
    assert_eq!(ran.code, Some(0), "{case}: {}", ran.stderr);
    let renumbered = |facts: &mut Facts| facts.inode = 0;
    let found = Snapshot::of_directory(&folder.join("out")).with(renumbered);
    found.assert_is(&Snapshot::of_model(tree).with(renumbered), case);
}

fn save_gzipped(folder: &Path, name: &str, volumes: &[Vec<u8>]) {
    for (number, volume) in volumes.iter().enumerate() {
        fs::write(folder.join(format!("{name}-volume{number}.gz")), gzip(volume)).unwrap();
    }
}

#[test]
fn every_dialect_in_one_volume_or_several_and_in_two_levels() {
    if !have_root() {
        return;
    }
    for (dump, seed) in Dump::in_every_dialect().into_iter().zip(0..) {
        let (folder, mut chance) = (TempDir::new().unwrap(), Chance::new(seed, dump.dialect));
        let mut tree = chance.tree(30);
        let records = dump.write(&tree).records.len();
        let cuts = if seed % 2 == 0 { vec![] } else { vec![records / 2, records * 3 / 4] };
        let full = dump.cut_at(&cuts).write(&tree);
        save_gzipped(folder.path(), "full", &full.volumes);
        if seed % 3 == 0 {
            chance.change(&mut tree, 10);
            save_gzipped(folder.path(), "next", &dump.upon(&full).write(&tree).volumes);
        }
        assert_extracts_to(folder.path(), &tree, &format!("{dump:?}, cut at {cuts:?}"));
    }
}

/// Each of these writers puts attributes in a place of its own.
#[test]
fn attributes_survive_when_the_data_around_them_is_dropped() {
    if !have_root() || !have_program("getfattr") {
        return;
    }
    let mut dumps = Dump::in_every_dialect();
    dumps.retain(|dump| dump.dialect.has_attributes() && dump.order == Order::Little);
    for dump in dumps {
        let (folder, mut tree) = (TempDir::new().unwrap(), Tree::new());
        let first = tree.add_file("first", "small");
        tree.set_attribute(first, "note", "one");
        let big = tree.add_file("big", noise(1 << 20, 3).repeat(27));
        tree.set_attribute(big, "note", "two");
        fs::write(folder.path().join("dump"), dump.write(&tree).bytes()).unwrap();
        let script = "cat dump | dumpfs extract --early - -C out --attributes saved
            cat out/first; getfattr --only-values -n user.note out/first out/big";
        let ran = shell_in(folder.path(), script);
        assert_eq!(ran.stdout, "smallonetwo", "{:?}: {}", dump.dialect, ran.stderr);
    }
}

/// Runs the same commands with and without the flag. `None` if they agree.
///
/// The tar archives are compared from their first file on. Under `--early`, a directory's list of
/// names may include a socket, which tar leaves out, since its type had not arrived.
fn disagreement(folder: &Path, source: &str) -> Option<String> {
    let run = |flag: &str| {
        let scratch = TempDir::new().unwrap();
        let tar = scratch.path().join("tar").display().to_string();
        let script = format!(
            "tar={tar}
            try() {{ cat {source} | dumpfs \"$@\" {flag} - || echo status $?; }}
            try ls -l | sed 's/  .volume.*//'
            try extract --to-tar $tar; tar -tRvf $tar | tee $tar.list
            files=$(awk '$3 !~ /^d/ {{ print $2 * 512; exit }}' $tar.list)
            tail -c +$files $tar | cksum"
        );
        shell_in(folder, &script)
    };
    let (ordinary, early) = (run(""), run("--early"));
    let mut lines = ordinary.stdout.split('\n').zip(early.stdout.split('\n'));
    let difference = lines.find(|(ordinary, early)| ordinary != early)?;
    Some(format!("{source}: {difference:?}\n{}", early.stderr))
}

#[test]
fn the_real_writers_archives_read_the_same() {
    let mut archives: Vec<PathBuf> = Vec::new();
    for writer in ["bsd", "linux", "solaris"] {
        let files = fs::read_dir(data("archives").join(writer)).unwrap();
        archives.extend(files.map(|file| file.unwrap().path()));
    }
    archives.retain(|path| path.to_string_lossy().ends_with(".dump.gz"));
    archives.sort();
    assert!(archives.len() > 20);
    for archive in archives.iter().step_by(5) {
        assert_eq!(disagreement(Path::new("/"), archive.to_str().unwrap()), None);
    }
}

/// Not for Solaris, where `--early` does not move the attributes of a lost file to `lost+found`.
#[test]
fn random_damage_costs_the_same() {
    let folder = TempDir::new().unwrap();
    for seed in (1..12).step_by(2) {
        let dialect = Dialect::Linux;
        let mut chance = Chance::new(seed, dialect);
        let mut bytes = Dump::new(dialect, Order::Little).write(&chance.tree(20)).volumes.remove(0);
        let start = chance.rng.usize(bytes.len() / 4..bytes.len() - 10240) / 512 * 512;
        match seed % 3 {
            0 => drop(bytes.drain(start..start + 10240)),
            1 => bytes[start..start + 10240].fill(0),
            _ => bytes.truncate(start),
        }
        fs::write(folder.path().join("dump"), bytes).unwrap();
        assert_eq!(disagreement(folder.path(), "dump"), None, "seed {seed}");
    }
}

#[test]
fn blocks_that_dump_compressed_are_used_as_they_arrive() {
    let Some(mut disk) = Disk::new() else { return };
    disk.shell("echo first >a; seq 1000000 >b; echo last >c");
    for flag in ["-z2", "-y"] {
        let (folder, archive) = (TempDir::new().unwrap(), disk.dump(0, &[flag]));
        let mut bytes = fs::read(archive).unwrap();
        fs::write(folder.path().join("dump"), &bytes).unwrap();
        let script = "{ head -c 500000 dump; until test -e done; do sleep 0.1; done; } |
                { timeout 60 dumpfs ls --early - || true; touch done; }
            cat dump | dumpfs extract --early - -C out --spool /nonexistent
            cat out/a out/c; seq 1000000 | cmp - out/b";
        shell_in(folder.path(), script).is(0, "/a\n/b\n/c\n/lost+found\nfirst\nlast\n", "");

        let middle = bytes.len() / 2;
        bytes.drain(middle..middle + 5000);
        fs::write(folder.path().join("dump"), &bytes).unwrap();
        assert_eq!(disagreement(folder.path(), "dump"), None, "{flag}");
    }
}
