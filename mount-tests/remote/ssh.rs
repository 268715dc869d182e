//! `[user@]host:path` from sshd. The `ssh` on the path leads every host name to loopback.

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::servers::sshd;
use super::*;
use crate::support::mount::wait_until;
use crate::support::sample;

const SFTP: &str = "Subsystem sftp internal-sftp";

fn client(place: &Place) -> Command {
    let mut command = place.dumpfs();
    let path = std::env::var("PATH").unwrap();
    command.env("PATH", format!("{}:{path}", place.join("bin").display()));
    command
}

fn on(host: &str, place: &Place, name: &str) -> String {
    format!("{host}:{}", place.join("files").join(name).display())
}

/// The process of each `ssh` that has been started.
fn logins(place: &Place) -> Vec<Pid> {
    let text = fs::read_to_string(place.join("logins")).unwrap_or_default();
    text.lines().map(|line| Pid::from_raw(line.parse().unwrap())).collect()
}

#[test]
fn a_mount_logs_in_again_and_never_mixes_versions() {
    let place = Place::new();
    let Some(_server) = sshd(&place, SFTP) else { return };
    let words = ["mount", &on("box", &place, "a.dump")];
    let Some(mount) = Mount::with(client(&place).env("DUMPFS_TIMEOUT", "3").args(words)) else {
        return;
    };
    kill(logins(&place)[0], Signal::SIGKILL).unwrap();
    assert!(can_read(&mount, 0));
    // A connection that goes silent.
    kill(logins(&place)[1], Signal::SIGSTOP).unwrap();
    assert!(can_read(&mount, FILES - 1));
    assert_eq!(logins(&place).len(), 3);
    place.alter_archive();
    assert!(!can_read(&mount, FILES - 3));
}

#[test]
fn the_files_of_one_host_share_a_login() {
    let place = Place::new();
    let Some(_server) = sshd(&place, SFTP) else { return };
    let (first, second) = BACKUP.1.split_at(5_000_000);
    place.publish("part.aa", first);
    place.publish("part.ab", second);
    let user = nix::unistd::User::from_uid(nix::unistd::geteuid()).unwrap().unwrap().name;
    let sources = ["part.aa", "part.ab"].map(|name| on(&format!("{user}@box"), &place, name));
    let Some(mount) = Mount::with(client(&place).arg("mount").args(sources)) else { return };
    assert_is_the_backup(mount.path());
    assert_eq!(logins(&place).len(), 1);
}

#[test]
fn a_path_is_never_a_command_with_sftp_or_without() {
    for (directives, is_pipe) in [(SFTP, false), ("", true)] {
        let place = Place::new();
        let Some(_server) = sshd(&place, directives) else { return };
        // A shell that acted on any of it would look for a file of another name.
        let name = "-a 'b' \"c\" $(echo d) `echo e`; *\\";
        place.publish(name, &BACKUP.1);
        let ran = cat(&mut client(&place), &on("box", &place, name), 4);
        assert_gives(&ran, 4);
        assert_eq!(ran.stderr.contains("does not offer SFTP"), is_pipe, "{}", ran.stderr);
        let absent = cat(&mut client(&place), &on("box", &place, "absent"), 4);
        assert_refused(&absent, "files/absent: the ", "check the path");
    }
}

#[test]
fn a_local_file_wins_and_an_option_is_no_host() {
    let place = Place::new();
    let Some(_server) = sshd(&place, SFTP) else { return };
    fs::copy(sample("linux.dump"), place.join("box:a")).unwrap();
    assert_eq!(run(client(&place).args(["info", "box:a"])).code, Some(0));
    for source in ["-oUser=x:a", "me@-v:a", "$(echo):a"] {
        let ran = run(client(&place).args(["info", "--", source]));
        assert_refused(&ran, "No such file", "check the name");
    }
    let with_password = run(client(&place).args(["info", &format!("me:{SECRET}@box:a")]));
    assert_refused(&with_password, "takes no password", "USER@HOST:PATH");
    assert_eq!(logins(&place), []);
}

#[test]
fn each_failure_has_its_cause_and_cure() {
    let place = Place::new();
    let Some(server) = sshd(&place, SFTP) else { return };
    let info = |host, name| run(client(&place).args(["info", &on(host, &place, name)]));
    assert_refused(&info("stranger", "a.dump"), "Permission denied", "`ssh stranger` works");
    assert_refused(&info("unknown", "a.dump"), "Host key verification", "accept the host's key");
    fs::create_dir(place.join("files/empty")).unwrap();
    assert_refused(&info("box", "empty"), "it is a directory", "name the archives");
    drop(server);
    assert_refused(&info("box", "a.dump"), "Connection refused", "`ssh box` works");
    assert_eq!(logins(&place).len(), 4);
}

/// Has `bin/ssh` run these lines first.
fn before_ssh(place: &Place, lines: &str) {
    let script = fs::read_to_string(place.join("bin/ssh")).unwrap();
    fs::write(place.join("bin/ssh"), script.replace("exec ", &format!("{lines}\nexec "))).unwrap();
}

#[test]
fn a_login_that_cannot_be_repeated_outlasts_a_pause() {
    let place = Place::new();
    let Some(_server) = sshd(&place, SFTP) else { return };
    before_ssh(&place, "case $* in *BatchMode*) echo Permission denied >&2; exit 255;; esac");
    let words = ["mount", &on("box", &place, "a.dump")];
    let Some(mount) = Mount::with(client(&place).env("DUMPFS_TIMEOUT", "2").args(words)) else {
        return;
    };
    let first = logins(&place)[0];
    kill(first, Signal::SIGSTOP).unwrap();
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| can_read(&mount, 5));
        wait_until("another login is tried", || logins(&place).len() > 1);
        kill(first, Signal::SIGCONT).unwrap();
        assert!(reader.join().unwrap());
    });
}

#[test]
fn ssh_is_no_control_master_and_can_be_interrupted() {
    let place = Place::new();
    let Some(_server) = sshd(&place, SFTP) else { return };
    let socket = place.join("master");
    let sharing = format!("ControlMaster auto\nControlPath {}\n", socket.display());
    let configuration = fs::read_to_string(place.join("ssh_config")).unwrap();
    fs::write(place.join("ssh_config"), sharing + &configuration).unwrap();
    // Unlike dash, bash leaves the signal mask as it finds it.
    let script = fs::read_to_string(place.join("bin/ssh")).unwrap();
    fs::write(place.join("bin/ssh"), script.replace("/bin/sh", "/bin/bash")).unwrap();
    let words = ["mount", &on("box", &place, "a.dump")];
    let Some(_mount) = Mount::with(client(&place).args(words)) else { return };
    assert!(!socket.exists());
    let status = fs::read_to_string(format!("/proc/{}/status", logins(&place)[0])).unwrap();
    let blocked = status.lines().find_map(|line| line.strip_prefix("SigBlk:\t")).unwrap();
    assert_eq!(u64::from_str_radix(blocked, 16).unwrap() & 1 << (libc::SIGINT - 1), 0);
}
