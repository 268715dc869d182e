//! The `dump` engine, held against the real dump.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use crate::support::mount::Mount;
use crate::support::real_dump::Disk;
use crate::support::script::shell_in;
use crate::support::{have_program, succeed};

const TREE: &str = "mkdir -p keep/sub cache/deep; touch keep/a keep/sub/b keys cache/c cache/deep/d
    ln cache/c keep/also-c; ln keep/a keep/also-a; ln -s a cache/link; chattr +d keys cache";

/// The names of the inodes that the archive holds, by the real restore.
fn held(archive: &Path) -> BTreeSet<String> {
    let listing = succeed(Command::new("restore").arg("-tf").arg(archive));
    let paths = listing.lines().filter_map(|line| line.split_once("\t.")?.1.strip_prefix('/'));
    paths.map(|path| format!("/{path}")).collect()
}

fn judged(source: &Path, flags: &str) -> BTreeSet<String> {
    let script = format!("dumpfs policy {} --nodump --root / {flags} | cut -f1", source.display());
    shell_in(Path::new("/"), &script).stdout.lines().map(String::from).collect()
}

#[test]
fn dump_holds_what_is_kept_from_the_level_that_h_names() {
    let Some(mut disk) = Disk::new().filter(|_| have_program("restore")) else { return };
    disk.dump(0, &[]);
    disk.shell(&format!("{TREE}; touch lost+found"));
    let (all, kept) = (judged(disk.top(), ""), judged(disk.top(), "--only kept"));
    assert_eq!(all.len(), kept.len() + 7, "{kept:?}");
    // All is newer than the first dump, so only the flag keeps a file out of an incremental.
    for (level, flag, expected) in
        [(2, "-h3", &all), (2, "-h2", &kept), (1, "-h0", &kept), (0, "-h0", &kept)]
    {
        assert_eq!(held(&disk.dump(level, &[flag])), *expected, "level {level}, {flag}");
    }
    // By default a level 0 ignores the flag, and so it shows what the next level leaves out.
    let full = disk.dump(0, &[]);
    assert_eq!((held(&full), judged(&full, "--only kept")), (all, kept));

    let Some(mount) = Mount::new(&[&full], "nodump") else { return };
    assert_eq!(mount.names("dropped/dump"), ["cache", "keep", "keys"]);
    assert_eq!(mount.text("verdicts/keys"), "dump\tnodump\t--nodump:1: the nodump flag is set\n");
}

#[test]
fn the_flag_above_the_directory_named_and_another_file_system() {
    let Some(disk) = Disk::new() else { return };
    disk.shell(TREE);
    let said = |script: &str| shell_in(disk.top(), script).stdout;
    let top = disk.top().canonicalize().unwrap();
    let explained = said("dumpfs explain cache/deep --nodump --path d");
    assert!(
        explained.contains(&format!("nodump (dropped), via {}/cache", top.display())),
        "{explained}"
    );
    assert!(said("dumpfs explain . --nodump --path keep/also-c").contains("hard link to"));
    let mounted = said(
        "mount -t tmpfs none keep/sub; touch keep/sub/f
         dumpfs policy . --root / --nodump --path keep/sub | cut -f1,3; umount keep/sub",
    );
    assert_eq!(mounted, "/keep/sub\tdump\n/keep/sub/f\t-\n");
}
