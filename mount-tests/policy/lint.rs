//! What `lint` finds in NetWorker's rules.

use serde_json::json;

use super::{Site, has_verdicts, json_lines, mentions};
use crate::support::script::run_in;

/// The place of a finding, and part of its message.
#[track_caller]
fn finds(rules: &str, place: &str, part: &str) {
    let site = Site::new("a b .rc d/f home/al/tmp/f").with("tree/.nsr", rules);
    let ran = site.with("tree/d/.nsr", "uasm: f\n").run("lint");
    let is_it = |line: &str| line.starts_with(place) && line.contains(part);
    assert!(ran.code == Some(1) && ran.stdout.lines().any(is_it), "{rules}\n{ran:?}");
}

#[test]
fn sound_rules_pass_in_silence() {
    let rules = "skip: a\n+compressasm: .\n<< d >>\nforget\nnull: * .?*\n";
    Site::new("a d/f").with("tree/.nsr", rules).run("lint").is(0, "", "");
}

#[test]
fn syntax_errors_are_placed() {
    finds("\n  skip a\n", "/.nsr:2:7: error", "`:`");
    finds("skip: \"a\n", "/.nsr:1:7: error", "never closed");
    finds("skip: é d/f\n", "/.nsr:1:9: error", "cannot hold a `/`");
    finds("skip: ..\n", "/.nsr:1:7: error", "`..`");
    finds("skip:\n", "/.nsr:1:6: error", "no pattern");
    finds("forget: a\n", "/.nsr:1:1: error", "stands alone");
    finds("<< d\n", "/.nsr:1:1: error", "no `>>`");
}

#[test]
fn unknown_asms() {
    finds("+compression: a\n", "/.nsr:1:2: error", "did you mean `compressasm`?");
    finds("fooasm: a\n", "/.nsr:1:1: warning", "unknown ASM `fooasm`");
}

#[test]
fn blocks_that_resolve_to_nothing() {
    finds("<< gone >>\nskip: a\n", "/.nsr:1:1: warning", "there is no directory /gone");
    finds("<< /home/*/tmp >>\nskip: f\n", "/.nsr:1:1: warning", "`<< */home/*/tmp >>`");
    finds("<< F:\\ >>\nskip: a\n", "/.nsr:1:4: warning", "`<< \"F:\\\" >>`");
    finds("skip: ASR:\n", "/.nsr:1:7: warning", "no directive can skip it");
}

#[test]
fn a_quoted_drive_root_works() {
    let site = Site::new("x").with("site.nsr", "<< \"F:\\\" >>\nskip: x\n");
    has_verdicts(&run_in(site.path(), "policy tree --root /F: --directives site.nsr"), "F:/x=skip");
}

#[test]
fn rules_that_never_decide_and_what_shadows_them() {
    finds("skip: zzz\n", "/.nsr:1:1: warning", "it matches nothing");
    finds(
        "+null: a\nskip: [ab]\n",
        "/.nsr:1:1: warning",
        "on /a it is shadowed by /.nsr:2: skip: [ab]",
    );
    finds("skip: d\n", "/d/.nsr:1:1: warning", "by way of /d, by /.nsr:1: skip: d");
    finds("ignore\n", "/d/.nsr:1:1: warning", "never read, because of /.nsr:1: ignore");
}

#[test]
fn a_star_that_misses_dot_files_is_reported_once() {
    let ran = Site::new("a .b .c").with("tree/.nsr", "skip: *\n").run("lint --json");
    let message = "`*` misses dot files, such as `.b`; add `.?*` to match them";
    let expected =
        json!({"file": "/.nsr", "line": 1, "column": 1, "severity": "warning", "message": message});
    assert_eq!((ran.code, json_lines(&ran.stdout)), (Some(1), vec![expected]));
}

#[test]
fn rules_above_the_start_count() {
    let site = Site::new("a/b/core").with("tree/.nsr", "+skip: core\n<< a >>\nallow\n");
    site.run("lint --start /a/b").is(0, "", "");
}

