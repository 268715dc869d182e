//! The overlay, through a real mount.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use super::{Site, has_verdicts, mentions, rows};
use crate::support::mount::{Mount, have_fuse, wait_until};
use crate::support::{Ran, dumpfs, have, succeed};

impl Site {
    fn mount(&self, options: &str) -> Option<Mount> {
        let options = format!("root=/,{options}");
        Mount::with(dumpfs().current_dir(self.path()).args(["mount", "-o", &options, "tree"]))
    }
}

/// Every path below `top`, each with a leading `/`.
fn paths_below(top: &Path) -> BTreeSet<String> {
    let found = succeed(Command::new("find").arg(top).args(["-mindepth", "1", "-printf", "/%P\n"]));
    found.lines().map(String::from).collect()
}

pub fn label(path: &Path, engine: &str) -> String {
    String::from_utf8(xattr::get(path, format!("user.dumpfs.{engine}")).unwrap().unwrap()).unwrap()
}

/// Holds all four views against what `dumpfs policy` printed for a source whose root is `/`.
pub fn agrees(mount: &Mount, policy: &Ran) {
    let rows = rows(policy);
    let all: BTreeSet<_> = rows.iter().map(|row| row[0].to_owned()).collect();
    assert_eq!(paths_below(&mount.join("tree")), all);
    let mut verdict_files = paths_below(&mount.join("verdicts"));
    verdict_files.retain(|path| !path.ends_with("/.verdict"));
    assert_eq!(verdict_files, all);
    for of_path in rows.chunk_by(|a, b| a[0] == b[0]) {
        let path = of_path[0][0];
        let in_tree = mount.join(format!("tree{path}"));
        let kind = in_tree.symlink_metadata().unwrap().file_type();
        let lines = of_path.iter().map(|row| format!("{}\t{}\t{}\n", row[1], row[2], row[4]));
        let own = if kind.is_dir() { "/.verdict" } else { "" };
        assert_eq!(mount.text(&format!("verdicts{path}{own}")), lines.collect::<String>());
        for row in of_path.iter().filter(|_| kind.is_dir() || kind.is_file()) {
            assert_eq!(label(&in_tree, row[1]), row[2], "{path}");
        }
    }
    for (engine, fate) in
        rows.iter().flat_map(|row| [(row[1], "kept"), (row[1], "dropped")]).collect::<BTreeSet<_>>()
    {
        let chosen = rows.iter().filter(|row| (row[1], row[3]) == (engine, fate));
        let on_the_way =
            chosen.flat_map(|row| Path::new(row[0]).ancestors()).map(|it| it.to_str().unwrap());
        let expected: BTreeSet<_> = on_the_way.filter(|&it| it != "/").map(String::from).collect();
        let view = mount.join(fate).join(engine);
        for path in &all {
            let is_found = view.join(&path[1..]).symlink_metadata().is_ok();
            assert_eq!(is_found, expected.contains(path), "{fate}/{engine}{path}");
        }
        assert_eq!(paths_below(&view), expected, "{fate}/{engine}");
    }
}

#[test]
fn the_four_views_agree_with_the_command_on_random_trees() {
    for seed in 0..8 {
        let (mut chance, site) = (fastrand::Rng::with_seed(seed), Site::new(""));
        let mut pick =
            |choices: &'static str| chance.choice(Vec::from_iter(choices.split('|'))).unwrap();
        for _ in 0..25 {
            let directory = [(); 3].map(|()| pick(".|a|b|c")).join("/");
            let (name, text) = match pick("f|g.o|.h|f|.nsr|.rsync-filter") {
                ".nsr" => {
                    (".nsr", pick("+skip: *.o|null: a|compressasm: .|forget|<< b >>\nskip: *"))
                }
                ".rsync-filter" => (".rsync-filter", pick("- *.o|- /b/|+ f\n- *|!")),
                other => (other, "data"),
            };
            site.put(&format!("tree/{directory}/{name}"), text);
        }
        site.put("rules", "/a/b\n/c f\nIGNORE mtime\n");
        site.shell("ln -s a tree/link.o; mkfifo tree/pipe; mkdir tree/empty").is(0, "", "");
        let Some(mount) = site.mount("nsr,rsync,bart=rules") else { return };
        assert_eq!(mount.names(""), ["dropped", "kept", "tree", "verdicts"]);
        agrees(&mount, &site.run("policy --nsr -F --bart rules"));
    }
}

