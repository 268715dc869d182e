//! Reading a manifest: checked once from end to end, then streamed as often as needed.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Seek, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, FileTypeExt};
use std::path::Path;

use flate2::read::MultiGzDecoder;
use tempfile::NamedTempFile;

use super::digest::Algorithm;
use super::entry::{Field, ManifestEntry, name_order};
use super::header::ManifestHeader;
use super::reader::{ManifestReader, parse_line};
use super::unread::Unread;
use crate::error::{Error, Result};
use crate::os;
use crate::text::{Decoded, Encoding, Escaped};

const GZIP_MAGIC: &[u8] = b"\x1f\x8b";

pub struct Manifest {
    /// Escaped, for messages.
    name: String,
    /// Plain text, in order.
    file: File,
    header: ManifestHeader,
    pub warnings: Vec<String>,
    pub(super) entry_kinds: EntryKinds,
}

/// What kinds of entry a manifest has.
#[derive(Clone, Copy, Default)]
pub(super) struct EntryKinds {
    pub directories: bool,
    pub files: bool,
    pub checksums: bool,
    pub nfs4_acls: bool,
}

impl Manifest {
    /// How much of a file [`Manifest::begins`] wants to see.
    const SAMPLE: usize = 4096;

    /// Whether these first bytes are those of a manifest, sound or not. No dump is plain text.
    fn begins(sample: &[u8]) -> bool {
        let mut unpacked = Vec::new();
        if sample.starts_with(GZIP_MAGIC) {
            // The sample ends in the middle of the stream, so an error is to be expected.
            let _ = MultiGzDecoder::new(sample).take(64).read_to_end(&mut unpacked);
        }
        let text = Decoded::new(if unpacked.is_empty() { sample } else { &unpacked }).text;
        let start = text.trim_ascii_start();
        start.starts_with(b"! Version")
            || (matches!(start.first(), None | Some(b'!' | b'#' | b'/')) && !text.contains(&0))
    }

    /// Opens `path` and tells whether it is a manifest, without consuming anything from a pipe.
    /// Returns `None` for a directory or a device: merely opening and closing a tape rewinds it.
    pub fn probe(path: &Path) -> io::Result<Option<(File, bool)>> {
        let file = if path == Path::new("-") {
            File::from(io::stdin().as_fd().try_clone_to_owned()?)
        } else if is_file_or_pipe(&fs::metadata(path)?) {
            File::open(path)?
        } else {
            return Ok(None);
        };
        let metadata = file.metadata()?;
        if !is_file_or_pipe(&metadata) {
            return Ok(None);
        }
        let mut sample = vec![0; Self::SAMPLE];
        let count = if metadata.is_file() {
            file.read_at(&mut sample, 0)?
        } else {
            os::files::peek(&file, &mut sample)?
        };
        Ok(Some((file, Self::begins(&sample[..count]))))
    }

    /// A copy in `spool` to use in place of `path`, if that is a pipe which can't be probed here.
    pub fn copy_to_probe(path: &Path, spool: &Path) -> io::Result<Option<NamedTempFile>> {
        let is_pipe = |metadata: fs::Metadata| metadata.file_type().is_fifo();
        let mut pipe = if os::files::CAN_PEEK {
            return Ok(None);
        } else if path == Path::new("-") {
            File::from(io::stdin().as_fd().try_clone_to_owned()?)
        } else if fs::metadata(path).is_ok_and(is_pipe) {
            File::open(path)?
        } else {
            return Ok(None);
        };
        if !is_pipe(pipe.metadata()?) {
            return Ok(None);
        }
        let mut copy = NamedTempFile::new_in(spool)?;
        io::copy(&mut pipe, &mut copy)?;
        Ok(Some(copy))
    }

