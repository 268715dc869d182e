//! Which files a NetWorker client's saves reach. The expected verdicts are model-labelled from the
//! manuals.

use std::path::Path;

use super::{Site, has_verdicts, mentions};
use crate::support::have;
use crate::support::script::run_in;

const CLIENT: &str = "--res r --client v";

fn client(attributes: &str) -> String {
    format!("type: NSR client; name: v;\n{attributes}")
}

#[test]
fn a_save_starts_at_the_top_of_the_file_system_whichever_directory_is_named() {
    let site = Site::new("var/log/messages").with("tree/var/.nsr", "null: * .?*\n");
    let real = site.join("tree").canonicalize().unwrap();
    site.put("r", client(&format!("save set: All, {};", real.display())));
    for source in ["tree", "tree/var/log", "tree --start var/log"] {
        let ran = run_in(site.path(), &format!("policy {source} {CLIENT}"));
        mentions(&ran.stdout, &["/var/log/messages\tnsr\tnull\tdropped"]);
    }
    site.put("r", client("save set: All;"));
    site.judges(&format!("{CLIENT} --start /var/log"), "var/log/messages=null");
    let alone = run_in(site.path(), "policy tree/var/log");
    mentions(&alone.stdout, &["messages\tnsr\tuasm"]);
    mentions(&alone.stderr, &["a save from higher up would drop all of it", "/var/.nsr:1"]);
    assert_eq!(run_in(site.path(), "policy tree/var").stderr, "");
}

#[test]
fn all_leaves_out_proc_and_a_tmpfs_and_bart_does_not_reach_them() {
    if !have(Path::new("/dev/shm").is_dir(), "/dev/shm") {
        return;
    }
    let site = Site::new("").with("r", client("save set: All;")).with("bart", "/\n");
    let in_memory = tempfile::tempdir_in("/dev/shm").unwrap();
    std::fs::write(in_memory.path().join("f"), "").unwrap();
    for source in [in_memory.path().to_str().unwrap(), "/proc/sys/kernel --path ostype"] {
        let ran = run_in(site.path(), &format!("policy {source} {CLIENT} --bart bart"));
        mentions(
            &ran.stdout,
            &["nsr\t-\tdropped\tr:2: outside every save set: /", "bart\t-\tdropped"],
        );
    }
}

#[test]
fn all_is_the_local_file_systems_of_the_fstab() {
    let fstab = "# file systems\nUUID=1 / ext4 defaults 0 1\n/dev/b /my\\040home/ xfs defaults\n/dev/c none swap sw\n\
                 tmpfs /tmp tmpfs size=1g\nh:/x /net nfs ro\n/srv /bound none bind\n/dev/d /media auto noauto\n";
    let vfstab = "/dev/dsk/a /dev/rdsk/a / ufs 1 no -\n/dev/dsk/b /dev/rdsk/b /my\\040home ufs 2 yes -\n\
                  /dev/dsk/c - - swap - no -\nswap - /tmp tmpfs - yes -\nh:/x - /net nfs - yes ro\n/srv - /bound lofs - yes -\n";
    for (file, table, flag) in [
        ("tree/etc/fstab", fstab, ""),
        ("tree/etc/vfstab", vfstab, ""),
        ("table", fstab, " --fstab table"),
    ] {
        let site =
            Site::new("f tmp/f net/f bound/f media/f").with("tree/my home/f", "").with(file, table);
        let flags = format!("{CLIENT}{flag}");
        site.put("r", client("save set: All;"));
        site.judges(&flags, "f=uasm tmp=uasm tmp/f=- net/f=- bound/f=- media/f=uasm");
        mentions(
            &site.run(&format!("policy {flags}")).stdout,
            &["/my home/f\tnsr\tuasm", "its type is nfs"],
        );
        site.put("r", client("save set: All, /net;"));
        site.judges(&flags, "f=uasm tmp/f=- net/f=uasm");
        site.put("r", client("save set: /;"));
        mentions(&site.run(&format!("policy {flags}")).stdout, &["/my home/f\tnsr\t-"]);
    }
}

#[test]
fn a_path_outside_every_save_set_gives_that_reason() {
    let site = Site::new("etc/f f").with("r", client("save set: /etc;"));
    site.run(&format!("policy {CLIENT} --path /f")).is(
        0,
        "/f\tnsr\t-\tdropped\tr:2: outside every save set\n",
        "",
    );
    mentions(&site.run("policy --start /etc --path /f").stdout, &["outside every save set"]);
}

#[test]
fn the_keywords_of_later_releases_are_not_guessed_at() {
    for keyword in ["all-local", "ALL-mounts", "all-ext4"] {
        let site = Site::new("etc/f f").with("r", client(&format!("save set: /etc, {keyword};")));
        mentions(&site.judges(CLIENT, "etc/f=uasm f=error"), &[keyword, "is not modelled"]);
    }
}

