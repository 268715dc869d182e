//! Who can read what, tried as real users.

use super::machine::on_own_machine;
use super::{acl, solaris_dump};
use crate::support::have_program;
use crate::support::writer::{Body, Contents, Tree};

/// Root, the owner of every file, a member of its group, the user whom ACLs name, and a stranger.
const USERS: &str = "0 1000 1001:1001:100 1002 1003";

/// Each file, and which of `USERS` acl(5) lets read it.
const FILES: [(&str, &str); 11] = [
    ("public", "yyyyy"),
    ("private", "yy---"),
    ("for-group", "yyy--"),
    ("for-nobody", "y----"),
    ("granted", "yyyy-"),
    ("denied", "yyy-y"),
    ("denied-by-mask", "yy--y"),
    ("denied-at-length", "yyy-y"),
    ("closed/public", "yy---"),
    ("guarded/public", "yyy-y"),
    ("guarded-at-length/public", "yyy-y"),
];

/// Every file has an attribute, which Solaris keeps as a file of its own.
fn archive() -> Vec<u8> {
    let mut tree = Tree::new();
    for (path, _) in FILES {
        let file = tree.add_file(path, "text");
        tree.set_attribute(file, "note", "text");
    }
    // More entries than FUSE can pass to the kernel.
    let long =
        |permissions| [(1002, 0)].into_iter().chain((2000..2600).map(move |id| (id, permissions)));
    let paths = tree.paths();
    for (path, mode, acl) in [
        ("private", 0o600, Vec::new()),
        ("for-group", 0o640, Vec::new()),
        ("for-nobody", 0o000, Vec::new()),
        ("granted", 0o640, acl(0o640, [(1002, 4)])),
        ("denied", 0o644, acl(0o644, [(1002, 0)])),
        ("denied-by-mask", 0o604, acl(0o604, [(1002, 4)])),
        ("denied-at-length", 0o644, acl(0o644, long(4))),
        ("closed", 0o700, Vec::new()),
        ("guarded", 0o755, acl(0o755, [(1002, 0)])),
        ("guarded-at-length", 0o755, acl(0o755, long(5))),
    ] {
        let inode = tree.change(paths[path.as_bytes()]);
        (inode.mode, inode.acl) = (mode, acl);
    }
    tree.inodes.values_mut().for_each(|inode| (inode.uid, inode.gid) = (1000, 100));
    solaris_dump(&tree).bytes().to_vec()
}

/// For each file, who succeeds with `attempt`, which has the file as `$file`. Root goes first, so
/// that the others meet whatever the kernel has kept.
fn who_can(mount: &str, attempt: &str) -> Option<Vec<String>> {
    let script = format!(
        "{mount}
        for file in {}; do
            for user in {USERS}; do
                as $user {attempt} >/dev/null 2>&1 && printf y || printf -
            done
            echo
        done",
        FILES.map(|(path, _)| path).join(" ")
    );
    let ran = on_own_machine(&[("a.dump", &archive())], &script)?;
    assert_eq!((ran.code, &*ran.stderr), (Some(0), ""));
    Some(ran.stdout.lines().map(str::to_owned).collect())
}

#[test]
fn allow_other_holds_users_to_modes_and_acls_in_every_view() {
    if !have_program("getfattr") {
        return;
    }
    for (options, attempt) in [
        ("", "cat mnt/$file"),
        ("", "getfattr -n user.note mnt/$file"),
        ("", "cat mnt/.dumpfs/dumps/*/$file"),
        ("", "cat mnt/.dumpfs/versions/$file/*"),
        ("nsr", "cat mnt/tree/$file"),
        ("nsr", "cat mnt/kept/nsr/$file"),
        ("nsr", "cat mnt/.dumpfs/dumps/*/$file"),
        ("rsync=rules", "cat mnt/dropped/rsync/$file"),
    ] {
        let mount = format!("echo '- *' >rules; dumpfs a.dump mnt -o allow_other,{options}");
        let Some(found) = who_can(&mount, attempt) else { return };
        assert_eq!(found, FILES.map(|(_, allowed)| allowed), "{attempt}");
    }
}

#[test]
fn attribute_files_are_no_way_round_a_files_guards() {
    for view in ["mnt/.dumpfs", "mnt/.dumpfs/dumps/*/.dumpfs"] {
        let attempt = format!("cat {view}/attributes/$(stat -c %i mnt/$file)/note");
        let Some(found) = who_can("dumpfs a.dump mnt -o allow_other", &attempt) else { return };
        assert_eq!(found[..4], ["yyyyy", "yy---", "yyy--", "y----"]);
        for (found, (path, allowed)) in found.iter().zip(FILES) {
            let leaks = found.chars().zip(allowed.chars()).any(|pair| pair == ('y', '-'));
            assert!(found.starts_with('y') && !leaks, "{path}: {found}");
        }
    }
}

