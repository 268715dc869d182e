//! `dumpfs extract`, tested against the trees that the archives were made from.

mod charset;
mod flags;
mod limits;
mod paths;
mod resume;
mod tar;
mod targets;

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, chown, symlink};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::support::real_dump::Disk;
use crate::support::snapshot::{Facts, Snapshot};
use crate::support::writer::{
    AclEntry, Body, Chance, Contents, Dialect, Dump, Order, ROOT, Tree, Written,
};
use crate::support::{Ran, data, dumpfs, expect, have_program, have_root, run, sample, succeed};

const NOBODY: u32 = 65534;

/// A folder with archives in it, and `out` to extract them to.
struct Bench {
    folder: TempDir,
    archives: Vec<PathBuf>,
}

impl Bench {
    /// In memory, where any attribute fits.
    fn empty() -> Self {
        Self { folder: tempfile::tempdir_in("/dev/shm").unwrap(), archives: Vec::new() }
    }

    fn of(written: &Written) -> Self {
        let mut bench = Self::empty();
        bench.archives = written.save(bench.folder.path(), "dump");
        bench
    }

    fn of_tree(tree: &Tree) -> Self {
        Self::of(&solaris().write(tree))
    }

    fn path(&self, path: &str) -> PathBuf {
        self.folder.path().join(path)
    }

    fn read(&self, path: &str) -> String {
        fs::read_to_string(self.path(path)).unwrap()
    }

    fn write(&self, path: &str, text: &str) {
        fs::create_dir_all(self.path(path).parent().unwrap()).unwrap();
        fs::write(self.path(path), text).unwrap();
    }

    fn mode(&self, path: &str) -> u32 {
        fs::symlink_metadata(self.path(path)).unwrap().mode() & 0o7777
    }

    fn names(&self, path: &str) -> Vec<String> {
        expect::list(&self.path(path)).into_keys().collect()
    }

    /// Gives the folder to an ordinary user, and returns the program to be run as that user.
    fn as_nobody(&self) -> Command {
        chown(self.folder.path(), Some(NOBODY), None).unwrap();
        // The build directory may be closed to others.
        let binary = File::open(dumpfs().get_program()).unwrap();
        let mut command = Command::new("/proc/self/fd/0");
        command.stdin(binary).uid(NOBODY).gid(NOBODY);
        command
    }

    fn with_arguments(&self, mut command: Command, flags: &[&str]) -> Command {
        command.current_dir(self.folder.path()).args(["extract", "-C", "out"]);
        command.args(&self.archives).args(flags);
        command
    }

    #[track_caller]
    fn extract(&self, flags: &[&str], code: i32) -> Ran {
        let ran = run(&mut self.with_arguments(dumpfs(), flags));
        assert_eq!(ran.code, Some(code), "{:?} {flags:?}\n{}", self.archives, ran.stderr);
        ran
    }
}

fn solaris() -> Dump {
    Dump::new(Dialect::Solaris, Order::Big)
}

fn small_tree() -> Tree {
    let mut tree = Tree::new();
    tree.add_file("etc/motd", "welcome");
    tree.add_file("etc/passwd", "root");
    tree.add_file("home/a/notes", "a's");
    tree.add_file("home/b/notes", "b's");
    tree
}

fn acl(entries: &[(u16, u32, u16)]) -> Vec<AclEntry> {
    entries.iter().map(|&(tag, id, permissions)| AclEntry { tag, id, permissions }).collect()
}

#[track_caller]
fn assert_extracted(top: &Path, expected: Snapshot, case: &str) {
    let renumbered = |facts: &mut Facts| facts.inode = 0;
    Snapshot::of_directory(top).with(renumbered).assert_is(&expected.with(renumbered), case);
}

#[track_caller]
fn assert_says(ran: &Ran, phrases: &[&str]) {
    for phrase in phrases {
        assert!(ran.stderr.contains(phrase), "no `{phrase}` in:\n{}", ran.stderr);
    }
}

#[test]
fn random_trees_come_out_whole_in_every_dialect() {
    if !have_root() {
        return;
    }
    for (dump, seed) in Dump::in_every_dialect().iter().zip(0..) {
        let tree = Chance::new(seed, dump.dialect).tree(50);
        let bench = Bench::of(&dump.write(&tree));
        assert_eq!(bench.extract(&[], 0).stderr, "");
        assert_extracted(&bench.path("out"), Snapshot::of_model(&tree), &format!("{dump:?}"));
    }
}

