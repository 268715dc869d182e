//! Making an archive's index file.
//!
//! `source` reads the archive once, and gives streams that record what is read of them. Each dump's
//! own reader is then asked for all that a listing could want, so this works for every format.

use std::fs::{self, File, Metadata, Permissions};
use std::io::{BufWriter, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use crate::archive::{self, Dump, Holding, Search};
use crate::damage::{Code, Damage};
use crate::error::{Error, Result};
use crate::file::FileKind;
use crate::medium::InMemory;
use crate::medium::index::{State, is_index};
use crate::os::{Target, acl};
use crate::remote::Address;
use crate::source::{self, Demand, INDEX_SUFFIX, Settings};
use crate::text::Escaped;

/// No link's target, and no attribute's value, is longer.
const MAX_VALUE_LEN: u64 = 64 << 10;
const PRIVATE: u32 = 0o600;

/// What there is to tell of an index that has been written.
pub struct Written {
    /// What messages call the archive.
    pub archive: String,
    pub target: PathBuf,
    /// To its wrappings.
    pub damage: Vec<Damage>,
    /// Those of its dumps.
    pub problems: Vec<Damage>,
    /// See [`source::NewIndex::solid_compression`].
    pub solid_compression: Option<(&'static str, &'static str)>,
    /// By the checksums of the index beside it, the archive has changed.
    pub contradicts_earlier: bool,
    /// It was not written after all: `target` describes the archive as it was before some damage.
    pub is_withheld: bool,
}

/// Indexes `archive`, and puts the index at `target` once it is whole. `-` is standard output.
pub fn write(archive: &Path, target: &Path, settings: &Settings) -> Result<Written> {
    check_target(target)?;
    let settings = Settings {
        check_all: true,
        demand: Demand::Nothing,
        no_cache: true,
        early: None,
        ..settings.clone()
    };
    let (new, mut streams) = source::open_to_index(archive, &settings)?;
    let mut problems = Vec::new();
    for dump in archive::open(&mut streams, &settings, Search::Scan)? {
        read_all_but_contents(&dump)?;
        problems.extend(dump.problems());
    }
    let damage = [&streams.warnings[..], &new.faults].concat();
    let is_sound = damage.is_empty() && problems.iter().all(is_gap);
    let state = match (is_sound, problems.is_empty()) {
        (true, true) => State::Intact,
        (true, false) => State::Unfinished,
        (false, _) => State::Damaged,
    };
    let stored_as = stored_as(archive, target);
    let file_name = stored_as.as_deref().and_then(Path::file_name).unwrap_or_default();
    let file_name = Escaped(file_name.as_bytes()).to_string();
    let warnings = &streams.warnings;
    let contradicts_earlier = new.contradicts_earlier(archive, &settings);
    // Only the older index can tell which files the damage has touched, or name those it has cut off.
    let is_withheld = (contradicts_earlier || state != State::Intact)
        && target.as_os_str() != "-"
        && new.was_sounder_in(target, &settings);
    if !is_withheld {
        let contents = |file: &mut dyn Write| new.write(file, file_name, state, warnings);
        replace(target, stored_as.as_deref(), contents)
            .map_err(|error| error.about(Escaped::path(target)))?;
    }
    let solid_compression = new.solid_compression();
    Ok(Written {
        archive: new.name,
        target: target.into(),
        damage,
        problems,
        solid_compression,
        contradicts_earlier,
        is_withheld,
    })
}

/// Whether it says only that an archive is not all of its dump.
pub fn is_gap(problem: &Damage) -> bool {
    matches!(problem.code(), Code::Truncated | Code::VolumeMissing)
}

/// The problems that are left when the archives of these indexes are taken together.
pub fn problems_together(indexes: &[PathBuf], settings: &Settings) -> Result<Vec<Damage>> {
    let settings = Settings { demand: Demand::Nothing, no_cache: true, ..settings.clone() };
    let dumps = archive::open(&mut source::open(indexes, &settings)?, &settings, Search::Scan)?;
    Ok(dumps.iter().flat_map(|dump| dump.problems()).collect())
}

/// What can't be read now is as unreadable through the index, so failures are of no interest.
fn read_all_but_contents(dump: &Dump) -> Result<()> {
    dump.scan();
    let _ = (dump.was_in_use(dump.root()), dump.salvage_root());
    for number in dump.inodes(&|_| true)? {
        let Ok(Holding::Stored(stored)) = dump.holding(number) else { continue };
        let metadata = &stored.inode.metadata;
        // An internal file may be the value of another's attribute.
        let is_value = stored.inode.is_internal && metadata.size <= MAX_VALUE_LEN;
        match metadata.kind {
            FileKind::Directory => drop(dump.guess_directory(number)),
            FileKind::File if !is_value => drop(dump.check(number, &mut |_, _| {})),
            FileKind::File | FileKind::Symlink => {
                let mut value = vec![0; metadata.size.min(MAX_VALUE_LEN) as usize];
                drop(dump.read(number, 0, &mut value));
            }
            _ => {}
        }
        let _ = dump.attributes(number);
    }
    Ok(())
}

/// Where the archive is kept. For a pipe, only the name of the index can tell.
fn stored_as(archive: &Path, target: &Path) -> Option<PathBuf> {
    if let Some(address) = Address::of(archive) {
        return Some(address.public().into());
    }
    let is_pipe = archive.metadata().is_ok_and(|metadata| metadata.file_type().is_fifo());
    if archive.as_os_str() != "-" && !is_pipe {
        return Some(archive.into());
    }
    let name = target.as_os_str().as_bytes().strip_suffix(INDEX_SUFFIX.as_bytes())?;
    Some(std::ffi::OsStr::from_bytes(name).into())
}

/// Refuses what would cost the user a file, or be found out only after a long read.
fn check_target(target: &Path) -> Result<()> {
    let name = source::name_of(target);
    if target.as_os_str() == "-" {
        return Ok(());
    }
    if Address::of(target).is_some() {
        return Err(Error::invalid("an index can be written only to a local file")
            .about(name)
            .with_hint("write it with -o FILE, and copy that beside the archive"));
    }
    let is_named_so = target.as_os_str().as_bytes().ends_with(INDEX_SUFFIX.as_bytes());
    let holds_an_index = || {
        let mut head = Vec::new();
        let read = File::open(target).and_then(|file| file.take(64).read_to_end(&mut head));
        read.is_ok() && (head.is_empty() || is_index(&InMemory(head)))
    };
    match target.metadata() {
        Ok(existing) if existing.is_file() && (is_named_so || holds_an_index()) => {}
        Ok(_) => {
            return Err(Error::invalid("it exists and is no index, so it is not replaced")
                .about(name)
                .with_hint("give -o another name, or - for standard output"));
        }
        Err(_) => {}
    }
    temporary_file(target).map(drop).map_err(|error| error.about(name))
}

fn temporary_file(target: &Path) -> Result<tempfile::NamedTempFile> {
    let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty());
    let made =
        tempfile::Builder::new().prefix(".dumpfs-").tempfile_in(folder.unwrap_or(".".as_ref()));
    made.map_err(|error| {
        // The library's own wording names the temporary file.
        let cause = match error.kind() {
            std::io::ErrorKind::NotFound => std::io::Error::from_raw_os_error(libc::ENOENT),
            kind => kind.into(),
        };
        Error::from(cause)
            .with_hint("name a file in a directory that you may write to, with -o FILE")
    })
}