#[test]
fn on_windows_the_root_block_reaches_every_drive_and_case_is_ignored() {
    let rules = "<< / >>\nskip: pagefile.sys\n+skip: *.tmp\n<< \"c:\\windows\\TEMP\" >>\nnull: *\n<< \"*C:\\users\\*\\cache\" >>\nskip: .\n";
    let site = Site::new("PageFile.sys d/pagefile.sys d/B.TMP Windows/Temp/f Users/al/Cache/f e/É")
        .with("d", rules)
        .with("tree/e/NSR.DIR", "skip: é\n");
    let expected = "C:/PageFile.sys=skip C:/d/pagefile.sys=uasm C:/d/B.TMP=skip C:/Windows/Temp/f=null C:/Users/al/Cache/f=skip C:/e/É=skip";
    for root in ["/C:", "C:\\", "c:", "C:/"] {
        let ran = run_in(site.path(), &format!("policy tree --root {root} --directives d"));
        has_verdicts(&ran, expected);
        assert_eq!(ran.stderr, "");
    }
    let ran =
        run_in(site.path(), "policy tree --root C: --directives d --path c:\\WINDOWS\\temp\\F");
    ran.is(0, "/C:/Windows/Temp/f\tnsr\tnull\tdropped\td:5: null: *\n", "");

    site.put("r", client("save set: \"c:\\\\USERS\"; client OS type: Windows NT Server on Intel;"));
    has_verdicts(
        &run_in(site.path(), &format!("policy tree --root C: {CLIENT}")),
        "C:/Users/al=uasm C:/d=-",
    );
    mentions(&site.judges(CLIENT, "Users=-"), &["--root /C:"]);

    let machine =
        Site::new("C:/pagefile.sys D:/pagefile.sys D:/f").with("d", rules).with("r", client(""));
    for flags in ["--directives d", "--directives d --res r --client v"] {
        machine.judges(flags, "C:/pagefile.sys=skip D:/pagefile.sys=skip D:/f=uasm");
    }
}

#[test]
fn whatever_stops_or_changes_a_clients_backup_draws_a_warning() {
    let said =
        |attributes: &str| Site::new("f").with("r", client(attributes)).judges(CLIENT, "f=uasm");
    for (attributes, warning) in [
        ("backup command: save -f /etc/other;", "r:2: the client has its own backup command"),
        ("retired: Yes;", "retired"),
        ("client state: retired;", "retired"),
        ("group: ;", "in no group"),
        ("group: ; protection group list: ;", "in no group"),
        ("\ntype: NSR group; name: g;", "in no group"),
        ("group: g;\n\ntype: NSR group; name: G; autostart: Disabled;", "autostart is disabled"),
        ("schedule: s;\n\ntype: NSR schedule; name: s; action: s skip;", "skips every day"),
        ("ndmp: Yes;", "NDMP"),
        ("Block based backup: Yes;", "block based"),
        ("save operations: \"VSS:*=off\";", "save operations"),
    ] {
        mentions(&said(attributes), &[warning]);
    }
    assert_eq!(
        said("backup command: ; retired: No; group: ; protection group list: Gold; ndmp: No;"),
        ""
    );
}

#[test]
fn a_block_that_names_a_file_is_warned_of_by_every_command() {
    let text = client(
        "directive: d;\n\ntype: NSR directive; name: d; directive: \"<< /data/x.dbf >>\nskip: *\";",
    );
    let site = Site::new("data/x.dbf").with("r", text);
    mentions(&site.judges(CLIENT, "data/x.dbf=uasm"), &["/data/x.dbf is not a directory"]);
    site.put("tree/.nsr", "<< data/x.dbf >>\nskip: *\n");
    mentions(&site.judges("", "data/x.dbf=uasm"), &["/.nsr:1:1: warning", "under `<< /data >>`"]);
}

#[test]
fn resources_shown_without_their_type_take_it_from_the_query() {
    let shown = "   name: v;\nsave set: /etc;\n\n   name: w;\nsave set: All;\n";
    for commands in [
        "nsradmin> . type: NSR client\nCurrent query set\nnsradmin> show name; save set\nnsradmin> print\n",
        "nsradmin> show name; save set\nnsradmin> p type: nsr client; group: Default\n",
    ] {
        let site = Site::new("etc/f f").with("r", format!("{commands}{shown}"));
        mentions(
            &site.judges(CLIENT, "etc/f=uasm f=-"),
            &["did not show this client's `directive`"],
        );
    }
    Site::new("f").with("r", shown).run(&format!("policy {CLIENT}")).is(
        2,
        "",
        "`show` leaves it out",
    );
}
