//! From the words of an rsync command to the settings that decide which files it sends.

use bstr::ByteSlice;

use super::options::{self, Effect, Switch};
use super::script::{self, Surroundings, unknown_value};
use super::shell::ShellWord;
use super::sources::remote_path;
use super::syntax::{self, FileSyntax, RuleKind};
use super::{Argument, Flag};
use crate::error::{Error, Result};
use crate::policy::{Diagnostic, Edits, Rule, Severity, SharedRule, Trace, characters, path};
use crate::text::Escaped;

pub const OPTION_NAME: &str = "--rsync-args";

#[derive(Debug, Default)]
pub struct RsyncCommand {
    /// False if only filter flags were given. They stand for `rsync -a START/`.
    pub is_given: bool,
    /// In order, each with whether `-0` came before it.
    pub filters: Vec<(Argument, bool)>,
    /// Rules that options stand for, which come after the others: the option, and the rule.
    pub implied_rules: Vec<(&'static str, Vec<u8>)>,
    /// The operands but for the destination.
    pub sources: Vec<ShellWord>,
    /// Where a `cd` before the command has put its relative sources.
    pub directory: Option<Vec<u8>>,
    /// Patterns that are words of their own, with a wildcard that the shell sees first.
    pub unquoted_patterns: Vec<ShellWord>,
    pub files_from: Option<Vec<u8>>,
    pub nul_separated: bool,
    pub recursive: bool,
    /// Whether directories are sent at all.
    pub dirs: bool,
    pub relative: bool,
    /// Whether rsync lists directories as it goes, which changes when it reads their rule files.
    pub is_incremental: bool,
    pub links: bool,
    pub devices: bool,
    pub specials: bool,
    pub prunes_empty_dirs: bool,
    pub deletes_excluded: bool,
    pub ignores_missing_sources: bool,
    /// How many times `-x` was given.
    pub one_file_system: usize,
    pub max_size: Option<(u64, SharedRule)>,
    pub min_size: Option<(u64, SharedRule)>,
}

/// Holds the options whose meaning depends on others, until all have been read.
struct CommandParser<'a> {
    command: RsyncCommand,
    edits: &'a Edits,
    /// By `-r` itself: under `--files-from`, `-a` does not recurse.
    is_explicitly_recursive: bool,
    dirs: Option<bool>,
    old_dirs: bool,
    relative: Option<bool>,
    builds_whole_list: bool,
    forbids_incremental: bool,
    partial_dir: Option<Vec<u8>>,
    is_dry_run: bool,
    surroundings: Surroundings,
}

impl RsyncCommand {
    pub fn new(arguments: &[Argument], edits: &Edits, trace: &mut Trace) -> Result<Self> {
        let mut parser = CommandParser {
            command: Self::default(),
            edits,
            is_explicitly_recursive: false,
            dirs: None,
            old_dirs: false,
            relative: None,
            builds_whole_list: false,
            forbids_incremental: false,
            partial_dir: None,
            is_dry_run: false,
            surroundings: Surroundings::default(),
        };
        for argument in arguments {
            if argument.flag == Flag::Command {
                parser.words(&argument.value, trace).map_err(|error| error.about(OPTION_NAME))?;
            } else {
                parser.apply(Effect::Filter(argument.flag), argument.value.clone())?;
            }
        }
        if !parser.command.is_given {
            parser.apply(Effect::Archive, Vec::new())?;
        }
        Ok(parser.finish())
    }
}

