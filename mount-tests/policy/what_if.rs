//! `what-if`, against making the edit and running `policy` twice.

use std::collections::BTreeMap;
use std::fs;

use fastrand::Rng;
use serde_json::{Value, json};

use super::{Site, json_lines, mentions};
use crate::support::writer::{Body, Contents, Dialect, Dump, Order, Tree};
use crate::support::{Ran, dumpfs, run};

const NSR: &str =
    "+skip: *.o|skip: f|null: a|compressasm: .|forget|ignore|+uasm: g.o|<< b >>|skip: *";
const RSYNC: &str = "- *.o|- /b/|+ f|- f|!|- a|+ */|P b|- .*";
const BART: &str = "/a|/b *.o|/ !b/|/a/a f|IGNORE all|CHECK all|IGNORE mtime";
const DIRECTORIES: [&str; 5] = ["", "/a", "/b", "/a/a", "/a/b"];

struct RandomSite {
    rng: Rng,
    site: Site,
    flags: Vec<&'static str>,
}

impl RandomSite {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let rsync: [&[&str]; 2] =
            [&["-F", "--filter=. list"], &["--rsync-args=-amF -f '. list' --max-size=12 /a /b d"]];
        let flags = [&["--root=/", "--nsr", "--bart=bart"], rsync[rng.usize(..2)]].concat();
        let mut this = Self { rng, site: Site::new("a/a/ a/b/ b/b/"), flags };
        for directory in DIRECTORIES {
            for name in ["f", "g.o"] {
                if this.rng.bool() {
                    this.site.put(&format!("tree{directory}/{name}"), name.repeat(3));
                }
            }
        }
        for file in [
            "bart".into(),
            "list".into(),
            this.rule_file(),
            this.rule_file(),
            this.rule_file(),
            this.rule_file(),
        ] {
            let text = this.text_for(&file);
            this.site.put(&on_disk(&file), text);
        }
        this
    }

    fn rule_file(&mut self) -> String {
        let directory = self.rng.choice(DIRECTORIES).unwrap();
        let (nsr, rsync) = (format!("{directory}/.nsr"), format!("{directory}/.rsync-filter"));
        self.rng.choice([&nsr, &nsr, &rsync, &rsync, "bart", "list"]).unwrap().into()
    }

    fn text_for(&mut self, file: &str) -> String {
        let language = if file.ends_with(".nsr") {
            NSR
        } else if file == "bart" {
            BART
        } else {
            RSYNC
        };
        let lines: Vec<_> = language.split('|').collect();
        (0..self.rng.usize(1..4))
            .map(|_| format!("{}\n", self.rng.choice(&lines).unwrap()))
            .collect()
    }

    fn run(&self, words: &[&str]) -> Ran {
        run(dumpfs().current_dir(self.site.path()).args(words).arg("tree").args(&self.flags))
    }

    fn verdicts(&self) -> BTreeMap<String, Value> {
        let rows = json_lines(&self.run(&["policy", "--json"]).stdout);
        rows.into_iter().map(|row| (row["path"].as_str().unwrap().into(), row)).collect()
    }
}

fn on_disk(rule_file: &str) -> String {
    if rule_file.starts_with('/') { format!("tree{rule_file}") } else { rule_file.into() }
}

#[test]
fn it_equals_making_the_edit_and_running_policy_twice() {
    let mut seeds_with_changes = 0;
    for seed in 0..120 {
        let mut random = RandomSite::new(seed);
        let (mut words, mut edited) = (Vec::new(), BTreeMap::new());
        for number in 0..random.rng.usize(1..3) {
            let file = random.rule_file();
            if edited.contains_key(&file) {
                continue;
            }
            let text = match fs::read_to_string(random.site.join(&on_disk(&file))) {
                Ok(old) if random.rng.bool() => {
                    let mut lines: Vec<_> = old.lines().map(String::from).collect();
                    let at = random.rng.usize(..lines.len());
                    words.push(format!("--without={file}:{}", at + 1));
                    // A comment of the same length keeps the line numbers and the file's size.
                    lines[at] = "#".repeat(lines[at].len());
                    lines.join("\n") + "\n"
                }
                _ => {
                    let text = random.text_for(&file);
                    random.site.put(&format!("new{number}"), &text);
                    words.push(format!("--edit={file}=new{number}"));
                    text
                }
            };
            edited.insert(file, text);
        }
        let words = Vec::from_iter(
            ["what-if", "--json"].into_iter().chain(words.iter().map(String::as_str)),
        );
        let (predicted, totals) =
            (random.run(&words), random.run(&[&words[..], &["--summary"]].concat()));
        let before = random.verdicts();
        let size = |path: &str| fs::metadata(random.site.join(&format!("tree{path}"))).unwrap();
        let sizes: BTreeMap<_, _> = before.keys().map(|path| (path, size(path))).collect();
        edited.iter().for_each(|(file, text)| random.site.put(&on_disk(file), text));
        let after = random.verdicts();

        let engines = ["nsr", "bart", "rsync"];
        let differs = |path: &&String| {
            engines.iter().any(|it| before[*path][it]["verdict"] != after[*path][it]["verdict"])
        };
        let row =
            |path: &String| json!({"path": path, "before": before[path], "after": after[path]});
        let expected: Vec<_> = before.keys().filter(differs).map(row).collect();
        let mut found = json_lines(&predicted.stdout);
        found.sort_by_key(|row| row["path"].as_str().unwrap().to_owned());
        assert_eq!(found, expected, "seed {seed}: {words:?}\n{}", predicted.stderr);
        assert_eq!(
            predicted.code,
            Some((!expected.is_empty()).into()),
            "seed {seed}: {predicted:?}"
        );
        seeds_with_changes += usize::from(!expected.is_empty());

        let totals = json_lines(&totals.stdout);
        assert_eq!(totals.len(), 6);
        for total in totals {
            let (engine, is_kept) =
                (total["engine"].as_str().unwrap(), total["change"] == "newly_kept");
            let moved = |path: &&String| {
                before[*path][engine]["kept"] != is_kept && after[*path][engine]["kept"] == is_kept
            };
            let files: Vec<_> = before
                .keys()
                .filter(moved)
                .map(|path| &sizes[path])
                .filter(|it| it.is_file())
                .collect();
            let bytes: u64 = files.iter().map(|file| file.len()).sum();
            assert_eq!(
                [&total["files"], &total["bytes"]],
                [files.len() as u64, bytes],
                "seed {seed}: {total}"
            );
        }
    }
    assert!(seeds_with_changes > 60, "{seeds_with_changes}");
}