#[test]
fn hard_links_stay_linked_unless_their_verdicts_differ() {
    let site = Site::new("").with("tree/a", "data").with("tree/.nsr", "skip: *.o\n");
    site.shell("cd tree; ln a b; ln a c.o").is(0, "", "");
    let Some(mount) = site.mount("overlay") else { return };
    agrees(&mount, &site.run("policy"));
    let inode = |path| mount.join(path).metadata().unwrap().ino();
    assert_eq!([inode("tree/a"), inode("kept/nsr/a")], [inode("tree/b"), inode("kept/nsr/b")]);
    assert_ne!(inode("tree/a"), inode("tree/c.o"));
    assert_eq!([mount.text("tree/c.o"), mount.text("dropped/nsr/c.o")], ["data", "data"]);
}

#[test]
fn edits_show_without_a_remount() {
    let site = Site::new("d/e/f").with("rules", "- g\n");
    let Some(mount) = site.mount("nsr,rsync=rules") else { return };
    let look = || agrees(&mount, &site.shell("$dumpfs policy tree --root / --nsr -f '. rules'"));
    look();
    site.put("tree/d/.nsr", "+skip: f\n");
    site.put("rules", "- e\n");
    std::thread::sleep(std::time::Duration::from_secs(1));
    look();
    assert_eq!(label(&mount.join("tree/d/e/f"), "nsr"), "skip");

    site.put("rules", "nonsense\n");
    let says = |part| mount.text("verdicts/d/e/f").contains(part);
    wait_until("the mistake shows", || says("rsync\terror\trules:1: ") && says("nsr\tskip"));
    site.put("rules", "");
    wait_until("it is mended", || says("rsync\tinclude"));
}

#[test]
fn a_mount_point_inside_the_source_is_an_empty_directory() {
    if !have_fuse() {
        return;
    }
    let site = Site::new("mnt/ d/f").with("tree/mnt/rules", "- f\n");
    let script =
        "$dumpfs mount -o rsync=tree/mnt/rules tree tree/mnt; trap 'fusermount3 -uz tree/mnt' EXIT
                  cd tree/mnt; timeout 60 find tree dropped | sort; cd ../..";
    let all = "dropped\ndropped/rsync\ndropped/rsync/d\ndropped/rsync/d/f\ntree\ntree/d\ntree/d/f\ntree/mnt\n";
    site.shell(script).is(0, all, "");

    site.put("tree/d/.rsync-filter", format!(". {}/tree/d/f\n", site.join("mnt").display()));
    let script = "mkdir mnt; $dumpfs mount -F tree mnt; trap 'fusermount3 -uz mnt' EXIT
                  timeout 60 cat mnt/verdicts/d/f";
    mentions(&site.shell(script).stdout, &["rsync\terror", "inside this mount"]);
}

#[test]
fn a_save_crosses_into_another_file_system_only_for_all() {
    if !have_fuse() {
        return;
    }
    let site = Site::new("mnt/").with("other/f", "").with("a.res", "type: NSR client; name: v");
    let judge = |flags| {
        site.shell(&format!(
            "$dumpfs mount -o overlay other tree/mnt; trap 'fusermount3 -uz tree/mnt' EXIT
             $dumpfs policy tree --root / {flags}"
        ))
    };
    let one_save = judge("");
    has_verdicts(&one_save, "mnt=uasm mnt/tree/f=-");
    mentions(&one_save.stderr, &["/mnt is a file system of its own"]);
    has_verdicts(&judge("--res a.res --client v"), "mnt/tree/f=-");
    site.put("tree/etc/fstab", "/dev/sdb1 /mnt ext4 defaults 0 2\n");
    has_verdicts(&judge("--res a.res --client v"), "mnt/tree/f=uasm");
}

