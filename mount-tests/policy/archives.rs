//! Policies over dumps, with the rule files read from inside them.

use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use super::overlay::{agrees, label};
use super::{Site, has_verdicts, mentions};
use crate::support::mount::Mount;
use crate::support::script::run_in;
use crate::support::writer::{Body, Dialect, Dump, Order, Tree};
use crate::support::{Ran, have_root, run};

fn tree() -> Tree {
    let mut tree = Tree::new();
    tree.add_file("src/.nsr", "+skip: *.o\n");
    tree.add_file("src/a.o", "object");
    tree.add_file("src/a.c", "source");
    tree.add_file("core", "");
    tree
}

fn dump_of(file_system: &'static str) -> Dump {
    Dump { file_system, device: file_system, ..Dump::new(Dialect::Mtb(2048), Order::Big) }
}

impl Site {
    fn with_dump(self, name: &str, file_system: &'static str, tree: &Tree) -> Self {
        self.with(name, dump_of(file_system).write(tree).bytes())
    }

    fn run_as_is(&self, arguments: &str) -> Ran {
        run_in(self.path(), arguments)
    }
}

#[test]
fn the_sample_dump_mounts_as_an_overlay_that_agrees_with_the_command() {
    let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("samples");
    let options = format!("nsr,rsync,bart={}", samples.join("site.rules").display());
    let Some(mount) = Mount::new(&[samples.join("linux.dump")], &options) else { return };
    agrees(
        &mount,
        &run_in(
            &samples,
            &format!("policy linux.dump --nsr -F --bart {}/site.rules", samples.display()),
        ),
    );
    assert_eq!(label(&mount.join("tree/usr/src/hello.o"), "nsr"), "skip");
    assert_eq!(mount.text("kept/nsr/etc/motd"), "Welcome to venus.\n");
    mentions(&mount.text(".dumpfs/info"), &["venus"]);
}

#[test]
fn a_dump_stands_where_it_was_mounted_and_one_warning_says_so() {
    let site =
        Site::new("").with_dump("usr", "/usr", &tree()).with("above", "<< / >>\n+skip: core\n");
    let ran = site.run_as_is("policy usr --directives above");
    has_verdicts(&ran, "usr/src/a.o=skip usr/src/a.c=uasm usr/core=skip");
    assert_eq!((ran.code, ran.stderr.lines().count()), (Some(0), 1));
    mentions(&ran.stderr, &["/usr", "--directives"]);
    site.run_as_is("policy usr --root / --path core").is(
        0,
        "/core\tnsr\tuasm\tkept\tdefault\n",
        "",
    );
}

#[test]
fn a_save_of_the_root_does_not_cross_into_another_file_system() {
    let site = Site::new("").with_dump("usr", "/usr", &tree());
    for (sets, start, verdict) in [
        ("/", "/usr", "-"),
        ("/, /usr", "/usr", "uasm"),
        ("All", "/usr", "uasm"),
        ("All", "/", "uasm"),
    ] {
        site.put("a.res", format!("type: NSR client; name: v; save set: {sets}"));
        let ran = site.run_as_is(&format!("policy usr --res a.res --client v --start {start}"));
        has_verdicts(&ran, &format!("usr/core={verdict}"));
    }
}

#[test]
fn a_rule_file_that_only_an_earlier_level_holds_is_unreadable() {
    let mut tree = tree();
    let full = dump_of("/").write(&tree);
    tree.tick();
    tree.add_file("src/b.o", "new");
    let site = Site::new("")
        .with("0", full.bytes())
        .with("1", dump_of("/").upon(&full).write(&tree).bytes());
    let alone = site.run_as_is("policy 1");
    has_verdicts(&alone, "src/b.o=error");
    assert_eq!(alone.code, Some(1));
    has_verdicts(&site.run_as_is("policy 1 0"), "src/b.o=skip");
}

#[test]
fn a_damaged_rule_file_is_never_guessed_at() {
    let mut tree = tree();
    let rules = tree.add_file("d/.nsr", format!("{}skip: f\n", "#\n".repeat(4000)));
    tree.add_file("d/f", "");
    let written = dump_of("/").write(&tree);
    let (mut bytes, end) = (written.bytes().to_vec(), written.span(rules).end);
    bytes.drain(end - written.record_size..end);
    let site = Site::new("").with("cut", bytes);
    for how in ["error", "zero"] {
        let ran = site.run_as_is(&format!("policy cut --damaged {how}"));
        has_verdicts(&ran, "d/f=error src/a.o=skip");
    }
}

#[test]
fn rule_files_in_a_dump_never_reach_the_host() {
    let site = Site::new("").with("private", "skip: f\n");
    let mut tree = Tree::new();
    tree.add("linked/.nsr", Body::Symlink(site.join("private").to_str().unwrap().into()));
    tree.add_file("linked/f", "");
    tree.add_file("merged/.rsync-filter", format!(".- {}\n", site.join("private").display()));
    tree.add_file("merged/f", "");
    let site = site.with_dump("root", "/", &tree);
    has_verdicts(&site.run_as_is("policy root"), "linked/f=uasm");
    has_verdicts(&site.run_as_is("policy root -F"), "merged/f=error");
}

