//! One dump through each wrapping, whole and harmed, and the cache and spool behind them.

mod amanda;
mod cache;
mod containers;
mod copies;
mod mishaps;
mod read_paths;
mod scene;
mod sources;
mod spool;
mod transit;
mod unused;
pub mod wrap;

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::support::mount::Mount;
use crate::support::real_dump::Disk;
use crate::support::snapshot::Snapshot;
use crate::support::writer::{Dialect, Dump, Order, Tree};
use crate::support::{dumpfs, have_program, run, succeed};
use wrap::{BLOCK_LEN, simh, through};

const FILES: usize = 40;

/// A dump of files that are part text and part noise, and a folder to wrap it in.
struct Fixture {
    folder: TempDir,
    files: Vec<Vec<u8>>,
    dump: Vec<u8>,
}

impl Fixture {
    fn new() -> Self {
        let (mut tree, mut rng) = (Tree::new(), fastrand::Rng::with_seed(1));
        let mut contents = |index| {
            let text: String = (0..1000).map(|_| format!("{index} {}\n", rng.u16(..))).collect();
            text.bytes().chain((0..index % 4 * 15_000).map(|_| rng.u8(..))).collect::<Vec<_>>()
        };
        let files: Vec<_> = (0..FILES).map(&mut contents).collect();
        for (index, bytes) in files.iter().enumerate() {
            tree.add_file(index.to_string(), bytes.clone());
        }
        let dump = Dump::new(Dialect::Bsd44, Order::Big).write(&tree).bytes().to_vec();
        Self { folder: TempDir::new().unwrap(), files, dump }
    }

    fn save(&self, name: &str, bytes: &[u8]) -> PathBuf {
        let path = self.folder.path().join(name);
        fs::write(&path, bytes).unwrap();
        path
    }

    /// How many files can be read under `top`. Each that can must be right.
    #[track_caller]
    fn readable(&self, top: &Path, case: &str) -> usize {
        let is_read = |(index, expected): &(usize, &Vec<u8>)| {
            let read = fs::read(top.join(index.to_string()));
            assert!(
                read.as_ref().map_or(true, |bytes| bytes == *expected),
                "{case}: file {index} is wrong"
            );
            read.is_ok()
        };
        self.files.iter().enumerate().filter(is_read).count()
    }
}

fn wrappings() -> impl Iterator<Item = &'static wrap::Wrapping> {
    wrap::ALL.iter().filter(|wrapping| wrapping.needs.iter().all(|name| have_program(name)))
}

#[test]
fn every_wrapping_mounts_and_is_named() {
    let fixture = Fixture::new();
    for wrapping in wrappings() {
        let archive = fixture.save("archive", &(wrapping.wrap)(&fixture.dump));
        let Some(mount) = Mount::new(&[archive], "ro") else { return };
        assert_eq!(fixture.readable(mount.path(), wrapping.name), FILES, "{}", wrapping.name);
        assert!(mount.text(".dumpfs/info").contains(wrapping.name), "{}", wrapping.name);
        assert_eq!(mount.warnings, "", "{}", wrapping.name);
    }
}

#[test]
fn a_wrapping_cut_short_gives_the_files_before_the_cut() {
    let fixture = Fixture::new();
    for wrapping in wrappings() {
        let wrapped = (wrapping.wrap)(&fixture.dump);
        let archive = fixture.save("archive", &wrapped[..wrapped.len() * 9 / 10]);
        assert_eq!(run(dumpfs().arg("verify").arg(&archive)).code, Some(1), "{}", wrapping.name);
        let Some(mount) = Mount::new(&[archive], "ro") else { return };
        let readable = fixture.readable(mount.path(), wrapping.name);
        assert!((FILES / 2..FILES).contains(&readable), "{}: {readable}", wrapping.name);
    }
}

#[test]
fn a_flipped_bit_in_a_checksummed_stream_gives_no_wrong_byte() {
    let (fixture, mut rng) = (Fixture::new(), fastrand::Rng::with_seed(2));
    for wrapping in wrappings().filter(|it| ["gzip", "bzip2", "xz", "zstd"].contains(&it.name)) {
        let mut wrapped = (wrapping.wrap)(&fixture.dump);
        let at = rng.usize(wrapped.len() / 2..wrapped.len() - 1000);
        wrapped[at] ^= 4;
        let Some(mount) = Mount::new(&[fixture.save("archive", &wrapped)], "ro") else { return };
        assert!(fixture.readable(mount.path(), wrapping.name) < FILES, "{}", wrapping.name);
        assert!(mount.warnings.contains(wrapping.name), "{}", mount.warnings);
    }
}

