//! What else lies in a folder, and the odd ways in which dumps are kept there.

use std::fs;

use super::rows;
use super::site::{Site, gzip};
use crate::support::have_root;
use crate::support::mount::Mount;
use crate::support::writer::{Dialect, Dump, Order, Tree};

fn dump_of(host: &'static str, file_system: &'static str) -> Dump {
    Dump { host, file_system, device: file_system, ..Dump::new(Dialect::Bsd44, Order::Little) }
}

fn tree_with(contents: &[u8]) -> Tree {
    let mut tree = Tree::new();
    tree.add_file("file", contents);
    tree
}

#[test]
fn links_and_pipes_cost_nothing() {
    let site = Site::with_nights(8);
    let before = site.run("dumpfs status backup; dumpfs needs backup --spare").stdout;
    site.run("cd backup; ln -s 1991-03-04 alpha/0-first; mkfifo pipe.0.dump; tar czf etc.tar.gz -C /etc passwd")
        .is(0, "", "");
    site.run("dumpfs status backup; dumpfs needs backup --spare").is(0, &before, "");
    site.run("cd backup; ln -s .. up; ln -s / alpha/top; ln -s self self; ln -s gone dangling")
        .is(0, "", "");
    let ran = site.run("dumpfs status backup; dumpfs needs backup --spare 2>/dev/null");
    ran.is(0, &before, "backup/up: left out: it is a symbolic link to a directory above it");
    assert_eq!(ran.stderr.lines().count(), 4, "{}", ran.stderr);
}

#[test]
fn an_unreadable_dump_is_named_and_never_spare() {
    if !have_root() {
        return;
    }
    let site = Site::with_nights(8);
    let file = &site.nights[1][1].file;
    let script = |command: &str| {
        let powerless = "setpriv --bounding-set=-all --inh-caps=-all dumpfs";
        site.run(&format!("chmod 0 {file}; {powerless} {command} --no-cache"))
    };
    script("ls backup --path /alpha/home/stamp").is(
        0,
        "/alpha/home/stamp\n",
        &format!("{file}: left out"),
    );
    assert_eq!(rows(&script("status backup --json"))[4]["source"], *file);
    let spare = script("needs backup --spare");
    assert_eq!((spare.code, spare.stdout.lines().count()), (Some(1), 27));
    assert!(!spare.stdout.contains(file));
}

#[test]
fn odd_hosts_and_mount_points_get_safe_names() {
    let site = Site::new(0);
    let names = [("..", "/"), ("a/b", "/../../x"), (".dumpfs", "/"), ("", "/"), ("c", "unlisted")];
    for (index, (host, file_system)) in names.into_iter().enumerate() {
        let mut tree = tree_with(host.as_bytes());
        (0..index).for_each(|_| tree.tick());
        site.write(&format!("backup/{index}"), dump_of(host, file_system).write(&tree).bytes());
    }
    let expected = "out/%2E./file\nout/%2Edumpfs/file\nout/a%2Fb/x/file\nout/c/@unlisted/file\nout/unknown-host/file\n";
    site.run("dumpfs extract -r backup -C out; find out -type f | LC_ALL=C sort")
        .is(0, expected, "");
    site.run("dumpfs cat -r backup --host a/b --path /x/file").is(0, "a/b", "");
    let Some(mount) = Mount::new(&[site.join("backup")], "ro") else { return };
    assert_eq!(mount.text("%2E./file"), "..");
}

#[test]
fn volumes_pieces_copies_and_containers_are_each_one_dump() {
    let mut site = Site::new(0);
    let contents = site.chance.bytes(60_000);
    let write = |file_system| dump_of("h", file_system).write(&tree_with(&contents));
    let volumes = dump_of("h", "/volumes").cut_at(&[30]).write(&tree_with(&contents));
    site.write("backup/x/second", gzip(&volumes.volumes[1]));
    site.write("backup/y/first", &volumes.volumes[0]);
    site.write("backup/x/copy", write("/copies").bytes());
    site.write("backup/y/copy", gzip(write("/copies").bytes()));
    site.write("pieces.gz", gzip(write("/pieces").bytes()));
    site.write("member", write("/tar").bytes());
    site.write("expected", &contents);
    site.run("split -b 25000 pieces.gz backup/p.dump.gz.; tar cf backup/all.tar member")
        .is(0, "", "");
    for name in ["volumes", "copies", "pieces", "tar"] {
        site.run(&format!(
            "dumpfs cat -r backup --path /h/{name}/file 2>/dev/null | cmp - expected"
        ))
        .is(0, "", "");
    }
    let status = site.run("dumpfs status backup --json");
    assert_eq!((status.code, rows(&status).len()), (Some(0), 4), "{status:?}");
    assert_eq!(site.run("dumpfs needs backup").stdout.lines().count(), 8);
}

