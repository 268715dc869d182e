//! Finding the rsync command in an excerpt of a script.
//!
//! In `cd /home && if ! nice rsync -a . host:/b; then exit 1; fi`, rsync's arguments are
//! `-a . host:/b`, and it runs in `/home`. Text that never names rsync is the arguments themselves.
//!
//! Whatever comes before rsync could change what it sends, as `shopt -s dotglob` and `CVSIGNORE=…`
//! do. So all of that is refused, except what the lists here name.

use bstr::ByteSlice;

use super::shell::{self, Ending, ShellCommand, ShellWord};
use crate::error::{Error, Result};
use crate::policy::path;
use crate::text::Escaped;

/// Programs and keywords that run the rest of their words.
const WRAPPERS: &str = "sudo doas nice ionice nohup time exec env flock timeout command chronic \
    stdbuf setsid sshpass sh bash dash if elif then else while until do ! {";
/// Commands that change neither the shell nor any file that has data.
const HARMLESS_COMMANDS: &str =
    "echo printf logger date ls test [ true : sleep mountpoint mkdir exit";
/// Variables that only say how to log in.
const HARMLESS_VARIABLES: &str = "RSYNC_RSH RSYNC_PASSWORD RSYNC_PROXY SSH_AUTH_SOCK SSHPASS";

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
    /// The file after `<`.
    input: Option<ShellWord>,
}

#[derive(Clone, Debug, Default)]
enum WorkingDirectory {
    #[default]
    Unchanged,
    Absolute(Vec<u8>),
    Unknown,
}

pub fn find_rsync(text: &[u8]) -> Result<Invocation> {
    let mut commands = shell::split(text)?;
    let Some(first) = commands.first_mut() else {
        return Err(Error::invalid("the command is empty"));
    };
    first.words.drain(..crontab_fields(&first.words));
    open_inner_script(&mut commands)?;
    let runs = Vec::from_iter((0..commands.len()).filter(|&at| runs_rsync(&commands[at])));
    let position = runs.first().copied().unwrap_or(0);
    let (earlier, command) = (&commands[..position], &commands[position]);
    if command.ending == Ending::LineBreak && position + 1 < commands.len() {
        return Err(Error::invalid("a line break ends the command, but more follows")
            .with_hint("end each line but the last with a backslash"));
    }
    if runs.len() != 1 && commands.len() > 1 {
        return Err(
            Error::invalid("it is more than one command").with_hint("give one rsync command alone")
        );
    }
    if earlier.last().is_some_and(|previous| previous.ending == Ending::Pipe) {
        return Err(Error::invalid("it reads from a pipe, and nothing is run")
            .with_hint("leave out the command before the `|`, and pipe it into dumpfs"));
    }
    let program = program_position(&command.words);
    check_wrappers(&command.words[..program.unwrap_or(0)])?;
    let directory = directory_after(earlier)?;
    Ok(Invocation {
        arguments: command.words[program.map_or(0, |at| at + 1)..].to_vec(),
        surroundings: Surroundings { directory, input: command.input.clone() },
        has_braces: command.has_braces,
    })
}

fn is_in(list: &str, text: &[u8]) -> bool {
    list.split(' ').any(|known| known.as_bytes() == text)
}

fn is_option(word: &ShellWord) -> bool {
    word.text().starts_with(b"-")
}

/// How many of the words are a crontab's times and user.
fn crontab_fields(words: &[ShellWord]) -> usize {
    let is_time = |word: &ShellWord| word.text().find_not_byteset("0123456789*/,-").is_none();
    let times = match words {
        [first, _, ..] if first.text().starts_with(b"@") => 1,
        [minute, hour, day, _, _, _, ..] if [minute, hour, day].into_iter().all(is_time) => 5,
        _ => return 0,
    };
    let next = words[times].text();
    let is_program = is_in(WRAPPERS, &next) || is_in("cd rsync", &next);
    let is_user = words.len() > times + 1 && !is_program && next.find_byteset("/=").is_none();
    times + usize::from(is_user)
}

