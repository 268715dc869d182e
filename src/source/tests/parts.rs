//! One dump in several files: Amanda's parts, and split(1)'s pieces.

use super::wrap::amanda;
use super::*;
use crate::damage::WrappingDamage;
use crate::medium::Flaw;

/// Named as split(1) names them, and in no order.
fn pieces(bytes: &[u8], len: usize) -> Vec<(String, Vec<u8>)> {
    let name =
        |index: u8| format!("x{}{}", char::from(b'a' + index / 26), char::from(b'a' + index % 26));
    let mut pieces: Vec<_> = (0..).map(name).zip(bytes.chunks(len).map(<[u8]>::to_vec)).collect();
    fastrand::Rng::with_seed(3).shuffle(&mut pieces);
    pieces
}

fn renamed(mut pieces: Vec<(String, Vec<u8>)>) -> Vec<(String, Vec<u8>)> {
    pieces.iter_mut().zip(1..).for_each(|((name, _), index)| *name = "n".repeat(3 * index));
    pieces
}

#[test]
fn pieces_of_any_wrapping_are_joined_by_their_names() {
    let (plain, blocks) = linux_blocks(SAMPLE);
    assert_streams(open_named(&pieces(&blocks, 3000)), &[&plain], "blocks");
    for len in [10240, 7777, SAMPLE.len() - 1] {
        assert_streams(open_named(&pieces(SAMPLE, len)), &[SAMPLE], &format!("{len} bytes"));
    }
    for wrapping in wrappings() {
        let wrapped = (wrapping.wrap)(SAMPLE);
        let pieces = pieces(&wrapped, wrapped.len() / 5 + 1);
        assert_streams(open_named(&pieces), &[SAMPLE], wrapping.name);
    }
}

#[test]
fn pieces_may_each_be_compressed() {
    let packed = |(name, bytes): (String, Vec<u8>)| (name + ".gz", through("gzip", &bytes));
    let pieces: Vec<_> = pieces(SAMPLE, 30_000).into_iter().map(packed).collect();
    assert_streams(open_named(&pieces), &[SAMPLE], "gzipped");
}

#[test]
fn plain_pieces_are_joined_by_their_record_numbers_whatever_their_names() {
    let mut pieces = pieces(SAMPLE, SAMPLE.len() / 4 + 1);
    assert_streams(open_named(&renamed(pieces.clone())), &[SAMPLE], "renamed");
    pieces.sort();
    (pieces[1].0, pieces[2].0) = (pieces[2].0.clone(), pieces[1].0.clone());
    assert_streams(open_named(&pieces), &[SAMPLE], "two names exchanged");
}

#[test]
fn nameless_pieces_of_a_compressed_dump_are_taken_as_given_with_a_warning() {
    let gzip = through("gzip", SAMPLE);
    let mut pieces = pieces(&gzip, gzip.len() / 3 + 1);
    pieces.sort();
    let mut contents = open_named(&renamed(pieces)).unwrap();
    assert!(contents.warnings.remove(0).to_string().ends_with("so they are read as given"));
    assert_streams(Ok(contents), &[SAMPLE], "as given");
}

#[test]
fn a_missing_piece_is_a_lost_range() {
    let mut pieces = pieces(SAMPLE, 20_000);
    pieces.retain(|(name, _)| name != "xac");
    let contents = open_named(&pieces).unwrap();
    let [Flaw { range, .. }] = &contents.streams[0].medium.known_flaws()[..] else { panic!() };
    assert_eq!(*range, 40_000..60_000);
    assert!(contents.warnings[0].to_string().ends_with("xad: a piece was not given"));
}

#[test]
fn volumes_with_names_like_pieces_stay_apart() {
    let files = [("v1", SAMPLE.to_vec()), ("v2", through("gzip", SAMPLE)), ("v3", SAMPLE.to_vec())];
    assert_streams(open_named(&files), &[SAMPLE; 3], "volumes");
    let files = [("v1", SAMPLE), ("v2", &SAMPLE[BLOCK_LEN..])];
    assert_streams(open_named(&files), &files.map(|(_, bytes)| bytes), "a lost start");
}

#[test]
fn amanda_parts_are_joined_before_they_are_unpacked() {
    let gzip = through("gzip", SAMPLE);
    let thirds: Vec<_> = gzip.chunks(gzip.len() / 3 + 1).collect();
    let part =
        |number: usize| amanda("SPLIT_FILE", &format!("part {number}/-1"), "", thirds[number - 1]);
    let mut label = b"AMANDA: TAPESTART DATE 20010304 TAPE daily1\n\x0c\n".to_vec();
    label.resize(32768, 0);
    let first_tape = simh(&[&label, &part(1), &part(2)[..33_000]], 2);
    let files = [("c", part(3)), ("tape", first_tape), ("b", through("bzip2", &part(2)))];
    let wrappings = assert_streams(open_named(&files), &[SAMPLE], "parts");
    assert_eq!(wrappings, ["SIMH tape image", "Amanda, 3 parts", "gzip"]);

    let chunks = [
        ("c", amanda("CONT_FILE", "", "", thirds[2])),
        ("a", amanda("FILE", "", "CONT_FILENAME=/hold/venus._.0.1\n", thirds[0])),
        ("b", amanda("CONT_FILE", "", "CONT_FILENAME=/hold/venus._.0.2\n", thirds[1])),
    ];
    assert_streams(open_named(&chunks), &[SAMPLE], "chunks");
}

#[test]
fn a_missing_amanda_part_is_said() {
    let part = |number: usize| {
        amanda(
            "SPLIT_FILE",
            &format!("part {number}/4"),
            "",
            &SAMPLE[(number - 1) * 20480..][..20480],
        )
    };
    let contents = open_named(&[("a", part(1)), ("c", part(3))]).unwrap();
    let lost = Flaw::lost(20480..40960, WrappingDamage::AmandaPartsMissing { first: 2, last: 2 });
    assert_eq!(contents.streams[0].medium.known_flaws(), [lost]);
    assert!(contents.warnings[1].to_string().ends_with("lacks part 4"));
}
