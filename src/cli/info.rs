//! `dumpfs info`.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::Outcome;
use super::flags::sources::SourceFlags;
use super::output::{self, JsonLine};
use crate::archive::volumes::{Origin, Volume};
use crate::backup::plan::{self, Need};
use crate::backup::{Backup, FileSystem, Layout, State};
use crate::damage::Damage;
use crate::date;
use crate::error::{Error, Result};
use crate::format::dumpdates::{self, Recorded};
use crate::text::{Escaped, counted};

const MAX_DUMPDATES_LEN: u64 = 4 << 20;

/// Describe each dump, and say what the backup lacks
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  dumpfs info tape.img\n  dumpfs info *.dump --dumpdates /var/lib/dumpdates"
)]
pub struct Args {
    /// The volumes and levels, in any order, or a folder of backups; - for standard input
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// Say which of the dumps recorded in FILE a full recovery needs, and which are missing
    #[arg(long, value_name = "FILE")]
    dumpdates: Option<PathBuf>,
    /// Print a JSON object for each dump
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pub reading: SourceFlags,
}

pub fn run(args: &Args) -> Result<Outcome> {
    let recorded = args.dumpdates.as_deref().map(read_dumpdates).transpose()?;
    let backup = args.reading.for_listing().open_backup(&args.sources)?;
    let mut out = output::results();
    let outcome =
        if args.json { write_json(&backup, &mut out)? } else { write_text(&backup, &mut out)? };
    let mut is_wanting = outcome == Outcome::Findings;
    for file_system in backup.file_systems() {
        let Some(recorded) = &recorded else { break };
        let needs = plan::needs(file_system, recorded);
        is_wanting |= needs.first().is_none_or(|full| full.recorded.level > 0)
            || needs.iter().any(|need| !need.is_met());
        if args.json {
            write_needs_as_json(file_system, &needs, &mut out)?;
        } else {
            write_needs(file_system, &needs, &mut out)?;
        }
    }
    out.flush()?;
    Ok(Outcome::findings_if(is_wanting))
}

fn read_dumpdates(path: &Path) -> Result<Vec<Recorded>> {
    let name = Escaped::path(path);
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path)
        .and_then(|file| file.take(MAX_DUMPDATES_LEN + 1).read_to_end(&mut bytes));
    if read.map_err(|error| Error::io(name, error))? as u64 > MAX_DUMPDATES_LEN {
        return Err(Error::invalid(format!(
            "over {} MiB is too long for dumpdates",
            MAX_DUMPDATES_LEN >> 20
        ))
        .about(name));
    }
    dumpdates::parse(name, &bytes)
}

/// What the command prints without flags, and `.dumpfs` shows.
pub fn write_text(backup: &Backup, out: &mut dyn Write) -> Result<Outcome> {
    let mut has_problems = false;
    for state in &backup.states {
        has_problems |= state.has_problems();
        writeln!(out, "{}", state.title())?;
        for (heading, text) in facts(backup, state) {
            writeln!(out, "  {:<13}{text}", format!("{heading}: "))?;
        }
    }
    for other in &backup.passed_over {
        writeln!(
            out,
            "passed over: {}: {}, {}",
            other.name,
            other.description,
            counted(other.size, "byte")
        )?;
    }
    let damage = damage_to_sources(backup);
    damage.iter().try_for_each(|damage| writeln!(out, "problem: {damage}"))?;
    backup.left_out().iter().try_for_each(|error| writeln!(out, "note: {error}"))?;
    backup.source_remarks.iter().try_for_each(|remark| writeln!(out, "note: {remark}"))?;
    if backup.states.len() > 1 {
        for file_system in backup.file_systems() {
            let place = match (&file_system.top[..], &backup.layout) {
                ([], Layout::Numbered) => "the tree".into(),
                ([_, number @ ..], Layout::Numbered) => format!("{}/", Escaped(number)),
                ([], _) => "/".into(),
                (top, _) => Escaped(top).to_string(),
            };
            let chain: Vec<String> =
                file_system.shown.chain.iter().map(|number| format!("dump {number}")).collect();
            writeln!(out, "{place} shows {}", chain.join(" over "))?;
        }
    }
    Ok(Outcome::findings_if(has_problems || !damage.is_empty()))
}

fn damage_to_sources(backup: &Backup) -> Vec<Damage> {
    let failed = backup.failed_dumps().into_iter().map(|failed| failed.damage());
    backup.source_damage.iter().cloned().chain(failed).collect()
}

