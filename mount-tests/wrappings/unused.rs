//! Every source is either used or named as unused, and sound wrappings of rare kinds are used.

use super::scene::Scene;
use super::wrap::through;
use crate::support::have_program;

#[test]
fn a_failed_dump_is_named_though_its_name_counts_on_from_the_last() {
    if !have_program("xz") {
        return;
    }
    let scene = Scene::new();
    for wrap in ["cat", "gzip"] {
        for failure in [
            "true",
            "echo 'ssh: connect to host beta port 22: No route to host'",
            "echo Killed",
            "head -c 4096 /dev/zero",
            "head -c 700 sample | xz | tail -c +20",
            "gzip </dev/null",
            "echo '  DUMP: The ENTIRE dump is aborted.' | gzip",
        ] {
            scene.make(&format!(
                "{wrap} <level0 >var.4.dump; {wrap} <level1 >var.5.dump
                 {failure} >var.6.dump; cp var.6.dump var.7.dump"
            ));
            for command in ["verify", "info"] {
                let ran = scene.run(&format!("dumpfs {command} var.?.dump 2>&1"));
                let named =
                    |level| ran.stdout.contains(&format!("var.{level}.dump: it is left out"));
                assert!(ran.code == Some(1) && named(6) && named(7), "{wrap}, {failure}: {ran:?}");
            }
        }
    }
}

#[test]
fn a_short_last_piece_is_still_joined() {
    if !have_program("xz") {
        return;
    }
    let scene = Scene::new();
    for wrap in ["cat", "gzip", "xz", "dd conv=swab status=none"] {
        scene.make(&format!("{wrap} <level0 >whole"));
        for last_len in [1, 6, 512, 1024, 3000] {
            scene.make(&format!("split -b $(($(wc -c <whole) - {last_len})) whole"));
            assert_eq!(scene.reads_as("xaa xab", "level0"), "", "{wrap}, {last_len}");
        }
    }
}

#[test]
fn a_dump_whose_headers_were_all_edited_is_named_as_such() {
    let scene = Scene::new();
    let mut dump = scene.read("sample");
    let magic = dump[24..28].to_vec();
    for header in dump.chunks_mut(1024).filter(|record| record[24..28] == magic) {
        // In the host's name.
        header[824] ^= 1;
    }
    scene.save("edited", &dump);
    scene.refuses("edited", &["a dump whose header checksums are wrong"]);
}

#[test]
fn a_tar_file_with_signed_checksums_is_read() {
    let scene = Scene::new();
    let mut tar = through(
        "cd $(dirname $0); mv input été; tar --format=ustar -cf - été",
        &scene.read("sample"),
    );
    tar[148..156].fill(b' ');
    let sum: i32 = tar[..512].iter().map(|&byte| i32::from(byte.cast_signed())).sum();
    tar[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
    scene.save("signed.tar", &tar);
    scene.make("tar -tf signed.tar");
    scene.unwraps("signed.tar", "sample", "tar");
}

#[test]
fn a_split_zip_file_is_read_if_it_has_one_part() {
    if !have_program("zip") {
        return;
    }
    let scene = Scene::new();
    scene.make("zip -q -s 100m one.zip sample; zip -q0 -s 100m stored.zip sample; zip -q0 -s 64k many.zip sample");
    scene.unwraps("one.zip", "sample", "zip");
    scene.unwraps("stored.zip", "sample", "zip");
    scene.refuses("many.z01", &["several parts"]);
}
