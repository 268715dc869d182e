//! A year of nightly dumps in one folder, and a long chain, each beside one a tenth of its size.

#[allow(dead_code, unused_imports, clippy::unwrap_used)]
#[path = "../../../mount-tests/support/writer/mod.rs"]
mod writer;

use std::fs;
use std::io::Write;
use std::path::Path;

use writer::{Body, Contents, Dialect, Dump, Order, ROOT, Tree};

use super::Bench;
use crate::Result;
use crate::census::ensure_same;
use crate::measure::race;
use crate::report::Target;

const NIGHTS: usize = 365;
const LEVELS: [u32; 7] = [0, 3, 2, 5, 4, 7, 6];
const HOSTS: [&str; 7] = ["h1", "h2", "h3", "h4", "h5", "h6", "h7"];
const FILE_SYSTEMS: [&str; 2] = ["/", "/home"];
const FILES: usize = 200;
const CHAIN_LEN: usize = 1000;
/// Ten times the work, and a margin for noise.
const LINEAR: Target = Target::Within(12.0);

fn first_tree(rng: &mut fastrand::Rng) -> Tree {
    let mut tree = Tree::new();
    for number in 0..FILES {
        let text = String::from_iter((0..2000).map(|_| rng.lowercase()));
        tree.add_file(format!("d{}/f{number}", number % 10), text);
    }
    tree.add_file("stamp", "");
    tree
}

/// A day's work: two files are written.
fn change(tree: &mut Tree, night: usize) -> Result {
    tree.tick();
    let directory =
        tree.child(ROOT, format!("d{}", night % 10).as_bytes()).ok_or("no directory")?;
    for file in
        [tree.child(directory, format!("f{}", night % 20).as_bytes()), tree.child(ROOT, b"stamp")]
    {
        *tree.modify(file.ok_or("no file")?) = Body::File(Contents::of(format!("{night}\n")));
    }
    Ok(())
}

/// Makes `name` with `write`, unless an earlier run has.
fn kept(name: String, write: impl FnOnce(&Path) -> Result) -> Result<String> {
    if !Path::new(&name).exists() {
        eprintln!("making {name}");
        let draft = tempfile::tempdir_in(".")?;
        write(draft.path())?;
        fs::rename(draft.keep(), &name)?;
    }
    Ok(name)
}

/// Each dump has a log beside it, and all but those of the first host are gzipped.
fn folder(nights: usize) -> Result<String> {
    kept(format!("nights-{nights}"), |top| {
        let mut rng = fastrand::Rng::with_seed(5);
        for (host, file_system) in
            HOSTS.into_iter().flat_map(|host| FILE_SYSTEMS.map(|path| (host, path)))
        {
            let (mut tree, mut dates) = (first_tree(&mut rng), [0; 10]);
            for night in 0..nights {
                change(&mut tree, night)?;
                let level = LEVELS[night % LEVELS.len()];
                let base_date = dates[..level as usize].iter().copied().max().unwrap_or(0);
                let plain = Dump::new(Dialect::Bsd44, Order::Little);
                let written =
                    Dump { level, base_date, host, file_system, device: file_system, ..plain }
                        .write(&tree);
                dates[level as usize] = written.date;
                let directory = top.join(format!("{host}/{night}"));
                let stem = format!("fs{}.{level}", file_system.replace('/', "-"));
                let name = |ending: &str| directory.join(format!("{stem}.{ending}"));
                fs::create_dir_all(&directory)?;
                fs::write(name("log"), "  DUMP: DUMP IS DONE\n")?;
                if host == HOSTS[0] {
                    fs::write(name("dump"), written.bytes())?;
                    continue;
                }
                let file = fs::File::create(name("dump.gz"))?;
                let mut encoder = flate2::write::GzEncoder::new(file, flate2::Compression::fast());
                encoder.write_all(written.bytes())?;
                encoder.finish()?;
            }
        }
        Ok(())
    })
}

/// Each dump builds on the one before.
fn chain(len: usize) -> Result<String> {
    kept(format!("chain-{len}"), |top| {
        let mut tree = first_tree(&mut fastrand::Rng::with_seed(6));
        let mut dump = Dump::new(Dialect::Bsd44, Order::Little);
        for night in 0..len {
            change(&mut tree, night)?;
            let written = dump.write(&tree);
            fs::write(top.join(night.to_string()), written.bytes())?;
            dump = dump.upon(&written);
        }
        Ok(())
    })
}

pub fn year(bench: &mut Bench) -> Result {
    let nights = (NIGHTS / bench.shrink).max(10);
    let (year, tenth) = (folder(nights)?, folder(nights / 10)?);
    let file_systems = HOSTS.len() * FILE_SYSTEMS.len();
    let (dumpfs, dumps) =
        (format!("prlimit --nofile=1024 {}", bench.dumpfs), nights * file_systems);
    let status = |folder: &str, flags: &str| {
        let script = format!(r#"{dumpfs} status {flags} --json {folder} >"$out/rows""#);
        bench.command(&script, || bench.ensure_lines("rows", file_systems as u64))
    };
    let mount = |folder: &str, nights: usize| {
        bench.on_mount(&format!("{dumpfs} mount {folder}"), "true", || {
            let text = fs::read_to_string(bench.mount_point.join("h7/home/stamp"))?;
            ensure_same("the last night", text, format!("{}\n", nights - 1))?;
            ensure_same(
                "the days",
                fs::read_dir(bench.mount_point.join(".dumpfs/days"))?.count(),
                nights,
            )
        })
    };
    status(&year, "")?;
    status(&tenth, "")?;
    let mounts = race(bench.runs, [&|| mount(&year, nights), &|| mount(&tenth, nights / 10)])?;
    let warm = race(bench.runs, [&|| status(&year, ""), &|| status(&tenth, "")])?;
    let first =
        race(bench.runs, [&|| status(&year, "--no-cache"), &|| status(&tenth, "--no-cache")])?;
    let jobs = [
        ("Mount", mounts, Some(2.0)),
        ("`status`", warm, Some(5.0)),
        ("First `status`", first, None),
    ];
    for (job, [ours, tenth], seconds) in jobs {
        let targets =
            [LINEAR, Target::Memory(256.0)].into_iter().chain(seconds.map(Target::Seconds));
        let job = format!("{job} of a folder of {dumps} dumps");
        bench.report.times(&job, &ours, ("a tenth of them", &tenth), &Vec::from_iter(targets));
    }
    Ok(())
}

pub fn long_history(bench: &mut Bench) -> Result {
    let len = (CHAIN_LEN / bench.shrink).max(10);
    let (long, short) = (chain(len)?, chain(len / 10)?);
    let history = |chain: &str, len: usize| {
        let script = format!(r#"{} history --no-cache {chain}/* >"$out/rows""#, bench.dumpfs);
        // Each entry is added, and then two files change each night.
        bench.command(&script, || bench.ensure_lines("rows", (FILES + 11 + 2 * (len - 1)) as u64))
    };
    let [long, short] = race(bench.runs, [&|| history(&long, len), &|| history(&short, len / 10)])?;
    let job = format!("`history` over a chain of {len} dumps");
    bench.report.times(&job, &long, ("a tenth of them", &short), &[LINEAR]);
    Ok(())
}
