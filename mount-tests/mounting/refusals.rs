//! A mount that fails gives the cause and the cure, and leaves nothing behind.

use nix::sys::signal::{Signal, kill};

use crate::support::mount::{Mount, wait_until};
use crate::support::sample;

/// Each case is what follows the command, the helper's exit status, and what must be said.
#[test]
fn each_failure_has_its_status_cause_and_cure() {
    let Some(mount) = Mount::point() else { return };
    let cases: &[(&str, i32, &[&str])] = &[
        ("./absent $mnt", 32, &["absent: No such file"]),
        ("./empty $mnt", 32, &["empty: ", "is empty"]),
        ("./a.tar $mnt", 32, &["a.tar: ", "tar archive"]),
        (". $mnt", 32, &["is a directory", "-o overlay"]),
        ("$good $mnt/absent", 32, &["mount point", "mkdir -p"]),
        ("$mnt $good", 32, &["not a directory", "the archive comes first"]),
        ("$good $mnt -o dump=9", 32, &["dump 9"]),
        ("$good $mnt -o with=absent", 32, &["absent: No such file"]),
        ("$good $mnt -o bart=absent", 32, &["absent: No such file"]),
        ("$samples $mnt -o overlay,allow_other", 32, &["allow_other", "let each user mount"]),
        ("$good $mnt -o alow_other", 1, &["`alow_other`", "did you mean `allow_other`?"]),
        ("$good $mnt -o damaged=maybe", 1, &["`damaged=maybe`", "error, zero"]),
        ("$good $mnt -o asof=soon", 1, &["is not a date", "write it as"]),
        ("$good $mnt -o uid=staff", 1, &["needs a number"]),
        ("$good $mnt -o remount", 1, &["mount it again"]),
        ("$good $mnt --unheard-of", 1, &["--unheard-of"]),
    ];
    for (arguments, status, said) in cases {
        for (command, status) in [("mount.dumpfs", *status), ("dumpfs mount", 2)] {
            let ran = mount.shell(&format!(
                "good=$samples/linux.dump; touch empty; tar -cf a.tar empty; {command} {arguments}"
            ));
            said.iter().for_each(|words| ran.is(status, "", words));
            assert!(!mount.is_mounted() && mount.processes().is_empty(), "{arguments}");
        }
    }
}

#[test]
fn the_helper_says_how_to_give_a_second_archive() {
    let Some(mount) = Mount::point() else { return };
    let both = "mount.dumpfs $samples/linux.dump $samples/linux-level1.dump $mnt";
    mount.shell(both).is(1, "", "-o with=FILE");
}

#[test]
fn a_dead_mount_is_named_with_the_way_to_clear_it() {
    let Some(mount) = Mount::new(&[sample("linux.dump")], "") else { return };
    kill(mount.processes()[0], Signal::SIGKILL).unwrap();
    wait_until("the mount is dead", || nix::sys::statvfs::statvfs(mount.path()).is_err());
    let again = "mount.dumpfs $samples/linux.dump $mnt";
    mount.shell(again).is(32, "", "a dead mount is there: fusermount3 -u");
    mount
        .shell(&format!("fusermount3 -u $mnt; {again}; cat $mnt/etc/hostname"))
        .is(0, "venus\n", "");
}
