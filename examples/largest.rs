//! Lists the dumps of a backup, and its ten largest files.
//!
//!     cargo run --example largest samples/linux.dump samples/linux-level1.dump

use std::cmp::Reverse;

use dumpfs::{Archive, FileKind};

fn main() -> dumpfs::Result<()> {
    let archive = Archive::open(&Vec::from_iter(std::env::args_os().skip(1)))?;
    for dump in archive.dumps() {
        let kind = if dump.base_date.is_some() { "incremental" } else { "full" };
        println!("dump {}: {kind}, of {}", dump.number, dump.host.display());
    }
    let mut files = Vec::new();
    for entry in archive.walk("/")? {
        // Damage costs only the entries that it touches.
        match entry.and_then(|entry| Ok((entry.metadata()?, entry))) {
            Ok((metadata, entry)) if metadata.kind == FileKind::File => {
                files.push((Reverse(metadata.size), entry.path().to_owned()));
            }
            Ok(_) => {}
            Err(error) => eprintln!("{error}"),
        }
    }
    files.sort();
    for (Reverse(size), path) in files.iter().take(10) {
        println!("{size:>12} {path:?}");
    }
    Ok(())
}
