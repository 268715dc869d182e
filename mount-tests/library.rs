//! The library, and the programs in `examples/`. Expected values are those of the samples' source
//! trees, or of the real programs.

use std::fs;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use dumpfs::{AclTag, Archive, Change, ErrorKind, ExtractOptions, OpenOptions, Policy};

use crate::support::real_dump::Disk;
use crate::support::writer::{Dialect, Dump, Order, Tree};
use crate::support::{CHECKOUT, Ran, dumpfs, have, have_program, run, sample};

fn both_levels() -> Archive {
    let sources = [sample("linux-level1.dump"), sample("linux.dump")];
    OpenOptions::new().cache(false).open(&sources).unwrap()
}

#[test]
fn a_real_dump_gives_its_entries_holes_attributes_and_differences() {
    let Some(mut disk) =
        Disk::new().filter(|_| ["setfacl", "setfattr"].into_iter().all(have_program))
    else {
        return;
    };
    disk.shell(
        "mkdir -p d/e; echo one >d/e/f; echo gone >d/g; setfattr -n user.k -v v d/e/f
         setfacl -m u:7:r d/e/f; chattr +A d/e/f; printf x | dd of=sparse bs=4096 seek=2",
    );
    let full = disk.dump(0, &[]);
    disk.shell("rm d/g; chmod 600 sparse");
    let archive = OpenOptions::new().cache(false).open(&[disk.dump(1, &[]), full]).unwrap();

    let dumps = archive.dumps();
    assert_eq!(Vec::from_iter(dumps.iter().map(|dump| dump.level)), [Some(0), Some(1)]);
    assert_eq!((dumps[1].base, dumps[1].base_date), (Some(1), Some(dumps[0].date)));
    let older = archive.at_dump(1).unwrap();
    let paths = |walk: dumpfs::Walk| walk.map(|entry| entry.unwrap().path().to_owned());
    assert!(paths(older.walk("d").unwrap()).eq(["/d/e", "/d/e/f", "/d/g"].map(Path::new)));
    assert!(paths(archive.entries("/d/").unwrap()).eq([Path::new("/d/e")]));

    let sparse = archive.open_file("sparse").unwrap();
    assert_eq!(sparse.next_data(0).unwrap(), Some(8192..8193));
    let mut bytes = [9; 3];
    assert_eq!((sparse.read_at(&mut bytes, 8191).unwrap(), &bytes[..2]), (2, &b"\0x"[..]));

    let attributes = archive.attributes("d/e/f").unwrap();
    assert!(
        attributes.acl.iter().any(|entry| (entry.tag, entry.permissions) == (AclTag::User(7), 4))
    );
    assert_eq!(Vec::from_iter(attributes.extended), [("user.k".into(), b"v".to_vec())]);
    assert_eq!(attributes.flags, ["noatime"]);

    let changes =
        archive.history("d/g").unwrap().into_iter().map(|event| (event.dump, event.change));
    assert!(changes.eq([(1, Change::Add), (2, Change::Delete)]));
    for differences in [older.diff(&archive).unwrap(), older.diff_live(disk.top(), true).unwrap()] {
        let at = |path| differences.iter().find(|row| row.path == Path::new(path)).unwrap();
        assert_eq!(at("/d/g").change, Change::Delete);
        assert_eq!(at("/sparse").change, Change::Modify(vec!["mode"]));
    }
    assert_eq!(archive.diff_live(disk.top(), true).unwrap(), []);
}

#[test]
fn damage_has_its_kind_and_costs_an_extraction_one_file() {
    let archive = OpenOptions::new().cache(false).open(&[sample("damaged.dump")]).unwrap();
    let thesis = Path::new("/home/staff/thesis.txt");
    let error = archive.open_file(thesis).unwrap().read_to_end(&mut Vec::new()).unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::InvalidData);
    assert_eq!(error.downcast::<dumpfs::Error>().unwrap().code(), Some(dumpfs::Code::BytesMissing));
    assert_eq!(
        io::Error::from(archive.metadata("absent").unwrap_err()).kind(),
        io::ErrorKind::NotFound
    );

    let out = tempfile::tempdir().unwrap();
    let extracted = archive.extract(&out, &ExtractOptions::new().path(thesis).path("etc/motd"));
    assert!(extracted.unwrap().problems.iter().map(|(path, _)| path).eq([thesis]));
    assert_eq!(fs::read(out.path().join("etc/motd")).unwrap(), b"Welcome to venus.\n");
}

