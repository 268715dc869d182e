//! Finding the rsync command in an excerpt of a script.
//!
//! In `cd /home && if ! nice rsync -a . host:/b; then exit 1; fi`, rsync's arguments are
//! `-a . host:/b`, and it runs in `/home`. Text that never names rsync is the arguments themselves.

use bstr::ByteSlice;

use super::command::OPTION_NAME;
use super::shell::{self, Ending, ShellCommand, ShellWord};
use crate::error::{Error, Result};
use crate::policy::{Trace, path};
use crate::text::Escaped;

/// Programs and keywords that scripts put in front of rsync, and that don't change what it sends.
const WRAPPERS: &str = "sudo doas nice ionice nohup time exec env flock timeout command chronic \
    stdbuf setsid sshpass if elif then else while until do ! {";

/// One run of rsync.
#[derive(Debug)]
pub struct Invocation {
    pub arguments: Vec<ShellWord>,
    pub surroundings: Surroundings,
    pub has_braces: bool,
}

/// What the script has set up when rsync starts.
#[derive(Clone, Debug, Default)]
pub struct Surroundings {
    directory: WorkingDirectory,
    input: Input,
}

#[derive(Clone, Debug, Default)]
enum WorkingDirectory {
    #[default]
    Unchanged,
    Absolute(Vec<u8>),
    Unknown,
}

#[derive(Clone, Debug, Default)]
enum Input {
    #[default]
    Inherited,
    File(ShellWord),
    Pipe,
}

pub fn find_rsync(text: &[u8], trace: &mut Trace) -> Result<Invocation> {
    let mut commands = shell::split(text)?;
    open_inner_script(&mut commands)?;
    let mut runs = (0..commands.len()).filter(|&at| runs_rsync(&commands[at]));
    let position = runs.next().unwrap_or(0);
    let Some(command) = commands.get(position) else {
        return Err(Error::invalid("the command is empty"));
    };
    if command.ending == Ending::LineBreak && position + 1 < commands.len() {
        return Err(Error::invalid("a line break ends the command, but more follows")
            .with_hint("end each line but the last with a backslash"));
    }
    if runs.next().is_some() {
        return Err(
            Error::invalid("it is more than one command").with_hint("give one rsync command alone")
        );
    }
    let program = program_position(&command.words);
    if program.is_some_and(|at| at > 0) && !is_wrapper(&command.words[0]) {
        trace.warn(&format!(
            "{OPTION_NAME}: the words before `rsync`, from `{}` on, are passed over",
            Escaped(&command.words[0].text())
        ));
    }
    let earlier = &commands[..position];
    let input = match (&command.input, earlier.last()) {
        (Some(file), _) => Input::File(file.clone()),
        (None, Some(previous)) if previous.ending == Ending::Pipe => Input::Pipe,
        (None, _) => Input::Inherited,
    };
    Ok(Invocation {
        arguments: command.words[program.map_or(0, |at| at + 1)..].to_vec(),
        surroundings: Surroundings { directory: directory_after(earlier), input },
        has_braces: command.has_braces,
    })
}

/// Puts the commands of `sh -c 'rsync …'` or `flock FILE -c 'rsync …'` in its place.
fn open_inner_script(commands: &mut Vec<ShellCommand>) -> Result<()> {
    if commands.iter().any(runs_rsync) {
        return Ok(());
    }
    let is_script = |pair: &&[ShellWord]| {
        let flag = pair[0].text();
        let names_rsync = pair[1].text().contains_str("rsync ");
        flag.starts_with(b"-") && flag.ends_with(b"c") && names_rsync
    };
    let found = commands.iter().enumerate().find_map(|(at, command)| {
        command.words.windows(2).find(is_script).map(|pair| (at, pair[1].text()))
    });
    if let Some((at, script)) = found {
        let mut inner = shell::split(&script)?;
        for command in &mut inner {
            command.input = command.input.take().or_else(|| commands[at].input.clone());
        }
        commands.splice(at..=at, inner);
    }
    Ok(())
}

fn runs_rsync(command: &ShellCommand) -> bool {
    let first = &command.words[0];
    let is_variable = first.is_unknown && first.text().ends_with(b"$RSYNC");
    is_option(first) || is_variable || program_position(&command.words).is_some()
}

