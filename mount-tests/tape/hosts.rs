//! Hosts that offer less than a shell and SFTP. Debian's rmt serves them, from a plain file.

use std::os::unix::fs::PermissionsExt;

use super::*;

/// Lists a dump through an `ssh` that is this script, in which `$command` is what was asked for.
fn list_through(script: &str) -> Option<Ran> {
    let folder = TempDir::new().unwrap();
    let ssh = folder.path().join("ssh");
    fs::write(&ssh, format!("#!/bin/sh\nfor command; do :; done\n{script}\n")).unwrap();
    fs::set_permissions(ssh, fs::Permissions::from_mode(0o755)).unwrap();
    fs::write(folder.path().join("a.dump"), BACKUP.written.bytes()).unwrap();
    let path = format!("{}:{}", folder.path().display(), std::env::var("PATH").unwrap());
    let mut list = dumpfs();
    list.env("PATH", path).current_dir(&folder).args(["ls", "host:a.dump"]);
    have_program("rmt").then(|| run(&mut list))
}

#[test]
fn an_account_that_may_only_run_rmt_is_read() {
    let Some(ran) = list_through("exec rmt") else { return };
    assert_eq!((ran.code, ran.stdout.lines().count()), (Some(0), FILES), "{}", ran.stderr);
}

#[test]
fn a_host_without_rmt_needs_nothing_new_of_its_shell() {
    let script = r#"case $command in
        sftp) echo 'subsystem request failed' >&2; exit 255;;
        */rmt) exit 127;;
        *'read -r'* | *'$('*) exit 1;;
    esac
    exec sh -c "$command""#;
    let Some(ran) = list_through(script) else { return };
    assert_eq!((ran.code, ran.stdout.lines().count()), (Some(0), FILES), "{}", ran.stderr);
}
