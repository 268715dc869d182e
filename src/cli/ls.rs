//! `dumpfs ls`.

use std::io::Write;
use std::path::PathBuf;

use super::Outcome;
use super::flags::selection::{Chosen, SelectionFlags};
use super::flags::sources::SourceFlags;
use super::output::{self, JsonLine};
use crate::backup::{Backup, FileSystem, State};
use crate::damage::{Code, Damage, DumpDamage, Kind, Volumes};
use crate::date;
use crate::error::{Error, Result};
use crate::file::{FileKind, Metadata, permission_letters};
use crate::text::Escaped;
use crate::tree::{Entry, Tree, Visit};

/// A plain listing checks every file's header in archives up to this long.
const MAX_CHECKED_LEN: u64 = 8 << 20;

/// List the files in a backup
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  dumpfs ls tape.img\n  dumpfs ls -l level0.dump level1.dump --path /etc\n  dumpfs ls tape.img --glob '*.conf'"
)]
pub struct Args {
    /// The volumes and levels, in any order; - for standard input
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// Add each file's type, mode, owner, size and time (in UTC), and its volume if there are several
    #[arg(short, long)]
    long: bool,
    /// Print a JSON object for each file
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    files: SelectionFlags,
    #[command(flatten)]
    pub reading: SourceFlags,
}

pub fn run(args: &Args) -> Result<Outcome> {
    let selection = args.files.read(&args.sources)?;
    let reading = args.reading.for_backups().for_listing().for_selection(&selection);
    let source = reading.open_to_choose(&args.sources)?;
    let backup = source.backup.as_deref().expect("a directory is taken for a folder of backups");
    let chosen = Chosen::find(&selection, &*source.tree, Some(backup))?;
    backup.drop_contents();
    if !args.long && !args.json {
        let outcome = list_names(&*source.tree, &chosen)?;
        return if has_lost_files(backup, &chosen)? { Ok(Outcome::Findings) } else { Ok(outcome) };
    }
    let mut out = output::results();
    let mut met_damage = false;
    let mut print = |state: &State, path: &[u8], visit: Visit<'_>| {
        let (entry, metadata) = match visit {
            Visit::Found(entry, metadata) => (entry, Ok(metadata)),
            Visit::Lost(entry, error) => (entry, Err(error)),
            Visit::Unlisted(_, error) => {
                met_damage = true;
                output::warn(format_args!("{}: {error}", Escaped(path)));
                return Ok(());
            }
        };
        let is_link = metadata.is_ok_and(|metadata| metadata.kind == FileKind::Symlink);
        let target =
            (is_link && (args.long || args.json)).then(|| state.files.read_link(entry.node));
        let row = Row { state, path, entry, metadata, target };
        met_damage |= row.error().is_some() && !state.dump.inventory().has_only_names;
        if (args.long || args.json)
            && let Some(warning) = metadata.ok().and_then(Metadata::device_warning)
        {
            output::warn(format_args!("{}: {warning}", Escaped(path)));
        }
        match (args.json, args.long) {
            (true, _) => row.json().write(&mut out),
            (false, true) => Ok(writeln!(out, "{}", row.long())?),
            (false, false) => Ok(writeln!(out, "{}", Escaped(path))?),
        }
    };
    for path in chosen.outermost() {
        backup.walk(&path, &mut print)?;
    }
    out.flush()?;
    Ok(Outcome::findings_if(met_damage || chosen.is_incomplete))
}

/// The files' headers lie all over an archive, so they are read only if that costs little, or
/// there is a reason to. Going back in a stream or on a tape always costs too much.
fn has_lost_files(backup: &Backup, chosen: &Chosen) -> Result<bool> {
    let states = || backup.needed_file_systems().flat_map(FileSystem::shown_chain);
    let len = states().map(|state| state.dump.bytes()).fold(0, u64::saturating_add);
    if states().any(|state| state.dump.is_sequential())
        || len > MAX_CHECKED_LEN && !states().any(State::has_problems)
    {
        return Ok(false);
    }
    let mut is_lost = false;
    for path in chosen.outermost() {
        backup.walk(&path, |state: &State, _: &[u8], visit: Visit<'_>| {
            is_lost |= matches!(visit, Visit::Lost(..)) && !state.dump.inventory().has_only_names;
            Ok(())
        })?;
    }
    Ok(is_lost)
}

/// Reads only the directories, and so does not learn which files are lost.
fn list_names(tree: &dyn Tree, chosen: &Chosen) -> Result<Outcome> {
    let mut out = output::results();
    let mut met_damage = false;
    for top in chosen.outermost() {
        let node = tree.resolve(&top)?;
        if node != tree.root() {
            writeln!(out, "{}", Escaped(&top))?;
        }
        tree.walk_names(node, &top, |path, found| {
            match found {
                Ok(_) => writeln!(out, "{}", Escaped(path))?,
                Err(error) => {
                    met_damage = true;
                    output::warn(format_args!("{}: {error}", Escaped(path)));
                }
            }
            Ok(())
        })?;
    }
    out.flush()?;
    Ok(Outcome::findings_if(met_damage || chosen.is_incomplete))
}

