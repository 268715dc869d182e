//! Before a move from dump to rsync: which files of a dump would this rsync command leave out?
//!
//!     cargo run --example would_rsync_send -- '-a --exclude=*.o / host:/b' samples/linux.dump

use dumpfs::{Archive, Policy};

fn main() -> dumpfs::Result<()> {
    let mut arguments = std::env::args_os().skip(1);
    let policy = Policy::rsync(arguments.next().unwrap_or_default());
    let archive = Archive::open(&Vec::from_iter(arguments))?;
    let mut walk = archive.walk("/")?;
    while let Some(entry) = walk.next().transpose()? {
        let verdict = policy.judge(&archive, entry.path())?;
        if !verdict.kept {
            let why = verdict.rule.map_or(verdict.word, |rule| rule.text);
            println!("{:?} is left out: {why:?}", entry.path());
            walk.skip_directory();
        }
    }
    Ok(())
}
