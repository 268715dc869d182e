//! `extract --to-tar`. GNU tar and bsdtar unpack the result, which must match the source tree.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{Bench, NOBODY, acl, assert_extracted, assert_says, small_tree, solaris};
use crate::support::real_dump::Disk;
use crate::support::script::{shell, shell_in};
use crate::support::snapshot::{Facts, Snapshot};
use crate::support::writer::{Body, Chance, Contents, Dialect, Dump, Order, ROOT, Tree};
use crate::support::{Ran, data, dumpfs, expect, have_program, have_root, run, sample, succeed};

const GNU_TAR: &str = "tar --acls --xattrs --xattrs-include='*' --warning=no-timestamp -xpf";
const BSDTAR: &str = "bsdtar -xpf";

fn have_tars() -> bool {
    have_root() && have_program("tar") && have_program("bsdtar")
}

impl Bench {
    /// Writes `out.tar`, directly and through a pipe, which must give the same bytes.
    #[track_caller]
    fn to_tar(&self, flags: &[&str]) -> Ran {
        let convert = |target| {
            let mut command = dumpfs();
            command.current_dir(self.folder.path()).args(["extract", "--overwrite", "--to-tar"]);
            command.arg(target).args(&self.archives).args(flags);
            command
        };
        let (ran, piped) = (run(&mut convert("out.tar")), convert("-").output().unwrap());
        assert_eq!(piped.status.code(), ran.code, "{}", ran.stderr);
        assert!(piped.stdout == fs::read(self.path("out.tar")).unwrap(), "the pipe differs");
        ran
    }

    /// Unpacks `out.tar` with each program in turn.
    fn each_unpacked(&self, check: impl Fn(&Path, &str)) {
        for (folder, program) in [("gnu", GNU_TAR), ("bsd", BSDTAR)] {
            let script = format!("rm -rf {folder}; mkdir {folder}; {program} out.tar -C {folder}");
            succeed(shell(&script).current_dir(self.folder.path()));
            check(&self.path(folder), program);
        }
    }

    fn members(&self) -> Vec<String> {
        let listed = succeed(Command::new("tar").arg("-tf").arg(self.path("out.tar")));
        listed.lines().map(str::to_owned).collect()
    }
}

/// bsdtar 3.6 adds the fraction of a time before 1970 where it should subtract it.
fn bsdtar_misreads(seconds: i64, program: &str) -> bool {
    program == BSDTAR && seconds < 0
}

fn reference(names: &[&str]) -> (Bench, PathBuf) {
    let archive = |name| data(&format!("archives/{name}.dump.gz"));
    let expect = data(&format!("archives/{}.expect", names[names.len() - 1]));
    (Bench { archives: names.iter().map(archive).collect(), ..Bench::empty() }, expect)
}

#[test]
fn reference_archives_match_their_listings() {
    if !have_tars() {
        return;
    }
    for names in [
        &["solaris/full-nfs-be"][..],
        &["solaris/full-mtb8192-le"],
        &["solaris/chain-nfs-be.l0", "solaris/chain-nfs-be.l1"],
        &["bsd/bsd41-vax-l0"],
        &["bsd/bsd43-be-l0"],
        &["bsd/freebsd-ufs2-le-l0", "bsd/freebsd-ufs2-le-l1"],
        &["bsd/netbsd-ufs2-le"],
        &["linux/linux-b47"],
        &["linux/linux-b56-zlib"],
    ] {
        let (bench, listing) = reference(names);
        let (sockets, rest): (expect::Rows, _) =
            expect::read(&listing).into_iter().partition(|(_, row)| row[0] == "s");
        let ran = bench.to_tar(&[]);
        assert_eq!(ran.code, Some((!sockets.is_empty()).into()), "{}", ran.stderr);
        for path in sockets.keys() {
            assert_says(&ran, &[&format!("/{path}: not extracted: tar can't carry a socket")]);
        }
        bench.each_unpacked(|top, program| {
            let mut expected = rest.clone();
            for row in expected.values_mut() {
                if row[5].parse().is_ok_and(|seconds| bsdtar_misreads(seconds, program)) {
                    row[5] = "?".into();
                }
            }
            expect::assert_rows(&expect::list(top), &expected, &format!("{names:?} {program}"));
            expect::assert_extents(top, &listing.with_extension("extents"));
        });
    }
}

