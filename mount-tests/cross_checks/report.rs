//! What `verify` and the library report.

use dumpfs::{Archive, Code};
use tempfile::TempDir;

use super::{codes, command, linux};
use crate::support::writer::{ROOT, Tree};
use crate::support::{CHECKOUT, sample};

#[test]
fn files_that_lack_only_a_name_are_summed_up_and_keep_their_json_rows() {
    let (folder, mut tree) = (TempDir::new().unwrap(), Tree::ext2());
    for number in 0..30 {
        tree.add_file(format!("lost/{number}"), "text");
    }
    let mut written = linux().write(&tree);
    let lost = written.span(tree.child(ROOT, b"lost").unwrap());
    written.volumes[0][lost].fill(0);
    let sources = written.save(folder.path(), "dump");
    let text = command("verify", &sources);
    assert_eq!(text.code, Some(1));
    assert!(text.stdout.lines().count() < 8 && !text.stdout.contains('#'), "{}", text.stdout);
    let sums = "32 entries: 1 intact, 30 intact but nameless, 0 damaged, 1 lost.";
    assert!(text.stdout.contains(sums), "{}", text.stdout);
    let rows = codes(&command("verify --json", &sources));
    assert_eq!(rows.iter().filter(|(_, code)| code == "name_missing").count(), 30);
}

#[test]
fn sectors_of_filler_are_a_remark() {
    let (folder, mut tree) = (TempDir::new().unwrap(), Tree::ext2());
    let mut text = b"some text\n".repeat(100_000);
    tree.add_file("padded", [&text[..1000], &[0; 3096], &text[..1000]].concat());
    text[4096..5120].fill(0);
    text[261_120..600_064].fill(0xFF);
    tree.add_file("suspect", text);
    let sources = linux().write(&tree).save(folder.path(), "dump");
    let note = "/suspect: bytes 4096-5119, 261120-600063: \
                whole sectors of 0x00 or 0xFF amid other data, perhaps unreadable ones\n";
    let checked = "Checked venus:/ as of 1991-03-04T02:15:00Z, from 1 dump.\n";
    let text = format!("note: {note}{checked}No damage found in 2 entries and 1005096 bytes.\n");
    command("verify", &sources).is(0, &text, "");
    command("verify --json", &sources).is(0, "", note);
}

#[test]
fn the_library_and_the_command_give_one_code() {
    let sources = [sample("damaged.dump")];
    let path = "/home/staff/thesis.txt";
    assert_eq!(codes(&command("verify --json", &sources)), [(path.into(), "bytes_missing".into())]);
    let archive = Archive::open(&sources).unwrap();
    let report = archive.verify().unwrap();
    let found: Vec<_> = report.problems().iter().map(|it| (it.path(), it.code())).collect();
    assert_eq!(found, [(None, Code::BytesMissing), (Some(path.as_ref()), Code::BytesMissing)]);
    let error = std::io::read_to_string(archive.open_file(path).unwrap()).unwrap_err();
    assert_eq!(error.downcast::<dumpfs::Error>().unwrap().code(), Some(Code::BytesMissing));
    assert!(Archive::open(&[sample("linux.dump")]).unwrap().verify().unwrap().is_clean());
}

#[test]
fn the_man_page_lists_every_code() {
    let page = std::fs::read_to_string(format!("{CHECKOUT}/man/dumpfs.1")).unwrap();
    for code in Code::ALL {
        assert!(page.contains(&format!(".It Sy {code}\n")), "{code}");
    }
}