/// Gives `target` these contents all at once, for no more readers than `archive` has.
fn replace(
    target: &Path,
    archive: Option<&Path>,
    contents: impl FnOnce(&mut dyn Write) -> Result<u64>,
) -> Result<()> {
    if target.as_os_str() == "-" {
        return contents(&mut BufWriter::new(std::io::stdout().lock())).map(drop);
    }
    let file = temporary_file(target)?;
    contents(&mut BufWriter::new(file.as_file()))?;
    let archive = archive.and_then(|path| Some((path, fs::metadata(path).ok()?)));
    let mode = match archive.filter(|(_, metadata)| metadata.is_file()) {
        Some((path, metadata)) => share_as(file.as_file(), path, &metadata),
        None => PRIVATE,
    };
    file.as_file().set_permissions(Permissions::from_mode(mode))?;
    file.as_file().sync_all()?;
    file.persist(target).map_err(std::io::Error::from)?;
    Ok(())
}

/// Gives `index` the archive's owner and group where that is allowed, and tells what mode it may have.
fn share_as(index: &File, archive: &Path, metadata: &Metadata) -> u32 {
    let _ = fchown(index, Some(metadata.uid()), None);
    let has_its_group = fchown(index, None, Some(metadata.gid())).is_ok();
    // With an ACL, the group's bits are a mask, and say nothing of who may read.
    let real_path = archive.canonicalize().unwrap_or_default();
    let is_on = |file| acl::is_present(file).unwrap_or(false);
    let has_acl = is_on(Target::Named(rustix::fs::CWD, real_path.as_os_str().as_bytes()))
        || is_on(Target::Open(index.as_fd()));
    let is_public = metadata.mode() & 0o044 == 0o044;
    if has_acl || !has_its_group && !is_public {
        return PRIVATE;
    }
    metadata.mode() & 0o644 | 0o400
}
