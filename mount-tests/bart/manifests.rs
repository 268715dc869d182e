//! Manifests as they turn up: of other versions, saved in other ways, cut, shuffled or spoiled.

use std::fs;

use tempfile::TempDir;

use super::{run_in, shell_in};
use crate::support::{Ran, have_program, have_root};

const ACL: &str = "user::rw-,group::r--,mask:r--,other:r--";
/// Of `abc`, from RFC 1321.
const MD5: &str = "900150983cd24fb0d6963f7d28e17f72";

/// A folder with a tree `t`, and its manifest `m`: ten lines of header, then `/`, `/a`, `/b c`,
/// `/d`, `/d/e` and `/link`.
fn tree_and_manifest() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let script = "umask 022; mkdir -p t/d; printf abc >t/a; echo b >'t/b c'; echo e >t/d/e
        ln -s a t/link; touch -d @1000000000 t/a; $dumpfs manifest t >m";
    shell_in(folder.path(), script).is(0, "", "");
    folder
}

/// Compares what `filter` makes of the manifest with the tree.
fn compare_filtered(folder: &TempDir, filter: &str) -> Ran {
    shell_in(folder.path(), &format!("({filter}) <m >x; $dumpfs compare -p x t"))
}

/// Compares two manifests, given their entries.
fn compare_entries(entries: [&str; 2], flags: &str) -> Ran {
    let folder = tempfile::tempdir().unwrap();
    for (name, entries) in ["a", "b"].into_iter().zip(entries) {
        let entries = entries.replace("ACL", ACL).replace("MD5", MD5);
        fs::write(folder.path().join(name), format!("! Version 1.0\n{entries}\n")).unwrap();
    }
    run_in(folder.path(), &format!("compare a b {flags}"))
}

#[test]
fn without_rules_the_page_lists_directories_and_the_program_does_not() {
    let folder = tree_and_manifest();
    let names = |flags| {
        shell_in(
            folder.path(),
            &format!("$dumpfs manifest t {flags} | tail -n +11 | cut -d' ' -f1"),
        )
    };
    names("").is(0, "/\n/a\n/b\\040c\n/d\n/d/e\n/link\n", "");
    names("--bart-as illumos --root /usr").is(0, "/usr/a\n/usr/b\\040c\n/usr/d/e\n/usr/link\n", "");
    let line = format!("/a F 3 100644 {ACL} 3b9aca00 {MD5}\n");
    shell_in(folder.path(), "grep '^/a ' m | cut -d' ' -f1-6,9").is(0, &line, "");
}

#[test]
fn however_it_was_saved_a_manifest_gives_the_same_report() {
    if !have_program("iconv") {
        return;
    }
    let folder = tree_and_manifest();
    shell_in(folder.path(), "printf abd >t/a; touch -d @1000000000 t/a").is(0, "", "");
    let report = format!("/a contents {MD5} 4911e516e5aa21d327512e0c8b197616 \n");
    for (filter, warning) in [
        ("cat", ""),
        ("sed 's/$/\\r/'", ""),
        ("printf '\\357\\273\\277'; cat", ""),
        ("sed 's/$/\\r/' | iconv -t UTF-16", ""),
        ("gzip", ""),
        ("sed 's/$/\\n\\n# a remark/'", ""),
        ("sed 's/other:r../&,/; s/mask:/&:/'", ""),
        ("head -c -1", "x:16: the last line has no newline"),
        ("tail -n +11", "x:1: the manifest has no version line"),
        ("tac", "x:2: out of order"),
        ("sed p", "x:22: out of order"),
    ] {
        compare_filtered(&folder, filter).is(1, &report, warning);
    }
    shell_in(folder.path(), "cat m | $dumpfs compare -p - <($dumpfs manifest t)")
        .is(1, &report, "");
}

#[test]
fn a_spoiled_manifest_is_refused_with_its_line_before_any_report() {
    let folder = tree_and_manifest();
    for (filter, complaint) in [
        ("true", "x: the file is empty"),
        ("head -n 4", "x:4: the manifest is cut short in its header"),
        ("head -n 12 | head -c -9", "x:12: the manifest is cut short: the checksum has 24 digits"),
        ("head -n 14 | head -c -20", "x:14: the manifest is cut short"),
        ("head -n 14 | head -c -1", "x:14: the manifest may be cut short"),
        ("gzip | head -c -20", "x: unpacking"),
        ("sed '15s/ F / Q /'", "x:15: `Q` is not a file type"),
        ("sed '15s/ 100644 / rw /'", "x:15: `rw` is not an octal mode"),
        ("sed '15s/$/ more/'", "x:15: the entry has 10"),
        ("sed '15s/^.//'", "x:15: `d/e` is not an absolute path"),
        ("sed '12{p;s/ 3 / 4 /}'", "x:13: line 12 lists this path otherwise"),
        ("sed 1s/1.0/2.0/", "x:1: version 2.0 is not known"),
        ("tr '\\n' '\\r'", "x:1: its lines end in a lone carriage return"),
    ] {
        compare_filtered(&folder, filter).is(2, "", complaint);
    }
}

#[test]
fn a_tree_is_hashed_to_match_a_version_1_1_manifest() {
    let folder = tree_and_manifest();
    for hash in ["sha1", "sha256", "sha384", "sha512"] {
        let script = format!(
            "$dumpfs manifest t --hash {hash} >new; head -n 2 new; $dumpfs compare t new
            grep -c \" $({hash}sum <t/a | cut -d' ' -f1)$\" new"
        );
        let header = format!("! Version 1.1\n! HASH {}\n1\n", hash.to_uppercase());
        shell_in(folder.path(), &script).is(0, &header, "");
    }
    run_in(folder.path(), "compare m new").is(2, "", "m has MD5 checksums, and new has SHA512");
    run_in(folder.path(), "compare m new -i contents").is(0, "", "");
}

