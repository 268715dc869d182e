//! `dumpfs index`.

use std::path::{Path, PathBuf};

use super::{Outcome, output};
use crate::archive::Search;
use crate::damage::{Code, Damage};
use crate::error::{Error, Result};
use crate::folder::{self, Folder};
use crate::index::{self, Written};
use crate::remote::Address;
use crate::source::{self, INDEX_SUFFIX, Settings, Start, name_of};
use crate::{outage, text};

/// Write an index, with which any file is read at once, and names are listed without the archive
#[derive(clap::Args)]
#[command(after_help = "Examples:
  dumpfs index home.dump.gz
  dumpfs index -r /backup
  dump -0f - /home | gzip | tee home.dump.gz | dumpfs index - -o home.dump.gz.dumpfs-index")]
pub struct Args {
    /// Each gets ARCHIVE.dumpfs-index; - for standard input
    #[arg(required = true, value_name = "ARCHIVE")]
    archives: Vec<PathBuf>,
    /// Write the index here. A pipe, a drive or a remote archive needs it
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Index each archive in a folder that has no current index
    #[arg(short, long, conflicts_with = "output")]
    recursive: bool,
    /// Where to keep what does not fit in memory [default: $TMPDIR, else /var/tmp]
    #[arg(long, value_name = "DIR")]
    spool: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<Outcome> {
    let settings = Settings { spool: args.spool.clone(), ..Settings::default() };
    if let Some(target) = &args.output {
        let [archive] = &args.archives[..] else {
            return Err(Error::invalid("-o names one index, and several archives were given")
                .with_hint("leave it out, and each index is written beside its archive"));
        };
        let written = index::write(archive, target, &settings)?;
        return Ok(Outcome::findings_if(report(&written) | report_problems(&written)));
    }
    let mut archives = Vec::new();
    let (mut has_damage, mut failures) = (false, Vec::new());
    for source in &args.archives {
        check_has_a_place(source)?;
        if folder::is_folder(source, &settings.context)? {
            archives.extend(unindexed_in(source, &settings)?);
        } else if !args.recursive || !source::has_current_index(source, &settings) {
            archives.push(source.clone());
        }
    }
    let mut volumes = Vec::new();
    // One archive that can't be indexed does not hold up the others.
    for archive in &archives {
        match outage::attempt(|| index::write(archive, &source::index_path(archive), &settings)) {
            Ok(written) if written.problems.iter().any(index::is_gap) => {
                has_damage |= report(&written);
                volumes.push(written);
            }
            Ok(written) => has_damage |= report(&written) | report_problems(&written),
            Err(error) => failures.push(error),
        }
    }
    has_damage |= report_volumes(&volumes, &settings);
    if archives.len() == 1 || failures.is_empty() {
        return failures.pop().map_or(Ok(Outcome::findings_if(has_damage)), Err);
    }
    failures.iter().for_each(output::report);
    let count = text::counted(failures.len() as u64, "archive");
    Err(Error::invalid(format!("{count} of {} could not be indexed", archives.len())))
}

/// Whether an index can lie beside `source`.
fn check_has_a_place(source: &Path) -> Result<()> {
    let is_local = source.as_os_str() != "-" && Address::of(source).is_none();
    if is_local && source.metadata().map_or(true, |found| found.is_file() || found.is_dir()) {
        return Ok(());
    }
    Err(Error::invalid("no index can be written beside it")
        .about(source::name_of_argument(source))
        .with_hint(format!("name the index with -o, such as -o home.dump.gz{INDEX_SUFFIX}")))
}

/// The archives in a folder that have no current index.
fn unindexed_in(path: &Path, settings: &Settings) -> Result<Vec<PathBuf>> {
    let without_indexes = Settings { no_index: true, ..settings.clone() };
    let folder = Folder::read(&[path.into()], &without_indexes, Search::Auto)?;
    let begins_volume = |path: &PathBuf| {
        matches!(source::first_header(path, &without_indexes), Ok(Start::Volume { .. }))
    };
    let mut archives = Vec::new();
    for set in folder.sets() {
        let files: Vec<PathBuf> = set.files().map(|file| file.path.clone()).collect();
        if files.len() > 1 && !files.iter().all(begins_volume) {
            let name = name_of(&files[0]);
            output::warn(format_args!("{name}: it is not indexed, as it is one of several pieces"));
            continue;
        }
        archives
            .extend(files.into_iter().filter(|path| !source::has_current_index(path, settings)));
    }
    folder.warnings.iter().for_each(output::warn);
    Ok(archives)
}

/// Each of these tells whether it has reported damage. A missing end may be on another volume.
fn warn_of<'a>(archive: Option<&str>, problems: impl IntoIterator<Item = &'a Damage>) -> bool {
    let mut has_damage = false;
    // An index is of one archive, so the other volumes need not be there.
    for problem in problems.into_iter().filter(|problem| problem.code() != Code::VolumeMissing) {
        has_damage |= !index::is_gap(problem);
        match archive.filter(|archive| !problem.to_string().contains(archive)) {
            Some(archive) => output::warn(format_args!("{archive}: {problem}")),
            None => output::warn(problem),
        }
    }
    has_damage
}

fn report_problems(written: &Written) -> bool {
    warn_of(Some(&written.archive), &written.problems)
}

/// Volumes that look cut short one by one may be whole together.
fn report_volumes(volumes: &[Written], settings: &Settings) -> bool {
    let indexes = Vec::from_iter(volumes.iter().map(|volume| volume.target.clone()));
    if indexes.len() > 1
        && let Ok(problems) = index::problems_together(&indexes, settings)
    {
        return warn_of(None, &problems);
    }
    volumes.iter().filter(|volume| report_problems(volume)).count() > 0
}

fn report(written: &Written) -> bool {
    let Written { archive, damage, solid_compression, contradicts_earlier, .. } = written;
    warn_of(Some(archive), damage);
    if let Some((compression, compressor)) = solid_compression {
        output::warn(format_args!(
            "{archive}: this {compression} stream can't be entered midway, so reading a file \
             decodes all before it; one written by `{compressor}` can"
        ));
    }
    if written.is_withheld {
        output::warn(format_args!(
            "{archive}: it has changed since it was last indexed, and may be damaged; {} is kept, \
             as the record of what it held. Delete that to index the archive as it is now",
            name_of(&written.target)
        ));
    } else if *contradicts_earlier {
        output::warn(format_args!(
            "{archive}: it has changed since it was last indexed, and may be damaged; \
             the new index takes it as it is now"
        ));
    }
    !damage.is_empty() || written.is_withheld
}
