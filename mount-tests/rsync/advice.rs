//! What `lint` and `explain` say of the rules that have surprised people.

use super::peer::{TOP, Transfer};
use crate::support::shared;

fn with_rules(flag: &str, rules: &str, paths: &[&str]) -> Transfer {
    let transfer = Transfer::new(&[flag]).with(paths);
    transfer.write("rules", rules.replace("TOP", transfer.top().to_str().unwrap()));
    transfer
}

#[track_caller]
fn assert_holds(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "no `{phrase}` in:\n{text}");
    }
}

#[track_caller]
fn assert_lints(transfer: &Transfer, phrases: &[&str]) {
    let ran = transfer.dumpfs(&["lint"]);
    assert_eq!(ran.code, Some(1), "{ran:?}");
    assert_holds(&ran.stdout, phrases);
}

#[track_caller]
fn assert_explains(transfer: &Transfer, path: &str, phrases: &[&str]) {
    let path = transfer.top().join(path);
    let ran = transfer.dumpfs(&["explain", "--path", path.to_str().unwrap()]);
    assert_eq!(ran.code, Some(0), "{ran:?}");
    assert_holds(&ran.stdout, phrases);
}

const MERGE: &str = "--filter=. rules";
const OLDER: &str = "--exclude-from=rules";

#[test]
fn sound_rules_draw_no_remark() {
    let transfer = with_rules(MERGE, "+ /a/\n+ /a/b/***\nP /c\n- *\n", &["a/b/f", "a/g", "c"]);
    let ran = transfer.dumpfs(&["lint"]);
    assert_eq!((ran.code, ran.stdout.as_str()), (Some(0), ""));
}

#[test]
fn a_deep_include_whose_parents_are_excluded() {
    let transfer = with_rules(MERGE, "+ /home/u/deep/**\n- *\n", &["home/u/deep/f"]);
    assert_lints(&transfer, &["rules:1:1", "rules:2"]);
    assert_explains(&transfer, "home/u/deep/f", &["never opens", &format!("{TOP}/home,")]);
}

#[test]
fn a_general_rule_before_a_particular_one() {
    let transfer = with_rules(OLDER, "+ /u/.**\n/u/.c/***\n", &["u/.c/f"]);
    assert_lints(&transfer, &["rules:2:1", "rules:1"]);
    assert_explains(&transfer, "u/.c/f", &["first rule that matches wins", "/u/.c/***"]);
}

#[test]
fn an_absolute_path_is_only_anchored() {
    let transfer = with_rules(MERGE, "- TOP/backup\n", &["backup/f"]);
    assert_lints(&transfer, &["rules:1:3", "write `/backup`"]);
    assert_explains(&transfer, "backup", &["the `/` modifier"]);
}

#[test]
fn including_directories_sends_empty_ones() {
    let transfer = with_rules(MERGE, "+ */\n+ bar\n- *\n", &["d /", "f "]);
    assert_explains(&transfer, "d ", &["even if empty"]);
    assert_explains(&transfer, "f ", &["would match a directory"]);
}

#[test]
fn a_rule_for_a_directory_does_not_match_what_is_in_it() {
    let transfer = with_rules(MERGE, "+ m\n- m/\n", &["x/m/deep"]);
    assert_explains(&transfer, "x/m/deep", &["judged afresh", "no rule for the sender matches"]);
}

#[test]
fn what_rsync_takes_literally_is_pointed_at() {
    for (flag, rules, place, why) in [
        (OLDER, "foo # bar", "1:5", "no trailing comments"),
        (OLDER, "foo ", "1:4", "ends with white space"),
        (OLDER, "!foo", "1:1", "negates nothing"),
        (OLDER, "H foo", "1:1", "looks like a filter rule"),
        (OLDER, "*.{a,b}", "1:3", "braces"),
        (OLDER, "./foo", "1:1", "no path begins with `./`"),
        (MERGE, "*.log", "1:1", "--exclude-from"),
        (MERGE, "- ∗.o", "1:3", "typeset asterisk"),
        (MERGE, "- “a”", "1:3", "curly quote"),
        (MERGE, "- [ab", "1:3", "never closed"),
        (MERGE, "- foo\n!", "1:1", "clears it"),
        ("--filter=.w rules", "- foo + bar", "1:2", "`-_PATTERN`"),
    ] {
        assert_lints(&with_rules(flag, rules, &["foo"]), &[&format!("rules:{place}"), why]);
    }
}

#[test]
fn dead_rules_in_peoples_own_filters() {
    let Some(folder) = shared("policies/real/rsync") else { return };
    for (name, path, dead, shadow) in [
        ("castopod.filter", "resources/icons/a.svg", 3, 16),
        ("mfl-api.filter", "static/.gitkeep", 7, 6),
    ] {
        let flag = format!("--filter=. {}", folder.join(name).display());
        let places = [format!("{name}:{dead}:1"), format!("{name}:{shadow}")];
        assert_lints(
            &Transfer::new(&[&flag]).with(&[path]),
            &places.each_ref().map(String::as_str),
        );
    }
}