#[test]
fn random_trees_survive_with_their_links_times_acls_and_attributes() {
    if !have_tars() {
        return;
    }
    let dialects = [Dialect::V7, Dialect::Solaris, Dialect::Ufs2, Dialect::Linux];
    for (dialect, seed) in dialects.into_iter().zip(0..) {
        let mut tree = Chance::new(seed, dialect).tree(80);
        for inode in tree.inodes.values_mut() {
            if matches!(inode.body, Body::Socket) {
                inode.body = Body::Fifo;
            }
            inode.modified.seconds = inode.modified.seconds.max(0);
        }
        let bench = Bench::of(&Dump::new(dialect, Order::Big).write(&tree));
        bench.to_tar(&[]).is(0, "", "");
        bench.each_unpacked(|top, program| {
            assert_extracted(top, Snapshot::of_model(&tree), &format!("{dialect:?} {program}"));
        });
    }
}

#[test]
fn a_real_dump_survives() {
    let Some(mut disk) = Disk::new().filter(|_| have_tars()) else { return };
    disk.shell(&format!("'{}'", sample("fill.sh").display()));
    disk.shell(
        "head -c 9000000 /dev/urandom >large; setfacl -d -m u:7:rx home; find -type s -delete",
    );
    disk.shell(
        "ln -s ../../etc home/up; ln large home/large; setfattr -n user.100% -v 0x000a3d large",
    );
    let bench = Bench { archives: vec![disk.dump(0, &["-z2"])], ..Bench::empty() };
    bench.to_tar(&[]).is(0, "", "");
    let whole_seconds = |facts: &mut Facts| (facts.inode, facts.modified.nanoseconds) = (0, 0);
    let expected = Snapshot::of_directory(disk.top()).with(whole_seconds);
    bench.each_unpacked(|top, program| {
        Snapshot::of_directory(top).with(whole_seconds).assert_is(&expected, program);
    });
}

#[test]
fn solaris_acls_and_attributes_survive() {
    if !have_tars() || !have_program("getfacl") {
        return;
    }
    let (bench, listing) = reference(&["solaris/acl-nfs-be"]);
    let rows = expect::lines(&listing.with_extension("meta"));
    // The archive holds the attribute of 110,000 bytes too, though Linux can't unpack it.
    bench.to_tar(&[]).is(0, "", "");
    let tar = fs::read(bench.path("out.tar")).unwrap();
    let key = b" SCHILY.xattr.user.large=";
    let value = &tar[memchr::memmem::find(&tar, key).unwrap() + key.len()..][..110_000];
    assert_eq!(expect::md5(value), rows.iter().find(|row| row[2] == "large").unwrap()[8]);

    let chosen = ["both", "dir-attrs", "dir-default", "dir-long", "entries16", "fifo", "masked"];
    bench.to_tar(&chosen.map(|path| ["--path", path]).concat()).is(0, "", "");
    bench.each_unpacked(|top, program| {
        for row in rows.iter().filter(|row| chosen.contains(&&*row[1])) {
            let path = top.join(&row[1]);
            if row[0] == "attr" {
                let value = xattr::get(&path, format!("user.{}", row[2])).unwrap().unwrap();
                assert_eq!(expect::md5(&value), row[8], "{program}");
            } else if row[0] == "acl" {
                let shown = succeed(Command::new("getfacl").arg("-cnE").arg(&path));
                let shown: BTreeSet<_> = shown.split_whitespace().collect();
                assert!(row[2].split(',').all(|it| shown.contains(it)), "{program}: {shown:?}");
            }
        }
    });
}

