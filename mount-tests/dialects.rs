//! Dialects that differ in ways no header announces: `data/cases`, and mock-ups of the same kinds.

use std::fs;
use std::path::{Path, PathBuf};

use dumpfs::Archive;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::real_dump::Disk;
use crate::support::script::run_in;
use crate::support::snapshot::{Facts, Snapshot};
use crate::support::writer::{Body, Chance, Dialect, Dump, Order, Tree, Written};
use crate::support::{Ran, data, dumpfs, gunzip, run, shared, succeed};

/// A folder that holds one archive, as `dump`.
struct Case(TempDir);

impl Case {
    fn of(bytes: &[u8]) -> Self {
        let folder = tempfile::tempdir_in("/dev/shm").unwrap();
        fs::write(folder.path().join("dump"), bytes).unwrap();
        Self(folder)
    }

    fn named(name: &str) -> Self {
        Self::of(&case_bytes(name))
    }

    fn path(&self, path: &str) -> PathBuf {
        self.0.path().join(path)
    }

    fn run(&self, arguments: &str) -> Ran {
        run_in(self.0.path(), &format!("{arguments} dump"))
    }

    fn row(&self, path: &str) -> Value {
        serde_json::from_str(&self.run(&format!("ls --json --path {path}")).stdout).unwrap()
    }

    fn device(&self) -> Value {
        let row = self.row("/tty");
        json!([row["major"], row["minor"], row["raw_device"]])
    }

    #[track_caller]
    fn assert_sound(&self, dialect: &str) {
        let (verified, info) = (self.run("verify"), self.run("info").stdout);
        assert_eq!((verified.code, &*verified.stderr), (Some(0), ""), "{}", verified.stdout);
        assert!(info.contains(dialect) && !info.contains("volume 2"), "{info}");
    }
}

fn case_bytes(name: &str) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    fs::read(gunzip(&data(&format!("cases/{name}.dump.gz")), folder.path())).unwrap()
}

fn swapped(bytes: &[u8]) -> Vec<u8> {
    bytes.chunks(2).flat_map(|pair| pair.iter().rev()).copied().collect()
}

#[test]
fn a_big_endian_16_bit_dump_is_not_taken_for_a_swapped_one() {
    let bytes = case_bytes("mock-ups/z8000-512");
    for (bytes, is_swapped) in [(swapped(&bytes), true), (bytes, false)] {
        let case = Case::of(&bytes);
        case.assert_sound("big-endian, 512-byte records");
        assert_eq!(case.run("info").stdout.contains("swapped"), is_swapped);
        case.run("cat --path motd").is(0, "last\n", "");
        case.run("cat --path passwd").is(0, &"hello\n".repeat(300), "");
    }
}

#[test]
fn the_root_of_a_real_zeus_tape_has_its_names() {
    let Some(block) = shared("archives/public/zeus-first-block.bin") else { return };
    let names = Archive::open(&[block]).unwrap().read_dir("/").unwrap().names;
    let expected = "acu adm bin boot dict include lib lost+found man preserve pub spool src stand \
                    sys tmp";
    assert_eq!(names.join(" ".as_ref()), expected);
}

fn assert_reads_as(volumes: &[PathBuf], tree: &Tree, case: &str) {
    let archive = Archive::open(volumes).unwrap();
    Snapshot::of_archive(&archive).assert_is(&Snapshot::of_model(tree), case);
    assert_eq!(run(dumpfs().arg("verify").args(volumes)).code, Some(0), "{case}");
}

#[test]
fn old_dumps_are_read_in_every_word_order_across_volumes_and_levels() {
    for (dialect, order) in [
        (Dialect::V7, Order::Big),
        (Dialect::V7, Order::Pdp11),
        (Dialect::Bsd29, Order::Big),
        (Dialect::Bsd29, Order::Pdp11),
        (Dialect::Bsd41, Order::Big),
    ] {
        let dump = Dump { order, ..Dump::new(dialect, order) };
        let mut tree = Chance::new(7, dialect).tree(60);
        let records = dump.write(&tree).records.len();
        // The second volume has no directory to tell by.
        let full = dump.cut_at(&[records / 2]).write(&tree);
        tree.tick();
        tree.add_file("added", "in level 1");
        let level1 = dump.upon(&full).write(&tree);
        for swap in [false, true] {
            let folder = tempfile::tempdir().unwrap();
            let save = |written: &Written, name| {
                let mut written = written.clone();
                if swap {
                    written.volumes.iter_mut().for_each(|bytes| *bytes = swapped(bytes));
                }
                written.save(folder.path(), name)
            };
            let volumes = [save(&full, "full"), save(&level1, "level1")].concat();
            assert_reads_as(&volumes, &tree, &format!("{dialect:?} {order:?} swapped: {swap}"));
        }
    }
}

