//! A mishap is undone however the archive is stored or wrapped, and however fast it is read.

use bstr::ByteSlice;

use super::scene::Scene;
use super::wrap::{amanda, simh, through};
use super::{Fixture, have_program};

const MESSAGE: &[u8] = b"  DUMP: 12.34% done at 4567 kB/s, finished in 0:35\n";

/// Asserts that `archive` is sound and holds the files of `sound`, by every way of reading it.
#[track_caller]
fn is_sound_everywhere(scene: &Scene, archive: &str, sound: &str, case: &str) {
    let ran = scene.run(&format!(
        "set -o pipefail; export XDG_CACHE_HOME=$PWD/cache
         dumpfs extract {sound} --to-tar right.tar --overwrite
         check() {{ dumpfs verify \"$@\"; dumpfs extract \"$@\" --to-tar - | cmp - right.tar; }}
         DUMPFS_LATENCY=network check {archive}
         DUMPFS_LATENCY=memory dumpfs verify --no-cache {archive}
         cat {archive} | dumpfs verify -"
    ));
    assert_eq!((ran.code, &*ran.stderr), (Some(0), ""), "{case}: {}", ran.stdout);
}

#[test]
fn the_cases_are_sound_everywhere() {
    let scene = Scene::new();
    for name in ["message-in-zstd.dump.zst", "crlf-then-gzip.dump.gz", "crlf-in-tar.tar"] {
        let case = format!("$cases/read-paths/{name}");
        is_sound_everywhere(&scene, &case, &case, name);
    }
}

#[test]
fn a_message_anywhere_in_a_compressed_stream_is_cut() {
    let (scene, mut rng) = (Scene::new(), fastrand::Rng::with_seed(3));
    for program in ["gzip", "zstd", "xz", "bzip2"].into_iter().filter(|name| have_program(name)) {
        let packed = through(program, &scene.read("sample"));
        let len = packed.len();
        for at in [rng.usize(32..len), rng.usize(len - 60..len - 8), len - 3] {
            scene.save("mixed", &[&packed[..at], MESSAGE, &packed[at..]].concat());
            is_sound_everywhere(
                &scene,
                "mixed",
                "sample",
                &format!("{program}, byte {at} of {len}"),
            );
        }
    }
}

#[test]
fn a_message_among_linux_dumps_compressed_blocks_is_cut() {
    let Some(mut disk) = super::Disk::new() else { return };
    let (scene, fixture) = (Scene::new(), Fixture::new());
    std::fs::write(disk.top().join("file"), &fixture.files[3]).unwrap();
    let packed = std::fs::read(disk.dump(0, &["-z2"])).unwrap();
    let (start, end) = packed.split_at(packed.len() / 2);
    scene.save("sound", &packed);
    scene.save("mixed", &[start, MESSAGE, end].concat());
    is_sound_everywhere(&scene, "mixed", "sound", "dump -z");
}

#[test]
fn a_mishap_is_undone_inside_any_wrapping_that_was_put_on_afterwards() {
    let scene = Scene::new();
    // Linux dump has an LF in every header.
    let dump = std::fs::read(crate::support::sample("linux.dump")).unwrap();
    scene.save("sample", &dump);
    let with_message = [&dump[..20480], MESSAGE, &dump[20480..]].concat();
    let packed_with_crs = through("gzip", &dump).replace("\n", "\r\n");
    for (number, mangled) in
        [dump.replace("\n", "\r\n"), with_message, packed_with_crs].iter().enumerate()
    {
        for (name, wrapped) in [
            ("gzip", through("gzip", mangled)),
            ("tar", through("tar -cf - -C $(dirname $0) input", mangled)),
            ("tar.gz", through("tar -czf - -C $(dirname $0) input", mangled)),
            ("SIMH", simh(&[mangled], 2)),
            ("Amanda", amanda("FILE", "", "", mangled)),
        ] {
            scene.save("wrapped", &wrapped);
            is_sound_everywhere(&scene, "wrapped", "sample", &format!("mishap {number} in {name}"));
        }
    }
}
