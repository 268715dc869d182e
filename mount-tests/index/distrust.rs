//! An index that is stale, damaged or made up never yields a wrong byte or a panic.

use super::forge::Parts;
use super::*;

const PASSED_OVER: &str = "a.dumpfs-index: it is passed over";

#[test]
fn that_of_another_archive_is_passed_over() {
    let (fixture, other) =
        (Fixture::new(), Fixture::of(&Dump::new(Dialect::LinuxRuns, Order::Little), 2));
    assert_eq!(fixture.dump.len(), other.dump.len());
    fs::write(fixture.path("other"), &other.dump).unwrap();
    for filter in ["cat", "gzip -1"] {
        fixture.quietly(&format!("{filter} <other >a; dumpfs index a; {filter} <dump >a"));
        fixture.assert_extracts("a", PASSED_OVER);
        fixture.assert_extracts("a a.dumpfs-index", PASSED_OVER);
        let (ran, missing) = fixture.extract("a.dumpfs-index");
        assert!(missing.len() == FILES && ran.stderr.contains("is not the archive"), "{ran:?}");
    }
}

#[test]
fn a_damaged_one_is_passed_over() {
    let fixture = Fixture::new();
    fixture.quietly("gzip -1 <dump >a; dumpfs index a");
    let sound = fs::read(fixture.path("a.dumpfs-index")).unwrap();
    let flipped = |at: usize| [&sound[..at], &[sound[at] ^ 1], &sound[at + 1..]].concat();
    let len = sound.len();
    let cases = [0, 16, 30, len / 2, len - 30, len - 1].map(flipped);
    for bytes in cases.into_iter().chain([sound[..len / 2].to_vec(), Vec::new()]) {
        fs::write(fixture.path("a.dumpfs-index"), bytes).unwrap();
        fixture.assert_extracts("a", PASSED_OVER);
    }
    fixture.assert_extracts("a.dumpfs-index", PASSED_OVER);
    fixture.shell("rm a; dumpfs ls a.dumpfs-index").is(2, "", "a.dumpfs-index");
}

/// A long index is not checked in full when it is opened.
#[test]
fn a_block_that_proves_damaged_later_is_done_without() {
    let fixture = Fixture::new();
    fixture.quietly("gzip -1 <dump >a; dumpfs index a");
    let sound = Parts::of(&fs::read(fixture.path("a.dumpfs-index")).unwrap());
    for table in 0..sound.tables.len() {
        let mut parts = sound.clone();
        parts.tables[table].1.last_mut().unwrap().1.truncate(1);
        fs::write(fixture.path("a.dumpfs-index"), parts.to_bytes(&[])).unwrap();
        fixture.assert_extracts("a", PASSED_OVER);
    }
}

#[test]
fn false_checkpoints_give_errors_and_no_wrong_byte() {
    let fixture = Fixture::new();
    fixture.quietly("gzip -1 <dump >a; dumpfs index a");
    let mut parts = Parts::of(&fs::read(fixture.path("a.dumpfs-index")).unwrap());
    let (_, pages) = parts.tables.iter_mut().find(|(name, _)| name.ends_with("points")).unwrap();
    assert!(pages.len() > 1);
    pages[1].1[32..].fill(b'x');
    fs::write(fixture.path("a.dumpfs-index"), parts.to_bytes(&[])).unwrap();
    let (ran, missing) = fixture.extract("a");
    assert!(ran.code == Some(1) && (1..FILES).contains(&missing.len()), "{ran:?}");
}

#[test]
fn false_numbers_under_right_checksums_cause_no_panic() {
    let fixture = Fixture::new();
    let sample = crate::support::sample("linux.dump");
    fixture.quietly(&format!("gzip <{} >a; dumpfs index a", sample.display()));
    let cached = "XDG_CACHE_HOME=$PWD/cache dumpfs";
    fixture.quietly(&format!("{cached} ls --no-index a"));
    let entries = fs::read_dir(fixture.path("cache/dumpfs")).unwrap();
    let mut paths = entries.map(|entry| entry.unwrap().path());
    let entry =
        paths.find(|path| fs::read(path).unwrap().starts_with(b"\x89dumpfs-index")).unwrap();
    fixture.quietly("mkdir alone; cp a.dumpfs-index alone");
    let mut rng = fastrand::Rng::with_seed(1);
    for (path, sources) in [
        (fixture.path("a.dumpfs-index"), "a"),
        (fixture.path("alone/a.dumpfs-index"), "alone/*"),
        (entry, "--no-index a"),
    ] {
        let parts = Parts::of(&fs::read(&path).unwrap());
        for _ in 0..60 {
            let edits: Vec<u8> = (0..8 * rng.usize(1..3)).map(|_| rng.u8(..)).collect();
            fs::write(&path, parts.to_bytes(&edits)).unwrap();
            let ran = fixture.shell(&format!("ulimit -t 20; {cached} manifest {sources}"));
            assert!(matches!(ran.code, Some(0..=2)), "{sources} {edits:?}: {}", ran.stderr);
        }
    }
}

#[test]
fn its_text_cannot_reach_the_terminal() {
    let fixture = Fixture::new();
    fixture.quietly("cp dump a; dumpfs index a");
    let mut parts = Parts::of(&fs::read(fixture.path("a.dumpfs-index")).unwrap());
    parts.manifest["layers"][0]["stream"]["wrappings"] = serde_json::json!(["\x1b[2J"]);
    fs::write(fixture.path("a.dumpfs-index"), parts.to_bytes(&[])).unwrap();
    let ran = fixture.shell("dumpfs info a");
    assert!(ran.stdout.contains(PASSED_OVER) && !ran.stdout.contains('\x1b'), "{ran:?}");
}

#[test]
fn one_that_a_stranger_put_there_is_passed_over() {
    if crate::support::have_root() {
        let fixture = Fixture::new();
        fixture.quietly("cp dump a; dumpfs index a; chown 12345 a.dumpfs-index");
        fixture.assert_extracts("a", "belongs neither to you");
    }
}
