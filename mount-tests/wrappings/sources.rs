//! Maps of sources, copies of pieces, and sources that are something else.

use super::scene::Scene;
use super::wrap::simh;
use crate::support::have_program;
use crate::support::writer::{Dialect, Dump, Order, Tree};

#[test]
fn a_map_is_shifted_as_its_heading_says() {
    let scene = Scene::new();
    scene.make("cp $cases/ddrescue-offset/* .");
    assert_eq!(scene.reads_as("part.img --mapfile part.map", "sample"), "");
    let all = scene.make("dumpfs extract sample -C all; find all -type f").lines().count();
    assert_eq!(scene.is_damaged("up.img --mapfile up.map", "sample", "not rescued"), all - 1);
    for name in ["part", "up"] {
        scene.make(&format!("grep -v '^#' {name}.map > bare.map"));
        scene.refuses(&format!("{name}.img --mapfile bare.map"), &["ddrescuelog --shift"]);
    }
}

#[test]
fn each_source_may_have_a_map() {
    if !have_program("ddrescue") {
        return;
    }
    let scene = Scene::new();
    scene.make(
        "printf '0 +\\n0 0x11000 +\\n0x11000 0x400 -\\n0x11400 0x11c00 +\\n' > faults
         ddrescue -q -o 4Ki level0 a.img a.map; ddrescue -q -H faults sample b.img b.map",
    );
    assert_eq!(scene.reads_as("a.img level1 --mapfile a.map", "level0 level1"), "");
    let ran = scene.run("dumpfs verify a.img b.img --mapfile a.map --mapfile b.map");
    assert!(ran.code == Some(1) && ran.stdout.contains("b.img, offset 69632"), "{ran:?}");
    scene.refuses("a.img b.img --mapfile b.map --mapfile a.map", &["made for b.img"]);
    scene.refuses("a.img --mapfile a.map --mapfile b.map", &["2 maps were given for 1 source"]);
    let [a, b, a_map, b_map] = ["a.img", "b.img", "a.map", "b.map"].map(|it| scene.path().join(it));
    let options = format!("mapfile={},mapfile={}", a_map.display(), b_map.display());
    let Some(mount) = crate::support::mount::Mount::new(&[a, b], &options) else { return };
    assert!(mount.text(".dumpfs/damage").contains("b.img, offset 69632"));
}

#[test]
fn a_copy_of_a_piece_costs_nothing_and_is_named() {
    let scene = Scene::new();
    for split in ["split -d -b 20000 level0 p/part.", "gzip < level0 | split -d -b 7000 - p/part."]
    {
        for (copy, named) in [
            ("cp part.02 'part.02 (1)'", "part.02 (1)"),
            ("cp part.00 part.00.bak", "part.00.bak"),
            ("head -c 3000 part.03 > part.03.partial", "part.03.partial"),
            ("head -c 3000 part.00 > aborted", "aborted"),
            ("cp part.04 'part.04 (1)'; truncate -s 2000 part.04", "part.04:"),
        ] {
            scene.make(&format!("rm -rf p; mkdir p; {split}; cd p; {copy}"));
            let warnings = scene.reads_as("p/*", "level0");
            assert!(
                warnings.contains(named) && warnings.lines().count() == 1,
                "{copy}: {warnings}"
            );
        }
    }
}

#[test]
fn copies_of_a_piece_that_differ_are_damage() {
    let scene = Scene::new();
    scene.make("split -b 90000 attempt2; cp xab xab.1; printf ABCD | dd of=xab bs=1 seek=5000 conv=notrunc");
    scene.is_damaged("xa*", "attempt2", "has other bytes");
}

#[test]
fn a_stray_file_is_named_though_its_name_continues_a_dumps() {
    let scene = Scene::new();
    scene.make("cp level0 file1; seq 2000 > file2");
    let ran = scene.run("dumpfs ls file1 file2");
    assert!(ran.stderr.contains("file2: it is left out"), "{ran:?}");
}

#[test]
fn encrypted_files_are_named_with_the_command_that_pipes_them_in() {
    let scene = Scene::new();
    scene.refuses("$cases/encrypted/armored.age", &["encrypted by age", "age -d", "| dumpfs"]);
    scene.refuses("$cases/encrypted/base64.enc", &["encrypted by openssl", "enc -d -a"]);
    scene.refuses("$cases/encrypted/symmetric.gpg", &["encrypted by gpg", "gpg -d"]);
    scene.make("base64 -d $cases/encrypted/base64.enc > binary.enc; grep -v ^- $cases/encrypted/armored.age | base64 -d > binary.age");
    scene.refuses("binary.enc", &["encrypted by openssl", "enc -d -aes"]);
    scene.refuses("binary.age", &["encrypted by age"]);
    if !have_program("gpg") {
        return;
    }
    scene.make(
        "export GNUPGHOME=$PWD/g; mkdir -m 700 g; trap 'gpgconf --kill all' EXIT
         gpg -q --batch --passphrase '' --quick-gen-key a@example.org future-default
         gpg -e -r a@example.org level1; gpg -ea -r a@example.org level1
         gpg -s < sample > 1.signed; gpg -z0 -s < sample > 2.signed
         gpg -z0 --store < sample > 3.signed; gpg -z0 --store -o 4.signed sample",
    );
    scene.refuses("level1.gpg", &["encrypted by gpg"]);
    scene.refuses("level1.asc", &["encrypted by gpg"]);
    for number in 1..=4 {
        scene.refuses(&format!("{number}.signed"), &["signed or stored by gpg", "gpg -d"]);
    }
}

