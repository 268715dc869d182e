//! "Is this file backed up?": the ways to name paths, and an `explain` that fits on a screen.

use super::{Site, mentions, rows};
use crate::support::Ran;
use crate::support::writer::{Dialect, Dump, Order, Tree};

fn site() -> Site {
    Site::new("f a/f a/x.o b/f")
        .with("tree/.nsr", "+skip: *.o\nnull: new\n<< a/cache >>\nskip: *\n<< *b/t* >>\nskip: .\n")
}

fn verdicts(ran: &Ran) -> String {
    Vec::from_iter(rows(ran).iter().map(|row| format!("{}={}", row[0], row[2]))).join(" ")
}

#[test]
fn several_paths_are_answered_in_order_and_each_once() {
    let site = site();
    let ran = site.run("policy --path /b/f --path a/x.o --path /a --path /a/f --path /b/f");
    assert_eq!(verdicts(&ran), "/b/f=uasm /a/x.o=skip /a=uasm /a/f=uasm");
    for (list, flag) in [("find a -print0 | sort -z", "-0"), ("find \"$PWD/a\" | sort", "")] {
        let ran = site
            .shell(&format!("cd tree; {list} | $dumpfs policy . --root / --paths-from - {flag}"));
        assert_eq!(verdicts(&ran), "/a=uasm /a/f=uasm /a/x.o=skip");
    }
    site.run("policy --path /gone --path /f").is(
        2,
        "/f\tnsr\tuasm\tkept\tdefault\n",
        "/gone: no such",
    );
    site.shell("echo f | $dumpfs policy tree --exclude-from - --paths-from -").is(
        2,
        "",
        "can't hold both",
    );
    assert_eq!(
        site.run("explain --path /f --path /a/x.o").stdout.matches("nsr verdict for").count(),
        2
    );
}

#[test]
fn a_path_may_be_relative_to_the_working_directory() {
    let site = site();
    let from_a = |path| site.shell(&format!("cd tree/a; $dumpfs policy .. --root / --path {path}"));
    for (typed, expected) in [
        ("x.o", "/a/x.o=skip"),
        ("./f", "/a/f=uasm"),
        ("../b/f", "/b/f=uasm"),
        ("new.o --assume", "/a/new.o=skip"),
    ] {
        let ran = from_a(typed);
        assert_eq!((&*verdicts(&ran), &*ran.stderr), (expected, ""));
    }
    from_a("f").is(0, "/f\tnsr\tuasm\tkept\tdefault\n", "`./f` would be /a/f");
    let through_link =
        site.shell("ln -s tree link; $dumpfs policy link --root / --path link/a/x.o");
    assert_eq!(verdicts(&through_link), "/a/x.o=skip");
}

#[test]
fn a_path_that_does_not_exist_is_judged_only_when_assumed() {
    let site = site();
    site.run("policy --path /a/new.o").is(2, "", "--assume");
    let paths = "/a/p/q/new.o /new/f /a/cache/f /b/tmp/f /b/tmp /a/y".replace(' ', " --path ");
    let ran = site.run(&format!("policy --assume --path {paths}"));
    assert_eq!(
        verdicts(&ran),
        "/a/p/q/new.o=skip /new/f=null /a/cache/f=skip /b/tmp/f=skip /b/tmp=uasm /a/y=uasm"
    );
    assert_eq!(
        verdicts(&site.run("policy --assume --exclude x/ --path /x/ --path /a/x")),
        "/x=exclude /a/x=include"
    );
    site.run("policy --assume --path /f/x").is(2, "", "/f is not a directory");
    site.shell("$dumpfs policy tree --assume --path /elsewhere/x").is(2, "", "outside the source");
}

#[test]
fn the_exit_code_says_whether_a_named_path_is_dropped() {
    let site = site();
    for command in ["policy", "policy --only kept", "explain"] {
        for (paths, code) in [
            ("/f", 0),
            ("/a", 0),
            ("/f --path /a/x.o", 1),
            ("/a --path /a/x.o", 1),
            ("/z.o --assume", 1),
            ("/f --nsr --exclude f", 1),
        ] {
            assert_eq!(
                site.run(&format!("{command} --exit-code --path {paths}")).code,
                Some(code),
                "{command} {paths}"
            );
        }
        assert_eq!(site.run(&format!("{command} --path /a/x.o")).code, Some(0));
    }
    site.run("policy --exit-code").is(2, "", "--path");
}

#[test]
fn a_question_about_one_path_reads_only_the_directories_on_the_way() {
    let mut tree = Tree::new();
    tree.add_file(".nsr", "<< */*/tmp >>\nskip: *\n");
    tree.add_file("a/tmp/f", "");
    for n in 0..1500 {
        tree.add_file(format!("d{}/e{n}/f", n % 30), [b'x'; 6000]);
    }
    let dump = Dump::new(Dialect::Linux, Order::Little).write(&tree);
    let site = Site::new("").with("dump", dump.bytes()).with("rules", "/a/tmp\n/d*/e1\n");
    // The shell's count of bytes read takes in its children's.
    let bytes_read = |command: &str| -> u64 {
        let ran = site.shell(&format!("$dumpfs {command} dump --no-cache --root / --nsr -F --bart rules >out; grep rchar /proc/$$/io; true"));
        mentions(&std::fs::read_to_string(site.join("out")).unwrap(), &["skip"]);
        ran.stdout.trim_start_matches("rchar: ").trim().parse().unwrap()
    };
    let whole = bytes_read("policy");
    for command in ["policy --path /a/tmp/f", "explain --path /a/tmp/f"] {
        let one = bytes_read(command);
        assert!(one < whole / 4, "{command} read {one} of {whole}");
    }
}

#[test]
fn explain_is_short_under_a_long_list() {
    let lines =
        |shape: &str| String::from_iter((0..200).map(|n| shape.replace('N', &n.to_string())));
    for (flags, rules, winner) in [
        ("--exclude-from r", lines("./nameN\n") + "*.o\n", "r:201: *.o"),
        (
            "--directives r",
            format!("<< / >>\n{}+skip: *.o\n", lines("+skip: nameN\n")),
            "r:202: +skip",
        ),
        ("--bart r", format!("/a\n{}", lines("/a *.eN\n")), "r:1: /a"),
    ] {
        let site = Site::new("a/b/c/d/e/f/x.o").with("r", rules);
        let ran = site.run(&format!("explain --path /a/b/c/d/e/f/x.o {flags}"));
        assert!(ran.stdout.lines().count() + ran.stderr.lines().count() < 20, "{ran:?}");
        mentions(&ran.stdout, &[" rules, from r:", &format!("applies   {winner}")]);
        let all = site.run(&format!("explain --all --path /a/b/c/d/e/f/x.o {flags}")).stdout;
        assert!(all.matches("no match").count() >= 200, "{all}");
    }
}

#[test]
fn a_tree_that_has_only_rsync_rules_draws_a_hint() {
    let site = Site::new("d/f").with("tree/d/.rsync-filter", "- f\n");
    mentions(&site.judges("", "d/f=uasm"), &["/d/.rsync-filter, give -F"]);
    mentions(&site.run("explain --path /d/f").stderr, &["give -F"]);
    assert_eq!(site.judges("--nsr", "d/f=uasm"), "");
    assert_eq!(site.with("tree/e/.nsr", "").judges("", "d/f=uasm"), "");
}
