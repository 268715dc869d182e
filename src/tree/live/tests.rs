use std::fs;
use std::os::unix::fs::symlink;

use tempfile::TempDir;

use super::*;
use crate::tree::{AttributeValue, SharedTree};

fn live() -> (TempDir, SharedTree) {
    let top = TempDir::new().unwrap();
    let tree = Arc::new(LiveTree::open(top.path()).unwrap());
    (top, tree)
}

fn contents(tree: &SharedTree, path: &str) -> Result<Vec<u8>> {
    tree.read_whole(tree.resolve(path.as_bytes())?, 100)
}

#[test]
fn hard_links_share_a_node_that_outlives_a_name() {
    let (top, tree) = live();
    fs::write(top.path().join("a"), "one").unwrap();
    fs::hard_link(top.path().join("a"), top.path().join("b")).unwrap();
    fs::write(top.path().join("c"), "two").unwrap();
    let nodes: Vec<_> = tree.list(ROOT).unwrap().entries.iter().map(|entry| entry.node).collect();
    assert!(nodes[0] == nodes[1] && nodes[1] != nodes[2]);
    fs::rename(top.path().join("c"), top.path().join("b")).unwrap();
    assert_eq!(tree.read_whole(nodes[0], 100).unwrap(), b"one");
    assert_eq!(contents(&tree, "b").unwrap(), b"two");
}

#[test]
fn a_directory_swapped_for_a_symlink_is_not_followed() {
    let (top, tree) = live();
    let outside = TempDir::new().unwrap();
    fs::write(outside.path().join("secret"), "x").unwrap();
    fs::create_dir(top.path().join("d")).unwrap();
    let directory = tree.resolve(b"d").unwrap();
    fs::remove_dir(top.path().join("d")).unwrap();
    symlink(outside.path(), top.path().join("d")).unwrap();
    assert!(tree.lookup(directory, b"secret").is_err());
    assert_eq!(contents(&tree, "d/secret").unwrap_err().kind(), ErrorKind::NotADirectory);
    let target = tree.read_link(tree.resolve(b"d").unwrap()).unwrap();
    assert_eq!(target, outside.path().as_os_str().as_bytes());
    assert_eq!(tree.lookup(ROOT, b"..").unwrap(), None);
}

#[test]
fn paths_may_be_longer_than_the_host_allows() {
    let (top, tree) = live();
    let name = "n".repeat(200);
    let mut open = OwnedFd::from(File::open(top.path()).unwrap());
    for _ in 0..40 {
        rustix::fs::mkdirat(&open, &name, rustix::fs::Mode::RWXU).unwrap();
        open = host::open_directory(&open, name.as_bytes()).unwrap();
    }
    let mut longest = 0;
    let measure = |path: &[u8], _: crate::tree::Visit<'_>| {
        longest = path.len();
        Ok(())
    };
    tree.walk(ROOT, b"", measure).unwrap();
    assert_eq!(longest, 40 * 201);
}

#[test]
fn holes_are_skipped_and_attributes_read() {
    let (top, tree) = live();
    let path = top.path().join("sparse");
    File::create(&path).unwrap().write_all_at(b"end", 1 << 30).unwrap();
    let node = tree.resolve(b"sparse").unwrap();
    let data = tree.next_data(node, 0).unwrap().unwrap();
    assert!(data.start > 0 && data.end == (1 << 30) + 3);
    assert_eq!(tree.next_data(node, data.end).unwrap(), None);
    if xattr::set(&path, "user.colour", b"red").is_ok() {
        let named = tree.attributes(node).unwrap().named;
        let colour = named.iter().find(|attribute| attribute.name == b"colour").unwrap();
        assert_eq!(colour.value, AttributeValue::Bytes(b"red".to_vec()));
    }
}

#[test]
fn another_file_system_is_a_mount_point() {
    let machine: SharedTree = Arc::new(LiveTree::open(Path::new("/")).unwrap());
    assert!(machine.is_mount_point(machine.resolve(b"/proc").unwrap()));
    assert!(machine.changes_file_system_type(machine.resolve(b"/proc").unwrap()));
    assert!(!machine.is_mount_point(machine.resolve(b"/proc/1").unwrap()));
}
