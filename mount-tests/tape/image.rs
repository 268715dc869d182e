//! `dumpfs image`, and merging several readings.

use super::*;
use crate::support::{data, expect, succeed};

fn image(drive: &Drive, name: &str) -> Ran {
    run(drive.dumpfs().args(["image", DRIVE, name]))
}

/// As a reading has them: bad blocks hold zeros.
fn as_read(tape: &[Record]) -> Vec<u8> {
    let blanked = tape.iter().map(|record| match record {
        Record::Bad(bytes) => Record::Bad(vec![0; bytes.len()]),
        other => other.clone(),
    });
    simh(&blanked.collect::<Vec<_>>())
}

#[test]
fn an_image_has_every_block_and_mark_from_one_pass() {
    let tape =
        [in_blocks(b"odd", 80), whole_tape(), vec![Record::Mark], in_blocks(b"more", 80)].concat();
    let Some(drive) = Drive::with(&tape, "") else { return };
    drive.stand_at("1 7");
    image(&drive, "a.tap").is(0, "", "copied 3 tape files");
    assert!(fs::read(drive.join("a.tap")).unwrap() == simh(&tape));
    let work = drive.work();
    assert_eq!((work.reads, work.moves.len()), (tape.len() + 1, 1));
    image(&drive, "a.tap").is(2, "", "name a new file");
    drive.load(&[]);
    image(&drive, "blank.tap").is(2, "", "the tape is blank");
    assert!(!drive.join("blank.tap").exists());
}

#[test]
fn a_bad_block_is_tried_again_and_then_marked() {
    let tape = with_bad(whole_tape(), &[40, 41, 900]);
    for traits in ["", "ili"] {
        let Some(drive) = Drive::with(&tape, traits) else { return };
        image(&drive, "a.tap").is(1, "", "marks 3 blocks as bad");
        assert!(fs::read(drive.join("a.tap")).unwrap() == as_read(&tape), "{traits}");
    }
    let Some(drive) = Drive::with(&with_bad(tape, &[0]), "flaky=3") else { return };
    image(&drive, "a.tap").is(0, "", "4 blocks took more than one attempt");
    assert!(fs::read(drive.join("a.tap")).unwrap() == simh(&whole_tape()));
}

#[test]
fn a_bad_first_block_keeps_its_length() {
    let tape = with_bad(whole_tape(), &[0]);
    let Some(drive) = Drive::with(&tape, "") else { return };
    image(&drive, "a.tap").is(1, "", "as bad");
    assert!(fs::read(drive.join("a.tap")).unwrap() == as_read(&tape));
}

#[test]
fn an_interrupted_image_is_valid() {
    let Some(drive) = Drive::with(&whole_tape(), "die=601") else { return };
    image(&drive, "a.tap").is(2, "", "was lost");
    assert!(fs::read(drive.join("a.tap")).unwrap() == simh(&whole_tape()[..600]));
}

#[test]
fn two_readings_of_a_real_dump_give_the_whole_tree() {
    let (case, top) = (data("cases/two-readings"), TempDir::new().unwrap());
    let readings = ["first.tap.gz", "second.tap.gz"].map(|name| case.join(name));
    succeed(dumpfs().arg("extract").args(readings).arg("-C").arg(top.path()));
    expect::assert_matches(top.path(), &case.join("tree.expect"));
}

/// The files that `extract` leaves out, given these images.
fn missing_from(images: &[Vec<u8>]) -> (Vec<usize>, Ran) {
    let folder = TempDir::new().unwrap();
    let mut extract = dumpfs();
    for (image, name) in images.iter().zip(["first", "second", "third"]) {
        fs::write(folder.path().join(name), image).unwrap();
    }
    extract.arg("extract").args(&["first", "second", "third"][..images.len()]).args(["-C", "out"]);
    let ran = run(extract.current_dir(&folder));
    (BACKUP.missing_under(&folder.path().join("out")), ran)
}

#[test]
fn each_block_comes_from_a_reading_that_has_it() {
    let blocks = whole_tape().len() - 1;
    for seed in 0..6 {
        // No block is bad in every reading, but many runs are.
        let (mut rng, mut bad) =
            (fastrand::Rng::with_seed(seed), vec![Vec::new(); 2 + seed as usize % 2]);
        let mut chosen = rng.choose_multiple(1..blocks - 1, 120);
        chosen.extend(if seed < 3 { vec![0, blocks - 1] } else { vec![] });
        for block in chosen {
            let spared = rng.usize(..bad.len());
            let others = bad.iter_mut().enumerate().filter(|(reading, _)| *reading != spared);
            others.for_each(|(_, bad)| bad.push(block));
        }
        let images: Vec<_> = bad.iter().map(|bad| as_read(&with_bad(whole_tape(), bad))).collect();
        let (missing, ran) = missing_from(&images);
        assert_eq!(missing, NONE, "seed {seed}: {}", ran.stderr);
    }
}

#[test]
fn a_reading_whose_start_is_bad_gives_the_data_before_its_first_header() {
    let last = BACKUP.block_of(1) + 1;
    let first = with_bad(whole_tape(), &Vec::from_iter(0..last));
    let second = with_bad(whole_tape(), &[last]);
    let (missing, ran) = missing_from(&[as_read(&first), as_read(&second)]);
    assert_eq!((missing, ran.code), (vec![], Some(0)), "{}", ran.stderr);
}

#[test]
fn readings_that_lack_blocks_or_their_end_are_merged_too() {
    let (mut first, mut second) = (whole_tape(), whole_tape());
    first.remove(BACKUP.block_of(7) + 2);
    second.truncate(BACKUP.block_of(50));
    second[BACKUP.block_of(22) + 2] = Record::Bad(Vec::new());
    assert_eq!(missing_from(&[simh(&first), simh(&second)]).0, NONE);
}

#[test]
fn what_no_reading_has_or_two_dispute_is_damage() {
    let [lost, disputed, other] = [10, 22, 35].map(|file| BACKUP.block_of(file) + 2);
    let first = with_bad(whole_tape(), &[lost, BACKUP.block_of(50)]);
    let mut second = with_bad(whole_tape(), &[lost, other]);
    second[disputed] = Record::Block(vec![1; BLOCK_LEN]);
    let (missing, ran) = missing_from(&[as_read(&first), as_read(&second)]);
    assert_eq!((missing, ran.code), (vec![10, 22], Some(1)), "{}", ran.stderr);
    assert!(ran.stderr.contains("nothing tells which are right"), "{}", ran.stderr);
}