/// The files and bytes of the row for `change`.
fn total(ran: &Ran, change: &str) -> [u64; 2] {
    let row = json_lines(&ran.stdout).into_iter().find(|row| row["change"] == change);
    ["files", "bytes"]
        .map(|key| row.as_ref().unwrap_or_else(|| panic!("{ran:?}"))[key].as_u64().unwrap())
}

#[test]
fn a_rule_that_another_makes_redundant_saves_nothing() {
    let site = Site::new("").with("tree/man/a.gz", "12345").with("r", "- /man/\n- *.gz\n");
    mentions(&site.run("policy --summary --filter=._r").stdout, &["5    r:1: - /man/"]);
    let text = "/man\trsync\texclude\tdropped\tr:1: - /man/\tinclude\tkept\tdefault
    FILES    DIRS           BYTES  CHANGE
        0       1               0  rsync newly kept
        0       0               0  rsync newly dropped
";
    site.run("what-if --filter=._r --without r:1").is(1, text, "");
    site.run("what-if --filter=._r --without ./r:2 --json").is(0, "", "");
}

#[test]
fn bytes_count_a_hard_link_once_and_leave_out_holes() {
    const BLOCK: usize = 64 << 10;
    let mut tree = Tree::new();
    for (name, other, bytes) in [("both.o", "also.o", 100), ("one.o", "kept", 2000)] {
        let inode = tree.add_file(name, vec![b'x'; bytes]);
        tree.link(2, other.as_bytes(), inode);
    }
    tree.add(
        "sparse.o",
        Body::File(Contents { size: 100 * BLOCK as u64, ..Contents::of(vec![b'x'; BLOCK]) }),
    );
    let dump = Dump::new(Dialect::Linux, Order::Little).write(&tree);
    let site = Site::new("").with("dump", dump.bytes()).with("new", "+skip: *.o\n");
    site.shell("$dumpfs extract dump -C tree").is(0, "", "");
    for source in ["dump", "tree"] {
        let ran = site
            .shell(&format!("$dumpfs what-if {source} --root / --edit /.nsr=new --summary --json"));
        assert_eq!(total(&ran, "newly_dropped"), [4, 100 + BLOCK as u64], "{source}");
    }
    assert!(!site.join("tree/.nsr").exists());
}

#[test]
fn options_and_the_lines_of_a_resource_can_be_left_out() {
    let resources = "type: NSR client; name: v; directive: d;\nsave set: /a,\n/b;\n\n\
                     type: NSR directive; name: d; directive: \"<< / >>\n+skip: core\";\n";
    let site = Site::new("a/core a/f b/f").with("r", resources).with("bart", "/a \\\n core\n/b\n");
    let files = |flags: &str, change| {
        total(&site.run(&format!("what-if --summary --json {flags}")), change)[0]
    };
    assert_eq!(files("--res r --client v --without r:6", "newly_kept"), 1);
    assert_eq!(files("--res r --client v --without r:3", "newly_dropped"), 1);
    assert_eq!(files("--exclude core --exclude f --without --exclude:2", "newly_kept"), 2);
    assert_eq!(files("--bart bart --without bart:1", "newly_dropped"), 1);
}

#[test]
fn an_edit_that_misses_is_never_taken_for_no_change() {
    let site = Site::new("d/f").with("tree/.nsr", "# c\nskip: d\n").with("new", "skip: f\n");
    for (flags, said) in [
        ("--edit /.nrs=new", "/.nrs: these policies read no such rule file"),
        ("--edit /gone/.nsr=new", "no such rule file"),
        ("--edit /.rsync-filter=new", "no such rule file"),
        ("--edit /.nsr=gone", "gone: No such file"),
        ("--edit /.nsr", "RULEFILE=NEWFILE"),
        ("--without /d/.nsr:1", "no such rule file"),
        ("--without /.nsr:3", "it has only 2 lines"),
        ("--without /.nsr:0", "RULEFILE:LINE"),
        ("--exclude x --without --exclude:2", "no rule there"),
        ("--filter=._/dev/null --edit /dev/null=new", "after the edit: stopped by a mistake"),
    ] {
        site.run(&format!("what-if --json {flags}")).is(2, "", said);
    }
    site.run("what-if --json --without /.nsr:1").is(0, "", "there is no rule there");
    site.run("what-if --json --edit /d/.nsr=new").is(0, "", "/d/.nsr is never read");
}
