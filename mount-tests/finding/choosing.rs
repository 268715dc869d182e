//! `--path`, `--glob` and `--paths-from`. The samples hold what `samples/fill.sh` made.

use std::collections::BTreeSet;

use super::with_samples;
use crate::support::have_program;
use crate::support::real_dump::Disk;
use crate::support::script::shell_in;
use crate::support::writer::{Dialect, Dump, Order, Tree};

#[test]
fn patterns_choose_what_the_shell_and_find_do_in_the_source_tree() {
    let Some(mut disk) = Disk::new() else { return };
    disk.shell(
        "mkdir -p a/b/c a/.d e/a/b 'f g' x.c; ln -s a link
         touch top.c a/1.c a/2.h a/b/3.c a/b/c/4.c a/.d/5.c a/.6.c e/a/b/7.c 'f g/8.c' x.c/in 'a/*'",
    );
    let archive = disk.dump(0, &[]);
    let lines = |script: &str| -> BTreeSet<String> {
        let ran = shell_in(disk.top(), script);
        assert_eq!((ran.code, &*ran.stderr), (Some(0), ""), "{script}");
        ran.stdout.lines().map(|line| line.trim_matches('/').to_owned()).collect()
    };
    let ours = |pattern| lines(&format!("dumpfs ls {} --glob '{pattern}'", archive.display()));
    for name in ["*.c", "b", "[0-3].?", ".*", r"\*", "[!a-z]*.c"] {
        let found = format!("find * -name '{name}' -exec find {{}} ';'");
        assert_eq!(ours(name), lines(&found), "{name}");
    }
    for path in ["a/*.c", "a/**/*.c", "[a-f]*/*/b", "**/b/*.c", "a/*/", "e/**/a/**/7.c", "./*.c"] {
        let found = format!("shopt -s globstar dotglob; find {path} | sed 's,^\\./,,'");
        assert_eq!(ours(path), lines(&found), "{path}");
    }
    assert_eq!(ours("/a/**.c"), lines("find a -name '*.c'"));
}

#[test]
fn a_wildcard_for_one_character_matches_one_of_utf8() {
    let Some(mut disk) = Disk::new() else { return };
    disk.shell("mkdir été; cd été; touch a.txt à.txt é.txt ñ.txt 日.txt 日本.txt ab.txt");
    let archive = disk.dump(0, &[]);
    for (pattern, names) in [
        ("?.txt", &["a", "à", "é", "ñ", "日"][..]),
        ("??.txt", &["ab", "日本"]),
        ("/été/[é日].txt", &["é", "日"]),
        ("/?t?/[é-ü].txt", &["é", "ñ"]),
        ("[!aé].txt", &["à", "ñ", "日"]),
        ("日*", &["日", "日本"]),
    ] {
        let ran =
            shell_in(disk.top(), &format!("dumpfs ls {} --glob '{pattern}'", archive.display()));
        let expected = Vec::from_iter(names.iter().map(|name| format!("/été/{name}.txt")));
        assert_eq!(Vec::from_iter(ran.stdout.lines()), expected, "{pattern}: {}", ran.stderr);
    }
}

#[test]
fn each_file_is_listed_once_however_often_it_is_chosen() {
    with_samples("dumpfs ls l0 --path usr/bin/report --path /dev --path ./dev/null --glob 'rep*'")
        .is(0, "/dev\n/dev/null\n/usr/bin/report\n", "");
    with_samples("dumpfs ls l0 --glob dev --glob null").is(0, "/dev\n/dev/null\n", "");
}

#[test]
fn extract_makes_only_what_is_chosen() {
    with_samples(
        "echo ./etc/motd | dumpfs extract l0 -C out --glob '*.o' --paths-from - --path /var/mail/staff
         find out -type f | sort",
    )
    .is(0, "out/etc/motd\nout/usr/src/hello.o\nout/var/mail/staff\n", "");
}

#[test]
fn a_pattern_that_matches_nothing_is_reported_and_chooses_nothing() {
    with_samples("dumpfs ls l0 --glob motd --glob '*.zip'").is(
        1,
        "/etc/motd\n",
        "`*.zip` matches nothing",
    );
    with_samples("dumpfs extract l0 -C out --glob '/etc/motd/*' || echo $?; find . -type f").is(
        0,
        "1\n",
        "matches nothing",
    );
    with_samples("dumpfs ls l0 --glob '[a'").is(2, "", "never closed");
}

