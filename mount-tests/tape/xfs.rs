//! An xfsdump on tape, as the real program wrote it: three media files and an inventory.

use super::*;
use crate::support::{data, expect, gunzip};

const RECORD_LEN: usize = 245_760;

#[test]
fn an_xfsdump_is_read_in_place() {
    let folder = tempfile::tempdir().unwrap();
    let files = [0, 1, 2, 3].map(|number| {
        let packed = data(&format!("archives/xfs/tape-files.file{number}.xfsdump.gz"));
        fs::read(gunzip(&packed, folder.path())).unwrap()
    });
    let tape = Vec::from_iter(files.iter().flat_map(|file| in_blocks(file, RECORD_LEN)));
    let whole: usize = files.iter().map(Vec::len).sum();
    let expected = data("archives/xfs/groups.expect");
    let Some(drive) = Drive::with(&tape, "") else { return };

    // The inventory is too short to be read in place, and is spooled.
    let ran = run(drive.dumpfs().args(["ls", DRIVE]));
    assert_eq!((ran.stdout.lines().count(), &*ran.stderr), (expect::read(&expected).len(), ""));
    let work = drive.work();
    assert!(work.bytes < whole / 8, "{work:?}");

    let out = folder.path().join("out");
    let ran = run(drive.dumpfs().args(["extract", DRIVE, "-C"]).arg(&out));
    assert_eq!(ran.code, Some(0), "{}", ran.stderr);
    expect::assert_matches(&out, &expected);
    let work = drive.work();
    assert!(work.bytes < whole * 5 / 4, "{work:?}");
}
