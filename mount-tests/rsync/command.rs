//! `--rsync-args`: each thing that decides which files are sent, and the reason that is given.

use std::process::Command;

use super::copy::{Comparison, Site};
use crate::support::script::shell_in;
use crate::support::{have, have_program, have_root, run};

const HOME: &str = "mkdir -p home/u/.cache home/u/empty; touch home/u/.cache/x home/u/f";

/// The verdict and rule for one path.
#[track_caller]
fn reason(site: &Site, words: &str, path: &str) -> String {
    let ran = site.dumpfs(&format!("policy . --root / --path {path}"), words);
    let row = ran.stdout.lines().next().unwrap_or_else(|| panic!("{ran:?}"));
    let fields: Vec<_> = row.split('\t').collect();
    format!("{} by {}", fields[2], fields[4])
}

#[test]
fn the_root_of_the_transfer_depends_on_the_slash_and_on_relative() {
    if !have_program("rsync") {
        return;
    }
    let site = Site::new(HOME);
    let without_cache = "home/u/ home/u/empty/ home/u/f";
    site.sends("-aR --exclude=TREE/home/u/.cache TREE/home/", &format!("home/ {without_cache}"));
    site.sends("-a --exclude=/u/.cache TREE/home/", without_cache);
    site.sends("-aR --exclude=/u/.cache TREE/home/./u", without_cache);
    site.sends(
        "-a --exclude=/u/.cache home",
        &format!("home/ home/u/.cache/ home/u/.cache/x {without_cache}"),
    );
    let cache = "/home/u/.cache/x";
    assert_eq!(
        reason(&site, "rsync -aR --exclude=/home/u/.cache /home/ h:/b", cache),
        "exclude by --exclude:1: /home/u/.cache"
    );
    assert_eq!(
        reason(&site, "rsync -a --exclude=/u/.cache /home h:/b", cache),
        "include by default"
    );
}

#[test]
fn the_rule_names_the_flag_that_decided() {
    let site = Site::new(&format!(
        "{HOME}; echo 12345 >big; ln -s big link; mkfifo pipe; mkdir a b; touch a/f b/f; echo home >../list"
    ));
    for (words, path, expected) in [
        ("-a --max-size=5 / d", "/big", "--max-size:1: 5"),
        ("-a --min-size 1K / d", "/big", "--min-size:1: 1K"),
        ("-am / d", "/home/u/empty", "-m:1: a directory with nothing"),
        ("-r / d", "/link", "--rsync-args:1: without -l"),
        ("-rl / d", "/pipe", "--rsync-args:1: without -D"),
        ("-t /home d", "/home/u/f", "--rsync-args:1: without -r or -d"),
        ("-d /home/ d", "/home/u/f", "--rsync-args:1: without -r,"),
        ("-a /home d", "/big", "--rsync-args:1: outside every source"),
        ("-a /a/ /b/ d", "/b/f", "--rsync-args:1: another source has a file of the same name"),
        ("-a --files-from=../list / d", "/big", "--files-from:1: not in ../list"),
        ("-a --files-from=- / d <../list", "/home/u", "--files-from:1: not in the list, and"),
    ] {
        let found = reason(&site, words, path);
        assert!(found.starts_with(&format!("exclude by {expected}")), "{words}: {found}");
    }
    assert_eq!(reason(&site, "-a --files-from=../list / d", "/home"), "include by ../list:1: home");
}

#[test]
fn a_command_may_be_pasted_from_a_script() {
    let site = Site::new(HOME);
    for words in [
        "# nightly\nsudo nice -n 19 /usr/bin/rsync -aAXv \\\n  -e 'ssh -p 22' --link-dest=\"$PREV\" \\\r\n  --exclude .cache \\\n  /home/ host:/b/$(date '+%F %T') >>log 2>&1 || exit 1\n",
        "RSYNC_RSH=ssh rsync -az --exclude={'/x/*',.cache} -- /ho*/ /b",
        "-a --exclude=.cache root@venus:/home/ /b | tee log",
        "if ! stdbuf -oL rsync -a --exclude=.cache /home /b; then echo rsync failed; fi",
        "mkdir -p /b\n(cd /home && rsync -aR --exclude=.cache u /b) >log",
        "30 2 * * * root rsync -a --exclude=.cache /home /b",
        "flock /run/lock -c 'cd /home; rsync -a --exclude=.cache u /b'",
        "sudo -u rsync rsync -a --exclude=.cache /home $DEST 2> >(logger -t rsync)",
    ] {
        assert!(reason(&site, words, "/home/u/.cache/x").ends_with(": .cache"), "{words}");
        assert_eq!(reason(&site, words, "/home/u/f"), "include by default");
    }
}