struct Row<'a> {
    state: &'a State,
    path: &'a [u8],
    entry: &'a Entry,
    metadata: Result<&'a Metadata, &'a Error>,
    target: Option<Result<Vec<u8>>>,
}

impl Row<'_> {
    fn error(&self) -> Option<&Error> {
        self.metadata.err().or(self.target.as_ref().and_then(|target| target.as_ref().err()))
    }

    fn json(&self) -> JsonLine {
        let kind = self.metadata.ok().map(|metadata| metadata.kind).or(self.entry.kind);
        let mut line = JsonLine::default()
            .with_bytes("path", self.path)
            .with("type", kind.map(output::type_word));
        line = match self.metadata {
            Ok(metadata) => line
                .with("mode", format!("{:04o}", metadata.mode))
                .with("uid", metadata.uid)
                .with("gid", metadata.gid)
                .with("size", metadata.size)
                .with("mtime", metadata.modified.seconds)
                .with("inode", metadata.inode)
                .with("nlink", metadata.links),
            Err(_) => line.with("inode", self.entry.node.inode()),
        };
        if let Some(Ok(target)) = &self.target {
            line = line.with_bytes("target", target);
        }
        if let Some(metadata) = self.metadata.ok().filter(|metadata| is_device(metadata.kind)) {
            line = line.with("major", metadata.device.major).with("minor", metadata.device.minor);
        }
        if let Some(word) = self.metadata.ok().and_then(|metadata| metadata.raw_device) {
            line = line.with("raw_device", word);
        }
        if let Some(metadata) = self.metadata.ok().filter(|metadata| !metadata.flags.is_empty()) {
            line = line.with("flags", Vec::from_iter(metadata.flags.iter().map(|flag| flag.name)));
        }
        if let Some(volumes) = self.state.files.volumes(self.entry.node) {
            line = line.with("volume", *volumes.start()).with("last_volume", *volumes.end());
        }
        match self.error() {
            Some(error) => {
                line.with("problem", error.to_string()).with("code", error.code().map(Code::as_str))
            }
            None => line,
        }
    }

    fn long(&self) -> String {
        let facts = match self.metadata {
            Ok(metadata) => {
                let size = if is_device(metadata.kind) {
                    format!("{}, {}", metadata.device.major, metadata.device.minor)
                } else {
                    metadata.size.to_string()
                };
                let time = date::format_utc(metadata.modified.seconds, "%Y-%m-%d %H:%M:%S");
                format!(
                    "{} {:>3} {:>5} {:>5} {size:>10} {time}",
                    mode_letters(metadata),
                    metadata.links,
                    metadata.uid,
                    metadata.gid
                )
            }
            Err(_) => format!(
                "{1}????????? {0:>3} {0:>5} {0:>5} {0:>10} {0:>19}",
                "?",
                self.entry.kind.map_or("?", type_letter)
            ),
        };
        let mut line = format!("{facts} {}", Escaped(self.path));
        if let Some(Ok(target)) = &self.target {
            line += &format!(" -> {}", Escaped(target));
        }
        let volumes = self.state.files.volumes(self.entry.node).map(Volumes);
        match (self.error(), volumes) {
            (Some(error), Some(on)) if !names_volumes(error, &on) => {
                format!("{line}  [{on}: {error}]")
            }
            (Some(error), _) => format!("{line}  [{error}]"),
            (None, Some(on)) => format!("{line}  [{on}]"),
            (None, None) => line,
        }
    }
}

fn names_volumes(error: &Error, on: &Volumes) -> bool {
    match error.damage().map(Damage::kind) {
        Some(Kind::Dump(
            DumpDamage::OnVolumesNotGiven(volumes) | DumpDamage::VolumesNotGiven { volumes, .. },
        )) => volumes == on,
        _ => false,
    }
}

fn is_device(kind: FileKind) -> bool {
    matches!(kind, FileKind::CharDevice | FileKind::BlockDevice)
}

fn type_letter(kind: FileKind) -> &'static str {
    match kind {
        FileKind::File => "-",
        FileKind::Directory => "d",
        FileKind::Symlink => "l",
        FileKind::CharDevice => "c",
        FileKind::BlockDevice => "b",
        FileKind::Fifo => "p",
        FileKind::Socket => "s",
    }
}

fn mode_letters(metadata: &Metadata) -> String {
    let mut letters = type_letter(metadata.kind).to_owned();
    for (shift, special_bit, special) in [(6, 0o4000, 's'), (3, 0o2000, 's'), (0, 0o1000, 't')] {
        letters += permission_letters((metadata.mode >> shift) as u8);
        if metadata.mode & special_bit != 0 {
            let is_executable = letters.pop() == Some('x');
            letters.push(if is_executable { special } else { special.to_ascii_uppercase() });
        }
    }
    letters
}
