//! `dumpfs index`.

use std::os::unix::fs::MetadataExt;

use super::forge::Parts;
use super::*;
use crate::support::have_program;

#[test]
fn a_pipe_needs_no_spool_and_gives_the_index_that_a_file_does() {
    if !["bzip2", "xz"].into_iter().all(have_program) {
        return;
    }
    let fixture = Fixture::new();
    for filter in ["cat", "gzip -1", "bzip2 -1", "xz -0 --block-size=300k"] {
        fixture.quietly(&format!(
            "{filter} <dump | tee a | dumpfs index - -o a.dumpfs-index --spool /absent"
        ));
        fixture.assert_extracts("a", "");
        let tables = |name: &str| {
            let mut tables = Parts::of(&fs::read(fixture.path(name)).unwrap()).tables;
            tables.retain(|(pointer, _)| !pointer.ends_with("excerpt"));
            tables
        };
        fixture.quietly("dumpfs index a -o of-file");
        assert!(tables("a.dumpfs-index") == tables("of-file"), "{filter}");
        let listing = fixture.quietly("rm a; dumpfs ls -l a.dumpfs-index");
        assert_eq!(listing, fixture.quietly("dumpfs ls -l dump"));
    }
}

#[test]
fn any_other_pipe_goes_through_the_spool() {
    let fixture = Fixture::new();
    fixture.quietly("tar -c dump | tee a | dumpfs index - -o a.dumpfs-index");
    fixture.assert_extracts("a.dumpfs-index", "");
}

#[test]
fn it_is_small_and_holds_no_file_data() {
    let fixture = Fixture::new();
    fixture.quietly("gzip <dump >a; dumpfs index a dump");
    let len = |name| fs::metadata(fixture.path(name)).unwrap().len();
    assert!(len("a.dumpfs-index") < len("a") / 20, "{} of {}", len("a.dumpfs-index"), len("a"));
    let (_, missing) = fixture.extract("<(cat dump.dumpfs-index)");
    assert_eq!(missing.len(), FILES);
}

#[test]
fn it_is_no_more_readable_than_its_archive() {
    let fixture = Fixture::new();
    let mode = |name| fs::metadata(fixture.path(name)).unwrap().mode() & 0o7777;
    for of_archive in [0o600, 0o640, 0o644, 0o400] {
        fixture.quietly(&format!("umask 0; chmod {of_archive:o} dump; dumpfs index dump"));
        assert_eq!(mode("dump.dumpfs-index"), of_archive);
    }
    fixture.quietly("umask 0; cat dump | dumpfs index - -o piped");
    assert_eq!(mode("piped"), 0o600);
}

#[test]
fn a_failure_leaves_the_earlier_index_and_nothing_else() {
    let fixture = Fixture::new();
    fixture.quietly("dumpfs index dump; cp dump.dumpfs-index earlier");
    fixture.shell("trap '' XFSZ; ulimit -f 1; dumpfs index dump").is(2, "", "dump.dumpfs-index");
    fixture.shell("echo text | dumpfs index - -o dump.dumpfs-index").is(2, "", "not a dump");
    assert_eq!(fixture.quietly("cmp earlier *-index; ls -A"), "dump\ndump.dumpfs-index\nearlier\n");
}

#[test]
fn mistakes_are_refused_before_anything_is_read() {
    let fixture = Fixture::new();
    for (arguments, said) in [
        ("- <dump", "with -o"),
        ("dump -o dump", "is no index"),
        ("dump dump -o both", "several archives"),
        ("dump -o absent/index", "absent/index"),
        ("absent", "absent"),
    ] {
        fixture.shell(&format!("dumpfs index {arguments}")).is(2, "", said);
    }
    assert_eq!(fixture.quietly("ls -A"), "dump\n");
}

#[test]
fn a_stream_that_cannot_be_entered_midway_is_named_with_its_cure() {
    let fixture = Fixture::new();
    for (filter, cure) in [("zstd -1", "`pzstd`"), ("xz -0 -T1", "--block-size")] {
        if have_program(filter.split(' ').next().unwrap()) {
            fixture.shell(&format!("{filter} <dump >a; dumpfs index a")).is(0, "", cure);
            fixture.assert_extracts("a", "");
        }
    }
}

#[test]
fn a_folder_gets_the_indexes_that_it_lacks() {
    let fixture = Fixture::new();
    let other = crate::support::sample("linux.dump");
    fixture.quietly(&format!(
        "mkdir -p site/b; cp dump site/a; cp {} site/b/b; echo >site/log",
        other.display()
    ));
    let inodes = || fixture.quietly("dumpfs index -r site; stat -c %i site/*-index site/b/*-index");
    let first = inodes();
    assert_eq!((first.lines().count(), inodes()), (2, first.clone()));
    fixture.quietly("ln site/a.dumpfs-index held; gzip -1 <dump >site/a");
    let changed =
        first.lines().zip(inodes().lines()).map(|(old, new)| old != new).collect::<Vec<_>>();
    assert_eq!(changed, [true, false]);
}

#[test]
fn indexing_again_tells_of_bytes_that_have_changed() {
    let fixture = Fixture::new();
    fixture.quietly("dumpfs index dump; dumpfs index dump");
    fixture.flip_bit("dump", fixture.offset_of("d1/f41"));
    fixture.shell("dumpfs index dump -o new").is(0, "", "has changed since it was last indexed");
    fixture.shell("dumpfs index dump").is(1, "", "dump.dumpfs-index is kept");
    assert!(fixture.extract("dump").1.contains(&"d1/f41"));
    fixture.quietly("rm dump.dumpfs-index; dumpfs index dump");
}

#[test]
fn a_nightly_run_keeps_the_index_of_an_archive_that_has_been_damaged_since() {
    let fixture = Fixture::new();
    fixture.quietly("mkdir site; gzip -1 <dump >gz");
    // Damage so near an end makes the index look like another archive's.
    fixture.quietly("cp gz flipped; head -c 500k gz >gz-cut; head -c 2000k dump >cut");
    fixture.flip_bit("flipped", 20_000);
    for (sound, damaged) in [("gz", "flipped"), ("gz", "gz-cut"), ("dump", "cut")] {
        // A copy that was still being made is indexed again when it is whole.
        fixture.shell(&format!("rm -f site/*; cp {damaged} site/a; dumpfs index site/a"));
        fixture.quietly(&format!("cp {sound} site/a; dumpfs index -r site; cp site/*-index old"));
        let ran = fixture.shell(&format!("cp {damaged} site/a; dumpfs index -r site"));
        ran.is(1, "", "site/a.dumpfs-index is kept");
        fixture.quietly("cmp old site/a.dumpfs-index");
    }
}
