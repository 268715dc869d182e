//! Random trees and rules, over the whole grammar. Few names are used, so that rules often match.

use std::fs;
use std::os::unix::fs::symlink;

use fastrand::Rng;

use super::peer::{TOP, Transfer};
use crate::support::have_program;

const NAMES: &[&str] =
    &["a", "a", "b", "b", "ab", "c.o", "core", ".h", "é", "a b", "[a]", "a\\b", "a*", "top", "!"];
const WILDCARDS: &[&str] = &[
    "*",
    "*",
    "**",
    "**",
    "***",
    "?",
    "??",
    "a*",
    "*b",
    "a**",
    "**b",
    "a**b",
    "*.o",
    ".*",
    "[ab]",
    "[!a]",
    "[^a]*",
    "[a-c]?",
    "[[:alpha:]]",
    "[a",
    "\\[a]",
    "a\\*",
    "a\\\\*",
    "*\\",
    "a[/]b",
    "up",
    ".",
    "",
];

/// How a rule file is written.
#[derive(Clone, Copy, PartialEq)]
enum Style {
    Rules,
    /// Rules in a file that is split into words.
    Words,
    Patterns,
    Cvs,
}

const PER_DIRECTORY: [(&str, Style); 5] = [
    (".rsync-filter", Style::Rules),
    (".rules", Style::Rules),
    (".words", Style::Words),
    (".patterns", Style::Patterns),
    (".cvsignore", Style::Cvs),
];
/// These are in every directory, so that merging one seldom fails.
const MERGED: [(&str, Style); 3] =
    [("m-rules", Style::Rules), ("m-words", Style::Words), ("m-patterns", Style::Patterns)];

struct Chance {
    rng: Rng,
    home: String,
    /// Whether rules name sides, or else merge rules do. Both at once is a mistake.
    rules_take_sides: bool,
}

fn transfer(seed: u64) -> Transfer {
    let mut transfer = Transfer::new(&[]);
    let home = transfer.home.display().to_string();
    let mut chance =
        Chance { rng: Rng::with_seed(seed), home, rules_take_sides: !seed.is_multiple_of(3) };
    chance.rule_files(&transfer, ".");
    chance.rule_files(&transfer, "up");
    chance.fill(&transfer, TOP, 3);
    transfer.write("stdin", chance.file(Style::Rules, false));
    transfer.flags = (0..chance.rng.u32(1..6)).map(|_| chance.flag()).collect();
    transfer.cvsignore = if chance.one_in(4) { chance.file(Style::Cvs, false) } else { "".into() };
    transfer.by_start = chance.one_in(4);
    transfer
}

