//! What stands above and below the format works for this one too.

use std::fs;
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::process::Stdio;

use super::{expect_file, packed, save, unpacked};
use crate::support::expect::{self, md5};
use crate::support::mount::Mount;
use crate::support::script::shell_in;
use crate::support::{dumpfs, have_program, have_root, run, sample, succeed};

#[test]
fn extract_from_a_file_and_from_a_stream_as_it_arrives() {
    if !have_root() {
        return;
    }
    for (archives, expected) in [
        (&["full-noattr"][..], "full"),
        (&["groups"], "groups"),
        (&["streams2.s1", "streams2.s0"], "groups"),
        (&["tape-scsi.file0"], "tape-scsi"),
        (&["resumed.part1", "resumed.part2"], "resumed"),
        (&["chain.l2", "chain.l0", "chain.l1"], "chain.l2"),
    ] {
        for early in [&[][..], &["--early"]] {
            let out = tempfile::tempdir().unwrap();
            let sources = archives.iter().map(|name| packed(name));
            succeed(dumpfs().arg("extract").args(sources).args(early).arg("-C").arg(out.path()));
            expect::assert_matches(out.path(), &expect_file(expected));
            shell_in(out.path(), "chattr -R -f -ia .");
        }
    }
}

#[test]
fn early_gives_names_and_a_first_file_before_the_pipe_ends() {
    let folder = tempfile::tempdir().unwrap();
    let bytes = fs::read(unpacked("groups", folder.path())).unwrap();
    let rows = expect::read(&expect_file("groups"));
    let output_of = |arguments: &[&str]| {
        let mut command = dumpfs();
        let command = command.args(arguments).args(["--early", "-"]);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut input = child.stdin.take().unwrap();
        // It may stop reading at any time, and the pipe stays open until it has ended.
        let _ = input.write_all(&bytes[..4 << 20]);
        child.wait_with_output().unwrap().stdout
    };
    assert_eq!(output_of(&["ls"]).split(|&byte| byte == b'\n').count(), rows.len() + 1);
    assert_eq!(md5(&output_of(&["cat", "--path", "before5"])), rows["before5"][6]);
}

#[test]
fn a_mount_of_a_stream_as_it_arrives() {
    let Some(mount) = Mount::new(&[packed("groups")], "early,nocache") else { return };
    expect::assert_matches(mount.path(), &expect_file("groups"));
}

#[test]
fn wrappings_and_pieces() {
    if !have_program("xz") {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    fs::rename(unpacked("nested", folder.path()), folder.path().join("dump")).unwrap();
    let listing = succeed(dumpfs().arg("manifest").arg(packed("nested")));
    let entries = |text: &str| {
        Vec::from_iter(text.lines().filter(|line| line.starts_with('/')).map(str::to_owned))
    };
    for script in [
        "dumpfs manifest - < dump",
        "tar cf d.tar dump && dumpfs manifest d.tar",
        "xz -k dump && dumpfs manifest dump.xz",
        "split -b 30000 dump piece. && dumpfs manifest piece.*",
        "gzip < dump | split -b 3000 - gz. && dumpfs manifest gz.*",
        "dd if=dump of=padded bs=64k conv=sync status=none && dumpfs manifest padded",
    ] {
        let ran = shell_in(folder.path(), script);
        assert_eq!(
            (ran.code, entries(&ran.stdout)),
            (Some(0), entries(&listing)),
            "{script}: {}",
            ran.stderr
        );
    }
}

#[test]
fn a_tape_image_with_its_tape_files() {
    let folder = tempfile::tempdir().unwrap();
    let mut image = Vec::new();
    for number in 0..3 {
        let file = fs::read(unpacked(&format!("tape-scsi.file{number}"), folder.path())).unwrap();
        for record in file.chunks(245_760) {
            let len = (record.len() as u32).to_le_bytes();
            image.extend([&len, record, &len].concat());
        }
        image.extend([0; 4]);
    }
    let Some(mount) = Mount::new(&[save(&image, "tape.tap", folder.path())], "") else { return };
    expect::assert_matches(mount.path(), &expect_file("tape-scsi"));
    assert_eq!(mount.warnings, "");
}

#[test]
fn an_inventory_alone_says_where_the_files_are() {
    let ran = run(dumpfs().arg("ls").arg(packed("tape-scsi.file1")));
    assert!(ran.code == Some(2) && ran.stderr.contains("tape files before it"), "{ran:?}");
}

#[test]
fn history_follows_a_chain() {
    let chain = ["chain.l0", "chain.l1", "chain.l2"].map(packed);
    let history = succeed(dumpfs().args(["history", "--json", "--path", "/gone"]).args(&chain));
    let rows = history.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    let changes = Vec::from_iter(rows.map(|row| row["change"].as_str().unwrap().to_owned()));
    assert_eq!(changes, ["add", "delete", "add"]);
}

#[test]
fn wide_inode_numbers_beside_a_dump_of_the_other_format() {
    let Some(mount) = Mount::new(&[packed("ino64"), sample("linux.dump")], "") else { return };
    expect::assert_matches(&mount.join("1"), &expect_file("ino64"));
    let inode = |path: &str| fs::metadata(mount.join(path)).unwrap().ino();
    let links = Vec::from_iter((0..12).map(|number| inode(&format!("1/link{number}"))));
    assert_eq!(std::collections::HashSet::<&u64>::from_iter(&links).len(), 12);
}

#[test]
fn an_index_stands_for_its_absent_archive() {
    for name in ["nested", "tape-scsi.file0"] {
        let folder = tempfile::tempdir().unwrap();
        fs::rename(unpacked(name, folder.path()), folder.path().join("dump")).unwrap();
        let listing = succeed(dumpfs().args(["ls", "-l"]).arg(packed(name)));
        for indexing in ["dumpfs index dump", "gzip < dump | dumpfs index - -o dump.dumpfs-index"] {
            let script = format!("{indexing} && mv dump.dumpfs-index alone && dumpfs ls -l alone");
            assert_eq!(shell_in(folder.path(), &script).stdout, listing, "{name}: {indexing}");
        }
    }
}

#[test]
fn a_folder_joins_the_parts_of_each_dump() {
    for (names, expected) in [
        (
            &["tape-full.tape1.file0", "tape-full.tape2.file0", "tape-full.tape2.file1"][..],
            "tape-full",
        ),
        (&["chain.l0", "chain.l1", "chain.l2"], "chain.l2"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        for name in names {
            fs::copy(packed(name), folder.path().join(format!("{name}.gz"))).unwrap();
        }
        succeed(dumpfs().arg("status").arg(folder.path()));
        let Some(mount) = Mount::new(&[folder.path()], "recursive") else { return };
        expect::assert_matches(&mount.join("example/var/lib/src"), &expect_file(expected));
    }
}

#[test]
fn a_cut_compressed_stream_costs_only_the_files_after_the_cut() {
    let folder = tempfile::tempdir().unwrap();
    let bytes = fs::read(packed("groups")).unwrap();
    let cut = save(&bytes[..bytes.len() / 2], "cut.gz", folder.path());
    let rows = expect::read(&expect_file("groups"));
    for early in [&[][..], &["--early"]] {
        let cat =
            |path| run(dumpfs().args(["cat", "--no-cache", "--path", path]).args(early).arg(&cut));
        assert_eq!(md5(cat("before5").stdout.as_bytes()), rows["before5"][6]);
        for path in ["large", "dir/after0"] {
            assert_eq!(cat(path).code, Some(1), "{path} {early:?}");
        }
    }
}
