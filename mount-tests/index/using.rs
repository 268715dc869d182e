//! Reading an archive through its index, and the index without its archive.

use std::path::Path;

use super::*;
use crate::support::mount::Mount;
use crate::support::{data, have_program};
use crate::wrappings::wrap::simh;

/// The shell commands that wrap `dump`.
const WRAPPINGS: &[&str] = &[
    "cat dump",
    "gzip -1 <dump",
    "bzip2 -1 <dump",
    "xz -0 --block-size=300k <dump",
    "split -b 400k --filter='zstd -1' dump",
    "lz4 -B4 -BD <dump 2>/dev/null",
    "lzop <dump",
    "compress -f <dump",
    "cat tape",
    "gzip -1 <tape",
    "tar -c dump | gzip -1",
];

#[test]
fn every_wrapping_lists_without_its_archive_and_reads_with_no_pass() {
    let fixture = Fixture::new();
    fs::write(fixture.path("tape"), simh(&[b"boot", &fixture.dump], 2)).unwrap();
    let listing = fixture.quietly("dumpfs ls -l dump");
    let can_run = |script: &str| {
        let command = script.rsplit("--filter='").next().unwrap();
        have_program(command.split(' ').next().unwrap())
    };
    for wrapping in WRAPPINGS.iter().filter(|script| can_run(script)) {
        let info = fixture.quietly(&format!("{wrapping} >a; rm -f a.dumpfs-index; dumpfs info a"));
        fixture.quietly("dumpfs index a");
        fixture.assert_extracts("a", "");
        let logged = fixture.shell("DUMPFS_LOG=debug dumpfs cat a --path d1/f79").stderr;
        assert!(logged.contains("using this index") && !logged.contains("the pass"), "{logged}");
        fixture.quietly("rm a");
        assert_eq!(fixture.quietly("dumpfs ls -l a.dumpfs-index"), listing, "{wrapping}");
        assert_eq!(fixture.quietly("dumpfs info a.dumpfs-index"), info, "{wrapping}");
    }
}

/// The archives of the real writers, the volumes of one dump together.
fn real_dumps() -> BTreeMap<String, Vec<PathBuf>> {
    let mut dumps = BTreeMap::<String, Vec<PathBuf>>::new();
    for folder in fs::read_dir(data("archives")).unwrap() {
        for entry in fs::read_dir(folder.unwrap().path()).unwrap() {
            let path = entry.unwrap().path();
            if let Some(stem) = path.to_str().unwrap().strip_suffix(".dump.gz") {
                dumps.entry(stem.split(".vol").next().unwrap().into()).or_default().push(path);
            }
        }
    }
    dumps
}

#[test]
fn the_real_writers_archives_list_the_same_from_their_indexes() {
    let fixture = Fixture::new();
    // Variants differ only in sizes and byte order, which other tests go through.
    let is_wanted = |name: &str| {
        !["-mtb2048", "-mtb8192", "-be", "chain", "bigmap"].iter().any(|part| name.contains(part))
    };
    for (name, volumes) in real_dumps().iter().filter(|(name, _)| is_wanted(name)) {
        fixture.quietly("rm -rf real; mkdir real");
        for volume in volumes {
            fs::copy(volume, fixture.path("real").join(volume.file_name().unwrap())).unwrap();
        }
        let answers = |commands: &[&str], sources: &str| -> Vec<_> {
            let answer = |command| fixture.shell(&format!("dumpfs {command} {sources}"));
            commands.iter().map(answer).map(|ran| (ran.code, ran.stdout)).collect()
        };
        let expected = answers(&["ls --json", "info", "verify"], "real/*.gz");
        let indexed = fixture.shell("dumpfs index real/*.gz");
        assert!(indexed.code <= expected[2].0, "{name}: {}", indexed.stderr);
        assert_eq!(answers(&["ls --json", "info", "verify"], "real/*.gz"), expected, "{name}");
        fixture.quietly("rm real/*.gz");
        assert_eq!(answers(&["ls --json", "info"], "real/*"), expected[..2], "{name}");
    }
}

