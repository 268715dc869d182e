use std::ffi::CString;

use bstr::ByteSlice;
use fastrand::Rng;

use super::*;

const PATTERN_PARTS: &[&str] = &[
    "a",
    "b",
    ".",
    "-",
    "!",
    "*",
    "*",
    "**",
    "?",
    "]",
    "\\a",
    "\\*",
    "é",
    "[ab]",
    "[!a]",
    "[^.]",
    "[a-c]",
    "[c-a]",
    "[]a]",
    "[a-]",
    "[--a]",
    "[.]",
    "[\\]]",
    "[[:alpha:]]",
    "[![:punct:]b]",
    "[[.a.]]",
    "[[=b=]]",
    "[a-b-c]",
];
const TEXT_PARTS: &[&str] = &["a", "a", "b", "c", ".", "-", "]", "*", "!", "é"];

fn random(rng: &mut Rng, parts: &[&str], extra: &[&str]) -> Vec<u8> {
    let parts = [parts, extra].concat();
    (0..rng.usize(..6)).flat_map(|_| parts[rng.usize(..parts.len())].bytes()).collect()
}

#[expect(unsafe_code, reason = "libc is the reference")]
fn libc_matches(pattern: &[u8], text: &[u8], flags: i32) -> bool {
    let (pattern, text) = (CString::new(pattern).unwrap(), CString::new(text).unwrap());
    // SAFETY: both are NUL-terminated strings that outlive the call.
    unsafe { libc::fnmatch(pattern.as_ptr(), text.as_ptr(), flags) == 0 }
}

#[test]
fn fnmatch_agrees_with_libc() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..3000 {
        let source = random(&mut rng, PATTERN_PARTS, &["/"]);
        let pattern = Pattern::fnmatch(&source);
        for _ in 0..30 {
            let text = random(&mut rng, TEXT_PARTS, &["/"]);
            let expected = libc_matches(&source, &text, libc::FNM_PATHNAME);
            assert_eq!(
                pattern.matches(&text),
                expected,
                "{} on {}",
                source.as_bstr(),
                text.as_bstr()
            );
        }
    }
}

#[test]
fn shell_agrees_with_libc() {
    let mut rng = Rng::with_seed(2);
    for _ in 0..3000 {
        let source = random(&mut rng, PATTERN_PARTS, &[]);
        let pattern = Pattern::shell(&source);
        for _ in 0..30 {
            let text = random(&mut rng, TEXT_PARTS, &[]);
            // After `*?`, glibc takes a later dot for a leading one, so only ask about real ones.
            let flags = if text.starts_with(b".") { libc::FNM_PERIOD } else { 0 };
            let expected = libc_matches(&source, &text, flags);
            assert_eq!(
                pattern.matches(&text),
                expected,
                "{} on {}",
                source.as_bstr(),
                text.as_bstr()
            );
        }
    }
}

/// Tries every way of matching.
fn exhaustive(tokens: &[Token], text: &[u8]) -> bool {
    let Some((token, later)) = tokens.split_first() else { return text.is_empty() };
    let accepted = text.first().is_some_and(|&byte| token.accepts(byte));
    match token {
        Token::Star | Token::AnyPath => {
            exhaustive(later, text) || accepted && exhaustive(tokens, &text[1..])
        }
        _ => accepted && exhaustive(later, &text[1..]),
    }
}

#[test]
fn bounded_backtracking_misses_no_match() {
    let mut rng = Rng::with_seed(3);
    let mut long = |parts| [random(&mut rng, parts, &[]), random(&mut rng, parts, &[])].concat();
    for _ in 0..40_000 {
        let (source, text) = (long(&["a", "b", "/", "*", "**", "?"]), long(&["a", "b", "/"]));
        let pattern = Pattern::wildmatch(&source);
        let expected = exhaustive(pattern.tokens.as_ref().unwrap(), &text);
        assert_eq!(pattern.matches(&text), expected, "{} on {}", source.as_bstr(), text.as_bstr());
    }
}

#[test]
fn a_set_finds_what_its_patterns_find() {
    let mut rng = Rng::with_seed(4);
    for _ in 0..60 {
        let patterns: Vec<_> = (0..rng.usize(..80))
            .map(|_| Pattern::wildmatch(&random(&mut rng, PATTERN_PARTS, &["/", "["])))
            .collect();
        let set: PatternSet = patterns.iter().cloned().collect();
        for _ in 0..100 {
            let text = random(&mut rng, TEXT_PARTS, &["/"]);
            let all: Vec<_> = (0..patterns.len()).filter(|&n| patterns[n].matches(&text)).collect();
            assert_eq!(set.all(&text), all);
            assert_eq!(set.first(&text), all.first().copied());
            assert_eq!(set.first_where(&text, |n| n > 9), all.into_iter().find(|&n| n > 9));
        }
    }
}

#[test]
fn malformed_patterns() {
    assert!(Pattern::fnmatch(b"a[b").matches(b"a[b"));
    assert_eq!(Pattern::wildmatch(b"a[b").flaw(), Some(PatternError::UnclosedClass));
    assert_eq!(Pattern::shell(b"[[:vowel:]]").flaw(), Some(PatternError::UnknownClass));
    assert_eq!(Pattern::shell(b"a\\").flaw(), Some(PatternError::TrailingBackslash));
    assert_eq!(Pattern::shell(b"a\\*").as_literal(), Some(b"a*".to_vec()));
}

#[test]
fn many_stars_finish() {
    for star in ["*a", "**a", "**a*a"] {
        let pattern = Pattern::wildmatch(format!("{}b*", star.repeat(60)).as_bytes());
        assert!(!pattern.matches(&[b'a'; 255]));
    }
}
