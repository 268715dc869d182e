//! Mishaps in transit: line ends converted, blocks padded, and messages mixed in.

use bstr::ByteSlice;

use super::scene::Scene;
use super::wrap::through;
use crate::support::real_dump::Disk;
use crate::support::writer::{Dialect, Dump, Order, Tree};
use crate::support::{data, have_program};

const PROGRESS: &str = "  DUMP: 12.34% done at 4567 kB/s, finished in 0:35\n";
const OPENING: &str =
    "  DUMP: Date of this level 0 dump: Thu Dec 24 09:00:00 2026\n  DUMP: mapping (Pass I)\n";

fn with_crs(bytes: &[u8]) -> Vec<u8> {
    bytes.replace("\n", "\r\n")
}

fn inserted(bytes: &[u8], lines: &[(usize, &str)]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    lines.iter().rev().for_each(|&(at, line)| drop(bytes.splice(at..at, line.bytes())));
    bytes
}

/// As `dd conv=sync` writes reads of these lengths.
fn padded(mut bytes: &[u8], period: usize, mut read_len: impl FnMut() -> usize) -> Vec<u8> {
    let mut output = Vec::new();
    while let Some(read) =
        bytes.split_off(..read_len().min(bytes.len())).filter(|it| !it.is_empty())
    {
        output.extend(read);
        output.resize(output.len().next_multiple_of(period), 0);
    }
    output
}

fn dump_of(files: &[Vec<u8>]) -> Vec<u8> {
    let mut tree = Tree::new();
    for (index, bytes) in files.iter().enumerate() {
        tree.add_file(index.to_string(), bytes.clone());
    }
    Dump::new(Dialect::Bsd44, Order::Big).write(&tree).bytes().to_vec()
}

#[test]
fn the_cases_are_undone_and_named() {
    let scene = Scene::new();
    let unpacked = |name: &str| {
        through(
            "gzip -d",
            &std::fs::read(data(&format!("cases/in-transit/{name}.dump.gz"))).unwrap(),
        )
    };
    let blocks: Vec<_> =
        unpacked("padded-blocks").chunks(65536).flat_map(|it| it[..10240].to_vec()).collect();
    for (name, sound, wrapping) in [
        ("crlf", unpacked("crlf").replace("\r\n", "\n"), "LF turned into CR LF"),
        ("padded-blocks", blocks, "blocks of 10240 bytes padded to 65536"),
        ("progress-line", unpacked("progress-line").replace(PROGRESS, ""), "dump's own messages"),
    ] {
        scene.save("sound", &sound);
        scene.save("plain", &unpacked(name));
        scene.unwraps("plain", "sound", wrapping);
        scene.unwraps(&format!("$cases/in-transit/{name}.dump.gz"), "sound", wrapping);
    }
}

#[test]
fn line_ends_are_undone_around_other_wrappings() {
    if !["bzip2", "xz", "zstd"].into_iter().all(have_program) {
        return;
    }
    let scene = Scene::new();
    for dump in ["level1", "attempt2"] {
        for script in ["cat", "gzip", "bzip2", "xz", "zstd", "tar -cf - -C $(dirname $0) input"] {
            scene.save("mangled", &with_crs(&through(script, &scene.read(dump))));
            let base = if dump == "level1" { "level0" } else { "" };
            assert_eq!(
                scene.reads_as(&format!("{base} mangled"), &format!("{base} {dump}")),
                "",
                "{script}"
            );
        }
    }
}

#[test]
fn line_ends_converted_twice_are_undone() {
    let scene = Scene::new();
    for script in ["cat", "gzip"] {
        scene.save("mangled", &with_crs(&with_crs(&through(script, &scene.read("sample")))));
        scene.unwraps("mangled", "sample", "CR LF, LF turned into CR LF");
    }
}

#[test]
fn line_ends_are_undone_around_a_block_of_several_megabytes() {
    if !have_program("lz4") {
        return;
    }
    let scene = Scene::new();
    let numbers: String = (0..700_000).map(|number| format!("{number}\n")).collect();
    scene.save("sound", &dump_of(&[numbers.into()]));
    for script in ["lz4", "lz4 -l"] {
        let packed = through(script, &scene.read("sound"));
        assert!(packed.len() > 5 << 19, "{script}: {}", packed.len());
        scene.save("mangled", &with_crs(&packed));
        scene.unwraps("mangled", "sound", "CR LF, lz4");
    }
}

#[test]
fn a_sound_dump_of_dos_text_or_of_dumps_log_is_left_alone() {
    let scene = Scene::new();
    scene.save(
        "sound",
        &dump_of(&["a line\r\n".repeat(300).into(), with_crs(PROGRESS.repeat(9).as_bytes())]),
    );
    for source in ["sound", "<(gzip < sound)"] {
        assert_eq!(scene.make(&format!("dumpfs cat {source} --path 0")), "a line\r\n".repeat(300));
    }
    assert!(!scene.make("dumpfs info sound").contains("CR LF"));
}

#[test]
fn padding_of_any_size_is_undone() {
    let scene = Scene::new();
    for (block_len, period) in [
        (10240, 12288),
        (10240, 12345),
        (10240, 20480),
        (32768, 1 << 20),
        (65536, 3 << 20),
        (2048, 5000),
    ] {
        for dump in ["sample", "attempt2"] {
            scene.save("padded", &padded(&scene.read(dump), period, || block_len));
            scene.unwraps(
                "padded",
                dump,
                &format!("blocks of {block_len} bytes padded to {period}"),
            );
        }
    }
}

