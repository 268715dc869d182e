//! History in every dialect, and across missing and damaged dumps.

use std::collections::BTreeMap;
use std::path::PathBuf;

use tempfile::TempDir;

use super::rows;
use crate::support::mount::Mount;
use crate::support::writer::{Chance, Dialect, Dump, Inode, Order, ROOT, Tree, Written};

fn save(folder: &TempDir, levels: &[&Written]) -> Vec<PathBuf> {
    let save = |(at, level): (usize, &&Written)| level.save(folder.path(), &format!("dump{at}"));
    levels.iter().enumerate().flat_map(save).collect()
}

/// Three levels: `busy` changes before each, `once` before the second, and `quiet` never.
fn three_levels() -> (Tree, [Written; 3]) {
    let (dump, mut tree) = (Dump::new(Dialect::Bsd44, Order::Little), Tree::new());
    let [busy, once, _] =
        ["d/busy", "d/once", "d/quiet"].map(|path| tree.add_file(path, [7; 3000]));
    let first = dump.write(&tree);
    tree.tick();
    tree.modify(busy);
    tree.modify(once);
    let second = dump.upon(&first).write(&tree);
    tree.tick();
    tree.modify(busy);
    let third = dump.upon(&second).write(&tree);
    (tree, [first, second, third])
}

#[test]
fn across_a_missing_dump_nothing_is_called_unchanged() {
    let (folder, (_, [first, _, third])) = (TempDir::new().unwrap(), three_levels());
    let sources = save(&folder, &[&first, &third]);
    let expected = "1 add /d/busy\n1 add /d/once\n1 add /d/quiet\n\
                    2 modify /d/busy\n2 unknown /d/once\n2 unknown /d/quiet\n";
    for flags in ["--glob /d/*", "--glob /d/* --damaged zero"] {
        rows(&sources, flags).is(1, expected, "which was not given");
    }
    let Some(mount) = Mount::new(&sources, "nocache") else { return };
    let names = mount.names(".dumpfs/versions/d/once");
    assert_eq!(names, mount.names(".dumpfs/dumps"));
    let read = |name: &str| std::fs::read(mount.join(".dumpfs/versions/d/once").join(name));
    assert_eq!(read(&names[0]).unwrap(), [7; 3000]);
    assert_eq!(read(&names[1]).unwrap_err().raw_os_error(), Some(libc::EIO));
}

#[test]
fn a_lost_inode_or_directory_is_unknown_and_not_deleted() {
    let (folder, (tree, [first, second, third])) = (TempDir::new().unwrap(), three_levels());
    let without = |level: &Written, path: &str| {
        let mut damaged = level.clone();
        damaged.volumes[0][level.span(tree.paths()[path.as_bytes()])].fill(0);
        damaged
    };
    let sources = save(&folder, &[&first, &without(&second, "d/once"), &third]);
    rows(&sources, "--path /d/once").is(1, "1 add /d/once\n2 unknown /d/once\n", "dump 2");
    let sources = save(&folder, &[&first, &second, &without(&third, "d")]);
    rows(&sources, "--deleted --path /d/quiet").is(1, "3 unknown /d/quiet\n", "dump 3");
}

#[test]
fn a_version_that_is_damaged_in_one_full_dump_is_read_from_another() {
    let (folder, (mut tree, _)) = (TempDir::new().unwrap(), three_levels());
    let dump = Dump::new(Dialect::Bsd44, Order::Little);
    let mut first = dump.write(&tree);
    let data = first.span(tree.paths()[&b"d/once"[..]]).start + 2048;
    first.volumes[0].drain(data..data + 1024);
    tree.tick();
    let sources = save(&folder, &[&first, &dump.write(&tree)]);
    let Some(mount) = Mount::new(&sources, "nocache") else { return };
    let name = &mount.names(".dumpfs/dumps")[0];
    assert!(std::fs::read(mount.join(format!(".dumpfs/dumps/{name}/d/once"))).is_err());
    assert_eq!(mount.names(".dumpfs/versions/d/once"), [name.as_str()]);
    let version = mount.join(format!(".dumpfs/versions/d/once/{name}"));
    assert_eq!(std::fs::read(version).unwrap(), [7; 3000]);
}

