//! Slow storage: an object store as a file and as a URL, a spinning disk, and a cold local disk.

use std::cell::Cell;
use std::fs;
use std::sync::Arc;

use super::{Bench, browsing, reaching};
use crate::Result;
use crate::census::{Census, ensure_same};
use crate::measure::{Sample, Series, race};
use crate::report::Target;
use crate::slow::{Device, Kind, SlowFile, SlowSite};
use crate::system::{Evictor, evict, quoted};
use crate::workload::{LINKS, MANY_FILES, SMALL_FILES, SUBDIRECTORIES, Size};

const HEADINGS: &[&str] =
    &["job, on slow storage", "source", "time", "requests", "MB fetched", "target", "met"];
const MAX_MEBIBYTES: f64 = 256.0;

#[derive(Clone, Copy)]
enum Route {
    File(Kind),
    Url,
}

/// Runs a job, given its source as a word for the shell.
type Run<'a> = &'a dyn Fn(&Bench, &str) -> Result<Sample>;

struct Measured {
    times: Series,
    /// Of the last run.
    requests: u64,
    megabytes: f64,
}

/// Each run has a new device, so nothing of the archive is cached above it.
fn measure(bench: &Bench, route: Route, archive: &str, run: Run<'_>) -> Result<Measured> {
    let counts = Cell::new((0, 0));
    let once = || {
        let kind = if let Route::File(kind) = route { kind } else { Kind::Store };
        let device = Arc::new(Device::new(kind, archive)?);
        let sample = if let Route::Url = route {
            run(bench, &SlowSite::start(device.clone())?.url())
        } else {
            let point = bench.scratch.join("slow");
            fs::create_dir_all(&point)?;
            let session = SlowFile::mount(device.clone(), &point)?;
            let sample = run(bench, &quoted(&point.join("archive")));
            session.umount_and_join()?;
            sample
        };
        counts.set(device.counts());
        sample
    };
    let [times] = race(bench.runs, [&once])?;
    let (requests, bytes) = counts.get();
    Ok(Measured { times, requests, megabytes: bytes as f64 / 1e6 })
}

/// The most that a job may take.
#[derive(Clone, Copy)]
struct Limit {
    seconds: f64,
    megabytes: Option<f64>,
}

fn seconds(seconds: f64) -> Limit {
    Limit { seconds, megabytes: None }
}

fn report(bench: &mut Bench, job: &str, source: &str, found: &Measured, limit: Option<Limit>) {
    let Measured { times, requests, megabytes } = found;
    let (mut target, mut met) = (String::new(), "");
    if let Some(limit) = limit {
        let bytes = limit.megabytes.map(|most| format!(", {most} MB")).unwrap_or_default();
        target = format!("{:.1} s{bytes}, {MAX_MEBIBYTES} MiB", limit.seconds);
        met = bench.report.verdict(
            times.median() <= limit.seconds
                && limit.megabytes.is_none_or(|most| *megabytes <= most)
                && times.peak_mebibytes() <= MAX_MEBIBYTES,
        );
    }
    let figures = [times.to_string(), requests.to_string(), format!("{megabytes:.1}")];
    let cells = [&[job.into(), source.into()][..], &figures, &[target, met.into()]].concat();
    bench.report.row(HEADINGS, &cells);
}

fn on_store(bench: &mut Bench, job: &str, archive: &str, limit: Limit, run: Run<'_>) -> Result {
    bench.warm = vec![archive.into()];
    for (source, route) in [("file, 30 ms", Route::File(Kind::Store)), ("URL, 30 ms", Route::Url)] {
        let measured = measure(bench, route, archive, run)?;
        report(bench, job, source, &measured, Some(limit));
    }
    Ok(())
}

pub fn last_file(bench: &mut Bench) -> Result {
    let usual = bench.workload(Size::Usual)?;
    let limit = Limit { seconds: 1.5, megabytes: Some(20.0) };
    on_store(bench, "read the last file", &usual.level(0), limit, &|bench, source| {
        reaching::last_by_mount(bench, &usual, &bench.mounter(source))
    })
}