#[test]
fn an_empty_list_chooses_nothing() {
    with_samples("dumpfs extract l0 -C out --paths-from /dev/null; find . -type f").is(
        0,
        "",
        "the list of paths is empty",
    );
}

#[test]
fn lists_as_people_and_programs_write_them() {
    if !have_program("iconv") {
        return;
    }
    for (list, flag) in [
        (r"printf '/etc/motd\n\netc/fstab'", ""),
        (r"printf '/etc/motd  \r \r/etc/fstab\r'", ""),
        (r"printf '\xef\xbb\xbf/etc/motd\r\n/etc/fstab\r\n'", ""),
        (r"printf '/etc/motd\r\n/etc/fstab\r\n' | iconv -t UTF-16", ""),
        (r"printf './etc/motd\0./etc/fstab\0'", "-0"),
    ] {
        with_samples(&format!("{list} >list; dumpfs ls l0 --paths-from list {flag}")).is(
            0,
            "/etc/fstab\n/etc/motd\n",
            "",
        );
    }
    with_samples(r"printf '/etc/motd\0' | dumpfs ls l0 --paths-from -").is(2, "", "give -0");
    with_samples("dumpfs ls - --paths-from - <l0").is(2, "", "can't be both");
}

#[test]
fn what_ls_prints_can_be_handed_back() {
    let Some(mut disk) = Disk::new() else { return };
    disk.shell(r#"echo one >"$(printf 'caf\351\nbar')"; echo two >'d\x41'"#);
    let archive = disk.dump(0, &[]);
    let script = "dumpfs ls $a | grep -v lost | dumpfs cat $a --paths-from -";
    shell_in(disk.top(), &format!("a={}; {script}", archive.display())).is(0, "one\ntwo\n", "");
}

#[test]
fn every_absent_path_is_named_before_anything_is_written() {
    let ran =
        with_samples("dumpfs extract l0 -C out --path /a --path /etc --path /b || echo $?; ls");
    ran.is(0, "2\ndamaged\nl0\nl1\n", "/a: no such file");
    assert!(ran.stderr.contains("/b: no such file"), "{}", ran.stderr);
}

#[test]
fn a_mistaken_command_is_shown_corrected() {
    for (mistake, correction) in [
        ("extract l0 -C out ./etc/motd usr", "extract l0 -C out --path ./etc/motd --path usr"),
        ("extract l0 l1 /etc/passwd -C out", "extract l0 l1 --path /etc/passwd -C out"),
        ("ls l0 /etc", "ls l0 --path /etc"),
        ("ls l0 '*.c'", "ls l0 --glob '*.c'"),
        ("cat l0 etc/motd", "cat l0 --path etc/motd"),
        ("ls l0 --path /dev --path '/etc/m*'", "ls l0 --path /dev --glob '/etc/m*'"),
        ("cat l0 '--path=*.c'", "cat l0 '--glob=*.c'"),
    ] {
        with_samples(&format!("dumpfs {mistake}")).is(2, "", &format!("dumpfs {correction}\n"));
    }
}

#[test]
fn a_local_file_that_any_dump_has_is_taken_for_a_path_without_its_flag() {
    let prepare = "mkdir -p mnt/home/staff; echo text >mnt/home/staff/notes.txt";
    for command in ["extract -C out", "history"] {
        let ran =
            with_samples(&format!("{prepare}; dumpfs {command} l0 l1 mnt/home/staff/notes.txt"));
        ran.is(2, "", "l0 l1 --path mnt/home/staff/notes.txt");
    }
}

#[test]
fn a_closed_pipe_does_not_hide_that_a_file_was_left_out_of_a_tar_archive() {
    let (folder, mut tree) = (tempfile::tempdir().unwrap(), Tree::new());
    let damaged = tree.add_file("damaged", [1; 50_000]);
    tree.add_file("long", vec![2; 4 << 20]);
    let written = Dump::new(Dialect::Bsd44, Order::Little).write(&tree);
    let (mut bytes, start) = (written.bytes().to_vec(), written.span(damaged).start);
    bytes.drain(start + 10_240..start + 20_480);
    std::fs::write(folder.path().join("dump"), bytes).unwrap();
    let script = "set -o pipefail; dumpfs extract dump --to-tar - | head -c 9999 >/dev/null";
    shell_in(folder.path(), script).is(1, "", "/damaged: not extracted");
}
