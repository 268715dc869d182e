//! xfsdump's archives: those in `data/archives/xfs`, and some that are written here.

mod commands;
mod damage;
mod real;
mod writer;
mod written;

use std::path::{Path, PathBuf};

use crate::support::{data, gunzip};

fn packed(name: &str) -> PathBuf {
    data(&format!("archives/xfs/{name}.xfsdump.gz"))
}

fn unpacked(name: &str, folder: &Path) -> PathBuf {
    gunzip(&packed(name), folder)
}

fn expect_file(name: &str) -> PathBuf {
    data(&format!("archives/xfs/{name}.expect"))
}

fn save(bytes: &[u8], name: &str, folder: &Path) -> PathBuf {
    std::fs::write(folder.join(name), bytes).unwrap();
    folder.join(name)
}
