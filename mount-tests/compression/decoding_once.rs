//! One pass builds the whole index, and after it only contents are decoded.

use super::*;
use crate::support::mount::Mount;
use crate::support::{dumpfs, have_program};
use crate::wrappings::wrap::simh;

impl Fixture {
    /// Checks how often `packed` is decoded by a first `verify`, and by what follows. The first may
    /// decode `samples` spans again, to tell what a container's members are.
    #[track_caller]
    fn assert_decoded_once(&self, case: &str, samples: usize) {
        let first = self.succeed("dumpfs verify packed --spool /absent");
        let (passes, spans) = decodings(&first);
        assert!(passes == 1 && spans <= samples, "{case}: {}", first.stderr);
        for command in ["ls -l", "ls --json", "verify"] {
            let second = self.succeed(&format!("dumpfs {command} packed"));
            assert_eq!(decodings(&second), (0, 0), "{case}: {command}: {}", second.stderr);
            assert_eq!(second.stdout, self.succeed(&format!("dumpfs {command} dump")).stdout);
        }
    }
}

#[test]
fn in_every_compression() {
    let fixture = Fixture::new();
    let (path, bytes) = fixture.files.last_key_value().unwrap();
    for (_, filter) in compressors() {
        fixture.compress(filter);
        fixture.assert_decoded_once(filter, 0);
        let late = fixture.succeed(&format!("dumpfs cat packed --path {path} --spool /absent"));
        assert!(late.stdout.as_bytes() == bytes && decodings(&late) <= (0, 2), "{filter}");
    }
}

#[test]
fn in_every_dialect() {
    for dump in Dump::in_every_dialect() {
        let fixture = Fixture::of(&dump, 40);
        fixture.compress("gzip -1");
        fixture.assert_decoded_once(&format!("{:?}", dump.dialect), 0);
    }
}

#[test]
fn under_a_tape_image_or_a_tar_file() {
    let fixture = Fixture::new();
    let image = simh(&[b"boot", &fs::read(fixture.path("dump")).unwrap()], 2);
    fs::write(fixture.path("tape"), image).unwrap();
    for wrapping in ["cat tape", "tar -cf - dump", "tar -cf - tape"] {
        fixture.succeed(&format!("rm -f packed; {wrapping} | gzip -1 >packed"));
        fixture.assert_decoded_once(wrapping, usize::from(wrapping.starts_with("tar")));
    }
}

#[test]
fn a_second_mount_lists_without_the_compressed_bytes() {
    if !have_program("getfattr") {
        return;
    }
    let fixture = Fixture::new();
    fixture.compress("gzip -1");
    fixture.succeed("dumpfs info packed");
    let mount = |name| {
        let mut command = dumpfs();
        command.env("XDG_CACHE_HOME", fixture.path("cache")).arg("mount").arg(fixture.path(name));
        Mount::with(&mut command)
    };
    let (Some(plain), Some(packed)) = (mount("dump"), mount("packed")) else { return };
    fs::File::create(fixture.path("packed")).unwrap();
    let list = "cd $mnt; find . -ls | sort; getfattr -dR d0 d1";
    let listed = packed.shell(list);
    assert!(
        listed.stdout.contains("far/far") && listed.stdout.contains("user.index"),
        "{listed:?}"
    );
    assert_eq!(listed.stdout, plain.shell(list).stdout);
    let (right, wrong) = fixture.right_and_wrong(packed.path());
    assert!(right.len() < fixture.files.len() / 2 && wrong.is_empty(), "{right:?} {wrong:?}");
}

#[test]
fn an_index_that_outgrows_the_cache_keeps_its_start() {
    let fixture = Fixture::new();
    let (mut tree, mut rng) = (Tree::new(), fastrand::Rng::with_seed(1));
    for index in 0..1500 {
        let target: Vec<u8> = (0..900).map(|_| rng.alphanumeric() as u8).collect();
        tree.add(format!("link{index}"), crate::support::writer::Body::Symlink(target));
    }
    let dump = Dump::new(Dialect::Bsd44, Order::Little).write(&tree);
    fs::write(fixture.path("dump"), dump.bytes()).unwrap();
    fixture.compress("gzip -1");
    let first = fixture.succeed("DUMPFS_CACHE_MIB=1 dumpfs ls -l packed");
    assert!(first.stderr.contains("DUMPFS_CACHE_MIB"), "{}", first.stderr);
    let second = fixture.succeed("DUMPFS_CACHE_MIB=1 dumpfs ls -l packed");
    assert!(matches!(decodings(&second), (0, 1..)), "{}", second.stderr);
    let plain = fixture.succeed("dumpfs ls -l dump").stdout;
    assert!(first.stdout == plain && second.stdout == plain);
    let entries = fs::read_dir(fixture.path("cache/dumpfs")).unwrap();
    assert!(entries.map(|it| it.unwrap().metadata().unwrap().len()).sum::<u64>() <= 1 << 20);
}
