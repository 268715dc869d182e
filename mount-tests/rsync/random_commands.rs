//! Seeded random commands, run by the real rsync and given to `--rsync-args`.

use std::fs;
use std::os::unix::fs::symlink;

use fastrand::Rng;

use super::copy::{Comparison, Site};
use crate::support::have_program;

const NAMES: [&str; 6] = ["a", "b", "c", "d.o", "e", ".h"];

struct CommandMaker {
    rng: Rng,
    site: Site,
    /// Relative to the tree. Some lead through a symbolic link.
    paths: Vec<String>,
    has_rule_files: bool,
}

impl CommandMaker {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn one_in(&mut self, odds: u32) -> bool {
        self.rng.u32(..odds) == 0
    }

    fn fill(&mut self, directory: &str, depth: u32) {
        for _ in 0..self.rng.u32(if depth == 3 { 4..8 } else { 0..5 }) {
            let path = format!("{directory}{}", self.pick(&NAMES));
            let real = self.site.tree.join(&path);
            if real.symlink_metadata().is_ok() {
                continue;
            }
            match self.rng.u32(..14) {
                0 => symlink(self.pick(&["a", "b", "c"]), &real).unwrap(),
                1 => nix::unistd::mkfifo(&real, nix::sys::stat::Mode::S_IRWXU).unwrap(),
                2..9 if depth > 0 => {
                    fs::create_dir(&real).unwrap();
                    self.fill(&format!("{path}/"), depth - 1);
                }
                _ => fs::write(&real, vec![b'x'; self.pick(&[0, 1, 1024, 1025])]).unwrap(),
            }
            if real.is_symlink() {
                self.paths.push(format!("{path}/a"));
            }
            self.paths.push(path);
        }
        if self.has_rule_files && self.one_in(3) {
            let rule = format!("{} {}\n", self.pick(&["-", "-", "+"]), self.pattern());
            fs::write(
                self.site.tree.join(directory).join(".rsync-filter"),
                self.site.expand(&rule),
            )
            .unwrap();
        }
    }

    fn path(&mut self) -> String {
        let among = self.paths.len();
        let choices = [self.rng.usize(..among), self.rng.usize(..among)];
        choices.map(|at| self.paths[at].clone()).into_iter().min_by_key(String::len).unwrap()
    }

    fn pattern(&mut self) -> String {
        let parts = ["a", "b", "c", "e", "*.o", "[ab]", "?", "**", "tree", "dev", "***"];
        let names = Vec::from_iter((0..self.pick(&[1, 1, 2])).map(|_| self.pick(&parts)));
        let start = self.pick(&["", "", "", "/", "/", "TREE/", "**/"]);
        format!("{start}{}{}", names.join("/"), self.pick(&["", "", "", "/"]))
    }

    /// A path with any of the spellings that rsync tells apart.
    fn operand(&mut self, may_be_absolute: bool) -> String {
        let mut path = if self.one_in(8) { ".".into() } else { self.path() };
        if self.one_in(5) {
            path = path.replacen('/', "/./", 1);
        }
        let starts = ["", "", "./", "TREE/", "TREE/", "TREE/./"];
        let start = self.pick(&starts[..if may_be_absolute { 6 } else { 3 }]);
        let is_directory = self.site.tree.join(&path).is_dir();
        let end = if is_directory { self.pick(&["", "", "/", "/", "/.", "/*"]) } else { "" };
        format!("{start}{path}{}", if may_be_absolute { end } else { end.trim_end_matches('*') })
    }

