//! Fetching a range of one version of an object, from whatever legal answer the server gives.
//!
//! RFC 9110 lets a server answer a range request with another range, or with the whole object. And
//! several mirrors may stand behind one name, each with an ETag of its own. Bytes are taken only
//! from an answer that has the length and the version first seen.

use std::io::{self, Read};
use std::ops::Range;

use ureq::http::StatusCode;

use super::transport::transport_failure;
use super::{Body, Client, Response, header};
use crate::error::ErrorKind;
use crate::remote::blocks::Object;
use crate::remote::retry::{Attempt, Failure};

/// How often a request is repeated in search of the mirror that answered first.
const MAX_MIRROR_TRIES: u32 = 32;
/// An answer is read from its start if no more than this comes before the range.
const MAX_SKIPPED_LEN: u64 = 64 << 20;
/// A server that always sends less than was asked must still make progress.
const MAX_PARTS: usize = 4096;

/// What tells one version of an object from the next.
#[derive(Debug, PartialEq, Eq)]
pub enum Version {
    EntityTag(String),
    LastModified(String),
    Unknown,
}

impl Version {
    pub fn of(response: &Response) -> Self {
        match (header(response, "etag"), header(response, "last-modified")) {
            (Some(tag), _) => Self::EntityTag(tag.into()),
            (None, Some(date)) => Self::LastModified(date.into()),
            (None, None) => Self::Unknown,
        }
    }

    /// Has the server refuse another version. A weak tag never satisfies If-Match.
    fn precondition(&self) -> Option<(&'static str, String)> {
        match self {
            Self::EntityTag(tag) if tag.starts_with('"') => Some(("if-match", tag.clone())),
            _ => None,
        }
    }

    /// Servers may ignore a precondition, so each answer is checked too.
    pub fn check(&self, response: &Response) -> Attempt<()> {
        if *self == Self::of(response) { Ok(()) } else { Err(Failure::Changed) }
    }
}

pub struct HttpObject {
    pub client: Client,
    pub len: u64,
    pub version: Version,
}

impl HttpObject {
    /// The bytes of `range`, taken from `response` and from as many more as it takes.
    pub fn complete(&self, mut response: Response, range: Range<u64>) -> Attempt<Vec<u8>> {
        let mut bytes = Vec::with_capacity((range.end - range.start) as usize);
        let mut rest = range.clone();
        for _ in 0..MAX_PARTS {
            self.append(response, &rest, &mut bytes)?;
            rest.start = range.start + bytes.len() as u64;
            if rest.is_empty() {
                return Ok(bytes);
            }
            response = self.ask(&rest)?;
        }
        Err(wrong_range(&range))
    }

    /// Gives an answer of our version.
    fn ask(&self, range: &Range<u64>) -> Attempt<Response> {
        for tries in 0..MAX_MIRROR_TRIES {
            let mut headers = vec![range_header(range)];
            headers.extend(self.version.precondition());
            if tries > 0 {
                // A kept connection would lead to the same mirror again.
                headers.push(("connection", "close".into()));
            }
            let answer = self.client.get(headers).and_then(|response| {
                self.version.check(&response)?;
                Ok(response)
            });
            if !matches!(answer, Err(Failure::Changed)) {
                return answer;
            }
        }
        let cure = "mount or run the command again, once nothing is writing to it; if mirrors \
                    with different ETags share this host name, name one of them";
        Err(Failure::permanent(ErrorKind::Io, "it has changed since it was opened", cure))
    }

    /// Adds to `bytes` what the response has of the start of `wanted`.
    fn append(&self, response: Response, wanted: &Range<u64>, bytes: &mut Vec<u8>) -> Attempt<()> {
        let sent = match (response.status(), content_range(&response)) {
            (StatusCode::RANGE_NOT_SATISFIABLE, _) => return Err(Failure::Changed),
            (_, Some((_, len))) if len != Some(self.len) => return Err(Failure::Changed),
            (StatusCode::PARTIAL_CONTENT, Some((sent, _))) if sent.contains(&wanted.start) => sent,
            (StatusCode::OK, _) if is_whole(&response) => self.whole_range(&response)?,
            _ => return Err(wrong_range(wanted)),
        };
        let (skipped_len, end) = (wanted.start - sent.start, wanted.end.min(sent.end));
        if skipped_len > MAX_SKIPPED_LEN {
            return Err(Failure::transient("the server ignores the range that is asked for"));
        }
        let failed = |error: io::Error| transport_failure(error.into());
        let mut body = Body::of(response);
        io::copy(&mut body.by_ref().take(skipped_len), &mut io::sink()).map_err(failed)?;
        let len = body.by_ref().take(end - wanted.start).read_to_end(bytes).map_err(failed)?;
        if (len as u64) < end - wanted.start {
            // Where only the connection's end marks the body's, a reset looks like this.
            return Err(Failure::transient("the server sent a short range"));
        }
        // Meeting the end of the body also frees the connection for the next request.
        if end == sent.end && body.read(&mut [0]).map_err(failed)? > 0 {
            return Err(wrong_range(wanted));
        }
        Ok(())
    }

    /// Only its stated length shows that a 200 is the whole object, and not a mislabelled part.
    fn whole_range(&self, response: &Response) -> Attempt<Range<u64>> {
        if response.body().content_length() != Some(self.len) {
            return Err(Failure::transient("the server sent neither the range nor the whole"));
        }
        Ok(0..self.len)
    }
}

impl Object for HttpObject {
    fn len(&self) -> u64 {
        self.len
    }

    fn fetch(&self, range: Range<u64>) -> Attempt<Vec<u8>> {
        self.complete(self.ask(&range)?, range)
    }
}

pub fn range_header(range: &Range<u64>) -> (&'static str, String) {
    ("range", format!("bytes={}-{}", range.start, range.end - 1))
}

/// From `bytes 0-99/1000`, the range `0..100` and the length. A length of `*` is unknown.
pub fn content_range(response: &Response) -> Option<(Range<u64>, Option<u64>)> {
    let (range, len) =
        header(response, "content-range")?.strip_prefix("bytes ")?.split_once('/')?;
    let (first, last) = range.split_once('-')?;
    let range = first.parse().ok()?..last.parse::<u64>().ok()?.checked_add(1)?;
    // No file is longer than an offset can say.
    let len = len.parse::<i64>().ok().and_then(|len| u64::try_from(len).ok());
    Some((range, len))
}

/// Whether it is a 200 that does not also claim to be a part.
pub fn is_whole(response: &Response) -> bool {
    response.status() == StatusCode::OK
        && content_range(response)
            .is_none_or(|(sent, len)| sent.start == 0 && len == Some(sent.end))
}

pub fn wrong_range(range: &Range<u64>) -> Failure {
    Failure::permanent(
        ErrorKind::Io,
        format!("the server sent the wrong range for bytes {}-{}", range.start, range.end - 1),
        "try again; if a server or proxy always mishandles ranges, pipe the archive in with curl",
    )
}