fn is_option(word: &ShellWord) -> bool {
    word.text().starts_with(b"-")
}

/// Whether a command that starts with `word` runs the rest of its words.
fn is_wrapper(word: &ShellWord) -> bool {
    let text = word.text();
    let is_assignment = text.split_once_str("=").is_some_and(|(name, _)| !name.contains(&b'/'));
    is_assignment || WRAPPERS.split(' ').any(|it| it.as_bytes() == path::split(&text).1)
}

/// Which word names the program. Only the second `rsync` does in `sudo -u rsync rsync -a …`, and
/// none does in `echo rsync failed`.
fn program_position(words: &[ShellWord]) -> Option<usize> {
    let is_rsync =
        |word: &ShellWord| word.text() == b"rsync" || word.text().ends_with(b"bin/rsync");
    let at = words.iter().position(is_rsync)?;
    let is_text = |word: &ShellWord| {
        matches!(&word.text()[..], b"echo" | b"printf" | b"logger" | b"--rsync-path")
    };
    if is_option(&words[0]) || words[..at].iter().any(is_text) {
        return None;
    }
    match words.get(at + 1) {
        Some(next) if at > 0 && is_rsync(next) => Some(at + 1),
        Some(next) if is_option(next) => Some(at),
        _ if at == 0 || is_wrapper(&words[0]) => Some(at),
        _ => None,
    }
}

fn directory_after(commands: &[ShellCommand]) -> WorkingDirectory {
    let mut directory = WorkingDirectory::Unchanged;
    for ShellCommand { words, ending, .. } in commands {
        let mut words = words.iter().skip_while(|word| is_wrapper(word));
        let program = words.next().map(ShellWord::text).unwrap_or_default();
        if matches!(&program[..], b"cd" | b"pushd" | b"popd") {
            let target = words.last().filter(|word| !word.is_unknown && word.glob().is_none());
            directory = match target.map(ShellWord::text) {
                Some(target) if target.starts_with(b"/") => {
                    WorkingDirectory::Absolute(path::resolve(b"/", &target))
                }
                _ => WorkingDirectory::Unknown,
            };
        }
        // The `cd` may have been inside the subshell that ends here.
        if *ending == Ending::Parenthesis && !matches!(directory, WorkingDirectory::Unchanged) {
            directory = WorkingDirectory::Unknown;
        }
    }
    directory
}

impl Surroundings {
    /// Where a `cd` has put rsync, for use with the path `relative`.
    pub fn directory_for(&self, relative: &[u8]) -> Result<Option<&[u8]>> {
        match &self.directory {
            WorkingDirectory::Unchanged => Ok(None),
            WorkingDirectory::Absolute(directory) => Ok(Some(directory)),
            WorkingDirectory::Unknown => Err(Error::invalid(format!(
                "`{}` is relative, and where the `cd` before it leads is not known",
                Escaped(relative)
            ))
            .with_hint("give `cd` an absolute path")),
        }
    }

    /// The file that rsync reads when an option names `name`, which may be `-`.
    pub fn file(&self, name: &[u8]) -> Result<Vec<u8>> {
        let name = match (name, &self.input) {
            (b"-", Input::Inherited) => return Ok(name.to_vec()),
            (b"-", Input::Pipe) => {
                return Err(Error::invalid("it reads from a pipe, and nothing is run")
                    .with_hint("leave out the command before the `|`, and pipe it into dumpfs"));
            }
            (b"-", Input::File(file)) if file.is_unknown => return Err(unknown_value(file)),
            (b"-", Input::File(file)) => file.text(),
            _ => name.to_vec(),
        };
        if !name.starts_with(b"/")
            && let Some(directory) = self.directory_for(&name)?
        {
            return Ok(path::resolve(directory, &name));
        }
        Ok(name)
    }
}

pub fn unknown_value(word: &ShellWord) -> Error {
    Error::invalid(format!(
        "the value of `{}` is not known, since nothing is run",
        Escaped(&word.text())
    ))
    .with_hint("write the value in its place")
}
