//! The inode maps, metadata-only headers, and which dumps belong together.

use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use super::{SEARCHES, assert_lost, assert_sound, cases, codes, command, linux};
use crate::support::real_dump::Disk;
use crate::support::writer::{Dialect, Dump, Kind, Order, ROOT, Tree, Written};

/// The inodes that one sector of a map covers.
const SECTOR_OF_INODES: u32 = 4096;

/// A level 0 of `near`, and of `far-a` and `far-b` in the second sector of the maps, and a level 1
/// after `changed` were written to.
struct Levels {
    folder: TempDir,
    tree: Tree,
    full: Written,
    incremental: Written,
}

impl Levels {
    fn new(changed: &[&str]) -> Self {
        let mut tree = Tree::ext2();
        tree.add_file("near", "old");
        tree.next_number = SECTOR_OF_INODES + 100;
        tree.add_file("far-a", "old");
        tree.add_file("far-b", "old");
        tree.next_number = 2 * SECTOR_OF_INODES + 100;
        tree.add_file("last", "old");
        let full = linux().write(&tree);
        tree.tick();
        for name in changed {
            tree.modify(tree.child(ROOT, name.as_bytes()).unwrap());
        }
        tree.tick();
        let incremental = linux().upon(&full).write(&tree);
        Self { folder: TempDir::new().unwrap(), tree, full, incremental }
    }

    fn inode(&self, name: &str) -> u32 {
        self.tree.child(ROOT, name.as_bytes()).unwrap()
    }

    /// The bytes of one of the level 1's maps.
    fn map(&mut self, kind: Kind) -> &mut [u8] {
        let header = self.incremental.records.iter().find(|it| it.header == Some(kind)).unwrap();
        &mut self.incremental.volumes[0][header.offset + 1024..]
    }

    fn clear_bit(&mut self, kind: Kind, name: &str) {
        let bit = self.inode(name) as usize - 1;
        self.map(kind)[bit / 8] &= !(1 << (bit % 8));
    }

    fn save(&self) -> Vec<PathBuf> {
        let folder = self.folder.path();
        [self.full.save(folder, "level0"), self.incremental.save(folder, "level1")].concat()
    }
}

#[test]
fn a_zeroed_sector_of_a_real_map() {
    let folder = TempDir::new().unwrap();
    let sources = cases(&folder, &["sound/level0", "zeroed-map-sector/level1"]);
    assert_lost(&sources, &[("/high-b", "map_damaged"), ("/high-c", "map_damaged")]);
    let guessed = command("cat --damaged zero --path /high-b", &sources);
    assert_eq!(guessed.stdout, command("cat --path /high-b", &sources[..1]).stdout);
    assert_sound(&cases(&folder, &["sound/level0", "sound/level1"]));
}

#[test]
fn names_alone_contradict_the_map_of_inodes_in_use() {
    let mut levels = Levels::new(&["near"]);
    assert_sound(&levels.save());
    levels.clear_bit(Kind::Clri, "far-a");
    assert_lost(&levels.save(), &[("/far-a", "map_damaged")]);
    levels.map(Kind::Clri)[512..1024].fill(0);
    assert_lost(&levels.save(), &[("/far-a", "map_damaged"), ("/far-b", "map_damaged")]);
}

#[test]
fn a_map_that_the_dump_contradicts_is_damage_even_if_no_file_suffers() {
    for (kind, bytes) in [
        (Kind::Bits, 512..1024),
        (Kind::Bits, 0..512),
        (Kind::Clri, 0..512),
        (Kind::Clri, 1024..1536),
    ] {
        let mut levels = Levels::new(&["far-a", "last"]);
        levels.map(kind)[bytes].fill(0);
        for search in SEARCHES {
            let verified = command(&format!("verify --search {search}"), &levels.save());
            assert_eq!(verified.code, Some(1), "{kind:?}: {verified:?}");
            assert!(verified.stdout.contains(" is damaged: "), "{verified:?}");
            assert!(verified.stdout.contains("4 intact, 0 damaged, 0 lost"), "{verified:?}");
        }
    }
}

