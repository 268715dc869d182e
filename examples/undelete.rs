//! Brings back each file that has been deleted, from the last dump that held it.
//!
//!     cargo run --example undelete OUT samples/linux.dump samples/linux-level1.dump

use std::collections::BTreeMap;
use std::process::ExitCode;

use dumpfs::{Archive, Change, ExtractOptions, FileKind};

fn main() -> dumpfs::Result<ExitCode> {
    let arguments = Vec::from_iter(std::env::args_os().skip(1));
    let Some((target, sources)) = arguments.split_first() else {
        eprintln!("usage: undelete DIRECTORY SOURCE...");
        return Ok(ExitCode::from(2));
    };
    let archive = Archive::open(sources)?;
    let mut is_complete = true;
    // A later event of a path replaces an earlier one.
    let events = archive.history("/")?.into_iter().map(|event| (event.path.clone(), event));
    for (path, event) in BTreeMap::from_iter(events) {
        if let Change::Unknown(error) = &event.change {
            eprintln!("{path:?}: {error}");
            is_complete = false;
        }
        if event.change != Change::Delete {
            continue;
        }
        let before = archive.at_dump(event.dump - 1)?;
        if before.metadata(&path)?.kind == FileKind::Directory {
            continue;
        }
        let extracted = before.extract(target, &ExtractOptions::new().path(&path))?;
        match extracted.problems.first() {
            None => println!("{path:?}, from dump {}", event.dump - 1),
            Some((_, error)) => eprintln!("{path:?}: {error}"),
        }
        is_complete &= extracted.problems.is_empty();
    }
    Ok(if is_complete { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
