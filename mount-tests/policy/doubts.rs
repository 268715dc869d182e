//! Verdicts that are probably not what the author of the rules expects are never given in silence.

use super::{Site, has_verdicts, mentions};
use crate::support::script::run_in;

#[test]
fn a_latin_1_pattern_misses_a_utf_8_name_and_every_language_says_so() {
    for (flags, saved, verdict) in [
        ("--directives r", &b"<< / >>\nskip: caf\xe9\n"[..], "uasm"),
        ("--res r --client v", b"type: NSR client; name: v;\nsave set: /caf\xe9;\n", "-"),
        ("--bart r", b"CHECK all\n/caf\xe9\n", "-"),
        ("--exclude-from r", b"#\ncaf\xe9\n", "include"),
    ] {
        let warnings = Site::new("café").with("r", saved).judges(flags, &format!("café={verdict}"));
        mentions(&warnings, &["r:2:", "this is not UTF-8"]);
    }
}

#[test]
fn rules_for_a_whole_machine_on_a_directory_at_its_real_path() {
    let hint = "`--root /` makes it a whole machine";
    for (flags, rules) in [
        ("--directives r", "<< / >>\n+skip: core\n<< /data >>\nskip: f\n"),
        ("--res r --client v", "type: NSR client; name: v; save set: /data;"),
        ("--bart r", "/data\n"),
    ] {
        let site = Site::new("data/f").with("r", rules);
        let run = |command| run_in(site.path(), &format!("{command} tree {flags}"));
        mentions(&run("policy").stderr, &[hint]);
        mentions(&run("lint").stdout, &[hint]);
        assert_eq!(run("policy --root /").stderr, "");
        let real = site.join("tree/data").canonicalize().unwrap();
        site.put("r", rules.replace("/data", real.to_str().unwrap()));
        assert_eq!(run("policy").stderr, "");
    }
}

#[test]
fn a_plus_line_that_names_the_start_itself() {
    let site = Site::new("a/errs/f a/sys/f a/free/f")
        .with("tree/.nsr", "+skip: errs free\n<< a/free >>\nforget\n");
    mentions(&site.judges("--start /a/errs", "a/errs/f=uasm"), &["/.nsr:1:1", "a save starts"]);
    assert_eq!(site.judges("--start /a/sys", "a/sys/f=uasm"), "");
    assert_eq!(site.judges("--start /a/free", "a/free/f=uasm"), "");
}

#[test]
fn a_rule_file_that_links_to_nothing() {
    let site = Site::new("usr/ f");
    site.shell("ln -s /usr/rules tree/.nsr; ln -s /usr/rules tree/.rsync-filter").is(0, "", "");
    for (flags, expected) in [("--nsr", "f=uasm"), ("-F", "f=include")] {
        mentions(&site.judges(flags, expected), &["symbolic link to /usr/rules"]);
    }
}

#[test]
fn a_rule_file_that_links_out_of_a_directory_is_followed_only_at_its_real_path() {
    let site = Site::new("f").with("rules", "- f\n");
    site.shell("ln -s \"$PWD/rules\" tree/.rsync-filter").is(0, "", "");
    mentions(&run_in(site.path(), "policy tree -F --path f").stdout, &["\texclude\t"]);
    has_verdicts(&site.run("policy -F"), "f=include");
}

#[test]
fn an_empty_file_of_directives() {
    let warnings = Site::new("f").with("r", "\n").judges("--directives r", "f=uasm");
    mentions(&warnings, &["r:1:1: warning: the file is empty"]);
}

#[test]
fn a_stray_blank_line_cuts_the_save_sets_off_their_client() {
    let site = Site::new("etc/f f").with("r", "type: NSR client;\nname: v;\n\nsave set: /etc;\n");
    mentions(&site.judges("--res r --client v", "f=uasm"), &["r:4:1: warning: this is not used"]);
}

#[test]
fn a_misspelt_attribute_is_given_its_near_name() {
    for (resources, warning) in [
        (
            "type: NSR client; name: v;\nsaveset: /etc;",
            "`saveset` is not used; did you mean `save set`?",
        ),
        ("type: NSR client; name: v;\nDirectives: d;", "did you mean `directive`?"),
        (
            "type: NSR directive; name: d;\ndirectve: x;\n\ntype: NSR client; name: v; directive: d",
            "`directve`",
        ),
    ] {
        let site = Site::new("f").with("r", resources);
        mentions(&site.judges("--res r --client v", "f=uasm"), &["r:2:1: warning", warning]);
        mentions(&site.run("lint --res r").stdout, &[warning]);
    }
}

#[test]
fn a_client_that_is_switched_off_is_remarked_on_but_is_no_mistake() {
    let site = Site::new("f").with("r", "type: NSR client; name: v;\nscheduled backup: Disabled;");
    mentions(&site.judges("--res r --client v", "f=uasm"), &["r:2: scheduled backup is disabled"]);
    site.run("lint --res r --client v").is(0, "", "disabled");
    site.put("r", "type: NSR client; name: v; scheduled backup: Enabled;");
    assert_eq!(site.judges("--res r --client v", "f=uasm"), "");
}

#[test]
fn explain_gives_the_save_sets() {
    let site = Site::new("etc/ var/ f").with("r", "type: NSR client; name: v;");
    let story = || site.run("explain --res r --client v --path /f").stdout;
    mentions(&story(), &["defaults to All"]);
    site.put("r", "type: NSR client; name: v;\nsave set: /etc,\n/var;");
    mentions(&story(), &["save set r:2: /etc", "save set r:3: /var", "outside every save set"]);
}

#[test]
fn a_save_set_or_a_named_block_that_names_nothing() {
    let site = Site::new("tmp/f").with("d", "<< /tpm >>\nskip: *\n");
    mentions(&site.judges("--directives d", "tmp/f=uasm"), &["d:1:1", "no directory /tpm"]);
    site.put("r", "type: NSR client; name: v; save set: /tpm;");
    mentions(&site.judges("--res r --client v", "tmp/f=-"), &["`/tpm` resolves to nothing"]);
}

#[test]
fn explain_tells_of_a_rejected_line_and_of_a_link_on_the_way() {
    let site = Site::new("d/f").with("tree/.nsr", "\n+skip f\n");
    mentions(&site.run("explain --path /d/f").stdout, &["/.nsr:2 is rejected"]);
    site.shell("ln -s d tree/link").is(0, "", "");
    site.run("explain --path /link/f").is(2, "", "/link is a symbolic link, which is not followed");
}