#[test]
fn the_command_given_for_a_cms_envelope_opens_it() {
    if !have_program("openssl") {
        return;
    }
    let scene = Scene::new();
    scene.make("openssl req -x509 -newkey rsa:2048 -nodes -keyout KEY -subj /CN=a -out cert");
    for how in [
        "smime -aes256",
        "smime -aes256 -outform PEM",
        "smime -aes256 -outform DER",
        "cms -aes256 -outform PEM",
        "cms -aes-256-gcm -stream -outform DER",
    ] {
        scene.make(&format!("openssl {how} -encrypt -binary -in sample -out FILE cert"));
        let refusal = scene.run("dumpfs ls FILE").stderr;
        let command = refusal.split('`').nth(1).unwrap_or_else(|| panic!("{how}: {refusal}"));
        assert_eq!(scene.make(command), scene.make("dumpfs ls sample"), "{how}");
    }
}

#[test]
fn other_things_called_dump_are_named() {
    let scene = Scene::new();
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let before_v7 = [&[5, 0][..], &(0o31415u16 - 5).to_le_bytes(), &[0; 2044]].concat();
    for (bytes, what) in [
        (b"PGDMP\x01\x0e\0".to_vec(), "PostgreSQL"),
        (b"--\n-- PostgreSQL database dump\n--\n".to_vec(), "PostgreSQL"),
        ([&b"TAPE\0\0\x03\0"[..], &utf16("Microsoft SQL Server")].concat(), "SQL Server"),
        (b"MSSQLBAK\x02\0".to_vec(), "SQL Server"),
        (before_v7, "before V7"),
        ([&0o123456u16.to_le_bytes()[..], &[1; 2000]].concat(), "Coherent"),
    ] {
        scene.save("backup", &bytes);
        scene.refuses("backup", &[what]);
    }
    scene.make("printf PGDMP > toc.dat; tar -cf backup toc.dat");
    scene.refuses("backup", &["PostgreSQL"]);
}

#[test]
fn an_unknown_file_gets_its_first_bytes_and_the_log_says_what_was_tried() {
    let scene = Scene::new();
    scene.save("what", &b"\xde\xad\xbe\xef\x01".repeat(999));
    scene.refuses("what", &["unknown kind, which begins de ad be ef 01", "DUMPFS_LOG=debug"]);
    let log = scene.run("DUMPFS_LOG=debug dumpfs ls what").stderr;
    assert!(log.contains("no volume, wrapping or tape framing") && !log.contains("Tru64"), "{log}");
}

#[test]
fn the_tape_image_cases_are_sound() {
    let scene = Scene::new();
    scene.unwraps("$cases/tape-images/bustech.aws", "sample", "Bus-Tech");
    scene.unwraps("$cases/tape-images/gap-after-mark.tap.gz", "sample", "SIMH");
    scene.unwraps("$cases/tape-images/private-marker.tap.gz", "sample", "SIMH");
}

#[test]
fn a_spare_copy_of_a_volume_is_named() {
    let scene = Scene::new();
    scene.make("gzip < level0 > copy.gz; head -c 100000 level0 > cut");
    let said = |sources| scene.reads_as(sources, "level0 level1");
    assert!(
        said("level0 copy.gz level1")
            .contains("copy.gz: its copy of volume 1 is left out, as level0")
    );
    assert!(said("cut level1 level0").contains("cut: its copy of volume 1 is left out, as level0"));
}

#[test]
fn a_large_tape_that_was_written_over_an_older_one_ends_where_it_should() {
    let scene = Scene::new();
    let dump_of = |days, len| {
        let mut tree = Tree::new();
        (0..days).for_each(|_| tree.tick());
        tree.add_file("file", vec![7; len]);
        Dump::new(Dialect::Bsd44, Order::Big).write(&tree).bytes().to_vec()
    };
    let (old, new) = (dump_of(0, 36 << 20), dump_of(1, 5 << 20));
    scene.save("new", &new);
    let (mut image, recording) = (simh(&[&old], 2), simh(&[&new, &scene.read("sample")], 2));
    image[..recording.len()].copy_from_slice(&recording);
    scene.save("image", &image);
    scene.unwraps("image", "new sample", "stale bytes after the end of the tape");
}

#[test]
fn a_stream_that_is_broken_from_its_start_is_not_called_zeros() {
    if !have_program("zstd") {
        return;
    }
    let scene = Scene::new();
    scene.make("zstd < level0 > a.zst; (head -c 2000 a.zst; tail -c +2513 a.zst) > broken.zst");
    scene.refuses("broken.zst", &["unreadable at its start", "zstd stream is damaged"]);
}
