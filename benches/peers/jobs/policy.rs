//! Verdicts, manifests and comparisons.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::fs;

use super::{Bench, restore};
use crate::Result;
use crate::census::ensure_same;
use crate::measure::race;
use crate::report::Target;
use crate::system::quoted;
use crate::workload::Size;

const TEN_RULES: &str = "- core\n- *.o\n+ /part0/etc/**.gz\n- *.gz\n- /part0/var/dir3/\n\
    - dir77/\n+ file1-*.so\n- *.so\n- **/dir12/*.h\n- file[2-4]-1*\n";

/// Rules of the usual shapes that match nothing, ahead of the ten so that each must be tried.
fn thousand_rules() -> String {
    let rule = |n| match n % 5 {
        0 => format!("- name{n}\n"),
        1 => format!("- *.ext{n}\n"),
        2 => format!("- /part0/usr/place{n}/\n"),
        3 => format!("- cache{n}-*\n"),
        _ => format!("- **/build{n}/*.[ch]\n"),
    };
    (0..990).map(rule).chain([TEN_RULES.into()]).collect()
}

pub fn policy(bench: &mut Bench) -> Result {
    let usual = bench.workload(Size::Usual)?;
    let _source = usual.mount_source("ro", &bench.mount_point)?;
    bench.clear_output()?;
    let mut filters = Vec::new();
    for (name, rules) in [("ten", TEN_RULES.into()), ("thousand", thousand_rules())] {
        let path = bench.scratch.join(name);
        fs::write(&path, rules)?;
        filters.push(format!("--filter '. '{}", quoted(&path)));
    }
    let ours = |filter: &str| format!(r#"{} policy "$mnt" --root / {filter}"#, bench.dumpfs);
    let rsync = |filter: &str| format!(r#"rsync -rn {filter} "$mnt/" "$out/""#);
    for filter in &filters {
        let sent = bench.sh(&format!("{} -l --out-format=/%n", rsync(filter)))?;
        let sent: BTreeSet<_> = sent.lines().map(|path| path.trim_end_matches('/')).collect();
        let kept = bench.sh(&format!("{} --only kept --json", ours(filter)))?;
        let kept: BTreeSet<_> = kept.lines().filter_map(|line| line.split('"').nth(3)).collect();
        let disputed = sent.symmetric_difference(&kept).find(|path| !["/", "/."].contains(path));
        ensure_same("a path that rsync judges otherwise", disputed, None)?;
    }
    let side = |command: String| bench.command(&format!(r#"{command} >"$out/list""#), || Ok(()));
    let [ten, peer, thousand] = race(
        bench.runs,
        [&|| side(ours(&filters[0])), &|| side(rsync(&filters[0])), &|| side(ours(&filters[1]))],
    )?;
    let job = "`policy` over a live tree, 10 rules";
    bench.report.times(job, &ten, ("`rsync -rn`", &peer), &[Target::Faster(1.0)]);
    let job = "`policy` with 1,000 rules";
    bench.report.times(job, &thousand, ("with 10", &ten), &[Target::Within(2.0)]);
    Ok(())
}

pub fn manifest(bench: &mut Bench) -> Result {
    let usual = bench.workload(Size::Usual)?;
    let archive = usual.level(0);
    bench.warm = vec![archive.clone()];
    let sums = ["theirs", "ours"].map(|name| quoted(&bench.scratch.join(name)));
    let hash_all = "find . -type f ! -name restoresymtable -exec md5sum {} +";
    let peer = format!("{}; {hash_all} >{}", restore(&archive, "-r"), sums[0]);
    let ours = format!("{} manifest --no-cache {archive} >{}", bench.dumpfs, sums[1]);
    let agree = format!(
        r#"sort {} >"$out/sums"; awk '$2 == "F" && !/^#/ {{ print $9 "  ." $1 }}' {} |
        sort | cmp - "$out/sums""#,
        sums[0], sums[1]
    );
    let ours = || bench.command(&ours, || bench.sh(&agree).map(drop));
    let [peer, ours] = race(bench.runs, [&|| bench.command(&peer, || Ok(())), &ours])?;
    let peer = ("`restore -r`, then `md5sum`", &peer);
    bench.report.times("`manifest` of a dump", &ours, peer, &[Target::Faster(2.0)]);
    Ok(())
}

pub fn compare(bench: &mut Bench) -> Result {
    const ACL: &str = "user::rw-,group::r--,mask:r--,other:r--";
    let lines = 600_000 / bench.shrink;
    let mut manifests = String::new();
    for (name, uid) in [("control", 0), ("test", 1)] {
        let mut text = "! Version 1.0\n! Monday, March 04, 1991 (02:15:00)\n".to_owned();
        for n in 0..lines {
            let (directory, uid) = (n / 10, if n % 1000 == 0 { uid } else { 0 });
            let path = format!("/usr/share/dir{directory:06}/file{n:06}");
            writeln!(text, "{path} F {n} 100644 {ACL} 27d1b024 {uid} 0 {n:032x}")?;
        }
        let path = bench.scratch.join(name);
        fs::write(&path, text)?;
        write!(manifests, " {}", quoted(&path))?;
    }
    let differing = lines.div_ceil(1000) as u64;
    let side = |command: String, lines| {
        let script = format!(r#"{command} {manifests} >"$out/report" || [ $? = 1 ]"#);
        bench.command(&script, || bench.ensure_lines("report", lines))
    };
    let ours = || side(format!("{} compare -p", bench.dumpfs), differing);
    let [ours, peer] = race(bench.runs, [&ours, &|| side("diff".into(), 4 * differing)])?;
    let job = "`compare` two manifests of 600,000 lines";
    bench.report.times(job, &ours, ("`diff`", &peer), &[Target::Memory(100.0)]);
    Ok(())
}

/// One line of ten is changed, over a dump and over a directory.
pub fn what_if(bench: &mut Bench) -> Result {
    let usual = bench.workload(Size::Usual)?;
    bench.warm = vec![usual.level(0)];
    let _source = usual.mount_source("ro", &bench.mount_point)?;
    let [old, new] = ["old", "new"].map(|name| bench.scratch.join(name));
    fs::write(&old, TEN_RULES)?;
    fs::write(&new, TEN_RULES.replace("- *.so\n", "- *.h\n"))?;
    let (old, new) = (quoted(&old), quoted(&new));
    for (what, source) in [("a dump", usual.level(0)), ("a live tree", r#""$mnt""#.into())] {
        let command = |name: &str, rules: &str| {
            format!("{} {name} --no-cache {source} --root / --filter '. '{rules}", bench.dumpfs)
        };
        bench.clear_output()?;
        let differing = bench.sh(&format!(
            r#"{} | cut -f1,3 >"$out/old"; {} | cut -f1,3 | diff "$out/old" - | grep -c '^>'"#,
            command("policy", &old),
            command("policy", &new)
        ))?;
        // The totals take three lines more.
        let lines = differing.trim().parse::<u64>()? + 3;
        let edit = format!(
            r#"{} --edit {old}={new} >"$out/list" || [ $? = 1 ]"#,
            command("what-if", &old)
        );
        let what_if = || bench.command(&edit, || bench.ensure_lines("list", lines));
        let policy =
            || bench.command(&format!(r#"{} >"$out/list""#, command("policy", &old)), || Ok(()));
        let [what_if, policy] = race(bench.runs, [&what_if, &policy])?;
        let job = format!("`what-if` over {what}");
        bench.report.times(&job, &what_if, ("one `policy` run", &policy), &[Target::Within(2.5)]);
    }
    Ok(())
}