    /// Reads it all once, since a fault met halfway would leave a report that is half wrong. What
    /// comes through a pipe, or must be unpacked, converted or sorted, is copied into `spool`.
    pub fn open(name: String, file: File, spool: &Path) -> Result<Self> {
        let mut file = plain_text(file, spool).map_err(|error| error.about(&name))?;
        let mut reader = ManifestReader::new(&name, &file)?;
        let (mut entry_kinds, mut previous, mut disorder) =
            (EntryKinds::default(), None::<ManifestEntry>, None);
        while let Some(entry) = reader.read()? {
            entry_kinds.directories |= entry.letter() == b'D';
            entry_kinds.files |= entry.letter() == b'F';
            entry_kinds.checksums |= entry.checksum().is_some();
            entry_kinds.nfs4_acls |= entry.get(Field::Acl).contains(&b'@');
            if previous.is_some_and(|previous| name_order(previous.name(), entry.name()).is_ge()) {
                disorder.get_or_insert(reader.number);
            }
            previous = Some(entry);
        }
        if previous.is_none() && !reader.header.is_whole() {
            return Err(match reader.number {
                0 => Error::invalid("the file is empty").about(&name),
                _ => reader.error_here("the manifest is cut short in its header"),
            });
        }
        let ManifestReader { header, mut warnings, .. } = reader;
        if !header.has_version {
            warnings.push(format!("{name}:1: the manifest has no version line"));
        }
        if let Some(line) = disorder {
            file = sorted(&name, &file, spool)?;
            warnings.push(format!("{name}:{line}: out of order, so a sorted copy is compared"));
        }
        Ok(Self { name, file, header, warnings, entry_kinds })
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    /// `None` if it has no checksums.
    pub(super) fn algorithm(&self) -> Option<Algorithm> {
        if self.entry_kinds.checksums { self.header.algorithm } else { None }
    }

    pub(super) fn unread(&self) -> &Unread {
        &self.header.unread
    }

    /// In order, and each name once.
    pub(super) fn entries(&self) -> Result<impl Iterator<Item = Result<ManifestEntry>>> {
        let mut reader = ManifestReader::new(&self.name, &self.file)?;
        Ok(std::iter::from_fn(move || reader.read().transpose()))
    }
}

fn is_file_or_pipe(metadata: &fs::Metadata) -> bool {
    metadata.is_file() || metadata.file_type().is_fifo()
}

/// A private, nameless file with what `fill` writes.
fn spooled(folder: &Path, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<File> {
    let failure = |error: io::Error| {
        Error::io(format_args!("can't spool in {}", Escaped::path(folder)), error)
            .with_hint("name a directory with room for the manifest: --spool DIR")
    };
    let mut copy = BufWriter::new(tempfile::tempfile_in(folder).map_err(failure)?);
    fill(&mut copy)?;
    copy.into_inner().map_err(|error| failure(error.into_error()))
}

fn plain_text(mut file: File, spool: &Path) -> Result<File> {
    let copy_of = |input: &mut dyn Read| spooled(spool, |out| Ok(io::copy(input, out).map(drop)?));
    let sample = |mut file: &File| -> Result<Vec<u8>> {
        let mut sample = Vec::new();
        file.rewind()?;
        file.take(Manifest::SAMPLE as u64).read_to_end(&mut sample)?;
        file.rewind()?;
        Ok(sample)
    };
    if !file.metadata()?.is_file() {
        file = copy_of(&mut file)?;
    }
    if sample(&file)?.starts_with(GZIP_MAGIC) {
        file = copy_of(&mut MultiGzDecoder::new(file)).map_err(|error| error.about("unpacking"))?;
    }
    if Decoded::new(&sample(&file)?).encoding == Encoding::Utf16 {
        let mut saved = Vec::new();
        file.read_to_end(&mut saved)?;
        file = copy_of(&mut &*Decoded::new(&saved).text)?;
    }
    Ok(file)
}

/// Where an entry stands in a manifest that is out of order.
struct LineLocation {
    name: Box<[u8]>,
    offset: u64,
    len: u32,
    number: u32,
}

/// Only the names are held in memory. A repeated line is dropped.
fn sorted(name: &str, file: &File, spool: &Path) -> Result<File> {
    let mut reader = ManifestReader::new(name, file)?;
    let mut places = Vec::new();
    while let Some(entry) = reader.read()? {
        let ((offset, len), number) = (reader.place(), reader.number);
        places.push(LineLocation { name: entry.name().into(), offset, len, number });
    }
    places.sort_unstable_by(|a, b| name_order(&a.name, &b.name).then(a.number.cmp(&b.number)));
    spooled(spool, |out| {
        let mut previous: Option<(&LineLocation, Vec<u8>)> = None;
        for place in &places {
            let mut line = vec![0; place.len as usize];
            file.read_exact_at(&mut line, place.offset).map_err(|error| Error::io(name, error))?;
            match &previous {
                Some((first, its_line)) if first.name == place.name => {
                    if parse_line(its_line) != parse_line(&line) {
                        reader.number = place.number;
                        let first = first.number;
                        return Err(
                            reader.error_here(format!("line {first} lists this path otherwise"))
                        );
                    }
                }
                _ => {
                    out.write_all(&line).and_then(|()| out.write_all(b"\n"))?;
                    previous = Some((place, line));
                }
            }
        }
        Ok(())
    })
}
