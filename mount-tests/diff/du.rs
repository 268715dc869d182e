//! `du`.

use super::{Rows, rows};
use crate::support::real_dump::Disk;

fn du(words: &str, path: &std::path::Path) -> Rows {
    rows(
        &format!("du @{words}"),
        &[&path],
        &["path", "files", "bytes", "kept_bytes", "dropped_bytes"],
    )
}

#[test]
fn each_inode_counts_once_in_each_directory_that_has_it() {
    let Some(mut disk) = Disk::new() else { return };
    disk.shell(
        "mkdir -p a/x a/y b; truncate -s 1000 a/x/f; ln a/x/f a/y/f.o; ln a/x/f b/f.o; ln -s f a/l
         truncate -s 20 a/y/g.o; truncate -s 3 b/h",
    );
    let full = disk.dump(0, &[]);
    let all =
        ["/ 3 1023", "/a 2 1020", "/a/y 2 1020", "/b 2 1003", "/a/x 1 1000", "/lost+found 0 0"];
    du("", &full).are(0, &all);
    du(" --copy", disk.top()).are(0, &all);
    du(" --depth 0", &full).are(0, &["/ 3 1023"]);
    du(" --depth 1 --exclude *.o", &full).are(
        0,
        &["/ 3 1023 1003 20", "/a 2 1020 1000 20", "/b 2 1003 3 1000", "/lost+found 0 0 0 0"],
    );

    disk.shell("truncate -s 500 b/h");
    du("", &disk.dump(1, &[])).are(0, &["/ 1 500", "/b 1 500"]);
}
