//! `--charset`. The expected names are those that iconv(1) gives.

use tempfile::TempDir;

use crate::support::mount::Mount;
use crate::support::script::shell_in;
use crate::support::writer::{Body, Dialect, Dump, Order, Tree};

fn saved(tree: &Tree) -> TempDir {
    let folder = TempDir::new().unwrap();
    let written = Dump::new(Dialect::Solaris, Order::Big).write(tree);
    std::fs::write(folder.path().join("dump"), written.bytes()).unwrap();
    folder
}

fn latin1() -> TempDir {
    let mut tree = Tree::new();
    tree.add_file(b"priv\xe9/caf\xe9.txt", "noir\n");
    tree.add("link", Body::Symlink(b"priv\xe9/caf\xe9.txt".into()));
    saved(&tree)
}

#[test]
fn every_command_shows_matches_and_extracts_names_as_utf_8() {
    let script = r#"run() { dumpfs "$@" --charset latin1; }
        run ls dump
        run cat dump --path /privé/café.txt
        run cat --early - --glob 'caf?.txt' <dump
        run extract dump -C out; cat out/link; readlink out/link
        run extract dump --to-tar - | tar -t | grep caf
        run history dump --glob 'café*' | grep -c /privé/café.txt
        run manifest dump | grep ^/link | cut -d' ' -f3,9
        run diff dump --live out --contents --json | grep -c -e add -e delete -e contents || true"#;
    let expected = "/link\n/privé\n/privé/café.txt\nnoir\nnoir\nnoir\nprivé/café.txt\n\
                    privé/café.txt\n1\n16 privé/café.txt\n0\n";
    let ran = shell_in(latin1().path(), script);
    assert_eq!((ran.code, &*ran.stdout), (Some(0), expected), "{}", ran.stderr);
}

#[test]
fn a_mount_takes_it_as_an_option() {
    let folder = latin1();
    let Some(mount) = Mount::new(&[folder.path().join("dump")], "charset=latin1") else { return };
    mount
        .shell("cd $mnt; ls privé .dumpfs/versions/privé | grep -c café; cat link; stat -c %s link")
        .is(0, "2\nnoir\n16\n", "");
}

#[test]
fn a_name_that_does_not_decode_or_decodes_like_another_is_still_reached() {
    let mut tree = Tree::new();
    tree.add_file(b"\x93\xfa\x96\x7b", "plain\n");
    tree.add_file(b"cut\x93", "cut\n");
    // Windows has two codes for this sign.
    tree.add_file(b"\x81\xe0", "usual\n");
    tree.add_file(b"\x87\x90", "second\n");
    let script = r#"dumpfs ls dump --charset shift_jis | while read -r path; do
            echo "$path $(dumpfs cat dump --charset shift_jis --path "$path")"
        done"#;
    let expected = "/%87%90 second\n/cut\\x93 cut\n/≒ usual\n/日本 plain\n";
    shell_in(saved(&tree).path(), script).is(0, expected, "");
}

#[test]
fn an_unknown_encoding_is_refused() {
    shell_in(latin1().path(), "dumpfs ls dump --charset utf-16").is(2, "", "such as latin1");
}
