//! Compressed dumps, beside the fastest decoders, `zcat | restore` and ratarmount.

use std::path::Path;

use super::{Bench, browsing, reaching};
use crate::Result;
use crate::census::{checksum, ensure_same};
use crate::measure::{Sample, race};
use crate::report::Target;
use crate::system::{quoted, sh};
use crate::workload::{Size, Workload};

pub const MEMORY: Target = Target::Memory(256.0);
/// For jobs in which one run decodes the whole stream.
pub const MAX_SLOW_RUNS: usize = 3;

pub struct Format {
    pub name: &'static str,
    extension: &'static str,
    compress: &'static str,
    /// The usual way to feed `restore`.
    pub cat: &'static str,
    fastest: &'static str,
    /// The most that `verify` may take, as a multiple of the fastest decoder's time.
    verify_within: f64,
}

/// xz has the blocks of `xz -T` at its usual preset, but a lower one, which is quicker to make.
pub const FORMATS: [Format; 4] = [
    Format {
        name: "gzip",
        extension: "gz",
        compress: "pigz",
        cat: "zcat",
        fastest: "rapidgzip -dcf -P0 --verify",
        verify_within: 1.25,
    },
    Format {
        name: "bzip2",
        extension: "bz2",
        compress: "lbzip2",
        cat: "bzcat",
        fastest: "ibzip2 -dcf -P0",
        verify_within: 1.25,
    },
    Format {
        name: "xz",
        extension: "xz",
        compress: "xz -T0 -1 --block-size=24MiB",
        cat: "xzcat",
        fastest: "xz -dc -T0",
        verify_within: 1.25,
    },
    Format {
        name: "zstd",
        extension: "zst",
        compress: "zstd -T0",
        cat: "zstdcat",
        fastest: "zstd -dc",
        verify_within: 2.0,
    },
];

impl Format {
    /// `file`, compressed. It is made once and kept.
    pub fn of(&self, file: &str) -> Result<String> {
        let packed = format!("{file}.{}", self.extension);
        if !Path::new(&packed).exists() {
            eprintln!("making {packed}");
            sh(&format!("{} <{file} >{packed}.new; mv {packed}.new {packed}", self.compress))?;
        }
        Ok(packed)
    }
}

/// Makes all that these jobs read.
pub fn prepare(bench: &Bench) -> Result {
    let system = bench.workload(Size::System)?;
    FORMATS.iter().try_for_each(|format| format.of(&system.level(0)).map(drop))?;
    FORMATS[..2].iter().try_for_each(|format| format.of(&system.file("tar")).map(drop))
}

/// Runs a job on the workload in each format, with the compressed dump in the page cache.
pub fn in_each(
    bench: &mut Bench,
    formats: &[Format],
    job: impl Fn(&mut Bench, &Workload, &Format, &str) -> Result,
) -> Result {
    let system = bench.workload(Size::System)?;
    formats.iter().try_for_each(|format| {
        let archive = format.of(&system.level(0))?;
        bench.warm = vec![archive.clone()];
        job(bench, &system, format, &archive)
    })
}

fn forget_indexes(bench: &Bench) -> Result {
    bench.sh(&format!("rm -rf {}", quoted(&bench.scratch.join("cache")))).map(drop)
}

fn index(bench: &Bench, archive: &str) -> Result {
    bench.sh(&format!("{} info {archive}", bench.dumpfs)).map(drop)
}

/// A spool there would fail, which shows that none is made.
pub const NO_SPOOL: &str = "/nonexistent";

