//! mount(8), fstab, the mount table, fusermount3 and syslog.

use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use super::machine::on_own_machine;
use crate::support::sample;

const TYPES: [&str; 2] = ["dumpfs", "fuse.dumpfs"];

#[test]
fn mount_knows_both_types_and_passes_on_our_status() {
    for kind in TYPES {
        let script = format!(
            "mount -t {kind} -o rw,suid,dev linux.dump mnt
            findmnt -rno SOURCE,FSTYPE,VFS-OPTIONS mnt
            cat mnt/etc/hostname
            umount mnt
            mount -t {kind} absent mnt || echo $?
            mount -t {kind} -o ovrlay linux.dump mnt || echo $?
            ! findmnt mnt"
        );
        let Some(ran) = on_own_machine(&[], &script) else { return };
        let table = "/run/work/linux.dump fuse.dumpfs ro,nosuid,nodev,relatime";
        ran.is(0, &format!("{table}\nvenus\n32\n1\n"), "did you mean `overlay`?");
    }
}

#[test]
fn an_fstab_line_is_mounted_once() {
    for kind in TYPES {
        let script = format!(
            "line() {{ echo /run/work/linux.dump /run/work/mnt {kind} $1 0 0 >/etc/fstab; }}
            line defaults,nofail,_netdev,noatime,x-systemd.automount,x-systemd.idle-timeout=5
            mount -a; mount -a
            findmnt -no FSTYPE mnt; umount mnt
            line noauto; mount -a
            ! findmnt mnt"
        );
        let Some(ran) = on_own_machine(&[], &script) else { return };
        ran.is(0, "fuse.dumpfs\n", "");
    }
}

/// With `fsname`, mount(8) can't tell that the line is mounted.
#[test]
fn an_archive_is_not_mounted_over_itself() {
    let script = r"mkdir 'a b'; cp linux.dump other.dump
        printf '%s\n' '/run/work/linux.dump /run/work/a\040b dumpfs fsname=old#tape 0 0' >/etc/fstab
        mount -a; mount -a || echo $?
        dumpfs other.dump 'a b'
        findmnt -no SOURCE 'a b'";
    let Some(ran) = on_own_machine(&[], script) else { return };
    ran.is(0, "32\nold#tape\n/run/work/other.dump\n", "old#tape is already mounted there");
}

#[test]
fn a_user_is_told_of_the_mount_that_is_in_the_way() {
    let script = "chown 1003 mnt; cp linux.dump other.dump
        as 1003 dumpfs linux.dump mnt
        as 1003 dumpfs other.dump mnt";
    let Some(ran) = on_own_machine(&[], script) else { return };
    ran.is(32, "", "/run/work/linux.dump is already mounted there");
}

#[test]
fn bash_offers_files_unless_a_flag_is_begun() {
    let script = r#"dumpfs completions bash >completions
        offer() {
            bash -c '. ./completions; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
                $(complete -p dumpfs | grep -o "_dumpfs[a-z_]*") dumpfs "${@: -1}" "${@: -2:1}"
                echo "${COMPREPLY[*]}"' bash dumpfs "$@"
        }
        offer ver; offer info ''; offer info --js; offer ls --damaged ''"#;
    let Some(ran) = on_own_machine(&[], script) else { return };
    ran.is(0, "verify\n\n--json\nerror zero\n", "");
}

/// mount.fuse keeps the word to itself, so this holds only for the type `dumpfs`.
#[test]
fn nofail_excuses_only_an_absent_archive() {
    let script = "echo /run/work/a /run/work/mnt dumpfs nofail 0 0 >/etc/fstab
        mount -a
        touch a; mount -a || echo $?
        ! findmnt mnt";
    let Some(ran) = on_own_machine(&[], script) else { return };
    ran.is(0, "32\n", "/run/work/a does not exist, so nothing is mounted");
}

#[test]
fn a_user_mounts_and_unmounts_an_fstab_line() {
    for kind in TYPES {
        let script = format!(
            "echo /run/work/linux.dump /run/work/mnt {kind} noauto,user,nofail 0 0 >/etc/fstab
            chown 1003 mnt
            as 1003 mount /run/work/mnt
            as 1003 cat mnt/etc/hostname
            as 1003 umount /run/work/mnt
            ! findmnt mnt"
        );
        let Some(ran) = on_own_machine(&[], &script) else { return };
        ran.is(0, "venus\n", "");
    }
}

