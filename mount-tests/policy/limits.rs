//! Rule files that are huge, or no rule files at all.

use super::{Site, has_verdicts, mentions, rows};
use crate::support::script::run_in;
use crate::support::writer::{Dialect, Dump, Order, Tree};

#[test]
fn what_is_not_text_is_refused_in_one_line() {
    let site = Site::new("f").with("r", b"# a\n\0\0\0\x01\n\x02\n\x03".repeat(500));
    for flags in ["--directives r", "--bart r", "--res r --client v"] {
        let ran = site.run(&format!("policy {flags}"));
        ran.is(2, "", "it is not text: line 2 has a NUL byte");
        assert!(ran.stderr.lines().count() <= 2, "{ran:?}");
    }
    site.put("tree/.nsr", [0; 512]);
    has_verdicts(&site.run("policy"), "f=error");
}

#[test]
fn a_flood_of_findings_is_cut_short_but_keeps_the_first_error() {
    for (flag, head, doubtful) in [
        ("--directives=r", "<< / >>\n", "skip: ∗\n"),
        ("--bart=r", "", "/ ∗\n"),
        ("--filter=._r", "", "- ∗\n"),
    ] {
        let rules = format!("{head}{}{}", doubtful.repeat(1000), "wrong: a\n".repeat(1000));
        let ran = Site::new("f").with("r", rules).run(&format!("policy {flag}"));
        ran.is(2, "", "later findings in this file are not shown");
        assert_eq!((ran.stderr.lines().count(), ran.stderr.matches(": error: ").count()), (102, 1));
    }
}

#[test]
fn a_column_far_along_a_line_is_counted_in_characters() {
    let site = Site::new("f").with("r", format!("<< / >>\nskip: {}..\n", "é ".repeat(1000)));
    mentions(&site.run("lint --directives r").stdout, &["r:2:2007: error"]);
}

#[test]
fn each_limit_is_named() {
    let (directives, client) = ("--directives r", "--res r --client v");
    let attributes = String::from_iter((0..1025).map(|n| format!("a{n}: 1;\n")));
    for (flags, rules, said) in [
        (directives, format!("<< /{} >>", "a/".repeat(100_000)), "at most 4096 bytes"),
        (directives, "<< */* >> skip: f\n".repeat(1025), "r:1025:4: error: at most 1024"),
        (directives, "#".repeat(5 << 20), "at most 4 MiB"),
        (client, "type: NSR client; name: v\n\n".repeat(257), "more than 256 clients"),
        (client, attributes, "r:1025:1: error: a resource may have at most 1024"),
    ] {
        Site::new("f").with("r", rules).run(&format!("policy {flags}")).is(2, "", said);
    }
}

#[test]
fn a_deep_tree_with_rule_files_at_every_level() {
    let mut tree = Tree::new();
    for depth in 0..1000 {
        let directory = "d/".repeat(depth);
        tree.add_file(format!("{directory}.nsr"), format!("<< d >>\nskip: f{depth}\n"));
        tree.add_file(format!("{directory}.rsync-filter"), format!("- f{depth}\n"));
    }
    let path = format!("{}f999", "d/".repeat(1000));
    tree.add_file(&path, "");
    let dump = Dump::new(Dialect::Mtb(2048), Order::Big).write(&tree);
    let site = Site::new("").with("dump", dump.bytes());
    let ran = run_in(site.path(), "policy dump --root / --nsr -F --only dropped");
    let dropped = Vec::from_iter(rows(&ran).into_iter().map(|row| (&row[0][1..], row[2])));
    assert_eq!(dropped, [(&*path, "skip"), (&*path, "exclude")]);
}
