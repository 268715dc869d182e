//! How long the first file takes, and how much is read for it.

use std::fs;

use super::{Bench, browsing, restore};
use crate::Result;
use crate::census::{checksum, ensure_same};
use crate::measure::{Sample, race};
use crate::report::Target;
use crate::system::{Evictor, bytes_cached, evict, quoted};
use crate::workload::{Size, Workload};

const READS: &[&str] =
    &["job, from a cold cache", "read calls", "MB asked for", "MB fetched", "MB in the archive"];

fn ensure_last_file(
    bench: &Bench,
    workload: &Workload,
    copy: impl AsRef<std::path::Path>,
) -> Result {
    ensure_same(
        "the last file's checksum",
        checksum(&bench.out.join(copy))?,
        workload.last_checksum,
    )
}

pub fn last_by_mount(bench: &Bench, workload: &Workload, mounter: &str) -> Result<Sample> {
    let script = format!(r#"cat "$mnt"/{} >"$out/copy""#, quoted(&workload.last_file));
    bench.on_mount(mounter, &script, || ensure_last_file(bench, workload, "copy"))
}

fn last_by_restore(bench: &Bench, workload: &Workload, archive: &str) -> Result<Sample> {
    let script = restore(archive, &format!("-x -a -o {}", quoted(&workload.last_file)));
    bench.command(&script, || ensure_last_file(bench, workload, &workload.last_file))
}

pub fn first_file(bench: &mut Bench) -> Result {
    let large = bench.workload(Size::Large)?;
    let archive = large.level(0);
    let ours =
        || evict(&archive).and_then(|()| last_by_mount(bench, &large, &bench.mounter(&archive)));
    let peer = || {
        evict(&archive)?;
        let _evictor = Evictor::start(&archive);
        last_by_restore(bench, &large, &archive)
    };
    let [ours, peer] = race(bench.runs, [&ours, &peer])?;
    let job = "large, cold: mount and read the last file";
    let targets = [Target::Faster(100.0), Target::Memory(100.0)];
    bench.report.times(job, &ours, ("`restore -x`", &peer), &targets);
    Ok(())
}

pub fn late_file_z2(bench: &mut Bench) -> Result {
    let usual = bench.workload(Size::Usual)?;
    let archive = usual.file("z2.dump");
    bench.warm = vec![archive.clone()];
    let ours = || last_by_mount(bench, &usual, &bench.mounter(&archive));
    let [ours, peer] = race(bench.runs, [&ours, &|| last_by_restore(bench, &usual, &archive)])?;
    let job = "`-z2`, no index: mount and read the last file";
    bench.report.times(job, &ours, ("`restore -x`", &peer), &[Target::Faster(5.0)]);
    Ok(())
}

pub fn second_gzip_mount(bench: &mut Bench) -> Result {
    let usual = bench.workload(Size::Usual)?;
    let archive = usual.file("dump.gz");
    bench.warm = vec![archive.clone()];
    let mount = || last_by_mount(bench, &usual, &format!("{} mount {archive}", bench.dumpfs));
    let forget = format!("rm -rf {}", quoted(&bench.scratch.join("cache")));
    let [first, second] = race(bench.runs, [&|| bench.sh(&forget).and_then(|_| mount()), &mount])?;
    let job = "gzip, second time: mount and read the last file";
    bench.report.times(job, &second, ("the first time", &first), &[Target::Faster(10.0)]);
    Ok(())
}

/// Runs a job on a mount under strace, and reports what it read of the archive.
fn count_reads(
    bench: &mut Bench,
    job: &str,
    archive: &str,
    run: impl Fn(&Bench, &str) -> Result<Sample>,
) -> Result {
    let log = bench.scratch.join("strace");
    let calls = "-e trace=read,pread64,readv,preadv,preadv2 -e signal=none";
    let strace =
        format!("strace -DD -f -qq -s 0 {calls} -P \"$PWD/{archive}\" -o {}", quoted(&log));
    evict(archive)?;
    run(bench, &format!("{strace} {} 2>/dev/null", bench.mounter(archive)))?;
    let log = fs::read_to_string(log)?;
    let lengths: Vec<f64> =
        log.lines().filter_map(|line| line.rsplit_once(" = ")?.1.parse().ok()).collect();
    let bytes = [lengths.iter().sum(), bytes_cached(archive)?, fs::metadata(archive)?.len() as f64];
    let [asked, fetched, whole] = bytes.map(|bytes| format!("{:.1}", bytes / 1e6));
    bench.report.row(READS, &[job.into(), lengths.len().to_string(), asked, fetched, whole]);
    Ok(())
}

pub fn first_file_reads(bench: &mut Bench) -> Result {
    let large = bench.workload(Size::Large)?;
    count_reads(bench, "large: mount and read the last file", &large.level(0), |bench, mounter| {
        last_by_mount(bench, &large, mounter)
    })
}

pub fn cold_walk_reads(bench: &mut Bench) -> Result {
    let usual = bench.workload(Size::Usual)?;
    count_reads(bench, "`find -ls`", &usual.level(0), |bench, mounter| {
        browsing::walk(bench, mounter, "", usual.entries)
    })
}
