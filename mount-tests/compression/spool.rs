//! Streams that can't be entered midway, and the room that they take.

use super::*;
use crate::support::have_root;

/// A dump of 48 MB that shrinks to about a third.
fn large() -> Fixture {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut tree = Tree::new();
    let mut files = BTreeMap::new();
    for index in 0..12 {
        let mut bytes = vec![b'x'; 4 << 20];
        bytes.chunks_mut(3072).for_each(|chunk| rng.fill(&mut chunk[..1024]));
        tree.add_file(index.to_string(), bytes.clone());
        files.insert(index.to_string(), bytes);
    }
    let fixture = Fixture { folder: TempDir::new().unwrap(), files };
    let dump = Dump::new(Dialect::Bsd44, Order::Little).write(&tree);
    fs::write(fixture.path("dump"), dump.bytes()).unwrap();
    fixture
}

#[test]
fn only_a_stream_with_one_entry_is_spooled_and_only_to_be_read() {
    if !have_program("zstd") {
        return;
    }
    let fixture = large();
    fixture.compress("split -b 20M --filter='zstd -1'");
    let (ran, right, _) = fixture.extract("--spool /absent");
    assert_eq!((ran.code, right.len()), (Some(0), 12), "{ran:?}");

    fixture.compress("zstd -1");
    let (ran, ..) = fixture.extract("--spool /absent --no-cache");
    assert!(ran.code == Some(2) && ran.stderr.contains("can't spool in /absent"), "{ran:?}");
    assert_eq!(
        decodings(&fixture.succeed("dumpfs verify packed --spool /absent --no-cache")),
        (1, 0)
    );
    for expected in [(1, 0), (0, 1)] {
        let (ran, right, _) = fixture.extract("");
        assert_eq!((decodings(&ran), right.len()), (expected, 12), "{ran:?}");
    }
}

#[test]
fn chosen_files_of_a_zstd_frame_are_spooled_only_if_they_are_out_of_order() {
    if !have_program("zstd") {
        return;
    }
    let fixture = large();
    fixture.compress("zstd -1");
    let cat = |flags: &str, names: &[&str]| {
        let paths = names.join(" --path ");
        let ran = fixture.succeed(&format!("dumpfs cat packed {flags} --path {paths} >out"));
        let expected: Vec<u8> = names.iter().flat_map(|&it| fixture.files[it].clone()).collect();
        assert!(fs::read(fixture.path("out")).unwrap() == expected, "{names:?}");
        assert!(!ran.stderr.contains("can't spool"), "{ran:?}");
        decodings(&ran)
    };
    assert_eq!(cat("--spool /absent", &["1", "10"]), (1, 1));
    assert_eq!(cat("--spool /absent", &["1", "10"]), (0, 1));
    let (passes, restarts) = cat("", &["11", "0", "10", "1", "9", "2"]);
    assert!(passes == 0 && restarts <= 2, "{restarts}");
}

#[test]
fn the_spool_takes_under_half_and_leaves_its_reserve() {
    if !have_root() || !have_program("unshare") {
        return;
    }
    let fixture = large();
    let with_room = |mebibytes: u64| {
        fixture.shell(&format!(
            "mkdir -p small; cat dump | DUMPFS_LOG=off unshare -m sh -c \
            'mount -t tmpfs -o size={}m none small && dumpfs verify --spool small -'",
            64 + mebibytes
        ))
    };
    assert_eq!(with_room(24).code, Some(0));
    with_room(12).is(2, "", "a reserve of 64 MiB");
}