#[test]
fn a_real_dump_comes_out_as_it_went_in() {
    let Some(mut disk) = Disk::new().filter(|_| have_program("setfacl")) else { return };
    disk.shell(&format!("'{}'", sample("fill.sh").display()));
    disk.shell("head -c 9000000 /dev/urandom >large; setfacl -d -m u:7:rx home; mkfifo pipe");
    disk.shell("setfacl -m g:8:r pipe; setfattr -h -n trusted.note -v x bin");
    for flags in [&[][..], &["-z2"]] {
        let bench = Bench { archives: vec![disk.dump(0, flags)], ..Bench::empty() };
        bench.extract(&[], 0);
        let whole_seconds = |facts: &mut Facts| (facts.inode, facts.modified.nanoseconds) = (0, 0);
        let (found, expected) = (bench.path("out"), Snapshot::of_directory(disk.top()));
        let found = Snapshot::of_directory(&found).with(whole_seconds);
        found.assert_is(&expected.with(whole_seconds), &format!("{flags:?}"));
    }
}

#[test]
fn reference_archives_match_their_listings() {
    if !have_root() {
        return;
    }
    let top = data("archives");
    for name in [
        "solaris/full-nfs-be",
        "solaris/full-mtb8192-le",
        "bsd/bsd43-le-l0",
        "bsd/netbsd-ufs2-le",
        "linux/linux-b47",
        "linux/linux-b56-zlib",
    ] {
        let bench = Bench { archives: vec![top.join(format!("{name}.dump.gz"))], ..Bench::empty() };
        bench.extract(&[], 0);
        expect::assert_matches(&bench.path("out"), &top.join(format!("{name}.expect")));
    }
}

#[test]
fn holes_stay_holes() {
    let mut tree = Tree::new();
    let runs = [(1 << 20, vec![1; 8192]), (9 << 20, vec![2; 5 << 20])];
    tree.add("sparse", Body::File(Contents { size: 40 << 20, runs: runs.into() }));
    tree.add("small", Body::File(Contents { size: 1 << 20, runs: [(0, vec![3; 8192])].into() }));
    let bench = Bench::of_tree(&tree);
    bench.extract(&[], 0);
    let open = |name| File::open(bench.path(name)).unwrap();
    let ranges = [(1 << 20, (1 << 20) + 8192), (9 << 20, 14 << 20)];
    assert_eq!(expect::data_ranges(&open("out/sparse")), ranges);
    assert_eq!(expect::data_ranges(&open("out/small")), [(0, 8192)]);
    let length = |name| open(name).metadata().unwrap().len();
    assert_eq!((length("out/sparse"), length("out/small")), (40 << 20, 1 << 20));
    let mut edge = [0; 2];
    open("out/sparse").read_exact_at(&mut edge, (14 << 20) - 1).unwrap();
    assert_eq!(edge, [2, 0]);
}

#[test]
fn paths_bring_only_themselves_and_the_way_to_them() {
    let bench = Bench::of_tree(&small_tree());
    let paths = ["/home/a/", "etc/../etc/./motd", "/home/a/notes", "../home/a"];
    bench.extract(&paths.map(|path| ["--path", path]).concat(), 0);
    assert_eq!(bench.names("out"), ["etc", "etc/motd", "home", "home/a", "home/a/notes"]);
    assert_eq!(fs::metadata(bench.path("out/home")).unwrap().mtime(), small_tree().clock);
}

#[test]
fn a_path_that_is_not_there_stops_it_before_anything_is_written() {
    let bench = Bench::of_tree(&small_tree());
    for (path, why) in [("/home/c", "no such file"), ("/etc/motd/x", "not a directory")] {
        assert_says(&bench.extract(&["--path", "/home/a", "--path", path], 2), &[path, why]);
        assert!(!bench.path("out").exists());
    }
}

#[test]
fn nothing_is_overwritten_unless_asked() {
    let bench = Bench::of_tree(&small_tree());
    bench.write("out/etc/motd", "mine");
    bench.write("out/home/a", "mine too");
    bench.write("out/home/b/notes/keep", "in a directory");
    fs::set_permissions(bench.path("out/etc"), Permissions::from_mode(0o701)).unwrap();
    fs::hard_link(bench.path("out/etc/motd"), bench.path("other-name")).unwrap();

    let ran = bench.extract(&[], 1);
    assert_says(&ran, &["/etc/motd: not extracted", "/home/a: not extracted", "--overwrite"]);
    assert_eq!([bench.read("out/etc/motd"), bench.read("out/etc/passwd")], ["mine", "root"]);
    bench.extract(&["--overwrite", "--path", "/etc/motd"], 0);
    assert_eq!((bench.read("out/etc/motd"), bench.mode("out/etc")), ("welcome".into(), 0o701));

    assert_says(&bench.extract(&["--overwrite"], 1), &["/home/b/notes: not extracted"]);
    assert_eq!((bench.read("out/home/a/notes"), bench.mode("out/etc")), ("a's".into(), 0o755));
    assert_eq!(bench.read("out/home/b/notes/keep"), "in a directory");
    assert_eq!(bench.read("other-name"), "mine");
}

