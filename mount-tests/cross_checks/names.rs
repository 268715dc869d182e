//! Directory entries against the inodes that they name.

use std::fs;

use tempfile::TempDir;

use super::{assert_lost, assert_sound, cases, codes, command, linux};
use crate::support::mount::Mount;
use crate::support::writer::{Body, Dialect, Dump, Order, ROOT, Tree, Written};
use crate::support::{dumpfs, run};

const TYPE_SYMLINK: u8 = 10;
const TYPE_FILE: u8 = 8;
/// The word that holds di_mode and di_nlink.
const MODE_AND_LINKS: usize = 32;

/// Rewrites the type in the one directory entry that has this name.
fn set_entry_type(written: &mut Written, name: &str, d_type: u8) {
    let at = memchr::memmem::find(written.bytes(), name.as_bytes()).unwrap();
    written.volumes[0][at - 2] = d_type;
}

#[test]
fn files_deleted_during_a_real_dump() {
    let folder = TempDir::new().unwrap();
    let live = cases(&folder, &["changed-while-dumped/live"]);
    let lost = ["/gone", "/tofifo", "/tolink", "/wasalink"];
    assert_lost(&live, &lost.map(|path| (path, "changed_during_dump")));
    let report = command("verify", &live).stdout;
    let notes: Vec<&str> = report.lines().filter(|line| line.starts_with("note: ")).collect();
    assert_eq!(notes, ["note: /tofile: it changed while the dump ran, and may be inconsistent"]);
}

#[test]
fn a_wrong_type_costs_only_the_name_that_has_it() {
    let (folder, mut tree) = (TempDir::new().unwrap(), Tree::ext2());
    let file = tree.add_file("right", "text");
    tree.link(ROOT, b"wrong", file);
    let mut written = linux().write(&tree);
    set_entry_type(&mut written, "wrong", TYPE_SYMLINK);
    let sources = written.save(folder.path(), "dump");
    assert_lost(&sources, &[("/wrong", "directory_damaged")]);
    assert_eq!(command("cat --path /right", &sources).stdout, "text");

    let out = folder.path().join("out");
    let guessed = command(&format!("extract --damaged zero -C {}", out.display()), &sources);
    assert!(guessed.stderr.contains("/wrong: extracted with guesses"), "{guessed:?}");
    assert!(!guessed.stderr.contains("/right"), "{guessed:?}");
    assert_eq!(fs::read(out.join("wrong")).unwrap(), b"text");
}

#[test]
fn a_directory_that_is_named_as_a_file_goes_to_lost_and_found() {
    let (folder, mut tree) = (TempDir::new().unwrap(), Tree::ext2());
    tree.add_file("folder/inside", "text");
    let mut written = linux().write(&tree);
    set_entry_type(&mut written, "folder", TYPE_FILE);
    let sources = written.save(folder.path(), "dump");
    let listed = command("ls --json", &sources);
    assert_eq!(codes(&listed), [("/folder".into(), "directory_damaged".into())]);
    assert_eq!(command("cat --path /lost+found/#11/inside", &sources).stdout, "text");
}

#[test]
fn no_links_is_damage_only_where_the_dump_counts_links() {
    let (folder, mut tree) = (TempDir::new().unwrap(), Tree::new());
    let file = tree.add_file("gone", "text");
    let mut written = Dump::new(Dialect::Bsd43, Order::Little).write(&tree);
    written.forge(written.span(file).start, MODE_AND_LINKS, 0o100644);
    assert_lost(&written.save(folder.path(), "dump"), &[("/gone", "changed_during_dump")]);
    written.forge(written.span(ROOT).start, MODE_AND_LINKS, 0o40755);
    assert_sound(&written.save(folder.path(), "dump"));
}

#[test]
fn another_directorys_data_gives_no_names() {
    let (folder, mut tree) = (TempDir::new().unwrap(), Tree::ext2());
    tree.add_file("a/of-a", "a");
    let orphan = tree.add_file("b/of-b", "b");
    let mut written = linux().write(&tree);
    let [a, b] = [b"a", b"b"].map(|name| written.span(tree.child(ROOT, name).unwrap()));
    written.volumes[0].copy_within(a.start + 1024..a.end, b.start + 1024);
    let listed = command("ls", &written.save(folder.path(), "dump"));
    let expected = format!("/a\n/a/of-a\n/b\n/lost+found\n/lost+found/#{orphan}\n");
    listed.is(1, &expected, "/b: names are missing");
}

/// What the daemon has read so far, from the kernel's count.
fn bytes_read(mount: &Mount) -> u64 {
    let counts = fs::read_to_string(format!("/proc/{}/io", mount.processes()[0])).unwrap();
    counts.lines().find_map(|line| line.strip_prefix("rchar: ")).unwrap().parse().unwrap()
}

#[test]
fn a_mount_reads_every_directory_only_when_asked_for_orphans() {
    let (folder, mut tree) = (TempDir::new().unwrap(), Tree::ext2());
    tree.add_file(".nsr", "skip: core\n");
    for number in 0..3000 {
        tree.add(format!("top/{}/{number}", number / 50), Body::Directory(Vec::new()));
    }
    let orphan = tree.add_file("soon-nameless", "text");
    tree.unlink(ROOT, b"soon-nameless");
    let written = linux().write(&tree);
    let sources = written.save(folder.path(), "dump");
    let Some(mount) = Mount::new(&sources, "nocache,search=bisect") else { return };
    assert_eq!(mount.names(""), [".nsr", "top"]);
    assert!(bytes_read(&mount) < written.bytes().len() as u64 / 5);
    assert_eq!(mount.text(&format!("lost+found/#{orphan}")), "text");

    let out = folder.path().join("out");
    command(&format!("extract --search bisect -C {}", out.display()), &sources).is(0, "", "");
    assert_eq!(fs::read(out.join(format!("lost+found/#{orphan}"))).unwrap(), b"text");
}

#[test]
fn a_rule_file_is_read_without_reading_every_directory() {
    let (folder, mut tree) = (TempDir::new().unwrap(), Tree::ext2());
    tree.add_file("a/.nsr", "skip: core\n");
    tree.add_file("a/core", "text");
    tree.add("lost+found", Body::Directory(Vec::new()));
    let sources = linux().write(&tree).save(folder.path(), "dump");
    let logged = |words: &str| {
        run(dumpfs().env("DUMPFS_LOG", "debug").args(words.split(' ')).args(&sources))
    };
    let explained = logged("explain --no-cache --path /a/core");
    assert!(explained.stdout.contains("skip (dropped)"), "{explained:?}");
    assert!(!explained.stderr.contains("reading all"), "{explained:?}");
    assert!(logged("ls --no-cache").stderr.contains("reading all"));
}
