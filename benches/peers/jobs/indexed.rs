//! Index files, beside ratarmount with its own, and over a slow network.

use std::fs;
use std::sync::Arc;

use super::compressed::{FORMATS, MAX_SLOW_RUNS, MEMORY, NO_SPOOL, in_each};
use super::{Bench, reaching};
use crate::Result;
use crate::measure::race;
use crate::report::Target;
use crate::slow::{Device, Kind, SlowSite};
use crate::system::quoted;

const SIZES: &[&str] = &["index of", "MB", "share of the archive", "target", "met"];
const REQUESTS: &[&str] =
    &["job, with an index", "time", "requests", "MB fetched", "target", "met"];

/// It is kept apart from the workload, where every other job would find it.
fn index_file(bench: &Bench) -> String {
    bench.scratch.join("kept.dumpfs-index").to_string_lossy().into()
}

fn make_index(bench: &Bench, archive: &str) -> String {
    format!("{} index {archive} -o {}", bench.dumpfs, quoted(index_file(bench).as_ref()))
}

fn report_size(
    bench: &mut Bench,
    what: &str,
    index: &str,
    archive: &str,
    limit: Option<f64>,
) -> Result {
    let len = fs::metadata(index)?.len() as f64;
    let percent = 100.0 * len / fs::metadata(archive)?.len() as f64;
    let target = limit.map(|limit| format!("{limit}%")).unwrap_or_default();
    let met = limit.map_or("", |limit| bench.report.verdict(percent <= limit));
    let cells =
        [what.into(), format!("{:.1}", len / 1e6), format!("{percent:.1}%"), target, met.into()];
    bench.report.row(SIZES, &cells);
    Ok(())
}

/// ratarmount can't read a dump, so it gets a tar file of the same tree.
pub fn ratarmount(bench: &mut Bench) -> Result {
    in_each(bench, &FORMATS[..1], |bench, system, format, archive| {
        let tar = format.of(&system.file("tar"))?;
        bench.warm.push(tar.clone());
        let (index, peer_index) = (index_file(bench), bench.scratch.join("ratarmount.sqlite"));
        let peer = format!("ratarmount -P 0 --index-file {} {tar}", quoted(&peer_index));
        let make = || bench.command(&make_index(bench, archive), || Ok(()));
        let peer_make = || bench.command(&format!("{peer} --recreate-index --no-mount"), || Ok(()));
        let [made, peer_made] = race(bench.runs.min(MAX_SLOW_RUNS), [&make, &peer_make])?;
        let ours = format!("{} {}", bench.mounter(archive), quoted(index.as_ref()));
        let last = |mounter| reaching::last_by_mount(bench, system, mounter);
        let [read, peer_read] = race(bench.runs, [&|| last(&ours), &|| last(&peer)])?;
        let name = "`ratarmount`, on a tar";
        bench.report.times(
            "gzip: `index`",
            &made,
            (name, &peer_made),
            &[Target::Faster(1.0), MEMORY],
        );
        let job = "gzip, with an index: mount and read the last file";
        bench.report.times(job, &read, (name, &peer_read), &[Target::Faster(1.0)]);
        report_size(bench, "the gzipped dump", &index, archive, Some(5.0))?;
        report_size(bench, "ratarmount's, of the tar", &peer_index.to_string_lossy(), &tar, None)
    })
}

pub fn pipe(bench: &mut Bench) -> Result {
    in_each(bench, &FORMATS[..1], |bench, system, _, archive| {
        bench.warm.push(system.level(0));
        let script = format!("cat {archive} | {} --spool {NO_SPOOL}", make_index(bench, "-"));
        let ours = || bench.command(&script, || Ok(()));
        let peer = || bench.command(&format!("pigz <{} >/dev/null", system.level(0)), || Ok(()));
        let [ours, peer] = race(1, [&ours, &peer])?;
        let targets = [Target::Faster(1.0), MEMORY];
        bench.report.times(
            "gzip: `index` from a pipe",
            &ours,
            ("`pigz`, compressing", &peer),
            &targets,
        );
        Ok(())
    })
}

pub fn far_last_file(bench: &mut Bench) -> Result {
    const MAX_SECONDS: f64 = 1.5;
    const MAX_MEGABYTES: f64 = 8.0;
    in_each(bench, &FORMATS[..1], |bench, system, _, archive| {
        bench.sh(&make_index(bench, archive))?;
        let open = |file: &str| Device::new(Kind::Store, file).map(Arc::new);
        let devices = [open(archive)?, open(&index_file(bench))?];
        let site = SlowSite::with_index(devices[0].clone(), Some(devices[1].clone()))?;
        let mounter = bench.mounter(&site.url());
        let [times] = race(bench.runs, [&|| reaching::last_by_mount(bench, system, &mounter)])?;
        let [(requests, bytes), (of_index, index_bytes)] = devices.map(|device| device.counts());
        let runs = bench.runs as u64;
        let megabytes = ((bytes + index_bytes) / runs) as f64 / 1e6;
        let met = bench.report.verdict(times.median() <= MAX_SECONDS && megabytes <= MAX_MEGABYTES);
        let cells = [
            "gzip, URL, 30 ms: mount and read the last file".into(),
            times.to_string(),
            ((requests + of_index) / runs).to_string(),
            format!("{megabytes:.1}"),
            format!("{MAX_SECONDS} s, {MAX_MEGABYTES} MB"),
            met.into(),
        ];
        bench.report.row(REQUESTS, &cells);
        Ok(())
    })
}
