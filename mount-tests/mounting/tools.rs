//! The programs that people point at a mount.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};

use super::{acl, mounted, solaris_dump};
use crate::support::mount::Mount;
use crate::support::snapshot::Snapshot;
use crate::support::writer::{Body, Contents, Dialect, Dump, Order, ROOT, Time, Tree};
use crate::support::{have_program, have_root, sample};

fn one_of_everything() -> Tree {
    let mut tree = Tree::ext2();
    let mut rng = fastrand::Rng::with_seed(1);
    let large = tree.add_file("d/large", Vec::from_iter((0..1_500_000).map(|_| rng.u8(..))));
    tree.link(ROOT, b"second name", large);
    let odd = tree.add_file(b"d/e/not \xff UTF-8\n", "a needle\n");
    tree.set_attribute(odd, "note", "value");
    let inode = tree.change(odd);
    (inode.uid, inode.gid, inode.mode, inode.acl) = (70_000, 9, 0o4754, acl(0o754, [(1002, 4)]));
    inode.modified = Time { seconds: 86_400, nanoseconds: 0 };
    let directory = tree.add("empty", Body::Directory(Vec::new()));
    tree.change(directory).default_acl = acl(0o750, [(7, 1)]);
    let runs = [(0, vec![1; 4096]), (1 << 20, vec![2; 4096])].into();
    tree.add("sparse", Body::File(Contents { size: 3 << 20, runs }));
    tree.add("link", Body::Symlink(b"d/large".into()));
    tree.add("fifo", Body::Fifo);
    tree.add("disk", Body::BlockDevice(8, 1));
    tree.add_file("nothing", "");
    tree
}

#[test]
fn copies_are_the_tree_that_was_dumped() {
    const TAR: &str = "tar --acls --xattrs --numeric-owner --sparse";
    let tree = one_of_everything();
    let mount = mounted(solaris_dump(&tree).bytes(), "");
    let Some(mount) = mount.filter(|_| have_root() && have_program("rsync")) else { return };
    let expected = Snapshot::of_model(&tree).with(|facts| facts.inode = 0);
    for copy in [
        "cp -a $mnt/. .".to_owned(),
        "rsync -aHAXS $mnt/ .".to_owned(),
        format!("set -o pipefail; {TAR} -cC $mnt . | {TAR} -x"),
    ] {
        let target = tempfile::tempdir().unwrap();
        mount.shell(&format!("cd '{}'; {copy}", target.path().display())).is(0, "", "");
        let copied = Snapshot::of_directory(target.path());
        copied.with(|facts| facts.inode = 0).assert_is(&expected, &copy);
        assert!(target.path().join("sparse").metadata().unwrap().blocks() < 100, "{copy}");
    }
}

#[test]
fn a_sparse_file_of_4_gib_is_copied_sparse() {
    const SIZE: u64 = (4 << 30) + 8192;
    let runs = [(1 << 31, vec![1; 8192]), (1 << 32, vec![2; 8192])];
    let mut tree = Tree::ext2();
    tree.add("sparse", Body::File(Contents { size: SIZE, runs: runs.clone().into() }));
    let written = Dump::new(Dialect::LinuxRuns, Order::Little).write(&tree);
    let Some(mount) = mounted(written.bytes(), "") else { return };
    for copy in ["cp $mnt/sparse .", "tar --sparse -cC $mnt sparse | tar -x"] {
        let target = tempfile::tempdir().unwrap();
        mount.shell(&format!("cd '{}'; {copy}", target.path().display())).is(0, "", "");
        let file = File::open(target.path().join("sparse")).unwrap();
        let metadata = file.metadata().unwrap();
        assert!(metadata.len() == SIZE && metadata.blocks() < 100, "{copy}: {metadata:?}");
        for (offset, run) in &runs {
            let mut bytes = vec![0; run.len()];
            file.read_exact_at(&mut bytes, *offset).unwrap();
            assert_eq!(bytes, *run);
        }
    }
}

#[test]
fn find_du_and_grep_see_each_file_once() {
    let Some(mount) = mounted(solaris_dump(&one_of_everything()).bytes(), "") else { return };
    let prints = |command: &str, text| mount.shell(&format!("cd $mnt; {command}")).is(0, text, "");
    prints("find . -printf '%y\n' | sort | tr -d '\n'", "bddddffffflp");
    prints("find . -samefile d/large | sort", "./d/large\n./second name\n");
    prints("grep -rhaw needle .", "a needle\n");
    prints("du -bc d/large second* | tail -n 1", "1500000\ttotal\n");
    prints("du -m d/large sparse", "2\td/large\n1\tsparse\n");
}

#[test]
fn diff_tells_two_dates_apart() {
    let levels = ["linux.dump", "linux-level1.dump"].map(sample);
    let Some(mount) = Mount::new(&levels, "") else { return };
    let script = "ln -s $mnt/.dumpfs/dumps/*-level0 old; ln -s $mnt/.dumpfs/dumps/*-level1 new
        diff -r -x dev new/ $mnt/; diff -rq -x dev old/ new/";
    let changes = "\
        Files old/etc/motd and new/etc/motd differ\n\
        Only in old/home/staff: core\n\
        Only in old/home/staff: notes.txt\n\
        Only in new/home/staff: old-notes.txt\n\
        Only in new/home/staff: todo.txt\n";
    mount.shell(script).is(1, changes, "");
}

/// The kernel and the loader map a program, so this is the test of mmap too.
#[test]
fn a_program_runs_from_the_mount_if_its_mode_and_the_options_allow() {
    let mut tree = Tree::new();
    let program = tree.add_file("bash", fs::read("/bin/bash").unwrap());
    tree.change(program).mode = 0o700;
    tree.add_file("text", "#!/bin/sh\n");
    let written = solaris_dump(&tree);
    let Some(mount) = mounted(written.bytes(), "") else { return };
    mount.shell("$mnt/bash -c 'echo $((6 * 7))'; cmp $mnt/bash /bin/bash").is(0, "42\n", "");
    mount.shell("test ! -x $mnt/text && $mnt/text").is(126, "", "Permission denied");
    let mount = mounted(written.bytes(), "noexec").unwrap();
    mount.shell("$mnt/bash -c true").is(126, "", "Permission denied");
}
