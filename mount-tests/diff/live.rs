//! `diff --live`, beside the real `restore -C`.

use std::process::Command;

use super::{damage_second_header, diff};
use crate::support::real_dump::Disk;
use crate::support::{have_program, run};

/// `CAP_NET_RAW`, as setcap(8) writes it.
const CAPABILITY: &str = "0x0100000200200000000000000000000000000000";

#[test]
fn all_that_restore_finds_and_more() {
    let Some(mut disk) = Disk::new() else { return };
    if !["restore", "setfacl", "setfattr"].into_iter().all(have_program) {
        return;
    }
    disk.shell(&format!(
        "mkdir dir shared; for f in bytes size mode owner group ping note acl flag gone time a c e; \
         do echo data >$f; done; ln a b; ln c d; ln e f; ln -s aa link; mknod null c 1 3
         setfattr -n security.capability -v {CAPABILITY} ping; setfattr -n user.k -v v note
         truncate -s 9M sparse; echo end >>sparse; touch -h -d 2001-01-01 *"
    ));
    let archive = disk.dump(0, &[]);
    let restore = || {
        let ran = run(Command::new("restore").arg("-Cf").arg(&archive).arg("-D").arg(disk.top()));
        (ran.code, ran.stdout + &ran.stderr)
    };
    assert_eq!(restore().0, Some(0));
    diff("@ --live @ --contents", &[&archive, &disk.top()]).are(0, &[]);
    disk.shell(
        "echo DATA >bytes; echo more >>size; chmod 600 mode; chown 7 owner; chgrp 7 group
         setfattr -x security.capability ping; setfattr -n user.k -v w note; setfacl -m u:7:r acl
         chattr +A flag; rm gone; chmod 700 dir; setfacl -d -m u:7:r shared; ln -sfn bb link
         rm null; mknod null c 1 5; cp -p a t; mv t b; rm d f; ln c f; ln e d; touch extra
         printf x | dd of=sparse bs=1 seek=5000000 conv=notrunc 2>/dev/null
         touch -h -d 2001-01-01 *; touch time",
    );
    let expected = [
        "modify /a links",
        "modify /acl acl",
        "modify /b links",
        "modify /bytes contents",
        "modify /c links",
        "modify /d links",
        "modify /dir mode",
        "modify /e links",
        "add /extra",
        "modify /f links",
        "modify /flag flags",
        "delete /gone",
        "modify /group owner",
        "modify /link contents",
        "modify /mode mode",
        "modify /note attributes",
        "modify /null contents",
        "modify /owner owner",
        "modify /ping attributes",
        "modify /shared acl",
        "modify /size contents",
        "modify /sparse contents",
        "modify /time mtime",
    ];
    diff("@ --live @ --contents", &[&archive, &disk.top()]).are(1, &expected);
    let by_metadata = Vec::from_iter(
        expected.into_iter().filter(|row| !row.contains("/bytes") && !row.contains("/sparse")),
    );
    diff("@ --live @", &[&archive, &disk.top()]).are(1, &by_metadata);

    let (code, report) = restore();
    let named = report.split(['\n', ' ', ':']).filter_map(|word| word.strip_prefix("./"));
    let named = Vec::from_iter(named.map(|name| format!("/{name}")));
    assert!(code != Some(0) && named.contains(&"/ping".into()), "{report}");
    for path in named {
        assert!(
            expected.iter().any(|row| row.split(' ').nth(1) == Some(&path)),
            "{path}: {report}"
        );
    }
}

#[test]
fn damage_is_reported_with_or_without_contents() {
    let Some(mut disk) = Disk::new() else { return };
    // Large enough to be searched by bisection, which would not meet the damage.
    disk.shell("yes | head -c 12000000 >big; echo z >z");
    let archive = disk.dump(0, &[]);
    damage_second_header(&archive);
    for flags in ["", " --contents", " --contents --damaged zero"] {
        diff(&format!("@ --live @{flags}"), &[&archive, &disk.top()]).are(1, &["unknown /big"]);
    }
    super::coverage("@ --live @", &[&archive, &disk.top()])
        .are(1, &["missing /big 1 12000000"])
        .and_says("/big: ");
}

#[test]
fn files_that_come_and_go_are_no_error() {
    let Some(mut disk) = Disk::new() else { return };
    let fill = "for d in 1 2 3 4; do mkdir -p busy/$d; (cd busy/$d; seq 30 | xargs touch); done";
    disk.shell(fill);
    let archive = disk.dump(0, &[]);
    std::thread::scope(|scope| {
        let churn = scope.spawn(|| {
            disk.shell(&format!("for i in $(seq 25); do rm -r busy; {fill}; done"));
        });
        while !churn.is_finished() {
            let changes = diff("@ --live @ --contents", &[&archive, &disk.top()]);
            assert!(
                changes.ran.code < Some(2) && changes.ran.stderr.is_empty(),
                "{:?}",
                changes.ran
            );
            let gaps = super::coverage("@ --live @", &[&archive, &disk.top()]).ran;
            assert_eq!((gaps.code, &*gaps.stderr), (Some(0), ""), "{}", gaps.stdout);
        }
    });
}
