//! `http://` and `https://` from nginx, while nothing goes wrong on the way.

use std::io::Read;

use super::proxy::{Fault, Proxy, answer};
use super::servers::{nginx, nginx_with_tls};
use super::*;
use crate::support::script::shell_in;
use crate::support::{have_program, sample};

#[test]
fn one_file_costs_a_fraction_of_the_archive() {
    let place = Place::new();
    let Some(server) = nginx(&place, "") else { return };
    let proxy = Proxy::before(&server);
    assert_gives(&cat(&mut place.dumpfs(), &proxy.url("a.dump"), FILES - 1), FILES - 1);
    assert!(proxy.bytes() < BACKUP.1.len() / 4, "{} bytes", proxy.bytes());
}

#[test]
fn https_needs_a_trusted_certificate_for_that_host() {
    let place = Place::new();
    let redirect = "location /plain { return 302 http://127.0.0.1:1/; }";
    let Some(server) = nginx_with_tls(&place, redirect) else { return };
    let url = server.url("a.dump").replace("http:", "https:");
    assert_refused(&cat(&mut place.dumpfs(), &url, 0), "not signed by a trusted", "SSL_CERT_FILE");

    let trusting = || {
        let mut command = place.dumpfs();
        command.env("SSL_CERT_FILE", place.join("ca.pem"));
        command
    };
    let misnamed = url.replace("127.0.0.1", "localhost");
    assert_refused(&cat(&mut trusting(), &misnamed, 0), "not valid for name", "host name");
    let downgraded = url.replace("a.dump", "plain");
    assert_refused(&cat(&mut trusting(), &downgraded, 0), "to plain http", "yourself");
    let Some(mount) = Mount::with(trusting().args(["mount", &url])) else { return };
    assert_is_the_backup(mount.path());
}

#[test]
fn each_refusal_has_its_cause_and_cure() {
    let place = Place::new();
    let rules = "location /denied { return 403; } location /locked { return 401; }
                 location /loop { return 302 /loop; }";
    let Some(server) = nginx(&place, rules) else { return };
    place.publish("empty", b"");
    let info = |url: &str| run(place.dumpfs().args(["info", &format!("{url}?sig={SECRET}")]));
    assert_refused(&info(&server.url("absent")), "no such file (404", "check the URL");
    assert_refused(&info(&server.url("denied")), "access is denied (403", "may have expired");
    assert_refused(&info(&server.url("locked")), "password (401", "USER:PASSWORD@");
    assert_refused(&info(&server.url("loop")), "redirects more than 10 times", "curl");
    assert_refused(&info(&server.url("empty")), "not a dump archive: it is empty", "");
    assert_refused(&info("ftp://127.0.0.1/a"), "not supported", "s3://");
    let url = server.url("a.dump");
    drop(server);
    assert_refused(&info(&url), "can't connect to 127.0.0.1", "server is running");
}

#[test]
fn no_secret_is_shown_or_stored() {
    let place = Place::new();
    fs::write(place.join("users"), format!("me:{{PLAIN}}{SECRET}/\n")).unwrap();
    let rules = format!(
        "auth_basic backups; auth_basic_user_file users; if ($arg_sig != {SECRET}) {{ return 403; }}"
    );
    let Some(server) = nginx(&place, &rules) else { return };
    shell_in(&place.join("files"), "gzip -1 -k a.dump").is(0, "", "");
    let public = server.url("a.dump.gz");
    let url = format!("{}?sig={SECRET}", public.replace("://", &format!("://me:{SECRET}%2F@")));

    let logged = cat(place.dumpfs().env("DUMPFS_LOG", "trace"), &url, 3);
    assert_gives(&logged, 3);
    let mut shown = vec![logged.stderr];
    // Also where the URL is a mistake.
    for words in
        ["URL", "mount a URL", "res URL", "mount -o wiht=URL a b", "ls URL /etc", "a b URL"]
    {
        let ran = run(place.dumpfs().args(words.split(' ').map(|word| word.replace("URL", &url))));
        assert_ne!(ran.code, Some(0), "{words}");
        shown.push(ran.stderr);
    }
    let Some(mount) = Mount::with(place.dumpfs().args([&url, "-v"])) else { return };
    let (table, info) = (fs::read_to_string("/proc/mounts").unwrap(), mount.text(".dumpfs/info"));
    assert!(table.contains(&format!("{public} ")) && info.contains(&public), "{table}{info}");
    shown.extend([table, info, mount.warnings.clone()]);
    let cache = place.cache_entries();
    assert!(!cache.is_empty());
    shown.extend(cache.iter().map(|entry| String::from_utf8_lossy(entry).into()));
    for text in shown {
        // The second is how the password begins in an Authorization header.
        assert!(!text.contains(SECRET) && !text.contains("bWU6aHVudGVy"), "{text}");
    }
}

