//! Dumps that are sound, and yet do not hold what they seem to.

use super::*;
use crate::support::expect::assert_matches;
use crate::support::writer::Tree;

fn extract(folder: &TempDir, sources: &[PathBuf]) -> Ran {
    command(&format!("extract -C {}", folder.path().join("out").display()), sources)
}

#[test]
fn a_deleted_files_bytes_never_come_out_under_a_name_that_was_excluded() {
    let folder = TempDir::new().unwrap();
    let names = [0, 1, 2].map(|level| format!("excluded-then-not/level{level}"));
    let sources = cases(&folder, &names.each_ref().map(String::as_str));
    extract(&folder, &sources).is(0, "", "/hr/cache.tmp: it was left out");
    assert_matches(&folder.path().join("out"), &data("cases/excluded-then-not/tree.expect"));
    for words in ["ls", "ls -l", "manifest", "history"] {
        assert!(!command(words, &sources).stdout.contains("cache.tmp"), "{words}");
    }
    let read = command("cat --path /hr/cache.tmp", &sources);
    assert!(read.code != Some(0) && read.stdout.is_empty(), "{read:?}");
    let Some(mount) = Mount::new(&sources, "nocache") else { return };
    assert_eq!(mount.names("hr"), ["memo"]);
}

#[test]
fn names_that_no_dump_holds_are_warned_of() {
    let folder = TempDir::new().unwrap();
    let sources = cases(&folder, &["named-not-held/l0", "named-not-held/l1"]);
    for ran in [command("verify", &sources), extract(&folder, &sources)] {
        let said = ran.stdout + &ran.stderr;
        assert!(said.contains("/db: it was left out"), "{said}");
        assert!(said.contains("/pics/a.jpg: it was left out"), "{said}");
    }
    let history = command("history --path /docs/thesis", &sources).stdout;
    assert!(history.lines().last().unwrap().contains("left out"), "{history}");
}

#[test]
fn an_incremental_dated_before_its_base_is_the_newer() {
    let folder = TempDir::new().unwrap();
    let sources = cases(&folder, &["clock-set-back/level1", "clock-set-back/level0"]);
    extract(&folder, &sources).is(0, "", "the clock was set back");
    assert_matches(&folder.path().join("out"), &data("cases/clock-set-back/tree.expect"));
}

#[test]
fn ciphertext_is_not_served_as_contents() {
    let folder = TempDir::new().unwrap();
    let sources = cases(&folder, &["fscrypt/one-file"]);
    let verified = command("verify --json", &sources);
    let found = codes(&verified);
    assert_eq!((verified.code, found.len()), (Some(1), 2), "{}", verified.stdout);
    assert!(found.iter().all(|(path, code)| path.starts_with("/vault") && code == "encrypted"));
    assert_eq!(command("cat --path /open/p", &sources).stdout.len(), 11);
    let vault = |flags: &[&str]| {
        let words = ["cat", "--no-cache", "--glob", "/vault/*"];
        dumpfs().args(words).args(flags).args(&sources).output().unwrap().stdout.len()
    };
    assert_eq!([vault(&[]), vault(&["--damaged", "zero"])], [0, 81]);
}

#[test]
fn subtree_dumps_with_the_same_label_do_not_hide_each_other() {
    let folder = TempDir::new().unwrap();
    for (one, other, first, second) in
        [("long-a", "long-b", "/2024/q4", "/2025/q1"), ("etc-home", "etc-var", "/home/h", "/var/v")]
    {
        let names = [one, other].map(|name| format!("subtree-labels/{name}"));
        let listed = command("ls", &cases(&folder, &[&names[0], &names[1]])).stdout;
        let has =
            |top, end| listed.lines().any(|path| path.starts_with(top) && path.ends_with(end));
        assert!(has("/1/", first) && has("/2/", second), "{listed}");
    }
}

#[test]
fn a_missing_night_is_reported_though_a_later_chain_is_whole() {
    let (folder, mut tree) = (TempDir::new().unwrap(), Tree::ext2());
    let mut after_a_change = |name: &str| {
        tree.tick();
        tree.add_file(name, "text");
        tree.clone()
    };
    let full = linux().write(&after_a_change("monday"));
    let missing = linux().upon(&full).write(&after_a_change("tuesday"));
    let above = linux().upon(&missing).write(&after_a_change("wednesday"));
    let newest = linux().upon(&full).write(&after_a_change("thursday"));
    let saved = [(full, "0"), (above, "2"), (newest, "1")];
    let sources = saved.map(|(dump, name)| dump.save(folder.path(), name)).concat();
    let info = command("info --json", &sources);
    assert_eq!(info.code, Some(1));
    let second: Value = serde_json::from_str(info.stdout.lines().nth(1).unwrap()).unwrap();
    let tuesday = jiff::Timestamp::from_second(second["base_date"].as_i64().unwrap()).unwrap();
    command(&format!("ls --asof {tuesday}"), &sources).is(0, "/monday\n", "which was not given");
}
