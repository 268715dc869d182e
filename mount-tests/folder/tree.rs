//! The same tree of hosts in a mount, in each command and in the library.

use super::rows;
use super::site::{FILE_SYSTEMS, Site, day, top};
use crate::support::mount::Mount;
use crate::support::snapshot::Snapshot;
use crate::support::{CHECKOUT, dumpfs};

#[test]
fn each_day_shows_that_nights_trees() {
    let site = Site::with_nights(9);
    let Some(mount) = Mount::new(&[site.join("backup")], "ro") else { return };
    assert_eq!(mount.warnings, "");
    assert_eq!(mount.names(""), ["alpha", "beta"]);
    assert_eq!(mount.names(".dumpfs/days"), Vec::from_iter((0..9).map(day)));
    assert_eq!(mount.names("alpha/usr"), ["bin", "local"]);
    assert_eq!(mount.names("beta/srv"), ["www"]);
    for index in 1..FILE_SYSTEMS.len() {
        for (night, dumped) in site.nights[index].iter().enumerate() {
            let path = format!(".dumpfs/days/{}/{}", day(night), top(index));
            // Each day's copy of a file has a number of its own.
            let [found, expected] =
                [Snapshot::of_directory(&mount.join(&path)), Snapshot::of_model(&dumped.tree)]
                    .map(|snapshot| snapshot.with(|facts| facts.inode = 0));
            found.assert_is(&expected, &path);
        }
    }
    assert_eq!(mount.text("alpha/stamp"), "alpha:/ 8\n");
    assert_eq!(mount.names(".dumpfs/versions/alpha/home/stamp").len(), 9);
    assert_eq!(
        mount.text(".dumpfs/dumps/alpha/home/1991-03-05T021500Z-level3/stamp"),
        "alpha:/home 1\n"
    );
    assert!(mount.text(".dumpfs/info").contains("/alpha/home shows dump"));

    let found = mount.shell("cd $mnt; find . -mindepth 1 | cut -c2- | sort").stdout;
    site.run("dumpfs ls backup | sort").is(0, &found, "");
    site.run("dumpfs extract -r backup -C out; cd out; find . -mindepth 1 | cut -c2- | sort")
        .is(0, &found, "");
    assert!(!found.contains("covered"));
}

#[test]
fn days_are_local() {
    let site = Site::with_nights(2);
    let mut command = dumpfs();
    command.env("TZ", "EST5").args(["mount", "-o", "host=alpha"]).arg(site.join("backup"));
    let Some(mount) = Mount::with(&mut command) else { return };
    assert_eq!(mount.names(".dumpfs/days"), ["1991-03-03", "1991-03-04"]);
    assert_eq!(mount.text(".dumpfs/days/1991-03-03/home/stamp"), "alpha:/home 0\n");
    assert_eq!(mount.text("home/stamp"), "alpha:/home 1\n");
}

#[test]
fn file_names_and_their_order_do_not_matter() {
    let site = Site::with_nights(8);
    let renamed = "mkdir heap; n=0; find backup -type f | sort -r | while read f; do n=$((n+1)); cp $f heap/$(printf %04d $n); done";
    site.run(renamed).is(0, "", "");
    for command in ["ls -l", "ls -l --asof 1991-03-06", "history --glob 'night*'", "status --json"]
    {
        let expected = site.run(&format!("dumpfs {command} backup")).stdout;
        assert!(!expected.is_empty());
        site.run(&format!("dumpfs {command} heap")).is(0, &expected, "");
    }
}

#[test]
fn a_path_that_one_command_prints_is_taken_by_the_others() {
    let site = Site::with_nights(7);
    let deleted = rows(&site.run("dumpfs history backup --deleted --iglob NIGHT3 --json"));
    assert_eq!(deleted.len(), FILE_SYSTEMS.len());
    for (index, row) in deleted.iter().enumerate() {
        assert_eq!(row["path"], format!("/{}/night3", top(index)));
        assert_eq!(row["host"], FILE_SYSTEMS[index].0);
        assert_eq!(row["source"], site.nights[index][4].file);
        let chosen = format!("backup --dump {} --path {}", row["dump"], row["path"]);
        site.run(&format!("dumpfs cat -r {chosen} | wc -c")).is(
            0,
            &format!("{}\n", row["size"]),
            "",
        );
        site.run(&format!("dumpfs needs {chosen}")).is(
            0,
            &format!("{}\n", site.nights[index][4].file),
            "",
        );
    }
    site.run("dumpfs cat -r backup --host beta --path /srv/www/stamp").is(
        0,
        "beta:/srv/www 6\n",
        "",
    );
    site.run("dumpfs cat backup/*/*/*.dump* --host alpha --path /home/stamp").is(
        0,
        "alpha:/home 6\n",
        "",
    );
    site.run("dumpfs ls backup --iglob '/ALPHA/h*/**/read me.[T]xt'").is(
        0,
        "/alpha/home/old/Read Me.TXT\n",
        "",
    );
    site.run("dumpfs ls backup --path /home").is(2, "", "/alpha/home");
    site.run("dumpfs ls backup --host gamma").is(2, "", "the hosts are: alpha, beta");
    site.run("dumpfs cat backup --path /alpha/stamp").is(2, "", "-r");
    let verdict =
        rows(&site.run("dumpfs policy -r backup --exclude stamp --json --path /alpha/home/stamp"));
    assert_eq!(verdict[0]["path"], "/alpha/home/stamp");
}