#[test]
fn padding_from_a_pipe_is_undone_as_far_as_the_headers_prove() {
    let (scene, mut rng) = (Scene::new(), fastrand::Rng::with_seed(1));
    let mut noise = |len| (0..len).map(|_| rng.u8(1..)).collect::<Vec<_>>();
    let mut files: Vec<_> = (0..12).map(|index| noise(index * 20_480 + 4096)).collect();
    let mut rng = fastrand::Rng::with_seed(2);
    scene.save("sound", &dump_of(&files));
    scene.save("padded", &padded(&scene.read("sound"), 65536, || 10240 * rng.usize(1..=6)));
    scene.unwraps("padded", "sound", "reads padded to 65536 bytes");

    files.push([noise(9000), vec![0; 100]].concat().repeat(3).repeat(2));
    files.push([noise(3000), vec![0; 4000]].concat().repeat(60));
    scene.save("sound", &dump_of(&files));
    scene.save("padded", &padded(&scene.read("sound"), 65536, || 10240 * rng.usize(1..=6)));
    assert_eq!(scene.is_damaged("padded", "sound", "padding"), 13);
}

#[test]
fn zeros_inserted_by_damage_are_not_taken_for_padding() {
    let scene = Scene::new();
    for at in [9000, 20_480, 50_001] {
        scene.save("damaged", &inserted(&scene.read("level0"), &[(at, &"\0".repeat(2048))]));
        assert!(!scene.run("dumpfs info damaged").stdout.contains("padded"));
        scene.is_damaged("damaged", "level0", "too many");
    }
    // In a dump of zeros, nearly any period has zeros at its ends.
    let sound = dump_of(&vec![[&[7; 3000][..], &[0; 29_000], &[8]].concat(); 6]);
    scene.save("sound", &sound);
    for (places, len) in [(&[100_000][..], 8), (&[100_000], 2048), (&[50_000, 120_000], 2048)] {
        let junk = "x".repeat(len);
        scene.save(
            "damaged",
            &inserted(&sound, &places.iter().map(|&at| (at, &*junk)).collect::<Vec<_>>()),
        );
        assert_eq!(scene.is_damaged("damaged", "sound", "too many"), 6 - places.len());
    }
}

#[test]
fn messages_are_told_from_a_dumped_log() {
    let scene = Scene::new();
    let log = format!("{OPENING}  DUMP: 7.00% done at 12 kB/s, finished in 1:00\n").repeat(900);
    let sound = dump_of(&[log.into(), vec![7; 50_000]]);
    scene.save("sound", &sound);
    let done = "  DUMP: DUMP IS DONE\n";
    let lines = [
        (0, OPENING),
        (20_480, PROGRESS),
        (51_200, PROGRESS),
        (143_360, done),
        (sound.len(), done),
    ];
    let mixed = inserted(&sound, &lines);
    scene.save("mixed", &mixed);
    scene.unwraps("mixed", "sound", "dump's own messages");
    scene.save("terminal", &with_crs(&mixed));
    scene.unwraps("terminal", "sound", "CR LF");
    // Other text of a message's length is damage, though the log has lines that would fit.
    for len in [PROGRESS.len(), OPENING.len()] {
        scene.save("damaged", &inserted(&sound, &[(20_487, &"x".repeat(len))]));
        assert_eq!(scene.is_damaged("damaged", "sound", "too many"), 1);
    }
}

#[test]
fn messages_in_a_compressed_stream_are_proven_by_its_checksum() {
    let scene = Scene::new();
    let gzip = through("gzip", &scene.read("attempt2"));
    scene.save(
        "terminal",
        &with_crs(&inserted(&gzip, &[(0, OPENING), (70_001, PROGRESS), (gzip.len(), PROGRESS)])),
    );
    scene.unwraps("terminal", "attempt2", "dump's own messages");
    scene.save("trimmed", &inserted(&gzip, &[(70_001, PROGRESS)]));
    scene.unwraps("trimmed", "attempt2", "dump's own messages");
}

#[test]
fn so_are_mishaps_to_linux_dumps_compressed_blocks() {
    let (scene, Some(mut disk)) = (Scene::new(), Disk::new()) else { return };
    std::fs::write(disk.top().join("file"), scene.read("attempt2")).unwrap();
    std::fs::write(disk.top().join("text"), scene.read("level0")).unwrap();
    let sound = std::fs::read(disk.dump(0, &["-z2"])).unwrap();
    scene.save("sound", &sound);
    let mut at = 0;
    let next_block = || {
        let prefix =
            sound.get(at..at + 4).map_or(0, |it| u32::from_le_bytes(it.try_into().unwrap()));
        let len = if at == 0 { 10240 } else { 4 + (prefix >> 4) as usize };
        at += len;
        len
    };
    scene.save("padded", &padded(&sound, 32768, next_block));
    scene.unwraps("padded", "sound", "padded to 32768");
    scene.save("mixed", &with_crs(&inserted(&sound, &[(10240, PROGRESS)])));
    scene.unwraps("mixed", "sound", "dump's own messages");
}
