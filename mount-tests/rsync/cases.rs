//! Chosen cases: the page's examples, people's own filters, and files as people save them.

use std::fs;
use std::os::unix::fs::{lchown, symlink};

use super::peer::{TOP, Transfer};
use crate::support::writer::{Body, Dialect, Dump, Order, Tree};
use crate::support::{dumpfs, have_program, have_root, run, shared};

/// `sent` is separated by spaces. The real rsync is asked too, where there is one.
#[track_caller]
fn assert_sends(transfer: &Transfer, sent: &str) {
    let (ran, verdicts) = transfer.verdicts();
    let kept = verdicts.iter().filter(|(_, verdict)| verdict["kept"] == true);
    let kept: Vec<_> = kept.map(|(path, _)| path.as_str()).collect();
    assert_eq!((ran.code, kept.join(" ")), (Some(0), sent.into()), "{}", ran.stderr);
    if have_program("rsync") {
        transfer.assert_agrees("the real rsync");
    }
}

#[track_caller]
fn assert_stops(transfer: &Transfer, code: i32, why: &str) {
    let (ran, _) = transfer.verdicts();
    assert!(ran.code == Some(code) && ran.stderr.contains(why), "{ran:?}");
    if have_program("rsync") {
        assert_eq!(transfer.assert_agrees("the real rsync"), None);
    }
}

fn in_top(name: &str) -> String {
    format!("{TOP}/{name}")
}

#[test]
fn the_pages_filter_file() {
    let transfer = Transfer::new(&["--filter=. file"]);
    let transfer = transfer.with(&["a.gz", "foo.c", "foo", "g", "d/b.o", "d/b.c", "d/c.gz", "x.o"]);
    transfer.write("file", "merge global\n- *.gz\ndir-merge .rules\n+ *.[ch]\n- *.o\n- foo*\n");
    transfer.write("global", "- /g\n");
    transfer.write(&in_top("d/.rules"), "+ *.o\n+ *.gz\n- /b.c\n");
    assert_sends(&transfer, "d d/.rules d/b.o foo.c");
}

#[test]
fn parents_are_scanned_only_if_the_rule_names_one() {
    for (flag, sent) in [
        ("-F", ".rsync-filter d"),
        ("-FF", "d"),
        ("--filter=: ../../.rsync-filter", ".rsync-filter d"),
        ("--filter=: ../.rsync-filter", ".rsync-filter a d"),
        ("--filter=: .rsync-filter", ".rsync-filter a b d"),
    ] {
        let transfer = Transfer::new(&[flag]).with(&["a", "b", "c", "d"]);
        transfer.write(".rsync-filter", "- a\n");
        transfer.write("up/.rsync-filter", "- /top/b\n- /d\n");
        transfer.write(&in_top(".rsync-filter"), "- /c\n");
        assert_sends(&transfer, sent);
    }
}

#[test]
fn the_pages_two_ways_to_place_cvsignore_are_one() {
    let spelled_out = ["-C", "--include=foo.o", "-f", ":C", "--exclude=*.old"];
    for flags in [&["-C", "--filter=. -"][..], &spelled_out] {
        let mut transfer = Transfer::new(flags);
        transfer =
            transfer.with(&["foo.o", "bar.o", "a.old", "own", "d/own", "home", "env", ".git/"]);
        transfer.write("stdin", "+ foo.o\n:C\n- *.old\n");
        transfer.write(&in_top(".cvsignore"), "own foo.o");
        transfer.write(".cvsignore", "home\n");
        transfer.cvsignore = "other env".into();
        assert_sends(&transfer, ".cvsignore d d/own foo.o");
    }
}