#[test]
fn the_page_reports_what_the_program_passes_over() {
    let entries = [
        "/l L 1 120777 - 1 0 0 x\n/p P 0 10644 ACL 1 0 0",
        "/l L 1 120777 - 2 0 0 x\n/p P 0 10644 ACL 2 0 0",
    ];
    compare_entries(entries, "-p").is(1, "/l lnmtime 1 2 \n/p mtime 1 2 \n", "");
    compare_entries(entries, "-p -i mtime").is(1, "/l lnmtime 1 2 \n", "");
    compare_entries(entries, "-p -i mtime --bart-as illumos").is(0, "", "");
}

#[test]
fn the_program_s_slip_at_the_end_of_a_manifest_is_kept_and_told() {
    let entries = [
        "/e F 3 100644 ACL 1 0 0 MD5",
        "/d D 512 40755 ACL 1 0 0\n/e F 3 100644 ACL 1 0 0 MD5\n/f F 3 100644 ACL 1 0 0 MD5",
    ];
    compare_entries(entries, "-p").is(1, "/d add \n/f add \n", "");
    compare_entries(entries, "-p --bart-as illumos").is(
        0,
        "",
        "/f: illumos bart mistakes the type",
    );
}

#[test]
fn a_size_that_wrapped_round_is_no_change_but_growth_by_4_gib_is() {
    let file = |size, sum| format!("/f F {size} 100644 ACL 1 0 0 {sum}");
    compare_entries([&file(-1073741824i64, "-"), &file(3221225472, "-")], "-p").is(
        0,
        "",
        "a has no checksums",
    );
    compare_entries([&file(5, "MD5"), &file(4294967301, "MD5")], "-p").is(0, "", "");
    compare_entries([&file(5, "-"), &file(4294967301, "-")], "-p").is(
        1,
        "/f size 5 4294967301 \n",
        "b has no checksums",
    );
}

#[test]
fn a_field_that_a_type_lacks_is_a_dash_by_the_page_and_a_gap_in_the_program() {
    let entries = ["/f F 1 644 - 1 0 0 MD5", "/f L 1 644 - 1 0 0 x"];
    compare_entries(entries, "-p").is(1, &format!("/f type F L dest - x contents {MD5} - \n"), "");
    let gaps = format!("/f type F L dest  x contents {MD5}  \n");
    compare_entries(entries, "-p --bart-as illumos").is(1, &gaps, "");
}

#[test]
fn json_has_the_names_unquoted() {
    let entries = [
        "/a\\040b L 1 120777 - 1 0 0 \\052\n/gone P 0 10644 ACL 1 0 0",
        "/a\\040b L 1 120777 - 1 0 0 y",
    ];
    let lines = [
        r#"{"path":"/a b","change":"modify","differences":[{"attribute":"dest","control":"*","test":"y"}],"problems":[]}"#,
        r#"{"path":"/gone","change":"delete","differences":[],"problems":[]}"#,
    ];
    compare_entries(entries, "--json").is(1, &(lines.join("\n") + "\n"), "");
}

#[test]
fn real_acls_are_written_as_solaris_would() {
    if !have_program("setfacl") {
        return;
    }
    let script = "setfacl -m u:1001:rw t/a; setfacl -d -m g:7:r t/d
        $dumpfs manifest t | grep '^/[ad] ' | cut -d' ' -f5";
    let acls = "user::rw-,user:1001:rw-,group::r--,mask:rw-,other:r--\n\
        user::rwx,group::r-x,mask:r-x,other:r-x,\
        defaultuser::rwx,defaultgroup::r-x,defaultgroup:7:r--,defaultmask:r-x,defaultother:r-x\n";
    shell_in(tree_and_manifest().path(), script).is(0, acls, "");
}

#[test]
fn what_cannot_be_read_is_never_unchanged_and_is_read_only_if_the_rules_need_it() {
    if !have_root() || !have_program("setpriv") {
        return;
    }
    let folder = tree_and_manifest();
    shell_in(folder.path(), "chmod 0 t/a t/d; printf '/ !d/\\nIGNORE contents\\n' >rules")
        .is(0, "", "");
    let as_user = |arguments: &str| {
        let bound = "setpriv --bounding-set -dac_override,-dac_read_search --inh-caps -all";
        shell_in(folder.path(), &format!("{bound} $dumpfs {arguments}"))
    };
    let report = "/a contents - - \n/d contents - - \n";
    as_user("compare -p t t").is(1, report, "t: /a: can't read its contents: Permission denied");
    as_user("manifest t >partial").is(1, "", "t: /d: can't read its names");
    as_user("compare -p partial partial").is(1, report, "when the manifest was made");
    as_user("compare -p t t --bart rules").is(0, "", "");
}

#[test]
fn names_may_be_quoted_as_the_manual_page_spells_them() {
    let as_bart_writes = "/a\\134 F 3 100644 ACL 1 0 0 MD5\n/l L 3 120777 - 1 0 0 a\\040b\n/my\\040file\\077 F 3 100644 ACL 1 0 0 MD5";
    let as_the_page_says = "/a\\\\ F 3 100644 ACL 1 0 0 MD5\n/l L 3 120777 - 1 0 0 a\\ b\n/my\\ file\\? F 3 100644 ACL 1 0 0 MD5";
    compare_entries([as_bart_writes, as_the_page_says], "-p").is(0, "", "");
    let changed = as_the_page_says.replace("? F 3", "? F 4");
    compare_entries([as_bart_writes, &changed], "-p").is(1, "/my\\040file\\077 size 3 4 \n", "");
}
