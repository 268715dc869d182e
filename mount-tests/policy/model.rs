//! Seeded trees and directives, held against nsr(5)'s algorithm written out plainly.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::{Site, rows};

const DIRECTORIES: [&str; 3] = ["a", "b.o", ".c"];
const FILES: [&str; 3] = ["f", "g.o", ".h.o"];
const DEPTH: usize = 3;

#[derive(Clone, Copy)]
enum Line {
    Environment(&'static str),
    Asm { plus: bool, asm: &'static str, pattern: &'static str },
}

impl Line {
    fn random(chance: &mut Rng) -> Self {
        let mut pick =
            |words: &'static str| chance.choice(Vec::from_iter(words.split(' '))).unwrap();
        match pick("forget ignore allow allow skip null uasm holey logasm always aes mailasm") {
            word @ ("forget" | "ignore" | "allow") => Self::Environment(word),
            asm => Self::Asm { plus: pick("+ -") == "+", asm, pattern: pick("a f . * .?* *.o") },
        }
    }

    fn text(self) -> String {
        match self {
            Self::Environment(word) => format!("{word}\n"),
            Self::Asm { plus: true, asm, pattern } => format!("+{asm}: {pattern}\n"),
            Self::Asm { asm, pattern, .. } => format!("{asm}: {pattern}\n"),
        }
    }
}

fn matches(pattern: &str, name: &str) -> bool {
    match (pattern, name.starts_with('.')) {
        ("*", hidden) => !hidden,
        (".?*", hidden) => hidden && name != ".",
        ("*.o", hidden) => !hidden && name.ends_with(".o"),
        _ => pattern == name,
    }
}

/// A directory's path, and lines for it.
type Block = (String, Vec<Line>);

/// What a save carries into a directory.
#[derive(Clone, Default)]
struct Carried {
    /// The patterns and ASMs of the `+` lines, nearest first.
    inherited: Vec<(&'static str, &'static str)>,
    /// In the order seen.
    blocks: Vec<Block>,
    ignoring: bool,
}

impl Carried {
    fn obey(&mut self, lines: &[Line]) {
        for line in lines {
            match line {
                Line::Environment("forget") => self.inherited.clear(),
                Line::Environment(word) => self.ignoring = *word == "ignore",
                Line::Asm { .. } => {}
            }
        }
    }
}

struct Model {
    site: Site,
    chance: Rng,
    verdicts: BTreeMap<String, &'static str>,
}

fn walks(asm: &str) -> bool {
    asm != "skip" && asm != "null"
}

impl Model {
    fn lines(&mut self) -> Vec<Line> {
        (0..self.chance.usize(..3)).map(|_| Line::random(&mut self.chance)).collect()
    }

    /// Writes a directory's `.nsr`, and gives its opening lines and its blocks.
    fn write_rules(&mut self, path: &str, levels_below: usize) -> (Vec<Line>, Vec<Block>) {
        let text = |lines: &[Line]| lines.iter().map(|line| line.text()).collect::<String>();
        let (opening, mut blocks) = (self.lines(), Vec::new());
        let mut file = text(&opening);
        for _ in 0..levels_below {
            let depth = self.chance.usize(1..=levels_below);
            let below =
                Vec::from_iter((0..depth).map(|_| DIRECTORIES[self.chance.usize(..2)])).join("/");
            let lines = self.lines();
            file += &format!("<< {below} >>\n{}", text(&lines));
            blocks.push((format!("{path}/{below}"), lines));
        }
        self.site.put(&format!("tree{path}/.nsr"), file);
        (opening, blocks)
    }

    /// Makes a directory, and saves it with the ASM that its parent chose.
    fn save(
        &mut self,
        path: &str,
        levels_below: usize,
        mut asm: &'static str,
        mut carried: Carried,
    ) {
        let (opening, blocks) = self.write_rules(path, levels_below);
        let waiting = carried.blocks.iter().filter(|block| block.0 == path);
        let waiting: Vec<_> = waiting.map(|block| block.1.clone()).collect();
        carried.obey(&waiting.concat());
        let mut lines = Vec::new();
        if !carried.ignoring {
            carried.obey(&opening);
            carried.blocks.extend(blocks);
            lines = opening;
        }
        lines.extend(waiting.into_iter().rev().flatten());
        let [plain, plus] = [false, true].map(|wanted| {
            Vec::from_iter(lines.iter().filter_map(|line| match *line {
                Line::Asm { plus, asm, pattern } if plus == wanted => Some((pattern, asm)),
                _ => None,
            }))
        });
        let choose = |lists: &[&[(&str, &'static str)]], name, running| {
            let found = lists.concat().into_iter().find(|(pattern, _)| matches(pattern, name));
            found.filter(|_| walks(running)).map_or(running, |(_, asm)| asm)
        };
        asm = choose(&[&plain, &plus], ".", asm);
        self.verdicts.insert(path.into(), asm);
        carried.inherited.splice(0..0, plus);
        FILES.iter().for_each(|name| self.site.put(&format!("tree{path}/{name}"), ""));
        for name in FILES.into_iter().chain([".nsr"]) {
            self.verdicts
                .insert(format!("{path}/{name}"), choose(&[&plain, &carried.inherited], name, asm));
        }
        for name in DIRECTORIES.into_iter().filter(|_| levels_below > 0) {
            let chosen = choose(&[&plain, &carried.inherited], name, asm);
            self.save(&format!("{path}/{name}"), levels_below - 1, chosen, carried.clone());
        }
    }
}

#[test]
fn the_engine_agrees_with_the_pages_algorithm() {
    for seed in 0..60 {
        let mut model =
            Model { site: Site::new(""), chance: Rng::with_seed(seed), verdicts: BTreeMap::new() };
        model.save("", DEPTH, "uasm", Carried::default());
        model.verdicts.remove("");
        let ran = model.site.run("policy");
        let found: BTreeMap<_, _> =
            rows(&ran).iter().map(|row| (row[0].to_owned(), row[2])).collect();
        assert_eq!(found, model.verdicts, "seed {seed}");
    }
}
