//! What goes wrong between dumpfs and a web server is retried or reported, and never remembered.

use super::proxy::{Fault, Proxy, answer};
use super::servers::{Server, nginx};
use super::*;
use crate::support::have_program;
use crate::support::script::shell_in;

fn behind_proxy() -> Option<(Place, Server, Proxy)> {
    let place = Place::new();
    let server = nginx(&place, "")?;
    let proxy = Proxy::before(&server);
    Some((place, server, proxy))
}

/// Gives up in about a second, where the default is over six.
fn impatient(place: &Place) -> Command {
    let mut command = place.dumpfs();
    command.env("DUMPFS_TIMEOUT", "1");
    command
}

#[test]
fn passing_faults_are_retried() {
    let Some((place, _server, proxy)) = behind_proxy() else { return };
    let faults = [
        Fault::Reset,
        Fault::Cut,
        Fault::Silence,
        answer("429 Too Many Requests\r\nRetry-After: 1", ""),
        answer("500 Internal Server Error", ""),
        answer("503 Service Unavailable", "<Code>SlowDown</Code>"),
    ];
    proxy.plan(move |number| faults.get(number / 4).filter(|_| number % 4 == 0).cloned());
    let words = ["extract", &proxy.url("a.dump"), "-C", "out"];
    let ran = run(place.dumpfs().env("DUMPFS_TIMEOUT", "3").args(words));
    assert_eq!(ran.code, Some(0), "{}", ran.stderr);
    assert!(proxy.requests().len() > 20);
    for number in 0..FILES {
        assert!(fs::read(place.join("out").join(path_of(number))).unwrap() == contents_of(number));
    }
}

#[test]
fn retries_are_bounded() {
    let Some((place, _server, proxy)) = behind_proxy() else { return };
    let url = proxy.url("a.dump");
    proxy.always(answer("503 Service Unavailable", ""));
    let ran = cat(place.dumpfs().env("DUMPFS_TIMEOUT", "2"), &url, 0);
    assert_refused(&ran, "503 Service Unavailable, after 7 attempts", "try again");
    assert_eq!(proxy.requests().len(), 7);

    proxy.always(answer("429 Too Many Requests\r\nRetry-After: 3600", ""));
    assert_refused(&cat(&mut place.dumpfs(), &url, 0), "3600 s, after 1 attempt", "try again");
    proxy.always(Fault::Trickle);
    assert_refused(&cat(&mut impatient(&place), &url, 0), "all but stopped sending", "try again");
    proxy.always(Fault::Silence);
    assert_refused(&cat(&mut impatient(&place), &url, 0), "timed out, after 2", "DUMPFS_TIMEOUT");
}

#[test]
fn a_mount_gives_eio_during_an_outage_and_forgets_it() {
    let Some((place, _server, proxy)) = behind_proxy() else { return };
    // Guesses are asked for, and still an outage must not be served as zeros.
    let words = ["mount", "-o", "damaged=zero", &proxy.url("a.dump")];
    let Some(mount) = Mount::with(impatient(&place).args(words)) else { return };
    let filler = mount.join("fillers/1");
    assert!(fs::metadata(&filler).is_ok());

    for fault in [Fault::Reset, answer("404 Not Found", "")] {
        proxy.always(fault);
        // One fails in its data, and the other in the search for its inode.
        assert_eq!(fs::read(&filler).unwrap_err().raw_os_error(), Some(libc::EIO));
        assert!(!can_read(&mount, 8));
        let report = fs::read(mount.join(".dumpfs/damage"));
        assert_eq!(report.unwrap_err().raw_os_error(), Some(libc::EIO));
    }
    proxy.heal();
    assert_is_the_backup(mount.path());
    let sound = run(place.dumpfs().args(["verify", "--no-cache", "files/a.dump"]));
    assert_eq!(mount.text(".dumpfs/damage"), sound.stdout);
}

