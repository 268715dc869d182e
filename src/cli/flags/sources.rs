//! The flags that say how sources are read, and opening them.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use jiff::tz::TimeZone;

use crate::api::OpenOptions;
use crate::backup::{Backup, Damaged, Layout, Moment, Search, Settings};
use crate::cli::opened::Opened;
use crate::cli::{corrections, early, output};
use crate::context::Context;
use crate::date;
use crate::error::{Error, ErrorKind, Result};
use crate::folder;
use crate::select::Selection;
use crate::source;
use crate::source::Demand;
use crate::text::{Charset, Escaped};
use crate::tree::{LiveTree, SharedTree};

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reading archives")]
pub struct SourceFlags {
    /// Show the tree as of the Nth dump, as `info` numbers them
    #[arg(long, value_name = "N", conflicts_with = "asof")]
    pub dump: Option<usize>,
    /// Show the tree as of the newest dump not later than DATE (ISO 8601, as ctime(3) writes it, yesterday, or "3 days ago")
    #[arg(long, value_name = "DATE")]
    pub asof: Option<String>,
    /// Search a directory for archives at any depth, in place of reading it as live files
    #[arg(short, long)]
    pub recursive: bool,
    /// Show this host's tree as the top, with each file system at its mount point
    #[arg(long, value_name = "NAME")]
    pub host: Option<OsString>,
    /// Lost or doubtful bytes: fail, or give the best guess and zeros where there is none
    #[arg(long, value_name = "HOW", default_value = "error", value_parser = damaged_parser())]
    pub damaged: Damaged,
    /// Names and link targets are in this encoding (latin1, euc-jp, shift_jis, koi8-r, ...); use them as UTF-8
    #[arg(long, value_name = "NAME")]
    pub charset: Option<Charset>,
    /// A GNU ddrescue map of the first archive; what it has not rescued is lost. Repeat it for the second, and so on
    #[arg(long, value_name = "FILE")]
    pub mapfile: Vec<PathBuf>,
    /// Where to keep a compressed copy of input that can't be read at random [default: $TMPDIR, else /var/tmp]
    #[arg(long, value_name = "DIR")]
    pub spool: Option<PathBuf>,
    /// Neither read nor keep an index in $XDG_CACHE_HOME/dumpfs
    #[arg(long)]
    pub no_cache: bool,
    /// Ignore index files, such as ARCHIVE.dumpfs-index
    #[arg(long)]
    pub no_index: bool,
    /// Find files by bisection, or read every header first
    #[arg(long, value_name = "HOW", default_value = "auto", value_parser = search_parser())]
    pub search: Search,
    /// Use a compressed stream or a pipe as it arrives: only its first dump, before its checksum
    #[arg(long)]
    pub early: bool,
    /// Whether a long first pass mentions `--early`.
    #[arg(skip)]
    pub suggests_early: bool,
    /// The command reads everything, so checksums over whole images are worth a pass of their own.
    #[arg(skip)]
    pub check_all: bool,
    #[arg(skip)]
    pub demand: Demand,
    /// The files that the command reads, if not all.
    #[arg(skip)]
    pub selection: Option<Selection>,
    /// The command has no use for a live directory.
    #[arg(skip)]
    pub is_never_live: bool,
    /// The command must know which files each dump is in.
    #[arg(skip)]
    pub by_file: bool,
    /// Shared by all that is opened with these flags, or with a clone of them.
    #[arg(skip)]
    pub context: Context,
    /// Shared likewise.
    #[arg(skip)]
    pub opened: Opened,
}

/// A mount has only its log to say it in.
fn warn_late(message: &str) {
    if log::log_enabled!(log::Level::Warn) {
        log::warn!("{message}")
    } else {
        output::warn(message)
    }
}

fn damaged_parser() -> impl TypedValueParser<Value = Damaged> {
    PossibleValuesParser::new(["error", "zero"])
        .map(|word| if word == "zero" { Damaged::Zero } else { Damaged::Error })
}

fn search_parser() -> impl TypedValueParser<Value = Search> {
    PossibleValuesParser::new(["auto", "bisect", "scan"]).map(|word| match word.as_str() {
        "bisect" => Search::Bisect,
        "scan" => Search::Scan,
        _ => Search::Auto,
    })
}

/// After an archive, a directory with no dump in sight is more likely a path that lacks its flag.
fn refuse_stray_directory(paths: &[PathBuf], settings: &source::Settings) -> Result<()> {
    let later = paths.iter().skip(1).filter(|_| !paths[0].is_dir());
    match later.filter(|path| path.is_dir()).find(|path| !folder::holds_dumps(path, settings)) {
        Some(path) => {
            Err(Error::new(ErrorKind::IsADirectory, "it is a directory, not a dump archive")
                .about(Escaped::path(path))
                .with_hint("name the archives in it, or search it with -r"))
        }
        None => Ok(()),
    }
}

/// An opened source, for commands that need only its files.
pub struct Source {
    /// With unrelated dumps, a directory for each.
    pub tree: SharedTree,
    /// Where the top of the tree stood: a dump's mount point, or a live directory's real path.
    pub mount_point: Option<Vec<u8>>,
    /// `None` for a live directory.
    pub backup: Option<std::sync::Arc<Backup>>,
}