#[test]
fn the_archive_is_not_replaced_by_a_file_in_it() {
    let mut tree = Tree::new();
    tree.add_file("dump.1", "not a dump");
    let written = solaris().write(&tree);
    let bench = Bench::of(&written);
    symlink(".", bench.path("out")).unwrap();
    assert_says(&bench.extract(&["--overwrite"], 1), &["/dump.1", "an archive"]);
    assert_eq!(fs::read(&bench.archives[0]).unwrap(), written.bytes());
}

#[test]
fn symlinks_in_the_target_are_not_followed() {
    let bench = Bench::of_tree(&small_tree());
    bench.write("elsewhere/file", "untouched");
    let before = Snapshot::of_directory(&bench.path("elsewhere"));
    fs::create_dir_all(bench.path("out/etc")).unwrap();
    symlink("../elsewhere", bench.path("out/home")).unwrap();
    symlink("../../elsewhere/file", bench.path("out/etc/motd")).unwrap();
    symlink("../../elsewhere/new", bench.path("out/etc/passwd")).unwrap();
    assert_says(&bench.extract(&[], 1), &["/home: not extracted: a symlink is in the way"]);
    bench.extract(&["--overwrite"], 0);
    assert_eq!(bench.read("out/home/a/notes"), "a's");
    Snapshot::of_directory(&bench.path("elsewhere")).assert_is(&before, "outside the target");
}

#[test]
fn names_in_the_archive_do_not_lead_outside() {
    let mut tree = Tree::new();
    tree.add("twice", Body::Symlink(b"../elsewhere".to_vec()));
    let directory = tree.add_in(ROOT, b"twice", Body::Directory(Vec::new()));
    let file = tree.add_in(directory, b"file", Body::File(Contents::of("stray")));
    for name in ["../elsewhere/climbed", "twice/through", ".."] {
        tree.link(ROOT, name.as_bytes(), file);
    }
    tree.link(directory, b"loop", ROOT);
    tree.add_file("good", "good");
    let bench = Bench::of_tree(&tree);
    fs::create_dir(bench.path("elsewhere")).unwrap();
    for _ in 0..2 {
        let ran = run(&mut bench.with_arguments(dumpfs(), &["--overwrite"]));
        assert_eq!(ran.code, Some(1), "{}", ran.stderr);
    }
    assert_eq!(bench.read("out/good"), "good");
    let mut outside = bench.names("");
    outside.retain(|path| !path.starts_with("out/"));
    assert_eq!(outside, ["dump.1", "elsewhere", "out"]);
}

#[test]
fn paths_may_be_far_longer_than_the_hosts_limit() {
    let mut tree = Tree::new();
    let name = "d".repeat(100);
    let bottom = (0..300).fold(ROOT, |directory, _| {
        tree.add_in(directory, name.as_bytes(), Body::Directory(Vec::new()))
    });
    let file = tree.add_in(bottom, b"file", Body::File(Contents::of("deep")));
    tree.link(ROOT, b"link", file);
    let bench = Bench::of_tree(&tree);
    bench.extract(&[], 0);
    let mut find = Command::new("find");
    find.arg(bench.path("out")).args(["-mindepth", "300", "-printf", "%d %y %m %n %Ts\n"]);
    assert_eq!(succeed(&mut find), format!("300 d 755 2 {0}\n301 f 644 2 {0}\n", tree.clock));
}

#[test]
fn a_damaged_file_is_left_out_unless_asked_for() {
    let mut tree = small_tree();
    let bytes = Chance::new(1, Dialect::Solaris).bytes(100_000);
    let harmed = tree.add_file("home/harmed", bytes.clone());
    tree.add_file("home/later", "after the cut");
    tree.add_file("home/last", "lost");
    let mut written = solaris().write(&tree);
    let middle = written.span(harmed).start + 50 * 1024;
    written.volumes[0].drain(middle..middle + 10240);
    let bench = Bench::of(&written);

    assert_says(&bench.extract(&[], 1), &["/home/harmed: not extracted", "--damaged zero"]);
    assert_eq!(bench.names("out/home"), ["a", "a/notes", "b", "b/notes", "last", "later"]);
    assert_eq!(bench.read("out/home/later"), "after the cut");

    let ran = bench.extract(&["--damaged", "zero", "--path", "/home/harmed"], 1);
    assert_says(&ran, &["/home/harmed: extracted with guesses: bytes "]);
    let guessed = fs::read(bench.path("out/home/harmed")).unwrap();
    assert_eq!((guessed.len(), &guessed[..40_000]), (bytes.len(), &bytes[..40_000]));
}