#[test]
fn the_mount_table_gives_the_archive_whatever_its_name_holds() {
    let name = "a b,c\\d\ne\"f'#$g\té";
    let archive = std::fs::read(sample("linux.dump")).unwrap();
    for (user, command) in [(0, "mount -t dumpfs"), (0, "mount -t fuse.dumpfs"), (1003, "dumpfs")] {
        let script = format!(
            r#"chown {user} mnt
            as {user} {command} ./a\ * mnt
            printf '%b\n' "$(findmnt -rno SOURCE mnt)"
            as {user} df --output=source mnt | tail -n 1"#
        );
        let Some(ran) = on_own_machine(&[(name, &archive)], &script) else { return };
        let in_df = name.replace(['\n', '\t'], "?");
        ran.is(0, &format!("/run/work/{name}\n/run/work/{in_df}\n"), "");
    }
}

#[test]
fn sigterm_unmounts_a_users_mount_too() {
    let script = "chown 1003 mnt; mkfifo log
        setpriv --reuid 1003 --regid 1003 --clear-groups \
            env -u DUMPFS_LOG dumpfs mount --foreground linux.dump mnt 2>log &
        exec 3<log; head -n 1 <&3
        kill $!; wait $!
        ! findmnt mnt";
    let Some(ran) = on_own_machine(&[], script) else { return };
    ran.is(0, "dumpfs: /run/work/linux.dump is mounted on /run/work/mnt\n", "");
}

#[test]
fn the_helper_mounts_in_another_namespace() {
    let script = "mkfifo ready
        unshare --mount sh -c 'echo >ready; exec sleep infinity' &
        read -r <ready
        mount.dumpfs -N $! $PWD/linux.dump $PWD/mnt
        cat /proc/$!/root/run/work/mnt/etc/hostname
        ! findmnt mnt";
    let Some(ran) = on_own_machine(&[], script) else { return };
    ran.is(0, "venus\n", "");
}

#[test]
fn what_the_machine_refuses_gets_a_cure() {
    for (attempt, cure) in [
        ("rm /dev/fuse; dumpfs linux.dump mnt", "modprobe fuse"),
        ("chmod 600 /dev/fuse; as 1003 dumpfs linux.dump mnt", "chmod 666 /dev/fuse"),
        ("chown 1004 mnt; as 1004 dumpfs linux.dump mnt", "a line in /etc/passwd"),
        ("as 1003 dumpfs linux.dump mnt", "a directory that you own"),
        ("chown 1003 mnt; as 1003 dumpfs linux.dump mnt -o allow_other", "have root add the line"),
        ("chmod 600 linux.dump; as 1003 dumpfs linux.dump mnt", "linux.dump: Permission denied"),
        ("setpriv --bounding-set -sys_admin dumpfs linux.dump mnt", "CAP_SYS_ADMIN"),
    ] {
        let script = format!("{attempt} || echo $?; ! findmnt mnt");
        let Some(ran) = on_own_machine(&[], &script) else { return };
        ran.is(0, "32\n", cure);
    }
}

#[test]
fn once_detached_the_daemon_reports_to_syslog() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("log");
    let syslog = UnixDatagram::bind(&socket).unwrap();
    syslog.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let script = format!(
        "ln -s '{}' /dev/log
        env -u DUMPFS_LOG dumpfs damaged.dump mnt
        stat -c %i mnt/home/staff/thesis.txt
        ! cat mnt/home/staff/thesis.txt",
        socket.display()
    );
    let archive = std::fs::read(sample("damaged.dump")).unwrap();
    let Some(ran) = on_own_machine(&[("damaged.dump", &archive)], &script) else { return };
    assert_eq!(ran.code, Some(0), "{}", ran.stderr);

    let mut buffer = [0; 4096];
    let mut lines = [(); 2].map(|()| {
        let length = syslog.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).into_owned()
    });
    // The facility is daemon (3 * 8), and the severities are warning (4) and info (6).
    lines.sort();
    let [warning, mounted] = lines;
    let trouble = format!("]: inode {}: damaged.dump: 10240 bytes missing", ran.stdout.trim());
    assert!(warning.starts_with("<28>dumpfs[") && warning.contains(&trouble), "{warning}");
    assert!(mounted.starts_with("<30>dumpfs[") && mounted.ends_with("/run/work/mnt"), "{mounted}");
}
