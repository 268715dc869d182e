//! From flags and options to a tree, and how to mount it.

use std::ffi::{OsStr, OsString};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use clap::{Args as _, FromArgMatches};
use nix::unistd::getuid;
use parking_lot::Mutex;

use super::options::Options;
use super::rescan::{Current, Rescan};
use super::{Args, overlay};
use crate::backup::{Backup, Layout};
use crate::cli::flags::sources::Source;
use crate::cli::{Outcome, info, output, verify};
use crate::error::{Error, Result};
use crate::fuse;
use crate::os::{self, Allowed};
use crate::outage;
use crate::remote::Address;
use crate::select::Selection;
use crate::text::Escaped;
use crate::tree::SharedTree;
use crate::view::{self, Places, Readers, Render, Reports};

const DEFAULT_RESCAN_SECONDS: u32 = 60;

/// A valid request for a mount.
pub struct Plan {
    args: Args,
    options: Options,
}

/// Opened and ready to mount.
pub struct Prepared {
    pub tree: SharedTree,
    pub directory: PathBuf,
    pub settings: fuse::Settings,
    /// To be started once it is mounted.
    pub rescan: Option<Rescan>,
}

impl Plan {
    /// `words` are the flags and paths, as `dumpfs mount` takes them.
    pub fn new(options: Options, words: impl IntoIterator<Item = OsString>) -> Result<Self> {
        let command = || Args::augment_args(clap::Command::new("mount").no_binary_name(true));
        for (option, flag) in &options.flags {
            let alone = command().try_get_matches_from([flag, &"SOURCE".into(), &"DIR".into()]);
            match alone {
                Err(error) if error.kind() != clap::error::ErrorKind::MissingRequiredArgument => {
                    let subject = format!("mount option `{}`", Escaped(option.as_bytes()));
                    return Err(usage_error(&error).about(subject));
                }
                _ => {}
            }
        }
        let flags = options.flags.iter().map(|(_, flag)| flag.clone());
        let matches = command().try_get_matches_from(flags.chain(words));
        let matches = matches.map_err(|error| usage_error(&error))?;
        let mut args = Args::from_arg_matches(&matches).map_err(|error| usage_error(&error))?;
        match args.sources.pop() {
            Some(last) if !args.sources.is_empty() => args.directory = last,
            _ => {
                let error = Error::invalid("a source and a mount point are both needed");
                return Err(error.with_hint("as in `dumpfs mount tape.img /mnt`"));
            }
        }
        // A bad date is a usage error, which has an exit status of its own.
        args.reading.moment()?;
        args.reading.suggests_early = true;
        args.sources.extend(options.with.iter().map(PathBuf::from));
        Ok(Self { args, options })
    }

    pub fn in_foreground(&self) -> bool {
        self.args.foreground
    }

    pub fn unmounts_automatically(&self) -> bool {
        self.options.auto_unmount
    }

    /// Enters another mount namespace, in which relative paths keep their meaning.
    pub fn enter_namespace(&mut self, namespace: &OsStr) -> Result<()> {
        self.args.directory = std::path::absolute(&self.args.directory)?;
        os::process::enter_namespace(namespace, &self.args.sources[0])
    }

    /// Whether `nofail` applies: as in fstab(5), only to a local source that does not exist.
    pub fn is_skipped_by_nofail(&self) -> bool {
        let first = &self.args.sources[0];
        let is_file = first != Path::new("-") && Address::of(first).is_none();
        self.options.nofail && is_file && matches!(first.try_exists(), Ok(false))
    }

    /// Opens the sources, which may take long, and prints their warnings.
    pub fn prepare(&self) -> Result<Prepared> {
        outage::attempt(|| self.open())
    }

    fn open(&self) -> Result<Prepared> {
        let source_name = self.source_name();
        let directory = fuse::check_ready(&self.args.directory, &source_name)?;
        let source = self.open_source()?;
        if let Some(backup) = &source.backup {
            backup.defer_orphans();
        }
        // A rescan must be able to let go of this backup.
        self.args.reading.opened.clear();
        let mut settings = self.settings(&source, source_name);
        let (shown, readers) = (self.shown(&source, settings.readers)?, settings.readers);
        let Some(backup) = source.backup else {
            return Ok(Prepared { tree: shown, directory, settings, rescan: None });
        };
        let name = view::hidden_name(&*shown);
        if name != view::HIDDEN_NAME {
            output::warn(format!(
                "the archive has its own {}, so ours is {name}",
                view::HIDDEN_NAME
            ));
        }
        let current = Arc::new(Mutex::new(backup.clone()));
        if backup.layout == Layout::Numbered {
            let tree = view::with_hidden_directory(shown, &backup, reports(&current), readers);
            return Ok(Prepared { tree, directory, settings, rescan: None });
        }
        let (overlay, latest) = (self.wants_overlay().then_some(shown), current.clone());
        let describe = Box::new(move |backup: &Backup| {
            view::hosts::describe(backup, overlay.clone(), &name, reports(&latest), readers)
        });
        let places = Places::new(describe(&backup));
        let rescan = self.rescan_interval().filter(|_| backup.folder.is_some());
        let rescan =
            rescan.map(|interval| Rescan { current, places: places.clone(), describe, interval });
        settings.changing = Some(places.clone());
        Ok(Prepared { tree: places, directory, settings, rescan })
    }

