//! Windows' Previous Versions, from the real smbd on loopback and the share in the manual.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use super::site::Site;
use crate::support::mount::{Mount, wait_until};
use crate::support::{CHECKOUT, have_program, have_root};

/// It leads a process group, since it has helpers.
struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        let _ = killpg(Pid::from_raw(self.0.id() as i32), Signal::SIGKILL);
        let _ = self.0.wait();
    }
}

#[test]
fn each_day_is_a_previous_version() {
    if !have_root() || !have_program("smbd") || !have_program("smbclient") {
        return;
    }
    let mut site = Site::with_nights(4);
    let Some(mount) = Mount::new(&[site.join("backup")], "allow_other,rescan=1") else { return };
    let manual = fs::read_to_string(format!("{CHECKOUT}/docs/folders.md")).unwrap();
    let share = manual.split("```ini\n").nth(1).unwrap().split("```").next().unwrap();
    let share = share.replace("/mnt", mount.path().to_str().unwrap());
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let state = site.join("samba");
    let directories = [
        "lock directory",
        "state directory",
        "cache directory",
        "pid directory",
        "private dir",
        "ncalrpc dir",
    ]
    .map(|setting| format!("{setting} = {}\n", state.display()))
    .concat();
    site.write(
        "samba/smb.conf",
        format!(
            "[global]\ninterfaces = 127.0.0.1\nbind interfaces only = yes\nsmb ports = {port}\n\
             disable netbios = yes\ndisable spoolss = yes\nload printers = no\n\
             map to guest = bad user\nlog file = {}/log\n{directories}{share}guest ok = yes\n",
            state.display()
        ),
    );
    let mut smbd = Command::new("smbd");
    smbd.args(["--foreground", "--no-process-group", "-s"]).arg(state.join("smb.conf"));
    // On a pipe, it would take its standard input for a client or for a signal to stop.
    smbd.arg("-l").arg(&state).env("TZ", "UTC").stdin(Stdio::null()).process_group(0);
    let _server = Server(smbd.spawn().unwrap());
    wait_until("smbd listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());

    let client = |site: &Site, commands: &str| {
        let words =
            format!("smbclient -s samba/smb.conf -N -p {port} //127.0.0.1/home -c '{commands}'");
        site.run(&words).stdout
    };
    let versions = |site: &Site| {
        let listed = client(site, "allinfo stamp");
        Vec::from_iter(listed.lines().filter(|line| line.starts_with("@GMT-")).map(String::from))
    };
    let expected = ["07", "06", "05", "04"].map(|day| format!("@GMT-1991.03.{day}-00.00.00"));
    assert_eq!(versions(&site), expected);
    client(
        &site,
        &format!("get stamp now; get {}/stamp then; get {}/night0 gone", expected[2], expected[3]),
    );
    site.run("cat now then").is(0, "alpha:/home 3\nalpha:/home 1\n", "");
    assert!(!mount.join("alpha/home/night0").exists());
    site.run("dumpfs cat -r backup --asof 1991-03-04 --path /alpha/home/night0 | cmp - gone")
        .is(0, "", "");

    site.add_night();
    wait_until("the new night is a version", || versions(&site).len() == 5);
}