impl Source {
    pub fn warnings(&self) -> Vec<String> {
        self.backup.as_ref().map(|backup| backup.warnings()).unwrap_or_default()
    }
}

impl SourceFlags {
    /// The same flags, for a command that reads no file's contents.
    pub fn for_listing(&self) -> Self {
        Self { demand: Demand::Nothing, ..self.clone() }
    }

    /// The same flags, for a command that is about the archives, and not the files in them.
    pub fn for_archives(&self) -> Self {
        Self { by_file: true, ..self.for_listing() }
    }

    /// The same flags, for a command that has no use for a live directory.
    pub fn for_backups(&self) -> Self {
        Self { is_never_live: true, ..self.clone() }
    }

    /// The same flags, for a command that reads the files in `selection`.
    pub fn for_copying(&self, selection: &Selection) -> Self {
        let demand = if selection.is_everything() { Demand::Anything } else { Demand::Selection };
        Self { demand, ..self.for_selection(selection) }
    }

    /// The same flags, for a command that looks only at `selection`.
    pub fn for_selection(&self, selection: &Selection) -> Self {
        Self { selection: Some(selection.clone()), ..self.clone() }
    }

    pub fn moment(&self) -> Result<Moment> {
        Ok(match &self.asof {
            Some(text) => Moment::AsOf(date::parse(text, &TimeZone::system())?),
            None => self.dump.map_or(Moment::Newest, Moment::Dump),
        })
    }

    /// Opens archives and folders of them, and prints nothing.
    pub fn open_backup(&self, paths: &[PathBuf]) -> Result<Backup> {
        let source = source::Settings {
            context: self.context.clone(),
            mapfiles: self.mapfile.clone(),
            check_all: self.check_all || self.search == Search::Scan,
            demand: self.demand,
            spool: self.spool.clone(),
            no_cache: self.no_cache,
            no_index: self.no_index,
            on_late_warning: Some(warn_late),
            ask_for_tape: crate::cli::tapes::asker(),
            early: self
                .early
                .then(|| source::Early::new(&self.context, paths.len(), self.spool.as_deref())),
            on_long_pass: if self.suggests_early && !self.early {
                Some(early::suggest)
            } else {
                None
            },
        };
        if !self.recursive {
            refuse_stray_directory(paths, &source)?;
        }
        let moment = self.moment()?;
        let host = self.host.clone().map(OsString::into_vec);
        let settings = Settings {
            source,
            damaged: self.damaged,
            charset: self.charset,
            search: self.search,
            moment,
            host,
            by_file: self.by_file,
        };
        let mut backup = OpenOptions(settings).open_backup(paths)?;
        if let Some(selection) = &self.selection {
            backup.focus(|top, below| selection.reaches(top, below));
        }
        if backup.early_dumps().next().is_some() {
            self.opened.add(&backup);
        }
        Ok(backup)
    }

    /// As [`SourceFlags::open`], for a command that chooses files, where a source after the first
    /// may be a path that lacks its flag.
    pub fn open_to_choose(&self, paths: &[PathBuf]) -> Result<Source> {
        let source = Self { suggests_early: true, ..self.clone() }
            .open_quietly(paths)
            .map_err(|error| corrections::for_unopened_source(error, paths))?;
        if let Some(backup) = &source.backup {
            backup.read_once();
            corrections::check_no_source_is_a_path(paths, backup)?;
        } else if folder::holds_dumps(&paths[0], &source::Settings::default()) {
            output::note(format_args!(
                "{} is read as live files; with -r, the dumps in it are read",
                Escaped::path(&paths[0])
            ));
        }
        source.warnings().iter().for_each(output::warn);
        Ok(source)
    }

    /// Opens archives or one live directory, and prints the warnings.
    pub fn open(&self, paths: &[PathBuf]) -> Result<Source> {
        let source = self.open_quietly(paths)?;
        source.warnings().iter().for_each(output::warn);
        Ok(source)
    }

    /// Opens archives or one live directory, and prints nothing.
    pub fn open_quietly(&self, paths: &[PathBuf]) -> Result<Source> {
        if let [path] = paths
            && !self.recursive
            && !self.is_never_live
            && self.host.is_none()
            && path.is_dir()
        {
            let live = LiveTree::open(path)?;
            let mount_point = Some(live.real_path().to_vec());
            return Ok(Source { tree: std::sync::Arc::new(live), mount_point, backup: None });
        }
        let backup = self.open_backup(paths)?;
        if backup.early_dumps().next().is_none() {
            self.opened.add(&backup);
        }
        let mount_point = match backup.file_systems() {
            _ if matches!(backup.layout, Layout::Host(_)) => Some(b"/".to_vec()),
            [only] if only.top.is_empty() => only.shown.mount_point().map(<[u8]>::to_vec),
            _ => None,
        };
        Ok(Source { tree: crate::view::files(&backup), mount_point, backup: Some(backup.into()) })
    }
}