#[test]
fn history_since_a_date_is_the_end_of_the_whole_history() {
    let site = Site::with_nights(12);
    site.remove(1, 4);
    let all = rows(&site.run("dumpfs history backup --json"));
    for night in [0, 3, 6, 7, 11] {
        let start = 668_052_900 + 86_400 * night as i64;
        let expected =
            Vec::from_iter(all.iter().filter(|row| row["date"].as_i64() >= Some(start)).cloned());
        assert!(!expected.is_empty());
        assert_eq!(
            rows(&site.run(&format!("dumpfs history backup --json --since {}", day(night)))),
            expected
        );
    }
    let deleted =
        format!("dumpfs history backup --host beta --deleted --since {} | sed 's/.* //'", day(8));
    site.run(&deleted).is(0, "/srv/www/night6\n/srv/www/night9\n", "");
}

#[test]
fn a_command_opens_only_what_it_needs_and_minds_only_that() {
    let site = Site::with_nights(10);
    site.cut(3, 9);
    site.cut(1, 2);
    site.write("backup/alpha/1991-03-13/var.2.dump", "");
    let opened = |command: &str| {
        let ran = site.run(&format!("DUMPFS_LOG=debug dumpfs {command} --no-cache"));
        assert_eq!(ran.code, Some(0), "{command}");
        let is_opened = |file: &&String| ran.stderr.contains(&format!("{file}: volume 1"));
        Vec::from_iter(
            site.nights.iter().flatten().map(|night| &night.file).filter(is_opened).cloned(),
        )
    };
    let chain = [7, 9].map(|night| site.nights[1][night].file.clone());
    assert_eq!(opened("ls -l backup --path /alpha/home"), chain);
    site.run("dumpfs ls backup --host alpha >/dev/null").is(0, "", "");
    site.run("dumpfs ls backup >/dev/null").is(1, "", "www.2.dump.gz");
    let verified = site.run("dumpfs verify backup --host alpha");
    assert_eq!(verified.code, Some(1));
    assert!(
        ["home.2.dump.gz", "var.2.dump: a failed dump"]
            .iter()
            .all(|text| verified.stdout.contains(text))
    );
}

#[test]
fn the_library_takes_a_folder() {
    let site = Site::with_nights(3);
    let options = dumpfs::OpenOptions::new().cache(false);
    let archive = options.open(&[site.join("backup")]).unwrap();
    assert_eq!(archive.read_dir("/").unwrap().names, ["alpha", "beta"]);
    assert!(archive.verify().unwrap().is_clean());
    let archive = options.host("beta").open(&[site.join("backup")]).unwrap();
    assert_eq!(
        std::io::read_to_string(archive.open_file("/srv/www/stamp").unwrap()).unwrap(),
        "beta:/srv/www 2\n"
    );
}

#[test]
fn amandas_slots_are_a_folder() {
    let site = Site::with_nights(2);
    if !crate::support::have(
        std::path::Path::new("/usr/lib/amanda/taper").exists(),
        "amanda-server",
    ) {
        return;
    }
    let (full, next) = (&site.nights[1][0].file, &site.nights[1][1].file);
    let write = format!("perl {CHECKOUT}/mount-tests/wrappings/amanda.pl");
    let script = format!(
        "mkdir vtapes; gunzip <{full} >full; head -c 100000 /dev/zero >>full
         {write} slot 32768 full vtapes/slot1; ln -s slot1 vtapes/data
         dumpfs cat -r vtapes --path /alpha/home/stamp; cp {next} vtapes
         dumpfs cat -r vtapes --path /alpha/home/stamp; dumpfs needs vtapes | grep -c ^vtapes/slot1/"
    );
    site.run(&script).is(0, "alpha:/home 0\nalpha:/home 1\n4\n", "");
}

#[test]
fn listing_hosts_and_days_opens_no_dump() {
    let site = Site::with_nights(3);
    let Some(mount) = Mount::new(&[site.join("backup")], "rescan=0") else { return };
    assert_eq!(mount.names(""), ["alpha", "beta"]);
    assert_eq!(mount.names(&format!(".dumpfs/days/{}", day(1))), ["alpha", "beta"]);
    assert_eq!(mount.names(".dumpfs/dumps/beta/srv/www").len(), 3);
    // An archive that had been opened would still be read.
    site.run("rm -r backup").is(0, "", "");
    for path in ["alpha/stamp", "beta/srv/www/stamp"] {
        let error = std::fs::read(mount.join(path)).unwrap_err();
        assert_eq!(error.raw_os_error(), Some(libc::EIO), "{path}");
    }
}

#[test]
fn a_new_file_that_a_cut_dump_has_lost_is_listed_though_its_inode_was_used_before() {
    let site = Site::with_nights(3);
    let inode =
        |night: usize| site.nights[2][night].tree.child(2, format!("night{night}").as_bytes());
    assert_eq!(inode(0), inode(2));
    site.cut(2, 2);
    let listed = rows(&site.run("dumpfs ls backup --json --path /alpha/usr/local/night2"));
    assert_eq!(listed[0]["code"], "truncated");
}