#[test]
fn what_is_not_modelled_or_not_known_stops_the_command_by_name() {
    let site = Site::new(HOME);
    for (words, said) in [
        ("-aL /home d", "-L is not modelled"),
        ("-a --copy-unsafe-links /home d", "--copy-unsafe-links is not modelled"),
        ("-a --safe-links /home d", "--safe-links is not modelled"),
        ("-a --existing /home d", "--existing is not modelled"),
        ("-a -M--max-size=1 /home d", "`--max-size=1` on one side only"),
        ("-a --exlude=x /home d", "did you mean --exclude?"),
        ("-a --max-size=big /home d", "`big` is not a size"),
        ("-a $OPTS /home d", "`$OPTS` is not known"),
        ("-a --exclude=`id` /home d", "is not known, since nothing is run"),
        ("-a --exclude 'x /home d", "a quote is never closed"),
        ("-a /home d --exclude", "--exclude needs a value"),
        (" ", "the command is empty"),
        ("-a host::module d", "a daemon's module"),
        ("-aR /home/../home d", "refuses a `..`"),
        ("-a /home d && rsync -a /etc d", "more than one command"),
        ("-a /home h:/b $EXTRA", "`$EXTRA` is not known"),
        ("-a /home d \"$@\"", "`$@` is not known"),
        ("-a --exclude=log.{1..9} /home d", "{1..9}` is not known"),
        ("-a ~bob/mail d", "`~bob/mail` is not known"),
        ("-a --exclude-from=<(ls /) /home d", "<(ls /)` is not known"),
        ("find . | rsync -a --files-from=- / d", "it reads from a pipe"),
        ("cd $TOP && rsync -a home d", "where the `cd` before it leads is not known"),
        ("(cd /home; ls); rsync -a u d", "where the `cd` before it leads is not known"),
        ("-a\n/home d", "a line break ends the command"),
    ] {
        site.dumpfs("policy . --root /", words).is(2, "", said);
    }
}

#[test]
fn a_cd_moves_relative_sources_and_rule_files() {
    let site = Site::new(&format!("{HOME}; echo '- /u/f' >home/list; echo '- other' >list"));
    for option in ["--exclude-from=list", "-f '. list'", "--exclude-from=- <list"] {
        let words = format!("cd TREE/home && rsync -aR {option} u /b");
        let row = site.expand("TREE/home/u/f\trsync\texclude\tdropped\tTREE/home/list:1: - /u/f\n");
        assert_eq!(site.dumpfs("policy . --only dropped --path home/u", &words).stdout, row);
    }
}

#[test]
fn a_command_that_does_not_do_what_it_seems_to_draws_a_warning() {
    let site = Site::new(HOME);
    let said = |words| site.dumpfs("policy . --root /", words).stderr;
    assert!(said("-avn /home d").contains("with --dry-run (-n) nothing is sent"));
    assert!(said("-a --exclude /home/u/* / d").contains("gives rsync `/home/u/empty` as the"));
    assert!(said("chroot /x rsync -a /home d").contains("from `chroot` on, are passed over"));
    assert_eq!(said("-a --exclude '/home/*' --exclude=/home/* --exclude *.o / d"), "");
}

