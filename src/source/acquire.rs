//! Opening what the user named: a file, disk, tape or remote object in place, a pipe through a spool.

use std::collections::HashSet;
use std::fs::{File, Metadata};
use std::io::ErrorKind::{Interrupted, WouldBlock};
use std::io::{self, IsTerminal, Read, Seek};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::cache::{self, Slot};
use super::early::{self, FirstPass};
use super::index_names::index_path;
use super::layer::Layer;
use super::settings::Settings;
use super::tape;
use super::watch::Watcher;
use super::workspace::Workspace;
use crate::damage::SourceRemarkKind;
use crate::error::{Error, ErrorKind, Result};
use crate::medium::ahead::{PagedFile, ReadAhead};
use crate::medium::drive::Drive;
use crate::medium::unpack::Watch;
use crate::medium::{SharedMedium, slice};
use crate::os;
use crate::progress::Progress;
use crate::remote::{self, Address, Opened};
use crate::text::Escaped;

const PIPE_READ_LEN: usize = 1 << 20;

/// A source that is named twice is read once.
pub fn all(paths: &[PathBuf], work: &mut Workspace) -> Result<Vec<Layer>> {
    let (mut layers, mut seen) = (Vec::new(), HashSet::new());
    for (index, path) in paths.iter().enumerate() {
        let is_input = path.as_os_str() == "-";
        let name = name_of_argument(path);
        let metadata = if is_input {
            open_input().and_then(|input| input.metadata())
        } else {
            path.metadata()
        };
        let is_repeated = match metadata {
            Ok(metadata) => !seen.insert((metadata.dev(), metadata.ino())),
            Err(_) => paths[..index].contains(path),
        };
        if is_repeated {
            continue;
        }
        let mut blank = Layer::blank(name.clone());
        (blank.origin.file, blank.origin.sources) = (Some(path.clone()), vec![index]);
        let found = if let Some(address) = Address::of(path) {
            read_remote(&address, path, blank, work)
        } else {
            let file = if is_input { open_input() } else { open_path(path) };
            let file = file.map_err(|error| unopened(path, error));
            file.and_then(|file| read_local(file, path, blank, work))
        };
        layers.extend(found.map_err(|error| error.about(&name))?);
    }
    Ok(layers)
}

/// How a source is named in messages: escaped, and without the secrets of a URL.
pub fn name_of(source: &Path) -> String {
    match Address::of(source) {
        Some(address) => address.to_string(),
        None => Escaped::path(source).to_string(),
    }
}

/// The same, for a source that may be `-`.
pub fn name_of_argument(source: &Path) -> String {
    if source.as_os_str() == "-" { "standard input".into() } else { name_of(source) }
}

/// The source, if it is a local pipe or socket.
pub fn open_pipe(path: &Path) -> Result<Option<impl Read + Send + use<>>> {
    let is_pipe = |metadata: io::Result<Metadata>| {
        metadata.is_ok_and(|found| found.file_type().is_fifo() || found.file_type().is_socket())
    };
    let file = match path.as_os_str() == "-" {
        true => open_input()?,
        false if is_pipe(path.metadata()) => {
            open_path(path).map_err(|error| unopened(path, error))?
        }
        false => return Ok(None),
    };
    Ok(is_pipe(file.metadata()).then_some(Patient(Pipe { file, must_wait: true })))
}

/// Waits where a read of a named pipe would only say to.
struct Patient(Pipe);

impl Read for Patient {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.0.read(buffer) {
                Err(error) if matches!(error.kind(), Interrupted | WouldBlock) => {}
                outcome => return outcome,
            }
        }
    }
}

fn open_input() -> io::Result<File> {
    io::stdin().as_fd().try_clone_to_owned().map(File::from)
}

/// A named pipe may hold bytes though its writer has gone, so no writer is waited for here.
fn open_path(path: &Path) -> io::Result<File> {
    let is_pipe = path.metadata()?.file_type().is_fifo();
    File::options().read(true).custom_flags(if is_pipe { libc::O_NONBLOCK } else { 0 }).open(path)
}

fn unopened(path: &Path, error: io::Error) -> Error {
    let is_device = path.metadata().is_ok_and(|metadata| metadata.file_type().is_char_device());
    let error = Error::from(error);
    match error.kind() {
        ErrorKind::PermissionDenied => {
            error.with_hint("run this as a user who may read it, or change its owner or mode")
        }
        ErrorKind::NotFound if index_path(path).is_file() => error.with_hint(format!(
            "its index is here: to list its files, name {}",
            name_of(&index_path(path))
        )),
        ErrorKind::NotFound => error.with_hint("check the name of the archive"),
        _ if is_device => {
            error.with_hint("check that a tape is loaded, and that nothing else uses the drive")
        }
        _ => error,
    }
}

/// Fills in `blank`, once for each file on a tape.
fn read_local(file: File, path: &Path, blank: Layer, work: &mut Workspace) -> Result<Vec<Layer>> {
    let metadata = file.metadata()?;
    let kind = metadata.file_type();
    if kind.is_dir() {
        return Err(Error::new(ErrorKind::IsADirectory, "it is a directory, not a dump archive")
            .with_hint("name the archives in it"));
    }
    if file.is_terminal() {
        return Err(Error::invalid("it is a terminal").with_hint("name an archive, or pipe one in"));
    }
    if kind.is_file() || kind.is_block_device() {
        Ok(vec![read_in_place(file, &metadata, blank, work.settings)?])
    } else if may_be_drive(&file, &metadata) {
        read_drive(Box::new(file), path, &blank, work)
    } else {
        Ok(vec![read_stream(Pipe { file, must_wait: true }, blank, work)?])
    }
}