impl CommandParser<'_> {
    fn words(&mut self, text: &[u8], trace: &mut Trace) -> Result<()> {
        if std::mem::replace(&mut self.command.is_given, true) {
            return Err(Error::invalid("it may be given only once"));
        }
        let invocation = script::find_rsync(text)?;
        if invocation.has_braces {
            trace.warn("--rsync-args: `{a,b}` is expanded as bash does; a script that dash runs gets it as it is");
        }
        for (_, message) in characters::look_alikes(text) {
            trace.warn(&format!("{OPTION_NAME}: {message}"));
        }
        self.surroundings = invocation.surroundings;
        let mut words = invocation.arguments.iter();
        let mut operands = Vec::new();
        while let Some(word) = words.next() {
            let text = word.text();
            match &text[..] {
                b"--" => operands.extend(words.by_ref().cloned()),
                [b'-', b'-', option @ ..] => self.long_option(option, word, &mut words)?,
                [b'-', letters @ ..] if !letters.is_empty() => {
                    warn_of_missing_dash(letters, trace);
                    self.short_options(letters, word, &mut words)?
                }
                _ => operands.push(word.clone()),
            }
        }
        if self.is_dry_run {
            trace.warn("--rsync-args: with --dry-run (-n) nothing is sent; the verdicts are for the command without it");
        }
        self.operands(operands, trace)?;
        // Filter flags after the command are ours, and not the script's.
        self.surroundings = Surroundings::default();
        Ok(())
    }

    fn operands(&mut self, mut operands: Vec<ShellWord>, trace: &mut Trace) -> Result<()> {
        if operands.len() == 1 {
            trace.warn("--rsync-args: there is only one path, which is taken for the source");
        } else if let Some(last) = operands.pop()
            && may_follow_destination(&last, &operands)
        {
            return Err(unknown_value(&last));
        }
        if let Some(unknown) = operands.iter().find(|word| word.is_unknown) {
            return Err(unknown_value(unknown));
        }
        if self.command.files_from.is_some() && operands.len() > 1 {
            return Err(Error::invalid("with --files-from, rsync takes only one source"));
        }
        let mut paths = operands.iter().map(ShellWord::text);
        if let Some(relative) =
            paths.find(|path| !path.starts_with(b"/") && remote_path(path).is_none())
        {
            self.command.directory = self.surroundings.directory_for(&relative)?.map(Vec::from);
        }
        self.command.sources = operands;
        Ok(())
    }

    fn long_option<'w>(
        &mut self,
        option: &[u8],
        word: &ShellWord,
        rest: &mut impl Iterator<Item = &'w ShellWord>,
    ) -> Result<()> {
        let (name, value) =
            option.split_once_str("=").map_or((option, None), |(a, b)| (a, Some(b)));
        let shown = format!("--{}", Escaped(name));
        let negated = name.strip_prefix(b"no-").and_then(options::effect_of);
        let effect = match (options::effect_of(name), negated) {
            (Some(effect), _) if name.len() > 1 => effect,
            (_, Some(Effect::Switch(switch, _))) => Effect::Switch(switch, false),
            (_, Some(Effect::OneFileSystem)) => {
                self.command.one_file_system = 0;
                return Ok(());
            }
            (_, Some(Effect::Ignored { .. } | Effect::DelayUpdates | Effect::Unmodelled(_))) => {
                return Ok(());
            }
            _ => return Err(unknown_option(&shown, name)),
        };
        self.option(effect, &shown, value, word, rest)
    }

    fn short_options<'w>(
        &mut self,
        mut letters: &[u8],
        word: &ShellWord,
        rest: &mut impl Iterator<Item = &'w ShellWord>,
    ) -> Result<()> {
        while let Some((letter, after)) = letters.split_at_checked(1) {
            let shown = format!("-{}", Escaped(letter));
            let effect = options::effect_of(letter).ok_or_else(|| unknown_option(&shown, b""))?;
            if effect.takes_value() && !after.is_empty() {
                return self.option(
                    effect,
                    &shown,
                    Some(after.strip_prefix(b"=").unwrap_or(after)),
                    word,
                    rest,
                );
            }
            self.option(effect, &shown, None, word, rest)?;
            letters = after;
        }
        Ok(())
    }

    /// `attached` is a value in the option's own `word`.
    fn option<'w>(
        &mut self,
        effect: Effect,
        shown: &str,
        attached: Option<&[u8]>,
        word: &ShellWord,
        rest: &mut impl Iterator<Item = &'w ShellWord>,
    ) -> Result<()> {
        if let Effect::Unmodelled(what) = effect {
            return Err(Error::invalid(format!("{shown} is not modelled: {what}"))
                .with_hint("leave it out to see what the rest of the command sends"));
        }
        let (value, source) = match (effect.takes_value(), attached) {
            (false, None) => return self.apply(effect, Vec::new()),
            (false, Some(_)) => return Err(Error::invalid(format!("{shown} takes no value"))),
            (true, Some(value)) => (value.to_vec(), word),
            (true, None) => {
                let next =
                    rest.next().ok_or_else(|| Error::invalid(format!("{shown} needs a value")))?;
                if matches!(effect, Effect::Filter(_)) && next.glob().is_some() {
                    self.command.unquoted_patterns.push(next.clone());
                }
                (next.text(), next)
            }
        };
        if source.is_unknown && !matches!(effect, Effect::Ignored { .. } | Effect::RemoteOption) {
            return Err(unknown_value(source));
        }
        self.apply(effect, value).map_err(|error| error.about(shown))
    }

    fn apply(&mut self, effect: Effect, value: Vec<u8>) -> Result<()> {
        let is_removed = |option: &str| self.edits.removed_lines(option.as_bytes()).contains(1);
        let size = |option: &str| -> Result<_> {
            let invalid = || Error::invalid(format!("`{}` is not a size", Escaped(&value)));
            let bytes = options::parse_size(&value).ok_or_else(invalid)?;
            Ok((!is_removed(option))
                .then(|| (bytes, Rule::of_option(option, &value.to_str_lossy()))))
        };
        let command = &mut self.command;
        match effect {
            Effect::Filter(flag) => {
                let value = with_file_resolved(flag, value, &self.surroundings)?;
                command.filters.push((Argument { flag, value }, command.nul_separated));
            }
            Effect::Switch(Switch::PruneEmptyDirs, true) if is_removed("-m") => {}
            Effect::Switch(switch, is_on) => self.switch(switch, is_on),
            Effect::Archive => {
                (command.recursive, command.links) = (true, true);
                (command.devices, command.specials) = (true, true);
            }
            Effect::OldDirs => self.old_dirs = true,
            Effect::OneFileSystem => command.one_file_system += usize::from(!is_removed("-x")),
            Effect::MaxSize => command.max_size = size("--max-size")?,
            Effect::MinSize => command.min_size = size("--min-size")?,
            Effect::FilesFrom => command.files_from = Some(self.surroundings.file(&value)?),
            Effect::PartialDir => self.partial_dir = Some(value),
            Effect::DelayUpdates => {
                self.builds_whole_list = true;
                self.partial_dir.get_or_insert_with(|| b".~tmp~".into());
            }
            Effect::RemoteOption => {
                let name =
                    value.trim_start_with(|c| c == '-').split_str("=").next().unwrap_or_default();
                if !matches!(options::effect_of(name), Some(Effect::Ignored { .. })) {
                    return Err(Error::invalid(format!(
                        "`{}` on one side only is not modelled",
                        Escaped(&value)
                    )));
                }
            }
            Effect::Ignored { .. } | Effect::Unmodelled(_) => {}
        }
        Ok(())
    }

    fn switch(&mut self, switch: Switch, is_on: bool) {
        let command = &mut self.command;
        match switch {
            Switch::Recursive => (command.recursive, self.is_explicitly_recursive) = (is_on, is_on),
            Switch::Dirs => (self.dirs, self.old_dirs) = (Some(is_on), false),
            Switch::Relative => self.relative = Some(is_on),
            Switch::Links => command.links = is_on,
            Switch::Devices => command.devices = is_on,
            Switch::Specials => command.specials = is_on,
            Switch::DevicesAndSpecials => (command.devices, command.specials) = (is_on, is_on),
            Switch::PruneEmptyDirs => command.prunes_empty_dirs = is_on,
            Switch::From0 => command.nul_separated = is_on,
            Switch::IncrementalRecursion => self.forbids_incremental = !is_on,
            Switch::WholeListFirst => self.builds_whole_list |= is_on,
            Switch::DeleteExcluded => command.deletes_excluded = is_on,
            Switch::IgnoreMissingArgs => command.ignores_missing_sources = is_on,
            Switch::DryRun => self.is_dry_run = is_on,
        }
    }

    fn finish(self) -> RsyncCommand {
        let mut command = self.command;
        let has_list = command.files_from.is_some();
        if has_list {
            command.recursive = self.is_explicitly_recursive;
        }
        if self.old_dirs {
            command.recursive = true;
            command.implied_rules.push(("--old-dirs", b"- /*/*".into()));
        }
        command.dirs = command.recursive || self.dirs.unwrap_or(has_list);
        command.relative = self.relative.unwrap_or(has_list);
        command.is_incremental = command.recursive
            && !(self.builds_whole_list || self.forbids_incremental || command.prunes_empty_dirs);
        // rsync keeps its own work directories out of the transfer.
        if let Some(directory) = self.partial_dir.filter(|path| !path.starts_with(b"/")) {
            let directory = path::resolve(b"/", &directory);
            if directory != b"/" {
                command
                    .implied_rules
                    .push(("--partial-dir", [b"-p ", &directory[1..], b"/"].concat()));
            }
        }
        command
    }
}

