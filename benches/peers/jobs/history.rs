//! `dumpfs history` over a month of dumps.

use std::fs;

use super::Bench;
use crate::Result;
use crate::census::ensure_same;
use crate::measure::race;
use crate::report::Target;
use crate::workload::{MONTH, Month, Size};

/// The dumps, as arguments.
fn month(bench: &mut Bench) -> Result<(Month, String)> {
    let month = bench.workload(Size::Usual)?.month(&bench.mount_point)?;
    bench.warm = month.dumps.clone();
    let sources = month.dumps.join(" ");
    Ok((month, format!("--no-cache {sources}")))
}

pub fn path(bench: &mut Bench) -> Result {
    let (month, sources) = month(bench)?;
    let chosen = format!(r#"{sources} --path {} >"$out/rows""#, month.daily_file);
    let side = |command: &str, rows: u64| {
        let script = format!("{} {command} {chosen}", bench.dumpfs);
        bench.command(&script, || bench.ensure_lines("rows", rows))
    };
    let [ours, newest] =
        race(bench.runs, [&|| side("history", month.daily_versions), &|| side("ls -l", 1)])?;
    let job = format!("`history --path` over {MONTH} dumps");
    let newest = ("`ls -l --path`, of the newest only", &newest);
    bench.report.times(&job, &ours, newest, &[Target::Seconds(0.5)]);
    Ok(())
}

pub fn deleted(bench: &mut Bench) -> Result {
    let (month, sources) = month(bench)?;
    let history = format!(r#"{} history --deleted {sources} >"$out/rows""#, bench.dumpfs);
    let check = || {
        let rows = fs::read_to_string(bench.out.join("rows"))?;
        let mut paths: Vec<_> = rows.lines().filter_map(|row| row.split_once(" /")).collect();
        paths.sort_by_key(|&(_, path)| path);
        let paths: Vec<String> = paths.into_iter().map(|(_, path)| path.into()).collect();
        ensure_same("the deleted paths", &paths, &month.deleted)
    };
    let entries = bench.workload(Size::Usual)?.entries + 1 - month.deleted.len() as u64;
    let one_tree = format!(r#"{} ls {sources} >"$out/rows""#, bench.dumpfs);
    let [ours, one_tree] = race(
        bench.runs,
        [&|| bench.command(&history, check), &|| {
            bench.command(&one_tree, || bench.ensure_lines("rows", entries))
        }],
    )?;
    let job = format!("`history --deleted` over {MONTH} dumps");
    let one_tree = ("`ls` of one of those trees", &one_tree);
    bench.report.times(&job, &ours, one_tree, &[Target::Within(3.0)]);
    Ok(())
}