#[test]
fn the_source_keeps_its_own_names_and_attributes() {
    let site = Site::new(".verdict f").with("tree/.nsr", "skip: .verdict\n");
    for (name, value) in [("user.note", "mine"), ("user.dumpfs.nsr", "stale")] {
        if !have(xattr::set(site.join("tree/f"), name, value.as_bytes()).is_ok(), "user attributes")
        {
            return;
        }
    }
    let Some(mount) = site.mount("overlay") else { return };
    assert_eq!(mount.text("verdicts/.verdict"), "nsr\tskip\t/.nsr:1: skip: .verdict\n");
    assert_eq!(mount.text("verdicts/.verdict-1"), "nsr\tuasm\tdefault\n");
    assert_eq!(label(&mount.join("tree/f"), "nsr"), "uasm");
    assert_eq!(xattr::get(mount.join("tree/f"), "user.note").unwrap().unwrap(), b"mine");
    assert!(fs::write(mount.join("tree/f"), "").is_err());
}

#[test]
fn the_mount_command_gives_the_warnings_and_refusals() {
    let site = Site::new("usr/tmp/f").with("tree/usr/.nsr", "skip: ∗\n").with("bad", "skip: f\n");
    site.put("rules", "CHECK all\n/usr\nCHECK\n/usr/tmp\nIGNORE all\n");
    let Some(mount) = site.mount("nsr,bart=rules") else { return };
    mentions(&mount.warnings, &["typeset asterisk", "two readings"]);

    let point = Mount::point().unwrap();
    for (options, said) in [
        ("ro", "-o overlay"),
        ("overlay,allow_other", "allow_other"),
        ("directives=bad", "bad:1:1: error"),
    ] {
        point
            .attempt(dumpfs().current_dir(site.path()).args(["mount", "-o", options, "tree"]))
            .is(2, "", said);
    }
}

#[test]
fn exclude_lists_and_rsync_commands_are_mount_options() {
    let site = Site::new("a/f a/g a/h b/f b/i").with("list", "f\n").with("wanted", "h\n");
    for (options, flags) in [
        (
            "include=/b/f,exclude-from=list,include-from=wanted,filter=- i,exclude=[gh]",
            "--include=/b/f --exclude-from=list --include-from=wanted '--filter=- i' --exclude=[gh]",
        ),
        (
            r#"rsync_args="-amR --exclude={f,i} /a/ /b h:/d""#,
            "--rsync-args='-amR --exclude={f,i} /a/ /b h:/d'",
        ),
    ] {
        let Some(mount) = site.mount(options) else { return };
        let ran = site.shell(&format!("$dumpfs policy tree --root / {flags}"));
        has_verdicts(&ran, "a/f=exclude a/h=include b/i=exclude");
        agrees(&mount, &ran);
    }
}

#[test]
fn an_edit_to_a_named_file_shows_over_a_dump() {
    let site = Site::new("").with("list", "*.o\n");
    let dump = crate::support::sample("linux.dump");
    let options = format!("exclude-from={}", site.join("list").display());
    let Some(mount) = Mount::new(&[&dump], &options) else { return };
    let look =
        || agrees(&mount, &site.shell(&format!("$dumpfs policy {} --{options}", dump.display())));
    look();
    site.put("list", "*.c\n");
    std::thread::sleep(std::time::Duration::from_secs(1));
    look();
    assert_eq!(label(&mount.join("tree/usr/src/hello.c"), "rsync"), "exclude");
    fs::remove_file(site.join("list")).unwrap();
    wait_until("the loss shows", || mount.text("verdicts/etc/motd").contains("error"));
}
