//! Against what was done to a real file system between runs of `dump`.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use serde_json::{Value, json};

use super::{history, rows};
use crate::support::mount::Mount;
use crate::support::real_dump::Disk;

/// What is done before each dump, and its level. Level 1 follows level 2, and replaces it.
const DAYS: [(&str, u32); 5] = [
    (
        "mkdir etc home home/ann; echo one >etc/motd; echo same >etc/same; echo draft >home/ann/a.tex
         echo file >shifts; echo first >reused; ln -s etc/motd link",
        0,
    ),
    ("echo two! >etc/motd; mv home/ann home/bea; echo brief >brief", 2),
    ("rm reused brief shifts; echo other >reused; mkdir shifts; echo inner >shifts/inner", 1),
    ("chmod 600 etc/motd", 0),
    ("rm -r home/bea; ln -sf elsewhere link", 1),
];

const ALL: &str = "\
1 add /etc\n1 add /etc/motd\n1 add /etc/same\n1 add /home\n1 add /home/ann\n1 add /home/ann/a.tex
1 add /link\n1 add /lost+found\n1 add /reused\n1 add /shifts
2 add /brief\n2 modify /etc/motd\n2 modify /home\n2 delete /home/ann\n2 delete /home/ann/a.tex
2 add /home/bea\n2 add /home/bea/a.tex
3 delete /brief\n3 modify /reused\n3 modify /shifts\n3 add /shifts/inner
4 modify /etc/motd
5 modify /home\n5 delete /home/bea\n5 delete /home/bea/a.tex\n5 modify /link\n";

const DELETED: &str = "\
1 delete /home/ann\n1 delete /home/ann/a.tex\n2 delete /brief
4 delete /home/bea\n4 delete /home/bea/a.tex\n";

#[test]
fn five_dumps_with_two_full_ones() {
    let Some(mut disk) = Disk::formatted(16, &[]) else { return };
    let mut sources = Vec::new();
    for (changes, level) in DAYS {
        // Linux's dump keeps whole seconds, so each day's changes need a second of their own.
        disk.shell(&format!("sleep 1; {changes}"));
        sources.insert(0, disk.dump(level, &[]));
    }
    for search in ["bisect", "scan"] {
        rows(&sources, &format!("--search {search}")).is(0, ALL, "");
        rows(&sources, &format!("--search {search} --deleted")).is(0, DELETED, "");
    }
    let motd = disk.top().join("etc/motd").metadata().unwrap();
    let last =
        history(&sources, "--json --path etc/motd").stdout.lines().last().unwrap().to_owned();
    let mut last: Value = serde_json::from_str(&last).unwrap();
    assert!(last["date"].take().as_i64().unwrap() > motd.ctime());
    assert!(last["host"].take().is_string());
    assert!(last["source"].take().as_str().unwrap().ends_with("dump4/level0.dump"));
    let expected = json!({"path": "/etc/motd", "dump": 4, "date": null, "change": "modify",
        "type": "file", "size": 5, "mtime": motd.mtime(), "host": null, "source": null});
    assert_eq!(last, expected);
    check_selection(&sources);
    check_versions(&sources);
}

fn check_selection(sources: &[PathBuf]) {
    let tex = "1 delete /home/ann/a.tex\n4 delete /home/bea/a.tex\n";
    rows(sources, "--deleted --glob *.tex --path /home/ann/a.tex").is(0, tex, "");
    let brief = "1 add /etc/same\n2 add /brief\n3 delete /brief\n";
    rows(sources, "--path /brief --glob /e*/s*").is(0, brief, "");
    rows(sources, "--deleted --dump 2 --glob ann").is(0, &DELETED[..44], "");
    rows(sources, "--deleted --path /etc/motd").is(0, "", "");
    rows(sources, "--glob *.c").is(1, "", "--glob `*.c` matches nothing");
    rows(sources, "--path /etc/never").is(2, "", "/etc/never: no dump given has it");
}

fn check_versions(sources: &[PathBuf]) {
    let Some(mount) = Mount::new(sources, "nocache") else { return };
    let dumps = mount.names(".dumpfs/dumps");
    let version = |path: &str, dump: usize| format!(".dumpfs/versions/{path}/{}", dumps[dump - 1]);
    let top = ["brief", "etc", "home", "link", "lost+found", "reused", "shifts"];
    assert_eq!(mount.names(".dumpfs/versions"), top);
    for (path, versions) in [
        ("etc/motd", &[(1, "one\n"), (2, "two!\n"), (4, "two!\n")][..]),
        ("etc/same", &[(1, "same\n")]),
        ("home/bea/a.tex", &[(2, "draft\n")]),
        ("reused", &[(1, "first\n"), (3, "other\n")]),
        ("shifts/inner", &[(3, "inner\n")]),
    ] {
        let names: Vec<_> = versions.iter().map(|(dump, _)| dumps[dump - 1].clone()).collect();
        assert_eq!(mount.names(&format!(".dumpfs/versions/{path}")), names, "{path}");
        for &(dump, text) in versions {
            assert_eq!(mount.text(&version(path, dump)), text, "{path}");
        }
    }
    assert_eq!(mount.names(".dumpfs/versions/shifts"), [&*dumps[0], "inner"]);
    assert_eq!(mount.text(&version("shifts", 1)), "file\n");
    assert_eq!(fs::read_link(mount.join(version("link", 5))).unwrap(), PathBuf::from("elsewhere"));
    assert_eq!(mount.join(version("etc/motd", 4)).metadata().unwrap().mode(), 0o100600);
    let script = "cp -r $mnt/.dumpfs/versions copy; chmod -R u+w copy; find copy -type f | wc -l";
    mount.shell(script).is(0, "11\n", "");
}
