//! nsr(5), sentence by sentence.

use std::fs;
use std::path::PathBuf;

use serde_json::json;

use super::{Site, as_people_save_it, has_verdicts, mentions, rows};
use crate::support::script::{cases, page_cases, run_in};
use crate::support::shared;

#[test]
fn the_reference_cases() {
    check_verdicts(cases("nsr-cases"));
}

#[test]
fn the_manual_pages_examples() {
    let Some(cases) = page_cases("nsr-cases") else { return };
    check_verdicts(cases);
}

fn check_verdicts(cases: Vec<PathBuf>) {
    for case in cases {
        let flags = fs::read_to_string(case.join("flags")).unwrap_or_default();
        let ran = run_in(&case, format!("policy tree --root / {flags}").trim());
        let mut found: Vec<_> =
            rows(&ran).iter().map(|it| [it[0], it[2], it[3]].join("\t")).collect();
        let expected = fs::read_to_string(case.join("expect")).unwrap();
        let mut expected: Vec<_> = expected.lines().collect();
        found.sort();
        expected.sort_unstable();
        assert_eq!(found, expected, "{case:?}");
        assert_eq!((ran.code, &*ran.stderr), (Some(0), ""), "{case:?}");
    }
}

#[test]
fn a_real_file_saves_only_itself() {
    let Some(file) = shared("policies/real/nsr/openising.nsr") else { return };
    let site = Site::new("a .b d/e").with("tree/.nsr", fs::read(file).unwrap());
    assert_eq!(site.judges("", ".nsr=always a=skip .b=skip d=skip d/e=skip"), "");
    site.run("lint").is(0, "", "");
}

#[test]
fn plain_lines_come_first_then_the_nearest_plus_lines() {
    Site::new("a b c d/a d/b d/c d/e/a d/e/b d/e/c")
        .with("tree/.nsr", "+skip: a b c\nlogasm: a\nnull: a\n+null: c\n")
        .with("tree/d/.nsr", "+always: b\nholey: c\n")
        .judges("", "a=logasm b=skip c=skip d/a=skip d/b=always d/c=holey d/e/b=always d/e/c=skip");
}

#[test]
fn patterns_are_those_of_sh() {
    Site::new("a1 a9 ab .a1 b1 c1 xy x .x.o B.TMP {p,q} p")
        .with("tree/.nsr", "skip: a[0-5] [!a-b]1 x? *.o *.tmp {p,q} ?a1\n")
        .judges("", "a1=skip a9=uasm ab=uasm .a1=uasm b1=uasm c1=skip xy=skip x=uasm .x.o=uasm B.TMP=uasm {p,q}=skip p=uasm");
}

#[test]
fn quotes_protect_spaces_colons_and_hashes() {
    let rules = "  + compressasm -9 \"-k a:b\" : \"my f*\" \"#x\" c:d # e\n";
    let site = Site::new("#x c:d e my").with("tree/my file", "").with("tree/.nsr", rules);
    site.judges("", "#x=compressasm c:d=compressasm e=uasm my=uasm");
    assert_eq!(site.json("c:d")["nsr"]["args"], json!(["-9", "-k a:b"]));
    mentions(&site.run("policy").stdout, &["/my file\tnsr\tcompressasm"]);
}

#[test]
fn a_walking_asm_keeps_obeying_directives_and_forget_does_not_stop_it() {
    let site = Site::new("d/core d/f d/e/core d/m/box d/m/plain")
        .with("tree/.nsr", "compressasm: d\n+skip: core\n")
        .with("tree/d/e/.nsr", "forget\n")
        .with("tree/d/m/.nsr", "xlateasm: .\nmailasm: box\nuasm: plain\n");
    site.judges("", "d/core=skip d/f=compressasm d/e/core=compressasm d/m=xlateasm d/m/plain=uasm");
    assert_eq!(site.json("d/m/box")["nsr"]["outer"], json!(["compressasm", "xlateasm"]));
    assert_eq!(site.json("d/f")["nsr"]["via"], "/d");
}

#[test]
fn null_keeps_a_name_and_skip_does_not() {
    let site = Site::new("n/f s/f o/f w")
        .with("tree/.nsr", "null: n\nskip: s\nswapasm: w\n")
        .with("tree/n/.nsr", "always: f\n")
        .with("tree/o/.nsr", "nullasm: .\nalways: f\n");
    site.judges("", "n/f=null o=nullasm o/f=nullasm");
    for (path, name_only) in [("n", true), ("o", true), ("n/f", false), ("s", false), ("w", false)]
    {
        let verdict = &site.json(path)["nsr"];
        assert_eq!([&verdict["kept"], &verdict["name_only"]], [false, name_only], "{path}");
    }
}

#[test]
fn ignore_silences_files_below_until_a_block_allows_them() {
    let site = Site::new("f a/f a/g b/f b/c/f");
    for directory in ["a", "b", "b/c"] {
        site.put(&format!("tree/{directory}/.nsr"), "allow\nskip: f\n");
    }
    site.with("tree/.nsr", "ignore\nnull: f\n<< a >>\nnull: g\n<< b >>\nallow\n")
        .judges("", "f=null a/f=uasm a/g=null b/f=skip b/c/f=skip");
}

#[test]
fn a_blocks_ignore_comes_before_the_directorys_own_file() {
    Site::new("a/f")
        .with("tree/.nsr", "<< a >>\nignore\n")
        .with("tree/a/.nsr", "skip: f\n")
        .judges("", "a/f=uasm");
}

