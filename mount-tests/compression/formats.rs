//! Sound streams of every kind are read with no flag, and what is not supported is named.

use super::*;
use crate::support::data;
use crate::support::script::run_in;

#[test]
fn every_compressor_is_named_and_gives_every_file() {
    let fixture = Fixture::new();
    for (name, filter) in compressors() {
        fixture.compress(filter);
        let (ran, right, _) = fixture.extract("--no-cache --spool /absent");
        assert_eq!((ran.code, right.len()), (Some(0), fixture.files.len()), "{filter}: {ran:?}");
        assert!(fixture.succeed("dumpfs info packed").stdout.contains(name), "{filter}");
    }
}

#[test]
fn streams_from_the_field_list_as_their_plain_dump_does() {
    let folder = TempDir::new().unwrap();
    let cases = [
        ("legacy.lz4", "lz4"),
        ("nine.lzma", "xz"),
        ("stored-blocks.lzo", "lzop"),
        ("two-filters.xz", "xz"),
        ("zlib.zz", "pigz"),
    ];
    for (name, program) in cases.into_iter().filter(|(_, program)| have_program(program)) {
        let script = format!(
            "{program} -dc <'{0}' >plain; dumpfs verify '{0}'
            cmp <(dumpfs extract plain --to-tar -) <(dumpfs extract '{0}' --to-tar -)",
            data(&format!("cases/streams/{name}")).display()
        );
        let ran = run(shell(&script).current_dir(&folder));
        assert!(ran.code == Some(0) && ran.stdout.contains("No damage"), "{name}: {ran:?}");
    }
}

#[test]
fn every_preset_check_and_filter_is_read() {
    let fixture = Fixture::of(&Dump::new(Dialect::Bsd44, Order::Big), 2);
    let presets = (0..=9).map(|preset| format!("xz --format=lzma -{preset}"));
    let filters = ["x86", "arm", "armthumb", "arm64", "powerpc", "ia64", "sparc", "delta --x86"]
        .map(|filter| format!("xz --{filter} --lzma2=preset=0"));
    let others = [
        "xz --format=lzma --lzma1=preset=0,lc=0,lp=2,dict=96k",
        "xz -0 -C none",
        "xz -0 -C crc32",
        "xz -0 -C sha256",
        "zstd --no-check",
        "lz4 --no-frame-crc",
        "lz4 --content-size dump -c",
        "(printf 'P*M\\x18\\2\\0\\0\\0ab'; lz4)",
        "lzop -9 --crc32",
        "lzop -F",
        "pigz -z -0",
    ];
    if !["xz", "zstd", "lz4", "lzop", "pigz"].into_iter().all(have_program) {
        return;
    }
    for filter in presets.chain(filters).chain(others.map(String::from)) {
        fixture.compress(&filter);
        let (ran, right, _) = fixture.extract("");
        assert_eq!((ran.code, right.len()), (Some(0), 2), "{filter}: {ran:?}");
    }
}

#[test]
fn an_unsupported_feature_is_named_and_not_called_damage() {
    let ran = run_in(&data("cases/streams"), "verify dict.zst");
    ran.is(2, "", "needs the dictionary");
    assert!(ran.stderr.contains("zstd -dc -D") && !ran.stderr.contains("damage"), "{ran:?}");

    let fixture = Fixture::of(&Dump::new(Dialect::Bsd44, Order::Big), 2);
    if !["zstd", "lzop", "lz4"].into_iter().all(have_program) {
        return;
    }
    // The byte after a zstd frame's flags states its window: here 1 GiB.
    let wide = "zstd | { head -c 5; head -c 1 >/dev/null; printf '\\240'; cat; }";
    for (filter, words) in [(wide, "over 128 MiB of memory"), ("lzop --filter=2", "uses a filter")]
    {
        fixture.compress(filter);
        fixture.shell("DUMPFS_LOG=off dumpfs verify packed").is(2, "", words);
    }
    fixture.succeed("head -c 20k dump >words");
    fixture.compress("lz4 -D words");
    fixture.shell("DUMPFS_LOG=off dumpfs verify packed").is(2, "", "needs the dictionary");
    fixture.compress(wide);
    let ran = fixture.shell("zstd <dump | cat - packed >both; dumpfs verify both");
    assert!(ran.stdout.contains("the zstd stream needs over 128 MiB"), "{ran:?}");
}
