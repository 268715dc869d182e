//! Where a tar archive is written: a new file, or a pipe or device.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, BufWriter, IsTerminal, Seek, SeekFrom, Write};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{Mode, OFlags};

use crate::error::{Error, ErrorKind, Result};
use crate::extract::draft::Draft;
use crate::extract::extents::BUFFER_LEN;
use crate::os;
use crate::text::Escaped;

pub const BLOCK_LEN: u64 = 512;
/// tar's usual record of 20 blocks, to which an archive is padded.
const RECORD_LEN: u64 = 20 * BLOCK_LEN;

pub struct TarOutput {
    /// For messages.
    name: String,
    writer: BufWriter<File>,
    position: u64,
    /// `None` for a pipe or device.
    new_file: Option<PendingFile>,
}

/// A file that gets its name only once the archive is complete.
struct PendingFile {
    draft: Draft,
    name: OsString,
    replace: bool,
}

impl TarOutput {
    /// `path` may be `-`. None of `sources` is ever written to.
    pub fn open(path: &Path, overwrite: bool, sources: &[PathBuf]) -> Result<Self> {
        let is_stdout = path.as_os_str() == "-";
        let name =
            if is_stdout { "standard output".into() } else { Escaped::path(path).to_string() };
        let opened =
            if is_stdout { open_stdout(sources) } else { open_path(path, overwrite, sources) };
        let (file, new_file) = opened.map_err(|error| error.about(&name))?;
        if file.is_terminal() {
            return Err(Error::invalid("a tar archive is not written to a terminal")
                .with_hint("give --to-tar a file name, or pipe its output to another program"));
        }
        os::caching::enlarge_pipe(&file);
        let writer = BufWriter::with_capacity(BUFFER_LEN as usize, file);
        Ok(Self { name, writer, position: 0, new_file })
    }

    pub(super) fn position(&self) -> u64 {
        self.position
    }

    pub(super) fn can_rewind(&self) -> bool {
        self.new_file.is_some()
    }

    /// Takes back all that was written since `position`.
    pub(super) fn rewind(&mut self, position: u64) -> Result<()> {
        self.position = position;
        let sought = self.writer.seek(SeekFrom::Start(position));
        let truncated = sought.and_then(|_| self.writer.get_ref().set_len(position));
        truncated.map_err(|error| Error::io(&self.name, error))
    }

    pub(super) fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.position += bytes.len() as u64;
        self.writer.write_all(bytes).map_err(|error| Error::io(&self.name, error))
    }

    pub(super) fn pad_to_block(&mut self) -> Result<()> {
        let len = self.position.next_multiple_of(BLOCK_LEN) - self.position;
        self.write(&[0; BLOCK_LEN as usize][..len as usize])
    }

    /// Ends the archive with two blocks of zeros. Without this call, a new file is not kept.
    pub fn finish(mut self) -> Result<()> {
        let end = (self.position + 2 * BLOCK_LEN).next_multiple_of(RECORD_LEN);
        self.write(&vec![0; (end - self.position) as usize])?;
        let Self { name, writer, new_file, .. } = self;
        let file = writer.into_inner().map_err(|error| Error::io(&name, error.into_error()))?;
        // A network file system may report a failed write only on close.
        nix::unistd::close(file).map_err(|errno| Error::io(&name, errno))?;
        let Some(PendingFile { draft, name: file_name, replace }) = new_file else { return Ok(()) };
        draft.publish(file_name.as_bytes(), replace).map_err(|error| Error::io(&name, error))
    }
}

fn open_stdout(sources: &[PathBuf]) -> Result<(File, Option<PendingFile>)> {
    let file = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    refuse_source(&file.metadata()?, sources)?;
    Ok((file, None))
}

fn open_path(
    path: &Path,
    overwrite: bool,
    sources: &[PathBuf],
) -> Result<(File, Option<PendingFile>)> {
    let existing = match fs::metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return create(path, overwrite),
        existing => existing?,
    };
    refuse_source(&existing, sources)?;
    let kind = existing.file_type();
    if kind.is_dir() {
        return Err(Error::new(ErrorKind::IsADirectory, "it is a directory")
            .with_hint("--to-tar takes the name of the archive; -C extracts to a directory"));
    }
    // An empty file is what mktemp(1) makes, and what /dev/stdout leads to after a redirection.
    let has_contents = kind.is_block_device() || kind.is_file() && existing.len() > 0;
    if has_contents && !overwrite {
        return Err(Error::invalid("it exists already").with_hint("`--overwrite` replaces it"));
    }
    if has_contents && kind.is_file() {
        return create(&fs::canonicalize(path)?, true);
    }
    Ok((File::options().write(true).open(path)?, None))
}

fn create(path: &Path, replace: bool) -> Result<(File, Option<PendingFile>)> {
    let name = match path.file_name() {
        Some(name) if !path.as_os_str().as_bytes().ends_with(b"/") => name.to_owned(),
        _ => return Err(Error::invalid("it is not the name of a file")),
    };
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    let flags = os::descriptors::SEARCH | OFlags::DIRECTORY | OFlags::CLOEXEC;
    let directory = rustix::fs::open(parent.unwrap_or(Path::new(".")), flags, Mode::empty())?;
    let mut draft = Draft::new(Arc::new(directory));
    let file = draft.create_file(Mode::from_raw_mode(0o666))?.try_clone()?;
    Ok((file, Some(PendingFile { draft, name, replace })))
}

fn refuse_source(output: &fs::Metadata, sources: &[PathBuf]) -> Result<()> {
    let is_output = |source: &PathBuf| {
        let path = if source.as_os_str() == "-" { Path::new("/dev/stdin") } else { source };
        fs::metadata(path)
            .is_ok_and(|found| (found.dev(), found.ino()) == (output.dev(), output.ino()))
    };
    // One socket or terminal may well be both standard input and standard output.
    let kind = output.file_type();
    if (kind.is_file() || kind.is_block_device()) && sources.iter().any(is_output) {
        return Err(Error::invalid("it is one of the archives that are being read"));
    }
    Ok(())
}
