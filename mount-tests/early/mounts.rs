//! The `early` mount option.

use std::fs::{self, File};
use std::io::Read;
use std::thread;

use super::{Sample, SlowPipe, gzip, gzip_with_wrong_checksum, mount_half};
use crate::support::dumpfs;
use crate::support::mount::{Mount, wait_until};

#[test]
fn names_list_at_once_and_files_wait_for_the_stream() {
    let sample = Sample::solaris();
    let Some((mount, mut pipe)) = mount_half(&sample) else { return };
    assert_eq!(mount.names("home"), ["big", "last"]);
    assert_eq!(mount.text("etc/first"), "the first\n");
    let mut start = vec![0; 100_000];
    File::open(mount.join("home/big")).unwrap().read_exact(&mut start).unwrap();
    assert!(sample.big.starts_with(&start));

    thread::scope(|scope| {
        let last = scope.spawn(|| mount.text("home/last"));
        // A type that has not arrived must not be guessed.
        let links = scope.spawn(|| mount.shell("cd $mnt; find . -type l"));
        assert_eq!(mount.names("etc"), ["first", "link"]);
        assert!(!last.is_finished());
        pipe.finish(&sample.bytes()[sample.bytes().len() / 2..]);
        assert_eq!(last.join().unwrap(), "the last\n");
        links.join().unwrap().is(0, "./etc/link\n", "");
    });
    assert!(fs::read(mount.join("home/big")).unwrap() == sample.big);
    assert!(mount.text(".dumpfs/damage").contains("No damage"));
}

#[test]
fn a_pipe_that_ends_too_soon_gives_eio_for_what_never_came() {
    let sample = Sample::solaris();
    let Some((mount, mut pipe)) = mount_half(&sample) else { return };
    pipe.finish(b"");
    let error = fs::metadata(mount.join("home/last")).unwrap_err();
    assert_eq!(error.raw_os_error(), Some(libc::EIO));
    assert_eq!(fs::read(mount.join("home/big")).unwrap_err().raw_os_error(), Some(libc::EIO));
    assert_eq!(mount.text("etc/first"), "the first\n");
}

#[test]
fn after_a_failed_checksum_the_files_served_are_logged_and_give_eio() {
    let sample = Sample::solaris();
    let Some(mount) = Mount::point() else { return };
    let (sound, doubtful) = sample.bytes().split_at(sample.written.span(sample.big_inode).start);
    let packed = [gzip(sound), gzip_with_wrong_checksum(doubtful)].concat();
    let (start, trailer) = packed.split_at(packed.len() - 8);
    let mut pipe = SlowPipe::new(&sample.path("pipe"));
    let offered = pipe.offer(start);
    let mut command = dumpfs();
    command.args(["mount", "--early", "--foreground"]).arg(sample.path("pipe")).arg(mount.path());
    command.env_remove("DUMPFS_LOG").stderr(File::create(sample.path("log")).unwrap());
    let mut daemon = command.spawn().unwrap();
    let log = || fs::read_to_string(sample.path("log")).unwrap();
    wait_until("it is mounted", || log().contains("is mounted"));
    offered.join().unwrap();

    assert_eq!(mount.text("etc/first"), "the first\n");
    let mut open = File::open(mount.join("home/big")).unwrap();
    open.read_exact(&mut [0; 10]).unwrap();
    pipe.finish(trailer);
    wait_until("the file is named", || log().contains("/home/big"));
    // Both are in the kernel's cache.
    assert_eq!(open.read(&mut [0; 10]).unwrap_err().raw_os_error(), Some(libc::EIO));
    assert_eq!(mount.text("etc/first"), "the first\n");
    assert_eq!(fs::read(mount.join("home/last")).unwrap_err().raw_os_error(), Some(libc::EIO));
    assert!(log().contains("fails its checksum") && !log().contains("/etc/first"), "{}", log());
    drop((open, mount));
    assert!(daemon.wait().unwrap().success());
}
