//! `dumpfs cat`.

use super::with_samples;

#[test]
fn files_come_in_the_order_given() {
    with_samples("dumpfs cat l1 l0 --path /etc/motd --path /etc/hostname --path /etc/motd").is(
        0,
        "venus will be down on Friday for a new disk.\nvenus\nvenus will be down on Friday for a new disk.\n",
        "",
    );
    with_samples("dumpfs cat l1 l0 --dump 1 --path /etc/motd").is(0, "Welcome to venus.\n", "");
}

#[test]
fn holes_are_zeros_and_a_closed_pipe_is_no_error() {
    with_samples(
        "echo 'a sparse file' >expected; truncate -s 1M expected
         dumpfs cat l0 --path /var/log/lastlog | cmp - expected
         set -o pipefail; dumpfs cat l0 --path /var/log/lastlog | head -n 1",
    )
    .is(0, "a sparse file\n", "");
}

#[test]
fn a_matched_directory_brings_its_regular_files() {
    with_samples("dumpfs cat l0 --glob errs").is(0, "hello.c: no errors\n", "");
    with_samples("dumpfs cat l0 --glob dev --glob hostname").is(0, "venus\n", "leaves out 1 name");
}

#[test]
fn a_named_path_must_be_a_regular_file() {
    for (path, why) in [
        ("/etc", "a directory"),
        ("/bin", "symlink to usr/bin"),
        ("/dev/null", "not a regular file"),
    ] {
        with_samples(&format!("dumpfs cat l0 --path /etc/motd --path {path}")).is(2, "", why);
    }
    with_samples("dumpfs cat l0").is(2, "", "no file is chosen");
}

#[test]
fn damaged_bytes_are_written_only_on_request() {
    let command = "dumpfs cat damaged --path /home/staff/thesis.txt --path /etc/hostname";
    with_samples(command).is(1, "venus\n", "thesis.txt: not written from byte 0 on");
    with_samples(&format!("set -o pipefail; {command} --damaged zero | wc -c")).is(
        1,
        "48006\n",
        "written with guesses",
    );
}

#[test]
fn a_path_that_the_newest_dump_lacks_points_to_history() {
    with_samples("dumpfs cat l0 l1 --path /home/staff/notes.txt").is(2, "", "`dumpfs history`");
}