    fn wants_overlay(&self) -> bool {
        self.options.overlay || self.args.policy.are_given()
    }

    /// A dump's number, and a policy's verdicts, are of the folder as it was.
    fn rescan_interval(&self) -> Option<Duration> {
        let seconds = self.options.rescan.unwrap_or(DEFAULT_RESCAN_SECONDS);
        let follows = seconds > 0 && self.args.reading.dump.is_none() && !self.wants_overlay();
        follows.then(|| Duration::from_secs(seconds.into()))
    }

    fn open_source(&self) -> Result<Source> {
        let (mut reading, mut sources) = (self.args.reading.clone(), self.args.sources.clone());
        if !self.wants_overlay() {
            reading = reading.for_backups();
        }
        let may_be_folder = |source: &PathBuf| source.is_dir() || Address::of(source).is_some();
        let is_live = self.wants_overlay()
            && sources.len() == 1
            && !reading.recursive
            && reading.host.is_none();
        if !is_live && sources.iter().any(may_be_folder) {
            // A folder's files are opened later, when the daemon has left this directory.
            for source in sources.iter_mut().filter(|source| source.exists()) {
                *source = std::path::absolute(&*source)?;
            }
        }
        reading.for_selection(&Selection::new(&[], Vec::new())).open(&sources)
    }

    fn shown(&self, source: &Source, readers: Readers) -> Result<SharedTree> {
        let refusal = match (source.backup.is_some(), self.wants_overlay()) {
            (_, false) => return Ok(source.tree.clone()),
            (false, true) if readers == Readers::Everyone => {
                Error::invalid("a directory can't be mounted with allow_other")
                    .with_hint("it would be read with your rights; let each user mount it")
            }
            (_, true) => return overlay::build(source, &self.args.policy, readers),
        };
        Err(refusal.about(Escaped::path(&self.args.sources[0])))
    }

    /// What the mount table is to show.
    fn source_name(&self) -> String {
        let first = &self.args.sources[0];
        as_text(&match (&self.options.source_name, Address::of(first)) {
            (Some(name), _) => name.into(),
            (None, Some(address)) => address.public().into(),
            (None, None) => first.canonicalize().unwrap_or_else(|_| first.clone()),
        })
    }

    fn settings(&self, source: &Source, source_name: String) -> fuse::Settings {
        let options = &self.options;
        let is_root = getuid().is_root();
        if options.trusted && !is_root {
            output::warn("only root can give `trusted`, so the mount is nosuid and nodev");
        }
        let trusted = options.trusted && is_root;
        fuse::Settings {
            source_name,
            readers: match (options.allow_other, is_root) {
                (true, _) => Readers::Everyone,
                (false, true) => Readers::Root,
                (false, false) => Readers::OneUser,
            },
            also_root: options.allow_root && !is_root,
            max_read: options.max_read,
            contexts: options.contexts.clone().into_iter().collect(),
            generation: view::generation(source.backup.as_deref()),
            allowed: Allowed {
                set_id: trusted && !options.nosuid,
                devices: trusted && !options.nodev,
                programs: !options.noexec,
                following_symlinks: !options.nosymfollow,
            },
            arriving: source.backup.iter().flat_map(|backup| backup.rest_of_streams()).collect(),
            changing: None,
            uid: options.uid,
            gid: options.gid,
            totals: source.backup.as_deref().map(view::totals).unwrap_or_default(),
        }
    }
}

fn reports(current: &Current) -> Reports {
    let render = |write: fn(&Backup, &mut dyn Write) -> Result<Outcome>| -> Render {
        let current = current.clone();
        Box::new(move || {
            let (backup, mut text) = (current.lock().clone(), Vec::new());
            write(&backup, &mut text)?;
            Ok(text)
        })
    };
    Reports { info: render(info::write_text), damage: render(verify::write_text) }
}

/// clap's complaint, without its advice on usage.
fn usage_error(error: &clap::Error) -> Error {
    let text = error.render().to_string();
    let complaint = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
    let words: Vec<_> = complaint.split_whitespace().collect();
    Error::invalid(Escaped(words.join(" ").as_bytes()).to_string())
}

/// fuser wants UTF-8. Other bytes are written as findmnt would show them.
fn as_text(path: &Path) -> String {
    let chunks = path.as_os_str().as_bytes().utf8_chunks();
    chunks.map(|chunk| format!("{}{}", chunk.valid(), Escaped(chunk.invalid()))).collect()
}