#[test]
fn blocks_follow_the_local_file_last_seen_first() {
    Site::new("d/e/own d/e/plus d/e/twice d/e/thrice")
        .with("site.nsr", "<< /d/e >>\nholey: own plus twice thrice\n")
        .with("tree/.nsr", "<< d/e >>\nskip: twice thrice\n<< ./d/../d/e/ >>\nnull: twice thrice\n")
        .with("tree/d/.nsr", "<< /d/e >>\nlogasm: thrice\n")
        .with("tree/d/e/.nsr", "always: own\n+always: plus\n")
        .judges(
            "--directives site.nsr",
            "d/e/own=always d/e/plus=holey d/e/twice=null d/e/thrice=logasm",
        );
}

#[test]
fn a_block_that_is_missing_or_out_of_bounds_is_ignored() {
    let rules = "<< ../b >>\nskip: f\n<< /b >>\nskip: f\n<< gone >>\nskip: f\n<< f >>\nskip: .\n\
                 << . >>\nnull: g\n";
    let warnings = Site::new("a/f a/g b/f")
        .with("tree/a/.nsr", rules)
        .judges("", "a/f=uasm b/f=uasm a/g=null");
    mentions(&warnings, &["/a/.nsr:1:1: warning", "/b is not at or below /a"]);
}

#[test]
fn later_releases_headers() {
    let rules = "<< */home/[a-d]*/tmp/ >> skip: f\n<< \"/old mail\" >>\nskip\n";
    let site = Site::new("home/al/tmp/f home/ed/tmp/f").with("tree/old mail/f", "");
    let site = site.with("site.nsr", rules);
    site.judges("--directives site.nsr", "home/al/tmp/f=skip home/ed/tmp/f=uasm");
    mentions(&site.run("policy --directives site.nsr").stdout, &["/old mail/f\tnsr\tskip"]);
}

#[test]
fn a_save_that_starts_lower_remembers_only_plus_lines() {
    let site = Site::new("a/b/core a/b/f a/b/g a/x")
        .with("tree/.nsr", "skip: a f\n+skip: core\n<< a/b >>\nnull: g\n")
        .with("tree/a/.nsr", "+compressasm: .\n");
    site.judges("--start /a/b", "a/b/core=skip a/b/f=compressasm a/b/g=null");
    site.judges("--start /a/b --path /a/x", "a/x=-");
}

#[test]
fn a_directorys_real_parents_are_read_unless_root_is_given() {
    let site = Site::new("core").with(".nsr", "+skip: core\n");
    let real = site.join("tree/core").canonicalize().unwrap();
    has_verdicts(
        &run_in(site.path(), "policy tree"),
        &format!("{}=skip", &real.to_str().unwrap()[1..]),
    );
    site.judges("", "core=uasm");
}

#[test]
fn a_symlink_is_judged_by_its_own_name() {
    let site = Site::new("d/f").with("tree/.nsr", "skip: d\n");
    site.shell("ln -s d tree/link").is(0, "", "");
    site.judges("", "link=uasm");
    assert!(!site.run("policy").stdout.contains("/link/"));
}

#[test]
fn a_bad_line_in_the_tree_is_reported_and_the_rest_apply() {
    let ran = Site::new("a b").with("tree/.nsr", "skip a\nskip: b\n").run("policy");
    has_verdicts(&ran, "a=uasm b=skip");
    assert_eq!(ran.code, Some(1));
    mentions(&ran.stderr, &["/.nsr:1:5: error"]);
}

#[test]
fn a_mistake_in_a_named_file_stops_the_command() {
    for (rules, said) in
        [("skip: a\n", "site.nsr:1:1: error"), ("<< / >>\nskip: a/b\n", "site.nsr:2:7: error")]
    {
        Site::new("a").with("site.nsr", rules).run("policy --directives site.nsr").is(2, "", said);
    }
    Site::new("a").run("policy --directives gone").is(2, "", "gone: No such file");
}

#[test]
fn a_rule_file_that_cannot_be_read_makes_errors_of_what_it_governs() {
    let site = Site::new("big/f pipe/d/f skipped/f f").with("tree/.nsr", "skip: skipped\n");
    site.shell("truncate -s 5M tree/big/.nsr; mkfifo tree/pipe/.nsr tree/skipped/.nsr")
        .is(0, "", "");
    let ran = site.run("policy");
    has_verdicts(&ran, "big/f=error pipe/d/f=error skipped/f=skip f=uasm");
    assert_eq!(ran.code, Some(1));
    mentions(&ran.stdout, &["/pipe/d/f\tnsr\terror\tdropped\t/pipe/.nsr:1: cannot be read"]);
}

#[test]
fn files_as_people_save_them() {
    for saved in as_people_save_it("<< / >>\nskip: é\n\n<< /d >>\nnull: f\n") {
        let expected = "é=skip d/f=null";
        assert_eq!(Site::new("é d/f").with("tree/.nsr", &saved).judges("", expected), "");
        let site = Site::new("é d/f").with("site.nsr", &saved);
        assert_eq!(site.judges("--directives site.nsr", expected), "");
    }
}

#[test]
fn pasted_and_latin_1_text_is_taken_as_it_is_with_a_warning() {
    let site = Site::new("a.o b é")
        .with("tree/.nsr", ["skip: ∗.o “b”\nskip: ".as_bytes(), b"\xe9"].concat());
    let warnings = site.judges("", "a.o=uasm b=uasm é=uasm");
    mentions(
        &warnings,
        &[
            "1:7: warning: the typeset asterisk `∗`",
            "curly quote",
            "2:7: warning: this is not UTF-8",
        ],
    );
}
