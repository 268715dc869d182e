//! Watches input as it is unpacked or spooled, and stops what is no dump or has no end.
//!
//! Samples of 1 MiB are searched for a dump header. Input that has shown nothing known is given up
//! quietly after a while, and is then named as a foreign file. Input that began well, but goes on
//! for gigabytes with no header, is an error: that is how a decompression bomb looks.

use super::foreign;
use super::headers::{FAR, NEAR, find_header};
use super::shape::{self, Beginning};
use crate::error::{Error, Result};
use crate::medium::unpack::Watch;
use crate::medium::{InMemory, is_zeros};

const SAMPLE_LEN: usize = 1 << 20;
/// After a header is seen, so much goes by unexamined.
const REST_LEN: u64 = 16 << 20;
/// One header of Linux dump can stand for 4 GiB of data.
const MAX_SILENCE: u64 = (4 << 30) + (64 << 20);
/// Where headers are hidden by another wrapping, output may also be this many times the input.
const LIKELY_EXPANSION: u64 = 100;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Content {
    /// Nothing known, and it is given up at this length.
    Nothing(u64),
    Headers,
    /// A wrapping or a format that shows no headers.
    Opaque,
}

pub struct Watcher {
    /// `None` for a pipe.
    source_len: Option<u64>,
    content: Content,
    len: u64,
    /// The length at the last sign of a dump.
    last_sign: u64,
    sample: Vec<u8>,
}

impl Watcher {
    /// `source_len` is the length of all that the user gave, before any unpacking.
    pub fn of_unpacking(source_len: u64) -> Self {
        Self { source_len: Some(source_len), ..Self::of_pipe() }
    }

    pub fn of_pipe() -> Self {
        Self {
            source_len: None,
            content: Content::Nothing(FAR),
            len: 0,
            last_sign: 0,
            sample: Vec::new(),
        }
    }

    /// Whether the input was left unread for want of anything like a dump.
    pub fn gave_up(&self) -> bool {
        matches!(self.content, Content::Nothing(limit) if self.len >= limit)
    }

    fn examine(&mut self, sample: InMemory) {
        if self.len == sample.0.len() as u64 {
            match shape::near_start(&sample) {
                Some(Beginning::Volume) => {}
                Some(_) if is_whole_tar_file(&sample.0) => self.content = Content::Nothing(NEAR),
                Some(_) => self.content = Content::Opaque,
                None if foreign::by_signature(&sample).is_some() => {
                    self.content = Content::Nothing(NEAR)
                }
                None => {}
            }
        }
        let has_header = find_header(&sample.0).is_some();
        if has_header && self.content != Content::Opaque {
            self.content = Content::Headers;
        }
        // What a pipe brings takes room in the spool, which puts an end to it. Zeros take none.
        let takes_room = || self.source_len.is_none() && !is_zeros(&sample.0);
        if has_header || self.content == Content::Opaque && takes_room() {
            self.last_sign = self.len;
        }
    }
}

/// Whether `bytes` are a whole tar file and then nothing but zeros.
fn is_whole_tar_file(bytes: &[u8]) -> bool {
    let mut archive = tar::Archive::new(bytes);
    let is_whole = shape::is_tar_header(bytes)
        && archive.entries().is_ok_and(|mut all| all.all(|entry| entry.is_ok()));
    let rest = archive.into_inner();
    is_whole && !rest.is_empty() && is_zeros(rest)
}

impl Watch for Watcher {
    fn see(&mut self, bytes: &[u8]) -> Result<bool> {
        self.len += bytes.len() as u64;
        if self.last_sign == 0 || self.len - self.last_sign > REST_LEN {
            self.sample.extend_from_slice(bytes);
        }
        if self.sample.len() >= SAMPLE_LEN {
            let sample = std::mem::replace(&mut self.sample, Vec::with_capacity(2 * SAMPLE_LEN));
            self.examine(InMemory(sample));
        }
        let limit = match (self.content, self.source_len) {
            (Content::Nothing(_), _) => return Ok(!self.gave_up()),
            (Content::Opaque, Some(len)) => MAX_SILENCE.max(len.saturating_mul(LIKELY_EXPANSION)),
            _ => MAX_SILENCE,
        };
        if self.len - self.last_sign <= limit {
            return Ok(true);
        }
        let message =
            format!("it expands without end: {} GiB have gone by with no dump header", limit >> 30);
        let hint = format!(
            "if a dump lies at its start, unpack it through `head -c {}`",
            self.last_sign + 2 * REST_LEN
        );
        Err(Error::invalid(message).with_hint(hint))
    }

    fn recognises(&self, head: &[u8]) -> bool {
        shape::has_signature(head)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many MiB of zeros are taken after `head`, and how it ends.
    fn patience(mut watcher: Watcher, head: &[u8]) -> (usize, Result<bool>) {
        watcher.see(head).unwrap();
        let zeros = vec![0; 1 << 20];
        (0..)
            .map(|count| (count, watcher.see(&zeros)))
            .find(|(_, outcome)| *outcome != Ok(true))
            .unwrap()
    }

    #[test]
    fn input_that_is_no_dump_is_given_up() {
        assert_eq!(patience(Watcher::of_pipe(), b"y\n"), (255, Ok(false)));
        assert_eq!(patience(Watcher::of_pipe(), b"btrfs-stream\0"), (15, Ok(false)));
    }

    #[test]
    fn a_wrapping_that_expands_without_end_is_an_error() {
        let (count, outcome) = patience(Watcher::of_unpacking(1000), b"\x1f\x8b\x08\0");
        assert_eq!(count, 4159);
        assert!(outcome.unwrap_err().to_string().contains("without end"));
    }
}
