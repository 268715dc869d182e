//! Going through the lines of a manifest, and saying where one is wrong.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek};

use bstr::ByteSlice;

use super::entry::ManifestEntry;
use super::header::ManifestHeader;
use crate::error::{Error, Result};

const MAX_LINE_LEN: u64 = 16 << 20;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

pub struct ManifestReader<'a> {
    name: &'a str,
    input: BufReader<&'a File>,
    /// The line last read, without its newline.
    line: Vec<u8>,
    /// Where that line begins, and where the next does.
    offsets: [u64; 2],
    pub number: u32,
    pub header: ManifestHeader,
    pub warnings: Vec<String>,
}

fn trimmed(line: &[u8]) -> &[u8] {
    line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line).trim_ascii_start()
}

/// For a line that is known to be an entry.
pub fn parse_line(line: &[u8]) -> Result<ManifestEntry, String> {
    ManifestEntry::parse(trimmed(line))
}

impl<'a> ManifestReader<'a> {
    pub fn new(name: &'a str, file: &'a File) -> Result<Self> {
        let mut input = BufReader::with_capacity(128 << 10, file);
        input.rewind().map_err(|error| Error::io(name, error))?;
        let (line, offsets, header, warnings) = Default::default();
        Ok(Self { name, input, line, offsets, number: 0, header, warnings })
    }

    /// The offset and length of the line last read.
    pub fn place(&self) -> (u64, u32) {
        (self.offsets[0], self.line.len() as u32)
    }

    pub fn error_here(&self, message: impl Into<String>) -> Error {
        Error::invalid(message).about(format_args!("{}:{}", self.name, self.number))
    }

    pub fn read(&mut self) -> Result<Option<ManifestEntry>> {
        loop {
            self.line.clear();
            let read = (&mut self.input).take(MAX_LINE_LEN).read_until(b'\n', &mut self.line);
            if read.map_err(|error| Error::io(self.name, error))? == 0 {
                return Ok(None);
            }
            self.number = self.number.saturating_add(1);
            self.offsets = [self.offsets[1], self.offsets[1] + self.line.len() as u64];
            if self.line.len() as u64 == MAX_LINE_LEN {
                return Err(
                    self.error_here(format!("a line may be at most {} MiB", MAX_LINE_LEN >> 20))
                );
            }
            if self.number == 1 && self.line.contains_str("\r#") {
                return Err(
                    self.error_here("its lines end in a lone carriage return; save it with LF")
                );
            }
            let is_ended = self.line.pop_if(|byte| *byte == b'\n').is_some();
            let entry = self.interpret().map_err(|why| {
                let prefix = if is_ended { "" } else { "the manifest is cut short: " };
                self.error_here(format!("{prefix}{why}"))
            })?;
            match entry {
                Some(entry) if !is_ended => return self.accept_unended(entry).map(Some),
                Some(entry) => return Ok(Some(entry)),
                None => {}
            }
        }
    }

    fn interpret(&mut self) -> Result<Option<ManifestEntry>, String> {
        let line = trimmed(&self.line);
        match line.first() {
            // DOS ends a file with control-Z.
            None | Some(0x1a) => Ok(None),
            Some(b'!' | b'#') => self.header.read(line).map(|()| None),
            Some(_) => {
                let entry = ManifestEntry::parse(line)?;
                entry.checksum().map_or(Ok(()), |sum| self.header.check_length(sum))?;
                Ok(Some(entry))
            }
        }
    }

    /// A last line without its newline is believed only where its last field shows itself whole.
    fn accept_unended(&mut self, entry: ManifestEntry) -> Result<ManifestEntry> {
        if entry.letter() != b'F' && !entry.has_whole_target() {
            let error =
                self.error_here("the manifest may be cut short: its last line has no newline");
            return Err(error.with_hint("if it is whole, add the newline"));
        }
        let doubt = "the last line has no newline, so the manifest may be cut short";
        self.warnings.push(self.error_here(doubt).to_string());
        Ok(entry)
    }
}
