//! Getting data out in bulk.

use super::{Bench, FLOOR, restore, squashfuse};
use crate::Result;
use crate::census::{Census, checksum, ensure_same};
use crate::measure::race;
use crate::report::Target;
use crate::workload::{BIG_FILE, HALVES, SMALL_FILES, Size, Workload};

fn beside_squashfuse(
    bench: &mut Bench,
    job: &str,
    script: &str,
    check: fn(&Bench, &Workload) -> Result,
) -> Result {
    let usual = bench.workload(Size::Usual)?;
    bench.warm = vec![usual.level(0), usual.file("squashfs")];
    let side = |mounter: &str| bench.on_mount(mounter, script, || check(bench, &usual));
    let (ours, peer) = (bench.mounter(&usual.level(0)), squashfuse(&usual));
    let floor = bench.floor(&usual)?;
    let [ours, peer, floor] =
        race(bench.runs, [&|| side(&ours), &|| side(&peer), &|| bench.on_floor(&floor, script)])?;
    bench.report.times(job, &ours, ("`squashfuse_ll`", &peer), &[Target::Faster(1.5)]);
    bench.report.times(job, &ours, (FLOOR, &floor), &[]);
    Ok(())
}

pub fn big_file(bench: &mut Bench) -> Result {
    let script = format!(r#"cat "$mnt/{BIG_FILE}" >/dev/null"#);
    beside_squashfuse(bench, "read the 1 GiB file", &script, |bench, usual| {
        ensure_same(
            "its checksum",
            checksum(&bench.mount_point.join(BIG_FILE))?,
            usual.big_checksum,
        )
    })
}

pub fn small_files(bench: &mut Bench) -> Result {
    let script = format!(r#"cp -a "$mnt/{SMALL_FILES}/." "$out""#);
    beside_squashfuse(bench, "`cp -a` of 9,000 small files", &script, |bench, usual| {
        ensure_same("the copy", Census::of(&bench.out)?, usual.small_files)
    })
}

pub fn two_readers(bench: &mut Bench) -> Result {
    let usual = bench.workload(Size::Usual)?;
    bench.warm = vec![usual.level(0)];
    let [first, second] = [0, 1].map(|n| format!(r#"cp -a "$mnt/{}" "$out/{n}""#, HALVES[n]));
    let side = |script: String| {
        bench.on_mount(&bench.mounter(&usual.level(0)), &script, || {
            let copies = [Census::of(&bench.out.join("0"))?, Census::of(&bench.out.join("1"))?];
            ensure_same("the copies", copies, usual.halves)
        })
    };
    let at_once = || side(format!("{first} & {second}; wait $!"));
    let in_turn = || side(format!("{first}; {second}"));
    let [at_once, in_turn] = race(bench.runs, [&at_once, &in_turn])?;
    let in_turn = ("one after the other", &in_turn);
    bench.report.times("two `cp -a` at once", &at_once, in_turn, &[Target::Faster(1.0)]);
    Ok(())
}

fn beside_restore(bench: &mut Bench, job: &str, archive: &str) -> Result {
    let usual = bench.workload(Size::Usual)?;
    let archive = usual.file(archive);
    bench.warm = vec![archive.clone()];
    let side = |script: &str| {
        bench.command(script, || {
            bench.sh(r#"rm -f "$out/restoresymtable""#)?;
            ensure_same("the extracted tree", Census::of(&bench.out)?, usual.whole)
        })
    };
    let ours = format!(r#"{} extract --no-cache {archive} -C "$out""#, bench.dumpfs);
    let [ours, peer] = race(bench.runs, [&|| side(&ours), &|| side(&restore(&archive, "-r"))])?;
    bench.report.times(job, &ours, ("`restore -r`", &peer), &[Target::Faster(2.0)]);
    Ok(())
}

pub fn extract(bench: &mut Bench) -> Result {
    beside_restore(bench, "`extract` everything", "level0.dump")
}

pub fn extract_z2(bench: &mut Bench) -> Result {
    beside_restore(bench, "`extract` everything from a `-z2` dump", "z2.dump")
}

pub fn to_tar(bench: &mut Bench) -> Result {
    let usual = bench.workload(Size::Usual)?;
    let archive = usual.level(0);
    bench.warm = vec![archive.clone()];
    let ours = format!("{} extract --no-cache {archive} --to-tar -", bench.dumpfs);
    let peer = format!("{}; rm restoresymtable; tar --format=pax -Sc .", restore(&archive, "-r"));
    let holds_the_tree = || ensure_same("the tree", Census::of(&bench.out)?, usual.whole);

    // The timed runs only count the bytes, so our archive is unpacked and checked once, first.
    bench.prepare()?;
    bench.sh(&format!(r#"{ours} | tar -xp -C "$out""#))?;
    holds_the_tree()?;
    let length = bench.sh(&format!("{ours} | wc -c"))?;

    let ours = format!(r#"{ours} | wc -c >"$out/length""#);
    let has_the_length = || ensure_same("its length", &bench.sh(r#"cat "$out/length""#)?, &length);
    let ours = || bench.command(&ours, has_the_length);
    let peer = || bench.command(&format!("{peer} | wc -c"), holds_the_tree);
    let [ours, peer] = race(bench.runs, [&ours, &peer])?;
    let peer = ("`restore -r`, then `tar -c`", &peer);
    bench.report.times("`extract --to-tar` to a pipe", &ours, peer, &[Target::Faster(2.0)]);
    Ok(())
}
