//! Splitting a command into words, as a shell would. Nothing is run, and no variable is expanded.

use std::os::unix::ffi::OsStringExt;

use bstr::ByteSlice;

use crate::error::{Error, Result};

/// The most bytes in a command, before or after its braces are expanded.
const LENGTH_LIMIT: usize = 1 << 20;

#[derive(Clone, Debug, Default)]
pub struct ShellWord {
    /// Each byte, and whether it was quoted.
    bytes: Vec<(u8, bool)>,
    /// It has a variable or a command substitution, so its value can't be known.
    pub is_unknown: bool,
}

impl ShellWord {
    pub fn text(&self) -> Vec<u8> {
        self.bytes.iter().map(|&(byte, _)| byte).collect()
    }

    /// The word as a pattern, if it has a wildcard outside quotes.
    pub fn glob(&self) -> Option<Vec<u8>> {
        let is_special = |byte: u8| b"*?[\\".contains(&byte);
        if !self.bytes.iter().any(|&(byte, is_quoted)| !is_quoted && is_special(byte)) {
            return None;
        }
        let mut pattern = Vec::new();
        for &(byte, is_quoted) in &self.bytes {
            if is_quoted && is_special(byte) {
                pattern.push(b'\\');
            }
            pattern.push(byte);
        }
        Some(pattern)
    }

    /// The positions of the braces and commas of the leftmost `{a,b}`.
    fn brace_list(&self) -> Option<Vec<usize>> {
        let mut open: Vec<Vec<usize>> = Vec::new();
        let mut first: Option<Vec<usize>> = None;
        for (at, _) in self.bytes.iter().enumerate().filter(|(_, (_, is_quoted))| !is_quoted) {
            match (self.bytes[at].0, open.last_mut()) {
                (b'{', _) => open.push(vec![at]),
                (b',', Some(marks)) => marks.push(at),
                (b'}', Some(marks)) => {
                    marks.push(at);
                    if marks.len() > 2 && first.as_ref().is_none_or(|first| marks[0] < first[0]) {
                        first = Some(marks.clone());
                    }
                    open.pop();
                }
                _ => {}
            }
        }
        first
    }

    fn expand_tilde(&mut self) {
        if let [(b'~', false)] | [(b'~', false), (b'/', _), ..] = self.bytes[..] {
            match std::env::var_os("HOME") {
                Some(home) => {
                    drop(self.bytes.splice(..1, home.into_vec().into_iter().map(|it| (it, true))))
                }
                None => self.is_unknown = true,
            }
        }
    }
}

#[derive(Debug, Default)]
pub struct ShellCommand {
    pub words: Vec<ShellWord>,
    /// The file after `<`.
    pub input: Option<ShellWord>,
    /// Whether `{a,b}` was expanded, which not every shell does.
    pub has_braces: bool,
}

/// Reads one command. What follows a `|`, `;` or `&` is passed over, unless it runs rsync too.
pub fn split(text: &[u8]) -> Result<ShellCommand> {
    if text.len() > LENGTH_LIMIT {
        return Err(too_long());
    }
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text).replace("\r\n", "\n");
    let (mut command, mut scanner) = (ShellCommand::default(), Scanner(&text));
    let mut budget = LENGTH_LIMIT;
    loop {
        scanner.skip_blanks();
        let digits = scanner.0.iter().take_while(|byte| byte.is_ascii_digit()).count();
        match &scanner.0[digits..] {
            [operator @ (b'<' | b'>'), ..] | [b'&', operator @ b'>', ..] => {
                scanner.0 = scanner.0[digits..].trim_start_with(|c| "<>&|".contains(c));
                scanner.skip_blanks();
                let target = scanner.word()?;
                if *operator == b'<' {
                    command.input = Some(target);
                }
                continue;
            }
            _ if digits > 0 => {}
            [] => break,
            [b'#', ..] => {
                scanner.0 = &scanner.0[scanner.0.find_byte(b'\n').unwrap_or(scanner.0.len())..];
                continue;
            }
            [b'\n', rest @ ..] => {
                let is_blank = |line: &[u8]| matches!(line.trim_ascii(), [] | [b'#', ..]);
                if !command.words.is_empty() && !rest.lines().all(is_blank) {
                    return Err(Error::invalid("a line break ends the command, but more follows")
                        .with_hint("end each line but the last with a backslash"));
                }
                scanner.0 = if command.words.is_empty() { rest } else { b"" };
                continue;
            }
            [b'|' | b'&' | b';', rest @ ..] => {
                if rest.fields().any(|word| word == b"rsync" || word.ends_with(b"bin/rsync")) {
                    return Err(Error::invalid("it is more than one command")
                        .with_hint("give one rsync command alone"));
                }
                break;
            }
            _ => {}
        }
        command.push(scanner.word()?, &mut budget)?;
    }
    command.words.iter_mut().chain(&mut command.input).for_each(ShellWord::expand_tilde);
    Ok(command)
}

fn too_long() -> Error {
    Error::invalid(format!("a command may have at most {} MiB", LENGTH_LIMIT >> 20))
}

