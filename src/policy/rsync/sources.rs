//! The sources of a transfer, from its operands or from `--files-from`.
//!
//! Each source has a *root*: the directory that a leading `/` in a pattern stands for.
//!
//! ```text
//! source              root       /home/u/f is matched as
//! /home/              /home      /u/f
//! /home               /          /home/u/f
//! -R /home/           /          /home/u/f
//! -R /home/./u        /home      /u/f
//! ```

use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use bstr::ByteSlice;

use super::command::{self, OPTION_NAME, RsyncCommand};
use super::lookup::{expand_glob, look_up, skipped_dot_files};
use super::shell::ShellWord;
use super::{advice, syntax};
use crate::error::{Error, Result};
use crate::policy::{
    Detail, Diagnostic, FileName, NameSpace, Rule, Severity, SharedRule, Trace, path,
};
use crate::text::{Decoded, Encoding, Escaped};

/// The largest list for `--files-from`.
const MAX_LIST_SIZE: u64 = 64 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SourceForm {
    /// `dir/` or `.`: the root itself, which no rule can exclude.
    Root,
    /// `dir/` under `-R`: it is sent by name, and `-d` sends what is in it.
    WithSlash,
    Name,
}

#[derive(Clone, Debug)]
pub struct TransferSource {
    /// As the command spells it, so it may lead through symbolic links.
    pub path: Vec<u8>,
    pub root: Vec<u8>,
    pub form: SourceForm,
    /// Under `-R`, rsync's names for the files begin with `/`, which a leading `**` can't match.
    pub has_absolute_names: bool,
    /// Where rsync stands while it reads this source.
    pub working_directory: Vec<u8>,
    /// Its line in the list of `--files-from`.
    pub listed_by: Option<SharedRule>,
}

impl TransferSource {
    /// `operand` is relative to `directory`.
    fn new(operand: &[u8], directory: &[u8], is_relative: bool) -> Result<Self> {
        let path = path::resolve(directory, operand);
        let last = operand.rsplit_str("/").next().unwrap_or_default();
        let has_slash = matches!(last, b"" | b"." | b"..");
        let (root, has_absolute_names) = match operand.split_once_str("/./") {
            _ if !is_relative && has_slash => (path.clone(), false),
            _ if !is_relative => (path::split(&path).0.to_vec(), false),
            Some((root, _)) => (path::resolve(directory, &[root, b"/"].concat()), false),
            None if operand.starts_with(b"/") => (b"/".to_vec(), true),
            None => (directory.to_vec(), false),
        };
        let sent_part = operand.split_once_str("/./").map_or(operand, |(_, rest)| rest);
        if is_relative && path::names(sent_part).any(|name| name == b"..") {
            return Err(
                Error::invalid("with -R, rsync refuses a `..` in a source").about(Escaped(operand))
            );
        }
        let form = if path == root {
            SourceForm::Root
        } else if has_slash {
            SourceForm::WithSlash
        } else {
            SourceForm::Name
        };
        let working_directory = if has_absolute_names { directory.to_vec() } else { root.clone() };
        Ok(Self { path, root, form, has_absolute_names, working_directory, listed_by: None })
    }

    /// What the rules are matched against for `path`, which is at or below the root.
    pub fn transfer_name<'a>(&self, path: &'a [u8]) -> &'a [u8] {
        if self.root == b"/" { path } else { &path[self.root.len()..] }
    }
}

/// In the order given, each at most twice.
pub fn read(
    command: &RsyncCommand,
    space: &NameSpace,
    trace: &mut Trace,
) -> Result<Vec<TransferSource>> {
    let directory = working_directory(command, space);
    check_unquoted_patterns(command, &directory, space)?;
    let mut operands = Vec::new();
    for word in &command.sources {
        operands.extend(expand_operand(word, &directory, space)?);
    }
    if trace.detail() >= Detail::Matches {
        report_skipped_dot_files(command, &operands, &directory, space, trace);
    }
    if command.sources.is_empty() {
        operands.push(b"./".to_vec());
    }
    let mut sources = match &command.files_from {
        Some(list) => {
            read_list(list, &path::resolve(&directory, &operands[0]), command, space, trace)?
        }
        None => {
            let source =
                |operand: &Vec<u8>| TransferSource::new(operand, &directory, command.relative);
            operands
                .iter()
                .map(source)
                .collect::<Result<_>>()
                .map_err(|error| error.about(OPTION_NAME))?
        }
    };
    // The second time, other per-directory rules may be in force.
    let mut times = HashMap::new();
    sources.retain(|source| {
        let key = (source.path.clone(), source.root.len(), source.form);
        *times.entry(key).and_modify(|times| *times += 1).or_insert(1) <= 2
    });
    for TransferSource { path, root, form, .. } in &sources {
        log::debug!("rsync source {} ({form:?}): a leading / is {}", Escaped(path), Escaped(root));
    }
    Ok(sources)
}

/// In `--exclude /proc/*`, the shell makes the first match the pattern, and the others sources.
fn check_unquoted_patterns(
    command: &RsyncCommand,
    directory: &[u8],
    space: &NameSpace,
) -> Result<()> {
    for word in &command.unquoted_patterns {
        let matches = expand_glob(space, directory, &word.glob().unwrap_or_default());
        if let Some(first) = matches.first() {
            let error = Error::invalid(format!(
                "`{}` is not quoted, so a shell gives rsync `{}` as the pattern, and any other \
                 matches as paths",
                Escaped(&word.text()),
                Escaped(first)
            ));
            return Err(error.about(OPTION_NAME).with_hint("put the pattern in quotes"));
        }
    }
    Ok(())
}