#[test]
fn every_option_of_the_real_rsync_is_known() {
    if !have_program("rsync") {
        return;
    }
    let (site, help) = (Site::new("touch 1"), run(Command::new("rsync").arg("--help")).stdout);
    let options =
        help.lines().filter(|line| line.starts_with("--") && !line.starts_with("--no-OPTION"));
    let spellings = options.flat_map(|line| line.split("  ").next().unwrap().split([',', ' ']));
    let mut count = 0;
    for option in spellings.filter(|word| word.starts_with('-')) {
        let said =
            site.dumpfs("policy .", &format!("{} 1 . d", option.split('=').next().unwrap())).stderr;
        assert!(!said.contains("is not an option"), "{option}: {said}");
        count += 1;
    }
    assert!(count > 150, "{count}");
}

#[test]
fn a_source_that_is_missing_or_elsewhere_draws_a_warning() {
    let site = Site::new(HOME);
    let said = |command, words| site.dumpfs(command, words).stderr;
    assert!(said("policy . --root /", "-a /hmoe d").contains("the source /hmoe does not exist"));
    assert!(said("policy . --root /srv", "-a /home d").contains("all outside /srv"));
}

#[test]
fn a_verdict_does_not_depend_on_the_directory_that_is_named() {
    let site = Site::new(&format!(
        "{HOME}; ln -s home link; mkdir -p other/u; touch other/u/f; echo '- .cache' >home/.rsync-filter"
    ));
    for words in
        ["-aF TREE/link/ d", "-a --exclude=/home/u TREE/home d", "-a TREE/other/ TREE/home/ d"]
    {
        let [whole, part] = [".", "home/u"]
            .map(|top| site.dumpfs(&format!("policy {top} --path TREE/home/u"), words).stdout);
        assert!(whole.contains("\texclude\t"), "{words}: {whole}");
        assert_eq!(whole, part);
    }
}

#[test]
fn one_file_system_and_devices() {
    if !have_program("rsync") || !have_root() {
        return;
    }
    let site = Site::new("mkdir mnt; mknod null c 1 3; mkfifo pipe");
    site.sends("-r --devices ./", "mnt/ null");
    if !have(shell_in(&site.tree, "mount -t tmpfs none mnt").code == Some(0), "mounting a tmpfs") {
        return;
    }
    let checks = std::panic::catch_unwind(|| {
        shell_in(&site.tree, "touch mnt/f").is(0, "", "");
        site.sends("-r ./", "mnt/ mnt/f");
        site.sends("-rx ./", "mnt/");
        site.sends("-rxx ./", "");
        site.sends("-rx mnt", "mnt/ mnt/f");
        assert!(
            site.dumpfs("policy mnt", "-rx TREE/ d").stdout.contains("exclude\tdropped\t-x:1: ")
        );
    });
    shell_in(&site.tree, "umount mnt").is(0, "", "");
    checks.unwrap();
}

#[test]
fn lint_advises_on_the_real_root_of_the_transfer() {
    let site = Site::new(HOME);
    let lint = |words| site.dumpfs("lint . --root /", words);
    lint("-aR --exclude=/home/u/.cache /home/ d").is(0, "", "");
    lint("-a --exclude=/home/u/.cache /home d").is(0, "", "");
    for (words, advice) in [
        ("-a --exclude=/home/u/.cache /home/ d", "write `/u/.cache`"),
        ("-a --exclude=/home/u/.cache /home/u d", "write `/u/.cache`"),
        ("-aR --exclude=/u/.cache /home/ d", "write `/home/u/.cache`"),
        ("-a --exclude=/u/.cache /home d", "write `/home/u/.cache`"),
    ] {
        assert!(lint(words).stdout.contains(advice), "{words}: {:?}", lint(words));
    }
}