/// Puts the commands of `sh -c 'rsync …'` or `flock FILE -c 'rsync …'` in its place.
fn open_inner_script(commands: &mut Vec<ShellCommand>) -> Result<()> {
    if commands.iter().any(runs_rsync) {
        return Ok(());
    }
    let is_script = |pair: &[ShellWord]| {
        is_in("-c -ec", &pair[0].text()) && pair[1].text().contains_str("rsync ")
    };
    for (at, outer) in commands.iter().enumerate() {
        let Some(flag) = outer.words.windows(2).position(is_script) else { continue };
        check_wrappers(&outer.words[..flag])?;
        let mut inner = shell::split(&outer.words[flag + 1].text())?;
        for command in &mut inner {
            command.input = command.input.take().or_else(|| outer.input.clone());
        }
        if !inner.is_empty() {
            commands.splice(at..=at, inner);
        }
        break;
    }
    Ok(())
}

fn runs_rsync(command: &ShellCommand) -> bool {
    is_option(&command.words[0]) || program_position(&command.words).is_some()
}

/// Which word names the program. Only the second `rsync` does in `sudo -u rsync rsync -a …`, and
/// none does in `echo rsync failed`.
fn program_position(words: &[ShellWord]) -> Option<usize> {
    let is_rsync =
        |word: &ShellWord| word.text() == b"rsync" || word.text().ends_with(b"bin/rsync");
    let at = words.iter().position(is_rsync)?;
    let is_text = |word: &ShellWord| is_in("echo printf logger --rsync-path", &word.text());
    if is_option(&words[0]) || words[..at].iter().any(is_text) {
        return None;
    }
    Some(at + usize::from(at > 0 && words.get(at + 1).is_some_and(is_rsync)))
}

/// Fails unless these words only run what follows them.
fn check_wrappers(words: &[ShellWord]) -> Result<()> {
    let (mut wrapper, mut previous) = (Vec::new(), Vec::new());
    for word in words {
        let text = word.text();
        let is_harmless = if is_in(WRAPPERS, path::split(&text).1) {
            wrapper = path::split(&text).1.to_vec();
            true
        } else if is_option(word) && is_in("sudo doas", &wrapper) {
            is_in("-u -n -E -H", &text)
        } else if is_option(word) {
            !is_in("env sh bash dash", &wrapper)
        } else if let Some((variable, _)) = text.split_once_str("=") {
            is_in(HARMLESS_VARIABLES, variable)
        } else if text.first().is_some_and(u8::is_ascii_digit) || is_in("-u -f -p -s", &previous) {
            true
        } else {
            // The name of the lock.
            std::mem::take(&mut wrapper) == b"flock"
        };
        if !is_harmless {
            return Err(not_modelled(word));
        }
        previous = text;
    }
    Ok(())
}

fn not_modelled(word: &ShellWord) -> Error {
    Error::invalid(format!(
        "`{0}` is not modelled: the verdicts may be wrong if the words before `rsync`, from `{0}` \
         on, are passed over",
        Escaped(&word.text())
    ))
    .with_hint("leave them out, if they don't change what is sent")
}

/// Fails on a command that may do more than change the directory.
fn directory_after(commands: &[ShellCommand]) -> Result<WorkingDirectory> {
    let mut directory = WorkingDirectory::Unchanged;
    for ShellCommand { words, ending, has_output_file, .. } in commands {
        let mut words = words.iter().skip_while(|word| is_in("if while until ! {", &word.text()));
        let Some(program) = words.next() else { continue };
        let is_harmless = match &program.text()[..] {
            b"cd" | b"pushd" => {
                let target = words.last().filter(|word| !word.is_unknown && word.glob().is_none());
                directory = match (directory, target.map(ShellWord::text)) {
                    (WorkingDirectory::Unchanged, Some(target)) if target.starts_with(b"/") => {
                        WorkingDirectory::Absolute(path::resolve(b"/", &target))
                    }
                    _ => WorkingDirectory::Unknown,
                };
                true
            }
            b"set" => words.all(|word| is_in("-e -u -x -eu -eux -euo -o pipefail", &word.text())),
            name => is_in(HARMLESS_COMMANDS, name) && !has_output_file,
        };
        if !is_harmless {
            return Err(not_modelled(program));
        }
        // The `cd` may have been inside the subshell that ends here.
        if *ending == Ending::Parenthesis && !matches!(directory, WorkingDirectory::Unchanged) {
            directory = WorkingDirectory::Unknown;
        }
    }
    Ok(directory)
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
            (b"-", None) => return Ok(name.to_vec()),
            (b"-", Some(file)) if file.is_unknown => return Err(unknown_value(file)),
            (b"-", Some(file)) => file.text(),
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
