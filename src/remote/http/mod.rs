//! Reading an object by HTTP range requests (RFC 9110, section 14), for web servers and S3 alike.
//!
//! The first request asks for the object's head. Its answer gives the length and the version, or
//! shows that the server ignores ranges. Every later answer must be for exactly the range asked,
//! and of that same version.

mod body;
mod client;
mod refusal;
mod stream;
mod url;

use std::io::Read;
use std::ops::Range;

use base64::Engine;
use percent_encoding::percent_decode;
use ureq::http::{StatusCode, Uri};

use body::Body;
pub use client::{Client, Headers, Response, Site, Trust, agent, header};
pub use refusal::Refusal;
pub use url::parse as parse_url;

use super::Opened;
use super::blocks::{self, HEAD_LEN, Object};
use super::retry::{Attempt, Failure, persist};
use crate::error::{ErrorKind, Result};

/// An `http://` or `https://` source.
pub struct Website {
    url: Uri,
    authorization: Option<String>,
}

impl Website {
    pub fn new(url: &[u8], login: Option<&[u8]>) -> Result<Self> {
        let authorization = login.map(|login| {
            let mut pair: Vec<u8> = percent_decode(login).collect();
            if !login.contains(&b':') {
                pair.push(b':');
            }
            format!("Basic {}", base64::engine::general_purpose::STANDARD.encode(pair))
        });
        Ok(Self { url: url::parse(url)?, authorization })
    }
}

impl Site for Website {
    fn url(&self) -> Uri {
        self.url.clone()
    }

    fn authorize(&self, _: &Uri, headers: &mut Headers) -> Attempt<()> {
        headers.extend(self.authorization.clone().map(|value| ("authorization", value)));
        Ok(())
    }
}

pub fn open(name: String, site: impl Site) -> Result<Opened> {
    let client = Client::new(site);
    let start = persist(|| {
        let response = client.get(vec![range_header(&(0..HEAD_LEN))])?;
        let len = match (response.status(), content_range(&response)) {
            (StatusCode::RANGE_NOT_SATISFIABLE, _) => 0,
            (StatusCode::PARTIAL_CONTENT, Some((_, Some(len)))) => len,
            (StatusCode::PARTIAL_CONTENT, None) => return Err(wrong_range(&(0..HEAD_LEN))),
            _ => return Ok(Start::NoRanges(response)),
        };
        let version = Version::of(&response);
        let head = if len == 0 { Vec::new() } else { body(response, &(0..len.min(HEAD_LEN)))? };
        Ok(Start::Head { len, version, head })
    })?;
    match start {
        Start::NoRanges(response) => {
            let reader = Box::new(stream::Download::new(name, client, response));
            Ok(Opened::Stream { reader, why: "the server does not serve ranges" })
        }
        Start::Head { len, version, head } => {
            log::debug!("{name}: {len} bytes, version {version:?}");
            let identity = match &version {
                Version::Unknown => None,
                known => Some(format!("{name} {:?} {len} {known:?}", client.authority())),
            };
            let medium = blocks::medium(name, HttpObject { client, len, version }, &head);
            Ok(Opened::Ranges { medium, identity })
        }
    }
}

enum Start {
    Head { len: u64, version: Version, head: Vec<u8> },
    NoRanges(Response),
}

/// What tells one version of an object from the next.
#[derive(Debug, PartialEq, Eq)]
enum Version {
    EntityTag(String),
    LastModified(String),
    Unknown,
}

impl Version {
    fn of(response: &Response) -> Self {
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
    fn check(&self, response: &Response) -> Attempt<()> {
        if *self == Self::of(response) { Ok(()) } else { Err(Failure::changed()) }
    }
}

struct HttpObject {
    client: Client,
    len: u64,
    version: Version,
}

impl Object for HttpObject {
    fn len(&self) -> u64 {
        self.len
    }

    fn fetch(&self, range: Range<u64>) -> Attempt<Vec<u8>> {
        let mut headers = vec![range_header(&range)];
        headers.extend(self.version.precondition());
        let response = self.client.get(headers)?;
        match (response.status(), content_range(&response)) {
            (StatusCode::RANGE_NOT_SATISFIABLE, _) => Err(Failure::changed()),
            (StatusCode::PARTIAL_CONTENT, Some((_, len))) if len != Some(self.len) => {
                Err(Failure::changed())
            }
            (StatusCode::PARTIAL_CONTENT, _) => {
                self.version.check(&response)?;
                body(response, &range)
            }
            _ => Err(wrong_range(&range)),
        }
    }
}

fn range_header(range: &Range<u64>) -> (&'static str, String) {
    ("range", format!("bytes={}-{}", range.start, range.end - 1))
}

/// From `bytes 0-99/1000`, the range `0..100` and the length. A length of `*` is unknown.
fn content_range(response: &Response) -> Option<(Range<u64>, Option<u64>)> {
    let (range, len) =
        header(response, "content-range")?.strip_prefix("bytes ")?.split_once('/')?;
    let (first, last) = range.split_once('-')?;
    let range = first.parse().ok()?..last.parse::<u64>().ok()?.checked_add(1)?;
    // No file is longer than an offset can say.
    let len = len.parse::<i64>().ok().and_then(|len| u64::try_from(len).ok());
    Some((range, len))
}

fn body(response: Response, range: &Range<u64>) -> Attempt<Vec<u8>> {
    let len = range.end - range.start;
    if content_range(&response).is_none_or(|(given, _)| given != *range) {
        return Err(wrong_range(range));
    }
    let mut bytes = Vec::with_capacity(len as usize + 1);
    let mut reader = Body::of(response).take(len + 1);
    reader.read_to_end(&mut bytes).map_err(|error| client::transport_failure(error.into()))?;
    match (bytes.len() as u64).cmp(&len) {
        std::cmp::Ordering::Equal => Ok(bytes),
        // Where only the connection's end marks the body's, a reset looks like this.
        std::cmp::Ordering::Less => Err(Failure::transient("the server sent a short range")),
        std::cmp::Ordering::Greater => Err(wrong_range(range)),
    }
}

fn wrong_range(range: &Range<u64>) -> Failure {
    Failure::permanent(
        ErrorKind::Io,
        format!("the server sent the wrong range for bytes {}-{}", range.start, range.end - 1),
        "try again; if a server or proxy always mishandles ranges, pipe the archive in with curl",
    )
}