#[test]
fn a_full_disk_leaves_no_part_of_a_file() {
    let Some(disk) = Disk::formatted(4, &[]) else { return };
    let mut tree = small_tree();
    tree.add_file("large", vec![7; 6 << 20]);
    let bench = Bench::of_tree(&tree);
    symlink(disk.top(), bench.path("out")).unwrap();
    let ran = bench.extract(&["--path", "large", "--path", "etc"], 1);
    assert_says(&ran, &["/large: not extracted: No space left"]);
    assert_eq!(bench.names("out"), ["etc", "etc/motd", "etc/passwd", "lost+found"]);
}

#[test]
fn unrelated_dumps_get_a_directory_each() {
    let mut other = Tree::new();
    other.tick();
    other.add_file("vmunix", "kernel");
    let mut bench = Bench::of_tree(&small_tree());
    let dump = Dump { host: "mars", ..solaris() };
    bench.archives.extend(dump.write(&other).save(bench.folder.path(), "other"));
    bench.extract(&[], 0);
    assert_eq!([bench.read("out/1/etc/motd"), bench.read("out/2/vmunix")], ["welcome", "kernel"]);
    assert_eq!(bench.mode("out") & 0o700, 0o700);
}

#[test]
fn a_mask_wins_over_the_group_bits_and_the_target_hands_down_no_acl() {
    if !have_root() {
        return;
    }
    let mut tree = small_tree();
    let file = tree.add_file("shared", "x");
    tree.add_file("plain", "x");
    tree.change(file).acl = acl(&[(1, 0, 6), (2, 77, 6), (4, 0, 4), (0x10, 0, 6), (0x20, 0, 4)]);
    let bench = Bench::of_tree(&tree);
    fs::create_dir(bench.path("out")).unwrap();
    let (name, value) = tree.inodes[&file].linux_attributes().next().unwrap();
    xattr::set(bench.path("out"), "system.posix_acl_default", &value).unwrap();
    bench.extract(&[], 0);
    assert_eq!(bench.mode("out/shared"), 0o664);
    assert_eq!(xattr::get(bench.path("out/shared"), name).unwrap(), Some(value));
    for path in ["out/plain", "out/etc", "out/etc/motd"] {
        assert_eq!(xattr::list(bench.path(path)).unwrap().count(), 0, "{path}");
    }
}

#[test]
fn attributes_too_large_for_linux_are_listed_or_saved() {
    let mut tree = Tree::new();
    let file = tree.add_file("file", "x");
    tree.set_attribute(file, "icon", "i".repeat(70_000));
    let bench = Bench::of_tree(&tree);
    assert_says(&bench.extract(&[], 1), &["/file: extracted in part", "user.icon", "--attributes"]);
    bench.extract(&["--overwrite", "--attributes", "spare"], 0);
    assert_eq!(bench.read(&format!("spare/{file}/icon")), "i".repeat(70_000));
}

#[test]
fn a_user_gets_all_but_owners_devices_and_the_set_id_bits_of_others() {
    if !have_root() {
        return;
    }
    let mut tree = Tree::new();
    let program = tree.add_file("shut/within/su", "x");
    tree.link(ROOT, b"link", program);
    tree.set_attribute(program, "note", "kept");
    tree.change(program).mode = 0o6555;
    tree.change(tree.child(ROOT, b"shut").unwrap()).mode = 0;
    tree.add("null", Body::CharDevice(13, 2));
    let bench = Bench::of_tree(&tree);
    let ran = run(&mut bench.with_arguments(bench.as_nobody(), &["--no-cache"]));
    assert_says(&ran, &["/null: not extracted", "4 entries written; 1 not extracted"]);
    assert_eq!((ran.code, bench.mode("out/shut"), bench.mode("out/link")), (Some(1), 0, 0o555));
    let metadata = fs::metadata(bench.path("out/shut/within/su")).unwrap();
    assert_eq!((metadata.uid(), metadata.nlink()), (NOBODY, 2));
    assert_eq!(xattr::get(bench.path("out/link"), "user.note").unwrap().unwrap(), b"kept");
}