#[test]
fn an_xfsdump_archive_is_indexed_like_any_other() {
    let fixture = Fixture::new();
    fs::copy(data("archives/xfs/groups.xfsdump.gz"), fixture.path("a")).unwrap();
    let answers = |commands: &[&str], source: &str| -> Vec<_> {
        let answer = |command| fixture.shell(&format!("dumpfs {command} {source} | grep -v '^!'"));
        commands.iter().map(answer).map(|ran| ran.stdout).collect()
    };
    let expected = answers(&["ls --json", "manifest"], "a");
    for making in ["dumpfs index a", "cat a | dumpfs index - -o a.dumpfs-index --spool /absent"] {
        assert_eq!(fixture.shell(making).code, Some(0));
        assert_eq!(answers(&["ls --json", "manifest"], "a"), expected, "{making}");
        fixture.quietly("mkdir -p alone; cp a.dumpfs-index alone");
        assert_eq!(answers(&["ls --json"], "alone/a.dumpfs-index"), expected[..1], "{making}");
    }
}

#[test]
fn a_read_names_the_archive_that_is_absent() {
    let fixture = Fixture::new();
    fixture
        .quietly("gzip -1 <dump >home.gz; dumpfs index home.gz; mkdir far; mv home.gz far/other");
    fixture.shell("dumpfs cat home.gz.dumpfs-index --path d0/f00").is(
        1,
        "",
        "in home.gz, which is absent",
    );
    fixture.shell("dumpfs ls home.gz").is(2, "", "name home.gz.dumpfs-index");
    fixture.shell("dumpfs extract home.gz.dumpfs-index -C some").is(1, "", "beside its index");
    let problems = fixture.shell("dumpfs verify --json home.gz.dumpfs-index").stdout;
    assert_eq!(problems.matches(r#""code":"archive_absent""#).count(), FILES, "{problems}");
    fixture.assert_extracts("home.gz.dumpfs-index far/other", "");
    fixture.assert_extracts("far/other home.gz.dumpfs-index", "");

    let mount = Mount::new(&[fixture.path("home.gz.dumpfs-index")], "");
    let Some(mount) = mount.filter(|_| have_program("getfattr")) else { return };
    let ran = mount.shell("cd $mnt; readlink link9; getfattr --only-values -n user.number d1/f09");
    assert_eq!(ran.stdout, format!("{}\n9", "far/".repeat(40)));
    assert_eq!(fs::read(mount.join("d1/f09")).unwrap_err().raw_os_error(), Some(libc::EIO));
}

#[test]
fn an_index_finds_its_archive_beside_it_whatever_it_is_called() {
    let fixture = Fixture::new();
    fixture.quietly("dumpfs index dump -o names; dumpfs index dump");
    for sources in ["names", "dump.dumpfs-index", "dump names dump.dumpfs-index"] {
        fixture.assert_extracts(sources, "");
        assert_eq!(
            fixture.quietly(&format!("dumpfs info {sources}")).matches("volume 1").count(),
            1
        );
    }
}

#[test]
fn a_flipped_bit_costs_the_files_near_it_and_no_others() {
    let fixture = Fixture::new();
    fixture.quietly("dumpfs index dump");
    for path in ["d0/f00", "d1/f41", "d1/f79"] {
        for skip in [0, fixture.files[path].len() - 1] {
            let offset = fixture.offset_of(path) + skip;
            fixture.flip_bit("dump", offset);
            let (ran, missing) = fixture.extract("dump");
            assert!(missing.contains(&path) && missing.len() <= 2, "{missing:?}: {}", ran.stderr);
            let problems = fixture.shell("dumpfs verify --json dump");
            assert!(problems.code == Some(1) && problems.stdout.contains("checksum_mismatch"));
            fixture.flip_bit("dump", offset);
        }
    }
    // No file's data lies as near the start as this map, and `verify` reports it all the same.
    fixture.flip_bit("dump", 2500);
    assert!(
        fixture.shell("dumpfs verify dump").stdout.contains("changed there since it was indexed")
    );
    fixture.quietly("dumpfs ls -l dump");
}

#[test]
fn no_index_ignores_it() {
    let fixture = Fixture::new();
    fixture.quietly("dumpfs index dump");
    fixture.flip_bit("dump", fixture.offset_of("d1/f41"));
    fixture.quietly("dumpfs verify --no-index dump");
    fixture
        .shell("mv dump gone; dumpfs ls --no-index dump.dumpfs-index; mv gone dump")
        .is(2, "", "ignored");
    fixture.quietly("mv gone dump");
    let Some(mount) = Mount::new(&[fixture.path("dump")], "noindex") else { return };
    assert_eq!(fs::read(mount.join("d1/f41")).unwrap().len(), fixture.files["d1/f41"].len());
}

#[test]
fn the_pieces_of_a_split_archive_are_still_joined() {
    let fixture = Fixture::new();
    fixture.shell("split -b 1500k dump piece.; dumpfs index piece.??");
    assert!(fixture.path("piece.aa.dumpfs-index").exists());
    fixture.assert_extracts("piece.??", "");
}

#[test]
fn damage_that_was_there_is_told_with_the_archive_absent() {
    let fixture = Fixture::new();
    fixture.quietly("gzip -1 <dump >whole; head -c 500k whole >cut");
    let (before, missing) = fixture.extract("cut");
    fixture.shell("dumpfs index cut").is(1, "", "cut short");
    let (after, missing_after) = fixture.extract("cut");
    assert_eq!((after.stderr, missing_after), (before.stderr, missing));
    let info = fixture.shell("dumpfs info cut; rm cut");
    let absent = fixture.shell("rm cut; dumpfs info cut.dumpfs-index");
    assert_eq!((absent.code, absent.stdout, absent.stderr), (Some(1), info.stdout, info.stderr));
}

#[test]
fn a_folder_of_indexes_answers_as_its_archives_do() {
    let fixture = Fixture::new();
    let samples = Path::new(crate::support::CHECKOUT).join("samples");
    fixture.quietly(&format!(
        "mkdir -p site/1 site/2; gzip <{0}/linux.dump >site/1/root.0.gz
         cp {0}/linux-level1.dump site/2/root.1; echo done >site/log",
        samples.display()
    ));
    let answers = || {
        let commands = ["ls -lr", "history", "diff", "du", "status --json", "needs"];
        let answer = |command| fixture.shell(&format!("dumpfs {command} site"));
        commands.map(answer).map(|ran| (ran.code, ran.stdout))
    };
    let expected = answers();
    fixture.quietly("dumpfs index -r site");
    assert_eq!(answers(), expected);
    fixture.quietly("rm site/1/root.0.gz site/2/root.1");
    assert_eq!(answers(), expected);
}

#[test]
fn indexes_of_version_1_are_still_read() {
    let fixture = Fixture::new();
    let kept = data("indexes");
    fixture.quietly(&format!("cp {}/* .", kept.display()));
    // Its source tree was the output of this.
    let numbers = fixture.quietly("seq 1 3 10000 | awk '{ for (n = 0; n < 700; n++) print }'");
    for archive in ["v1.dump.gz", "v1.dump.xz", "v1-z.dump"] {
        let read = fixture.shell(&format!("DUMPFS_LOG=debug dumpfs cat {archive} --path numbers"));
        assert!(read.stdout == numbers && !read.stderr.contains("the pass"), "{}", read.stderr);
        assert_eq!(fixture.quietly(&format!("dumpfs cat {archive} --path last")), "the end\n");
        let names = fixture.quietly(&format!("rm {archive}; dumpfs ls {archive}.dumpfs-index"));
        assert_eq!(names, "/last\n/lost+found\n/numbers\n");
    }
}
