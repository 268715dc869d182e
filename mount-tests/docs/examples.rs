//! Runs the `console` blocks of `README.md` and `docs/*.md`.
//!
//! A line that starts with `$ ` is a command, and what follows is its output and its warnings. A
//! line `...` stands for any lines. The commands of a page share one shell, in a scratch directory
//! that holds `samples`, and `/mnt` is a scratch mount point.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use crate::support::mount::Mount;
use crate::support::script::shell_in;
use crate::support::{CHECKOUT, sample};

/// Printed between commands. No example prints it.
const SEPARATOR: char = '\x1e';

#[derive(Debug, PartialEq)]
struct Example<'a> {
    line: usize,
    command: String,
    output: Vec<&'a str>,
}

fn examples(page: &str) -> Vec<Example<'_>> {
    let (mut found, mut in_block) = (Vec::<Example<'_>>::new(), false);
    for (text, line) in page.lines().zip(1..) {
        if text.starts_with("```") {
            in_block = text == "```console";
        } else if let Some(command) = text.strip_prefix("$ ").filter(|_| in_block) {
            found.push(Example { line, command: command.into(), output: Vec::new() });
        } else if in_block {
            let example = found.last_mut().expect("a console block starts with a command");
            if example.command.ends_with('\\') {
                example.command += &format!("\n{text}");
            } else {
                example.output.push(text);
            }
        }
    }
    found
}

fn matches(shown: &[&str], printed: &[&str]) -> bool {
    match (shown, printed) {
        (["...", rest @ ..], _) => (0..=printed.len()).any(|at| matches(rest, &printed[at..])),
        ([first, shown @ ..], [line, printed @ ..]) => {
            first.trim_end() == line.trim_end() && matches(shown, printed)
        }
        _ => shown.is_empty() && printed.is_empty(),
    }
}

/// What each command prints. `None` without FUSE.
fn run(examples: &[Example<'_>]) -> Option<Vec<String>> {
    let (scratch, mount) = (tempfile::tempdir().unwrap(), Mount::point()?);
    symlink(sample(""), scratch.path().join("samples")).unwrap();
    let mount_point = mount.path().to_str().unwrap();
    let mut script = "set +e; exec 2>&1; umask 022\n".to_owned();
    for example in examples {
        let command = example.command.replace("/mnt", mount_point);
        // The status is put back for an `echo $?` that follows.
        script += &format!("{command}\nlast=$?; printf '{SEPARATOR}'; (exit $last)\n");
    }
    let printed = shell_in(scratch.path(), &script).stdout.replace(mount_point, "/mnt");
    Some(printed.split(SEPARATOR).map(str::to_owned).collect())
}

fn pages() -> Vec<PathBuf> {
    let top = Path::new(CHECKOUT);
    let files = [top, &top.join("docs")].map(|folder| fs::read_dir(folder).unwrap());
    let files = files.into_iter().flatten().map(|entry| entry.unwrap().path());
    files.filter(|path| path.extension().is_some_and(|it| it == "md")).collect()
}

#[test]
fn every_example_prints_what_its_page_shows() {
    let (mut count, mut faults) = (0, String::new());
    for path in pages() {
        let page = fs::read_to_string(&path).unwrap();
        let examples = examples(&page);
        let Some(outputs) = run(&examples) else { return };
        count += examples.len();
        for (at, Example { line, command, output }) in examples.iter().enumerate() {
            let printed = outputs.get(at).map_or("(the shell had ended)", String::as_str);
            if !matches(output, &printed.lines().collect::<Vec<_>>()) {
                faults += &format!("\n{}:{line}\n$ {command}\n{printed}", path.display());
            }
        }
    }
    assert!(count > 0);
    assert!(faults.is_empty(), "these print something else:\n{faults}");
}

#[test]
fn only_console_blocks_are_run_and_only_dots_are_wild() {
    let page = "```sh\n$ make\n```\n```console\n$ a \\\n  b\none\n```\n$ prose\n";
    let expected = Example { line: 5, command: "a \\\n  b".into(), output: vec!["one"] };
    assert_eq!(examples(page), [expected]);
    assert!(matches(&["a", "...", "d", "..."], &["a", "b", "c", "d"]));
    assert!(!matches(&["a", "..."], &["b"]) && !matches(&["a"], &["a", "b"]));
    assert!(!matches(&["...", "b"], &["a"]));
}