#[test]
fn a_file_whose_acl_is_lost_is_closed_to_others() {
    let mut tree = Tree::new();
    let file = tree.add_file("file", "text");
    let inode = tree.change(file);
    (inode.uid, inode.acl) = (1000, acl(0o644, (1002..1100).map(|id| (id, 0))));
    tree.add_file("next", "text");
    let written = solaris_dump(&tree);
    let mut archive = written.bytes().to_vec();
    let headers = written.records_of(file).filter(|record| record.header.is_some());
    archive[headers.last().unwrap().offset..written.span(file).end].fill(0);
    let script = "dumpfs a.dump mnt -o allow_other 2>/dev/null
        cat mnt/file; as 1000 cat mnt/file; as 1002 cat mnt/file";
    let Some(ran) = on_own_machine(&[("a.dump", &archive)], script) else { return };
    ran.is(1, "texttext", "Permission denied");
}

#[test]
fn what_may_quote_any_file_is_for_root_alone() {
    for (attempt, allowed) in [
        ("cat mnt/.dumpfs/info", "yyyyy"),
        ("cat mnt/.dumpfs/damage", "y----"),
        ("ls mnt/.dumpfs/attributes", "y----"),
        ("cat mnt/verdicts/$file", "y----"),
    ] {
        let Some(found) = who_can("dumpfs a.dump mnt -o allow_other,nsr", attempt) else { return };
        assert_eq!(found, [allowed; FILES.len()], "{attempt}");
    }
}

#[test]
fn whoever_mounts_reads_everything_and_nobody_else_anything() {
    let as_stranger = "chown 1003 mnt; as 1003 dumpfs a.dump mnt";
    for (mount, allowed) in [("dumpfs a.dump mnt", "y----"), (as_stranger, "----y")] {
        let Some(found) = who_can(mount, "cat mnt/$file") else { return };
        assert_eq!(found, [allowed; FILES.len()], "{mount}");
    }
}

#[test]
fn with_allow_other_the_user_who_mounts_is_held_too() {
    let mount = "echo user_allow_other >/etc/fuse.conf
        chown 1003 mnt; as 1003 dumpfs a.dump mnt -o allow_other";
    let Some(found) = who_can(mount, "cat mnt/$file") else { return };
    assert_eq!(found, FILES.map(|(_, allowed)| allowed));
}

#[test]
fn uid_and_gid_give_every_file_away() {
    let script = "dumpfs a.dump mnt -o allow_other,uid=1003,gid=7
        find mnt mnt/.dumpfs -printf '%U %G\n' | sort -u
        as 1003 cat mnt/private mnt/closed/public
        as 1004:7 cat mnt/for-group
        as 1000:100 cat mnt/for-group";
    let Some(ran) = on_own_machine(&[("a.dump", &archive())], script) else { return };
    ran.is(1, "1003 7\ntexttexttext", "for-group: Permission denied");
}

#[test]
fn set_id_bits_and_devices_work_only_if_root_says_trusted() {
    let mut tree = Tree::new();
    let program = tree.add("id", Body::File(Contents::of(std::fs::read("/usr/bin/id").unwrap())));
    tree.change(program).mode = 0o6755;
    tree.add("null", Body::CharDevice(1, 3));
    let written = solaris_dump(&tree);
    let (inert, alive) = ("1003\n1003\nshut\n", "0\n0\nopen\n");
    for (mount, outcome, said) in [
        ("dumpfs a.dump mnt -o allow_other,suid,dev", inert, ""),
        ("mount -t fuse.dumpfs a.dump mnt -o allow_other", inert, ""),
        ("mount -t dumpfs a.dump mnt -o allow_other,trusted,nosuid,nodev", inert, ""),
        ("as 1003 dumpfs a.dump mnt -o allow_other,trusted", inert, "only root can give `trusted`"),
        ("mount -t dumpfs a.dump mnt -o allow_other,trusted", alive, ""),
    ] {
        let script = format!(
            "echo user_allow_other >/etc/fuse.conf; chown 1003 mnt; {mount}
            as 1003 mnt/id -u; as 1003 mnt/id -g
            as 1003 cat mnt/null 2>/dev/null && echo open || echo shut"
        );
        let Some(ran) = on_own_machine(&[("a.dump", written.bytes())], &script) else { return };
        ran.is(0, outcome, said);
    }
}

#[test]
fn a_version_that_was_behind_a_closed_directory_stays_closed() {
    let mut tree = Tree::new();
    tree.add_file("opened/secret", "text");
    tree.add_file("open/public", "text");
    let opened = tree.paths()[&b"opened"[..]];
    let inode = tree.change(opened);
    (inode.uid, inode.mode) = (1000, 0o700);
    let first = solaris_dump(&tree);
    tree.tick();
    tree.unlink(opened, b"secret");
    tree.free_nameless();
    tree.change(opened).mode = 0o755;
    let second = solaris_dump(&tree);
    let script = "dumpfs mount -o allow_other first second mnt 2>/dev/null
        for file in mnt/.dumpfs/versions/{opened/secret,open/public}/*; do
            for user in 1000 1003; do as $user cat $file &>/dev/null && printf y || printf -; done
        done";
    let files = [("first", first.bytes()), ("second", second.bytes())];
    let Some(ran) = on_own_machine(&files, script) else { return };
    ran.is(0, "y-yy", "");
}