#[test]
fn each_side_has_its_own_verdict() {
    let flags = ["-fH hidden", "-fP kept", "-f- both", "-fH doomed/", "-f-p perishable"];
    let files = ["hidden", "kept", "both", "perishable", "doomed/perishable", "doomed/both"];
    let transfer = Transfer::new(&flags).with(&files);
    assert_sends(&transfer, "kept");
    let verdicts = transfer.verdicts().1;
    let protected = files.map(|path| verdicts[path]["protected"] == true);
    assert_eq!(protected, [false, true, true, true, false, true]);
    assert_eq!(verdicts["doomed/both"]["via"], transfer.top().join("doomed").to_str().unwrap());
    assert_eq!(verdicts["doomed/both"]["rule"]["text"], "H doomed/");
}

#[test]
fn all_that_a_perishable_rule_brings_in_perishes() {
    let transfer = Transfer::new(&["-fH d/", "-f:p .rules"]).with(&["d/m", "m"]);
    transfer.write(&in_top("d/.rules"), ".e m\n");
    assert_sends(&transfer, "m");
    assert_eq!(transfer.verdicts().1["d/m"]["protected"], false);
}

#[test]
fn peoples_own_filters_agree() {
    let Some(folder) = shared("policies/real/rsync").filter(|_| have_program("rsync")) else {
        return;
    };
    for file in fs::read_dir(folder).unwrap() {
        let rules = fs::read_to_string(file.unwrap().path()).unwrap();
        let transfer = Transfer::new(&["-F"]).with(&["other/file", "file"]);
        transfer.write(&in_top(".rsync-filter"), &rules);
        // What each pattern names: as a directory at the top, and as a file further down.
        for rule in rules.lines().filter(|line| line.starts_with(['+', '-', 'P'])) {
            let path = rule[2..].trim_matches('/').replace('*', "x");
            let _ = fs::create_dir_all(transfer.top().join(&path).join("within"));
            transfer.write(&in_top(&format!("other/{}/{path}", rule.len())), "");
        }
        assert!(transfer.assert_agrees(&rules).is_some());
    }
}

#[test]
fn line_ends_and_latin_1_are_harmless() {
    for saved in [&b"- a\r\n- b\r\n"[..], b"- a\r- b\r", b"- a\n- b", b"# caf\xe9\n- a\n- b\n"] {
        let transfer = Transfer::new(&["--filter=. rules"]).with(&["a", "b", "c"]);
        transfer.write("rules", saved);
        assert_sends(&transfer, "c");
        assert_eq!(transfer.verdicts().0.stderr, "");
    }
}

#[test]
fn a_trailing_space_counts_and_is_warned_of() {
    let transfer = Transfer::new(&["--exclude-from=patterns"]).with(&["a", "a ", "b "]);
    transfer.write("patterns", "a \nb[ ]\n");
    assert_sends(&transfer, "a");
    let warnings = transfer.verdicts().0.stderr;
    assert!(warnings.contains("patterns:1:2") && !warnings.contains("patterns:2"), "{warnings}");
}

#[test]
fn a_byte_order_mark_or_utf_16_stops_rsync_or_misleads_it() {
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    for (rules, patterns, encoding, sent) in [
        ("\u{feff}- a\n".into(), "\u{feff}a\nb\n".into(), "byte-order mark", "a c"),
        (utf16("\u{feff}- a\n"), utf16("\u{feff}a\nb\n"), "UTF-16", "a b c"),
    ] {
        let mut transfer = Transfer::new(&["--exclude-from=patterns"]).with(&["a", "b", "c"]);
        transfer.write("patterns", patterns);
        assert_sends(&transfer, sent);
        assert!(transfer.verdicts().0.stderr.contains(encoding));

        transfer.write(&in_top(".rules"), rules);
        transfer.flags = vec![format!("--filter=. {}", in_top(".rules"))];
        assert_stops(&transfer, 2, encoding);
        transfer.flags = vec!["--filter=: .rules".into()];
        assert_stops(&transfer, 1, encoding);
    }
}

