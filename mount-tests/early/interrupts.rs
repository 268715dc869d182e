//! Interrupting a program that waits on the mount. A stalled pipe makes it wait for ever.

use std::fs;
use std::io::Read;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::{Sample, mount_half};
use crate::support::have_program;
use crate::support::mount::{Mount, wait_until};

/// Each waits for something in the second half of the dump.
const CALLS: [&str; 3] = [
    "os.stat('home/last')",
    "os.pread(os.open('home/big', os.O_RDONLY), 10, 3000000)",
    // It has a directory for each file with attributes, so it needs every inode.
    "os.listdir('.dumpfs/attributes')",
];

/// Starts a Python program, and returns once it is blocked in `call`.
fn start_waiting(mount: &Mount, set_up: &str, call: &str) -> Child {
    let program = format!("import os, signal, sys\n{set_up}\nprint(flush=True)\n{call}");
    let mut command = Command::new("python3");
    command.args(["-I", "-c", &program]).current_dir(mount.path()).stderr(Stdio::null());
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    let wait_channel = format!("/proc/{}/wchan", child.id());
    let mut looks = 0;
    wait_until("the program has been blocked for a while", || {
        let is_blocked = fs::read_to_string(&wait_channel).is_ok_and(|it| it != "0");
        looks = if is_blocked { looks + 1 } else { 0 };
        looks == 20
    });
    child
}

fn send(child: &Child, signal: Signal) {
    kill(Pid::from_raw(child.id().cast_signed()), signal).unwrap();
}

fn wait_for_exit(child: &mut Child) -> std::process::ExitStatus {
    wait_until("the program ends", || child.try_wait().unwrap().is_some());
    child.wait().unwrap()
}

#[test]
fn a_signal_ends_a_lookup_a_read_or_a_listing() {
    let sample = Sample::solaris();
    let Some((mount, mut pipe)) = mount_half(&sample) else { return };
    if !have_program("python3") {
        return;
    }
    for call in CALLS {
        for signal in [Signal::SIGKILL, Signal::SIGINT] {
            let mut child = start_waiting(&mount, "signal.signal(2, signal.SIG_DFL)", call);
            send(&child, signal);
            assert_eq!(wait_for_exit(&mut child).signal(), Some(signal as i32), "{call}");
        }
        let mut child = start_waiting(&mount, "signal.signal(2, lambda *_: sys.exit(7))", call);
        send(&child, Signal::SIGINT);
        assert_eq!(wait_for_exit(&mut child).code(), Some(7), "{call}");
    }
    // The abandoned requests outnumber the receiving threads, and still wait.
    assert_eq!(mount.names("etc"), ["first", "link"]);
    pipe.finish(&sample.bytes()[sample.bytes().len() / 2..]);
    assert_eq!(mount.text("home/last"), "the last\n");
    assert!(fs::read(mount.join("home/big")).unwrap() == sample.big);
}

#[test]
fn a_harmless_signal_does_not_fail_the_call() {
    let sample = Sample::solaris();
    let Some((mount, mut pipe)) = mount_half(&sample) else { return };
    if !have_program("python3") {
        return;
    }
    let mut child = start_waiting(&mount, "signal.signal(signal.SIGCHLD, print)", CALLS[0]);
    send(&child, Signal::SIGCHLD);
    // A second program shows that the watchdog has looked since.
    let mut other = start_waiting(&mount, "", "os.lstat('etc/link')");
    send(&other, Signal::SIGKILL);
    wait_for_exit(&mut other);
    pipe.finish(&sample.bytes()[sample.bytes().len() / 2..]);
    assert!(wait_for_exit(&mut child).success());
}

#[test]
fn the_daemon_ends_on_unmounting_though_its_work_still_waits() {
    let sample = Sample::solaris();
    let Some((mount, _pipe)) = mount_half(&sample) else { return };
    mount
        .shell("timeout 0.5 stat $mnt/home/last || echo $?; fusermount3 -u $mnt")
        .is(0, "124\n", "");
    wait_until("the daemon ends", || mount.processes().is_empty());
}
