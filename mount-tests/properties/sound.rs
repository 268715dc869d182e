//! Whatever is written is read back, with no warning.

use std::path::PathBuf;

use dumpfs::OpenOptions;

use super::{SEARCHES, cut_at_random, for_dialects, open, title};
use crate::support::mount::Mount;
use crate::support::snapshot::Snapshot;
use crate::support::writer::{Chance, Dialect, Dump, Order, Tree};
use crate::support::{dumpfs, succeed};

fn assert_reads_as(paths: &[PathBuf], options: &OpenOptions, tree: &Tree, case: &str) {
    let expected = Snapshot::of_model(tree).with(|facts| facts.attributes.clear());
    for search in SEARCHES {
        let case = format!("{case}, {search:?}");
        let archive = open(paths, options.clone(), search).expect(&case);
        assert!(archive.warnings().is_empty(), "{case}: {:?}", archive.warnings());
        Snapshot::of_archive(&archive).assert_is(&expected, &case);
    }
}

fn assert_verifies(paths: &[PathBuf]) {
    succeed(dumpfs().args(["verify", "--no-cache"]).args(paths));
}

#[test]
fn a_tree_in_every_dialect() {
    for_dialects(1, |dump, chance, folder| {
        let tree = chance.tree(40);
        let paths = dump.write(&tree).save(folder, "dump");
        assert_reads_as(&paths, &OpenOptions::new(), &tree, &title(&dump));
        assert_verifies(&paths);
    });
}

#[test]
fn volumes_cut_anywhere_and_given_in_any_order_or_joined() {
    for_dialects(2, |dump, chance, folder| {
        let tree = chance.tree(20);
        let dump = cut_at_random(&dump, dump.write(&tree).records.len(), chance);
        let written = dump.write(&tree);
        let mut paths = written.save(folder, "dump");
        chance.rng.shuffle(&mut paths);
        if chance.one_in(4) {
            paths = vec![folder.join("joined")];
            std::fs::write(&paths[0], written.volumes.concat()).unwrap();
        }
        assert_reads_as(&paths, &OpenOptions::new(), &tree, &title(&dump));
        assert_verifies(&paths);
    });
}

#[test]
fn volumes_too_short_to_show_the_length_of_a_record() {
    let folder = tempfile::tempdir().unwrap();
    for dump in Dump::in_every_dialect().into_iter().filter(|it| it.dialect.is_ancient()) {
        let mut tree = Chance::new(0, dump.dialect).tree(0);
        let file = tree.add_file("long", vec![7; 100_000]);
        let whole = dump.write(&tree);
        let middle = whole.span(file).start / whole.record_size + 60;
        let paths = dump.cut_at(&[middle, middle + 5]).write(&tree).save(folder.path(), "dump");
        assert_reads_as(&paths, &OpenOptions::new(), &tree, &title(&dump));
    }
}

#[test]
fn a_tree_that_changes_between_levels() {
    for_dialects(1, |first, chance, folder| {
        let mut dump = Dump { metadata_only: chance.rng.bool(), ..first };
        let mut tree = chance.tree(20);
        let (mut paths, mut states) = (Vec::new(), Vec::new());
        for level in 0..4 {
            let written = dump.write(&tree);
            paths.extend(written.save(folder, &format!("level{level}")));
            states.push((written.date, tree.clone()));
            let changes = chance.pick([0, 3, 12, 12]);
            chance.change(&mut tree, changes);
            dump = dump.upon(&written);
            if dump.dialect.is_solaris() {
                dump.dialect = chance.pick([Dialect::Solaris, Dialect::Mtb(2048), dump.dialect]);
            }
        }
        chance.rng.shuffle(&mut paths);
        for ((date, tree), number) in states.iter().zip(1..) {
            let options =
                chance.pick([OpenOptions::new().dump(number), OpenOptions::new().as_of(*date)]);
            assert_reads_as(&paths, &options, tree, &format!("{}, dump {number}", title(&dump)));
        }
        assert_verifies(&paths);
    });
}

#[test]
fn a_later_dump_stands_in_for_a_base_with_a_warning() {
    let (folder, dump) = (tempfile::tempdir().unwrap(), Dump::new(Dialect::Solaris, Order::Big));
    let mut tree = Tree::new();
    let base = dump.write(&tree);
    tree.tick();
    tree.add_file("between", "");
    let later = dump.write(&tree).save(folder.path(), "later");
    tree.tick();
    let paths = [later, dump.upon(&base).write(&tree).save(folder.path(), "next")].concat();
    let archive = open(&paths, OpenOptions::new(), SEARCHES[0]).unwrap();
    assert!(archive.warnings()[0].contains("using the later dump 1"));
    assert_verifies(&paths);
}

#[test]
fn acls_and_attributes_through_a_mount_of_two_levels() {
    for_dialects(1, |dump, chance, folder| {
        if !dump.dialect.has_attributes() {
            return;
        }
        let mut tree = chance.tree(30);
        let full = cut_at_random(&dump, dump.write(&tree).records.len(), chance).write(&tree);
        chance.change(&mut tree, 15);
        let next = Dump { metadata_only: chance.rng.bool(), ..dump.upon(&full) }.write(&tree);
        let paths = [full.save(folder, "level0"), next.save(folder, "level1")].concat();
        let Some(mount) = Mount::new(&paths, "nocache") else { return };
        Snapshot::of_directory(mount.path()).assert_is(&Snapshot::of_model(&tree), &title(&dump));
    });
}
