//! Folders of backups in S3 and over ssh.

use super::s3::with_keys;
use super::servers::{s3, sshd};
use super::*;
use crate::folder::site::Site;
use crate::support::script::shell_in;
use crate::support::succeed;

/// Serves a site as `files/backup`, with a missing night, a failed dump and odd names.
fn publish(place: &Place) {
    let site = Site::with_nights(8);
    site.remove(1, 2);
    site.write("backup/beta/1991-03-11/var.0.dump", "");
    fs::rename(site.join(&site.nights[3][7].file), site.join("backup/a b+c&<é>%20")).unwrap();
    succeed(Command::new("cp").arg("-r").arg(site.join("backup")).arg(place.join("files")));
}

/// Each command must print what it prints for the same folder on a local disk.
fn assert_as_local(place: &Place, client: impl Fn() -> Command, remote: &str) {
    let local = format!("{}/", place.join("files/backup").display());
    for command in
        ["ls -l", "status --json", "needs --spare", "cat -r --glob stamp --asof 1991-03-05"]
    {
        let expected = run(place.dumpfs().args(command.split(' ')).arg(&local));
        let found = run(client().args(command.split(' ')).arg(remote));
        assert!(!expected.stdout.is_empty(), "{}", expected.stderr);
        let stdout = found.stdout.replace(remote, &local);
        assert_eq!((found.code, stdout), (expected.code, expected.stdout), "{}", found.stderr);
    }
}

#[test]
fn a_folder_in_s3_is_listed_page_by_page() {
    let place = Place::new();
    publish(&place);
    // They sort first, and fill the first page.
    for number in 0..1005 {
        place.publish(&format!("backup/0-{number}.log"), b"");
    }
    let Some(server) = s3(&place) else { return };
    assert_as_local(&place, || with_keys(&place, server.url("")), "s3://files/backup/");
}

#[test]
fn a_folder_over_ssh_takes_one_login() {
    let place = Place::new();
    publish(&place);
    let Some(_server) = sshd(&place, "Subsystem sftp internal-sftp") else { return };
    let client = || {
        let mut command = place.dumpfs();
        let path = std::env::var("PATH").unwrap();
        command.env("PATH", format!("{}:{path}", place.join("bin").display()));
        command
    };
    let folder = place.join("files/backup");
    shell_in(&folder, "ln -s .. alpha/up; ln -s self self").is(0, "", "");
    assert_as_local(&place, client, &format!("box:{}/", folder.display()));
    assert_eq!(fs::read_to_string(place.join("logins")).unwrap().lines().count(), 4);
}
