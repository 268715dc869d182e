//! A backup against the file system that it was made from.

use super::Bench;
use crate::Result;
use crate::measure::race;
use crate::report::Target;
use crate::system::{Mount, quoted};
use crate::workload::{LEVELS, Size};

/// The source as it now stands, against all ten levels.
pub fn coverage(bench: &mut Bench) -> Result {
    let usual = bench.workload(Size::Usual)?;
    bench.warm = (0..LEVELS).map(|level| usual.level(level)).collect();
    let _source = usual.mount_source("ro", &bench.mount_point)?;
    let levels = bench.warm.join(" ");
    let ours = format!(r#"{} coverage {levels} --live "$mnt" --json >"$out/list""#, bench.dumpfs);
    let ours = || bench.command(&ours, || bench.ensure_lines("list", 0));
    let find = r#"find "$mnt" -mindepth 1 -ls >"$out/list""#;
    let find = || bench.command(find, || bench.ensure_lines("list", usual.entries));
    // This fills the kernel's cache of inodes, and ours of headers.
    ours()?;
    let [ours, find] = race(bench.runs, [&ours, &find])?;
    let job = "`coverage` of ten levels";
    bench.report.times(job, &ours, ("`find -ls`", &find), &[Target::Within(2.0)]);
    Ok(())
}

/// restore compares with one dump only, so the live tree is the level 0, restored.
pub fn diff_live(bench: &mut Bench) -> Result {
    let archive = bench.workload(Size::Usual)?.level(0);
    bench.warm = vec![archive.clone()];
    // restore also compares the flags that only ext4 has.
    let image = bench.scratch.join("restored");
    let name = quoted(&image);
    bench.sh(&format!("truncate -s 3G {name}; mkfs.ext4 -q -b 4096 -O ^has_journal {name}"))?;
    let _tree = Mount::kernel(&format!("-o loop,noatime {name}"), &bench.mount_point)?;
    std::fs::remove_file(image)?;
    let (dumpfs, live) = (&bench.dumpfs, quoted(&bench.mount_point));
    bench.sh(&format!("rmdir {live}/lost+found; {dumpfs} extract {archive} -C {live}"))?;
    let ours = format!(r#"{dumpfs} diff {archive} --live {live} --contents --json >"$out/list""#);
    let ours = || bench.command(&ours, || bench.ensure_lines("list", 0));
    let peer = format!(r#"restore -C -f "$PWD/{archive}" -D {live} >"$out/list""#);
    let [ours, peer] = race(bench.runs, [&ours, &|| bench.command(&peer, || Ok(()))])?;
    let job = "`diff --live --contents`";
    bench.report.times(job, &ours, ("`restore -C`", &peer), &[Target::Faster(1.0)]);
    Ok(())
}