impl Chance {
    fn one_in(&mut self, odds: u32) -> bool {
        self.rng.u32(..odds) == 0
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn maybe(&mut self, odds: u32, text: &'static str) -> &'static str {
        if self.one_in(odds) { text } else { "" }
    }

    fn fill(&mut self, transfer: &Transfer, directory: &str, depth: u32) {
        self.rule_files(transfer, directory);
        for _ in 0..self.rng.u32(2..7) {
            let path = format!("{directory}/{}", self.pick(NAMES));
            let real = transfer.home.join(&path);
            match self.rng.u32(..10) {
                _ if real.symlink_metadata().is_ok() => {}
                0 => symlink(".", real).unwrap(),
                1..5 if depth > 0 => {
                    fs::create_dir(real).unwrap();
                    self.fill(transfer, &path, depth - 1);
                }
                _ => transfer.write(&path, ""),
            }
        }
    }

    fn rule_files(&mut self, transfer: &Transfer, directory: &str) {
        for (name, style) in PER_DIRECTORY {
            if self.one_in(3) {
                transfer.write(&format!("{directory}/{name}"), self.file(style, true));
            }
        }
        for (name, style) in MERGED {
            let merges = self.one_in(6);
            transfer.write(&format!("{directory}/{name}"), self.file(style, merges));
        }
    }

    fn flag(&mut self) -> String {
        match self.rng.u32(..24) {
            0..4 => "-F".into(),
            4 => "-C".into(),
            5 => format!("--include={}", self.older_rule()),
            6 => format!("--exclude={}", self.older_rule()),
            7 => format!("--{}-from=m-patterns", self.pick(&["include", "exclude"])),
            8 => "--filter=. -".into(),
            9..17 => format!("--filter={}", self.merge(" ")),
            _ => format!("--filter={}", self.rule(" ", false)),
        }
    }

    fn older_rule(&mut self) -> String {
        format!("{}{}", self.pick(&["", "", "", "", "- ", "+ ", "H "]), self.pattern())
    }

    fn file(&mut self, style: Style, merges: bool) -> String {
        let mut text = String::new();
        for _ in 0..self.rng.u32(1..4) {
            text += &match style {
                _ if self.one_in(30) => "!".into(),
                Style::Rules | Style::Patterns if self.one_in(12) => {
                    self.pick(&["", "# a", "; a", "#"]).into()
                }
                Style::Rules => self.rule(" ", merges),
                Style::Words => self.rule("_", merges).replace(' ', "?"),
                Style::Patterns => self.older_rule(),
                Style::Cvs => self.pattern(),
            };
            text += match style {
                Style::Words | Style::Cvs => self.pick(&["\n", " ", "\t", " \r\n"]),
                _ => self.pick(&["\n", "\n", "\n", "\r\n", "\r"]),
            };
        }
        if self.one_in(6) {
            text.pop();
        }
        text
    }

    fn pattern(&mut self) -> String {
        let length = self.pick(&[1, 1, 1, 1, 2, 2, 3]);
        let part = |_| if self.rng.bool() { self.pick(NAMES) } else { self.pick(WILDCARDS) };
        let parts: Vec<_> = (0..length).map(part).collect();
        let start = match self.rng.u32(..24) {
            0..5 => "/".into(),
            5 => "/top/".into(),
            6 => format!("{}/{TOP}/", self.home),
            _ => String::new(),
        };
        let pattern = start + &parts.join("/") + self.maybe(6, "/");
        if pattern.is_empty() { "a".into() } else { pattern }
    }

    /// A rule's name, short or long, with its modifiers in any order.
    fn prefix(&mut self, (short, long): (&str, &str), mut modifiers: Vec<&str>) -> String {
        if self.one_in(400) {
            modifiers.push(self.pick(&["-", "+", "C", "e", "n", "w", "!", "s", "r", "z", "\t"]));
        }
        self.rng.shuffle(&mut modifiers);
        match modifiers.concat() {
            modifiers if !self.one_in(4) => format!("{short}{}{modifiers}", self.maybe(8, ",")),
            modifiers if modifiers.is_empty() => long.into(),
            modifiers => format!("{long},{modifiers}"),
        }
    }

    fn side(&mut self, allowed: bool) -> &'static str {
        if allowed { self.pick(&["", "", "", "s", "r", "sr"]) } else { "" }
    }

    fn rule(&mut self, space: &str, merges: bool) -> String {
        if merges && self.one_in(5) {
            return self.merge(space);
        }
        let sided = [("H", "hide"), ("S", "show"), ("P", "protect"), ("R", "risk")];
        let mut modifiers = vec![self.maybe(8, "/"), self.maybe(14, "!"), self.maybe(6, "p")];
        let name = match self.rng.u32(..60) {
            0 => return self.pick(&["!", "clear"]).into(),
            1 => {
                modifiers.extend(["C", self.side(self.rules_take_sides)]);
                let name = self.pick(&[("-", "exclude"), ("+", "include")]);
                return self.prefix(name, modifiers);
            }
            2..20 if self.rules_take_sides => self.pick(&sided),
            _ => {
                modifiers.extend([self.maybe(40, "x"), self.side(self.rules_take_sides)]);
                self.pick(&[("-", "exclude"), ("-", "exclude"), ("+", "include")])
            }
        };
        format!("{}{space}{}", self.prefix(name, modifiers), self.pattern())
    }

    fn merge(&mut self, space: &str) -> String {
        let per_directory = !self.one_in(3);
        let (file, style) =
            if per_directory { self.pick(&PER_DIRECTORY) } else { self.pick(&MERGED) };
        let reading = match style {
            Style::Rules => "",
            Style::Words => "w",
            Style::Patterns => self.pick(&["-", "+", "-w", "C"]),
            Style::Cvs => "C",
        };
        let mut modifiers = vec![reading, self.maybe(5, "e"), self.maybe(5, "n")];
        modifiers.extend([self.maybe(10, "/"), self.maybe(8, "p"), self.maybe(40, "x")]);
        modifiers.push(self.side(!self.rules_take_sides));
        let name = if per_directory { (":", "dir-merge") } else { (".", "merge") };
        let prefix = self.prefix(name, modifiers);
        if style == Style::Cvs && self.rng.bool() {
            return prefix;
        }
        let up = format!("{}/up/", self.home);
        let folder = self.pick(&["", "", "", "", "", "./", "../", &up, "/"]);
        let missing = !per_directory && matches!(folder, "/" | "../") && !self.one_in(4);
        format!("{prefix}{space}{}{file}", if missing { "" } else { folder })
    }
}

/// `RSYNC_SEEDS=20000` makes a longer search.
#[test]
fn random_trees_and_rules_agree() {
    if !have_program("rsync") {
        return;
    }
    let seeds = std::env::var("RSYNC_SEEDS").map_or(150, |seeds| seeds.parse().unwrap());
    let agreed =
        (0..seeds).filter_map(|seed| transfer(seed).assert_agrees(&format!("seed {seed}")));
    assert!(agreed.count() as u64 > seeds / 2, "most rules should be valid");
}
