//! The part of a file that opens a volume, when the volume before it is missing.

use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use dumpfs::{Archive, OpenOptions, Search};

use super::truth::Truth;
use super::{SEARCHES, for_dialects, open, title};
use crate::support::data;
use crate::support::real_dump::Disk;
use crate::support::writer::Dialect;

/// The file's bytes from `offset` on, if they are served.
fn rest_of(archive: &Archive, inode: u64, offset: usize) -> Option<Vec<u8>> {
    let mut file = archive.open_file(format!("/lost+found/#{inode}")).ok()?;
    file.seek(SeekFrom::Start(offset as u64)).unwrap();
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes).ok()?;
    Some(bytes)
}

#[test]
fn is_served_at_its_place_in_every_dialect_since_the_fast_file_system() {
    for_dialects(1, |dump, chance, folder| {
        let (dialect, record) = (dump.dialect, dump.dialect.record_size());
        let mut tree = chance.tree(0);
        let len =
            chance.pick([20, 200]).min((1 << 20) / record) * record - chance.rng.usize(..record);
        let bytes = chance.bytes(len);
        let inode = tree.add_file("cut", bytes.clone());
        // From these the reader learns the block to which this writer rounds.
        tree.add_file("short", "x");
        tree.add_file("longer", chance.bytes(4 * record + 1));
        let records = dump.write(&tree).records;
        let is_data =
            |at: &usize| records[*at].inode == Some(inode) && records[*at].header.is_none();
        let data: Vec<usize> = (0..records.len()).filter(is_data).collect();
        let lost = chance.rng.usize(1..len / record);
        let written = dump.cut_at(&[data[lost]]).write(&tree);
        let paths = written.save(folder, "dump");
        let truth = Truth::of(&open(&paths, OpenOptions::new(), Search::Scan).unwrap());
        for search in SEARCHES {
            let case = format!("{}, {len} bytes, {lost} records lost", title(&dump));
            let archive = open(&paths[1..], OpenOptions::new(), search).unwrap();
            truth.assert_vouched(&archive, |_| false, &case);
            // UFS2 records no block count, so a hole in a header that is not the last can't be ruled out.
            if !dialect.is_ancient() && (dialect != Dialect::Ufs2 || len < 96 << 10 || lost >= 96) {
                let rest = rest_of(&archive, inode.into(), lost * record);
                assert!(rest.as_deref() == Some(&bytes[lost * record..]), "{case}");
                assert_eq!(rest_of(&archive, inode.into(), lost * record - 1), None, "{case}");
            }
        }
    });
}

/// Opens each later volume alone. Returns how many open with a file whose last byte is served.
fn count_recovered(volumes: &[PathBuf], case: &str) -> usize {
    let truth = Truth::of(&open(volumes, OpenOptions::new(), Search::Scan).unwrap());
    let is_recovered = |volume: &&PathBuf| {
        let archive = open(&[(*volume).clone()], OpenOptions::new(), Search::Scan).unwrap();
        truth.assert_vouched(&archive, |_| false, case);
        let names = archive.read_dir("/lost+found").map(|it| it.names).unwrap_or_default();
        let inodes = names.iter().filter_map(|name| name.to_str()?.strip_prefix('#')?.parse().ok());
        inodes.min().is_some_and(|inode| {
            let size = truth.file(inode).map_or(0, |(_, bytes)| bytes.len());
            let mut last = [0];
            let Ok(mut file) = archive.open_file(format!("/lost+found/#{inode}")) else {
                return false;
            };
            let lacks_start = size > 0 && file.read_exact(&mut last).is_err();
            lacks_start && file.seek(SeekFrom::End(-1)).and(file.read_exact(&mut last)).is_ok()
        })
    };
    volumes[1..].iter().filter(is_recovered).count()
}

#[test]
fn of_what_the_real_programs_wrote() {
    let volume = |set: &str, number| data("archives").join(format!("{set}.vol{number}.dump.gz"));
    for set in [
        "solaris/multi-nfs-be",
        "bsd/bsd43-le-multi",
        "bsd/netbsd-ufs1-le-multi",
        "bsd/freebsd-ufs2-le-multi",
        "bsd/freebsd-ufs2-le-eot",
        "linux/linux-b47-multi",
        "linux/linux-b56-multi",
    ] {
        let numbered = (1..).map(|number| volume(set, number));
        let volumes: Vec<PathBuf> = numbered.take_while(|path| Path::exists(path)).collect();
        assert!(count_recovered(&volumes, set) > 0, "{set}");
    }
}

#[test]
fn of_a_fresh_linux_dump() {
    let Some(mut disk) = Disk::new() else { return };
    let mut rng = fastrand::Rng::with_seed(1);
    for number in 0..12 {
        let mut bytes = vec![0; rng.usize(60_000..90_000)];
        rng.fill(&mut bytes);
        std::fs::write(disk.top().join(format!("file{number}")), bytes).unwrap();
    }
    let volumes = disk.dump_volumes(0, 250, &[]);
    assert!(count_recovered(&volumes, "fresh") >= 2);
}
