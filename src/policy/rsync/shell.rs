//! Splitting text into commands and words, as a shell would. Nothing is run, and no variable is
//! expanded.

use std::os::unix::ffi::OsStringExt;

use bstr::ByteSlice;

use crate::error::{Error, Result};

/// The most bytes in a command, before or after its braces are expanded.
const MAX_LEN: usize = 1 << 20;

#[derive(Clone, Debug, Default)]
pub struct ShellWord {
    /// Each byte, and whether it was quoted.
    bytes: Vec<(u8, bool)>,
    /// It has an expansion that we don't do, such as a variable, so its value can't be known.
    pub is_unknown: bool,
    /// It has a `/` or a `:` outside its expansions, so it is a path whatever they give.
    pub is_path: bool,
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

    /// Whether it has a `{1..9}` or an `{a..z}`.
    fn has_brace_range(&self) -> bool {
        let bare = self.bytes.iter().map(|&(byte, is_quoted)| if is_quoted { 0 } else { byte });
        let is_bound = |text: &[u8]| !text.is_empty() && text.iter().all(u8::is_ascii_alphanumeric);
        Vec::from_iter(bare).split_str("{").skip(1).any(|after| {
            after.split_once_str("}").is_some_and(|(inside, _)| {
                inside.contains_str("..") && inside.split_str("..").all(is_bound)
            })
        })
    }

    fn expand_tilde(&mut self) {
        // Another user's home directory, as in `~bob/mail`, or the shell's own.
        self.is_unknown |=
            matches!(self.bytes[..], [(b'~', false), (b'a'..=b'z' | b'+' | b'-', false), ..]);
        if let [(b'~', false)] | [(b'~', false), (b'/', _), ..] = self.bytes[..] {
            match std::env::var_os("HOME") {
                Some(home) => {
                    self.bytes.splice(..1, home.into_vec().into_iter().map(|byte| (byte, true)));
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
    pub has_output_file: bool,
    /// Whether `{a,b}` was expanded, which not every shell does.
    pub has_braces: bool,
    pub ending: Ending,
}

/// What comes after a command.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Ending {
    LineBreak,
    Pipe,
    /// The `)` of a subshell.
    Parenthesis,
    /// `;`, `&`, `&&`, `||` or the end of the text.
    #[default]
    Other,
}

/// The commands that have words, in order.
pub fn split(text: &[u8]) -> Result<Vec<ShellCommand>> {
    if text.len() > MAX_LEN {
        return Err(too_long());
    }
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text).replace("\r\n", "\n");
    let mut scanner = Scanner { rest: &text, subshells: 0, budget: MAX_LEN };
    let mut commands: Vec<ShellCommand> = Vec::new();
    while !scanner.rest.is_empty() {
        let command = scanner.command()?;
        if !command.words.is_empty() {
            commands.push(command);
        } else if let (Ending::Parenthesis, Some(last)) = (command.ending, commands.last_mut()) {
            last.ending = Ending::Parenthesis;
        }
    }
    Ok(commands)
}

fn too_long() -> Error {
    Error::invalid(format!("a command may have at most {} MiB", MAX_LEN >> 20))
}

impl ShellCommand {
    /// Adds the words that the braces in `word` stand for.
    fn push(&mut self, word: ShellWord, budget: &mut usize) -> Result<()> {
        let mut waiting = vec![word];
        while let Some(mut word) = waiting.pop() {
            let Some(marks) = word.brace_list() else {
                word.is_unknown |= word.has_brace_range();
                self.words.push(word);
                continue;
            };
            self.has_braces = true;
            let (before, after) =
                (&word.bytes[..marks[0]], &word.bytes[marks[marks.len() - 1] + 1..]);
            for pair in marks.windows(2).rev() {
                let bytes = [before, &word.bytes[pair[0] + 1..pair[1]], after].concat();
                *budget = budget.checked_sub(bytes.len() + 1).ok_or_else(too_long)?;
                waiting.push(ShellWord { bytes, ..word });
            }
        }
        Ok(())
    }
}

struct Scanner<'a> {
    rest: &'a [u8],
    /// How many `(` are open.
    subshells: usize,
    /// How many more bytes braces may expand to.
    budget: usize,
}

impl Scanner<'_> {
    fn command(&mut self) -> Result<ShellCommand> {
        let mut command = ShellCommand::default();
        loop {
            self.skip_blanks();
            if self.redirection(&mut command)? {
                continue;
            }
            (command.ending, self.rest) = match self.rest {
                [] => break,
                [b'#', ..] => {
                    self.rest = &self.rest[self.rest.find_byte(b'\n').unwrap_or(self.rest.len())..];
                    continue;
                }
                [b'(', rest @ ..] if command.words.is_empty() => {
                    (self.subshells, self.rest) = (self.subshells + 1, rest);
                    continue;
                }
                [b')', rest @ ..] if self.subshells > 0 => {
                    self.subshells -= 1;
                    (Ending::Parenthesis, rest)
                }
                [b'\n', rest @ ..] => (Ending::LineBreak, rest),
                [b'|', b'|', rest @ ..] | [b'&' | b';', rest @ ..] => (Ending::Other, rest),
                [b'|', rest @ ..] => (Ending::Pipe, rest),
                _ => {
                    command.push(self.word()?, &mut self.budget)?;
                    continue;
                }
            };
            break;
        }
        command.words.iter_mut().chain(&mut command.input).for_each(ShellWord::expand_tilde);
        Ok(command)
    }

