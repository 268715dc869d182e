//! Reading a manifest: checked once from end to end, then streamed as often as needed.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use flate2::read::MultiGzDecoder;

use super::digest::Algorithm;
use super::entry::{Entry, Field, name_order};
use super::header::Header;
use super::reader::{Reader, parse_line};
use super::unread::Unread;
use crate::error::{Error, Result};
use crate::text::{Decoded, Encoding, Escaped};

const GZIP_MAGIC: &[u8] = b"\x1f\x8b";

pub struct Manifest {
    /// Escaped, for messages.
    name: String,
    /// Plain text, in order.
    file: File,
    header: Header,
    pub warnings: Vec<String>,
    pub(super) survey: Survey,
}

/// What kinds of entry a manifest has.
#[derive(Clone, Copy, Default)]
pub(super) struct Survey {
    pub directories: bool,
    pub files: bool,
    pub checksums: bool,
    pub nfs4_acls: bool,
}

impl Manifest {
    /// How much of a file [`Manifest::begins`] wants to see.
    pub const SAMPLE: usize = 4096;

    /// Whether these first bytes are those of a manifest, sound or not. No dump is plain text.
    pub fn begins(sample: &[u8]) -> bool {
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

    /// Reads it all once, since a fault met halfway would leave a report that is half wrong. What
    /// comes through a pipe, or must be unpacked, converted or sorted, is copied into `spool`.
    pub fn open(name: String, file: File, spool: &Path) -> Result<Self> {
        let mut file = plain_text(file, spool).map_err(|error| error.about(&name))?;
        let mut reader = Reader::new(&name, &file)?;
        let (mut survey, mut previous, mut disorder) = (Survey::default(), None::<Entry>, None);
        while let Some(entry) = reader.read()? {
            survey.directories |= entry.letter() == b'D';
            survey.files |= entry.letter() == b'F';
            survey.checksums |= entry.checksum().is_some();
            survey.nfs4_acls |= entry.get(Field::Acl).contains(&b'@');
            if previous.is_some_and(|previous| name_order(previous.name(), entry.name()).is_ge()) {
                disorder.get_or_insert(reader.number);
            }
            previous = Some(entry);
        }
        if previous.is_none() && !reader.header.is_whole() {
            return Err(match reader.number {
                0 => Error::invalid("the file is empty").about(&name),
                _ => reader.fault("the manifest is cut short in its header"),
            });
        }
        let Reader { header, mut warnings, .. } = reader;
        if !header.has_version {
            warnings.push(format!("{name}:1: the manifest has no version line"));
        }
        if let Some(line) = disorder {
            file = sorted(&name, &file, spool)?;
            warnings.push(format!("{name}:{line}: out of order, so a sorted copy is compared"));
        }
        Ok(Self { name, file, header, warnings, survey })
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    /// `None` if it has no checksums.
    pub(super) fn algorithm(&self) -> Option<Algorithm> {
        self.header.algorithm.filter(|_| self.survey.checksums)
    }

    pub(super) fn unread(&self) -> &Unread {
        &self.header.unread
    }

    /// In order, and each name once.
    pub(super) fn entries(&self) -> Result<impl Iterator<Item = Result<Entry>>> {
        let mut reader = Reader::new(&self.name, &self.file)?;
        Ok(std::iter::from_fn(move || reader.read().transpose()))
    }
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
struct Placed {
    name: Box<[u8]>,
    offset: u64,
    len: u32,
    number: u32,
}

/// Only the names are held in memory. A repeated line is dropped.
fn sorted(name: &str, file: &File, spool: &Path) -> Result<File> {
    let mut reader = Reader::new(name, file)?;
    let mut places = Vec::new();
    while let Some(entry) = reader.read()? {
        let ((offset, len), number) = (reader.place(), reader.number);
        places.push(Placed { name: entry.name().into(), offset, len, number });
    }
    places.sort_unstable_by(|a, b| name_order(&a.name, &b.name).then(a.number.cmp(&b.number)));
    spooled(spool, |out| {
        let mut previous: Option<(&Placed, Vec<u8>)> = None;
        for place in &places {
            let mut line = vec![0; place.len as usize];
            file.read_exact_at(&mut line, place.offset).map_err(|error| Error::io(name, error))?;
            match &previous {
                Some((first, its_line)) if first.name == place.name => {
                    if parse_line(its_line) != parse_line(&line) {
                        reader.number = place.number;
                        let first = first.number;
                        return Err(reader.fault(format!("line {first} lists this path otherwise")));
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