#[test]
fn unrelated_dumps_are_each_judged_in_their_own_place() {
    let site = Site::new("").with_dump("root", "/", &tree()).with_dump("usr", "/usr", &tree());
    let ran = site.shell("echo '<< /usr >> skip: core' | $dumpfs policy root usr --directives -");
    has_verdicts(&ran, "1/core=uasm 1/src/a.o=skip 2/usr/core=skip 2/usr/src/a.o=skip");
    mentions(
        &site.run_as_is("explain root usr --path /2/src/a.o").stdout,
        &["/2/usr/src/a.o: skip"],
    );
    site.run_as_is("explain root usr --path /src").is(2, "", "paths begin with /1 to /2");

    let Some(mount) = Mount::new(&[site.join("root"), site.join("usr")], "overlay") else { return };
    assert_eq!(mount.text("verdicts/2/src/a.o"), "nsr\tskip\t/usr/src/.nsr:1: +skip: *.o\n");
    assert_eq!(mount.names("dropped/nsr/1/src"), ["a.o"]);
}

#[test]
fn allow_other_shows_nobody_the_text_of_a_private_rule_file() {
    let mut tree = tree();
    let rules = tree.add_file("private/.nsr", "skip: f secret\n");
    tree.change(rules).mode = 0o600;
    tree.add_file("private/f", "");
    let site = Site::new("").with_dump("root", "/", &tree);
    let Some(mount) =
        have_root().then(|| Mount::new(&[site.join("root")], "overlay,allow_other")).flatten()
    else {
        return;
    };
    let cat = |path| run(Command::new("cat").arg(mount.join(path)).uid(65534).gid(65534));
    cat("kept/nsr/src/a.c").is(0, "source", "");
    for path in ["verdicts/private/f", "tree/private/.nsr", "kept/nsr/private/.nsr"] {
        cat(path).is(1, "", "Permission denied");
    }
    mentions(&mount.text("verdicts/private/f"), &["secret"]);
}

#[test]
fn an_unknown_mount_point_is_warned_of_unless_the_save_sets_bear_out_the_guess() {
    let guess = "its top is taken to be /";
    let site = Site::new("").with_dump("d", "an unlisted file system", &tree());
    for (sets, is_warned) in [("/usr", true), ("/", true), ("/src", false), ("All", false)] {
        site.put("r", format!("type: NSR client; name: v; save set: {sets}"));
        let said = site.run_as_is("policy d --res r --client v").stderr;
        assert_eq!(said.contains(guess), is_warned, "{sets}: {said}");
    }
    mentions(&site.run_as_is("explain d --path /core").stdout, &[guess]);
    assert!(!site.run_as_is("explain d --path /core --root /").stdout.contains(guess));
}

#[test]
fn what_lies_below_an_empty_directory_may_be_on_another_file_system() {
    let mut tree = tree();
    tree.add("usr", Body::Directory(Vec::new()));
    let site = Site::new("").with_dump("d", "/", &tree).with("r", "<< /usr/src >>\nskip: *\n");
    assert_eq!(site.run_as_is("policy d --directives r").stderr, "");
}

#[test]
fn a_directory_that_cannot_be_read_is_blamed_rather_than_its_rule_file() {
    let mut tree = tree();
    let lost = tree.add("lost", Body::Directory(Vec::new()));
    let written = Dump::new(Dialect::Linux, Order::Little).write(&tree);
    let site = Site::new("").with("cut", &written.bytes()[..written.span(lost).start]);
    let said = site.run_as_is("policy cut --root /").stderr;
    mentions(&said, &["/lost/.nsr:1:1: error: cannot be read: its directory is unreadable"]);
}

#[test]
fn an_overlay_reads_no_directory_below_the_top_until_asked_and_then_logs_its_warnings() {
    let mut tree = tree();
    tree.add_file("d/.nsr", "skip: ∗\n");
    tree.add_file("usr/tmp/f", "");
    let site = Site::new("")
        .with_dump("root", "/", &tree)
        .with("rules", "CHECK all\n/usr\nCHECK\n/usr/tmp/f\nIGNORE all\n");
    if !crate::support::mount::have_fuse() {
        return;
    }
    let ran = site.shell(
        "mkdir mnt; DUMPFS_LOG=dumpfs=warn $dumpfs mount -o nsr,bart=rules,foreground root mnt 2>log &
         trap 'fusermount3 -uz mnt' EXIT; timeout 60 sh -c 'until [ -d mnt/tree ]; do sleep 0.05; done'
         wc -c <log; find mnt/verdicts mnt/kept >/dev/null; grep -c asterisk log; grep -c 'two readings' log",
    );
    ran.is(0, "0\n1\n1\n", "");
}