#[test]
fn a_redirect_is_followed_once_and_without_the_password() {
    let place = Place::new();
    let Some(server) = nginx(&place, "") else { return };
    let [origin, mirror] = [(); 2].map(|()| Proxy::before(&server));
    origin.always(answer(&format!("302 Found\r\nLocation: {}", mirror.url("a.dump")), ""));
    let url = origin.url("moved").replace("://", "://me:pass@");
    // The search for an index would be a request of its own.
    let cat = || run(place.dumpfs().args(["cat", "--no-index", &url, "--path", &path_of(5)]));
    assert_gives(&cat(), 5);
    assert_eq!(origin.requests().len(), 1);
    assert!(origin.requests()[0].contains("authorization: Basic bWU6cGFzcw=="));
    assert!(mirror.requests().iter().all(|request| !request.contains("authorization")));

    // The mirror's link expires, and the origin gives another.
    mirror.plan(|number| (number == 2).then(|| answer("403 Forbidden", "")));
    assert_gives(&cat(), 5);
    assert_eq!(origin.requests().len(), 3);
}

#[test]
fn a_server_without_ranges_is_read_as_a_pipe() {
    let place = Place::new();
    let Some(server) = nginx(&place, "max_ranges 0;") else { return };
    let proxy = Proxy::before(&server);
    let ran = cat(&mut place.dumpfs(), &proxy.url("a.dump"), FILES - 1);
    assert_gives(&ran, FILES - 1);
    assert!(ran.stderr.contains("warning: ") && ran.stderr.contains("does not serve ranges"));
    assert_eq!(proxy.requests().len(), 1);

    proxy.plan(|number| (number == 0).then_some(Fault::Cut));
    assert_gives(&cat(&mut place.dumpfs(), &proxy.url("a.dump"), FILES - 1), FILES - 1);
    proxy.always(Fault::Cut);
    let broken =
        run(place.dumpfs().env("DUMPFS_TIMEOUT", "2").args(["verify", &proxy.url("a.dump")]));
    assert_refused(&broken, "a.dump: the ", "try again");
}

#[test]
fn wrappings_and_pieces_are_read_over_http() {
    if !["bzip2", "xz", "zstd"].into_iter().all(have_program) {
        return;
    }
    let place = Place::new();
    let Some(server) = nginx(&place, "") else { return };
    fs::copy(sample("linux.dump"), place.join("files/s.dump")).unwrap();
    let wrap = "gzip -k s.dump; bzip2 -k s.dump; xz -0k s.dump; zstd -q s.dump
                dd conv=swab status=none <s.dump >'s wapped'; split -n 3 s.dump part.";
    shell_in(&place.join("files"), wrap).is(0, "", "");
    let manifest = |sources: &[String]| {
        let ran = run(place.dumpfs().arg("manifest").args(sources));
        assert_eq!(ran.code, Some(0), "{sources:?}: {}", ran.stderr);
        ran.stdout.lines().filter(|line| line.starts_with('/')).collect::<Vec<_>>().join("\n")
    };
    let expected = manifest(&["files/s.dump".into()]);
    assert!(expected.contains("/etc/motd F"));
    for name in ["s.dump", "s.dump.gz", "s.dump.bz2", "s.dump.xz", "s.dump.zst", "s wapped"] {
        assert_eq!(manifest(&[server.url(name)]), expected, "{name}");
    }
    let pieces = ["part.ac?z=1", "part.aa?z=3", "part.ab?z=2"].map(|name| server.url(name));
    assert_eq!(manifest(&pieces), expected);
}

#[test]
fn a_url_works_wherever_a_source_does() {
    let place = Place::new();
    let Some(server) = nginx(&place, "") else { return };
    let [full, next] = ["linux.dump", "linux-level1.dump"].map(|name| {
        fs::copy(sample(name), place.join("files").join(name)).unwrap();
        server.url(name)
    });
    for command in
        ["compare BASE NEXT", "compare NEXT BASE", "policy BASE NEXT --nsr", "ls -l BASE"]
    {
        let [remote, local] = [[&*full, &*next], ["files/linux.dump", "files/linux-level1.dump"]]
            .map(|[base, next]| command.replace("BASE", base).replace("NEXT", next))
            .map(|words| run(place.dumpfs().args(words.split(' '))));
        assert!(!local.stdout.is_empty(), "{command}: {}", local.stderr);
        assert_eq!((remote.code, remote.stdout), (local.code, local.stdout), "{}", remote.stderr);
    }

    let archive = dumpfs::OpenOptions::new().cache(false).open(&[server.url("a.dump")]).unwrap();
    let mut bytes = Vec::new();
    archive.open_file(path_of(7)).unwrap().read_to_end(&mut bytes).unwrap();
    assert!(bytes == contents_of(7));

    // As mount(8) calls the helper for a line of fstab.
    let options = format!("rw,nofail,_netdev,with={next}");
    let Some(mount) = Mount::with(place.dumpfs().args([&full, "-o", &options])) else { return };
    assert_eq!(mount.names(".dumpfs/dumps").len(), 2);
}

#[test]
fn an_index_is_used_again_for_the_same_version_only() {
    let place = Place::new();
    let Some(server) = nginx(&place, "") else { return };
    let proxy = Proxy::before(&server);
    let scan = |query: &str| {
        proxy.heal();
        let url = proxy.url(&format!("a.dump?{query}"));
        let ran = run(place.dumpfs().args(["info", "--search=scan", &url]));
        assert_eq!(ran.code, Some(0), "{}", ran.stderr);
        proxy.bytes() > BACKUP.1.len() / 2
    };
    assert_eq!([scan("sig=1"), scan("sig=2")], [true, false]);
    place.alter_archive();
    assert!(scan("sig=2"));
}
