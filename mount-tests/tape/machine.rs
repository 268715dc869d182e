//! Linux's own `st` driver and Debian's rmt, over an emulated drive. A boot is slow, so there is one.

use super::*;
use crate::support::real_dump::Disk;

#[test]
fn the_real_driver() {
    let programs = ["qemu-system-x86_64", "tgtd", "busybox", "cpio", "depmod", "mt", "rmt"];
    let Some(mut disk) = Disk::new().filter(|_| programs.into_iter().all(have_program)) else {
        return;
    };
    for (index, bytes) in BACKUP.files.iter().enumerate() {
        fs::write(disk.top().join(index.to_string()), bytes).unwrap();
    }
    let folder = TempDir::new().unwrap();
    let keep = |path: &Path, name: &str| fs::copy(path, folder.path().join(name)).unwrap();
    keep(&disk.dump(0, &["-b", "64"]), "level0");
    disk.shell("cp 3 later");
    keep(&disk.dump(1, &[]), "level1");
    keep(Path::new(dumpfs().get_program()), "dumpfs");

    let mut machine = Command::new(Path::new(CHECKOUT).join("scripts/tape-vm"));
    machine.arg(folder.path()).arg(Path::new(CHECKOUT).join("mount-tests/tape/machine.sh"));
    let ran = run(machine.env("TMPDIR", env!("CARGO_TARGET_TMPDIR")).env("TAPE_SECONDS", "900"));
    println!("{}", ran.stdout);
    assert_eq!(ran.code, Some(0), "{}", ran.stderr);
    for copy in ["extracted", "through-rmt", "mounted", "fixed", "unpacked"] {
        assert_eq!(BACKUP.missing_under(&folder.path().join(copy)), NONE, "{copy}");
    }
    assert_eq!(BACKUP.missing_under(&folder.path().join("one")).len(), FILES - 1);
    let [level0, level1] =
        ["level0", "level1"].map(|name| fs::read(folder.path().join(name)).unwrap());
    let tape = [in_blocks(&level0, 65_536), in_blocks(&level1, BLOCK_LEN)].concat();
    assert!(fs::read(folder.path().join("image")).unwrap() == simh(&tape));
}