    fn option(&mut self) -> String {
        let filter = self.pick(&[
            "--exclude=",
            "--exclude ",
            "--include=",
            "-f-_",
            "--filter=-/_",
            "-fP_",
            "-fH_",
        ]);
        match self.rng.u32(..12) {
            0..5 => format!("{filter}'{}'", self.pattern()),
            5 | 6 => "-R".into(),
            7 => "-m".into(),
            8 => self
                .pick(&[
                    "--max-size=1k",
                    "--max-size 1KB",
                    "--min-size=1",
                    "--min-size=1k+1",
                    "--max-size=0",
                ])
                .into(),
            9 => self
                .pick(&[
                    "-l",
                    "-D",
                    "--no-l",
                    "--no-D",
                    "--specials",
                    "--no-r",
                    "-d",
                    "--no-R",
                    "-x",
                ])
                .into(),
            10 => self
                .pick(&[
                    "--no-i-r",
                    "--old-dirs",
                    "--partial-dir=c",
                    "--delay-updates",
                    "--no-implied-dirs",
                ])
                .into(),
            _ => self
                .pick(&["-qpH", "--bwlimit 0", "--chmod=u+rwx", "-S", "--numeric-ids", "-B700"])
                .into(),
        }
    }

    /// The words, and how many sources they have.
    fn command(&mut self) -> (String, usize) {
        let mut words =
            vec![self.pick(&["-a", "-a", "-a", "-r", "-rl", "-d", "-l", "-ar"]).to_owned()];
        words.extend((0..self.rng.u32(..5)).map(|_| self.option()));
        if self.has_rule_files {
            words.push(
                self.pick(&["-F", "-FF", "-f':n .rsync-filter'", "-f': .rsync-filter'"]).into(),
            );
        }
        let count = self.pick(&[1, 1, 1, 2, 3, 5]);
        if self.one_in(4) {
            let has_nuls = !self.has_rule_files && self.one_in(4);
            let end = if has_nuls { "\0" } else { self.pick(&["\n", "\n", "\r\n", "\n# c\n\n"]) };
            let lines = (0..count)
                .map(|_| format!("{}{}{end}", self.pick(&["", "", "/"]), self.operand(false)));
            let list = String::from_iter(lines);
            fs::write(self.site.tree.with_file_name("list"), list).unwrap();
            words.push(format!("--files-from=../list{}", if has_nuls { " -0" } else { "" }));
            words.push(self.pick(&[".", "TREE", "TREE/"]).into());
        } else {
            words.extend((0..count).map(|_| self.operand(true)));
        }
        let command = words.join(" ");
        let count =
            if command.contains("/* ") || command.ends_with("/*") { count + 1 } else { count };
        (command, count)
    }
}

/// `RSYNC_SEEDS=200` makes a longer search. Beyond that it meets rule files that rsync mixes up
/// among several sources, for which our verdict is `error`.
#[test]
fn random_commands_send_the_same_files() {
    if !have_program("rsync") {
        return;
    }
    let seeds = std::env::var("RSYNC_SEEDS").map_or(50, |seeds| seeds.parse().unwrap());
    let (mut differences, mut nonempty) = (Vec::new(), 0);
    // Later seeds all have rule files, whose order among several sources is the hard part.
    for seed in (0..seeds).filter(|seed| *seed < 50 || seed % 3 == 0) {
        let (rng, site) = (Rng::with_seed(seed), Site::new(""));
        let mut maker =
            CommandMaker { rng, site, paths: Vec::new(), has_rule_files: seed % 3 == 0 };
        maker.fill("", 3);
        for _ in 0..4 {
            let (words, sources) = maker.command();
            let Comparison { mut sent, mut kept, rsync, ours } = maker.site.compare(&words);
            if rsync.stderr.contains("ABORTING") && ours.stderr.contains("may abort") {
                continue;
            }
            if sources > 1 || words.contains("--no-implied-dirs") {
                // The times in the copy do not tell directories that are merged, or merely created.
                sent.retain(|path| !path.ends_with('/'));
                kept.retain(|path| !path.ends_with('/'));
            }
            nonempty += u64::from(!sent.is_empty());
            if sent != kept || ours.code != Some(0) {
                let list = fs::read(maker.site.tree.with_file_name("list")).unwrap_or_default();
                differences.push(format!(
                    "seed {seed}: {words}\n  list: {}\n  only rsync: {:?}\n  only ours: {:?}\n  {}{}",
                    list.escape_ascii(),
                    Vec::from_iter(sent.difference(&kept)),
                    Vec::from_iter(kept.difference(&sent)),
                    rsync.stderr,
                    ours.stderr
                ));
            }
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
    assert!(nonempty > 2 * seeds, "most commands should send something");
}
