//! Every command, flag and mount option that `--help` gives is in the man pages.

use std::fs;
use std::path::Path;

use crate::support::script::shell_in;
use crate::support::{CHECKOUT, have_program};

fn page(name: &str) -> String {
    fs::read_to_string(Path::new(CHECKOUT).join("man").join(name)).unwrap()
}

fn help(command: &str) -> String {
    let ran = shell_in(Path::new("/"), &format!("{command} --help"));
    assert_eq!(ran.code, Some(0), "{}", ran.stderr);
    ran.stdout
}

/// The first word of each item under a heading of the help.
fn items<'a>(help: &'a str, heading: &str) -> Vec<&'a str> {
    let lines = help.lines().skip_while(|line| *line != heading).skip(1);
    let items = lines.map_while(|line| line.strip_prefix("  ")?.split([' ', '=']).next());
    let items: Vec<_> = items.filter(|item| !item.is_empty()).collect();
    assert!(!items.is_empty(), "nothing under {heading}");
    items
}

fn flags(help: &str) -> Vec<&str> {
    let items = help.lines().filter(|line| line.starts_with("  -") || line.starts_with("      --"));
    let words = items.flat_map(|line| line.split_whitespace().take_while(|it| it.starts_with('-')));
    let flags: Vec<_> = words.map(|word| word.trim_end_matches([',', '.'])).collect();
    assert!(flags.contains(&"--help"));
    flags
}

/// Whether `word` is an argument of this mdoc macro, as in `Fl h | -help`.
fn is_marked(text: &str, name: &str, word: &str) -> bool {
    text.lines().filter_map(|line| line.strip_prefix('.')).any(|line| {
        let mut in_force = "";
        line.split(' ').any(|token| {
            if token.len() == 2 && token.starts_with(char::is_uppercase) {
                in_force = token;
            }
            in_force == name && token == word
        })
    })
}

fn assert_has_flags(text: &str, command: &str) {
    let help = help(command);
    let mut missing = flags(&help);
    missing.retain(|flag| !is_marked(text, "Fl", &flag[1..]));
    assert!(missing.is_empty(), "the man page lacks {missing:?} of `{command}`");
}

/// From a heading to the next.
fn section<'a>(page: &'a str, heading: &str) -> &'a str {
    let (_, rest) = page.split_once(&format!("\n{heading}\n")).expect(heading);
    let ends = [rest.find("\n.Sh "), rest.find("\n.Ss ")];
    &rest[..ends.into_iter().flatten().min().unwrap_or(rest.len())]
}

#[test]
fn each_command_has_a_section_with_its_flags() {
    let (page, overview) = (page("dumpfs.1"), help("dumpfs"));
    assert_has_flags(&page, "dumpfs");
    let common =
        [".Sh SYNOPSIS", ".Sh CHOOSING FILES", ".Sh READING ARCHIVES", ".Sh CHOOSING POLICIES"];
    let common = common.map(|heading| section(&page, heading)).join("\n");
    let is_group = |line: &&str| line.ends_with(':') && !matches!(*line, "Options:" | "Examples:");
    let names = overview.lines().filter(is_group).flat_map(|group| items(&overview, group));
    let names = Vec::from_iter(names);
    assert!(names.contains(&"mount") && names.contains(&"completions"), "{overview}");
    for name in names {
        let (own, command) = (section(&page, &format!(".Ss {name}")), format!("dumpfs {name}"));
        assert_has_flags(&format!("{own}\n{common}"), &command);
    }
}

#[test]
fn the_helper_has_every_flag_and_mount_option_described() {
    let page = page("mount.dumpfs.8");
    assert_has_flags(&page, "mount.dumpfs");
    let tags: Vec<_> = page.lines().filter(|line| line.starts_with(".It ")).collect();
    for option in items(&help("mount.dumpfs"), "Mount options:") {
        assert!(is_marked(&tags.join("\n"), "Cm", option), "the man page lacks {option}");
    }
}

#[test]
fn mandoc_finds_no_fault() {
    if have_program("mandoc") {
        shell_in(Path::new(CHECKOUT), "mandoc -Tlint -Wwarning man/*").is(0, "", "");
    }
}
