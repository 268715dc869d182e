//! What `policy` and `explain` print.

use serde_json::json;

use super::{Site, json_lines, mentions, rows};
use crate::support::script::run_in;

fn site() -> Site {
    Site::new("")
        .with("tree/usr/src/.nsr", "+skip: errs *.o # rebuilt\n")
        .with("tree/usr/src/errs/x", "12345")
        .with("tree/usr/src/a.o", "123")
        .with("tree/usr/src/a.c", "1")
}

#[test]
fn json_has_the_documented_shape() {
    let site = site().with("rules", "/usr/src\nIGNORE all\nCHECK uid acl\n");
    let ran = site.run("policy --nsr --bart rules --exclude x --json --path /usr/src/errs/x");
    let rule = |file, line, text| json!({"file": file, "line": line, "text": text});
    let expected = json!({
        "path": "/usr/src/errs/x",
        "nsr": {"verdict": "skip", "kept": false, "via": "/usr/src/errs",
            "rule": rule("/usr/src/.nsr", 1, "+skip: errs *.o"), "args": [], "outer": [], "name_only": false},
        "bart": {"verdict": "acl,uid", "kept": true, "via": "/usr/src", "rule": rule("rules", 1, "/usr/src")},
        "rsync": {"verdict": "exclude", "kept": false, "via": null, "rule": rule("--exclude", 1, "x"), "protected": true},
    });
    assert_eq!(json_lines(&ran.stdout), [expected]);
}

#[test]
fn an_error_has_the_same_keys_as_any_verdict() {
    let keys = |site: Site| {
        let line = json_lines(&site.run("policy --nsr -F --json --path /f").stdout).remove(0);
        ["nsr", "rsync"].map(|it| Vec::from_iter(line[it].as_object().unwrap().keys().cloned()))
    };
    let broken = Site::new("f").with("tree/.nsr", "\0\0").with("tree/.rsync-filter", "wrong");
    assert_eq!(broken.run("policy --nsr -F --path /f").stdout.matches("\terror\t").count(), 2);
    assert_eq!(keys(broken), keys(Site::new("f")));
}

#[test]
fn only_picks_what_any_engine_keeps_or_drops() {
    let paths = |only| {
        let ran = site().run(&format!("policy --nsr --exclude a.* --only {only}"));
        Vec::from_iter(rows(&ran).iter().step_by(2).map(|row| row[0].replace("/usr/src", "")))
            .join(" ")
    };
    assert_eq!(paths("dropped"), "/a.c /a.o /errs /errs/x");
    assert_eq!(paths("kept"), "/usr  /.nsr /a.c /errs /errs/x");
}

#[test]
fn the_summary_counts_files_and_bytes() {
    let text = "    FILES    DIRS           BYTES  VERDICT AND RULE
        2       2              27  nsr uasm (kept)
        2       2              27    default
        2       1               8  nsr skip (dropped)
        2       1               8    /usr/src/.nsr:1: +skip: errs *.o
";
    site().run("policy --summary").is(0, text, "");
    let row = json!({"engine": "nsr", "verdict": "uasm", "kept": true, "rule": null, "files": 2, "directories": 2, "bytes": 27});
    assert_eq!(json_lines(&site().run("policy --summary --json --only kept").stdout), [row]);
}

#[test]
fn a_path_may_be_given_from_the_sources_top() {
    let site = site();
    for typed in ["/m/usr/src/a.c", "usr/src/a.c", "/usr/src/a.c", "./usr//src/errs/../a.c"] {
        let ran = run_in(site.path(), &format!("policy tree --root /m --path {typed}"));
        ran.is(0, "/m/usr/src/a.c\tnsr\tuasm\tkept\tdefault\n", "");
    }
    site.run("policy --path /gone").is(2, "", "/gone: no such file");
    site.run("explain --path elsewhere/usr").is(2, "", "starts from the source's top");
    site.run("policy --start /gone").is(2, "", "--start /gone: no such directory");
}

#[test]
fn odd_names_stay_text() {
    let site = Site::new("");
    site.shell(r"touch tree/$'a\e[2J\t\xe9'").is(0, "", "");
    site.run("policy").is(0, "/a\\x1b[2J\\x09\\xe9\tnsr\tuasm\tkept\tdefault\n", "");
    let line = json_lines(&site.run("policy --json").stdout).remove(0);
    assert_eq!([&line["path"], &line["path_base64"]], ["/a\x1b[2J\t\u{fffd}", "L2EbWzJKCek="]);
}

#[test]
fn a_tree_deeper_than_any_path_is_judged() {
    let site = Site::new("").with("tree/.nsr", "+skip: core\n");
    let dig =
        "cd tree; d=$(printf 'dd/%.0s' {1..500}); for _ in 1 2 3 4; do mkdir -p $d; cd $d; done";
    site.shell(&format!("{dig}; : >core")).is(0, "", "");
    let expected =
        format!("{}/core\tnsr\tskip\tdropped\t/.nsr:1: +skip: core\n", "/dd".repeat(2000));
    site.run("policy --only dropped").is(0, &expected, "");
    site.shell("rm -r tree").is(0, "", "");
}

#[test]
fn explain_gives_the_rules_in_the_order_consulted() {
    let site = Site::new("d/f.o")
        .with("tree/.nsr", "+null: *.o\n")
        .with("tree/d/.nsr", "+skip: f.*\nlogasm: *.log\n");
    let ran = site.run("explain --path /d/f.o");
    let own = ran.stdout.split_once("  /d/f.o\n").unwrap().1;
    let steps: Vec<_> = own.lines().map(str::trim).filter(|line| !line.starts_with('(')).collect();
    let expected = [
        "no match  /d/.nsr:2: logasm: *.log",
        "applies   /d/.nsr:1: +skip: f.*",
        "shadowed  /.nsr:1: +null: *.o",
        "nsr verdict for /d/f.o: skip (dropped), by /d/.nsr:1: +skip: f.*",
    ];
    assert_eq!((ran.code, steps), (Some(0), expected.into()));
    mentions(own, &["the first match wins"]);
}

#[test]
fn explain_clears_up_what_surprised_people() {
    let explain = |rules: &str, path: &str| {
        let site = Site::new("p/a/keep/x.mp3 p/B.TMP p/.rc").with("tree/p/.nsr", rules);
        site.run(&format!("explain --path {path}")).stdout
    };
    let forgotten = explain("+skip: *\n<< a/keep >>\nforget\n", "/p/a/keep/x.mp3");
    mentions(
        &forgotten,
        &["shadowed  /p/.nsr:3: forget", "skip does not go into a directory", "via /p/a,"],
    );
    mentions(
        &explain("skip: a\n", "/p/a"),
        &["leaves the name out of the index", "null would keep"],
    );
    mentions(&explain("null: a\n", "/p/a"), &["keeps the name in the index"]);
    mentions(&explain("+skip: *.tmp\n", "/p/B.TMP"), &["upper and lower case differ"]);
    mentions(&explain("skip: *\n", "/p/.rc"), &["never matches the leading dot"]);
}
