//! `--resume`, after extractions that were stopped in several ways.

use std::os::unix::fs::MetadataExt;
use std::process::Stdio;

use super::{Bench, assert_extracted, assert_says};
use crate::support::script::shell_in;
use crate::support::snapshot::Snapshot;
use crate::support::writer::{Body, ROOT, Tree};
use crate::support::{dumpfs, have_root};

fn tree() -> Tree {
    let mut tree = Tree::new();
    tree.add_file("home/ann/first", "first\n");
    tree.add_file("www/big", b"0123456789".repeat(20_000));
    let linked = tree.add_file("www/linked", "linked\n");
    tree.link(ROOT, b"again", linked);
    tree.add("www/symlink", Body::Symlink("big".into()));
    tree.change(tree.child(ROOT, b"home").unwrap()).uid = 1001;
    tree
}

#[test]
fn a_second_run_names_the_unfinished_directories_and_resume_finishes_them() {
    if !have_root() {
        return;
    }
    let bench = Bench::of_tree(&tree());
    let archive = bench.archives[0].display();
    let killed = shell_in(
        bench.folder.path(),
        &format!("ulimit -c 0 -f 50; dumpfs extract {archive} -C out"),
    );
    assert_ne!(killed.code, Some(0));
    assert!(!bench.path("out/www/big").exists());
    let inode = || bench.path("out/home/ann/first").metadata().unwrap().ino();
    let before = inode();
    assert_says(&bench.extract(&[], 1), &["/home: extracted in part", "/www: ", "`--resume`"]);
    bench.extract(&["--resume"], 0).is(0, "", "");
    assert_extracted(&bench.path("out"), Snapshot::of_model(&tree()), "resumed");
    assert_eq!(inode(), before);
}

#[test]
fn a_file_that_was_cut_or_unlinked_is_made_again_and_someone_elses_is_kept() {
    if !have_root() {
        return;
    }
    let bench = Bench::of_tree(&tree());
    let damages = [
        "truncate -s 1000 www/big",
        "cp -p www/big was; truncate -s 0 www/big; truncate -r was www/big; touch -r was www/big; rm was",
        "chown 4242 www/big; chmod 600 again",
        "cp -p again copy; mv copy again",
        "rm again; ln -s big www/.dumpfs-partial-0123456789abcdef",
    ];
    for damage in damages {
        bench.extract(&["--resume"], 0);
        shell_in(&bench.path("out"), damage).is(0, "", "");
        bench.extract(&["--resume"], 0).is(0, "", "");
        assert_extracted(&bench.path("out"), Snapshot::of_model(&tree()), damage);
    }
    bench.write("out/home/ann/first", "mine");
    assert_says(
        &bench.extract(&["--resume"], 1),
        &["/home/ann/first: not extracted", "--overwrite"],
    );
    assert_eq!(bench.read("out/home/ann/first"), "mine");
    bench.extract(&["--resume", "--overwrite"], 0);
    assert_extracted(&bench.path("out"), Snapshot::of_model(&tree()), "overwritten");
}

#[test]
fn kill_9_at_any_moment_leaves_what_resume_can_finish() {
    if !have_root() {
        return;
    }
    let mut tree = tree();
    for number in 0..300 {
        let file =
            tree.add_file(format!("{}/file{number}", number % 30), vec![number as u8; 20_000]);
        tree.link(ROOT, format!("link{number}").as_bytes(), file);
        tree.add(format!("{}/symlink{number}", number % 30), Body::Symlink("elsewhere".into()));
    }
    let bench = Bench::of_tree(&tree);
    for awaited in ["out/5", "out/link20", "out/link100", "out/link200", "out/link299"] {
        let mut command = bench.with_arguments(dumpfs(), &["--resume"]);
        let mut child = command.stderr(Stdio::null()).spawn().unwrap();
        while !bench.path(awaited).exists() && child.try_wait().unwrap().is_none() {
            std::thread::sleep(std::time::Duration::from_micros(200));
        }
        child.kill().unwrap();
        child.wait().unwrap();
    }
    bench.extract(&["--resume"], 0).is(0, "", "");
    assert_extracted(&bench.path("out"), Snapshot::of_model(&tree), "killed five times");
}