fn read_in_place(
    mut file: File,
    metadata: &Metadata,
    blank: Layer,
    settings: &Settings,
) -> Result<Layer> {
    // Standard input may have been read in part.
    let start = file.stream_position()?;
    let whole: SharedMedium = Arc::new(ReadAhead::new(PagedFile::new(file, &settings.context)?));
    let medium = slice(&whole, start..whole.len());
    let may_cache = metadata.is_file() && start == 0 && !settings.no_cache;
    let slot = match cache::folder() {
        Some(folder) if may_cache => Slot::of_file(&folder, metadata, &*medium),
        _ => Slot::default(),
    };
    Ok(Layer { medium, slot, ..blank })
}

/// In place if the server gives ranges, and else like a pipe.
fn read_remote(
    address: &Address,
    path: &Path,
    mut blank: Layer,
    work: &mut Workspace,
) -> Result<Vec<Layer>> {
    // The numbers in the names of a split file stand before any query string.
    blank.origin.file = Some(address.public().into());
    match remote::open(address, &work.settings.context)? {
        Opened::Ranges { medium, identity: Some(identity) } => {
            let slot = match cache::folder() {
                Some(folder) if !work.settings.no_cache => {
                    Slot::of_object(&folder, &identity, &*medium)
                }
                _ => Slot::default(),
            };
            Ok(vec![Layer { medium, slot, ..blank }])
        }
        Opened::Ranges { medium, identity: None } => {
            work.remark(&blank, SourceRemarkKind::NoVersion);
            Ok(vec![Layer { medium, ..blank }])
        }
        Opened::Stream { reader, why } => {
            log::debug!("{}: read as a pipe, since {why}", blank.name);
            work.remark(&blank, SourceRemarkKind::ReadAsPipe(why));
            Ok(vec![read_stream(reader, blank, work)?])
        }
        Opened::Drive(drive) => read_drive(drive, path, &blank, work),
    }
}

/// Opens a drive that is local, or is reached through rmt.
pub fn open_drive(path: &Path, settings: &Settings) -> Result<Box<dyn Drive>> {
    if let Some(address) = Address::of(path) {
        return match remote::open(&address, &settings.context)? {
            Opened::Drive(drive) => Ok(drive),
            _ => Err(Error::invalid("it is no tape drive, or its host has no rmt")
                .with_hint("RMT=PATH names that program on the host")),
        };
    }
    let file = if path.as_os_str() == "-" { open_input() } else { open_path(path) };
    let file = file.map_err(|error| unopened(path, error))?;
    if !may_be_drive(&file, &file.metadata()?) || file.is_terminal() {
        return Err(Error::invalid("it is no tape drive").with_hint("name one, such as /dev/nst0"));
    }
    Ok(Box::new(file))
}

fn may_be_drive(file: &File, metadata: &Metadata) -> bool {
    metadata.file_type().is_char_device() && os::tape::may_be_drive(file, metadata.rdev())
}

fn read_drive(
    drive: Box<dyn Drive>,
    path: &Path,
    blank: &Layer,
    work: &mut Workspace,
) -> Result<Vec<Layer>> {
    let (path, settings) = (path.to_owned(), work.settings.clone());
    tape::open(drive, Box::new(move || open_drive(&path, &settings)), blank, work)
}

/// Fills in `blank` with a spool of all that `input` gives or, under `--early`, with the stream.
pub fn read_stream(
    input: impl Read + Send + 'static,
    mut blank: Layer,
    work: &mut Workspace,
) -> Result<Layer> {
    let settings = work.settings;
    let mut input: early::Pipe = Box::new(input);
    if let Some(allowance) = &settings.early {
        match early::open_pipe(input, &blank, allowance) {
            Ok(arriving) => return Ok(arriving),
            Err(unread) => input = unread,
        }
        work.remark(&blank, SourceRemarkKind::NotUsedEarly);
    }
    let _pass = FirstPass::start(&blank.name, settings);
    let progress = Progress::start(format!("Reading {}", blank.name), None);
    let (mut spool, mut watcher) = (settings.new_spool()?, Watcher::of_pipe());
    let mut buffer = vec![0; PIPE_READ_LEN];
    loop {
        let bytes = match input.read(&mut buffer) {
            Ok(count) => &buffer[..count],
            Err(error) if matches!(error.kind(), Interrupted | WouldBlock) => continue,
            Err(error) => return Err(error.into()),
        };
        spool.write(bytes)?;
        progress.advance(bytes.len() as u64);
        if bytes.is_empty() || !watcher.see(bytes)? {
            blank.origin.is_abridged = watcher.gave_up();
            return Ok(Layer { medium: spool.finish()?, ..blank });
        }
    }
}

/// A named pipe reads as empty until a writer comes, and poll never tells of one that left before
/// it was opened. So this waits at first, and afterwards only when a read says to.
struct Pipe {
    file: File,
    must_wait: bool,
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.must_wait {
            poll(&mut [PollFd::new(self.file.as_fd(), PollFlags::POLLIN)], PollTimeout::NONE)?;
        }
        let read = Read::read(&mut self.file, buffer);
        self.must_wait = read.is_err();
        read
    }
}