#[test]
fn a_file_with_more_than_its_first_header_shows_is_never_spare() {
    let site = Site::with_nights(8);
    let file = &site.nights[0][1].file;
    let hidden = dump_of("gamma", "/").write(&tree_with(b"the only copy"));
    site.write(file, [&fs::read(site.join(file)).unwrap(), hidden.bytes()].concat());
    let ran = site.run("dumpfs needs backup --spare");
    assert!(
        ran.code == Some(1) && !ran.stdout.contains(file) && ran.stderr.contains(file),
        "{ran:?}"
    );
    assert!(site.run("dumpfs info backup").stdout.contains("holds further dumps"));
}

#[test]
fn more_dumps_than_descriptors() {
    let (site, mut tree) = (Site::new(0), tree_with(b"old"));
    let full = dump_of("h", "/");
    let base = full.write(&tree);
    site.write("backup/full", base.bytes());
    for night in 0..1100 {
        tree.tick();
        let file = tree.child(2, b"file").unwrap();
        tree.change(file).uid = night;
        site.write(&format!("backup/{night}"), full.upon(&base).write(&tree).bytes());
    }
    let script = "ulimit -n 256; dumpfs status backup >/dev/null; dumpfs history backup | wc -l";
    site.run(script).is(0, "1101\n", "");
}

#[test]
fn a_folder_with_no_dump_is_refused() {
    let site = Site::new(0);
    site.write("backup/log", "nothing tonight\n");
    site.run("dumpfs status backup").is(
        2,
        "",
        "backup: it is a directory with no dump archive in it",
    );
}

#[test]
fn a_directory_after_an_archive_is_more_likely_a_path_in_it() {
    let site = Site::with_nights(1);
    let archive = &site.nights[0][0].file;
    site.write("usr/notes", "");
    site.run(&format!("dumpfs extract {archive} usr -C out")).is(2, "", "--path usr");
    site.run(&format!("dumpfs cat {archive} backup/beta --glob stamp")).is(
        0,
        "alpha:/ 0\nbeta:/srv/www 0\n",
        "",
    );
    site.run(&format!("dumpfs cat -r {archive} usr --glob stamp")).is(0, "alpha:/ 0\n", "");
}

#[test]
fn an_index_stands_for_an_archive_that_has_gone_to_tape() {
    let site = Site::with_nights(2);
    let full = &site.nights[1][0].file;
    let listing = site.run("dumpfs ls -l backup").stdout;
    site.run(&format!("dumpfs index -r backup >/dev/null 2>&1; rm {full}")).is(0, "", "");
    assert_eq!(site.run("dumpfs ls -l backup").stdout, listing);
    site.run("dumpfs needs backup --path /alpha/home/old").is(0, &format!("{full}\n"), "");
    assert_eq!(site.run("dumpfs needs backup").stdout.lines().count(), 8);
    let states = Vec::from_iter(
        rows(&site.run("dumpfs status backup --json")).into_iter().map(|row| row["state"].clone()),
    );
    assert_eq!(states, ["ok"; 4]);
    assert!(site.run("dumpfs status backup").stderr.contains("of 1 dump only the index is here"));
    site.run("dumpfs needs backup --spare").is(1, "", "only its index is here");
}

#[test]
fn a_failed_dump_is_found_among_hashes() {
    let site = Site::new(0);
    site.write("backup/861c84a7", dump_of("h", "/").write(&tree_with(b"data")).bytes());
    site.write("backup/0123abcd", "");
    site.write("backup/e5f0c3d9", "  DUMP: DUMP IS DONE\n");
    site.write("backup/feed", "");
    let ran = site.run("dumpfs status backup --json");
    let found = rows(&ran);
    assert_eq!((ran.code, found.len()), (Some(1), 2), "{ran:?}");
    assert_eq!(found[1]["source"], "backup/0123abcd");
}

#[test]
fn a_directory_of_plain_files_is_measured_or_gets_a_hint() {
    let site = Site::new(0);
    site.write("copy/notes", "four");
    let row = "{\"path\":\"/\",\"files\":1,\"bytes\":4}\n";
    site.run("dumpfs du copy --json").is(0, row, "its own files are measured");
    site.run("dumpfs coverage copy --live copy").is(2, "", "give --copy");
}
