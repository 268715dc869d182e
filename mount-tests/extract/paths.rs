//! `--strip-components` and `--exclude`, against GNU tar's.

use super::{Bench, assert_says, small_tree};
use crate::support::script::shell_in;
use crate::support::writer::{Body, ROOT};

#[test]
fn paths_are_stripped_and_excluded_as_tar_does_it() {
    let mut tree = small_tree();
    let linked = tree.add_file("etc/a/linked.o", "linked");
    let home = tree.child(ROOT, b"home").unwrap();
    tree.link(home, b"again", linked);
    tree.add("home/b/deep/link", Body::Symlink("../notes".into()));
    tree.add_file("top", "too short a path");
    let bench = Bench::of_tree(&tree);
    bench.extract(&[], 0);
    let archive = bench.archives[0].display();
    for flags in [
        "--strip-components 1",
        "--strip-components 2 --exclude home/b/notes",
        "--strip-components 9",
        "--exclude '*.o' --exclude b",
    ] {
        let script = format!(
            r#"rm -rf ours theirs piped; mkdir ours theirs piped
            tar -cC out etc home top | tar -xC theirs {flags}
            dumpfs extract {archive} -C ours {flags}
            dumpfs extract {archive} --to-tar - {flags} | tar -xC piped
            list() {{ (cd $1; find . -mindepth 1 -printf '%p %y %m %n %l\n' | sort); }}
            for made in ours piped; do diff <(list theirs) <(list $made); done"#
        );
        // tar can't make a link whose first name it has left out.
        let script = if flags.contains("2") || flags.contains(".o") {
            script.replace("tar -cC", "tar --hard-dereference -cC")
        } else {
            script
        };
        let ran = shell_in(bench.folder.path(), &script);
        assert_eq!((ran.code, &*ran.stdout), (Some(0), ""), "{flags}: {}", ran.stderr);
    }
}

#[test]
fn of_two_paths_that_become_one_the_second_is_listed() {
    let bench = Bench::of_tree(&small_tree());
    let ran = bench.extract(&["--strip-components", "2", "--overwrite"], 1);
    assert_says(&ran, &["/notes: not extracted: with --strip-components"]);
    let left_out = if bench.read("out/notes") == "a's" { "/home/b/" } else { "/home/a/" };
    assert_says(&ran, &[left_out]);
}

#[test]
fn an_exclusion_also_covers_a_path_that_is_named() {
    let bench = Bench::of_tree(&small_tree());
    bench.extract(&["--path", "/home/a/notes", "--path", "/etc/motd", "--exclude", "a"], 0);
    assert_eq!(bench.names("out"), ["etc", "etc/motd"]);
}
