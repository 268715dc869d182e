//! Auditing backups without restoring them.

use std::fs;
use std::path::Path;

use tempfile::TempDir;

use super::{run_in, shell_in};
use crate::support::have_program;
use crate::support::real_dump::Disk;
use crate::support::writer::{AclEntry, Body, Dialect, Dump, Order, Tree, Written};

fn samples() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/samples"))
}

fn folder_with(archives: &[(&str, &[u8])]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    archives.iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    folder
}

fn on_solaris(tree: &Tree) -> Written {
    Dump::new(Dialect::Mtb(2048), Order::Big).write(tree)
}

#[test]
fn a_fresh_dump_matches_its_source_until_that_is_changed() {
    let Some(mut disk) = Disk::new().filter(|_| have_program("setfacl")) else { return };
    disk.shell(
        "umask 022; mkdir -p etc many shared; printf abc >etc/motd; ln etc/motd etc/same
        echo a >'a b'; echo c >gone; echo d >owned; ln -s etc/motd link; mkfifo pipe
        mknod tty c 259 70000; truncate -s 40M holes; echo end >>holes
        (cd many; seq 1000 | xargs touch); setfacl -m u:1001:rw owned; setfacl -d -m g:7:r shared
        find . -exec touch -h -d @1000000000 {} +",
    );
    let level0 = disk.dump(0, &[]);
    fs::write(level0.with_file_name("rules"), "CHECK all\n/\n").unwrap();
    let (folder, top) = (level0.parent().unwrap(), disk.top().display().to_string());
    for reading in ["page", "illumos"] {
        let flags = format!("--bart rules --bart-as {reading}");
        run_in(folder, &format!("compare level0.dump {top} {flags}")).is(0, "", "");
        let by_manifest =
            format!("$dumpfs manifest level0.dump {flags} | $dumpfs compare - {top} {flags}");
        shell_in(folder, &by_manifest).is(0, "", "");
    }

    disk.shell(
        "printf abd >etc/motd; touch -d @1000000000 etc/motd; rm gone; touch new; chown 5 owned
        ln -sfn etc/same link; touch -h -d @1000000000 link",
    );
    let contents = "contents 900150983cd24fb0d6963f7d28e17f72 4911e516e5aa21d327512e0c8b197616";
    let report = format!(
        "/etc/motd {contents} \n/etc/same {contents} \n/gone delete \n\
         /link dest etc/motd etc/same \n/new add \n/owned uid 0 5 \n"
    );
    run_in(folder, &format!("compare -p level0.dump {top}")).is(1, &report, "");
    let level1 = disk.dump(1, &[]).display().to_string();
    let chain = format!("level0.dump --test-with {level1}");
    run_in(folder, &format!("compare -p level0.dump {chain}")).is(1, &report, "");
    run_in(folder, &format!("compare {top} {chain}")).is(0, "", "");
}

#[test]
fn a_solaris_dump_has_the_manifest_that_its_own_bart_would_write() {
    let mut tree = Tree::new();
    let file = tree.add_file("plan", "abc");
    let acl = [(0x01, 0, 6), (0x02, 1001, 4), (0x04, 0, 4), (0x10, 0, 4), (0x20, 0, 4)];
    tree.change(file).acl =
        acl.map(|(tag, id, permissions)| AclEntry { tag, id, permissions }).into();
    tree.add("null", Body::CharDevice(13, 2));
    let folder = folder_with(&[("d", on_solaris(&tree).bytes())]);
    let entries = "/ D 512 40755 user::rwx,group::r-x,mask:r-x,other:r-x 27d1ada3 0 0\n\
        /null C 0 20644 user::rw-,group::r--,mask:r--,other:r-- 27d1ada3 0 0 340002\n\
        /plan F 3 100644 user::rw-,user:1001:r--,group::r--,mask:r--,other:r-- 27d1ada3 0 0 \
        900150983cd24fb0d6963f7d28e17f72\n";
    shell_in(folder.path(), "$dumpfs manifest d | tail -n +11").is(0, entries, "");
}

