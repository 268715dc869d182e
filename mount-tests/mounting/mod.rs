//! The mount itself: its daemon, its place in the system, and what each call gives.

mod calls;
mod daemon;
mod damage;
mod machine;
mod options;
mod refusals;
mod system;
mod tools;
mod users;

use crate::support::mount::Mount;
use crate::support::writer::{AclEntry, Dialect, Dump, Order, Tree, Written};

fn solaris_dump(tree: &Tree) -> Written {
    Dump::new(Dialect::Solaris, Order::Big).write(tree)
}

/// Mounts an archive from a file that is then deleted. `None` without FUSE.
fn mounted(archive: &[u8], options: &str) -> Option<Mount> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, archive).unwrap();
    Mount::new(&[file.path()], options)
}

/// The ACL of a file with this mode, to which each of these users is added with their permissions.
fn acl(mode: u16, users: impl IntoIterator<Item = (u32, u16)>) -> Vec<AclEntry> {
    let class = |tag, shift: u16| AclEntry { tag, id: 0, permissions: mode >> shift & 7 };
    let named = users.into_iter().map(|(id, permissions)| AclEntry { tag: 2, id, permissions });
    let rest = [class(4, 3), class(0x10, 3), class(0x20, 0)];
    [class(1, 6)].into_iter().chain(named).chain(rest).collect()
}