pub fn listings(bench: &mut Bench) -> Result {
    let wide = bench.workload(Size::Wide)?;
    for (job, (directory, entries)) in [
        ("`ls -l` of 1,000 subdirectories", SUBDIRECTORIES),
        ("`ls -l` of 10,000 files", MANY_FILES),
        ("`ls -l` of 10,000 files from all over the dump", LINKS),
    ] {
        let script = format!(r#"ls -l "$mnt/{directory}" >"$out/listing""#);
        let lines = (entries / bench.shrink + 1) as u64;
        on_store(bench, job, &wide.level(0), seconds(5.0), &|bench, source| {
            bench.on_mount(&bench.mounter(source), &script, || bench.ensure_lines("listing", lines))
        })?;
    }
    Ok(())
}

pub fn small_files(bench: &mut Bench) -> Result {
    let usual = bench.workload(Size::Usual)?;
    let script = format!(r#"cp -a "$mnt/{SMALL_FILES}/." "$out""#);
    let job = "`cp -a` of 9,000 small files";
    on_store(bench, job, &usual.level(0), seconds(20.0), &|bench, source| {
        bench.on_mount(&bench.mounter(source), &script, || {
            ensure_same("the copy", Census::of(&bench.out)?, usual.small_files)
        })
    })
}

pub fn find(bench: &mut Bench) -> Result {
    let usual = bench.workload(Size::Usual)?;
    on_store(bench, "`find -ls`", &usual.level(0), seconds(30.0), &|bench, source| {
        browsing::walk(bench, &bench.mounter(source), "", usual.entries)
    })
}

pub fn extract(bench: &mut Bench) -> Result {
    let usual = bench.workload(Size::Usual)?;
    on_store(bench, "`extract` everything", &usual.level(0), seconds(30.0), &|bench, source| {
        bench.command(&format!(r#"{} extract --no-cache {source} -C "$out""#, bench.dumpfs), || {
            ensure_same("the extracted tree", Census::of(&bench.out)?, usual.whole)
        })
    })
}

/// What whole-tree commands download, as a share of the archive.
pub fn bytes(bench: &mut Bench) -> Result {
    const HEADINGS: &[&str] =
        &["job, over HTTP", "time", "requests", "MB fetched", "of the archive", "target", "met"];
    let usual = bench.workload(Size::Usual)?;
    let archive = usual.level(0);
    let archive_megabytes = fs::metadata(&archive)?.len() as f64 / 1e6;
    bench.warm = vec![archive.clone()];
    for (command, max_share) in [("ls", 0.02), ("verify", 1.15), ("manifest", 1.15)] {
        let Measured { times, requests, megabytes } =
            measure(bench, Route::Url, &archive, &|bench, url| {
                let script = format!(r#"{} {command} --no-cache {url} >"$out/out""#, bench.dumpfs);
                bench.command(&script, || match command {
                    "ls" => bench.ensure_lines("out", usual.entries),
                    _ => Ok(()),
                })
            })?;
        let share = megabytes / archive_megabytes;
        let cells = [
            format!("`{command}`"),
            times.to_string(),
            requests.to_string(),
            format!("{megabytes:.1}"),
            format!("{share:.3}"),
            format!("at most {max_share}"),
            bench.report.verdict(share <= max_share).into(),
        ];
        bench.report.row(HEADINGS, &cells);
    }
    Ok(())
}

fn read_through(bench: &Bench, source: &str) -> Result<Sample> {
    bench.command(&format!("cat {source} >/dev/null"), || Ok(()))
}

pub fn spinning_disk(bench: &mut Bench) -> Result {
    let usual = bench.workload(Size::Usual)?;
    let (archive, disk) = (usual.level(0), Route::File(Kind::Disk));
    bench.warm = vec![archive.clone()];
    let through = measure(bench, disk, &archive, &read_through)?;
    report(bench, "`cat` of the archive", "spinning disk", &through, None);
    let walked = measure(bench, disk, &archive, &|bench, source| {
        browsing::walk(bench, &bench.mounter(source), "", usual.entries)
    })?;
    report(bench, "`find -ls`", "spinning disk", &walked, Some(seconds(through.times.median())));
    Ok(())
}

fn cold_walk_of(bench: &mut Bench, size: Size, job: &str) -> Result {
    let workload = bench.workload(size)?;
    let archive = workload.level(0);
    let list = format!(r#"{} ls -l --no-cache {archive} >"$out/listing""#, bench.dumpfs);
    let _evictor = (size == Size::Large).then(|| Evictor::start(&archive));
    let ours = || {
        evict(&archive)?;
        bench.command(&list, || bench.ensure_lines("listing", workload.entries))
    };
    let through = || evict(&archive).and_then(|()| read_through(bench, &archive));
    let [ours, through] = race(bench.runs, [&ours, &through])?;
    let targets = [Target::Within(1.0), Target::Memory(MAX_MEBIBYTES)];
    bench.report.times(job, &ours, ("`cat` of the archive", &through), &targets);
    Ok(())
}

pub fn cold_walk(bench: &mut Bench) -> Result {
    cold_walk_of(bench, Size::Usual, "cold: `dumpfs ls -l`")
}

pub fn large_cold_walk(bench: &mut Bench) -> Result {
    cold_walk_of(bench, Size::Large, "large, cold: `dumpfs ls -l`")
}