#[test]
fn devices_are_split_as_their_writers_split_them() {
    for (name, dialect, expected) in [
        ("hpux", "HP-UX", json!([7, 0x20_1000, null])),
        ("irix", "IRIX", json!([128, 300, null])),
        ("aix-acl", "AIX", json!([14, 3, null])),
    ] {
        let case = Case::named(&format!("mock-ups/{name}"));
        case.assert_sound(dialect);
        assert_eq!(case.device(), expected, "{name}");
        assert_eq!(case.run("ls -l").stderr, "");
        assert_eq!(case.row("/a")["nlink"], 1);
    }
}

#[test]
fn a_device_of_an_unknown_writer_draws_a_warning_and_keeps_its_word() {
    let case = Case::named("mock-ups/tru64");
    case.assert_sound("4.3BSD");
    assert_eq!(case.device(), json!([8, 1026, 0x80_0402]));
    for command in ["ls -l", "ls --json", "extract --to-tar out.tar", "manifest"] {
        let said = case.run(command).stderr;
        assert!(said.contains("/tty") && said.contains("8,1026 is a guess"), "{said}");
        assert!(said.contains("0x00800402"), "{said}");
    }
}

#[test]
fn no_bit_of_a_device_word_is_dropped_silently() {
    const DI_DB0: usize = 72;
    const DI_RSITE: usize = 80;
    let with_words = |dialect, words: &[(usize, u32)]| {
        let mut tree = Tree::new();
        let tty = tree.add("tty", Body::CharDevice(1, 1));
        let mut written = Dump::new(dialect, Order::Big).write(&tree);
        let header = written.span(tty).start;
        words.iter().for_each(|&(field, word)| written.forge(header, field, word));
        Case::of(written.bytes()).device()
    };
    for dialect in [Dialect::Bsd42, Dialect::SunOs4, Dialect::Solaris, Dialect::Linux] {
        let plain = with_words(dialect, &[(DI_DB0, 0x0101)]);
        assert_eq!(plain, json!([1, 1, null]));
        for bit in [15, 16, 23, 31] {
            assert_ne!(with_words(dialect, &[(DI_DB0, 0x0101 | 1 << bit)]), plain, "{dialect:?}");
        }
    }
    let in_a_cluster = with_words(Dialect::Bsd42, &[(DI_DB0, 0x0300_0102), (DI_RSITE, 60014)]);
    assert_eq!(in_a_cluster, json!([3, 0x102, null]));
}

#[test]
fn aix_acl_records_are_not_volume_ends_and_their_entries_are_kept() {
    let mut bytes = case_bytes("mock-ups/aix-acl");
    let case = Case::of(&bytes);
    case.assert_sound("AIX backup by inode");
    case.run("cat --path a").is(0, &"hello\n".repeat(500), "");
    case.run("extract --to-tar out.tar").is(0, "", "");

    // Give the ACL of /a, which is inode 3, an extended entry.
    let acl = &mut bytes[18 * 1024..][..48];
    acl[16..].fill(7);
    let acl = acl.to_vec();
    let case = Case::of(&bytes);
    case.run("extract -C out --path a").is(1, "", "aix.acl");
    case.run("extract -C out2 --path a --attributes saved").is(0, "", "");
    assert_eq!(fs::read(case.path("saved/3/aix.acl")).unwrap(), acl);
}

#[test]
fn hpux_special_files_are_no_damage() {
    let case = Case::named("mock-ups/hpux-nwk");
    case.assert_sound("4.2BSD");
    let rows = case.run("ls --json").stdout;
    let row = rows.lines().find(|row| row.contains("\"inode\":6")).unwrap();
    let path = serde_json::from_str::<Value>(row).unwrap()["path"].as_str().unwrap().to_owned();
    case.run(&format!("cat --path {path}")).is(0, "host", "");

    // A continuation inode has no name, and ACL entries in place of a size.
    let mut tree = Tree::new();
    tree.add_file("file", "x");
    let continuation = tree.create(Body::Fifo);
    let mut written = Dump::new(Dialect::Bsd42, Order::Big).write(&tree);
    let header = written.span(continuation).start;
    written.forge(header, 32, 0o070000 << 16 | 1);
    written.forge(header, 40, u32::MAX);
    written.forge(header, 44, u32::MAX);
    let case = Case::of(written.bytes());
    case.assert_sound("4.2BSD");
    case.run("ls").is(0, "/file\n", "");
}

