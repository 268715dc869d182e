//! `dumpfs needs`, and what is left once the spare archives are deleted.

use std::collections::BTreeSet;

use super::site::{FILE_SYSTEMS, Site, day, top};
use crate::support::snapshot::Snapshot;
use crate::support::writer::{Dialect, Dump, Order, Tree};

fn lines(site: &Site, index: usize, nights: &[usize]) -> String {
    nights.iter().map(|&night| format!("{}\n", site.nights[index][night].file)).collect()
}

#[test]
fn a_state_needs_its_chain_and_a_file_its_holder() {
    let site = Site::with_nights(13);
    let needs = |flags: &str| site.run(&format!("dumpfs needs backup --host beta {flags}"));
    needs("").is(0, &lines(&site, 3, &[7, 9, 11, 12]), "");
    needs("--asof 1991-03-07").is(0, &lines(&site, 3, &[0, 2, 3]), "");
    needs("--since 1991-03-14").is(0, &lines(&site, 3, &[7, 9, 10, 11, 12]), "");
    needs("--since 1999-01-01").is(0, &lines(&site, 3, &[7, 9, 11, 12]), "");
    needs("--path /srv/www/old --path /srv/www/night10").is(0, &lines(&site, 3, &[7, 11]), "");
    needs("--since 1991-03-14 --path /srv/www/night9").is(0, &lines(&site, 3, &[9]), "");
    needs("--since 1991-03-11 --spare -0 | tr '\\0' '\\n'").is(
        0,
        &lines(&site, 3, &[0, 1, 2, 3, 4, 5, 6]),
        "",
    );
    needs("--path /srv/www/nothing").is(2, "", "no such file");
    needs("--path /srv --spare").is(2, "", "cannot be used with");
    site.remove(3, 9);
    assert_eq!(needs("").code, Some(1));
}

#[test]
fn a_dump_dated_in_the_future_does_not_displace_the_latest() {
    let (site, mut tree) = (Site::new(0), Tree::new());
    let dump = Dump::new(Dialect::Bsd44, Order::Little);
    tree.add_file("file", "text");
    for name in ["oldest", "latest", "ahead"] {
        tree.clock = if name == "ahead" { i64::from(i32::MAX) - 10 } else { tree.clock + 86_400 };
        site.write(&format!("backup/{name}"), dump.write(&tree).bytes());
    }
    let warning = "is dated in the future, and may be older than dump 2";
    site.run("dumpfs needs backup --spare").is(0, "backup/oldest\n", warning);
    site.run("dumpfs cat -r backup --path /venus/file").is(0, "text", warning);
    site.run("dumpfs status backup --max-age 26h 2>&1 | grep -c stale").is(0, "1\n", "");
}

#[test]
fn a_file_needs_only_its_volumes() {
    let (site, mut tree) = (Site::new(0), Tree::new());
    tree.add_file("first", "early");
    tree.add_file("middle", vec![1; 100_000]);
    tree.add_file("last", "late");
    Dump::new(Dialect::Bsd44, Order::Little)
        .cut_at(&[40, 80])
        .write(&tree)
        .save(&site.join(""), "v");
    site.run("dumpfs needs v.? --path /last").is(0, "v.3\n", "");
    site.run("dumpfs needs v.? --path /middle").is(0, "v.1\nv.2\nv.3\n", "");
}

/// Random levels, with dumps lost and cut at random.
#[test]
fn every_kept_state_restores_after_the_spare_archives_are_deleted() {
    let seeds = std::env::var("DUMPFS_SEEDS").map_or(0..10, |seeds| {
        let (first, end) = seeds.split_once("..").unwrap();
        first.parse().unwrap()..end.parse().unwrap()
    });
    let (mut deleted, mut refused) = (0, 0);
    for seed in seeds {
        let (mut site, mut rng) = (Site::new(seed), fastrand::Rng::with_seed(seed));
        let count = rng.usize(4..14);
        let mut faults = BTreeSet::new();
        for index in 0..FILE_SYSTEMS.len() {
            for night in 0..count {
                site.add_dump(index, if night == 0 { 0 } else { rng.u32(..5) });
                match rng.u32(..30) {
                    0 if night > 0 => site.remove(index, night),
                    1 => site.cut(index, night),
                    _ => continue,
                }
                faults.insert((index, night));
            }
        }
        let since = rng.usize(..count);
        let files = || {
            Vec::from_iter(
                site.nights.iter().flatten().filter(|night| site.join(&night.file).exists()),
            )
        };
        let before = Vec::from_iter(files().into_iter().map(|night| night.file.clone()));
        let ran = site.run(&format!("dumpfs needs backup --since {} --spare", day(since)));
        ran.stdout.lines().for_each(|file| std::fs::remove_file(site.join(file)).unwrap());
        deleted += before.len() - files().len();

        for index in 0..FILE_SYSTEMS.len() {
            let had = |night: &usize| before.contains(&site.nights[index][*night].file);
            let kept = Vec::from_iter(
                (0..=since).rfind(had).into_iter().chain((since + 1..count).filter(had)),
            );
            let is_sound = |night: usize| {
                site.chain(index, night).iter().all(|&link| !faults.contains(&(index, link)))
            };
            let spared = |night: &usize| ran.stdout.contains(&site.nights[index][*night].file);
            let needed =
                BTreeSet::from_iter(kept.iter().flat_map(|&night| site.chain(index, night)));
            if kept.iter().all(|&night| is_sound(night)) {
                let expected =
                    Vec::from_iter((0..count).filter(had).filter(|night| !needed.contains(night)));
                assert_eq!(
                    Vec::from_iter((0..count).filter(spared)),
                    expected,
                    "seed {seed}: {ran:?}"
                );
            } else if !(0..count).any(|night| spared(&night)) {
                refused += usize::from(ran.code == Some(1));
                continue;
            }
            // A state whose base is lost may still be whole, if a later dump stands in for that.
            for night in kept {
                let options = dumpfs::OpenOptions::new()
                    .cache(false)
                    .as_of(668_052_900 + 86_400 * night as i64);
                let archive = options.open(&[site.join("backup")]).unwrap();
                let prefix = format!("{}/", top(index)).into_bytes();
                let mut found = Snapshot::of_archive(&archive);
                let mut expected = Snapshot::of_model(&site.nights[index][night].tree);
                found.0 = found
                    .0
                    .into_iter()
                    .filter_map(|(path, facts)| {
                        Some((path.strip_prefix(&*prefix)?.to_vec(), facts))
                    })
                    .collect();
                for snapshot in [&mut found, &mut expected] {
                    snapshot.0.retain(|path, _| {
                        !path.starts_with(b"home") && !path.starts_with(b"usr/local")
                    });
                }
                found.assert_is(&expected, &format!("seed {seed}, {}, night {night}", top(index)));
            }
        }
    }
    assert!(deleted > 0 && refused > 0, "{deleted} deleted, {refused} refused");
}
