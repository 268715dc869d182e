//! Every case from the real program, through a mount, against its source tree.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::{expect_file, packed, save, unpacked};
use crate::reference::{Case, assert_acls, assert_attributes, readings};
use crate::support::expect::{self, lines, unescape};
use crate::support::mount::Mount;
use crate::support::{data, dumpfs, have_root, succeed};

/// The `FS_XFLAG_` bits that are more than a matter of storage.
const FLAGS: [(u32, &str); 6] = [
    (0x8, "immutable"),
    (0x10, "append"),
    (0x20, "sync"),
    (0x40, "noatime"),
    (0x80, "nodump"),
    (0x200, "project_inherit"),
];

fn check(wanted: impl Fn(&str) -> bool) {
    let rows = lines(&data("archives/xfs/cases"));
    let rows = Vec::from_iter(rows.iter().filter(|row| wanted(&row[0])));
    assert!(!rows.is_empty());
    for row in rows {
        let volumes = row[2].split(' ').map(packed).collect();
        let case = Case { name: row[0].clone(), expect: expect_file(&row[1]), volumes };
        let folder = tempfile::tempdir().unwrap();
        for (archives, options) in readings(&case.volumes, folder.path()) {
            // A compressed one is scanned too, and these are large.
            if options == "search=scan" && is_of_several_parts(&case.name) {
                continue;
            }
            eprintln!("{} with {options}", case.name);
            assert_exact(&archives, options, &case);
        }
        assert_flags(&case);
        succeed(dumpfs().arg("verify").args(&case.volumes));
    }
}

fn assert_exact(archives: &[PathBuf], options: &str, case: &Case) {
    let Some(mount) = Mount::new(archives, options) else { return };
    assert_eq!(mount.warnings, "");
    expect::assert_matches(mount.path(), &case.expect);
    assert_inodes(mount.path(), case);
    assert_acls(mount.path(), case);
    if have_root() {
        assert_attributes(mount.path(), case);
        assert_no_other_attributes(mount.path(), case);
    }
}

fn assert_inodes(top: &Path, case: &Case) {
    let meta = case.side_file("meta");
    for row in case.side_file("inodes") {
        let found = fs::symlink_metadata(top.join(unescape(&row[0]))).unwrap();
        assert_eq!([found.ino(), found.nlink()].map(|n| n.to_string()), row[1..3], "{}", row[0]);
        if !meta.iter().any(|note| note[0] == "time-wrapped" && note[1] == row[0]) {
            let modified =
                i128::from(found.mtime()) * 1_000_000_000 + i128::from(found.mtime_nsec());
            assert_eq!(modified.to_string(), row[3], "{}", row[0]);
        }
    }
}

fn assert_no_other_attributes(top: &Path, case: &Case) {
    let meta = case.side_file("meta");
    for path in expect::read(&case.expect).keys() {
        let names = xattr::list(top.join(unescape(path))).unwrap();
        let found = names.filter(|name| !name.as_encoded_bytes().starts_with(b"system.")).count();
        let expected = meta.iter().filter(|row| row[0] == "xattr" && row[1] == *path).count();
        assert_eq!(found, expected, "{path}");
    }
}

fn assert_flags(case: &Case) {
    let mut expected = BTreeMap::new();
    for row in case.side_file("meta").iter().filter(|row| row[0] == "xflags") {
        let bits = u32::from_str_radix(&row[2][2..], 16).unwrap();
        let names =
            FLAGS.iter().filter(|(bit, _)| bits & bit != 0).map(|(_, name)| name.to_string());
        expected.insert(format!("/{}", row[1]), BTreeSet::from_iter(names));
    }
    expected.retain(|_, names| !names.is_empty());
    let listing = succeed(dumpfs().args(["ls", "--json"]).args(&case.volumes));
    let rows = listing.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let found = rows.filter_map(|row| {
        let names = row["flags"].as_array().filter(|names| !names.is_empty())?;
        let names = names.iter().map(|name| name.as_str().unwrap().to_owned()).collect();
        Some((row["path"].as_str().unwrap().to_owned(), names))
    });
    assert_eq!(BTreeMap::from_iter(found), expected, "{}", case.name);
}

fn is_of_several_parts(name: &str) -> bool {
    ["streams", "tape-", "resumed"].iter().any(|start| name.starts_with(start))
}

#[test]
fn every_kind_of_file_in_each_format() {
    check(|name| name.starts_with("full"));
}

#[test]
fn chains_at_every_level() {
    check(|name| name.starts_with("chain"));
}

#[test]
fn streams_tape_files_and_resumed_runs() {
    check(is_of_several_parts);
}

#[test]
fn all_other_cases() {
    check(|name| {
        !name.starts_with("full") && !name.starts_with("chain") && !is_of_several_parts(name)
    });
}

#[test]
fn tape_files_end_to_end() {
    let folder = tempfile::tempdir().unwrap();
    let file =
        |number| fs::read(unpacked(&format!("tape-files.file{number}"), folder.path())).unwrap();
    let joined = save(&[0, 1, 2, 3].map(file).concat(), "joined", folder.path());
    let case = Case { name: "joined".into(), expect: expect_file("groups"), volumes: Vec::new() };
    assert_exact(&[joined], "", &case);
}

#[test]
fn the_levels_of_a_chain_end_to_end() {
    let folder = tempfile::tempdir().unwrap();
    let level = |number| fs::read(unpacked(&format!("chain.l{number}"), folder.path())).unwrap();
    let joined = save(&[0, 1, 2].map(level).concat(), "joined", folder.path());
    let case = Case { name: "joined".into(), expect: expect_file("chain.l2"), volumes: Vec::new() };
    for search in ["search=auto", "search=bisect"] {
        assert_exact(std::slice::from_ref(&joined), search, &case);
    }
}
