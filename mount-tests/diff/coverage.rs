//! `coverage`, of dumps and of rsync's copy.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use super::{GAP_FIELDS, coverage, diff, of};
use crate::support::real_dump::Disk;
use crate::support::script::shell_in;
use crate::support::{have_program, have_root};

fn inode(disk: &Disk, path: &str) -> String {
    fs::metadata(disk.top().join(path)).unwrap().ino().to_string()
}

#[test]
fn each_absence_has_the_first_reason_that_fits() {
    let Some(mut disk) = Disk::new() else { return };
    disk.shell(
        "mkdir -p db/sub cache src mnt photos/2025; for f in db/a db/sub/b cache/c src/a.c src/a.o \
         keys edited stealth chmodded same photos/2025/p; do echo 123 >$f; done; chattr +d keys cache",
    );
    let left_out = format!("{},{}", inode(&disk, "db"), inode(&disk, "src/a.o"));
    let archive = disk.dump(0, &["-h0", "-e", &left_out]);
    disk.shell(
        "echo 12345 >>edited; touch -r stealth t; echo 456 >stealth; touch -r t stealth; rm t
         chmod 600 chmodded; chmod 644 same; mkdir -p fresh/x; echo 1 >fresh/x/y; echo 1 >cache/new
         touch db/t; rm db/t; mv photos pictures; mount -t tmpfs none mnt; echo 12 >mnt/f",
    );
    let top = disk.top();
    let [plain, with_policy, only_explained] =
        ["", " --exclude *.o", " --exclude *.o --exclude /db"]
            .map(|flags| coverage(&format!("@ --live @{flags}"), &[&archive, &top]));
    let mounted = diff("@ --live @ --path /", &[&archive, &top]);
    disk.shell("umount mnt");
    let mut expected = [
        "nodump /cache 2 6",
        "changed /chmodded 1 4",
        "missing /db 2 8",
        "changed /edited 1 10",
        "new /fresh 1 2",
        "nodump /keys 1 4",
        "other_file_system /mnt 1 3",
        "new /pictures 1 4",
        "missing /src/a.o 1 4",
        "changed /stealth 1 4",
    ];
    plain.are(1, &expected);
    expected[8] = "excluded /src/a.o 1 4 *.o";
    with_policy.are(1, &expected);
    expected[2] = "excluded /db 2 8 /db";
    only_explained.are(0, &expected);
    mounted.and_says("/mnt: another file system");
}

#[test]
fn a_directory_that_was_never_saved_is_missing_though_its_files_are_in_use() {
    let Some(mut disk) = Disk::new() else { return };
    disk.shell("mkdir db mixed; echo 1 >db/table; echo 1 >mixed/old");
    let left_out = format!("{},{}", inode(&disk, "db"), inode(&disk, "mixed"));
    let archive = disk.dump(0, &["-e", &left_out]);
    disk.shell("echo 2 >>db/table; echo 1 >mixed/young");
    coverage("@ --live @", &[&archive, &disk.top()])
        .are(
            1,
            &[
                "missing /db 0 0",
                "changed /db/table 1 4",
                "missing /mixed/old 1 2",
                "new /mixed/young 1 2",
            ],
        )
        .and_says("/db/table: it is older than the backup");
}

#[test]
fn a_file_that_an_incremental_left_out_is_not_covered_by_its_older_version() {
    let Some(mut disk) = Disk::new() else { return };
    disk.shell("echo 1 >f; echo 1 >g");
    let full = disk.dump(0, &[]);
    disk.shell("echo 2 >f; echo 2 >g");
    let next = disk.dump(1, &["-e", &inode(&disk, "f")]);
    coverage("@ @ --live @", &[&full, &next, &disk.top()]).are(1, &["missing /f 1 2"]);
    coverage("@ @ --dump 1 --live @", &[&full, &next, &disk.top()])
        .are(0, &["changed /f 1 2", "changed /g 1 2"]);
}

#[test]
fn a_copy_is_checked_against_the_rules_that_made_it() {
    if !have_program("rsync") {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let script =
        "mkdir -p live/{src,db,photos}; cd live; echo 1 | tee src/a.{c,o} db/t photos/p f >g
        sleep 0.05; rsync -r --exclude='*.o' --exclude=db ./ ../copy; sleep 0.05
        mv photos pictures; echo 2 >f; echo 1 >h";
    shell_in(folder.path(), &script.replace("rsync -r", "rsync -rt")).is(0, "", "");
    let [copy, live] = ["copy", "live"].map(|name| folder.path().join(name));
    let mut expected = [
        "missing /db 1 2",
        "changed /f 1 2",
        "new /h 1 2",
        "new /pictures 1 2",
        "excluded /src/a.o 1 2 *.o",
    ];
    coverage("@ --copy --live @ --exclude *.o", &[&copy, &live]).are(1, &expected);
    // A file that went bad in the copy, and one whose time alone was lost.
    shell_in(&copy, "echo 3 >g; touch src/a.c").is(0, "", "");
    expected = [
        "missing /db 1 2",
        "missing /f 1 2",
        "missing /g 1 2",
        "missing /h 1 2",
        "missing /pictures 1 2",
    ];
    let mut found = coverage("@ --copy --live @ --exclude *.o", &[&copy, &live]);
    found.rows.pop();
    found.are(1, &expected);
}

#[test]
fn a_directory_that_cannot_be_read_is_never_covered() {
    if !have_root() || !have_program("setpriv") {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    fs::set_permissions(folder.path(), fs::Permissions::from_mode(0o755)).unwrap();
    let script = "mkdir -p live/{shut,blind,skipped}; touch live/{shut,blind,skipped}/f; sleep 0.05
        cp -a live copy; rm -r copy/skipped; chmod 700 live/{shut,skipped}; chmod 744 live/blind
        cp $dumpfs program
        setpriv --reuid=7 --regid=7 --clear-groups ./program coverage copy --copy --live live \
            --exclude skipped --json";
    of(shell_in(folder.path(), script), &GAP_FIELDS)
        .are(2, &["unreadable /blind 0 0", "unreadable /shut 0 0", "excluded /skipped 0 0 skipped"])
        .and_says("/shut: Permission denied");
}
