//! Walking a whole tree.

use super::{Bench, FLOOR, squashfuse};
use crate::Result;
use crate::census::{Census, ensure_same};
use crate::measure::{Sample, race};
use crate::report::Target;
use crate::system::{Evictor, evict};
use crate::workload::{LEVELS, Size};

fn find_below(directory: &str) -> String {
    format!(r#"find "$mnt"/{directory} -mindepth 1 -ls >"$out/listing""#)
}

/// `find -ls` below a directory of the mount, which must have this many entries.
pub fn walk(bench: &Bench, mounter: &str, below: &str, entries: u64) -> Result<Sample> {
    bench.on_mount(mounter, &find_below(below), || bench.ensure_lines("listing", entries))
}

pub fn find(bench: &mut Bench) -> Result {
    let usual = bench.workload(Size::Usual)?;
    bench.warm = ["ext4", "tar", "squashfs", "level0.dump"].map(|name| usual.file(name)).into();
    let walk = |mounter: &str| walk(bench, mounter, "", usual.entries);
    let floor = bench.floor(&usual)?;
    let [ours, squashfs, floor, tar, ext4] = race(
        bench.runs,
        [
            &|| walk(&bench.mounter(&usual.level(0))),
            &|| walk(&squashfuse(&usual)),
            &|| bench.on_floor(&floor, &find_below("")),
            &|| walk(&format!("archivemount -o readonly {}", usual.file("tar"))),
            &|| walk(&format!("mount -o loop,ro {}", usual.file("ext4"))),
        ],
    )?;
    bench.report.times("`find -ls`", &ours, ("`squashfuse_ll`", &squashfs), &[Target::Faster(2.0)]);
    bench.report.times("`find -ls`", &ours, (FLOOR, &floor), &[]);
    bench.report.times("`find -ls`", &ours, ("`archivemount`, on a tar", &tar), &[]);
    bench.report.times("`find -ls`", &ours, ("ext4 itself", &ext4), &[]);
    Ok(())
}

pub fn overlay(bench: &mut Bench) -> Result {
    let usual = bench.workload(Size::Usual)?;
    bench.warm = vec![usual.level(0)];
    let plain = bench.mounter(&usual.level(0));
    let overlay = bench.mounter(&format!("-o overlay {}", usual.level(0)));
    let [kept, plain] = race(
        bench.runs,
        [&|| walk(bench, &overlay, "kept/nsr", usual.entries - usual.skipped), &|| {
            walk(bench, &plain, "", usual.entries)
        }],
    )?;
    let job = "`find -ls` over `kept/nsr`";
    bench.report.times(job, &kept, ("our plain mount", &plain), &[Target::Within(1.5)]);
    Ok(())
}

pub fn scaling(bench: &mut Bench) -> Result {
    let workloads = [bench.workload(Size::Usual)?, bench.workload(Size::Large)?];
    let side = |index: usize| {
        let workload = &workloads[index];
        // The large dump is not let into memory, so both sides are cold.
        let archive = workload.level(0);
        evict(&archive)?;
        let _evictor = Evictor::start(&archive);
        walk(bench, &bench.mounter(&archive), "", workload.entries)
    };
    let [large, usual] = race(bench.runs, [&|| side(1), &|| side(0)])?;
    let growth = (100 * workloads[1].entries / workloads[0].entries) as f64 / 100.0;
    let targets = [Target::Within(growth), Target::Memory(200.0)];
    bench.report.times("large, cold: `find -ls`", &large, ("the usual workload", &usual), &targets);
    Ok(())
}

pub fn chain(bench: &mut Bench) -> Result {
    let usual = bench.workload(Size::Usual)?;
    let levels: Vec<_> = (0..LEVELS).map(|level| usual.level(level)).collect();
    bench.warm = levels.clone();
    let chain = bench.mounter(&levels.join(" "));
    bench.on_mount(&chain, ":", || {
        ensure_same("the newest tree", Census::of(&bench.mount_point)?, usual.newest)
    })?;

    let mount = |mounter: &str| bench.on_mount(mounter, r#"ls "$mnt""#, || Ok(()));
    let each_alone = || {
        let seconds = levels.iter().map(|level| Ok(mount(&bench.mounter(level))?.seconds));
        Ok(Sample { seconds: seconds.sum::<Result<f64>>()?, peak_memory: 0 })
    };
    let [together, alone, ten_trees, one_tree] = race(
        bench.runs,
        [
            &|| mount(&chain),
            &each_alone,
            &|| walk(bench, &chain, ".dumpfs/dumps/*/", LEVELS as u64 * usual.entries),
            &|| walk(bench, &chain, "", usual.entries),
        ],
    )?;
    let parts = ("the ten, one by one", &alone);
    bench.report.times("mount a chain of ten levels", &together, parts, &[Target::Within(1.25)]);
    let (job, newest) = ("`find -ls` over its ten trees", ("over the newest only", &one_tree));
    bench.report.times(job, &ten_trees, newest, &[Target::MemoryWithin(1.25)]);
    Ok(())
}
