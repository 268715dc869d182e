//! Dumps inside tar and zip files.

use super::scene::Scene;
use super::wrap::simh;
use crate::support::have_program;

/// Files that are no dumps, of which some begin like a wrapping or hold one.
const CLUTTER: &str = "seq 5000 > README; seq 9000 | gzip > notes.gz
    (printf '%%PDF-1.4\\n\\377\\001'; seq 90000 | gzip | tail -c +100) > paper.pdf";

#[test]
fn every_tar_format_is_read_in_place() {
    if !have_program("xz") {
        return;
    }
    let scene = Scene::new();
    scene.make(CLUTTER);
    scene.make("mkdir -p d; ln -s level0 link; gzip -k level1");
    for format in ["gnu", "ustar", "pax", "v7"] {
        scene.make(&format!(
            "tar --format={format} -cf all.tar README d level1.gz link paper.pdf level0 notes.gz"
        ));
        scene.unwraps("all.tar --spool /nonexistent", "level0 level1", "all.tar, level0");
    }
    let info = scene.make("dumpfs info all.tar");
    assert!(info.contains("all.tar, README") && info.contains("all.tar, paper.pdf"), "{info}");
    scene.make("gzip -k all.tar; xz -k all.tar; tar -cf outer.tar all.tar.gz");
    for source in ["all.tar.gz", "all.tar.xz", "outer.tar", "- < all.tar.gz"] {
        scene.unwraps(source, "level0 level1", "tar");
    }
}

#[test]
fn gnu_tars_labels_and_later_volumes_are_understood() {
    let scene = Scene::new();
    scene.make("tar -V Monday -cf labelled.tar level0");
    scene.unwraps("labelled.tar", "level0", "labelled.tar, level0");
    scene.make("tar -M -L 300 -cf 1.tar -f 2.tar level0 < /dev/null");
    assert!(scene.make("dumpfs info 2.tar || true").contains("2.tar, level0"));
    scene.make("tar -xMOf 1.tar -f 2.tar level0 | dumpfs verify -");
}

#[test]
fn a_self_extracting_zip_file_is_read() {
    if !have_program("zip") {
        return;
    }
    let scene = Scene::new();
    scene.make("zip -q a.zip level0 level1; printf '#!/bin/sh\\nexec unzip $0\\n' > script");
    for program in ["/bin/true", "script"] {
        scene.make(&format!("cat {program} a.zip > joined.exe; cp joined.exe adjusted.exe"));
        scene.make("zip -qA adjusted.exe");
        scene.unwraps("joined.exe", "level0 level1", "zip, deflate");
        scene.unwraps("adjusted.exe", "level0 level1", "zip, deflate");
    }
    scene.refuses("/bin/true", &["a program"]);
}

#[test]
fn long_names_and_sparse_members_are_read() {
    let scene = Scene::new();
    let name = "n".repeat(150);
    scene.make(&format!("cp sample {name}; truncate -s 1M {name}"));
    for flags in [
        "--format=gnu",
        "--format=pax",
        "--format=pax --sparse-version=0.0",
        "--format=pax --sparse-version=0.1",
    ] {
        scene.make(&format!("tar {flags} --sparse --hole-detection=raw -cf sparse.tar {name}"));
        assert!(scene.read("sparse.tar").len() < 200_000);
        scene.unwraps("sparse.tar", "sample", &name);
    }
}

#[test]
fn members_may_be_tape_images_pieces_or_a_slot() {
    let scene = Scene::new();
    scene.save("tape.tap", &simh(&[b"boot", &scene.read("level0"), &scene.read("level1")], 2));
    scene.make("tar -czf tape.tap.tgz tape.tap");
    scene.unwraps("tape.tap.tgz", "level0 level1", "SIMH tape image");
    scene.make("gzip < attempt2 | split -b 50k; tar -cf pieces.tar $(ls -r xa?)");
    scene.unwraps("pieces.tar", "attempt2", "7 pieces");
    scene.make("split -b 40k attempt2 plain; tar -cf pieces.tar $(ls -r plain??)");
    scene.unwraps("pieces.tar", "attempt2", " pieces");
    scene.make("tar -cf slot.tar -C $cases amanda-slot-with-tar");
    scene.unwraps("slot.tar", "sample", "Amanda");
    scene.make("tar -cf 0.tar level0; tar -cf 1.tar level1; cat 0.tar 1.tar > both.tar");
    scene.unwraps("both.tar", "level0 level1", "both.tar, level1");
}

