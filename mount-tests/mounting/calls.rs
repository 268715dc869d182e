//! Single calls, as docs/semantics.md has them.

use std::fs::{self, File};
use std::os::unix::fs::{DirEntryExt, MetadataExt};

use nix::errno::Errno;
use nix::sys::statvfs::{FsFlags, statvfs};
use nix::unistd::{AccessFlags, Whence, access, lseek};

use super::{acl, mounted, solaris_dump};
use crate::support::mount::Mount;
use crate::support::writer::{Body, Contents, Tree};
use crate::support::{have_program, sample};

#[test]
fn every_write_gets_erofs() {
    let Some(mount) =
        Mount::new(&[sample("linux.dump")], "rw").filter(|_| have_program("setfattr"))
    else {
        return;
    };
    for write in [
        "echo >>etc/motd",
        "touch new",
        "touch etc/motd",
        "truncate -s 0 etc/motd",
        "mkdir new",
        "mkfifo new",
        "ln -s etc new",
        "ln etc/motd new",
        "mv etc new",
        "rm -f etc/motd",
        "rmdir tmp",
        "chmod 0 etc/motd",
        "chown 1 etc/motd",
        "setfattr -n user.new etc/motd",
        "echo >.dumpfs/info",
    ] {
        mount.shell(&format!("cd $mnt; {write}")).is(1, "", "Read-only file system");
    }
    assert_eq!(access(&mount.join("etc/motd"), AccessFlags::W_OK), Err(Errno::EROFS));
}

#[test]
fn statfs_gives_the_archives_size_and_its_inodes() {
    let mut tree = Tree::new();
    (0..20).for_each(|number| _ = tree.add_file(number.to_string(), [1; 5000]));
    let written = solaris_dump(&tree);
    let Some(mount) = mounted(written.bytes(), "") else { return };
    let figures = statvfs(mount.path()).unwrap();
    assert_eq!(figures.blocks(), (written.bytes().len() as u64).div_ceil(figures.fragment_size()));
    assert_eq!((figures.files(), figures.blocks_free(), figures.files_free()), (21, 0, 0));
    assert_eq!(figures.name_max(), 255);
    assert!(figures.flags().contains(FsFlags::ST_RDONLY | FsFlags::ST_NOSUID | FsFlags::ST_NODEV));
}

#[test]
fn our_directory_is_not_listed_and_holds_what_the_commands_print() {
    let Some(mount) = Mount::point() else { return };
    let script = "set -- $samples/damaged.dump $samples/linux-level1.dump
        dumpfs mount \"$@\" $mnt 2>/dev/null
        diff <(dumpfs info \"$@\") $mnt/.dumpfs/info
        cat $mnt/.dumpfs/damage | diff <(dumpfs verify \"$@\") -
        ls -A $mnt/.dumpfs; ls -A $mnt | grep -c dumpfs";
    mount.shell(script).is(1, "attributes\ndamage\ndumps\ninfo\nversions\n0\n", "");
}

/// Its size is 0 until it is read, and programs that trust a size would take it for empty.
#[test]
fn the_damage_report_reads_whole_the_first_time() {
    for reader in
        ["cp $report copy", "grep . $report >copy", "tail $report >copy", "sort $report >copy"]
    {
        let Some(mount) = Mount::new(&[sample("damaged.dump")], "") else { return };
        let script = format!("report=$mnt/.dumpfs/damage; {reader}; grep -c thesis.txt copy");
        mount.shell(&script).is(0, "1\n", "");
    }
}

#[test]
fn an_archive_keeps_a_name_that_we_would_use() {
    let mut tree = Tree::new();
    tree.add_file(".dumpfs", "theirs");
    let Some(mount) = mounted(solaris_dump(&tree).bytes(), "") else { return };
    assert_eq!(mount.text(".dumpfs"), "theirs");
    assert!(mount.warnings.contains(".dumpfs-1") && mount.join(".dumpfs-1/info").is_file());
}

#[test]
fn a_long_listing_is_whole_and_its_numbers_agree_with_stat() {
    let mut tree = Tree::new();
    let names: Vec<_> = (0..3000).map(|number| format!("{number:0100}")).collect();
    names.iter().for_each(|name| _ = tree.add(format!("a/b/{name}"), Body::Fifo));
    let Some(mount) = mounted(solaris_dump(&tree).bytes(), "") else { return };
    assert_eq!(mount.names("a/b"), names);
    let numbers = tree.paths();
    for entry in fs::read_dir(mount.join("a/b")).unwrap().map(Result::unwrap) {
        let number = u64::from(numbers[format!("a/b/{}", entry.file_name().display()).as_bytes()]);
        assert_eq!((entry.ino(), entry.metadata().unwrap().ino()), (number, number));
    }
    assert_eq!(mount.join("a/..").metadata().unwrap().ino(), 2);
    let errno = |name: &str| mount.join(name).metadata().unwrap_err().raw_os_error().unwrap();
    assert_eq!([errno("absent"), errno(&"n".repeat(256))], [libc::ENOENT, libc::ENAMETOOLONG]);
}

#[test]
fn lseek_finds_data_and_holes() {
    const MIB: i64 = 1 << 20;
    let mut tree = Tree::new();
    let runs = [(MIB as u64, vec![1; 8192])].into();
    tree.add("sparse", Body::File(Contents { size: 3 * MIB as u64, runs }));
    let Some(mount) = mounted(solaris_dump(&tree).bytes(), "") else { return };
    let file = File::open(mount.join("sparse")).unwrap();
    let seek = |whence| [0, MIB + 1, 2 * MIB, 3 * MIB].map(|from| lseek(&file, from, whence).ok());
    assert_eq!(seek(Whence::SeekData), [Some(MIB), Some(MIB + 1), None, None]);
    assert_eq!(seek(Whence::SeekHole), [Some(0), Some(MIB + 8192), Some(2 * MIB), None]);
}

#[test]
fn acls_and_attributes_reach_their_tools_or_else_are_files() {
    let mut tree = Tree::new();
    let file = tree.add_file("d/file", "");
    tree.change(file).acl = acl(0o644, [(1002, 6)]);
    tree.set_attribute(file, "small", "value");
    tree.set_attribute(file, "large", vec![b'x'; 70_000]);
    let directory = tree.paths()[&b"d"[..]];
    tree.change(directory).acl = acl(0o755, (2000..2600).map(|id| (id, 5)));
    tree.change(directory).default_acl = acl(0o750, [(7, 1)]);
    let mount = mounted(solaris_dump(&tree).bytes(), "");
    let Some(mount) = mount.filter(|_| have_program("getfacl") && have_program("getfattr")) else {
        return;
    };
    let prints = |command: &str, text| mount.shell(&format!("cd $mnt; {command}")).is(0, text, "");
    prints(
        "getfacl -cnE d/file | xargs",
        "user::rw- user:1002:rw- group::r-- mask::r-- other::r--\n",
    );
    prints("getfacl -cnd d | xargs", "user::rwx user:7:--x group::r-x mask::r-x other::---\n");
    prints("getfattr -d d/file", "# file: d/file\nuser.small=\"value\"\n\n");
    prints(&format!("wc -c <.dumpfs/attributes/{file}/large"), "70000\n");
    prints(&format!("grep -c '^user:2' .dumpfs/attributes/{directory}/acl"), "600\n");
}
