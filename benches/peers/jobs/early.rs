//! `--early`, beside a decompressor piped into `restore`. Neither side has scratch space.

use std::fs;

use super::Bench;
use super::compressed::{FORMATS, MAX_SLOW_RUNS, MEMORY, NO_SPOOL, in_each};
use crate::Result;
use crate::census::{checksum, ensure_same};
use crate::measure::race;
use crate::report::Target;

const TARGETS: [Target; 2] = [Target::Within(1.5), MEMORY];
/// It is made first, so it has the lowest inode number, and comes right after the directories.
const FIRST_FILE: &str = ".nsr";

fn early(bench: &Bench, arguments: &str) -> String {
    format!("{} {arguments} --early --spool {NO_SPOOL}", bench.dumpfs)
}

pub fn listing(bench: &mut Bench) -> Result {
    in_each(bench, &FORMATS, |bench, system, format, archive| {
        let ours = early(bench, &format!(r#"ls {archive} >"$out/listing""#));
        let peer = format!(r#"{} {archive} | restore -t -f - >"$out/listing""#, format.cat);
        let ours = || bench.command(&ours, || bench.ensure_lines("listing", system.entries));
        let [ours, peer] = race(bench.runs, [&ours, &|| bench.command(&peer, || Ok(()))])?;
        let job = format!("{}: `ls --early`", format.name);
        bench.report.times(
            &job,
            &ours,
            (&format!("`{} \\| restore -t`", format.cat), &peer),
            &TARGETS,
        );
        Ok(())
    })
}

pub fn first_file(bench: &mut Bench) -> Result {
    in_each(bench, &FORMATS, |bench, _, format, archive| {
        let ours = early(bench, &format!(r#"extract {archive} -C "$out" --path {FIRST_FILE}"#));
        let restore = format!(r#"(cd "$out"; restore -x -a -o -f - {FIRST_FILE})"#);
        let peer = format!("{} {archive} | {restore}", format.cat);
        let check = || {
            let text = fs::read_to_string(bench.out.join(FIRST_FILE))?;
            ensure_same("the first file's first line", text.lines().next(), Some("+skip: core"))
        };
        let sides = [&ours, &peer].map(|script| || bench.command(script, check));
        let [ours, peer] = race(bench.runs, [&sides[0], &sides[1]])?;
        let job = format!("{}: `extract --early` of the first file", format.name);
        bench.report.times(
            &job,
            &ours,
            (&format!("`{} \\| restore -x`", format.cat), &peer),
            &TARGETS,
        );
        Ok(())
    })
}

/// Only gzip, since with the slower formats both sides just wait for the decoder.
pub fn whole_tree(bench: &mut Bench) -> Result {
    in_each(bench, &FORMATS[..1], |bench, system, format, archive| {
        let ours = format!("cat {archive} | {}", early(bench, r#"extract - -C "$out""#));
        let peer = format!(r#"{} {archive} | (cd "$out"; restore -r -f -)"#, format.cat);
        let check = || {
            let found = checksum(&bench.out.join(&system.last_file))?;
            ensure_same("the last file's checksum", found, system.last_checksum)
        };
        let sides = [&ours, &peer].map(|script| || bench.command(script, check));
        let [ours, peer] = race(bench.runs.min(MAX_SLOW_RUNS), [&sides[0], &sides[1]])?;
        let job = format!("{}, from a pipe: `extract --early` everything", format.name);
        bench.report.times(
            &job,
            &ours,
            (&format!("`{} \\| restore -r`", format.cat), &peer),
            &TARGETS,
        );
        Ok(())
    })
}
