//! `diff` between two states.

use std::collections::BTreeSet;

use super::{damage_second_header, diff};
use crate::support::real_dump::Disk;
use crate::support::script::run_in;
use crate::support::{CHECKOUT, expect, have_program};

#[test]
fn each_kind_of_change_is_one_row() {
    let Some(mut disk) = Disk::new().filter(|_| have_program("setfacl")) else { return };
    disk.shell(
        "mkdir -p ann/photos/2025 old; for f in ann/photos/a ann/photos/2025/b ann/photos/gone \
         old/x same edited touched mode owner acl note flag typed linked moved; do echo $f >$f; done
         ln -s aa link",
    );
    let full = disk.dump(0, &[]);
    disk.shell(
        "mv ann/photos ann/pictures; echo more >>ann/pictures/a; rm ann/pictures/gone
         rm -r old; mkdir fresh; echo old/x >fresh/x; touch -r edited time; echo EDITED >edited
         touch -r time edited; rm time; touch touched; chmod 600 mode; chown 7 owner
         setfacl -m u:7:r acl; setfattr -n user.a -v b note; chattr +A flag; ln linked second
         rm typed; mkfifo typed; mv moved ann/there; echo more >>ann/there; ln -sfn bb link",
    );
    let next = disk.dump(1, &[]);
    let expected = [
        "modify /acl acl",
        "delete /ann/photos/gone",
        "rename /ann/pictures /ann/photos",
        "modify /ann/pictures/a contents,mtime",
        "rename /ann/there /moved",
        "modify /ann/there contents,mtime",
        "modify /edited contents",
        "modify /flag flags",
        "add /fresh",
        "add /fresh/x",
        "modify /link contents,mtime",
        "modify /linked links",
        "modify /mode mode",
        "modify /note attributes",
        "delete /old",
        "delete /old/x",
        "modify /owner owner",
        "add /second",
        "modify /touched mtime",
        "modify /typed type",
    ];
    diff("@ @", &[&full, &next]).are(1, &expected);
    diff("@ @ --from-dump 1 --to-dump 2", &[&next, &full]).are(1, &expected);
    diff("@ --live @ --contents", &[&full, &disk.top()]).are(1, &expected);
    diff("@ @ --from-dump 2", &[&full, &next]).are(0, &[]);
    diff("@ @ --path old --path /mode --path same", &[&full, &next])
        .are(1, &["modify /mode mode", "delete /old", "delete /old/x"]);
    diff("@ @ --path /nowhere", &[&full, &next]).are(2, &[]).and_says("on either side");
    diff("@", &[&full]).are(2, &[]).and_says("no earlier dump");
}

#[test]
fn directories_that_change_places() {
    let Some(mut disk) = Disk::new() else { return };
    disk.shell("for d in a b c d e e/f; do mkdir $d; echo $d >$d/file; done");
    let full = disk.dump(0, &[]);
    disk.shell("mv a t; mv b a; mv t b; rm -r c; mv d c; mkdir new; mv e/f new; mv e new/f/e");
    let next = disk.dump(1, &[]);
    let expected = [
        "rename /a /b",
        "rename /b /a",
        "rename /c /d",
        "delete /c",
        "delete /c/file",
        "add /new",
        "rename /new/f /e/f",
        "rename /new/f/e /e",
    ];
    diff("@ @", &[&full, &next]).are(1, &expected);
}

/// Without renames, the rows are the differences between two listings of the file system.
#[test]
fn random_edits_are_all_found() {
    let Some(mut disk) = Disk::new() else { return };
    let mut rng = fastrand::Rng::with_seed(5);
    let mut edit = |disk: &Disk| {
        let mut script = String::from("set +e\n");
        for step in 0..150 {
            let names = (0..rng.usize(1..4)).map(|_| ["a", "b", "c", "d"][rng.usize(..4)]);
            let path = Vec::from_iter(names).join("/");
            script += &match rng.u32(..8) {
                0..3 => format!("mkdir -p {path}\n"),
                3..6 => format!("echo {step} >>{path}\n"),
                6 => format!("chmod {:o} {path}\n", rng.u32(0o700..0o777)),
                _ => format!("rm -r {path}\n"),
            };
        }
        disk.shell(&format!("{script}true"));
        expect::list(disk.top())
    };
    let (before, full) = (edit(&disk), disk.dump(0, &[]));
    let (after, next) = (edit(&disk), disk.dump(1, &[]));
    let paths = |change: &str| {
        let found = diff("@ @", &[&full, &next]).rows;
        let own = found.iter().filter_map(|row| row.strip_prefix(change)?.split(' ').next());
        BTreeSet::from_iter(own.map(|path| path.trim_start_matches(['.', '/']).to_owned()))
    };
    let only_in = |ours: &expect::Rows, theirs: &expect::Rows| {
        let own = ours.keys().filter(|path| !theirs.contains_key(*path));
        BTreeSet::from_iter(own.map(|path| path.trim_start_matches(['.', '/']).to_owned()))
    };
    assert!(only_in(&after, &before).len() > 3);
    assert_eq!(paths("add "), only_in(&after, &before));
    assert_eq!(paths("delete "), only_in(&before, &after));
}

#[test]
fn a_damaged_file_is_never_the_same() {
    let Some(mut disk) = Disk::new() else { return };
    disk.shell("yes | head -c 3000000 >big; echo z >z");
    let full = disk.dump(0, &[]);
    disk.shell("chmod 644 big");
    let next = disk.dump(1, &[]);
    diff("@ @", &[&full, &next]).are(0, &[]);
    damage_second_header(&next);
    for flags in ["", " --damaged zero"] {
        diff(&format!("@ @{flags}"), &[&full, &next]).are(1, &["unknown /big"]).and_says("/big: ");
    }
}

#[test]
fn the_text_ends_with_totals() {
    let ran = run_in(CHECKOUT.as_ref(), "diff samples/linux.dump samples/linux-level1.dump");
    let last = ran.stdout.lines().last().unwrap();
    assert_eq!(Vec::from_iter(last.split_whitespace()).last(), Some(&"rename"), "{ran:?}");
    assert!(ran.stdout.contains("modify\t/usr/bin/report\tmode\n"), "{ran:?}");
}