/// Whether the `last` operand is a variable that may be empty or hold options, so that the
/// destination is the operand before it.
fn may_follow_destination(last: &ShellWord, earlier: &[ShellWord]) -> bool {
    let text = last.text();
    let is_list = ["$@", "$*", "${@", "[@]}", "[*]}"].iter().any(|list| text.contains_str(list));
    let is_remote = |word: &ShellWord| remote_path(&word.text()).is_some();
    let has_destination =
        matches!(earlier, [first, .., end] if !is_remote(first) && is_remote(end));
    last.is_unknown && (is_list || has_destination || (earlier.len() > 1 && !last.is_path))
}

/// rsync reads `-exclude=core` as `-e xclude=core`, and copies on.
fn warn_of_missing_dash(letters: &[u8], trace: &mut Trace) {
    let name = letters.split_str("=").next().unwrap_or_default();
    if name.len() > 3 && options::effect_of(name).is_some() {
        let message = format!(
            "`-{0}` has one dash, so rsync reads it as one-letter options, and so do the \
             verdicts; write `--{0}`",
            Escaped(letters)
        );
        trace.report(finding(Severity::Warning, message));
    }
}

/// A finding about the command as a whole.
pub fn finding(severity: Severity, message: String) -> Diagnostic {
    Diagnostic::new(severity, &OPTION_NAME.as_bytes().into(), 1, 1, message)
}

/// The value of a filter option, with the rule file that it names, if any, as the script finds it.
fn with_file_resolved(flag: Flag, value: Vec<u8>, surroundings: &Surroundings) -> Result<Vec<u8>> {
    if matches!(flag, Flag::IncludeFrom | Flag::ExcludeFrom) {
        return surroundings.file(&value);
    }
    if flag == Flag::Filter
        && let Ok(parsed) = syntax::parse(&value, FileSyntax::default())
        && matches!(parsed.kind, RuleKind::Merge(merge) if !merge.per_directory)
        && let Some(rule) = value.strip_suffix(parsed.argument)
    {
        return Ok([rule, &surroundings.file(parsed.argument)?].concat());
    }
    Ok(value)
}

fn unknown_option(shown: &str, name: &[u8]) -> Error {
    let error = Error::invalid(format!("{shown} is not an option of rsync 3.5"));
    match options::nearest(name) {
        Some(near) => error.with_hint(format!("did you mean --{near}?")),
        None => error,
    }
}