#[test]
fn damage_to_a_tar_file_costs_only_what_it_touches() {
    let scene = Scene::new();
    scene.make("echo hello > a; tar -cf all.tar a level1 level0");
    let all = scene.make("dumpfs extract level0 level1 -C all; find all -type f").lines().count();
    let level0_header = 1536 + scene.read("level1").len();
    for at in [1024, level0_header] {
        scene.make(&format!(
            "cp all.tar bad.tar; printf X | dd of=bad.tar bs=1 seek={at} conv=notrunc"
        ));
        assert_eq!(scene.is_damaged("bad.tar", "level0 level1", "tar header"), all);
    }
    scene.make("head -c -100000 all.tar > cut.tar");
    assert!(scene.is_damaged("cut.tar", "level0 level1", "tar file is cut short") > 0);
}

#[test]
fn zip_members_are_read_stored_or_compressed() {
    if !have_program("zip") {
        return;
    }
    let scene = Scene::new();
    scene.make(CLUTTER);
    for (flags, named) in
        [("-0", "zip"), ("-9", "deflate"), ("-Z bzip2", "bzip2"), ("-fz", "deflate")]
    {
        scene.make(&format!(
            "rm -f all.zip; zip -q {flags} all.zip README level1 paper.pdf level0 notes.gz"
        ));
        scene.unwraps("all.zip", "level0 level1", named);
    }
    scene.make("zip -q0 stored.zip level0; cat level0 | zip -q | cat > streamed.zip");
    scene.unwraps("stored.zip --spool /nonexistent", "level0", "stored.zip, level0");
    scene.unwraps("streamed.zip", "level0", "deflate");
}

#[test]
fn a_zip_members_crc_is_checked_and_a_lost_directory_costs_nothing() {
    if !have_program("zip") {
        return;
    }
    let scene = Scene::new();
    for flags in ["-0", "-6"] {
        scene.make(&format!(
            "rm -f a.zip; zip -q {flags} a.zip attempt2; printf ABCD | dd of=a.zip bs=1 seek=200000 conv=notrunc"
        ));
        scene.is_damaged("a.zip", "attempt2", "checksum");
    }
    let all = scene.make("dumpfs extract level0 level1 -C all; find all -type f").lines().count();
    for zip in ["zip -q b.zip level1 level0", "zip -q - level1 level0 | cat > b.zip"] {
        scene.make(&format!("rm -f b.zip; {zip}; truncate -s -60 b.zip"));
        assert_eq!(scene.is_damaged("b.zip", "level0 level1", "directory is damaged"), all);
        scene.make("truncate -s -10000 b.zip");
        assert!((1..all).contains(&scene.is_damaged("b.zip", "level0 level1", "cut short")));
    }
}

#[test]
fn a_container_without_a_dump_is_named_for_what_it_is() {
    if !have_program("zip") {
        return;
    }
    let scene = Scene::new();
    scene.make(CLUTTER);
    scene.make("tar -czf a.tgz README notes.gz paper.pdf; zip -q a.zip README notes.gz; zip -qP secret locked.zip level1");
    scene.refuses("a.tgz", &["a.tgz: not a dump archive: it is a tar archive (inside gzip)"]);
    scene.refuses("a.zip", &["it is a zip archive", "unzip"]);
    scene.refuses("locked.zip", &["level1", "encrypted", "unzip -p"]);
    scene.make("zip -q locked.zip level0");
    assert!(
        scene
            .reads_as("locked.zip", "level0")
            .contains("level1: it is passed over, as it is encrypted")
    );
    scene.make("tar -cf many.tar --hard-dereference $(yes a.tgz | head -n 10001)");
    scene.refuses("many.tar", &["over 10000 files"]);
}

#[test]
fn other_writers_and_methods_of_zip_are_read() {
    if !have_program("bsdtar") || !have_program("python3") {
        return;
    }
    let scene = Scene::new();
    scene.make("bsdtar --format zip -cf bsd.zip level1 level0; bsdtar -cf bsd.tar level1 level0");
    scene.unwraps("bsd.zip", "level0 level1", "deflate");
    scene.unwraps("bsd.tar", "level0 level1", "tar");
    scene.make(r#"python3 -c 'import zipfile as z; z.ZipFile("lzma.zip", "w", z.ZIP_LZMA).write("level0")'"#);
    scene.unwraps("lzma.zip", "level0", "lzma");
}

#[test]
fn a_sparse_member_of_absurd_length_is_refused_at_once() {
    let scene = Scene::new();
    scene.make("truncate -s 1T sample; tar --sparse -cf sparse.tar sample");
    scene.refuses("sparse.tar", &["sample", "nearly all holes"]);
}
