//! Damaged wrappings: what is not called a flaw must be right, and what can be saved must be.

use super::*;
use crate::error::ErrorKind;
use crate::medium::{Medium, Severity};

/// `DUMPFS_ROUNDS` asks for a longer search.
fn rounds() -> std::ops::Range<usize> {
    0..std::env::var("DUMPFS_ROUNDS").map_or(8, |rounds| rounds.parse().unwrap())
}

/// The ranges of a medium that read without a flaw.
fn sound_parts(medium: &dyn Medium) -> Vec<Vec<u8>> {
    let (mut parts, mut at) = (Vec::new(), 0);
    while at < medium.len() {
        let mut bytes = vec![0; (medium.len() - at) as usize];
        let flaw =
            medium.read_at(at, &mut bytes).err().map_or(medium.len()..u64::MAX, |flaw| flaw.range);
        bytes.truncate(flaw.start.saturating_sub(at) as usize);
        parts.push(bytes);
        assert!(flaw.end > at);
        at = flaw.end;
    }
    parts
}

/// How much of `original` comes back. Fails if anything else does.
#[track_caller]
fn saved(contents: &Streams, original: &[u8], case: &str) -> usize {
    let parts = contents.streams.iter().flat_map(|stream| sound_parts(&*stream.medium));
    let check = |part: Vec<u8>| {
        assert!(memchr::memmem::find(original, &part).is_some(), "{case}: wrong bytes");
        part.len()
    };
    parts.map(check).sum()
}

fn rescued_but(bytes: &[u8], lost: std::ops::Range<usize>) -> Streams {
    let folder = tempfile::tempdir().unwrap();
    let (image, map) = (folder.path().join("image"), folder.path().join("map"));
    let mut bytes = bytes.to_vec();
    bytes[lost.clone()].fill(0);
    let (start, end, len) = (lost.start, lost.end, bytes.len());
    std::fs::write(
        &map,
        format!("0 + 1\n0 {start} +\n{start} {} -\n{end} {} +\n", lost.len(), len - end),
    )
    .unwrap();
    std::fs::write(&image, bytes).unwrap();
    open(&[image], &Settings { mapfiles: vec![map], no_cache: true, ..Settings::default() })
        .unwrap()
}

fn with_blocks(wanted: impl Fn(&str) -> bool) -> Vec<(&'static str, Vec<u8>, Vec<u8>)> {
    let (plain, blocks) = linux_blocks(&LONG);
    let wrappings = wrappings().into_iter().filter(|wrapping| wanted(wrapping.name));
    wrappings
        .map(|wrapping| (wrapping.name, LONG.clone(), (wrapping.wrap)(&LONG)))
        .chain([("blocks", plain, blocks)])
        .collect()
}

#[test]
fn a_wrapping_cut_short_gives_its_start() {
    for (name, original, wrapped) in with_blocks(|_| true) {
        let contents = open_one(&wrapped[..(wrapped.len() * 2 / 3) & !1]).unwrap();
        assert!(saved(&contents, &original, name) > original.len() / 2, "{name}");
    }
}

#[test]
fn an_unrescued_range_costs_only_what_the_format_makes_it() {
    for (name, original, wrapped) in with_blocks(|_| true) {
        let middle = wrapped.len() / 2 / 4096 * 4096;
        let contents = rescued_but(&wrapped, middle..middle + 12288);
        let least = if matches!(name, "compress" | "zstd") { 40 } else { 65 };
        let percent = saved(&contents, &original, name) * 100 / original.len();
        assert!((least..100).contains(&percent), "{name}: {percent}%");
    }
}

#[test]
fn random_damage_to_a_checksummed_stream_gives_no_wrong_byte() {
    let mut rng = fastrand::Rng::with_seed(4);
    let checked = |name: &str| matches!(name, "gzip" | "bzip2" | "xz" | "zstd");
    let original = &LONG[..60 * BLOCK_LEN];
    for wrapping in wrappings().into_iter().filter(|wrapping| checked(wrapping.name)) {
        let wrapped = (wrapping.wrap)(original);
        let mut opened = 0;
        for round in rounds() {
            let (mut bytes, case) = (wrapped.clone(), format!("{}, round {round}", wrapping.name));
            corrupt(&mut bytes, &mut rng);
            match open_one(&bytes) {
                Ok(found) => {
                    let is_whole = saved(&found, original, &case) == original.len();
                    assert!(
                        is_whole || !found.warnings.is_empty(),
                        "{case}: a loss with no warning"
                    );
                    opened += 1;
                }
                // Damage near the start can leave nothing to recognise.
                Err(error) => {
                    assert_eq!(error.kind(), ErrorKind::Invalid, "{case}: {error}");
                }
            }
        }
        assert!(opened * 2 >= rounds().len(), "{}: only {opened} were opened", wrapping.name);
    }
}