#[test]
fn a_mistake_in_the_tree_spoils_only_what_it_governs() {
    let transfer = Transfer::new(&["-F", "--exclude=unread"]).with(&["good", "bad/d/file"]);
    transfer.write(&in_top("unread/.rsync-filter"), "nonsense\n");
    assert_sends(&transfer, "bad bad/d bad/d/file good");
    transfer.write(&in_top("bad/.rsync-filter"), "- a\n*.log\n");
    assert_stops(&transfer, 1, "bad/.rsync-filter:2:1");
    let verdicts = transfer.verdicts().1;
    let words = ["good", "bad", "bad/d", "bad/d/file"].map(|path| &verdicts[path]["verdict"]);
    assert_eq!(words, ["include", "include", "error", "error"]);
}

#[test]
fn merges_nest_as_deep_as_rsyncs() {
    let transfer = Transfer::new(&["--filter=. 1"]).with(&["a", "b"]);
    (1..32).for_each(|depth| transfer.write(&depth.to_string(), format!(". {}\n", depth + 1)));
    transfer.write("32", "- a\n");
    assert_sends(&transfer, "b");
    transfer.write("32", ". 33\n");
    transfer.write("33", "- a\n");
    assert_stops(&transfer, 2, "32 deep");
}

#[test]
fn merges_that_would_never_end_are_refused() {
    let transfer = Transfer::new(&["--filter=. 1"]);
    (1..30).for_each(|n| transfer.write(&n.to_string(), format!(". {0}\n. {0}\n", n + 1)));
    transfer.write("30", "");
    let ran = transfer.verdicts().0;
    assert!(ran.code == Some(2) && ran.stderr.contains("at most 4096 files"), "{ran:?}");
    transfer.write("1", "- a\n".repeat(50_000) + &": b\n".repeat(200_000));
    assert_eq!(transfer.verdicts().0.code, Some(0));
    transfer.write("1", "- a\n".repeat(2 << 20));
    let ran = transfer.verdicts().0;
    assert!(ran.code == Some(2) && ran.stderr.contains("at most 4 MiB"), "{ran:?}");
}

#[test]
fn directories_and_strangers_symlinks_give_no_rules() {
    let transfer = Transfer::new(&["-FF"]).with(&["a/.rsync-filter/", "a/x", "b/x", "c/x"]);
    transfer.write(&in_top(".rsync-filter"), ". a\n- rules\n");
    transfer.write(&in_top("rules"), "- x\n");
    symlink("../rules", transfer.top().join("b/.rsync-filter")).unwrap();
    assert_sends(&transfer, "a a/x b c c/x");
    if have_root() {
        lchown(transfer.top().join("b/.rsync-filter"), Some(1234), None).unwrap();
        let (ran, verdicts) = transfer.verdicts();
        assert!(verdicts["b/x"]["kept"] == true && ran.stderr.contains("uid 1234"), "{ran:?}");
    }
}

#[test]
fn rule_files_in_an_archive_reach_only_the_archive() {
    let folder = tempfile::tempdir().unwrap();
    let on_host = folder.path().join("rules").display().to_string();
    fs::write(&on_host, "- *\n").unwrap();
    let mut tree = Tree::new();
    tree.add_file("etc/rules", "- *.o\n");
    tree.add_file("src/.rsync-filter", ". /etc/rules\n");
    tree.add_file("merges/.rsync-filter", format!(". {on_host}\n"));
    tree.add("links/.rsync-filter", Body::Symlink(on_host.into()));
    for directory in ["src", "merges", "links"] {
        tree.add_file(format!("{directory}/a.o"), "");
    }
    let archive = Dump::new(Dialect::Linux, Order::Little).write(&tree).save(folder.path(), "dump");
    let ran = run(dumpfs().args(["policy", "-F", "--json"]).args(archive));
    let lines = ran.stdout.lines().filter(|line| line.contains("/a.o"));
    let lines = lines.map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    let words: Vec<_> = lines.map(|mut line| line["rsync"]["verdict"].take()).collect();
    assert_eq!(words, ["include", "error", "exclude"], "{ran:?}");
    assert_eq!(ran.code, Some(1));
}