#[test]
fn shell_text_that_could_change_what_is_sent_is_refused() {
    let site = Site::new(HOME);
    for (words, said) in [
        ("CVSIGNORE='*.log' rsync -aC /home d", "`CVSIGNORE=*.log` is not modelled"),
        ("export CVSIGNORE=f; rsync -aC /home d", "`export` is not modelled"),
        ("sudo env HOME=/x rsync -aC /home d", "`HOME=/x` is not modelled"),
        ("GLOBIGNORE=.; rsync -a /home/u/* d", "`GLOBIGNORE=.` is not modelled"),
        ("shopt -s dotglob; rsync -a /home/u/* d", "`shopt` is not modelled"),
        ("set -f\nrsync -a /home/u/* d", "`set` is not modelled"),
        ("bash -O dotglob -c 'rsync -a /home/u/* d'", "`-O` is not modelled"),
        (". /etc/backup.conf; rsync -a /home d", "`.` is not modelled"),
        ("env -C /home rsync -a u d", "`-C` is not modelled"),
        ("sudo -i rsync -a u d", "`-i` is not modelled"),
        ("nice ssh venus rsync -a /home d", "`ssh` is not modelled"),
        ("flock -n /run/lock chroot /x rsync -a /home d", "`chroot` is not modelled"),
        ("echo '- f' >/home/.rsync-filter; rsync -aF /home d", "`echo` is not modelled"),
        ("for u in a b; do rsync -a /home d; done", "`for` is not modelled"),
        ("cd /home; $RSYNC -a u d", "more than one command"),
        ("rsync -a --exclude-from=- /home d <<<f", "a here-document is not modelled"),
        ("rsync -a /home/!(u) d", "is not known"),
        ("rsync -a --exclude /home/u/* / d", "is not quoted"),
        ("rsync -a --compare-dest=/old /home d", "--compare-dest is not modelled"),
        ("rsync -a /home /backup $EXTRA", "`$EXTRA` is not known"),
        ("rsync -a /home /backup $(cat /etc/more)", "is not known"),
        ("rsync -a /home \"$@\"", "`$@` is not known"),
    ] {
        site.dumpfs("policy . --root /", words).is(2, "", said);
    }
    for words in [
        "set -eu; echo start; rsync -a /etc /home $DEST/today",
        "@daily root cd /home && timeout 5h ionice -c 3 rsync -a u $DEST",
    ] {
        assert_eq!(reason(&site, words, "/home/u/f"), "include by default");
    }
}

#[test]
fn mistakes_that_rsync_passes_over_draw_a_warning() {
    if !have_program("rsync") {
        return;
    }
    let site = Site::new("mkdir docs; touch docs/.profile docs/core");
    site.sends("-a docs/*", "docs/core");
    site.sends("-a -exclude=core docs/", "docs/.profile docs/core");
    let lint = |words| site.dumpfs("lint . --root /", words);
    let dot_files = lint("rsync -a /docs/* d");
    assert!(dot_files.code == Some(1) && dot_files.stdout.contains("such as /docs/.profile"));
    lint("rsync -a /docs/* /docs/.[!.]* d").is(0, "", "");
    assert!(lint("rsync -a -exclude=core /docs d").stdout.contains("write `--exclude=core`"));

    let said = |script| shell_in(&site.tree, script).stderr;
    assert!(said(r"dumpfs policy . --exclude $'core\r'").contains("holds a line end"));
    let assumed =
        said("echo 'docs/core ' | dumpfs policy . --exclude core --assume --paths-from -");
    assert!(assumed.contains("white space"), "{assumed}");
    assert!(said("dumpfs policy . --path docs/core").contains("says nothing about any backup"));
}

#[test]
fn several_sources_with_rule_files_are_as_rsync_has_them_or_an_error() {
    if !have_program("rsync") {
        return;
    }
    let site = Site::new(
        "mkdir -p a/x/y b/x/y z; touch a/x/{f,y/f,y/g} b/x/y/h z/f z/g; echo '- f' >a/x/.rsync-filter
         echo '- g' >.rsync-filter",
    );
    // The parents are scanned for the source whose name sorts first, and `/` comes before `b`.
    let Comparison { sent, kept, .. } = site.compare("-rRFF z TREE/b/x/y/h");
    assert!(sent.contains("z/g") && kept.contains("z/g"), "{sent:?} {kept:?}");
    // `a/x/y` inherits the rules of `b/x`, so the real rsync sends a file that `a/x` excludes.
    let Comparison { sent, ours, .. } = site.compare("-rFF a/ b/");
    assert!(sent.contains("a/x/y/f") && ours.code == Some(1), "{sent:?} {ours:?}");
    assert!(reason(&site, "-rFF /a/ /b/ d", "/a/x/y/f").starts_with("error by"));
    assert!(reason(&site, "-rFF /a/ /b/ d", "/a/x/f").starts_with("exclude by"));
}