fn facts(backup: &Backup, state: &State) -> Vec<(String, String)> {
    let (dump, label) = (&state.dump, &state.dump.label);
    let mut facts = vec![("dialect".to_owned(), dump.format.to_string())];
    let texts = [
        ("label", &label.label),
        ("host", &label.host),
        ("file system", &label.file_system),
        ("device", &label.device),
    ];
    let texts = texts.into_iter().filter(|(_, text)| !text.is_empty());
    facts.extend(texts.map(|(heading, text)| (heading.into(), Escaped(text).to_string())));
    if label.base_date != 0 {
        let base = state.base().map(|base| format!(", covered by dump {base}")).unwrap_or_default();
        let heading = if label.is_redump { "redump since" } else { "builds on" };
        facts.push((heading.into(), format!("{}{base}", date::iso(label.base_date))));
    }
    facts.extend(
        dump.inventory().table_of_contents.map(|origin| {
            ("contents".into(), format!("{}, a table of contents", described(&origin)))
        }),
    );
    let volumes = dump.inventory().volumes;
    for Volume { number, origin, first_inode } in &volumes {
        let mut text = origin.as_ref().map_or("not given".into(), described);
        if let Some(inode) = first_inode
            && volumes.len() > 1
        {
            text += &format!(", from inode {inode}");
        }
        facts.push((format!("volume {number}"), text));
    }
    facts.extend(problems(state).into_iter().map(|problem| ("problem".into(), problem)));
    facts.extend(backup.remarks(state).into_iter().map(|remark| ("note".into(), remark)));
    facts
}

fn problems(state: &State) -> Vec<String> {
    let base = state.missing_base().map(|damage| damage.to_string());
    base.into_iter().chain(state.dump.problems().iter().map(ToString::to_string)).collect()
}

fn described(Origin { name, wrappings }: &Origin) -> String {
    if wrappings.is_empty() { name.clone() } else { format!("{name} ({})", wrappings.join(", ")) }
}

fn write_json(backup: &Backup, out: &mut dyn Write) -> Result<Outcome> {
    let mut has_problems = false;
    let with_origin = |line: JsonLine, origin: Option<Origin>| {
        let (name, wrappings) = origin.map(|origin| (origin.name, origin.wrappings)).unzip();
        Value::from(line.with("source", name).with("wrappings", wrappings.unwrap_or_default()))
    };
    for state in &backup.states {
        has_problems |= state.has_problems();
        let (dump, label) = (&state.dump, &state.dump.label);
        let volumes =
            dump.inventory().volumes.into_iter().map(|Volume { number, origin, first_inode }| {
                with_origin(
                    JsonLine::default().with("volume", number).with("first_inode", first_inode),
                    origin,
                )
            });
        JsonLine::default()
            .with("dump", state.number)
            .with("name", &*state.name)
            .with("dialect", &*dump.format.name)
            .with("magic", dump.format.magic)
            .with("byte_order", &*dump.format.byte_order)
            .with("record_size", dump.format.record_len)
            .with_bytes("label", &label.label)
            .with_bytes("host", &label.host)
            .with_bytes("file_system", &label.file_system)
            .with_bytes("device", &label.device)
            .with("level", label.level)
            .with("date", label.date)
            .with("base_date", Some(label.base_date).filter(|&date| date != 0))
            .with("base_dump", state.base())
            .with("volumes", volumes.collect::<Vec<_>>())
            .with(
                "table_of_contents",
                dump.inventory()
                    .table_of_contents
                    .map(|origin| with_origin(JsonLine::default(), Some(origin))),
            )
            .with("problems", problems(state))
            .with("notes", backup.remarks(state))
            .write(out)?;
    }
    for other in &backup.passed_over {
        JsonLine::default()
            .with("passed_over", &*other.name)
            .with("size", other.size)
            .with("description", &*other.description)
            .write(out)?;
    }
    let damage = damage_to_sources(backup);
    damage.iter().for_each(output::warn);
    backup.left_out().iter().for_each(output::warn);
    backup.source_remarks.iter().for_each(output::warn);
    Ok(Outcome::findings_if(has_problems || !damage.is_empty()))
}

fn write_needs(file_system: &FileSystem, needs: &[Need<'_>], out: &mut dyn Write) -> Result<()> {
    let Some(first) = needs.first() else {
        return Ok(writeln!(out, "{}", unrecorded(file_system))?);
    };
    writeln!(out, "a full recovery of {} needs:", Escaped(&first.recorded.device))?;
    if first.recorded.level > 0 {
        writeln!(out, "  level 0, which dumpdates does not record: missing")?;
    }
    for need in needs {
        let standing = match need.given {
            Some(state) if need.is_met() => format!("given, as dump {}", state.number),
            Some(state) => format!("given in part, as dump {}", state.number),
            None => "missing".into(),
        };
        writeln!(out, "  level {} of {}: {standing}", need.recorded.level, need.recorded.date)?;
    }
    Ok(())
}

fn write_needs_as_json(
    file_system: &FileSystem,
    needs: &[Need<'_>],
    out: &mut dyn Write,
) -> Result<()> {
    match needs.first() {
        None => output::warn(unrecorded(file_system)),
        Some(first) if first.recorded.level > 0 => {
            output::warn("dumpdates records no level 0 dump")
        }
        Some(_) => {}
    }
    needs.iter().try_for_each(|need| {
        JsonLine::default()
            .with_bytes("needed", &need.recorded.device)
            .with("level", need.recorded.level)
            .with("recorded", need.recorded.date.to_string())
            .with("given_as", need.given.map(|state| state.number))
            .with("missing", !need.is_met())
            .write(out)
    })
}

fn unrecorded(file_system: &FileSystem) -> String {
    format!("dumpdates has no line for the device or the date of {}", file_system.shown.title())
}
