//! The three commands on a folder of dumps.

use super::{GAP_FIELDS, of};
use crate::folder::site::{Site, day};

#[test]
fn diff_and_du_take_a_folder_and_a_host() {
    let site = Site::with_nights(3);
    let diff = |flags: &str| {
        of(site.run(&format!("dumpfs diff backup --json {flags}")), &["change", "path"])
    };
    let last_night = |top: &str| {
        ["add link2", "delete night0", "add night2", "modify stamp"]
            .map(|row| row.replace(' ', &format!(" {top}/")))
    };
    diff("--path /alpha/home").are(1, &last_night("/alpha/home").each_ref().map(String::as_str));
    diff("--host beta").are(1, &last_night("/srv/www").each_ref().map(String::as_str));
    assert_eq!(diff("").rows.len(), 16);
    diff(&format!("--from {} --to {} --path /beta", day(0), day(1))).are(
        1,
        &["add /beta/srv/www/link1", "add /beta/srv/www/night1", "modify /beta/srv/www/stamp"],
    );

    let du = |flags: &str| {
        of(site.run(&format!("dumpfs du backup --json {flags}")), &["path", "files", "kept_bytes"])
    };
    du("--depth 1").are(0, &["/ 17", "/alpha 13", "/beta 4"]);
    // `Read Me.TXT` holds the name of its file system.
    let only_home = "-f '+ /home/old/*' -f '-! */'";
    du(&format!("--depth 1 {only_home}")).are(0, &["/ 17 4", "/alpha 13 4", "/beta 4 0"]);
    du(&format!("--depth 0 --host alpha {only_home}")).are(0, &["/ 13 4"]);
}

#[test]
fn a_file_system_with_one_old_dump_has_not_changed() {
    let mut site = Site::with_nights(1);
    (0..2).for_each(|_| site.add_dump(1, 1));
    let rows = of(site.run("dumpfs diff backup --json"), &["path"]).rows;
    assert!(
        !rows.is_empty() && rows.iter().all(|path| path.starts_with("/alpha/home/")),
        "{rows:?}"
    );
}

#[test]
fn a_host_is_compared_with_its_live_tree() {
    let site = Site::with_nights(2);
    site.run("dumpfs extract -r backup --host alpha -C live; echo more >>live/home/stamp")
        .is(0, "", "");
    if !crate::support::have_root() {
        return;
    }
    let ran =
        site.run("dumpfs diff backup --host alpha --live live --contents --path /home --json");
    of(ran, &["change", "path", "what"]).are(1, &["modify /home/stamp contents,mtime"]);
    let ran = site.run("dumpfs coverage backup --host alpha --live live --json");
    of(ran, &GAP_FIELDS).are(0, &["changed /home/stamp 1 19"]);
}
