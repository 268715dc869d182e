//! Reading an object by HTTP range requests (RFC 9110, section 14), for web servers and S3 alike.
//!
//! The first request asks for the object's head. Its answer gives the length and the version, or
//! shows that the server ignores ranges. Then `object` fetches ranges, or `stream` the whole.

mod agents;
mod body;
mod client;
mod object;
mod proxy;
mod refusal;
mod stream;
mod transport;
pub mod url;

use std::time::Instant;

use base64::Engine;
use percent_encoding::percent_decode;
use ureq::http::{StatusCode, Uri};

pub use agents::{Agents, Trust};
pub use body::Body;
pub use client::{Client, Headers, Response, Site, header};
use object::{HttpObject, Version, content_range, is_whole, range_header, wrong_range};
pub use refusal::Refusal;
pub use transport::transport_failure;

use super::Opened;
use super::blocks::{self, HEAD_LEN, Object};
use super::retry::{Attempt, Failure, retry};
use crate::context::Context;
use crate::error::Result;

/// An `http://` or `https://` source.
pub struct Website {
    url: Uri,
    authorization: Option<String>,
}

impl Website {
    pub fn new(url: &[u8], login: Option<&[u8]>) -> Result<Self> {
        Ok(Self { url: url::parse(url)?, authorization: login.map(basic_authorization) })
    }
}

/// `login` is `user:password` as it stands in a URL.
fn basic_authorization(login: &[u8]) -> String {
    let mut pair: Vec<u8> = percent_decode(login).collect();
    if !login.contains(&b':') {
        pair.push(b':');
    }
    format!("Basic {}", base64::engine::general_purpose::STANDARD.encode(pair))
}

impl Site for Website {
    fn url(&self) -> Uri {
        self.url.clone()
    }

    fn authorize(&self, url: &Uri, headers: &mut Headers) -> Attempt<()> {
        if url::is_same_server(&self.url, url) {
            headers.extend(self.authorization.clone().map(|value| ("authorization", value)));
        }
        Ok(())
    }

    fn renew(&self, _: &Refusal, _: Instant) -> Attempt<bool> {
        Ok(false)
    }

    fn explain(&self, refusal: &Refusal) -> Failure {
        refusal.explain()
    }

    fn trust(&self) -> Trust {
        Trust::System
    }
}

pub fn open(name: String, client: Client, context: &Context) -> Result<Opened> {
    let (response, len) = retry(|| first_answer(&client))?;
    let Some(len) = len else {
        let reader = Box::new(stream::Download::new(name, client, response));
        return Ok(Opened::Stream { reader, why: "the server does not serve ranges" });
    };
    let version = Version::of(&response);
    log::debug!("{name}: {len} bytes, version {version:?}");
    let identity = match &version {
        Version::Unknown => None,
        known => Some(format!("{name} {:?} {len} {known:?}", client.authority())),
    };
    let object = HttpObject { client, len, version };
    let mut first = Some(response);
    let head = retry(|| match (first.take(), 0..len.min(HEAD_LEN)) {
        (_, head) if head.is_empty() => Ok(Vec::new()),
        (Some(response), head) => object.complete(response, head),
        (None, head) => object.fetch(head),
    })?;
    Ok(Opened::Ranges { medium: blocks::medium(name, object, &head, context), identity })
}

/// Asks for the head. Gives the object's length too, if the server serves ranges.
fn first_answer(client: &Client) -> Attempt<(Response, Option<u64>)> {
    let ask = || client.get(vec![range_header(&(0..HEAD_LEN))]);
    let mut response = ask()?;
    if is_whole(&response) && header(&response, "accept-ranges") == Some("bytes") {
        // A cache may send the whole of an object that it has not stored yet.
        response = ask()?;
    }
    let len = match (response.status(), content_range(&response)) {
        (StatusCode::RANGE_NOT_SATISFIABLE, _) => Some(0),
        (StatusCode::PARTIAL_CONTENT, Some((_, len))) => len,
        _ if is_whole(&response) => None,
        _ => return Err(wrong_range(&(0..HEAD_LEN))),
    };
    Ok((response, len))
}