#[test]
fn a_ddrescue_map_costs_only_the_files_near_its_gaps() {
    let fixture = Fixture::new();
    let gzip = through("gzip", &fixture.dump);
    for (case, mut image, least) in
        [("plain", fixture.dump.clone(), FILES - 2), ("gzip", gzip, FILES - 10)]
    {
        image[0x80000..0x81000].fill(0);
        let map =
            format!("0 + 1\n0 0x80000 +\n0x80000 0x1000 -\n0x81000 {} +\n", image.len() - 0x81000);
        let option = format!("mapfile={}", fixture.save("map", map.as_bytes()).display());
        let Some(mount) = Mount::new(&[fixture.save("image", &image)], &option) else { return };
        let readable = fixture.readable(mount.path(), case);
        assert!((least..FILES).contains(&readable), "{case}: {readable}");
        assert!(mount.text(".dumpfs/damage").contains("not rescued"), "{case}");
    }
}

#[test]
fn a_block_with_simhs_error_flag_is_read_only_on_request() {
    let fixture = Fixture::new();
    let mut image = simh(&[&fixture.dump], 2);
    image[50 * (BLOCK_LEN + 8) + 3] |= 0x80;
    image[51 * (BLOCK_LEN + 8) - 1] |= 0x80;
    let archive = fixture.save("image", &image);
    for (option, expected) in
        [("damaged=error", FILES - 2..FILES), ("damaged=zero", FILES..FILES + 1)]
    {
        let Some(mount) = Mount::new(&[&archive], option) else { return };
        assert!(expected.contains(&fixture.readable(mount.path(), option)), "{option}");
    }
}

#[test]
fn pieces_made_by_split_mount_in_any_order() {
    let fixture = Fixture::new();
    for script in
        ["split -b 100k", "gzip | split -d -b 99999", "split -b 300000 --filter='gzip >$FILE.gz'"]
    {
        let folder = TempDir::new().unwrap();
        through(&format!("cd {}; {script}", folder.path().display()), &fixture.dump);
        let mut pieces: Vec<_> =
            fs::read_dir(&folder).unwrap().map(|it| it.unwrap().path()).collect();
        pieces.sort_by(|one, other| other.cmp(one));
        let Some(mount) = Mount::new(&pieces, "ro") else { return };
        assert_eq!((fixture.readable(mount.path(), script), &*mount.warnings), (FILES, ""));
    }
}

#[test]
fn linux_dumps_own_compression_is_read_whole_joined_and_harmed() {
    let (fixture, Some(mut disk)) = (Fixture::new(), Disk::new()) else { return };
    for (index, bytes) in fixture.files.iter().enumerate() {
        fs::write(disk.top().join(index.to_string()), bytes).unwrap();
    }
    let Some(plain) = Mount::new(&[disk.dump(0, &[])], "ro") else { return };
    let expected = Snapshot::of_directory(plain.path());
    for (flags, method) in
        [(&["-z2"][..], "zlib"), (&["-j", "-b", "64"], "bzip2"), (&["-y"], "LZO")]
    {
        let volumes = disk.dump_volumes(0, 400, flags);
        assert!(volumes.len() > 1);
        let mut joined: Vec<u8> = volumes.iter().flat_map(|it| fs::read(it).unwrap()).collect();
        for sources in [volumes, vec![fixture.save("joined", &joined)]] {
            let mount = Mount::new(&sources, "ro").unwrap();
            Snapshot::of_directory(mount.path()).assert_is(&expected, method);
            assert!(succeed(dumpfs().arg("info").args(&sources)).contains(method));
        }
        joined.drain(600_000..600_777);
        let mount = Mount::new(&[fixture.save("harmed", &joined)], "ro").unwrap();
        let readable = fixture.readable(mount.path(), method);
        assert!((FILES - 8..FILES).contains(&readable), "{method}: {readable}");
    }
}