#[test]
fn an_outage_during_any_long_pass_is_no_damage_and_is_not_cached() {
    if !["bzip2", "xz", "zstd"].into_iter().all(have_program) {
        return;
    }
    let Some((place, _server, proxy)) = behind_proxy() else { return };
    let noise: Vec<u8> = std::iter::repeat_with(|| fastrand::u8(..)).take(1 << 20).collect();
    let mut tree = Tree::new();
    tree.add_file("noise", noise);
    place.publish("n.dump", Dump::new(Dialect::Bsd44, Order::Little).write(&tree).bytes());
    let wrap = "gzip -1k n.dump; bzip2 -1k n.dump; zstd -q n.dump; xz -0k --block-size=200k n.dump";
    shell_in(&place.join("files"), wrap).is(0, "", "");
    for (command, name) in [
        ("manifest", "a.dump"),
        ("verify", "a.dump"),
        ("verify", "n.dump.gz"),
        ("verify", "n.dump.bz2"),
        ("verify", "n.dump.zst"),
        ("verify", "n.dump.xz"),
    ] {
        let words = [command, &proxy.url(name)];
        // All but the first two requests, which fetch the two ends, or all that follow the search.
        let served = if command == "manifest" { 1 + FILES } else { 2 };
        proxy.plan(move |number| (number >= served).then(|| answer("403 Forbidden", "")));
        let failed = run(place.dumpfs().args(words));
        assert_refused(&failed, "403 Forbidden", "credentials");
        proxy.heal();
        let healed = run(place.dumpfs().args(words));
        assert_eq!((healed.code, &*healed.stderr), (Some(0), ""), "{name}: {}", healed.stdout);
    }
}

#[test]
fn the_library_returns_an_outage_as_an_error() {
    let Some((_place, _server, proxy)) = behind_proxy() else { return };
    let archive = dumpfs::OpenOptions::new().cache(false).open(&[proxy.url("a.dump")]).unwrap();
    proxy.always(answer("403 Forbidden", ""));
    let error = archive.metadata(path_of(6)).unwrap_err();
    assert_eq!((error.kind(), error.code()), (dumpfs::ErrorKind::Io, None));
    proxy.heal();
    assert_eq!(archive.metadata(path_of(6)).unwrap().size, contents_of(6).len() as u64);
}

#[test]
fn an_object_that_changes_is_never_mixed_with_the_old() {
    let faults = [
        None,
        // The server ignores the precondition, or has only a date to go by.
        Some(Fault::InRequest("if-match", "x-ignored")),
        Some(Fault::InResponse("ETag", "X-Hidden")),
    ];
    for fault in faults {
        let Some((place, _server, proxy)) = behind_proxy() else { return };
        proxy.plan(move |_| fault.clone());
        let words = ["mount", &proxy.url("a.dump")];
        let Some(mount) = Mount::with(place.dumpfs().args(words)) else { return };
        assert!(can_read(&mount, 0));
        place.alter_archive();
        assert!(!can_read(&mount, FILES - 2) && can_read(&mount, 0));
    }
}

#[test]
fn a_wrong_or_short_range_is_an_error() {
    let Some((place, _server, proxy)) = behind_proxy() else { return };
    let url = proxy.url("a.dump");
    for (fault, cause) in [
        (Fault::InResponse("206 Partial Content", "200 OK"), "wrong range"),
        (Fault::InResponse("Range: bytes ", "Range: bytes 1"), "wrong range"),
        (Fault::InResponse("Content-Range", "X-Hidden"), "wrong range"),
        (Fault::InResponse("Content-Length: ", "Content-Length: 9\r\nX-Was: "), "short range"),
    ] {
        proxy.plan(move |number| (number > 0).then(|| fault.clone()));
        assert_refused(&cat(&mut impatient(&place), &url, 6), cause, "");
    }
}

#[test]
fn a_stream_that_is_used_as_it_arrives_goes_on_after_an_outage() {
    let Some((place, _server, proxy)) = behind_proxy() else { return };
    // Stored blocks, so that the stream takes many requests.
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    std::io::Write::write_all(&mut packer, &BACKUP.1).unwrap();
    place.publish("a.gz", &packer.finish().unwrap());
    proxy.plan(|number| (number >= 8).then(|| answer("403 Forbidden", "")));
    let words = ["mount", "-o", "early", &proxy.url("a.gz")];
    let Some(mount) = Mount::with(impatient(&place).args(words)) else { return };
    assert!(can_read(&mount, 0) && !can_read(&mount, FILES - 2));
    proxy.heal();
    assert_is_the_backup(mount.path());
}
