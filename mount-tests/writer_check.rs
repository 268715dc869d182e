//! The test writer is itself held against Debian's `restore`, in the dialects which that reads.

use std::path::Path;
use std::process::{Command, Stdio};

use crate::support::real_dump::Disk;
use crate::support::snapshot::{Facts, Snapshot};
use crate::support::writer::{Body, Chance, Dialect, Dump, Order, Time, Tree, Written};
use crate::support::{have_program, succeed};

/// Takes out what `restore` is known to get wrong or to skip.
fn within_restores_reach(tree: &mut Tree, dialect: Dialect) {
    for inode in tree.inodes.values_mut() {
        inode.modified.nanoseconds = 0;
        if dialect == Dialect::Ufs2 {
            inode.modified.seconds = 0;
        }
        match &mut inode.body {
            Body::Directory(entries) => entries.iter_mut().for_each(|entry| entry.0.truncate(250)),
            Body::Socket => inode.body = Body::Fifo,
            Body::CharDevice(major, minor) | Body::BlockDevice(major, minor) => {
                (*major, *minor) = (*major % 128, *minor % 256);
                if dialect.is_solaris() {
                    inode.body = Body::Fifo;
                }
            }
            _ => {}
        }
        // Of a directory's two attribute records, it keeps only the second.
        if !dialect.is_linux() || inode.is_directory() {
            inode.attributes.clear();
            inode.acl.clear();
        }
        if !dialect.is_linux() {
            (inode.uid, inode.gid) = (inode.uid % 30_000, inode.gid % 30_000);
        }
        if dialect.is_ancient() {
            (inode.uid, inode.gid) = (0, 0);
        }
        // Restored files would inherit it.
        inode.default_acl.clear();
    }
}

fn restore(written: &Written, target: &Path) {
    let folder = tempfile::tempdir().unwrap();
    for (bytes, number) in written.volumes.iter().zip(1..) {
        std::fs::write(folder.path().join(format!("volume{number:03}")), bytes).unwrap();
    }
    let mut restore = Command::new("restore");
    restore.args(["-r", "-y", "-M", "-f"]).arg(folder.path().join("volume"));
    // Its temporary files are named for the dump's date, which other tests share.
    succeed(restore.env("TMPDIR", folder.path()).current_dir(target).stdin(Stdio::null()));
}

fn assert_restored(target: &Path, tree: &Tree, case: &str) {
    let kept_by_restore = |facts: &mut Facts| {
        facts.inode = 0;
        if facts.mode & 0o170000 == 0o120000 {
            facts.modified = Time::default();
        }
    };
    let mut restored = Snapshot::of_directory(target).with(kept_by_restore);
    restored.0.remove(&b"restoresymtable"[..]);
    restored.assert_is(&Snapshot::of_model(tree).with(kept_by_restore), case);
}

#[test]
fn restore_extracts_what_the_writer_wrote() {
    use Dialect::*;
    let Some(disk) = Disk::new().filter(|_| have_program("restore")) else { return };
    let little = [Bsd41, Bsd42, Bsd43, SunOs4, Bsd44, NetBsd, Ufs2, Solaris, Linux];
    let big = [Bsd42, Bsd43, SunOs4, Bsd44, NetBsd, Solaris];
    let little = little.map(|dialect| Dump::new(dialect, Order::Little));
    let big = big.map(|dialect| Dump::new(dialect, Order::Big));
    for (dump, seed) in little.iter().chain(&big).zip(0..) {
        let case = format!("{:?} {:?}", dump.dialect, dump.order);
        let mut tree = Chance::new(seed, dump.dialect).tree(40);
        within_restores_reach(&mut tree, dump.dialect);
        let target = disk.top().join(&case);
        std::fs::create_dir(&target).unwrap();
        restore(&dump.write(&tree), &target);
        assert_restored(&target, &tree, &case);
    }
}

#[test]
fn restore_follows_the_writers_levels_and_volumes() {
    let Some(disk) = Disk::new().filter(|_| have_program("restore")) else { return };
    for dialect in [Dialect::Bsd43, Dialect::Bsd44, Dialect::Linux] {
        let target = disk.top().join(format!("{dialect:?}"));
        std::fs::create_dir(&target).unwrap();
        let mut chance = Chance::new(7, dialect);
        let mut tree = chance.tree(40);
        let mut dump = Dump::new(dialect, Order::Little).cut_at(&[100, 199]);
        for level in 0..3 {
            within_restores_reach(&mut tree, dialect);
            let written = dump.write(&tree);
            assert!(level > 0 || written.volumes.len() == 3);
            restore(&written, &target);
            assert_restored(&target, &tree, &format!("{dialect:?} level {level}"));
            chance.change(&mut tree, 10);
            dump = dump.upon(&written);
        }
    }
}