fn corrupt(bytes: &mut Vec<u8>, rng: &mut fastrand::Rng) {
    let at = if rng.u8(..4) == 0 { rng.usize(..40) } else { rng.usize(..bytes.len()) };
    let range = at..bytes.len().min(at + rng.usize(1..3000));
    match rng.u8(..4) {
        0 => bytes[at] ^= 1 << rng.u8(..8),
        1 => bytes[range].fill(0),
        2 => drop(bytes.drain(range)),
        _ => drop(bytes.splice(at..at, range.map(|_| rng.u8(..)))),
    }
}

#[test]
fn random_damage_to_framing_costs_a_few_blocks() {
    let mut rng = fastrand::Rng::with_seed(5);
    for (name, original, wrapped) in with_blocks(|name| name.ends_with("image")) {
        for round in rounds() {
            let mut bytes = wrapped.clone();
            corrupt(&mut bytes, &mut rng);
            let contents =
                open_one(&bytes).unwrap_or_else(|error| panic!("{name}, round {round}: {error}"));
            let parts = contents.streams.iter().flat_map(|stream| sound_parts(&*stream.medium));
            let len: usize = parts.map(|sound| sound.len()).sum();
            assert!(
                len.abs_diff(original.len()) <= SAMPLE.len(),
                "{name}, round {round}: {len}, {:?}",
                contents.warnings
            );
        }
    }
}

#[test]
fn a_wrong_checksum_is_an_unlocated_flaw() {
    let mut gzip = through("gzip", SAMPLE);
    let at = gzip.len() - 8;
    gzip[at] ^= 1;
    let flaws = open_one(&gzip).unwrap().streams[0].medium.known_flaws();
    let found: Vec<_> = flaws.into_iter().map(|flaw| (flaw.range, flaw.severity)).collect();
    assert_eq!(found, [(0..SAMPLE.len() as u64, Severity::Unlocated)]);
}

#[test]
fn simhs_error_flag_makes_a_block_doubtful() {
    for block in [3, 290] {
        let mut image = simh(&[&LONG], 2);
        let start = block * (BLOCK_LEN + 8);
        image[start + 3] |= 0x80;
        image[start + BLOCK_LEN + 7] |= 0x80;
        let lens: Vec<_> = sound_parts(&*open_one(&image).unwrap().streams[0].medium)
            .iter()
            .map(Vec::len)
            .collect();
        assert_eq!(lens, [block * BLOCK_LEN, LONG.len() - (block + 1) * BLOCK_LEN]);
    }
}

#[test]
fn a_lost_start_loses_only_itself() {
    let twice = [&LONG[..100 * BLOCK_LEN], SAMPLE].concat();
    let (plain, blocks) = linux_blocks(&twice);
    let can_be_taken_up = |wrapping: &&Wrapping| !matches!(wrapping.name, "compress" | "zstd");
    let wrapped = wrappings()
        .into_iter()
        .filter(can_be_taken_up)
        .map(|wrapping| (wrapping.name, (wrapping.wrap)(&twice)));
    for (name, bytes) in wrapped.chain([("blocks", blocks)]) {
        let contents = open_one(&bytes[1001..]).unwrap_or_else(|error| panic!("{name}: {error}"));
        let medium = &contents.streams.last().unwrap().medium;
        let tail = bytes_at(&**medium, medium.len() - SAMPLE.len() as u64, SAMPLE.len());
        assert!(tail == SAMPLE || plain.ends_with(&tail), "{name}: {:?}", contents.warnings);
    }
}

#[test]
fn a_swapped_dump_without_its_start_is_not_taken_for_the_other_byte_order() {
    for dump in [SAMPLE, include_bytes!("../../../samples/solaris-mtb.dump")] {
        let mut swapped = dump.to_vec();
        crate::medium::swap_pairs(&mut swapped);
        assert_streams(open_one(&swapped[999..]), &[&dump[1000..]], "swapped");
        assert_streams(open_one(&dump[999..]), &[&dump[999..]], "straight");
    }
}

#[test]
fn a_map_may_describe_an_image_that_was_compressed_since() {
    let folder = tempfile::tempdir().unwrap();
    let (image, map) = (folder.path().join("image.gz"), folder.path().join("map"));
    std::fs::write(&image, through("gzip", SAMPLE)).unwrap();
    std::fs::write(
        &map,
        format!("0 + 1\n0 90000 +\n90000 10 -\n90010 {} +\n", SAMPLE.len() - 90010),
    )
    .unwrap();
    let contents =
        open(&[image], &Settings { mapfiles: vec![map], no_cache: true, ..Settings::default() })
            .unwrap();
    assert_eq!(sound_parts(&*contents.streams[0].medium), [&SAMPLE[..90000], &SAMPLE[90010..]]);
}
