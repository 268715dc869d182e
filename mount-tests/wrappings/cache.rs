//! The index cache is a private shortcut, and never changes what is read.

use std::os::unix::fs::{FileExt, MetadataExt};

use super::*;

struct Cached {
    fixture: Fixture,
    archive: PathBuf,
    home: PathBuf,
}

impl Cached {
    fn new() -> Self {
        let fixture = Fixture::new();
        let archive = fixture.save("archive", &through("gzip", &fixture.dump));
        Self { home: fixture.folder.path().join("cache"), archive, fixture }
    }

    /// The exit status of `verify`.
    fn verify(&self, flags: &[&str]) -> Option<i32> {
        run(dumpfs().env("XDG_CACHE_HOME", &self.home).arg("verify").args(flags).arg(&self.archive))
            .code
    }

    /// Each entry's path and inode number, which changes if it is written again.
    fn entries(&self) -> Vec<(PathBuf, u64)> {
        let entries =
            fs::read_dir(self.home.join("dumpfs")).into_iter().flatten().map(Result::unwrap);
        let mut entries: Vec<_> =
            entries.map(|it| (it.path(), it.metadata().unwrap().ino())).collect();
        entries.sort();
        entries
    }
}

#[test]
fn an_index_is_private_and_used_again() {
    let cached = Cached::new();
    assert_eq!((cached.verify(&["--no-cache"]), cached.entries()), (Some(0), Vec::new()));
    assert_eq!(cached.verify(&[]), Some(0));
    let entries = cached.entries();
    assert_eq!(cached.home.join("dumpfs").metadata().unwrap().mode() & 0o777, 0o700);
    assert_eq!(entries[0].0.metadata().unwrap().mode() & 0o777, 0o600);
    // While these are open, no new entry can get their inode numbers.
    let _held: Vec<_> = entries.iter().map(|(path, _)| fs::File::open(path).unwrap()).collect();
    assert_eq!((cached.verify(&[]), cached.entries()), (Some(0), entries));
}

#[test]
fn a_harmed_or_unwritable_cache_does_no_harm() {
    let mut cached = Cached::new();
    cached.verify(&[]);
    for (path, _) in cached.entries() {
        let mut bytes = fs::read(&path).unwrap();
        bytes.iter_mut().skip(3).step_by(50).for_each(|byte| *byte ^= 1);
        fs::write(path, bytes).unwrap();
    }
    assert_eq!(cached.verify(&[]), Some(0));
    cached.home = cached.fixture.save("not a directory", b"");
    assert_eq!(cached.verify(&[]), Some(0));
}

#[test]
fn an_archive_changed_in_place_is_indexed_again() {
    let cached = Cached::new();
    assert_eq!(cached.verify(&[]), Some(0));
    let file = fs::File::options().write(true).open(&cached.archive).unwrap();
    let modified = file.metadata().unwrap().modified().unwrap();
    file.write_all_at(b"rot", 500_000).unwrap();
    file.set_modified(modified).unwrap();
    assert_eq!(cached.verify(&[]), Some(1));
}
