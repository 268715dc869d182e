//! What the rules make of each path, in both readings.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::{cases, page_cases, run_in};
use crate::support::Ran;

/// A folder with `rules` and a tree `t`, from lines such as `dir/`, `file` and `link -> target`.
pub fn lay_out(rules: &[u8], tree: &str) -> TempDir {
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
    check_manifests(cases("bart-cases"));
}

#[test]
fn the_manual_pages_examples() {
    let Some(cases) = page_cases("bart-cases") else { return };
    check_manifests(cases.clone());
    check_verdicts(cases);
}

fn check_manifests(cases: Vec<PathBuf>) {
    for case in cases {
        let lookups = Some(case.join("lookups")).filter(|file| file.exists());
        let mut recorded = lookups.map(|file| table(&file)).unwrap_or_default();
        recorded.retain(|_, listed| listed.starts_with("listed"));
        let status = fs::read_to_string(case.join("status")).unwrap()["exit ".len()..][..1].parse();
        let ours = catalogued(lay_out_case(&case).path(), "illumos");
        assert_eq!(ours, (status.unwrap(), recorded), "{case:?}");
    }
}

fn judge(folder: &Path, command: &str, reading: &str) -> Ran {
    run_in(folder, &format!("{command} t --root / --bart rules --bart-as {reading}"))
}

/// Each path's verdict, from what `policy` printed.
fn verdicts(ran: &Ran) -> BTreeMap<String, String> {
    let row = |line: &str| {
        let columns: Vec<_> = line.split('\t').collect();
        assert_eq!(columns[2] == "-", columns[3] == "dropped", "{line}");
        (columns[0].into(), columns[2].into())
    };
    ran.stdout.lines().map(row).collect()
}

#[test]
fn every_case_has_its_verdicts_and_a_warning_just_where_the_readings_differ() {
    check_verdicts(cases("bart-cases"));
}

fn check_verdicts(cases: Vec<PathBuf>) {
    for case in cases {
        let folder = lay_out_case(&case);
        let is_mistaken = fs::read_to_string(case.join("status")).unwrap().starts_with("exit 2");
        let differs = case.join("expect-page").exists();
        let by_page = if differs { "expect-page" } else { "expect" };
        for (reading, expected) in [("illumos", "expect"), ("page", by_page)] {
            let ran = judge(folder.path(), "policy", reading);
            if is_mistaken {
                ran.is(2, "", ": error: ");
                continue;
            }
            let mut expected = table(&case.join(expected));
            expected.values_mut().filter(|word| word.is_empty()).for_each(|word| *word += "none");
            assert_eq!((ran.code, verdicts(&ran)), (Some(0), expected), "{case:?} {reading}");
            let warnings = ran.stderr.matches("the two readings").count();
            assert_eq!(warnings, usize::from(differs), "{case:?} {reading}: {}", ran.stderr);
        }
    }
}

/// `manifest` skips directories that can't yield anything, and `policy` visits them all.
#[test]
fn a_manifest_lists_just_what_policy_keeps() {
    let mut random = fastrand::Rng::with_seed(3);
    let mut pick = |words: &[&'static str]| words[random.usize(..words.len())];
    let directories = ["a/", "a/a/", "a/b/", "a/b/a/", "ab/", "ab/b/", "b/", "b/a/", "b/a/b/"];
    let tree = directories.map(|it| format!("{it}\n{it}f\n{it}x.c\n")).concat();
    let folder = lay_out(b"", &tree);
    let subtrees = ["/", "/", "/a", "/a/b", "/b", "/a*", "/*/a", "/b/f"];
    let patterns = ["", "", "", "", "*.c", "!f", "a/", "!b/", "!*/", "!?*/", "a/b/", "!b/a/"];
    let statements = ["", "CHECK", "CHECK all", "IGNORE all", "IGNORE all", "IGNORE contents"];
    for _ in 0..60 {
        let mut rules = format!("{}\n", pick(&statements));
        for _ in 0..4 {
            let line = [pick(&subtrees), pick(&patterns), pick(&patterns)].join(" ");
            rules += &format!("{line}\n{}\n", pick(&statements));
        }
        fs::write(folder.path().join("rules"), &rules).unwrap();
        for reading in ["page", "illumos"] {
            let mut kept = verdicts(&judge(folder.path(), "policy", reading));
            kept.retain(|_, verdict| verdict != "-");
            let listed = catalogued(folder.path(), reading).1;
            assert_eq!(Vec::from_iter(listed.keys()), Vec::from_iter(kept.keys()), "{rules}");
        }
    }
}

/// All that a command says, on either stream.
fn said(rules: &str, tree: &str, command: &str, reading: &str) -> String {
    let ran = judge(lay_out(rules.as_bytes(), tree).path(), command, reading);
    ran.stdout + &ran.stderr
}

#[test]
fn lint_points_at_each_kind_of_mistake() {
    let tree = "etc/\netc/passwd\nlib -> usr/lib\nusr/\nusr/lib/\nusr/tmp/\nusr/tmp/junk";
    for (rules, finding) in [
        ("/etc\n/nope\n", "2:1: warning: the subtree `/nope` resolves to nothing"),
        ("/lib/x\n", "resolves to nothing: /lib is a symbolic link"),
        ("/usr/lib\nIGNORE uid\n/usr\n", "1:1: warning: `/usr/lib` never decides anything"),
        ("/etc IGNORE uid\n", "1:6: warning: `IGNORE` is read as a file pattern"),
        ("/etc # why \\\nIGNORE uid\n", "1:6: warning: the comment ends in a backslash"),
        (
            "/usr\nCHECK\n/usr/tmp\nIGNORE all\n",
            "3:1: warning: the two readings differ on /usr/tmp/junk",
        ),
        ("IGNORE uid\n/etc/\n", "differ on /etc: only illumos bart checks uid"),
    ] {
        let said = said(rules, tree, "lint", "page");
        assert!(said.contains(finding), "{rules}\n{said}");
    }
    judge(lay_out(b"CHECK all\n/etc\n/usr !tmp/\n", tree).path(), "lint", "page").is(0, "", "");
}

#[test]
fn explain_clears_up_the_known_surprises() {
    let (hole, exclusions) = ("/usr\nCHECK\n/usr/tmp\nIGNORE all\n", "/usr !*.o !tmp\n");
    for (rules, path, reading, reason) in [
        (hole, "/usr/tmp/a.o", "page", "its block leaves nothing to check"),
        (hole, "/usr/tmp/a.o", "illumos", "IGNORE all takes nothing out of a wider one"),
        (exclusions, "/usr/tmp/a.o", "page", "`!*.o` leaves it out"),
        (exclusions, "/usr/tmp/b", "page", "lets in the directory tmp; `!tmp/` would not"),
        ("/usr\nIGNORE contents\n", "/usr/tmp/b", "illumos", "begin the file with CHECK all"),
        ("/ tmp/\n", "/usr/tmp/b", "illumos", "must match right below the subtree"),
    ] {
        let tree = "usr/tmp/\nusr/tmp/a.o\nusr/tmp/b";
        let said = said(rules, tree, &format!("explain --path {path}"), reading);
        assert!(said.contains(reason), "{rules}\n{said}");
    }
}