#[test]
fn names_and_numbers_beyond_ustar_survive() {
    if !have_tars() {
        return;
    }
    let mut tree = Tree::new();
    for len in [98, 100, 102, 154, 156, 255] {
        for letter in [&b"a"[..], b"\xe9", "é".as_bytes()] {
            let name = letter.repeat(len / letter.len());
            let file = tree.add_file([&name, &b"/"[..], &name].concat(), name.clone());
            tree.link(ROOT, &[b"h", &name[1..]].concat(), file);
            tree.add([b"s", &name[1..]].concat(), Body::Symlink(name.clone()));
            let runs = [(1 << 20, vec![1; 8192])].into();
            tree.add([b"z", &name[1..]].concat(), Body::File(Contents { size: 2 << 20, runs }));
        }
    }
    let file = tree.add_file("new\nline", "x");
    (tree.change(file).uid, tree.change(file).gid) = (4_000_000_000, 1 << 21);
    tree.change(file).modified.seconds = 1 << 33;
    tree.add("all-hole", Body::File(Contents { size: 1 << 20, runs: [].into() }));
    let bench = Bench::of(&Dump::new(Dialect::Ufs2, Order::Little).write(&tree));
    bench.to_tar(&[]).is(0, "", "");
    bench.each_unpacked(|top, program| {
        assert_extracted(top, Snapshot::of_model(&tree), program);
        let sparse = File::open(top.join(format!("z{}", "a".repeat(254)))).unwrap();
        assert_eq!(expect::data_ranges(&sparse), [(1 << 20, (1 << 20) + 8192)]);
    });
}

#[test]
fn a_user_converts_owners_and_devices_and_unpacks_read_only_directories() {
    if !have_tars() {
        return;
    }
    let mut tree = small_tree();
    let device = tree.add("null", Body::CharDevice(13, 2));
    (tree.change(device).uid, tree.change(device).mode) = (77, 0o4644);
    tree.change(tree.child(ROOT, b"etc").unwrap()).mode = 0o555;
    let bench = Bench::of_tree(&tree);
    let mut convert = bench.as_nobody();
    convert.current_dir(bench.folder.path());
    succeed(convert.args(["extract", "--no-cache", "dump.1", "--to-tar", "out.tar"]));
    assert_eq!(fs::metadata(bench.path("out.tar")).unwrap().uid(), NOBODY);
    bench.each_unpacked(|top, program| assert_extracted(top, Snapshot::of_model(&tree), program));
    let script = "setpriv --reuid 65534 tar -xf out.tar etc home; cat etc/motd; stat -c ' %a' etc";
    shell_in(bench.folder.path(), script).is(0, "welcome 555\n", "");
}

#[test]
fn gnu_tar_compares_the_archive_and_never_deletes_on_its_word() {
    if !have_tars() {
        return;
    }
    let bench = Bench::of_tree(&small_tree());
    let in_bench = |script: &str| shell_in(bench.folder.path(), script);
    bench.to_tar(&[]).is(0, "", "");
    in_bench("mkdir out; tar -C out -xpf out.tar; tar -C out -df out.tar").is(0, "", "");
    for chosen in [&[][..], &["--path", "/etc/motd"]] {
        bench.to_tar(chosen).is(0, "", "");
        for flag in ["-G", "-g /dev/null"] {
            in_bench(&format!(
                "rm out/etc/motd; echo mine | tee out/mine >out/etc/mine
                 tar -C out {flag} -xf out.tar || cat out/mine out/etc/mine out/etc/motd"
            ))
            .is(0, "mine\nmine\nwelcome", "Malformed dumpdir");
        }
    }
}

#[test]
fn a_damaged_file_is_left_out_unless_asked_for() {
    // One is read into memory, and the other is too large for that.
    for size in [100_000, 9 << 20] {
        let mut tree = Tree::new();
        let bytes: Vec<u8> = (0..size).map(|at| (at % 251) as u8).collect();
        let damaged = tree.add_file("damaged", bytes.clone());
        tree.link(ROOT, b"link", damaged);
        tree.add_file("later", "after the cut");
        let mut written = solaris().write(&tree);
        let late = written.span(damaged).end - 30 * 1024;
        written.volumes[0].drain(late..late + 10240);
        let bench = Bench::of(&written);

        let ran = bench.to_tar(&[]);
        assert_says(&ran, &["/damaged: not extracted", "/link: not extracted", "--damaged zero"]);
        assert_eq!((ran.code, bench.members()), (Some(1), vec!["./".into(), "later".into()]));

        let ran = bench.to_tar(&["--damaged", "zero"]);
        assert_says(&ran, &["/damaged: extracted with guesses: bytes "]);
        shell_in(bench.folder.path(), "tar -xf out.tar; cat later").is(0, "after the cut", "");
        let guessed = fs::read(bench.path("link")).unwrap();
        assert!(ran.code == Some(1) && guessed.len() == size && guessed[..1000] == bytes[..1000]);
    }
}

