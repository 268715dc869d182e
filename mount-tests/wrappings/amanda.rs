//! Amanda's images, as its own code writes them.

use super::scene::Scene;
use crate::support::{CHECKOUT, have};

fn have_amanda() -> bool {
    have(std::path::Path::new("/usr/lib/amanda/taper").exists(), "amanda-server")
}

/// Runs `amanda.pl`.
fn write(scene: &Scene, arguments: &str) {
    scene.make(&format!("perl {CHECKOUT}/mount-tests/wrappings/amanda.pl {arguments}"));
}

#[test]
fn a_changed_byte_fails_the_crc() {
    let scene = Scene::new();
    assert_eq!(scene.is_damaged("$cases/amanda-crc/*", "sample", "SERVER-CRC"), 0);
    assert!(
        scene.run("dumpfs verify --json $cases/amanda-crc/*").stdout.contains("checksum_mismatch")
    );
    scene.make("head -c 32768 $cases/amanda-crc/00001* | cat - sample > sound");
    scene.unwraps("sound", "sample", "Amanda");
}

#[test]
fn a_large_image_has_its_crc_checked_by_verify_and_the_result_is_kept() {
    let scene = Scene::new();
    scene.make(
        "head -c 32768 $cases/amanda-crc/00001* | sed s/:143360/:40000000/ | head -c 32768 |
         cat - sample > big; truncate -s 40032768 big",
    );
    scene.make("dumpfs cat big --path /etc/motd");
    assert!(scene.run("dumpfs extract big --no-cache -C all").stderr.contains("SERVER-CRC"));
    let big = scene.path().join("big");
    let report = dumpfs::OpenOptions::new().cache(false).open(&[big]).unwrap().verify().unwrap();
    assert_eq!(report.problems()[0].code(), dumpfs::Code::ChecksumMismatch);
    assert!(scene.run("dumpfs verify big").stdout.contains("SERVER-CRC"));
    scene.run("dumpfs cat big --path /etc/motd").is(1, "", "SERVER-CRC");
}

#[test]
fn a_failed_attempt_and_its_retry_are_two_images() {
    let scene = Scene::new();
    scene.make("cp $cases/amanda-retry/0* .; cat 0* > joined; for i in 1 2 3 4 5 6 7 8 9; do cp 0000$i.* n$((i * 7 % 10)); done");
    scene.make("dumpfs cat attempt2 --path /db > right");
    for sources in ["0*", "$(ls -r 0*)", "joined"] {
        let info = scene.run(&format!("dumpfs info {sources}")).stdout;
        assert!(info.contains("Amanda, 3 parts") && info.contains("Amanda, 6 parts"), "{info}");
        scene.make(&format!("dumpfs cat {sources} --path /db | cmp - right"));
    }
    // Renamed, the parts may not all find their place, but none takes a wrong one.
    scene.make("dumpfs cat n? --path /db > found || true; cmp -n $(stat -c %s found) found right");
    // The first attempt's start and the second's end would make a whole image.
    let spliced = scene.run("dumpfs cat 0000[12].* 0000[6-9].* --path /db");
    assert_ne!(spliced.code, Some(0));
}

#[test]
fn parts_joined_by_cat_are_read() {
    let scene = Scene::new();
    scene.unwraps("$cases/amanda-joined-parts/joined.img", "sample", "Amanda, 3 parts");
    scene.make("tail -c +32769 $cases/amanda-joined-parts/joined.img > unlabelled");
    scene.unwraps("unlabelled", "sample", "Amanda, 3 parts");
}

#[test]
fn a_tar_image_in_a_slot_is_passed_over_with_a_warning() {
    let scene = Scene::new();
    let warnings = scene.reads_as("$cases/amanda-slot-with-tar/*", "sample");
    assert!(
        warnings.contains("_srv.0: it is passed over, as it is an Amanda image made by amgtar"),
        "{warnings}"
    );
    assert_eq!(warnings.lines().count(), 1, "{warnings}");
    scene.make("cat $(ls -r $cases/amanda-slot-with-tar/*) > joined");
    scene.reads_as("joined", "sample");
    scene.refuses("$cases/amanda-slot-with-tar/0000[02]*", &["amgtar", "amrestore"]);
}

#[test]
fn headers_of_any_block_size_are_measured() {
    if !have_amanda() {
        return;
    }
    let scene = Scene::new();
    scene.make("gzip -k attempt2");
    for (block_len, part_len) in [(40_000, 80_000), (48 << 10, 96 << 10), (256 << 10, 256 << 10)] {
        for image in ["attempt2", "attempt2.gz"] {
            scene.make("rm -rf tape");
            write(&scene, &format!("{block_len} {part_len} {image} tape"));
            scene.unwraps("$(ls -r tape/*)", "attempt2", " parts");
            scene.make("cat tape/* > joined");
            scene.unwraps("joined", "attempt2", " parts");
        }
    }
}

#[test]
fn copies_cut_at_different_places_are_not_spliced() {
    if !have_amanda() {
        return;
    }
    let scene = Scene::new();
    write(&scene, "slot 65536 attempt2 one");
    write(&scene, "slot 98304 attempt2 other");
    scene.unwraps("one/data/*", "attempt2", "Amanda, 6 parts");
    scene.reads_as("one/data/* other/data/*", "attempt2");
    scene.reads_as("$(ls one/data/* other/data/* | sort -t/ -k3)", "attempt2");
    scene.is_damaged("one/data/0000[0-2]* other/data/0000[3-9]*", "attempt2", "");
    scene.is_damaged("one/data/0000[0-5]*", "attempt2", "shorter than its header says");
    scene.make("cp one/data/00003* spare");
    assert!(scene.reads_as("one/data/* spare", "attempt2").contains("spare: it is left out"));
}
