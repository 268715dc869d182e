//! Targets that are not an empty directory of our own: live systems, and new file systems.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};

use super::{Bench, assert_says, small_tree};
use crate::support::real_dump::Disk;
use crate::support::script::shell_in;
use crate::support::snapshot::Snapshot;
use crate::support::writer::ROOT;
use crate::support::{CHECKOUT, have_root, run};

#[test]
fn what_is_only_on_the_way_to_a_chosen_path_is_never_replaced() {
    let bench = Bench::of_tree(&small_tree());
    bench.write("out/usr/home/kept", "kept");
    symlink("usr/home", bench.path("out/home")).unwrap();
    for choice in [["--path", "/home/a/notes"], ["--glob", "notes"], ["--path", "/home/a"]] {
        let ran = bench.extract(&[choice[0], choice[1], "--overwrite"], 1);
        assert_says(&ran, &["/home/a", ": not extracted: /home: a symlink is in the way"]);
        assert_eq!(bench.names("out"), ["home", "usr", "usr/home", "usr/home/kept"]);
    }
}

#[test]
fn a_user_can_extract_again_into_read_only_directories() {
    if !have_root() {
        return;
    }
    let mut tree = small_tree();
    let home = tree.child(ROOT, b"home").unwrap();
    for directory in [ROOT, home, tree.child(home, b"a").unwrap()] {
        tree.change(directory).mode = 0o555;
    }
    let bench = Bench::of_tree(&tree);
    let extract = |flags| run(&mut bench.with_arguments(bench.as_nobody(), flags)).is(0, "", "");
    extract(&[]);
    for flags in [&["--overwrite"][..], &["--overwrite", "--path", "/home/a/notes"], &["--resume"]]
    {
        bench.write("out/home/a/notes", "a");
        extract(flags);
        assert_eq!(bench.read("out/home/a/notes"), "a's");
        assert_eq!(["out", "out/home", "out/home/a"].map(|path| bench.mode(path)), [0o555; 3]);
    }
}

#[test]
fn the_bare_metal_restore_in_the_manual_gives_back_the_file_system() {
    let Some(mut disk) = Disk::formatted(16, &[]) else { return };
    disk.shell(
        "mkdir -p etc usr/bin dev; ln -s usr/bin bin; echo old >etc/old; echo tool >usr/bin/tool
        chmod 4755 usr/bin/tool; ln usr/bin/tool usr/bin/again; mknod dev/null c 1 3
        chown 7:8 .; chmod 751 .",
    );
    let full = disk.dump(0, &[]);
    disk.shell("rm etc/old; echo new >etc/new; touch .");
    let incremental = disk.dump(1, &[]);

    let page = fs::read_to_string(format!("{CHECKOUT}/docs/restore.md")).unwrap();
    let (_, section) = page.split_once("```sh\n").unwrap();
    let (steps, _) = section.split_once("```").unwrap();
    let Some(new) = Disk::formatted(16, &[]) else { return };
    let folder = tempfile::tempdir().unwrap();
    symlink(full, folder.path().join("root.0.dump")).unwrap();
    symlink(incremental, folder.path().join("root.1.dump")).unwrap();
    let top = new.top().to_str().unwrap();
    let steps = steps.replace("/dev/sdb1", "$disk").replace("/mnt", top);
    let script = format!("disk=$(findmnt -no SOURCE {top}); umount {top}\n{steps}");
    let ran = shell_in(folder.path(), &script.replace("mkfs.ext4", "mkfs.ext4 -qF -I 256"));
    assert_eq!((ran.code, &*ran.stderr), (Some(0), ""), "{}", ran.stdout);

    // Linux dump keeps only whole seconds.
    let comparable = |disk: &Disk| {
        Snapshot::of_directory(disk.top())
            .with(|facts| (facts.inode, facts.modified.nanoseconds) = (0, 0))
    };
    comparable(&new).assert_is(&comparable(&disk), "restored");
    let top_of =
        |disk: &Disk| disk.top().metadata().map(|top| (top.mode(), top.uid(), top.mtime()));
    assert_eq!(top_of(&new).unwrap(), top_of(&disk).unwrap());
}
