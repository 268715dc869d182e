//! Targets and processes with limits: case, links and open files.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::PathBuf;
use std::process::Command;

use super::{Bench, assert_extracted, assert_says, solaris};
use crate::support::real_dump::{Disk, Loop};
use crate::support::script::shell_in;
use crate::support::snapshot::Snapshot;
use crate::support::writer::{Body, ROOT, Tree};
use crate::support::{have_program, have_root, run, succeed};

/// A mounted exFAT file system: it ignores case, and has no hard links.
struct ExFat {
    top: PathBuf,
    _device: Loop,
}

impl ExFat {
    /// Mounts it as the bench's `out`.
    fn mount(bench: &Bench) -> Option<Self> {
        if !(have_root() && have_program("mkfs.exfat") && have_program("mount.exfat-fuse")) {
            return None;
        }
        let (image, top) = (bench.path("image"), bench.path("out"));
        fs::File::create(&image).unwrap().set_len(8 << 20).unwrap();
        fs::create_dir(&top).unwrap();
        succeed(Command::new("mkfs.exfat").arg(&image));
        let device = Loop::attach(&image, &[]);
        succeed(Command::new("mount.exfat-fuse").arg(&device.0).arg(&top));
        Some(Self { top, _device: device })
    }
}

impl Drop for ExFat {
    fn drop(&mut self) {
        run(Command::new("umount").arg(&self.top));
    }
}

#[test]
fn a_target_that_ignores_case_keeps_the_first_of_two_names() {
    let mut tree = Tree::new();
    for path in ["README", "readme", "Dir/file", "dir/file", "new/A", "new/a", "old"] {
        tree.add_file(path, path);
    }
    let bench = Bench::of_tree(&tree);
    let Some(_target) = ExFat::mount(&bench) else { return };
    bench.write("out/OLD", "there before");
    // The second time, all that is in the way was there before.
    for _ in 0..2 {
        let ran = bench.extract(&["--overwrite"], 1);
        let left_out: Vec<_> = ran.stderr.lines().filter(|it| it.contains(": not ext")).collect();
        assert_eq!(left_out.len(), 3, "{}", ran.stderr);
        for name in ["/readme", "/dir", "/new/a"] {
            assert_says(&ran, &[&format!("{name}: not extracted: another name"), "ignores case"]);
        }
        for path in ["README", "Dir/file", "new/A", "old"] {
            assert_eq!(bench.read(&format!("out/{path}")), path);
        }
    }
}

#[test]
fn a_target_that_takes_only_utf_8_draws_a_hint_that_works() {
    let mut tree = Tree::new();
    tree.add_file(b"priv\xe9/index.html", "text");
    let bench = Bench::of_tree(&tree);
    let Some(_target) = ExFat::mount(&bench) else { return };
    assert_says(&bench.extract(&[], 1), &["/priv\\xe9: not extracted", "`--charset latin1`"]);
    let ran = run(&mut bench.with_arguments(crate::support::dumpfs(), &["--charset", "latin1"]));
    assert!(!ran.stderr.contains("not extracted"), "{}", ran.stderr);
    assert_eq!(bench.read("out/privé/index.html"), "text");
}

#[test]
fn names_that_differ_in_case_are_both_replaced_on_an_ordinary_target() {
    let mut tree = Tree::new();
    tree.add_file("README", "upper");
    tree.add_file("readme", "lower");
    let bench = Bench::of_tree(&tree);
    bench.write("out/README", "old");
    bench.write("out/readme", "old");
    bench.extract(&["--overwrite"], 0);
    assert_eq!([bench.read("out/README"), bench.read("out/readme")], ["upper", "lower"]);
}

#[test]
fn at_the_link_limit_the_file_is_copied_and_the_cause_given() {
    const EXT4_LIMIT: u64 = 65000;
    let Some(disk) = Disk::formatted(16, &[]) else { return };
    let mut tree = Tree::new();
    let file = tree.add_file("file", "shared");
    for group in 0..130 {
        let directory = tree.add_in(ROOT, format!("{group}").as_bytes(), Body::Directory(vec![]));
        (0..500).for_each(|name| tree.link(directory, format!("{name}").as_bytes(), file));
    }
    tree.link(ROOT, b"another", file);
    let bench = Bench::of_tree(&tree);
    symlink(disk.top(), bench.path("out")).unwrap();
    let ran = bench.extract(&[], 1);
    assert_says(&ran, &["a copy, not a hard link: Too many links", "; 1 extracted in part"]);
    let copy = ran.stderr.split(": ").nth(2).unwrap();
    let links = |path: &str| fs::metadata(bench.path(&format!("out/{path}"))).unwrap().nlink();
    assert_eq!((links("file"), links(copy)), (EXT4_LIMIT, 2));
    assert_eq!(bench.read(&format!("out/{copy}")), "shared");
}

#[test]
fn hundreds_of_volumes_need_few_descriptors() {
    if !have_root() || !have_program("xz") {
        return;
    }
    let mut tree = Tree::new();
    for number in 0..200u8 {
        tree.add_file(format!("{}/{number}", number % 50), vec![number; 64 << 10]);
    }
    let cuts: Vec<_> = (1..400).map(|volume| volume * 32).collect();
    let bench = Bench::of(&solaris().cut_at(&cuts).write(&tree));
    assert_eq!(bench.archives.len(), 400);
    let forms = [("plain", "true"), ("gz", "gzip dump.*"), ("xz", "gunzip dump.*; xz -0 dump.*")];
    for (target, prepare) in forms {
        let script = format!("{prepare}; ulimit -n 256; dumpfs extract dump.* -C {target}");
        shell_in(bench.folder.path(), &script).is(0, "", "");
        assert_extracted(&bench.path(target), Snapshot::of_model(&tree), target);
    }
}
