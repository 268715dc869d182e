//! Dumps that Debian's `dump` has just written, held against the file system that it read.

use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::support::mount::Mount;
use crate::support::real_dump::Disk;
use crate::support::snapshot::Snapshot;
use crate::support::{dumpfs, run, succeed};

const FILL: &str = r#"
    mkdir -p a/b/c wide dev empty-directory
    for size in 0 1 59 61 130 1023 1024 1025 4096 524288 524289 1500000; do
        seq -f "$size %g" 200000 | head -c $size >a/size$size
    done
    head -c 100000 /dev/urandom >a/noise
    for n in $(seq 200); do echo $n >wide/a-name-long-enough-to-fill-chunks-$n; done
    for at in 0 3 700 5000; do echo data | dd of=a/holes bs=4096 seek=$at conv=notrunc status=none; done
    echo data >a/ends-in-a-hole; truncate -s 2M a/ends-in-a-hole a/all-hole
    echo linked >a/b/one; ln a/b/one a/b/c/two; ln a/b/one three
    ln -s a/b/one short-link; ln -s "$(seq -s / 100)" long-link
    mknod dev/char c 1 3; mknod dev/block b 259 70000; mkfifo dev/fifo
    echo odd >"$(printf 'caf\351 \t\n*')"; echo long >"$(printf %0254d 0)"
    chown 70000:80000 a/size1; chmod 6711 a/size1; chmod 1777 a/b
    touch -d 1970-01-01T00:00:00Z a/size0; touch -d 2037-12-31T00:00:00Z a/size59
    for file in a/size1024 a/b; do
        setfattr -n user.short -v value $file
        setfattr -n user.long -v "$(seq -s , 150)" $file
        setfacl -m user:1001:rw,group:70000:r $file
    done
    setfacl -d -m user:1001:rx a/b
"#;

const DAYS: [&str; 3] = [
    "echo more >>a/size1025; rm a/size4096 three; mv a/b/c moved; echo new >moved/new",
    "mv a/size59 swap; mv a/size61 a/size59; mv swap a/size61; rm -r wide; mkdir reused reused/too",
    "chown 5:6 a/holes; chmod 600 a/size1023; setfattr -n user.short -v other a/size1024
     rmdir empty-directory; echo now a file >empty-directory; ln a/noise noise",
];

/// Linux's dump keeps whole seconds.
fn source(disk: &Disk) -> Snapshot {
    Snapshot::of_directory(disk.top()).with(|facts| facts.modified.nanoseconds = 0)
}

fn filled(mkfs_flags: &[&str]) -> Option<Disk> {
    Disk::formatted(64, mkfs_flags).inspect(|disk| disk.shell(FILL))
}

fn assert_mounts_as(archives: &[PathBuf], options: &str, expected: &Snapshot) {
    for search in ["bisect", "scan"] {
        let options = format!("{options},search={search}");
        let Some(mount) = Mount::new(archives, &options) else { return };
        assert_eq!(mount.warnings, "");
        Snapshot::of_directory(mount.path()).assert_is(expected, &options);
    }
    succeed(dumpfs().args(["verify", "--no-cache"]).args(archives));
}

#[test]
fn plain_and_with_each_compressor() {
    let Some(mut disk) = filled(&[]) else { return };
    let expected = source(&disk);
    for flags in [&[][..], &["-z2"], &["-j1"], &["-y", "-b", "64"]] {
        eprintln!("dump {flags:?}");
        assert_mounts_as(&[disk.dump(0, flags)], "nocache", &expected);
    }
}

#[test]
fn small_blocks_and_inline_data() {
    for mkfs_flags in [["-b", "1024"], ["-O", "inline_data"]] {
        let Some(mut disk) = filled(&mkfs_flags) else { return };
        assert_mounts_as(&[disk.dump(0, &[])], "nocache", &source(&disk));
    }
}

#[test]
fn a_dump_inside_a_dump() {
    let Some(mut disk) = filled(&[]) else { return };
    std::fs::copy(disk.dump(0, &[]), disk.top().join("a/inner.dump")).unwrap();
    disk.shell("echo after >a/after");
    assert_mounts_as(&[disk.dump(0, &[])], "nocache", &source(&disk));
}

#[test]
fn volumes_in_any_order() {
    let Some(mut disk) = filled(&[]) else { return };
    for (kibibytes, flags) in [(500, &[][..]), (200, &["-z2"])] {
        let mut volumes = disk.dump_volumes(0, kibibytes, flags);
        assert!(volumes.len() > 2);
        fastrand::Rng::with_seed(1).shuffle(&mut volumes);
        assert_mounts_as(&volumes, "nocache", &source(&disk));
    }
}

