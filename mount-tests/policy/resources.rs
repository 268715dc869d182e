//! resource(5), and the way from a client to its verdicts.

use serde_json::{Value, json};

use super::{Site, as_people_save_it, json_lines, mentions};
use crate::support::script::run_in;

const VENUS: &str = "\
type: NSR client;
name: venus;
save set: /etc,
    /home/*/mail;
directive: Site;

type: NSR directive; name: site; directive: \"
<< / >>
# Inside quotes; neither this, nor a blank line, ends anything.

+skip: core
\";
";

fn attributes(saved: impl AsRef<[u8]>) -> Vec<Value> {
    let ran = run_in(Site::new("").with("a.res", saved).path(), "res a.res --json");
    assert_eq!((ran.code, &*ran.stderr), (Some(0), ""));
    json_lines(&ran.stdout).into_iter().map(|mut line| line["attributes"].take()).collect()
}

#[test]
fn the_whole_grammar() {
    let text = "# first\n  type : a ;\n# between\nlist: x,\n  y  z; none: ; bare;\n\
                long: \\\none\\\ntwo;\nescaped: a\\,b\\;\\\"\\\\;\ntime: \"3:33\"\n \t\ntype: b";
    let first = json!({"type": ["a"], "list": ["x", "y  z"], "none": [], "bare": [],
        "long": ["onetwo"], "escaped": ["a,b;\"\\"], "time": ["3:33"]});
    assert_eq!(attributes(text), [first, json!({"type": ["b"]})]);
}

#[test]
fn what_is_printed_reads_back_the_same() {
    let text = format!("{VENUS}\ntype: odd; \"a:b\": \"C:\\\\\", \\\", \"\t#x\\\\\ny\", \"p\tq\";");
    let printed = run_in(Site::new("").with("a.res", &text).path(), "res a.res");
    assert_eq!(attributes(printed.stdout), attributes(text));
}

#[test]
fn a_captured_nsradmin_session() {
    let text = "NetWorker administration program.\nnsradmin> . type: NSR client\nCurrent query set\n\
                nsradmin> print\n   type: NSR client;\n   name: venus;\n\n   type: NSR client;\n\
                name: mars;\nnsradmin> print type: NSR pool\nNo resources found for query:\n\
                type: NSR pool;\nnsradmin> quit\n";
    let client = |name| json!({"type": ["NSR client"], "name": [name]});
    assert_eq!(attributes(text), [client("venus"), client("mars")]);
}

#[test]
fn queries_ignore_case_and_outer_space_only() {
    let site = Site::new("").with("a.res", "Name: testing 1 2; group: a, b\n\nname: other\n");
    for (query, count) in [
        ("name : Testing 1 2 ;", 1),
        ("Name: testing 1  2", 0),
        ("group: B", 1),
        ("name", 2),
        ("name: other; group: a", 0),
    ] {
        let ran = site.shell(&format!("$dumpfs res a.res --json --query '{query}'"));
        assert_eq!((ran.code, ran.stdout.lines().count()), (Some(0), count), "{query}");
    }
}

#[test]
fn passwords_are_never_shown() {
    let text = "type: NSR client; name: v; Password: hunter2; environment: DB_PASSWORD=hunter2;";
    let site = Site::new("").with("a.res", text).with("bad.res", "password: \"hunter2");
    for flags in ["a.res", "a.res --json", "a.res --query password:hunter2", "bad.res"] {
        let ran = run_in(site.path(), &format!("res {flags}"));
        assert!(!format!("{ran:?}").contains("hunter2"), "{ran:?}");
        assert_eq!(ran.stdout.contains("*******"), matches!(flags, "a.res" | "a.res --json"));
    }
}

#[test]
fn a_client_leads_to_its_save_sets_and_directive_however_the_file_was_saved() {
    for saved in as_people_save_it(VENUS) {
        let site = Site::new("etc/core etc/f home/al/mail/f home/al/f").with("a.res", saved);
        let expected = "etc/core=skip etc/f=uasm home=- home/al/f=- home/al/mail/f=uasm";
        assert_eq!(site.judges("--res a.res --client VENUS", expected), "");
    }
}

#[test]
fn a_rule_is_placed_in_the_resource_file() {
    let ran = Site::new("etc/core").with("a.res", VENUS).run("policy --res a.res --client venus");
    mentions(&ran.stdout, &["/etc/core\tnsr\tskip\tdropped\ta.res:11: +skip: core\n"]);
}

#[test]
fn a_database_folder_and_defaults_from_a_type_descriptor() {
    let descriptor = "type: type; type name: NSR client; name: string, , help;\n\
                      save set: string, , help, All; directive: string, , help, Default;";
    let site = Site::new("core d/core d/f")
        .with("db/00/0a1b", "type: nsr client; name: v.example; aliases: v;")
        .with("db/01/0a1c", "type: NSR directive; name: Default; directive: \"skip : core\";")
        .with("db/README", "Not \"a resource.")
        .with("types.res", descriptor);
    site.judges("--res db --res types.res --client v", "core=skip d/core=uasm d/f=uasm");
    site.judges("--res db --client v", "core=uasm");
    mentions(
        &site.run("lint --res db --res types.res").stdout,
        &["db/00/0a1b:1:36: warning", "no attribute `aliases`"],
    );
}

#[test]
fn a_file_is_kept_if_any_of_a_hosts_resources_keeps_it() {
    let text = "type: NSR client; name: v; save set: ALL; directive: d\n\n\
                type: NSR client; name: v; save set: /big/db, /big/one\n\n\
                type: NSR directive; name: d; directive: \"<< / >>\nnull: big\"\n";
    Site::new("f big/f big/one big/db/f")
        .with("a.res", text)
        .judges("--res a.res --client v", "f=uasm big/f=null big/one=uasm big/db/f=uasm");
}

#[test]
fn what_cannot_be_found_stops_the_command() {
    let site =
        Site::new("f").with("a.res", VENUS).with("b.res", VENUS.replace("name: site", "name: x"));
    site.run("policy --res a.res --client mars").is(2, "", "the clients include venus");
    site.run("policy --res a.res").is(2, "", "--res needs --client");
    site.run("policy --client venus").is(2, "", "--client needs --res");
    site.run("policy --res b.res --client venus").is(
        2,
        "",
        "b.res:5:12: error: no NSR directive is named `Site`",
    );
    site.put("a.res", VENUS.replace("venus;", "venus"));
    site.run("policy --res a.res --client venus").is(2, "", "a.res:2:12: error");
}

#[test]
fn latin_1_is_shown_and_compared_as_the_text_it_stands_for() {
    let site = Site::new("f").with("a.res", b"type: NSR client; name: v\xe9nus;");
    let ran = run_in(site.path(), "res a.res --query name:VÉNUS");
    mentions(&ran.stdout, &["name: vénus;"]);
    site.judges("--res a.res --client vénus", "f=uasm");
    run_in(site.path(), "res a.res --query name:mars").is(0, "", "no resource matches");
}

#[test]
fn defaults_are_printed_after_what_is_written_and_hide_secrets_too() {
    let text = "type: type; type name: t; a: string, , help, 1; b: string, , help, 2, 3;\n\
                key: string, encrypted, help, hunter2\n\ntype: t; A: 0";
    let expected = json!({"type": ["t"], "A": ["0"], "b": ["2", "3"], "key": ["*******"]});
    let all = attributes(text);
    assert_eq!(all[1], expected);
    assert!(!all[0].to_string().contains("hunter2"));
}