#[test]
fn unrelated_file_systems_have_histories_of_their_own() {
    let (folder, mut tree) = (TempDir::new().unwrap(), Tree::new());
    let venus = Dump::new(Dialect::Bsd44, Order::Little);
    tree.add_file("file", "text");
    let first = venus.write(&tree);
    tree.tick();
    let other = Dump { host: "mars", device: "/dev/other", ..venus.clone() }.write(&tree);
    tree.tick();
    tree.unlink(ROOT, b"file");
    tree.free_nameless();
    let sources = save(&folder, &[&first, &other, &venus.upon(&first).write(&tree)]);
    rows(&sources, "").is(0, "1 add /1/file\n3 add /2/file\n2 delete /1/file\n", "");
    rows(&sources, "--path /2").is(0, "3 add /2/file\n", "");
}

/// The writer's model says which paths each state has, and whether the inode at each has changed.
#[test]
fn random_changes_in_every_dialect_that_names_its_disk() {
    let dumps = Dump::in_every_dialect().into_iter().filter(|dump| dump.dialect.has_labels());
    for (seed, dump) in (0..).zip(dumps) {
        let (folder, mut chance) = (TempDir::new().unwrap(), Chance::new(seed, dump.dialect));
        let mut tree = chance.tree(15);
        let (mut levels, mut states): (Vec<Written>, _) = (Vec::new(), Vec::new());
        for day in 0..5 {
            let dump = if day % 3 == 0 { dump.clone() } else { dump.upon(&levels[day - 1]) };
            levels.push(dump.write(&tree));
            let state =
                |(path, number): (Vec<u8>, u32)| (path, (number, tree.inodes[&number].clone()));
            states.push(tree.paths().into_iter().map(state).collect());
            chance.change(&mut tree, 6);
        }
        let sources = save(&folder, &levels.iter().collect::<Vec<_>>());
        let (changes, deleted) = expected_rows(&states, dump.dialect);
        for (flags, mut expected) in [("", changes), ("--deleted", deleted)] {
            let ran = rows(&sources, flags);
            let mut found: Vec<String> = ran.stdout.lines().map(str::to_owned).collect();
            expected = expected.concat().lines().map(str::to_owned).collect();
            found.sort();
            expected.sort();
            assert_eq!((ran.code, found), (Some(0), expected), "{:?} {flags}", dump.dialect);
        }
    }
}

type State = BTreeMap<Vec<u8>, (u32, Inode)>;

fn expected_rows(states: &[State], dialect: Dialect) -> (Vec<String>, Vec<String>) {
    let row =
        |dump, change, path: &[u8]| format!("{dump} {change} /{}\n", String::from_utf8_lossy(path));
    let stamp = |(number, inode): &(u32, Inode)| {
        // UFS2 records neither a ctime nor a generation.
        let rest = (dialect != Dialect::Ufs2).then_some((inode.changed, inode.generation));
        (*number, inode.modified, inode.mode, inode.uid, inode.gid, rest)
    };
    let (mut changes, mut last_held, mut before) = (Vec::new(), BTreeMap::new(), &State::new());
    for (dump, state) in (1..).zip(states) {
        for (path, now) in state {
            match before.get(path) {
                None => changes.push(row(dump, "add", path)),
                Some(then) if stamp(then) != stamp(now) => changes.push(row(dump, "modify", path)),
                Some(_) => {}
            }
            last_held.insert(path, dump);
        }
        let gone = before.keys().filter(|path| !state.contains_key(*path));
        changes.extend(gone.map(|path| row(dump, "delete", path)));
        before = state;
    }
    last_held.retain(|_, dump| *dump < states.len());
    (changes, last_held.into_iter().map(|(path, dump)| row(dump, "delete", path)).collect())
}