struct Flaky(Cursor<Vec<u8>>, Arc<AtomicBool>);

impl Read for Flaky {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.1.load(Ordering::Relaxed) {
            Err(io::ErrorKind::TimedOut.into())
        } else {
            self.0.read(buffer)
        }
    }
}

impl Seek for Flaky {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.0.seek(to)
    }
}

#[test]
fn a_readers_passing_fault_is_no_damage() {
    let mut tree = Tree::new();
    tree.add_file("file", vec![7; 100_000]);
    let bytes = Dump::new(Dialect::Bsd44, Order::Little).write(&tree).bytes().to_vec();
    let is_down = Arc::new(AtomicBool::new(false));
    let reader = Flaky(Cursor::new(bytes), is_down.clone());
    let archive = OpenOptions::new().open_reader("mine", reader).unwrap();
    let (file, mut buffer) = (archive.open_file("file").unwrap(), [0; 9]);
    is_down.store(true, Ordering::Relaxed);
    let error = file.read_at(&mut buffer, 50_000).unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::TimedOut);
    assert_eq!(error.downcast::<dumpfs::Error>().unwrap().kind(), ErrorKind::Unavailable);
    is_down.store(false, Ordering::Relaxed);
    assert_eq!((file.read_at(&mut buffer, 50_000).unwrap(), buffer), (9, [7; 9]));
    assert!(archive.verify().unwrap().is_clean());
}

#[test]
fn a_verdict_names_its_rule_and_a_mistake_is_an_error() {
    let verdict = Policy::networker().judge(&both_levels(), "usr/src/hello.o").unwrap();
    assert_eq!((verdict.kept, &*verdict.word), (false, "skip"));
    assert_eq!(verdict.rule.unwrap().file, Path::new("/usr/src/.nsr"));

    let top = tempfile::tempdir().unwrap();
    fs::write(top.path().join("a"), "").unwrap();
    assert!(Policy::networker().judge_live(&top, "a").unwrap().kept);
    fs::write(top.path().join(".nsr"), "skip: a\n").unwrap();
    assert!(!Policy::networker().judge_live(&top, top.path().join("a")).unwrap().kept);
    assert!(Policy::rsync("-a --filter=nonsense . h:").judge_live(&top, "a").is_err());
}

/// `cargo test` builds the examples, unless it is told to build only some targets.
fn example(name: &str, first: Option<&str>) -> Option<Ran> {
    let program = Path::new(dumpfs().get_program()).with_file_name("examples").join(name);
    have(program.exists(), "the examples to be built").then(|| {
        let mut command = Command::new(program);
        command.env("XDG_CACHE_HOME", Path::new(env!("CARGO_TARGET_TMPDIR")).join("cache"));
        command.current_dir(CHECKOUT).args(first);
        run(command.args(["samples/linux.dump", "samples/linux-level1.dump"]))
    })
}

#[test]
fn the_examples_do_what_they_say() {
    let Some(largest) = example("largest", None) else { return };
    assert!(
        largest.stdout.starts_with("dump 1: full, of venus\ndump 2: incremental"),
        "{largest:?}"
    );
    assert!(largest.stdout.contains(" 48000 \"/home/staff/thesis.txt\""), "{largest:?}");

    let out = tempfile::tempdir().unwrap();
    assert_eq!(example("undelete", out.path().to_str()).unwrap().code, Some(0));
    let notes = fs::read_to_string(out.path().join("home/staff/notes.txt")).unwrap();
    assert_eq!(notes, "The tapes are in the grey cabinet.\n");

    let left_out = example("would_rsync_send", Some("-a --exclude=*.o / host:/b")).unwrap();
    left_out.is(0, "\"/usr/src/hello.o\" is left out: \"*.o\"\n", "");
}
