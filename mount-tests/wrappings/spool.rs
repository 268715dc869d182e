//! Input that can't be read at random, and sources that can't be read at all.

use std::process::{Command, Stdio};

use super::*;
use crate::support::{Ran, have_root};

/// Runs a shell script in the fixture's folder, with the program as `$0`.
fn shell(fixture: &Fixture, script: &str) -> Ran {
    let mut command = Command::new("sh");
    command.args(["-c", script, env!("CARGO_BIN_EXE_dumpfs")]).current_dir(&fixture.folder);
    run(command.env("XDG_CACHE_HOME", fixture.folder.path()))
}

#[test]
fn pipes_of_every_kind_are_read() {
    let fixture = Fixture::new();
    fixture.save("dump", &fixture.dump);
    let scripts = [
        "cat dump | $0 extract - -C out",
        "$0 extract - -C out <dump",
        "gzip <dump | $0 extract /dev/stdin -C out",
        "mkfifo pipe; (sleep 0.2; cat dump >pipe) & $0 extract pipe -C out",
    ];
    for script in scripts {
        let ran = shell(&fixture, &format!("rm -rf out; mkdir out; {script}"));
        assert_eq!(ran.code, Some(0), "{script}: {}", ran.stderr);
        assert_eq!(fixture.readable(&fixture.folder.path().join("out"), script), FILES);
    }
}

#[test]
fn the_spool_has_no_name_and_outlasts_the_command_that_mounts() {
    let (fixture, spool) = (Fixture::new(), TempDir::new().unwrap());
    let mut cat = Command::new("cat")
        .arg(fixture.save("dump", &fixture.dump))
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let pipe = cat.stdout.take().unwrap();
    let mount = Mount::with(dumpfs().env("TMPDIR", spool.path()).args(["mount", "-"]).stdin(pipe));
    cat.wait().unwrap();
    let Some(mount) = mount else { return };
    assert_eq!(fixture.readable(mount.path(), "a pipe"), FILES);
    assert_eq!(fs::read_dir(&spool).unwrap().count(), 0);
}

#[test]
fn a_full_disk_is_a_clear_error() {
    if !have_root() || !have_program("unshare") {
        return;
    }
    let fixture = Fixture::new();
    fixture.save("dump", &fixture.dump);
    let script = "mkdir small; cat dump | unshare -m sh -c \
        'mount -t tmpfs -o size=200k none small && $0 ls --spool small -' $0";
    let ran = shell(&fixture, script);
    assert_eq!(ran.code, Some(2));
    assert!(
        ran.stderr.contains("can't spool in small: No space left")
            && ran.stderr.contains("--spool DIR"),
        "{}",
        ran.stderr
    );
}

#[test]
fn what_can_not_be_read_gets_a_cause_and_a_cure() {
    let fixture = Fixture::new();
    let cases = [
        ("mkdir none; $0 info none", "it is a directory", "name the archives"),
        ("$0 info absent", "No such file", "check the name"),
        ("$0 info /dev/null", "it is empty", "ran to its end"),
        ("tar -cf - /dev/null 2>&- | cat - /dev/zero | $0 info -", "a tar archive", "tar reads it"),
    ];
    for (script, cause, cure) in cases {
        let ran = shell(&fixture, script);
        assert_eq!(ran.code, Some(2), "{script}");
        assert!(
            ran.stderr.contains(cause) && ran.stderr.contains(cure),
            "{script}: {}",
            ran.stderr
        );
    }
}