impl ShellCommand {
    /// Adds the words that the braces in `word` stand for.
    fn push(&mut self, word: ShellWord, budget: &mut usize) -> Result<()> {
        let mut waiting = vec![word];
        while let Some(word) = waiting.pop() {
            let Some(marks) = word.brace_list() else {
                self.words.push(word);
                continue;
            };
            self.has_braces = true;
            let (before, after) =
                (&word.bytes[..marks[0]], &word.bytes[marks[marks.len() - 1] + 1..]);
            for pair in marks.windows(2).rev() {
                let bytes = [before, &word.bytes[pair[0] + 1..pair[1]], after].concat();
                *budget = budget.checked_sub(bytes.len() + 1).ok_or_else(too_long)?;
                waiting.push(ShellWord { bytes, is_unknown: word.is_unknown });
            }
        }
        Ok(())
    }
}

/// What is left of the command.
struct Scanner<'a>(&'a [u8]);

impl Scanner<'_> {
    fn skip_blanks(&mut self) {
        while let [b' ' | b'\t', rest @ ..] | [b'\\', b'\n', rest @ ..] = self.0 {
            self.0 = rest;
        }
    }

    fn word(&mut self) -> Result<ShellWord> {
        let (mut word, mut in_quotes) = (ShellWord::default(), false);
        let unclosed = || Error::invalid("a quote is never closed");
        loop {
            self.0 = match self.0 {
                [] if in_quotes => return Err(unclosed()),
                [] | [b'\\'] if !in_quotes => {
                    self.0 = b"";
                    return Ok(word);
                }
                [b'\\', b'\n', rest @ ..] => rest,
                [b'\\', byte, rest @ ..] if !in_quotes || b"$`\"\\".contains(byte) => {
                    word.bytes.push((*byte, true));
                    rest
                }
                [b'"', rest @ ..] => {
                    in_quotes = !in_quotes;
                    rest
                }
                [b'\'', rest @ ..] if !in_quotes => {
                    let (quoted, rest) = rest.split_once_str("'").ok_or_else(unclosed)?;
                    word.bytes.extend(quoted.iter().map(|&byte| (byte, true)));
                    rest
                }
                [b' ' | b'\t' | b'\n' | b'|' | b'&' | b';' | b'<' | b'>', ..] if !in_quotes => {
                    return Ok(word);
                }
                text => {
                    let length = substitution_length(text, in_quotes)?;
                    word.is_unknown |= length.is_some();
                    let (taken, rest) = text.split_at(length.unwrap_or(1));
                    word.bytes
                        .extend(taken.iter().map(|&byte| (byte, in_quotes || length.is_some())));
                    rest
                }
            };
        }
    }
}

/// If `text` begins with `$NAME`, `${…}`, `$(…)` or backquotes, how much of it to take as it is.
fn substitution_length(text: &[u8], in_quotes: bool) -> Result<Option<usize>> {
    let (open, close) = match text {
        [b'$', b'(', ..] => (b'(', b')'),
        [b'$', b'{', ..] => (b'{', b'}'),
        [b'`', ..] => (0, b'`'),
        [b'$', b'\'', ..] if !in_quotes => return Ok(Some(1)),
        [b'$', next, ..] if next.is_ascii_alphanumeric() || b"_@*#?!$".contains(next) => {
            return Ok(Some(1));
        }
        _ => return Ok(None),
    };
    let mut depth = usize::from(close == b'`');
    for (at, &byte) in text.iter().enumerate().skip(1) {
        if byte == close {
            depth -= 1;
            if depth == 0 {
                return Ok(Some(at + 1));
            }
        } else if byte == open {
            depth += 1;
        }
    }
    Err(Error::invalid(format!("a `{}` is missing", char::from(close))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_are_those_that_bash_finds() {
        for text in [
            r#"a 'b c'"d \" \x"e\ f '' #g"#,
            "a \\\n  b\\\nc 'x\\\ny' 2>/dev/null d",
            r#"--exclude={"/dev/*",'a,b',x{1,2}}/ {a} a{,b}{c,d} \{a,b} _$ "a$" 12"#,
            "# first\n\na b#c; true",
        ] {
            let (comment, rest) = text.split_at(if text.starts_with('#') { 9 } else { 0 });
            let script = format!("{comment}printf '%s\\0' {rest}");
            let printed =
                std::process::Command::new("bash").args(["-fc", &script]).output().unwrap().stdout;
            let words = split(text.as_bytes()).unwrap().words;
            let ours = bstr::concat(words.iter().map(|word| [word.text(), vec![0]].concat()));
            assert_eq!(ours.as_bstr(), printed.as_bstr(), "{text}");
        }
    }

    #[test]
    fn a_substitution_is_one_unknown_word() {
        let words = split(b"/b/$(date '+%F %T') \"$X\" `a b` '$X' ${Y:-a b}").unwrap().words;
        assert_eq!(
            Vec::from_iter(words.iter().map(|it| it.is_unknown)),
            [true, true, true, false, true]
        );
    }

    #[test]
    fn braces_cannot_multiply_without_bound() {
        assert!(split("{a,b}".repeat(40).as_bytes()).unwrap_err().to_string().contains("at most"));
    }
}
