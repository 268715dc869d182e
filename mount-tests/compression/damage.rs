//! Damaged streams: no wrong byte without an error, and on request all that their own tools give.

use super::*;
use crate::support::data;

const SECTOR: usize = 512;

#[test]
fn data_before_a_late_break_is_not_served_on_trust() {
    let fixture = Fixture { folder: TempDir::new().unwrap(), files: BTreeMap::new() };
    let case = data("cases/zstd-late-break");
    let extract = |name| format!("dumpfs extract '{}' -C {name}", case.join(name).display());
    fixture.succeed(&extract("good.zst"));
    assert_eq!(fixture.shell(&extract("bad.zst")).code, Some(1));
    assert!(fixture.path("good.zst/f12").exists() && !fixture.path("bad.zst/f12").exists());
    let compared = fixture.shell("diff -rq good.zst bad.zst");
    assert!(!compared.stdout.contains("differ"), "{}", compared.stdout);
}

/// The offset in `packed` of a sector of noise that the compressor stored as it was.
fn stored_noise(fixture: &Fixture, packed: &[u8]) -> Option<usize> {
    let noise = &fixture.files["d1/f0017"];
    let sectors = noise[30_000..].chunks_exact(SECTOR);
    sectors.into_iter().find_map(|sector| memchr::memmem::find(packed, sector))
}

#[test]
fn sectors_that_changed_places_give_no_wrong_byte() {
    let fixture = Fixture::new();
    for (_, filter) in
        compressors().filter(|(_, filter)| !["compress -f", "lz4 -l"].contains(filter))
    {
        let mut packed = fixture.compress(filter);
        // Where the first is in stored bytes, only the second disturbs the decoder.
        let first = stored_noise(&fixture, &packed).unwrap_or(packed.len() / 5);
        let second = packed.len() * 9 / 10;
        let (before, after) = packed.split_at_mut(second);
        before[first..first + SECTOR].swap_with_slice(&mut after[..SECTOR]);
        fs::write(fixture.path("packed"), packed).unwrap();
        // The second time, the verdicts come from the cache.
        for _ in 0..2 {
            let (ran, _, wrong) = fixture.extract("");
            assert_eq!((ran.code, wrong), (Some(1), Vec::new()), "{filter}");
        }
    }
}

#[test]
fn a_bad_sector_costs_only_what_the_format_makes_it() {
    let fixture = Fixture::new();
    // The least share of the files that survive a sector of zeros at four fifths, in percent.
    let cases = [
        ("gzip -1", 50),
        ("bgzip", 90),
        ("bzip2 -1", 90),
        ("xz -0 -T2 --block-size=300k", 80),
        ("split -b 400k --filter='zstd -1'", 75),
        ("lz4 -B4 -BX", 90),
        ("lzop", 80),
        ("lzip -0", 70),
    ];
    if !["bgzip", "bzip2", "xz", "zstd", "lz4", "lzop", "lzip"].into_iter().all(have_program) {
        return;
    }
    for (filter, least) in cases {
        let mut packed = fixture.compress(filter);
        let at = packed.len() * 4 / 5;
        packed[at..at + SECTOR].fill(0);
        fs::write(fixture.path("packed"), packed).unwrap();
        let (ran, right, wrong) = fixture.extract("");
        assert_eq!((ran.code, wrong), (Some(1), Vec::new()), "{filter}");
        let percent = right.len() * 100 / fixture.files.len();
        assert!((least..100).contains(&percent), "{filter}: {percent}%");
    }
}

#[test]
fn on_request_it_gives_all_that_its_own_tool_and_restore_do() {
    // Debian's restore does not know run lengths.
    let fixture = Fixture::of(&Dump::new(Dialect::Linux, Order::Little), 90);
    let programs = ["gzip", "bzip2", "xz", "zstd", "lz4", "lzop", "lzip"];
    if !have_program("restore") || !programs.into_iter().all(have_program) {
        return;
    }
    let mut restored = 0;
    for program in programs {
        let sound = fixture.compress(&format!("{program} -1"));
        // In the last checksum, or near it; in stored bytes; and in the middle.
        let stored = stored_noise(&fixture, &sound).unwrap_or(sound.len() / 5);
        for at in [sound.len() - 5, stored, sound.len() / 2] {
            let mut packed = sound.clone();
            packed[at] ^= 0x10;
            fs::write(fixture.path("packed"), packed).unwrap();
            fixture.shell(&format!(
                "rm -rf theirs; mkdir theirs; cd theirs
                {program} -dc <../packed | TMPDIR=.. setsid -w timeout 5 restore -r -y -f - >/dev/null 2>&1 || true"
            ));
            let (theirs, _) = fixture.right_and_wrong(&fixture.path("theirs"));
            let (_, ours, _) = fixture.extract("--damaged zero");
            let lacking: Vec<_> = theirs.iter().filter(|path| !ours.contains(path)).collect();
            assert!(lacking.is_empty(), "{program}, byte {at}: {lacking:?}");
            restored += theirs.len();
        }
    }
    assert!(restored > 7 * fixture.files.len(), "restore gave only {restored} files");
}

#[test]
fn each_half_of_a_gzip_trailer_counts_by_itself() {
    let fixture = Fixture::new();
    let packed = fixture.compress("gzip -1");
    let (checksum, length) = (packed.len() - 8, packed.len() - 4);
    let verify = |flipped: usize, kept: usize| {
        let mut bytes = packed.clone();
        bytes[flipped] ^= 1;
        fs::write(fixture.path("packed"), &bytes[..kept]).unwrap();
        assert_ne!(fixture.shell("gzip -t <packed").code, Some(0));
        let ran = fixture.shell("dumpfs verify packed");
        assert_eq!(ran.code, Some(1), "{}", ran.stdout);
        ran.stdout
    };
    let report = verify(length, packed.len());
    assert!(report.contains("wrong length") && report.contains(" 0 damaged"), "{report}");
    let report = verify(checksum, length + 1);
    assert!(report.contains("fails its checksum") && report.contains("cut short"), "{report}");
}
