//! Archives that no dump program wrote, read under a cap on memory and processor time.

use std::fs;
use std::path::Path;

use super::for_dialects;
use crate::support::Ran;
use crate::support::script::shell_in;
use crate::support::writer::{Body, Dialect, Dump, Kind, Order, ROOT, Tree, Written};

const TYPE: usize = 0;
const COUNT: usize = 160;
const SIZE_HIGH_WORD: usize = 44;

fn capped(folder: &Path, command: &str) -> Ran {
    let script = format!("ulimit -d 400000 -t 20; timeout 200 $dumpfs {command} --no-cache dump.1");
    let ran = shell_in(folder, &script);
    assert!(matches!(ran.code, Some(0..=2)), "{command}: {:?} {}", ran.code, ran.stderr);
    assert!(!ran.stderr.contains("panicked"), "{command}: {}", ran.stderr);
    ran
}

fn linux(tree: &Tree) -> Written {
    Dump::new(Dialect::Linux, Order::Little).write(tree)
}

/// Verifies and extracts into `out`, and gives what `ls` and `verify` said.
fn read_all(written: &Written) -> (tempfile::TempDir, Ran, Ran) {
    let folder = tempfile::tempdir().unwrap();
    written.save(folder.path(), "dump");
    fs::create_dir(folder.path().join("out")).unwrap();
    let [_, listed, verified] =
        ["extract -C out", "ls", "verify"].map(|it| capped(folder.path(), it));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2, "something was written outside");
    assert_eq!(fs::read(folder.path().join("out/sound")).unwrap(), b"sound");
    (folder, listed, verified)
}

fn with_a_sound_file(mut tree: Tree) -> Tree {
    tree.add_file("sound", "sound");
    tree
}

#[test]
fn names_that_no_kernel_allows() {
    for name in [&b"../escape"[..], b"a/b", b"/", b"", b"nul\0byte", b".", b"..", b"sound"] {
        let mut tree = with_a_sound_file(Tree::ext2());
        let number = tree.create(Body::Fifo);
        tree.link(ROOT, name, number);
        let (_, listed, verified) = read_all(&linux(&tree));
        let expected = format!("/lost+found\n/lost+found/#{number}\n/sound\n");
        assert_eq!((listed.stdout, verified.code), (expected, Some(1)), "{}", name.escape_ascii());
    }
}

#[test]
fn directories_in_a_cycle_are_each_listed_once() {
    let mut tree = with_a_sound_file(Tree::ext2());
    let inner = tree.add("a/b", Body::Directory(Vec::new()));
    for (name, target) in [("root", ROOT), ("up", tree.child(ROOT, b"a").unwrap()), ("me", inner)] {
        tree.link(inner, name.as_bytes(), target);
    }
    let [one, two] = [(); 2].map(|()| tree.create(Body::Directory(Vec::new())));
    tree.link(one, b"two", two);
    tree.link(two, b"one", one);
    tree.add_in(two, b"adrift", Body::Fifo);
    let (_, listed, verified) = read_all(&linux(&tree));
    assert!(listed.stdout.lines().count() < 12, "{}", listed.stdout);
    assert_eq!(listed.stdout.matches("/adrift\n").count(), 1, "{}", listed.stdout);
    assert_eq!(verified.code, Some(1));
}

#[test]
fn directories_that_each_name_the_next_twice_do_not_multiply() {
    let mut tree = with_a_sound_file(Tree::ext2());
    (0..60).fold(ROOT, |above, _| {
        let below = tree.add_in(above, b"a", Body::Directory(Vec::new()));
        tree.link(above, b"b", below);
        below
    });
    assert!(read_all(&linux(&tree)).1.stdout.lines().count() <= 121);
}

#[test]
fn absurd_sizes_and_counts_harm_only_their_own_file() {
    let bodies =
        [Body::Directory(Vec::new()), Body::Symlink(b"x".into()), Body::File(<_>::default())];
    for body in bodies {
        for (field, word) in [(SIZE_HIGH_WORD, 1 << 30), (SIZE_HIGH_WORD, !0), (COUNT, !0 >> 1)] {
            let mut tree = Tree::ext2();
            let number = tree.add("absurd", body.clone());
            let mut written = linux(&with_a_sound_file(tree));
            written.forge(written.span(number).start, field, word);
            // A file may really be a hole of that size.
            let is_possible = matches!(body, Body::File(_)) && word == 1 << 30;
            let code = read_all(&written).2.code;
            assert!(code == Some(1) || is_possible, "{body:?} {field} {word}");
        }
    }
}

#[test]
fn a_record_of_an_unknown_type_is_stepped_over_with_a_warning() {
    let mut tree = Tree::ext2();
    let number = tree.add_file("odd", [7; 5000]);
    let mut written = linux(&with_a_sound_file(tree));
    written.forge(written.span(number).start, TYPE, 42);
    let (_, listed, verified) = read_all(&written);
    assert!((verified.stdout + &verified.stderr + &listed.stderr).contains("type 42"));
}

#[test]
fn any_word_in_any_header() {
    const FIELDS: [usize; 16] =
        [TYPE, 8, 12, 16, 20, 32, 40, SIZE_HIGH_WORD, 84, 96, 104, 156, COUNT, 164, 888, 896];
    for_dialects(1, |dump, chance, folder| {
        let mut written = dump.write(&chance.tree(12));
        let headers =
            written.records.iter().filter(|it| it.header.is_some_and(|it| it != Kind::End));
        let headers: Vec<_> = headers.map(|record| record.offset).collect();
        for _ in 0..chance.rng.u32(1..8) {
            let field = chance.pick(FIELDS) % written.record_size;
            let (small, any) = (chance.rng.u32(..600), chance.rng.u32(..));
            let word = chance.pick([0, 1, 2, 4, small, any, 1 << 31, !0 >> 1, !0]);
            let offset =
                if chance.one_in(3) { chance.pick(&headers[..4]) } else { chance.pick(&headers) };
            written.forge(*offset, field, word);
        }
        written.save(folder, "dump");
        for command in ["info", "ls -l --search bisect", "verify"] {
            capped(folder, command);
        }
    });
}