/// `/docs/*` leaves out `/docs/.profile`, unless another operand brings it.
fn report_skipped_dot_files(
    command: &RsyncCommand,
    operands: &[Vec<u8>],
    directory: &[u8],
    space: &NameSpace,
    trace: &mut Trace,
) {
    let sent = Vec::from_iter(operands.iter().map(|operand| path::resolve(directory, operand)));
    let is_unsent = |path: &&Vec<u8>| sent.iter().all(|top| path::below(top, path).is_none());
    for word in &command.sources {
        let text = word.text();
        let Some(glob) = remote_path(&text).map(<[u8]>::to_vec).or(word.glob()) else { continue };
        if let Some(skipped) = skipped_dot_files(space, directory, &glob).iter().find(is_unsent) {
            let message = format!(
                "`{}` misses dot files, such as {}; name the directory, with a `/` at its end",
                Escaped(&text),
                Escaped(skipped)
            );
            trace.report(command::finding(Severity::Lint, message));
        }
    }
}

/// Where relative sources start: the command's own `cd`; or `--start`; or our working directory, if
/// the first of them leads from there into a live source; or else the source's top.
fn working_directory(command: &RsyncCommand, space: &NameSpace) -> Vec<u8> {
    if let Some(directory) = &command.directory {
        return directory.clone();
    }
    let mut relative =
        command.sources.iter().map(ShellWord::text).filter(|path| !path.starts_with(b"/"));
    if !space.start_is_given
        && let Some(operand) = relative.next()
        && let Some(here) = space.working_directory()
    {
        let literal = &operand[..operand.find_byteset("*?[").unwrap_or(operand.len())];
        let literal = if literal.len() < operand.len() {
            &literal[..literal.rfind_byte(b'/').unwrap_or(0)]
        } else {
            literal
        };
        let found = look_up(space, &path::resolve(&here, literal), true);
        if found.kind.is_some() && space.is_related(&found.real_path) {
            return here;
        }
    }
    space.start().to_vec()
}

/// Takes off a `host:`, since the rules see that machine's paths, and expands wildcards.
fn expand_operand(word: &ShellWord, directory: &[u8], space: &NameSpace) -> Result<Vec<Vec<u8>>> {
    let text = word.text();
    let (local, glob) = match remote_path(&text) {
        None => (&text[..], word.glob()),
        Some(remote) if remote.starts_with(b"/") && !text.starts_with(b"rsync://") => {
            (remote, remote.find_byteset("*?[").map(|_| remote.to_vec()))
        }
        Some(_) => {
            let message =
                "a daemon's module, or a path from a remote home directory, is not modelled";
            let error = Error::invalid(message).about(Escaped(&text)).about(OPTION_NAME);
            return Err(error.with_hint("write the absolute path on that machine"));
        }
    };
    let matches = glob.map(|glob| expand_glob(space, directory, &glob)).unwrap_or_default();
    Ok(if matches.is_empty() { vec![local.to_vec()] } else { matches })
}

/// What follows the colon of `host:path`.
pub fn remote_path(operand: &[u8]) -> Option<&[u8]> {
    let host_end = operand.find_byte(b'/').unwrap_or(operand.len());
    let after_address = operand[..host_end].rfind_byte(b']').unwrap_or(0);
    let colon = after_address + operand[after_address..host_end].find_byte(b':')?;
    Some(&operand[colon + 1..])
}

fn read_list(
    name: &[u8],
    directory: &[u8],
    command: &RsyncCommand,
    space: &NameSpace,
    trace: &mut Trace,
) -> Result<Vec<TransferSource>> {
    if remote_path(name).is_some() {
        let error = Error::invalid("a list on another machine is not read").about(Escaped(name));
        return Err(error.about("--files-from").with_hint("name a copy of it"));
    }
    let contents = space.edits().named_file(Path::new(OsStr::from_bytes(name)), MAX_LIST_SIZE)?;
    let (file, removed) = (FileName::from(name), space.edits().removed_lines(name));
    let encoding = Decoded::new(&contents).encoding;
    if !command.nul_separated && (encoding != Encoding::Bytes || contents.contains(&0)) {
        trace.report(Diagnostic::new(
            Severity::Warning,
            &file,
            1,
            1,
            advice::misread_list(encoding),
        ));
    }
    let mut sources = Vec::new();
    for line in syntax::split_rules(&contents, false, command.nul_separated) {
        let text = line.text.split_str("\0").next().unwrap_or_default();
        if !text.is_empty() && !removed.contains(line.line) {
            let source = TransferSource::new(&confined(text), directory, command.relative)?;
            sources.push(TransferSource {
                listed_by: Some(Rule::new(&file, line.line, 1, text)),
                ..source
            });
        }
    }
    if sources.is_empty() {
        trace.report(Diagnostic::new(
            Severity::Warning,
            &file,
            1,
            1,
            "the list is empty, so nothing is sent",
        ));
    }
    Ok(sources)
}

/// A listed name can't leave the source directory: a leading `/` and any `..` are resolved away.
fn confined(name: &[u8]) -> Vec<u8> {
    let mut names: Vec<&[u8]> = Vec::new();
    for name in path::names(name) {
        if name == b".." {
            names.pop();
        } else {
            names.push(name);
        }
    }
    if names.is_empty() {
        names.push(b".");
    }
    if name.ends_with(b"/") || name.ends_with(b"/..") {
        names.push(b"");
    }
    names.join(&b'/')
}