#[test]
fn damage_that_shows_only_when_a_large_file_is_read_leaves_no_part_of_it() {
    let Some(mut disk) = Disk::formatted(32, &[]) else { return };
    disk.shell("seq 1500000 >large; echo whole >later");
    let archive = disk.dump(0, &["-z1"]);
    // The framing of the blocks is intact, and only this block's checksum fails.
    let mut bytes = fs::read(&archive).unwrap();
    let late = bytes.len() * 9 / 10;
    bytes[late] ^= 0x55;
    fs::write(&archive, bytes).unwrap();
    let bench = Bench { archives: vec![archive], ..Bench::empty() };
    bench.to_tar(&[]).is(1, "", "/large: not extracted");
    assert_eq!(bench.members(), ["./", "lost+found/", "later"]);
    shell_in(bench.folder.path(), "tar -xOf out.tar later").is(0, "whole\n", "");
}

#[test]
fn what_tar_cannot_carry_is_listed_or_saved() {
    let mut tree = Tree::new();
    let file = tree.add_file("file", "x");
    tree.set_attribute(file, "movie", "m".repeat(2 << 20));
    tree.change(file).acl = acl(&[(1, 0, 6), (2, 77, 6), (4, 0, 4), (0x10, 0, 6), (0x20, 0, 4)]);
    let bench = Bench::of_tree(&tree);
    bench.to_tar(&[]).is(1, "", "/file: extracted in part: the attribute user.movie: tar can't");
    assert_eq!(bench.members(), ["./", "file"]);
    bench.to_tar(&["--attributes", "spare"]).is(0, "", "");
    assert_eq!(bench.read(&format!("spare/{file}/movie")).len(), 2 << 20);
}

#[test]
fn chosen_paths_bring_the_directories_on_the_way() {
    let bench = Bench::of_tree(&small_tree());
    bench.to_tar(&["--path", "/home/b", "--glob", "motd"]).is(0, "", "");
    assert_eq!(bench.members(), ["etc/", "home/", "home/b/", "etc/motd", "home/b/notes"]);
    bench.to_tar(&["--glob", "nothing"]).is(1, "", "matches nothing");
    assert_eq!(bench.members(), [""; 0]);
}

#[test]
fn terminals_archives_and_existing_files_are_not_written_to() {
    let bench = Bench::of_tree(&small_tree());
    let before = fs::read(&bench.archives[0]).unwrap();
    bench.write("mine", "kept");
    let convert = |rest: &str| shell_in(bench.folder.path(), &format!("dumpfs extract {rest}"));
    convert("dump.1 --to-tar mine").is(2, "", "--overwrite");
    convert("dump.1 --to-tar .").is(2, "", "it is a directory");
    convert("dump.1 --to-tar dump.1 --overwrite").is(2, "", "one of the archives");
    convert("- --to-tar - <dump.1 >>dump.1").is(2, "", "one of the archives");
    convert("dump.1 --to-tar /dev/ptmx").is(2, "", "terminal");
    convert("dump.1 --to-tar - >/dev/ptmx").is(2, "", "terminal");
    convert("dump.1 --to-tar /dev/full").is(2, "", "/dev/full: No space left");
    convert("dump.1 --to-tar new -C out").is(2, "", "cannot be used with");
    convert("dump.1 --to-tar new --path absent").is(2, "", "no such file");
    assert_eq!(bench.names(""), ["dump.1", "mine"]);
    assert_eq!(
        (bench.read("mine"), fs::read(&bench.archives[0]).unwrap()),
        ("kept".into(), before)
    );
    convert("dump.1 --to-tar /dev/stdout >out.tar").is(0, "", "");
    assert_eq!(bench.members().len(), 9);
}
