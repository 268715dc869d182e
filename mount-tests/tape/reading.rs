//! What is read of a tape, and what is made of its faults.

use super::*;
use crate::support::mount::{Mount, wait_until};
use crate::wrappings::wrap::through;

const NO_SPOOL: [&str; 2] = ["--spool", "/nonexistent"];

#[test]
fn names_cost_the_directories_and_the_last_blocks() {
    let Some(drive) = Drive::with(&whole_tape(), "") else { return };
    for command in ["ls", "ls --early", "info"] {
        let ran = drive.run(command);
        assert_eq!((ran.code, &*ran.stderr), (Some(0), ""));
        assert!(command == "info" || ran.stdout.lines().count() == FILES, "{}", ran.stdout);
        let work = drive.work();
        assert!(work.reads <= BACKUP.block_of(0) + 10, "{command}: {work:?}");
        assert_eq!(drive.place(), "0 0");
    }
}

#[test]
fn bisection_spaces_to_a_file() {
    let Some(drive) = Drive::with(&whole_tape(), "") else { return };
    let (missing, ran) = drive.extract(&["--path", "/57", "--search", "bisect"]);
    assert_eq!((missing.len(), ran.code), (FILES - 1, Some(0)), "{}", ran.stderr);
    let work = drive.work();
    assert!(work.bytes < BACKUP.written.bytes().len() / 4, "{work:?}");
}

#[test]
fn several_files_are_fetched_in_tape_order() {
    let Some(drive) = Drive::with(&whole_tape(), "") else { return };
    let ran = drive.run("cat --path /56 --path /4 --path /28");
    assert_eq!(ran.code, Some(0), "{}", ran.stderr);
    drive.work();
    let (missing, _) = drive.extract(&["--path", "/59", "--path", "/4", "--path", "/30"]);
    assert_eq!(missing.len(), FILES - 3);
    drive.work().assert_is_one_pass();
}

#[test]
fn extract_and_verify_read_each_block_once() {
    for (traits, block_len) in
        [("", BLOCK_LEN), ("", 65_536), ("fixed=512", 512), ("", 512), ("bsd", BLOCK_LEN)]
    {
        let tape = in_blocks(BACKUP.written.bytes(), block_len);
        let Some(drive) = Drive::with(&tape, traits) else { return };
        let (missing, ran) = drive.extract(&NO_SPOOL);
        assert_eq!((missing, ran.code), (NONE.to_vec(), Some(0)), "{traits}: {}", ran.stderr);
        let extracting = drive.work();
        let ran = drive.run("verify");
        assert_eq!(ran.code, Some(0), "{traits}: {ran:?}");
        for work in [extracting, drive.work()] {
            let len = BACKUP.written.bytes().len();
            assert!(work.bytes < len + 6 * block_len.max(BLOCK_LEN), "{traits}: {work:?}");
            assert!(work.moves.len() <= 6, "{traits}: {work:?}");
        }
    }
}

#[test]
fn a_mount_streams_and_puts_the_tape_back() {
    for (traits, block_len) in [("", BLOCK_LEN), ("fixed=1024", 1024)] {
        let tape = in_blocks(BACKUP.written.bytes(), block_len);
        let Some(drive) = Drive::with(&tape, traits) else { return };
        let Some(mount) = Mount::with(drive.dumpfs().arg("mount").args(NO_SPOOL).arg(DRIVE)) else {
            return;
        };
        assert_eq!(BACKUP.missing_under(mount.path()), NONE);
        drive.stand_at("unknown");
        drop(mount);
        wait_until("the tape is back at its start", || drive.place() == "0 0");
        drive.work().assert_is_one_pass();
    }
}

#[test]
fn every_kind_of_tape_file_is_found_from_where_the_tape_stands() {
    let mut tree = BACKUP.tree.clone();
    tree.tick();
    tree.add_file("later", vec![7; 100_000]);
    let level1 = writer().upon(&BACKUP.written).write(&tree);
    tree.tick();
    tree.add_file("packed", "text");
    let level2 = through("gzip", writer().upon(&level1).write(&tree).bytes());
    let tape = [
        in_blocks(&[b' '; 80], 80),
        whole_tape(),
        in_blocks(level1.bytes(), 32_768),
        in_blocks(&level2, 4096),
        vec![Record::Mark],
        in_blocks(b"older data", 512),
    ];
    for traits in ["", "bsd"] {
        let Some(drive) = Drive::with(&tape.concat(), traits) else { return };
        let list = || run(drive.dumpfs().args(["ls", DRIVE]));
        assert_eq!((list().stdout.lines().count(), &*drive.place()), (FILES + 2, "0 0"));
        assert!(drive.work().bytes < 1_000_000);
        // As an interrupted command leaves it.
        drive.stand_at("1 100");
        assert_eq!((list().stdout.lines().count(), &*drive.place()), (FILES + 2, "1 0"));
        drive.stand_at("2 0");
        let info = run(drive.dumpfs().args(["info", DRIVE])).stdout;
        assert!(info.contains("tape file 2") && !info.contains("tape file 3"), "{info}");
        assert_eq!(drive.place(), "2 0");
    }
}

