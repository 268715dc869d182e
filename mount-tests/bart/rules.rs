//! What the rules make of each path, in both readings.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use tempfile::TempDir;

use super::{cases, run_in};

/// A folder with `rules` and a tree `t`, from lines such as `dir/`, `file` and `link -> target`.
fn lay_out(rules: &[u8], tree: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let top = folder.path().join("t");
    fs::write(folder.path().join("rules"), rules).unwrap();
    fs::create_dir(&top).unwrap();
    for line in tree.lines() {
        match line.split_once(" -> ") {
            Some((link, target)) => symlink(target, top.join(link)).unwrap(),
            None if line.ends_with('/') => fs::create_dir_all(top.join(line)).unwrap(),
            None => fs::write(top.join(line), "").unwrap(),
        }
    }
    folder
}

fn lay_out_case(case: &Path) -> TempDir {
    lay_out(&fs::read(case.join("rules")).unwrap(), &fs::read_to_string(case.join("tree")).unwrap())
}

/// The first two columns of a case's table.
fn table(file: &Path) -> BTreeMap<String, String> {
    let row = |line: &str| {
        let mut columns = line.split('\t').map(String::from);
        (columns.next().unwrap(), columns.next().unwrap())
    };
    fs::read_to_string(file).unwrap().lines().map(row).collect()
}

/// The exit status, and for each path below the root, its listing in the recordings' words.
fn catalogued(folder: &Path, reading: &str) -> (i32, BTreeMap<String, String>) {
    let ran = run_in(folder, &format!("manifest t --bart rules --bart-as {reading}"));
    let entries = ran.stdout.lines().skip(10).filter(|line| !line.starts_with("/ ")).map(|line| {
        let fields: Vec<_> = line.split(' ').collect();
        let listed = match fields[..] {
            [_, "F", .., "-"] => "listed-nosum",
            [_, "F", ..] => "listed-sum",
            _ => "listed",
        };
        (fields[0].replace("\\040", " ").replace("\\052", "*"), listed.into())
    });
    (ran.code.unwrap(), entries.collect())
}

#[test]
fn a_manifest_lists_and_hashes_what_the_real_program_did() {
    for case in cases("bart-cases") {
        let lookups = Some(case.join("lookups")).filter(|file| file.exists());
        let mut recorded = lookups.map(|file| table(&file)).unwrap_or_default();
        recorded.retain(|_, listed| listed.starts_with("listed"));
        let status = fs::read_to_string(case.join("status")).unwrap()["exit ".len()..][..1].parse();
        let ours = catalogued(lay_out_case(&case).path(), "illumos");
        assert_eq!(ours, (status.unwrap(), recorded), "{case:?}");
    }
}
