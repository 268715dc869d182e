//! A manifest or a report that covers less than its user expects says so, once.

use std::fs;

use super::rules::lay_out;
use super::{run_in, shell_in};
use crate::support::mount::have_fuse;
use crate::support::sample;

const TREE: &str = "etc/\netc/passwd\netc/motd\nvar/";

#[test]
fn a_file_system_of_another_type_is_passed_by_with_a_warning() {
    if !have_fuse() {
        return;
    }
    for (rules, is_warned) in
        [("/\n", true), ("/\n/var\n", false), ("/ !var/\n", false), ("/etc\n", false)]
    {
        let script = "mkdir other; $dumpfs mount -o overlay other t/var
            trap 'fusermount3 -uz t/var' EXIT
            for command in manifest 'compare t' 'policy --root /'; do
                $dumpfs $command t --bart rules
            done";
        let ran = shell_in(lay_out(rules.as_bytes(), TREE).path(), script);
        let warnings = ran.stderr.matches("/var is a file system of another type").count();
        assert_eq!((ran.code, warnings), (Some(0), 3 * usize::from(is_warned)), "{rules}{ran:?}");
    }
}

#[test]
fn rules_that_select_nothing() {
    let folder = lay_out(b"/etc passwd motd\n", TREE);
    let shell = |script| shell_in(folder.path(), script);
    shell("$dumpfs manifest t --bart rules >m").is(0, "", "the rules list no path");
    shell("$dumpfs compare t t --bart rules").is(0, "", "no path was compared");
    shell("$dumpfs manifest t >m; echo /etc | $dumpfs compare m m --bart -").is(0, "", "");
    shell("echo /ect | $dumpfs compare m m --bart -").is(0, "", "no path was compared");
}

#[test]
fn a_line_that_is_lost_or_misread() {
    for (rules, warning) in [
        ("/var\n/etc/passwd IGNORE mtime\n", "rules:2:13: warning: `IGNORE` is read as a file"),
        ("# why \\\n/etc/passwd\n/var\n", "rules:1:1: warning: the comment ends in a backslash"),
        ("# a \\\n# b \\\n/etc\n/var\n", "swallows line 3"),
        ("/var\n/etc ! motd\n", "rules:2:6: warning: a lone `!`"),
        ("#/etc \\\n#  !motd \\\n\n/var\n", ""),
    ] {
        let folder = lay_out(rules.as_bytes(), TREE);
        run_in(folder.path(), "compare t t --bart rules").is(0, "", warning);
    }
}

#[test]
fn two_manifests_without_checksums() {
    let folder = lay_out(b"/\nIGNORE contents\n", TREE);
    let shell = |script| shell_in(folder.path(), script);
    shell("$dumpfs manifest -n t >m; $dumpfs compare m m").is(0, "", "m has no checksums");
    shell("$dumpfs compare m m --bart rules; $dumpfs compare m m -i contents").is(0, "", "");
}

#[test]
fn what_both_sides_draw_is_said_once() {
    let folder = lay_out(b"/\n/nope\n", "");
    for (archive, count) in [("damaged.dump", 4), ("linux-level1.dump", 3)] {
        fs::copy(sample(archive), folder.path().join("d")).unwrap();
        let said = run_in(folder.path(), "compare d d --bart rules --damaged zero").stderr;
        let lines: std::collections::HashSet<_> = said.lines().collect();
        assert!(lines.len() >= count && lines.len() == said.lines().count(), "{said}");
    }
}

#[test]
fn rules_that_name_a_directory_by_its_real_path_are_pointed_to_root() {
    let folder = lay_out(b"", TREE);
    let shell = |script| shell_in(folder.path(), script);
    let hint = format!("`--root {}`", folder.path().join("t").canonicalize().unwrap().display());
    shell("realpath t/etc >rules; $dumpfs manifest t --bart rules >m").is(1, "", &hint);
    shell("$dumpfs manifest t --bart rules --root $(realpath t) >m").is(0, "", "");
    assert!(!shell("echo /ect | $dumpfs manifest t --bart -").stderr.contains("--root"));
}

#[test]
fn without_rules_no_line_is_cited() {
    let folder = lay_out(b"", TREE);
    for reading in ["page", "illumos"] {
        let flags = format!("t --root / --path /etc/motd --bart-as {reading}");
        let json = run_in(folder.path(), &format!("policy --json {flags}")).stdout;
        assert!(json.contains(r#""kept":true,"via":null,"rule":null"#), "{json}");
        let story = run_in(folder.path(), &format!("explain {flags}")).stdout;
        assert!(story.ends_with("by default\n") && !story.contains("default:1"), "{story}");
    }
}