#[test]
fn volumes_of_two_tape_blocks() {
    let Some(mut disk) = Disk::formatted(64, &[]) else { return };
    disk.shell(
        "for n in $(seq 400); do : >$(printf %0100d $n); done
         seq 30000 >text; setfattr -n user.long -v $(seq -s , 150) text; echo last >last",
    );
    assert_mounts_as(&disk.dump_volumes(0, 20, &[]), "nocache", &source(&disk));
}

/// A tmpfs that fills up as a tape does.
struct SmallMedium(TempDir);

impl SmallMedium {
    fn new(kibibytes: u32) -> Self {
        let folder = TempDir::new().unwrap();
        let size = format!("size={kibibytes}k");
        succeed(
            Command::new("mount").args(["-t", "tmpfs", "-o", &size, "tmpfs"]).arg(folder.path()),
        );
        Self(folder)
    }
}

impl Drop for SmallMedium {
    fn drop(&mut self) {
        run(Command::new("umount").arg("--lazy").arg(self.0.path()));
    }
}

#[test]
fn volumes_ended_by_a_full_medium() {
    let Some(disk) = filled(&[]) else { return };
    for flags in [&["-a"][..], &["-a", "-z2"]] {
        let media = [104, 212, 200, 20_000].map(SmallMedium::new);
        let volumes = media.each_ref().map(|medium| medium.0.path().join("volume"));
        disk.dump_to(0, flags, &volumes.each_ref().map(|path| path.to_str().unwrap()).join(","));
        assert_mounts_as(&volumes, "nocache", &source(&disk));
    }
}

fn check_chain(flags: &[&str]) {
    let Some(mut disk) = filled(&[]) else { return };
    let (mut archives, mut states) = (vec![disk.dump(0, &[])], vec![source(&disk)]);
    for (changes, level) in DAYS.into_iter().zip(1..) {
        disk.shell(changes);
        archives.insert(0, disk.dump(level, flags));
        states.push(source(&disk));
    }
    for (state, number) in states.iter().zip(1..) {
        assert_mounts_as(&archives, &format!("nocache,dump={number}"), state);
    }
}

#[test]
fn a_chain_at_every_level() {
    check_chain(&[]);
}

#[test]
fn a_chain_with_metadata_only_records() {
    check_chain(&["-m"]);
}

#[test]
fn level_2_after_level_3_builds_on_level_0() {
    let Some(mut disk) = filled(&[]) else { return };
    let full = disk.dump(0, &[]);
    disk.shell(DAYS[0]);
    let (third, at_third) = (disk.dump(3, &[]), source(&disk));
    disk.shell(DAYS[1]);
    let second = disk.dump(2, &[]);
    assert_mounts_as(&[second.clone(), full.clone()], "nocache", &source(&disk));
    let all = [third, second, full];
    assert_mounts_as(&all, "nocache", &source(&disk));
    assert_mounts_as(&all, "nocache,dump=2", &at_third);

    let [third, second, full] = &all;
    let info = |given: [&PathBuf; 2]| {
        run(dumpfs().arg("info").args(given).arg("--dumpdates").arg(disk.dumpdates()))
    };
    assert_eq!(info([full, second]).code, Some(0), "{:?}", info([full, second]));
    assert_eq!(info([full, third]).code, Some(1), "{:?}", info([full, third]));
}

#[test]
fn a_table_of_contents_has_every_name() {
    let Some(mut disk) = filled(&[]) else { return };
    let folder = tempfile::tempdir().unwrap();
    let table = folder.path().join("table");
    disk.dump(0, &["-A", table.to_str().unwrap()]);
    let Some(mount) = Mount::new(&[table], "nocache") else { return };
    let names = |top: &Path| Snapshot::of_directory(top).0.into_keys().collect::<Vec<_>>();
    assert_eq!(names(mount.path()), names(disk.top()));
    assert_eq!(std::fs::read(mount.join("three")).unwrap_err().raw_os_error(), Some(libc::EIO));
}

#[test]
fn a_directory_known_only_from_the_table_of_contents_vouches_for_no_acl() {
    let Some(mut disk) = filled(&[]) else { return };
    let folder = tempfile::tempdir().unwrap();
    let table = folder.path().join("table");
    disk.shell("setfattr -n user.survives -v yes wide/*-200");
    let mut given = disk.dump_volumes(0, 100, &["-A", table.to_str().unwrap()]);
    given[0] = table;
    let verified = run(dumpfs().arg("verify").args(&given)).stdout;
    assert!(verified.contains("/a/b: its ACL or attributes may be lost"), "{verified}");
}
