//! A tape drive, simulated behind rmt: the blocks read and the moves made, beside `restore`.
//!
//! The time is that of an LTO-6 drive. It reads 160 MB/s. A move takes 3 s to stop and start, and
//! then as long as reading that far would, up to a minute in all.

use std::fs;
use std::path::Path;

use super::Bench;
use crate::Result;
use crate::census::{checksum, ensure_same};
use crate::system::quoted;
use crate::workload::{Size, Workload};

const HEADINGS: &[&str] =
    &["job, on a tape", "program", "blocks read", "moves", "time on LTO-6", "target", "met"];
const BYTES_PER_SECOND: f64 = 160e6;
const MIN_MOVE_SECONDS: f64 = 3.0;
const MAX_MOVE_SECONDS: f64 = 60.0;
const CARTRIDGE_LEN: u64 = 2_500_000_000_000;
const BLOCK_LEN: u64 = 64 << 10;
const GOAL: f64 = 20.0;
const RESTORE: &str = "restore -b 64 -f host:/dev/nst0";

#[derive(Default)]
struct Work {
    blocks: u64,
    moves: u64,
    seconds: f64,
}

struct Drive<'a> {
    workload: &'a Workload,
    /// 0 for the dump as it is.
    len: u64,
}

impl Drive<'_> {
    /// Runs a script in the output folder, on a tape that stands at its start.
    fn run(&self, bench: &Bench, script: &str) -> Result<Work> {
        bench.prepare()?;
        let folder = tempfile::tempdir_in(&bench.scratch)?;
        let mock = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/peers/jobs/cartridge.py");
        let [drive, mock] = [folder.path(), &mock].map(quoted);
        let (dump, len) = (self.workload.level(0), self.len);
        bench.sh(&format!(
            r#"export DRIVE={drive} DUMP="$PWD/{dump}" TAPE_BYTES={len} RSH={mock} PATH={drive}:"$PATH"
            printf '#!/bin/sh\nexec "$RSH"\n' >{drive}/ssh; chmod +x {drive}/ssh
            cd "$out"; {script}"#
        ))?;
        let mut work = Work::default();
        for line in fs::read_to_string(folder.path().join("log"))?.lines() {
            let words: Vec<_> = line.split(' ').collect();
            let [what, first, second] = words[..] else { return Err(line.into()) };
            let (first, second) = (first.parse::<u64>()?, second.parse::<u64>()?);
            if what == "read" {
                work.blocks += first;
                work.seconds += second as f64 / BYTES_PER_SECOND;
            } else {
                let travel = first.abs_diff(second) as f64 / BYTES_PER_SECOND;
                work.moves += 1;
                work.seconds += (MIN_MOVE_SECONDS + travel).min(MAX_MOVE_SECONDS);
            }
        }
        Ok(work)
    }

    fn last_file(&self, bench: &Bench, program: &str) -> Result<Work> {
        let work = self.run(bench, &format!("{program} {}", quoted(&self.workload.last_file)))?;
        let found = checksum(&bench.out.join(&self.workload.last_file))?;
        ensure_same("the last file's checksum", found, self.workload.last_checksum)?;
        Ok(work)
    }
}

fn row(bench: &mut Bench, job: &str, program: &str, work: &Work, limit: Option<f64>) {
    let Work { blocks, moves, seconds } = *work;
    let target = limit.map_or(String::new(), |_| format!("1/{GOAL} of `restore`"));
    let met = limit.map_or("", |limit| if seconds <= limit { "yes" } else { "**no**" });
    let (blocks, moves, time) = (blocks.to_string(), moves.to_string(), format!("{seconds:.0} s"));
    bench
        .report
        .row(HEADINGS, &[job.into(), program.into(), blocks, moves, time, target, met.into()]);
}

pub fn tape(bench: &mut Bench) -> Result {
    let workload = bench.workload(Size::Usual)?;
    let dumpfs = |bench: &Bench, arguments| format!("{} {arguments}", bench.dumpfs);
    let extract = dumpfs(bench, "extract host:/dev/nst0 -C .");
    let with_index = format!(r#""$RSH" index >../index; {RESTORE} -Q ../index -x -a -o"#);

    let drive = Drive { workload: &workload, len: 0 };
    let whole = [
        ("names", "dumpfs", dumpfs(bench, "ls host:/dev/nst0 >listing")),
        ("", "`restore`", format!("{RESTORE} -t >listing")),
        ("everything", "dumpfs", extract.clone()),
        ("", "`restore`", format!("{RESTORE} -r")),
    ];
    for (job, program, script) in whole {
        let work = drive.run(bench, &script)?;
        row(bench, job, program, &work, None);
    }
    let last = [
        ("the last small file", "dumpfs", format!("{extract} --path")),
        ("", "`--search bisect`", format!("{extract} --search bisect --path")),
        ("", "`restore`", format!("{RESTORE} -x -a -o")),
        ("", "`restore -Q`", with_index.clone()),
    ];
    for (job, program, script) in last {
        let work = drive.last_file(bench, &script)?;
        row(bench, job, program, &work, None);
    }

    let drive = Drive { workload: &workload, len: CARTRIDGE_LEN };
    // Without an index `restore` reads every block, which is too many to simulate.
    let seconds = CARTRIDGE_LEN as f64 / BYTES_PER_SECOND;
    let reading_on = Work { blocks: CARTRIDGE_LEN / BLOCK_LEN, moves: 0, seconds };
    let ours = drive.last_file(bench, &format!("{extract} --path"))?;
    let indexed = drive.last_file(bench, &with_index)?;
    row(bench, "the last file of 2.5 TB", "dumpfs", &ours, Some(seconds / GOAL));
    row(bench, "", "`restore`, computed", &reading_on, None);
    row(bench, "", "`restore -Q`", &indexed, None);
    Ok(())
}
