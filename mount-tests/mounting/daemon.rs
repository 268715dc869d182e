//! However a mount begins and ends, it leaves no process and no stale mount.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;
use std::process::Stdio;
use std::sync::atomic::{AtomicUsize, Ordering};

use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getsid};

use crate::support::mount::{Mount, wait_until};
use crate::support::writer::{Dialect, Dump, Order, Tree};
use crate::support::{dumpfs, have_root, sample};

fn the_daemon(mount: &Mount) -> Pid {
    let found = mount.processes();
    assert_eq!(found.len(), 1, "{found:?}");
    found[0]
}

fn assert_ends(mount: &Mount) {
    wait_until("the daemon has gone", || mount.processes().is_empty());
    assert!(!mount.is_mounted());
}

#[test]
fn each_way_to_mount_returns_once_the_tree_can_be_read() {
    for command in [
        "mount.dumpfs $samples/linux.dump $mnt -n -o rw,suid,dev",
        "dumpfs mount $samples/linux.dump $mnt",
        "dumpfs $samples/linux.dump $mnt -o rw",
        "gzip <$samples/linux.dump | mount.dumpfs - $mnt",
        "mount.dumpfs <(cat $samples/linux.dump) $mnt -s -o unheard_of",
    ] {
        let Some(mount) = Mount::point() else { return };
        mount.shell(&format!("{command}; cat $mnt/etc/hostname")).is(0, "venus\n", "");
        let daemon = the_daemon(&mount);
        assert_eq!(getsid(Some(daemon)), Ok(daemon));
        let held = |name| fs::read_link(format!("/proc/{daemon}/{name}")).unwrap();
        assert_eq!(
            ["cwd", "fd/0", "fd/2"].map(held),
            ["/", "/dev/null", "/dev/null"].map(String::from)
        );
        mount.shell("fusermount3 -u $mnt").is(0, "", "");
        assert_ends(&mount);
    }
}

#[test]
fn the_daemon_lets_go_of_its_callers_files_once_it_has_read_them() {
    let Some(mount) = Mount::point() else { return };
    let script = "echo '- motd' >rules
        flock lock dumpfs /dev/fd/7 $mnt -o rsync=/dev/fd/8 7<$samples/linux.dump 8<rules
        flock --nonblock lock cat $mnt/dropped/rsync/etc/*";
    mount.shell(script).is(0, "Welcome to venus.\n", "");
}

#[test]
fn umount_ends_the_daemon() {
    let Some(mount) = Mount::new(&[sample("linux.dump")], "").filter(|_| have_root()) else {
        return;
    };
    mount.shell("umount $mnt").is(0, "", "");
    assert_ends(&mount);
}

#[test]
fn a_signal_unmounts_though_a_file_is_open() {
    for signal in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP] {
        let Some(mount) = Mount::point() else { return };
        // The tests themselves may be running under nohup.
        mount.shell("env --default-signal dumpfs mount $samples/linux.dump $mnt").is(0, "", "");
        let _open = File::open(mount.join("etc/motd")).unwrap();
        kill(the_daemon(&mount), signal).unwrap();
        assert_ends(&mount);
    }
}

#[test]
fn in_the_foreground_it_logs_and_stays_until_unmounted() {
    let Some(mount) = Mount::point() else { return };
    let mut command = dumpfs();
    command.env_remove("DUMPFS_LOG").args(["mount", "--foreground"]).arg(sample("linux.dump"));
    let child = command.arg(mount.path()).stderr(Stdio::piped()).spawn().unwrap();
    wait_until("it is mounted", || mount.join("etc").exists());
    assert_eq!(the_daemon(&mount).as_raw() as u32, child.id());
    mount.shell("fusermount3 -uz $mnt").is(0, "", "");
    let ended = child.wait_with_output().unwrap();
    let log = String::from_utf8(ended.stderr).unwrap();
    assert!(ended.status.success() && log.ends_with("was unmounted\n"), "{log}");
}

#[test]
fn killing_the_command_leaves_no_mount_to_appear_later() {
    let Some(mount) = Mount::point() else { return };
    let mut command = dumpfs();
    command.args(["mount", "-"]).arg(mount.path()).stdin(Stdio::piped());
    let mut child = command.spawn().unwrap();
    // More than a pipe holds, so the daemon is reading by the time that this returns.
    let mut input = child.stdin.take().unwrap();
    input.write_all(&fs::read(sample("linux.dump")).unwrap()).unwrap();
    child.kill().unwrap();
    child.wait().unwrap();
    assert_ends(&mount);
}

/// Reads a file from the daemon, whatever the kernel has kept of it.
fn read_uncached(path: &Path) -> io::Result<Vec<u8>> {
    let (mut file, mut bytes) = (File::open(path)?, Vec::new());
    posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED)?;
    file.read_to_end(&mut bytes)?;
    Ok(bytes)
}

#[test]
fn many_readers_get_right_bytes_or_an_error_through_a_sigterm() {
    const FILES: usize = 64;
    let contents = |number: usize| vec![number as u8 + 1; 100_000 + number];
    let mut tree = Tree::new();
    (0..FILES).for_each(|number| _ = tree.add_file(number.to_string(), contents(number)));
    let written = Dump::new(Dialect::Ufs2, Order::Little).write(&tree);
    let Some(mount) = super::mounted(written.bytes(), "search=bisect") else { return };

    let reads = AtomicUsize::new(0);
    let read_until_refused = |first: usize| {
        for number in (0..FILES).cycle().skip(first) {
            let Ok(bytes) = read_uncached(&mount.join(number.to_string())) else { break };
            assert!(bytes == contents(number), "file {number} is wrong");
            reads.fetch_add(1, Ordering::Relaxed);
        }
    };
    std::thread::scope(|scope| {
        let readers: Vec<_> =
            (0..16).map(|reader| scope.spawn(move || read_until_refused(reader * 4))).collect();
        let stopped = || readers.iter().any(|reader| reader.is_finished());
        wait_until("the load is on", || stopped() || reads.load(Ordering::Relaxed) > 4 * FILES);
        let stopped_early = stopped();
        kill(the_daemon(&mount), Signal::SIGTERM).unwrap();
        assert!(!stopped_early);
    });
    assert_ends(&mount);
}

#[test]
fn a_fake_mount_checks_the_archive_and_mounts_nothing() {
    let Some(mount) = Mount::point() else { return };
    let said = format!("dumpfs: a can be mounted on {}\n", mount.path().display());
    mount.shell("cp $samples/linux.dump a; mount.dumpfs -fv a $mnt").is(0, &said, "");
    mount.shell("mount.dumpfs -f $samples/site.rules $mnt").is(32, "", "site.rules: ");
    assert_ends(&mount);
}
