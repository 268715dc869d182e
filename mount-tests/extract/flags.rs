//! Inode flags: in `ls --json`, on extracted files, and through a tar archive.

use std::process::Command;

use super::{Bench, assert_says};
use crate::support::real_dump::Disk;
use crate::support::script::shell_in;
use crate::support::{data, dumpfs, have_program, have_root, run, succeed};

const LINUX: &str = "cases/inode-flags/flags.dump.gz";
const FREEBSD: &str = "archives/bsd/freebsd-ufs2-le-odd.dump.gz";

/// The letters that lsattr(1) shows for each path, less `e`, which ext4 sets by itself.
fn letters(disk: &Disk, paths: &[&str]) -> Vec<String> {
    let shown = succeed(Command::new("lsattr").current_dir(disk.top()).arg("-d").args(paths));
    shown.lines().map(|line| line.split(' ').next().unwrap().replace(['-', 'e'], "")).collect()
}

#[test]
fn ls_names_them() {
    let flags_of = |archive, path| {
        let row = succeed(dumpfs().args(["ls", "--json", "--path", path]).arg(data(archive)));
        serde_json::from_str::<serde_json::Value>(&row).unwrap()["flags"].to_string()
    };
    for name in ["immutable", "append", "noatime", "nodump"] {
        assert_eq!(flags_of(LINUX, name), format!("[\"{name}\"]"));
    }
    assert_eq!(flags_of(FREEBSD, "immutable"), r#"["user_immutable","system_immutable"]"#);
    assert_eq!(flags_of(FREEBSD, "z-after"), "null");
}

#[test]
fn extract_and_bsdtar_set_them() {
    let Some(disk) = Disk::formatted(16, &[]).filter(|_| have_program("bsdtar")) else { return };
    for (name, archive) in [("linux", LINUX), ("bsd", FREEBSD)] {
        let archive = data(archive).display().to_string();
        let script = format!(
            "dumpfs extract '{archive}' -C {name}; mkdir {name}-tar
             dumpfs extract '{archive}' --to-tar - | bsdtar -xpf - -C {name}-tar"
        );
        shell_in(disk.top(), &script).is(0, "", "");
    }
    for end in ["", "-tar"] {
        let linux =
            ["immutable", "append", "noatime", "nodump"].map(|it| format!("linux{end}/{it}"));
        assert_eq!(letters(&disk, &linux.each_ref().map(|it| &**it)), ["i", "a", "A", "d"]);
        let bsd = ["immutable", "z-after"].map(|it| format!("bsd{end}/{it}"));
        assert_eq!(letters(&disk, &bsd.each_ref().map(|it| &**it)), ["i", ""]);
    }
}

#[test]
fn they_are_set_after_all_names_contents_and_times() {
    let Some(mut disk) = Disk::formatted(16, &[]) else { return };
    disk.shell(
        "mkdir -p locked/inner quiet; echo x >locked/inner/file; ln locked/inner/file link
         : >quiet/older; chattr +A quiet; ln -s x quiet/symlink; touch -d @1000 link locked
         chattr +iA link; chattr +a locked/inner; chattr +i locked",
    );
    let archive = disk.dump(0, &[]);
    succeed(dumpfs().arg("extract").arg(archive).arg("-C").arg(disk.top().join("out")));
    let paths = ["out/link", "out/locked", "out/locked/inner", "out/quiet", "out/quiet/older"];
    assert_eq!(letters(&disk, &paths), ["iA", "i", "a", "A", ""]);
    let script = "stat -c '%h %Y' out/locked/inner/file out/locked";
    shell_in(disk.top(), script).is(0, "2 1000\n3 1000\n", "");
}

#[test]
fn a_user_is_told_of_those_that_need_root() {
    let Some(disk) = Disk::formatted(16, &[]).filter(|_| have_root()) else { return };
    let mut bench = Bench::empty();
    bench.archives = vec![bench.path("flags.dump.gz")];
    std::fs::copy(data(LINUX), &bench.archives[0]).unwrap();
    disk.shell("chmod 777 . ..");
    std::os::unix::fs::symlink(disk.top(), bench.path("out")).unwrap();
    let flags = ["--no-cache", "--glob", "[ain]*"];
    let ran = run(&mut bench.with_arguments(bench.as_nobody(), &flags));
    let said = "/immutable: extracted in part: cannot restore the flag immutable: Operation not";
    assert_says(&ran, &[said, "4 entries written; 2 extracted in part"]);
    assert_eq!(ran.code, Some(1));
    assert_eq!(letters(&disk, &["immutable", "append", "noatime", "nodump"]), ["", "", "A", "d"]);
}