    /// Reads a redirection, if one is next.
    fn redirection(&mut self, command: &mut ShellCommand) -> Result<bool> {
        let digits = self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let is_input = match self.rest[digits..] {
            [b'<' | b'>', b'(', ..] => return Ok(false),
            [b'<', b'<', ..] => return Err(Error::invalid("a here-document is not modelled")),
            [b'<', ..] => digits == 0,
            [b'>', ..] | [b'&', b'>', ..] => false,
            _ => return Ok(false),
        };
        self.rest = self.rest[digits..].trim_start_with(|c| "<>&|".contains(c));
        self.skip_blanks();
        let target = self.word()?;
        if is_input {
            command.input = Some(target);
        } else {
            command.has_output_file = true;
        }
        Ok(true)
    }

    fn skip_blanks(&mut self) {
        while let [b' ' | b'\t', rest @ ..] | [b'\\', b'\n', rest @ ..] = self.rest {
            self.rest = rest;
        }
    }

    fn word(&mut self) -> Result<ShellWord> {
        let (mut word, mut in_quotes) = (ShellWord::default(), false);
        let unclosed = || Error::invalid("a quote is never closed");
        loop {
            self.rest = match self.rest {
                [] if in_quotes => return Err(unclosed()),
                [] | [b'\\'] if !in_quotes => {
                    self.rest = b"";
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
                [b')', ..] if !in_quotes && self.subshells > 0 => return Ok(word),
                [b' ' | b'\t' | b'\n' | b'|' | b'&' | b';' | b'<' | b'>', ..]
                    if !in_quotes && !matches!(self.rest, [b'<' | b'>', b'(', ..]) =>
                {
                    return Ok(word);
                }
                text => {
                    let length = substitution_length(text, in_quotes)?;
                    // A bare parenthesis is one of bash's extended patterns, or a mistake.
                    word.is_unknown |= length.is_some() || (!in_quotes && text[0] == b'(');
                    word.is_path |= matches!(text[0], b'/' | b':');
                    let (taken, rest) = text.split_at(length.unwrap_or(1));
                    word.bytes
                        .extend(taken.iter().map(|&byte| (byte, in_quotes || length.is_some())));
                    rest
                }
            };
        }
    }
}

/// If `text` begins with `$NAME`, `${…}`, `$(…)`, `<(…)` or backquotes, how much to take as it is.
fn substitution_length(text: &[u8], in_quotes: bool) -> Result<Option<usize>> {
    let (open, close) = match text {
        [b'$', b'(', ..] => (b'(', b')'),
        [b'<' | b'>', b'(', ..] if !in_quotes => (b'(', b')'),
        [b'$', b'{', ..] => (b'{', b'}'),
        [b'`', ..] => (0, b'`'),
        [b'$', b'\'' | b'"', ..] if !in_quotes => return Ok(Some(1)),
        [b'$', next, ..] if next.is_ascii_alphanumeric() || b"_@*#?!$-[".contains(next) => {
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
            let words = split(text.as_bytes()).unwrap().remove(0).words;
            let ours = bstr::concat(words.iter().map(|word| [word.text(), vec![0]].concat()));
            assert_eq!(ours.as_bstr(), printed.as_bstr(), "{text}");
        }
    }

    #[test]
    fn a_substitution_is_one_unknown_word() {
        let words =
            split(b"/b/$(date '+%F %T') \"$X\" `a b` '$X' ${Y:-a b}").unwrap().remove(0).words;
        assert_eq!(
            Vec::from_iter(words.iter().map(|word| word.is_unknown)),
            [true, true, true, false, true]
        );
    }

    #[test]
    fn braces_cannot_multiply_without_bound() {
        assert!(split("{a,b}".repeat(40).as_bytes()).unwrap_err().to_string().contains("at most"));
    }
}
