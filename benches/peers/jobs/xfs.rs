//! An xfsdump of the usual tree, beside `xfsrestore`.

use std::fs;

use super::Bench;
use crate::Result;
use crate::census::{Census, checksum, ensure_same};
use crate::measure::race;
use crate::report::Target;
use crate::system::{bytes_cached, evict, quoted};
use crate::workload::{Size, Workload};

const FETCHED: &[&str] = &[
    "xfsdump job, from a cold cache",
    "MB fetched",
    "by `xfsrestore`",
    "MB in the archive",
    "target",
    "met",
];

fn xfsrestore(archive: &str, arguments: &str) -> String {
    format!("xfsrestore -F -J -v silent -f {archive} {arguments}")
}

/// The bytes of the archive that a script brings into the page cache.
fn fetched_by(
    bench: &Bench,
    archive: &str,
    script: &str,
    check: impl Fn() -> Result,
) -> Result<f64> {
    evict(archive)?;
    bench.command(script, check)?;
    bytes_cached(archive)
}

fn add_row(bench: &mut Bench, job: &str, [ours, peer, whole]: [f64; 3], most: f64) {
    let [fetched, by_peer, len, target] =
        [ours, peer, whole, most].map(|bytes| format!("{:.1}", bytes / 1e6));
    let verdict = bench.report.verdict(ours <= most).into();
    bench.report.row(FETCHED, &[job.into(), fetched, by_peer, len, target, verdict]);
}

/// The media header gives the offset of the first file, in the writer's byte order or big-endian.
fn front_len(workload: &Workload) -> Result<f64> {
    let mut mark = [0; 8];
    std::os::unix::fs::FileExt::read_exact_at(
        &fs::File::open(workload.level(0))?,
        &mut mark,
        0x600,
    )?;
    Ok(u64::from_be_bytes(mark).min(u64::from_le_bytes(mark)) as f64)
}

pub fn reads(bench: &mut Bench) -> Result {
    let xfs = bench.workload(Size::Xfs)?;
    let archive = xfs.level(0);
    let whole = fs::metadata(&archive)?.len() as f64;

    let list = format!(r#"{} ls --no-cache {archive} >"$out/names""#, bench.dumpfs);
    let ours = fetched_by(bench, &archive, &list, || bench.ensure_lines("names", xfs.entries))?;
    let peer = fetched_by(bench, &archive, &xfsrestore(&archive, "-t >/dev/null"), || Ok(()))?;
    add_row(bench, "the names", [ours, peer, whole], 2.0 * front_len(&xfs)?);

    let last = quoted(&xfs.last_file);
    let is_right = || {
        ensure_same(
            "the last file's checksum",
            checksum(&bench.out.join(&xfs.last_file))?,
            xfs.last_checksum,
        )
    };
    let extract =
        format!(r#"{} extract --no-cache {archive} --path {last} -C "$out""#, bench.dumpfs);
    let ours = fetched_by(bench, &archive, &extract, is_right)?;
    let peer = fetched_by(
        bench,
        &archive,
        &xfsrestore(&archive, &format!(r#"-s {last} "$out""#)),
        is_right,
    )?;
    add_row(bench, "the last file", [ours, peer, whole], 0.05 * whole);
    Ok(())
}

pub fn extract(bench: &mut Bench) -> Result {
    let xfs = bench.workload(Size::Xfs)?;
    let archive = xfs.level(0);
    bench.warm = vec![archive.clone()];
    let side = |script: &str| {
        bench.command(script, || {
            ensure_same("the extracted tree", Census::of(&bench.out)?, xfs.whole)
        })
    };
    let ours = format!(r#"{} extract --no-cache {archive} -C "$out""#, bench.dumpfs);
    let peer = xfsrestore(&archive, r#""$out""#);
    let [ours, peer] = race(bench.runs, [&|| side(&ours), &|| side(&peer)])?;
    bench.report.times(
        "xfsdump: `extract` everything",
        &ours,
        ("`xfsrestore`", &peer),
        &[Target::Within(1.0)],
    );
    Ok(())
}
