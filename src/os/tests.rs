//! What both versions must do. The standard library is the reference.

use std::fs::{self, File};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, symlink};

use super::*;
use crate::file::{Acl, AclEntry, AclTag, Device};

#[test]
fn a_listing_and_each_status_agree_with_the_standard_library() {
    let folder = tempfile::tempdir().unwrap();
    let directory = File::open(folder.path()).unwrap();
    fs::write(folder.path().join("file"), "text").unwrap();
    symlink("file", folder.path().join("link")).unwrap();
    files::make_special(directory.as_fd(), "pipe", FileKind::Fifo, 0).unwrap();
    assert!(fs::metadata(folder.path().join("pipe")).unwrap().file_type().is_fifo());

    let mut names = Vec::new();
    files::list(&directory, |entry| names.push(entry.name.to_vec())).unwrap();
    names.sort();
    assert_eq!(names, [&b"."[..], b"..", b"file", b"link", b"pipe"]);
    for name in &names[2..] {
        let expected = fs::symlink_metadata(folder.path().join(os_str(name))).unwrap();
        let Status { device, metadata, .. } = files::status(&directory, name).unwrap();
        assert_eq!((device, metadata.inode), (expected.dev(), expected.ino()));
        assert_eq!(metadata.kind.mode_bits() | u32::from(metadata.mode), expected.mode());
        assert_eq!((metadata.size, metadata.device), (expected.len(), Device::default()));
        assert_eq!(i64::from(metadata.modified.nanoseconds), expected.mtime_nsec());
    }
}

#[test]
fn an_acl_is_set_and_read_back_or_else_refused() {
    let file = tempfile::tempfile().unwrap();
    let tags = [AclTag::Owner, AclTag::User(7), AclTag::OwningGroup, AclTag::Mask, AclTag::Other];
    let entries = tags.map(|tag| AclEntry { tag, permissions: 4 });
    let (name, value) = (b"system.posix_acl_access", Acl::new(entries.into()).unwrap().to_xattr());
    let is_set = attributes::set(Target::Open(file.as_fd()), name, &value).is_ok();
    assert_eq!(acl::is_present(Target::Open(file.as_fd())).unwrap(), is_set);

    // One that another program has set is never overlooked.
    let _ = xattr::FileExt::set_xattr(&file, os_str(name), &value);
    if acl::is_present(Target::Open(file.as_fd())).unwrap() {
        match attributes::read_open(&file) {
            Ok(found) => assert!(found.contains(&(name.to_vec(), value))),
            Err(error) => assert!(!is_set && error.to_string().contains("has an ACL")),
        }
    }
    acl::remove_access(Target::Open(file.as_fd()));
    assert!(!acl::is_present(Target::Open(file.as_fd())).unwrap());
}

#[test]
fn our_own_mount_is_known_by_any_path_to_it() {
    let own = files::OwnMount::new("/dev".as_ref()).unwrap();
    let top = File::open("/").unwrap();
    assert!(own.is_at("/usr/../dev".as_ref()) && !own.is_at("/usr".as_ref()));
    assert_eq!(own.status(&top, b"dev").unwrap().map(|status| status.device), Some(own.device));
    assert!(own.status(&top, b"usr").unwrap().is_none());
}