#[test]
fn a_size_may_have_its_halves_in_the_other_order() {
    // As on Gould's UTX/32.
    let mut tree = Tree::new();
    tree.add_file("etc/file", "hello\n".repeat(30_000));
    let mut written = Dump::new(Dialect::Bsd42, Order::Big).write(&tree);
    for record in written.records.clone().iter().filter(|it| it.header.is_some()) {
        let low = written.bytes()[record.offset + 44..][..4].try_into().unwrap();
        written.forge(record.offset, 40, u32::from_be_bytes(low));
        written.forge(record.offset, 44, 0);
    }
    assert_reads_as(&[Case::of(written.bytes()).path("dump")], &tree, "swapped halves");
}

fn attributes(top: &Path) -> Snapshot {
    Snapshot::of_directory(top).with(|facts: &mut Facts| {
        (facts.inode, facts.modified.seconds, facts.modified.nanoseconds) = (0, 0, 0);
    })
}

#[test]
fn a_big_endian_linux_dump_has_the_acls_of_a_little_endian_one() {
    let [big, little] = ["big", "little"].map(|name| {
        let case = Case::named(&format!("linux-big-endian/{name}"));
        case.assert_sound(&format!("{name}-endian"));
        case.run("extract -C out").is(0, "", "");
        case
    });
    attributes(&big.path("out")).assert_is(&attributes(&little.path("out")), "big-endian");
    assert!(xattr::get(big.path("out/acl"), "system.posix_acl_access").unwrap().is_some());
}

#[test]
fn an_ext4_attribute_may_have_its_value_in_another_inode() {
    let case = Case::named("ea-inode/ea");
    case.assert_sound("Linux");
    case.run("ls").is(0, "/f\n/lost+found\n", "");
    case.run("extract -C out").is(0, "", "");
    let value = |name| xattr::get(case.path("out/f"), name).unwrap();
    assert_eq!(value("user.huge"), Some(vec![b'h'; 6000]));
    assert!(value("user.small").is_some() && value("system.posix_acl_access").is_some());
}

#[test]
fn such_a_value_is_found_in_an_older_level_but_a_reused_inode_is_not_served() {
    let Some(mut disk) = Disk::formatted(16, &["-O", "ea_inode"]) else { return };
    let set = |name, letter| {
        format!("setfattr -n user.{name} -v $(head -c 9000 /dev/zero | tr '\\0' {letter}) file")
    };
    disk.shell(&format!("echo x >file; {}; {}", set("kept", 'k'), set("é", 'a')));
    disk.shell("setfacl -m $(seq -s, -f u:%g:r 507) file");
    let full = disk.dump(0, &[]);
    disk.shell("touch file");
    let level1 = disk.dump(1, &[]);
    let out = tempfile::tempdir_in("/dev/shm").unwrap();
    succeed(dumpfs().arg("extract").args([&full, &level1]).arg("-C").arg(out.path()));
    attributes(out.path()).assert_is(&attributes(disk.top()), "ea_inode");

    // A new value gets the old one's inode. Its ctime field holds a count, so dump passes it over.
    disk.shell(&format!("setfattr -x user.é file; {}", set("é", 'b')));
    let level2 = disk.dump(2, &[]);
    let verified = run(dumpfs().arg("verify").args([&full, &level1, &level2]));
    assert!(verified.stdout.contains("left out the value of its attribute é"), "{verified:?}");
    assert_eq!(verified.code, Some(1));
}

#[test]
fn the_log_says_why_a_dialect_was_chosen() {
    for (name, reason) in [("hpux", "di_contin"), ("irix", "no link count"), ("z8000-512", "AsWr")]
    {
        let archive = data(&format!("cases/mock-ups/{name}.dump.gz"));
        let ran = run(dumpfs().env("DUMPFS_LOG", "debug").args(["ls", "--no-cache"]).arg(archive));
        assert!(ran.stderr.contains(reason) && ran.stderr.contains("because"), "{}", ran.stderr);
    }
}
