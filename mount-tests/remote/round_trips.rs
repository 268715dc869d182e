//! Searches, listings and walks on slow storage find the right files, in few requests.

use super::proxy::Proxy;
use super::servers::nginx;
use super::*;
use crate::support::writer::{Body, Contents};

const DIRECTORIES: usize = 100;
const ENTRIES: usize = 3000;

/// Each directory's files lie all over the dump, with two long files among them.
fn scattered_tree() -> Tree {
    let (mut tree, mut rng) = (Tree::new(), fastrand::Rng::with_seed(1));
    for number in 0..ENTRIES {
        let path = format!("d{}/{number}", rng.usize(..DIRECTORIES));
        let len = if number % 1500 == 700 { 5 << 20 } else { rng.usize(..8000) };
        tree.add(path, Body::File(Contents::of(vec![number as u8; len])));
    }
    tree
}

#[test]
fn a_walk_takes_far_fewer_requests_than_there_are_files() {
    let place = Place::new();
    let Some(server) = nginx(&place, "") else { return };
    let (proxy, tree) = (Proxy::before(&server), scattered_tree());
    let expected = Snapshot::of_model(&tree);
    // In the second, one header stands for all of a long file, so probes there meet none.
    for dialect in [Dialect::Bsd44, Dialect::LinuxRuns] {
        let name = format!("{dialect:?}.dump");
        place.publish(&name, Dump::new(dialect, Order::Little).write(&tree).bytes());
        proxy.heal();
        let archive = dumpfs::OpenOptions::new().cache(false).open(&[proxy.url(&name)]).unwrap();
        Snapshot::of_archive(&archive).assert_is(&expected, &name);
        assert!(proxy.requests().len() < ENTRIES / 5, "{name}: {}", proxy.requests().len());
    }
}

#[test]
fn a_long_file_has_no_hole_where_the_search_for_one_pauses() {
    let place = Place::new();
    let Some(server) = nginx(&place, "") else { return };
    let (data_end, size) = (9 << 20, 64 << 20);
    let runs = [(0, vec![1; data_end]), (size - 8192, vec![2; 8192])].into();
    let mut tree = Tree::new();
    tree.add("sparse", Body::File(Contents { size, runs }));
    place.publish("s.dump", Dump::new(Dialect::Bsd44, Order::Little).write(&tree).bytes());
    let words = ["mount", &server.url("s.dump")];
    let Some(mount) = Mount::with(place.dumpfs().args(words)) else { return };
    let file = fs::File::open(mount.join("sparse")).unwrap();
    let hole = rustix::fs::seek(&file, rustix::fs::SeekFrom::Hole(0)).unwrap();
    let data = rustix::fs::seek(&file, rustix::fs::SeekFrom::Data(hole)).unwrap();
    assert_eq!((hole, data), (data_end as u64, size - 8192));
}

/// The long file is larger than the memory for blocks, which all sources share.
#[test]
fn what_has_been_evicted_is_fetched_ahead_again() {
    let place = Place::new();
    let Some(server) = nginx(&place, "") else { return };
    let (proxy, mut small, mut long) = (Proxy::before(&server), Tree::new(), Tree::new());
    let mut small_paths = String::new();
    for number in 0..1000 {
        small.add_file(number.to_string(), [b's'; 20_000]);
        small_paths += &format!("/1/{number}\n");
    }
    long.add_file("long", vec![b'l'; 80 << 20]);
    let dump = Dump::new(Dialect::Bsd44, Order::Little);
    place.publish("1.dump", dump.write(&small).bytes());
    let other = Dump { file_system: "/usr", device: "/dev/sd1a", ..dump };
    place.publish("2.dump", other.write(&long).bytes());
    fs::write(place.join("list"), format!("{small_paths}/2/long\n{small_paths}")).unwrap();
    let words = ["cat", &proxy.url("1.dump"), &proxy.url("2.dump"), "--paths-from", "list"];
    let ran = run(place.dumpfs().args(words));
    assert_eq!(ran.stdout.len(), 2 * 1000 * 20_000 + (80 << 20), "{}", ran.stderr);
    assert!(proxy.requests().len() < 400, "{} requests", proxy.requests().len());
}

#[test]
fn the_pieces_of_a_compressed_dump_are_not_downloaded_for_a_second_listing() {
    let place = Place::new();
    let Some(server) = nginx(&place, "") else { return };
    let (proxy, mut tree, mut noise) = (Proxy::before(&server), Tree::new(), vec![0; 1 << 20]);
    for number in 0..12 {
        // Four bits to a byte, so that no header shows through a stored block.
        noise.fill_with(|| fastrand::u8(..16));
        tree.add_file(number.to_string(), noise.repeat(3));
    }
    let dump = Dump::new(Dialect::Bsd44, Order::Little).write(&tree);
    let packed = crate::wrappings::wrap::through("gzip -1", dump.bytes());
    let mut words = vec!["ls".to_owned()];
    for (name, piece) in ["xaa", "xab"].into_iter().zip(packed.chunks(packed.len() / 2 + 1)) {
        place.publish(name, piece);
        words.push(proxy.url(name));
    }
    for _ in 0..2 {
        proxy.heal();
        assert_eq!(run(place.dumpfs().args(&words)).stdout.lines().count(), 12);
    }
    assert!(proxy.bytes() < packed.len() * 2 / 3, "{} of {}", proxy.bytes(), packed.len());
}

/// The archive is larger than the memory for blocks, and its names are not in its files' order.
#[test]
fn whole_tree_commands_fetch_an_archive_once_and_ls_only_its_directories() {
    let place = Place::empty();
    let Some(server) = nginx(&place, "") else { return };
    let (proxy, mut tree) = (Proxy::before(&server), scattered_tree());
    for number in 0..24 {
        tree.add_file(format!("d{}/long", 23 - number), vec![number; 3 << 20]);
    }
    let written = Dump::new(Dialect::Bsd44, Order::Little).write(&tree);
    let len = written.bytes().len();
    place.publish("a.dump", written.bytes());
    for (command, max_len) in
        [("ls", len / 40), ("verify", len / 100 * 115), ("manifest", len / 100 * 115)]
    {
        proxy.heal();
        let ran = run(place.dumpfs().args([command, "--no-cache", &proxy.url("a.dump")]));
        assert_eq!(ran.code, Some(0), "{}", ran.stderr);
        assert!(command == "verify" || ran.stdout.lines().count() >= ENTRIES + DIRECTORIES);
        assert!(proxy.bytes() <= max_len, "{command}: {} of {len}", proxy.bytes());
    }
}
