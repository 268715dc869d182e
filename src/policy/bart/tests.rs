use super::line::{Lookup, Target};
use super::*;
use crate::policy::{Trace, path};

fn findings(text: &[u8], reading: Reading) -> Vec<String> {
    let mut trace = Trace::default();
    Rules::parse(b"r", text, reading, &mut trace);
    trace.diagnostics().iter().map(ToString::to_string).collect()
}

fn in_force(text: &str, reading: Reading, encoded: &str) -> &'static str {
    let rules = Rules::parse(b"r", text.as_bytes(), reading, &mut Trace::default());
    let is_directory = encoded.ends_with('/');
    let encoded = encoded.trim_end_matches('/').as_bytes();
    Checks::new(rules, Keywords::NONE).in_force(encoded, is_directory).word()
}

#[test]
fn mistakes_are_placed_across_continuations() {
    assert_eq!(
        findings(b"CHECK all\n/etc\nIGNORE uid \\\n  mtiem\n check all\n", Reading::Page),
        [
            "r:4:3: error: unknown attribute `mtiem`: did you mean `mtime`?",
            "r:5:2: error: syntax error at `check`: write it in capitals",
        ]
    );
}

#[test]
fn what_would_trouble_the_program_is_said() {
    let said = |text: &[u8], reading| findings(text, reading).join("\n");
    assert_eq!(said(b"CHECK all\r\n/etc *.c\r\n# caf\xe9\r\n/var", Reading::Illumos), "");
    assert!(said(b"\xef\xbb\xbf/etc\n", Reading::Page).contains("warning: the file is UTF-8 with"));
    assert!(said(b"\xff\xfe/\0\n\0", Reading::Illumos).contains("error: the file is UTF-16"));
    assert!(said("/src ∗.c\n".as_bytes(), Reading::Page).contains("r:1:6: warning: the typeset"));
    let continued = "IGNORE all\r\n/src \\\r\n *.c\r\nCHECK uid\r\n";
    assert!(said(continued.as_bytes(), Reading::Illumos).contains("r:3:2: error"));
    assert_eq!(in_force(continued, Reading::Page, "/src/a.c"), "uid");
}

#[test]
fn compare_cuts_a_path_by_the_length_of_a_wildcard_subtree() {
    let rules = "IGNORE all\n/h* !tmp/\nCHECK uid\n";
    assert_eq!(in_force(rules, Reading::Page, "/hotmp/x"), "uid");
    assert_eq!(in_force(rules, Reading::Illumos, "/hotmp/x"), Keywords::USUAL.word());
}

#[test]
fn names_survive_encoding() {
    let every_byte: Vec<u8> = (0..=255).collect();
    assert_eq!(name::decode(&name::encode(&every_byte)), every_byte);
    assert_eq!(*name::encode(b"a b*]\\040"), *br"a\040b\052]\134040");
}

#[test]
fn the_index_finds_the_line_that_a_search_of_all_would() {
    let mut random = fastrand::Rng::with_seed(7);
    let mut joined = |words: &[&str], most, glue: &str| {
        let count = random.usize(0..=most);
        Vec::from_iter((0..count).map(|_| words[random.usize(..words.len())])).join(glue)
    };
    let modifiers = ["a", "*.c", "!b", "a/", "!ab/", "*/", "a/b/", "b/*.c", "!*/", "?*/"];
    for _ in 0..300 {
        let line = |_| {
            let subtree = joined(&["a", "b", "*", "a*", ""], 2, "/");
            format!("/{subtree} {}\n", joined(&modifiers, 2, " "))
        };
        let text: String = (0..12).map(line).collect();
        let rules = Rules::parse(b"r", text.as_bytes(), Reading::Page, &mut Trace::default());
        for round in 0..30 {
            let path = format!("/{}", joined(&["a", "b", "ab", "x.c"], 5, "/"));
            let target = Target { path: path.as_bytes(), is_directory: path == "/" || round < 15 };
            let directory =
                if target.is_directory { target.path } else { path::split(target.path).0 };
            for lookup in [Lookup::Page, Lookup::Create, Lookup::Compare] {
                let admits = |line: usize| rules.lines[line].admits(lookup, target);
                assert_eq!(
                    rules.index.last(&rules.cursor_at(directory), target, admits),
                    (0..rules.lines.len()).rfind(|&line| admits(line)),
                    "{lookup:?} {target:?} {path}\n{text}"
                );
            }
        }
    }
}