#[test]
fn an_archive_may_come_through_any_kind_of_pipe() {
    let mut tree = Tree::new();
    tree.add_file("file", "abc");
    let folder = folder_with(&[("d", on_solaris(&tree).bytes())]);
    for script in [
        "cat d | $dumpfs compare - <(gzip <d)",
        "$dumpfs compare - d <d",
        "mkfifo fifo; gzip <d >fifo & timeout 60 $dumpfs compare fifo d",
    ] {
        shell_in(folder.path(), script).is(0, "", "");
    }
}

#[test]
fn a_damaged_file_never_counts_as_unchanged() {
    let named = "damaged.dump: /home/staff/thesis.txt: can't read its contents";
    let report = "/home/staff/thesis.txt contents - - \n";
    for flags in ["", " --damaged zero", " --bart-as illumos"] {
        let command = format!("compare -p damaged.dump damaged.dump{flags}");
        run_in(samples(), &command).is(1, report, named);
    }
    let manifest = run_in(samples(), "manifest damaged.dump");
    assert_eq!((manifest.code, manifest.stderr.contains(named)), (Some(1), true));
    let folder = folder_with(&[("m", manifest.stdout.as_bytes())]);
    run_in(folder.path(), "compare -p m m").is(1, report, "when the manifest was made");
}

#[test]
fn a_name_whose_inode_is_lost_is_reported() {
    let mut tree = Tree::new();
    let lost = ["a", "b", "c"].map(|name| tree.add_file(name, "abc"))[1];
    let written = on_solaris(&tree);
    let mut harmed = written.bytes().to_vec();
    harmed[written.span(lost)].fill(0);
    let folder = folder_with(&[("whole", written.bytes()), ("harmed", &harmed)]);
    let said = "harmed: /b: can't read its inode";
    run_in(folder.path(), "compare -p whole harmed").is(1, "/b type F - \n", said);
    run_in(folder.path(), "compare -p harmed harmed").is(1, "/b type - - \n", said);
}

#[test]
fn a_level_that_lacks_its_base_does_not_pass() {
    let ran = run_in(samples(), "compare linux-level1.dump linux-level1.dump");
    ran.is(1, "", "warning");
}

#[test]
fn terabytes_of_holes_are_refused_at_once() {
    const SIZE_HIGH_WORD: usize = 44;
    let mut tree = Tree::new();
    let vast = tree.add_file("vast", "");
    let mut written = Dump::new(Dialect::Linux, Order::Little).write(&tree);
    written.forge(written.span(vast).start, SIZE_HIGH_WORD, 512);
    let folder = folder_with(&[("d", written.bytes())]);
    shell_in(folder.path(), "$dumpfs manifest d >m").is(1, "", "over the limit of 1 TiB");
}

#[test]
fn each_side_can_be_its_own_dump_of_one_tape() {
    let mut tree = Tree::new();
    let full = on_solaris(&tree);
    tree.tick();
    tree.add_file("new", "abc");
    let later = Dump::new(Dialect::Mtb(2048), Order::Big).upon(&full).write(&tree);
    let folder = folder_with(&[("tape", &[full.bytes(), later.bytes()].concat())]);
    let compare = |flags: &str| run_in(folder.path(), &format!("compare -p tape tape {flags}"));
    compare("--control-dump 1").is(1, "/new add \n", "");
    compare("--dump 1 --control-dump 2").is(1, "/new delete \n", "");
    compare("--dump 1 --test-asof 2100-01-01").is(1, "/new add \n", "");
    compare("--test-dump 3").is(2, "", "the test side: there is no dump 3");
    compare("--control-asof 1971-01-01").is(2, "", "the control side: no dump is as early");
    run_in(folder.path(), "compare tape . --test-dump 1").is(2, "", "only for an archive");
}
