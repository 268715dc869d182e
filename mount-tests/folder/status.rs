//! `dumpfs status`.

use serde_json::json;

use super::rows;
use super::site::{Site, day};

#[test]
fn a_day_is_restorable_if_its_whole_chain_is() {
    let site = Site::with_nights(12);
    site.remove(1, 4);
    site.cut(3, 9);
    site.write("backup/alpha/1991-03-15/var.4.dump", "");
    site.write("backup/alpha/1991-03-15/opt.4.dump.gz", "ssh: Connection refused\n");
    // The second run finds the sound dumps in the cache.
    for _ in 0..2 {
        let ran = site.run("dumpfs status backup --json");
        let found = rows(&ran);
        assert_eq!((ran.code, found.len()), (Some(1), 6), "{ran:?}");
        for (index, fault) in [None, Some(4), None, Some(9)].into_iter().enumerate() {
            let nights = (0..12).filter(|&night| (index, night) != (1, 4));
            let is_broken =
                |&night: &usize| fault.is_some_and(|at| site.chain(index, night).contains(&at));
            let (broken, restorable): (Vec<usize>, Vec<usize>) = nights.partition(is_broken);
            let row = &found[index];
            assert_eq!(row["state"], if broken.contains(&11) { "broken" } else { "ok" });
            assert_eq!(row["broken"], json!(Vec::from_iter(broken.into_iter().map(day))));
            assert_eq!(row["restorable"], json!(Vec::from_iter(restorable.into_iter().map(day))));
            assert_eq!(row["problems"] == json!([]), fault.is_none());
            assert_eq!(row["newest"], 668_052_900 + 11 * 86_400);
        }
        assert_eq!(
            (&found[1]["host"], &found[1]["file_system"]),
            (&json!("alpha"), &json!("/home"))
        );
        let source = "backup/alpha/1991-03-15/var.4.dump";
        assert_eq!(
            found[5],
            json!({"source": source, "state": "broken", "problems": ["the file is empty"]})
        );
    }
    let table = site.run("dumpfs status backup").stdout;
    assert!(table.contains(" ok      1991-03-04..1991-03-07, 1991-03-11..1991-03-15\n"), "{table}");
    assert_eq!(rows(&site.run("dumpfs status backup --host beta --json")).len(), 1);
    let info = site.run("dumpfs info backup --host alpha");
    assert!(info.code == Some(1) && info.stdout.contains("var.4.dump: a failed dump"), "{info:?}");
}

#[test]
fn damage_after_a_sound_check_is_seen() {
    let site = Site::with_nights(2);
    site.run("dumpfs status backup >/dev/null").is(0, "", "");
    site.cut(1, 0);
    assert_eq!(rows(&site.run("dumpfs status backup --json"))[1]["restorable"], json!([]));
}

#[test]
fn age_counts_from_now_or_from_the_date_given() {
    let site = Site::with_nights(3);
    let state = |flags: &str| {
        let ran = site.run(&format!("dumpfs status backup --json {flags}"));
        (ran.code.unwrap(), rows(&ran)[0]["state"].as_str().unwrap().to_owned())
    };
    assert_eq!(state(""), (0, "ok".into()));
    assert_eq!(state("--max-age 2d"), (1, "stale".into()));
    assert_eq!(state("--max-age 26h --asof 1991-03-07T04:15:00Z"), (0, "ok".into()));
    assert_eq!(state("--max-age 26h --asof 1991-03-07T04:15:01Z"), (1, "stale".into()));
    assert_eq!(
        rows(&site.run("dumpfs status backup --json --asof 1991-03-04"))[0]["restorable"],
        json!([day(0)])
    );
    site.run("dumpfs status backup --max-age 26").is(2, "", "26h");
}

#[test]
fn a_day_whose_dump_is_missing_never_passes_for_the_day_before() {
    let site = Site::with_nights(6);
    site.remove(1, 4);
    let (before, missing) = (day(3), day(4));
    let warns = |command: String| {
        let ran = site.run(&format!("dumpfs {command}"));
        assert_ne!(ran.code, Some(2), "{ran:?}");
        ran.stderr.contains(&format!("a later one builds on the dump of {missing}"))
    };
    assert!(warns(format!("status backup --asof {missing}")));
    assert!(warns(format!("needs backup --asof {missing}")));
    assert!(warns(format!("needs backup --asof {missing} --path /alpha/home/stamp")));
    assert!(warns(format!("diff backup --from {before} --to {missing}")));
    assert!(!warns(format!("needs backup --asof {missing} --path /beta")));
    assert!(!warns(format!("needs backup --asof {before}")));
}