#[test]
fn a_lost_header_that_the_map_does_not_account_for() {
    let lost =
        |paths: &[&'static str], code| Vec::from_iter(paths.iter().map(|&path| (path, code)));
    for (changed, in_doubt) in [
        (&["near", "far-a", "last"][..], &["/far-a", "/far-b"][..]),
        (&["near", "far-a"], &["/far-a", "/far-b", "/last"]),
    ] {
        let mut levels = Levels::new(changed);
        let header = levels.incremental.span(levels.inode("far-a")).start;
        levels.incremental.volumes[0][header..][..1024].fill(0);
        assert_lost(&levels.save(), &lost(&["/far-a"], "header_damaged"));
        levels.map(Kind::Bits)[512..1024].fill(0);
        assert_lost(&levels.save(), &lost(in_doubt, "map_damaged"));
    }
}

#[test]
fn in_a_real_incremental_a_lost_end_mark_hides_no_file_and_a_lost_inode_may() {
    let folder = TempDir::new().unwrap();
    let sources = cases(&folder, &["sound/level0", "sound/level1"]);
    let sound = fs::read(&sources[1]).unwrap();
    // Records 6 to 8 are TS_BITS, 13 is the header of `high-a`, and 15 is the first TS_END.
    let zero = |ranges: &[(usize, usize)]| {
        let mut bytes = sound.clone();
        ranges.iter().for_each(|&(start, len)| bytes[start..][..len].fill(0));
        fs::write(&sources[1], bytes).unwrap();
    };
    zero(&[(15 * 1024, 1024)]);
    assert_eq!(command("ls -l", &sources).code, Some(0));
    zero(&[(6 * 1024 + 512, 512), (13 * 1024, 1024)]);
    for search in SEARCHES {
        let read = command(&format!("cat --search {search} --path /high-a"), &sources);
        read.is(1, "", "whose header is lost");
    }
}

#[test]
fn a_name_made_after_the_map_is_no_contradiction() {
    // `far-a` is deleted before the dump, and made again with the same number while it runs.
    let mut levels = Levels::new(&["near"]);
    levels.tree.change(ROOT).changed += 2;
    levels.incremental = linux().upon(&levels.full).write(&levels.tree);
    levels.clear_bit(Kind::Clri, "far-a");
    assert_sound(&levels.save());
    command("ls", &levels.save()).is(0, "/far-b\n/last\n/near\n", "");
}

#[test]
fn what_a_real_dump_leaves_out_on_purpose_is_no_contradiction() {
    let Some(mut disk) = Disk::formatted(16, &[]) else { return };
    disk.shell(
        "mkdir -p a/nodump/sub a/excluded b; echo x | tee a/nodump/sub/f a/excluded/f a/f b/f",
    );
    let full = disk.dump(0, &[]);
    disk.shell("chattr +d a/nodump a/f; echo y | tee a/nodump/sub/f b/f");
    let excluded =
        std::os::unix::fs::MetadataExt::ino(&disk.top().join("a/excluded").metadata().unwrap());
    assert_sound(&[full, disk.dump(1, &["-e", &excluded.to_string()])]);
}

#[test]
fn metadata_only_after_the_file_grew_and_kept_its_mtime() {
    let folder = TempDir::new().unwrap();
    let sources = cases(&folder, &["metadata-only/level0", "metadata-only/level1"]);
    assert_lost(&sources, &[("/f", "stale")]);
}

#[test]
fn metadata_only_allows_for_an_attribute_block_and_no_more() {
    let Some(mut disk) = Disk::formatted(16, &[]) else { return };
    disk.shell(
        "seq 300 | tee gains loses grows both >/dev/null; : >was-empty
         setfattr -n user.long -v $(seq -s , 150) loses; touch -d 2020-01-01 *",
    );
    let full = disk.dump(0, &[]);
    disk.shell(
        "setfattr -x user.long loses; setfattr -n user.long -v $(seq -s , 150) gains both
         seq 1200 | tee grows both was-empty >/dev/null; touch -d 2020-01-01 *",
    );
    let lost = ["/both", "/grows", "/was-empty"].map(|path| (path, "stale"));
    assert_lost(&[full, disk.dump(1, &["-m"])], &lost);
}

#[test]
fn metadata_only_with_inline_data_and_attributes_in_inodes_of_their_own() {
    let Some(mut disk) = Disk::formatted(16, &["-O", "inline_data,ea_inode"]) else { return };
    disk.shell(
        "echo small | tee rewritten same gains >/dev/null; seq 3000 >large; ln -s same link
         touch -h -d 2020-01-01 *",
    );
    let full = disk.dump(0, &[]);
    disk.shell(
        "setfattr -n user.huge -v $(printf %09000d 0) gains large; chown -h 5 same link
         echo other >rewritten; touch -h -d 2020-01-01 *",
    );
    let verified = command("verify --json", &[full, disk.dump(1, &["-m"])]);
    // The level 1 has no header for the value's inode, so the attribute is lost. The data is not.
    let expected = [
        ("/gains", "attributes_damaged"),
        ("/large", "attributes_damaged"),
        ("/rewritten", "stale"),
    ];
    assert_eq!(codes(&verified), expected.map(|(path, code)| (path.into(), code.into())));
}

#[test]
fn dumps_of_two_subtrees_are_unrelated() {
    let folder = TempDir::new().unwrap();
    let sources = cases(&folder, &["two-subtrees/etc", "two-subtrees/home"]);
    let out = folder.path().join("out");
    command(&format!("extract -C {}", out.display()), &sources).is(0, "", "");
    let files_in = |path| fs::read_dir(out.join(path)).unwrap().count();
    assert_eq!((files_in("1/etc"), files_in("2/home")), (1, 1));
}

#[test]
fn partial_dumps_are_related_only_if_they_hold_the_same_paths() {
    let folder = TempDir::new().unwrap();
    let dump = Dump::new(Dialect::SunOs4, Order::Big);
    let dump = Dump { file_system: "a partial file system", ..dump };
    let mut tree = Tree::new();
    let files = ["home/ann/notes", "home/bob/notes"].map(|path| tree.add_file(path, "text"));
    let mut save = |left_out: u32, name: &str| {
        tree.tick();
        let mut part = tree.clone();
        part.inodes.remove(&left_out);
        part.inodes.remove(&tree.parents()[&left_out][0]);
        dump.write(&part).save(folder.path(), name)
    };
    let sources = [save(files[1], "ann"), save(files[0], "bob"), save(files[1], "ann-again")];
    let listed = command("ls --glob notes", &sources.concat());
    listed.is(0, "/1/home/ann/notes\n/2/home/bob/notes\n", "ann.1: dump 1 ");
}

#[test]
fn an_older_full_dump_is_named_with_the_flag_that_shows_it() {
    let (folder, mut tree) = (TempDir::new().unwrap(), Tree::ext2());
    tree.add_file("old", "text");
    let monday = linux().write(&tree).save(folder.path(), "monday");
    tree.tick();
    tree.add_file("new", "text");
    let sources = [linux().write(&tree).save(folder.path(), "tuesday"), monday].concat();
    let warning = "monday.1: dump 1 (level 0, 1991-03-04T02:15:00Z) is older: showing the newest \
                   of 2 full dumps; `--dump 1` shows this one\n";
    command("ls", &sources).is(0, "/new\n/old\n", warning);
    command("ls --dump 1", &sources).is(0, "/old\n", "");
}