pub fn verify(bench: &mut Bench) -> Result {
    in_each(bench, &FORMATS, |bench, system, format, archive| {
        let script =
            format!(r#"{} verify --spool {NO_SPOOL} {archive} >"$out/said""#, bench.dumpfs);
        let sound = format!("No damage found in {} entries", system.entries);
        let check = || bench.sh(&format!(r#"tr -d , <"$out/said" | grep '{sound}'"#)).map(drop);
        let ours = || forget_indexes(bench).and_then(|()| bench.command(&script, check));
        let peer = || bench.command(&format!("{} {archive} >/dev/null", format.fastest), || Ok(()));
        let [ours, peer] = race(bench.runs.min(MAX_SLOW_RUNS), [&ours, &peer])?;
        let (job, name) =
            (format!("{}: first `verify`", format.name), format!("`{}`", format.fastest));
        let targets = [Target::Within(format.verify_within), MEMORY];
        bench.report.times(&job, &ours, (&name, &peer), &targets);
        Ok(())
    })
}

pub fn listing(bench: &mut Bench) -> Result {
    in_each(bench, &FORMATS, |bench, system, format, archive| {
        let plain = system.level(0);
        bench.warm.push(plain.clone());
        index(bench, archive)?;
        let list = |file: &str| {
            let script = format!(r#"{} ls -l {file} >"$out/listing""#, bench.dumpfs);
            bench.command(&script, || bench.ensure_lines("listing", system.entries))
        };
        let find = |file: &str| {
            browsing::walk(bench, &format!("{} mount {file}", bench.dumpfs), "", system.entries)
        };
        let restore = format!(r#"{} {archive} | restore -t -f - >"$out/listing""#, format.cat);
        let [ls, plain_ls, restore, find, plain_find] = race(
            bench.runs,
            [
                &|| list(archive),
                &|| list(&plain),
                &|| bench.command(&restore, || Ok(())),
                &|| find(archive),
                &|| find(&plain),
            ],
        )?;
        let (name, targets) = (format.name, [Target::Within(2.0), MEMORY]);
        let job = format!("{name}, second time: `ls -l`");
        bench.report.times(&job, &ls, ("the plain dump", &plain_ls), &targets);
        bench.report.times(&job, &ls, (&format!("`{} \\| restore -t`", format.cat), &restore), &[]);
        let job = format!("{name}, second time: mount and `find -ls`");
        bench.report.times(&job, &find, ("the plain dump", &plain_find), &targets);
        Ok(())
    })
}

fn ensure_last_file(bench: &Bench, system: &Workload, copy: &Path) -> Result {
    ensure_same("the last file's checksum", checksum(&bench.out.join(copy))?, system.last_checksum)
}

fn last_by_mount(bench: &Bench, system: &Workload, archive: &str) -> Result<Sample> {
    reaching::last_by_mount(bench, system, &format!("{} mount {archive}", bench.dumpfs))
}

/// zstd has one frame here, so it is decoded from its start.
pub fn late_file(bench: &mut Bench) -> Result {
    in_each(bench, &FORMATS, |bench, system, format, archive| {
        index(bench, archive)?;
        let last = &system.last_file;
        let script =
            format!(r#"{} cat {archive} --path {} >"$out/copy""#, bench.dumpfs, quoted(last));
        let ours = || bench.command(&script, || ensure_last_file(bench, system, "copy".as_ref()));
        let script = format!(
            r#"{} {archive} | (cd "$out"; restore -x -a -o -f - {})"#,
            format.cat,
            quoted(last)
        );
        let peer = || bench.command(&script, || ensure_last_file(bench, system, last));
        // The peer takes so much longer that one run of it will do.
        let ([ours], [peer]) = (race(bench.runs, [&ours])?, race(1, [&peer])?);
        let job = format!("{}, second time: `cat` the last file", format.name);
        let name = format!("`{} \\| restore -x`", format.cat);
        bench.report.times(&job, &ours, (&name, &peer), &[Target::Faster(1.0), MEMORY]);
        Ok(())
    })
}

/// ratarmount can't read a dump, so it gets a tar file of the same tree.
pub fn ratarmount(bench: &mut Bench) -> Result {
    in_each(bench, &FORMATS[..2], |bench, system, format, archive| {
        let tar = format.of(&system.file("tar"))?;
        bench.warm.push(tar.clone());
        let index_file = quoted(&bench.scratch.join("cache/ratarmount"));
        let mounter = format!("ratarmount -P 0 --index-file {index_file} {tar}");
        forget_indexes(bench)?;
        for (time, runs) in [("first", 1), ("second", bench.runs)] {
            let ours = || last_by_mount(bench, system, archive);
            let peer = || reaching::last_by_mount(bench, system, &mounter);
            let [ours, peer] = race(runs, [&ours, &peer])?;
            let job = format!("{}, {time} time: mount and read the last file", format.name);
            bench.report.times(&job, &ours, ("`ratarmount`, on a tar", &peer), &[]);
        }
        Ok(())
    })
}