#[test]
fn every_dialect_reads_as_it_does_from_a_file() {
    let mut tree = Tree::new();
    tree.add_file("0", BACKUP.files[0].clone());
    tree.add_file("3", BACKUP.files[3].clone());
    for dump in Dump::in_every_dialect() {
        let tape = in_blocks(dump.write(&tree).bytes(), BLOCK_LEN);
        let Some(drive) = Drive::with(&tape, "") else { return };
        let (missing, ran) = drive.extract(&[]);
        assert_eq!((missing.len(), ran.code), (FILES - 2, Some(0)), "{dump:?}: {}", ran.stderr);
    }
}

#[test]
fn a_bad_block_costs_only_its_file_however_the_drive_reports_it() {
    let bad = [BACKUP.block_of(11) + 2, BACKUP.block_of(11) + 3, BACKUP.block_of(42) + 5];
    for traits in ["", "ili", "fixed=10240"] {
        let Some(drive) = Drive::with(&with_bad(whole_tape(), &bad), traits) else { return };
        let (missing, ran) = drive.extract(&NO_SPOOL);
        assert_eq!((missing, ran.code), (vec![11, 42], Some(1)), "{traits}: {}", ran.stderr);
        let ran = drive.run("verify");
        assert!(ran.code == Some(1) && ran.stdout.contains("could not read a block"), "{ran:?}");
    }
}

#[test]
fn two_empty_reads_are_not_two_marks_in_a_spooled_file() {
    let tape = [with_bad(in_blocks(&[1; 4096], 1024), &[1, 2]), whole_tape()].concat();
    let Some(drive) = Drive::with(&tape, "ili") else { return };
    assert_eq!(drive.extract(&[]).0, NONE);
}

#[test]
fn no_fault_of_a_tape_gives_a_wrong_byte() {
    let (sound, at) = (whole_tape(), BACKUP.block_of(35) + 3);
    let Record::Block(block) = &sound[at] else { unreachable!() };
    let spliced = |records: &[Record]| [&sound[..at], records, &sound[at + 1..]].concat();
    let halves = block.chunks(BLOCK_LEN / 2).map(|half| Record::Block(half.into()));
    let cases = [
        ("a lost header", with_bad(sound.clone(), &[BACKUP.block_of(35)]), "", 3),
        ("a dropped block", spliced(&[]), "", 1),
        ("a doubled block", spliced(&[sound[at].clone(), sound[at].clone()]), "", 1),
        ("a failure that moves no tape", with_bad(sound.clone(), &[at]), "stuck", 1),
        ("shorter blocks", spliced(&halves.collect::<Vec<_>>()), "", 0),
        ("a mark in the dump", spliced(&[sound[at].clone(), Record::Mark]), "", 0),
        ("no mark at the end", sound[..sound.len() - 1].to_vec(), "", 0),
        ("a bad first block", with_bad(sound.clone(), &[0]), "", FILES),
    ];
    for (case, tape, traits, max_missing) in cases {
        let Some(drive) = Drive::with(&tape, traits) else { return };
        for search in ["auto", "bisect"] {
            let (missing, ran) = drive.extract(&["--search", search]);
            assert!(missing.len() <= max_missing, "{case}: {missing:?}: {}", ran.stderr);
            assert!(missing.is_empty() || ran.code == Some(1), "{case}: {ran:?}");
        }
    }
}

#[test]
fn a_blank_tape_is_called_blank() {
    let Some(drive) = Drive::with(&[], "") else { return };
    drive.run("ls").is(2, "", "the tape is blank");
    assert!(drive.work().reads <= 2);
}

#[test]
fn a_lost_connection_is_no_damage() {
    let Some(drive) = Drive::with(&whole_tape(), "die=300") else { return };
    drive.run("verify").is(2, "", "the connection to rmt was lost");
}

#[test]
fn with_an_index_a_file_takes_one_move() {
    let Some(drive) = Drive::with(&whole_tape(), "") else { return };
    let ran = drive.run("index -o tape.index");
    assert_eq!(ran.code, Some(0), "{ran:?}");
    drive.work().assert_is_one_pass();
    let (missing, ran) = drive.extract(&["--path", "/57", "tape.index"]);
    assert_eq!((missing.len(), ran.code), (FILES - 1, Some(0)), "{ran:?}");
    let work = drive.work();
    // The other puts the tape back.
    assert!(work.moves.len() == 2 && work.bytes < 1_000_000, "{work:?}");
}

#[test]
fn a_chain_on_one_tape_is_read_dump_by_dump() {
    let mut tree = BACKUP.tree.clone();
    tree.tick();
    for file in (0..FILES).step_by(4) {
        tree.change(tree.paths()[file.to_string().as_bytes()]);
        tree.change(tree.paths()[(file + 3).to_string().as_bytes()]);
    }
    let level1 = writer().upon(&BACKUP.written).write(&tree);
    let tape = [whole_tape(), in_blocks(level1.bytes(), BLOCK_LEN)].concat();
    let Some(drive) = Drive::with(&tape, "") else { return };
    assert_eq!(drive.run("ls").stdout.lines().count(), FILES);
    assert!(drive.work().reads < 30);
    for (flags, missing) in [(&[][..], 0), (&["--glob", "*[12]"], FILES - 12)] {
        assert_eq!(drive.extract(flags).0.len(), missing);
        let work = drive.work();
        assert!(work.reads < tape.len() + 20 && work.moves.len() <= 16, "{work:?}");
    }
}