#[test]
fn with_no_client_every_resource_is_checked() {
    let text = "type: NSR client; name: v; directive: gone\n\n\
                type: NSR directive; name: d; directive: \"\n<< / >>\n  skp: a\"\n";
    let ran = Site::new("a").with("a.res", text).run("lint --res a.res");
    assert_eq!(ran.code, Some(1));
    mentions(
        &ran.stdout,
        &["a.res:1:39: error: no NSR directive", "a.res:5:3: error: unknown ASM"],
    );
}

#[test]
fn a_named_file_that_is_missing_is_no_finding() {
    for flag in ["--directives=", "--res=", "--bart=", "--exclude-from=", "--filter=._"] {
        Site::new("a").run(&format!("lint {flag}gone")).is(2, "", "gone: No such file");
    }
}

#[test]
fn a_line_that_matches_only_outside_the_save_sets_is_not_said_to_match_nothing() {
    let site = Site::new("home/f usr/core")
        .with("tree/.nsr", "+skip: core\n")
        .with("a.res", "type: NSR client; name: v; save set: /home");
    mentions(&site.run("lint --res a.res --client v").stdout, &["not reached on /usr/core"]);
    let ran = site.run("explain --res a.res --client v --path /usr/core");
    mentions(&ran.stdout, &["shadowed  /.nsr:1", "no save comes this way"]);
}

#[test]
fn a_comma_separates_no_patterns() {
    finds("+skip: a, b\n", "/.nsr:1:8: warning", "the comma is part of the pattern `a,`");
    Site::new("a, b,v").with("tree/.nsr", "skip: \"a,\" *,v\n").run("lint").is(0, "", "");
}

#[test]
fn each_pattern_of_a_line_is_judged() {
    finds("+skip: a *.dfb\n", "/.nsr:1:10: warning", "the pattern `*.dfb` never decides anything");
    finds("null: a\nskip: a b\n", "/.nsr:2:7: warning", "on /a it is shadowed by /.nsr:1");
    let site = Site::new("src/a.o src/b.c").with("r", "/src !*.o !*.dfb\n");
    let expected = "r:1:11: warning: the pattern `!*.dfb` never decides anything in this tree: it matches nothing\n";
    site.run("lint --bart r").is(1, expected, "");
}

#[test]
fn two_directives_on_one_line() {
    for line in [
        "+skip: *.dbf +compressasm: *",
        "+skip: *.dbf compressasm : *",
        "+skip: *.dbf+null: *",
        "+skip +null: *",
    ] {
        let site = Site::new("f").with("tree/.nsr", line);
        mentions(&site.judges("", "f=skip"), &["/.nsr:1:", "a second directive"]);
    }
    let site = Site::new("a/f b/f").with("rsync", "- *.o - *.a\n").with("bart", "/a /b\n");
    mentions(
        &site.run("lint --filter=._rsync").stdout,
        &["rsync:1:7: warning: this looks like a second rule"],
    );
    mentions(
        &site.run("lint --bart bart").stdout,
        &["bart:1:4: warning: `/b` is read as a pattern"],
    );
}

#[test]
fn repeats_of_one_finding_are_grouped() {
    let list = String::from_iter((0..300).map(|n| format!("name{n}\n./old{n}\n")));
    let site = Site::new("name7").with("r", list);
    let ran = site.run("lint --exclude-from r");
    assert_eq!((ran.code, ran.stdout.lines().count()), (Some(1), 8), "{}", ran.stdout);
    mentions(
        &ran.stdout,
        &["596 more rules that match nothing in this tree, on lines 4-14, 16-600"],
    );
    for flag in ["--all", "--json"] {
        assert_eq!(site.run(&format!("lint --exclude-from r {flag}")).stdout.lines().count(), 899);
    }
    (0..50).for_each(|n| site.put(&format!("tree/u{n}/.nsr"), "skip: core\n"));
    let ran = site.run("lint");
    assert_eq!(ran.stdout.lines().count(), 4);
    mentions(&ran.stdout, &["47 more times, in 47 files: `skip: core`"]);
}
