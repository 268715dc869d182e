//! The objects under a prefix, by ListObjectsV2.

use std::collections::HashSet;
use std::io::Read;
use std::sync::Arc;

use percent_encoding::percent_decode_str;
use roxmltree::{Document, Node};

use super::{Request, Store, encode_value};
use crate::error::{Error, ErrorKind, Result};
use crate::remote::http::{Body, Client, transport_failure};
use crate::remote::listing::Listing;
use crate::remote::retry::{Attempt, retry};

/// A page has up to 1,000 keys, each of up to 1,024 bytes before it is encoded.
const MAX_PAGE_LEN: u64 = 16 << 20;
/// No page nests half as deep. The parser recurses, so deeper text is refused unparsed.
const MAX_DEPTH: usize = 32;

#[derive(Debug, PartialEq, Eq)]
struct Object {
    key: Vec<u8>,
    size: u64,
    modified: i64,
}

struct Page {
    objects: Vec<Object>,
    /// What to add to the query for the next page.
    next: Option<String>,
}

pub fn list(store: &Arc<Store>, bucket: &str, prefix: &[u8]) -> Result<Listing> {
    let mut listing = Listing::default();
    let (mut next, mut asked) = (String::new(), HashSet::new());
    loop {
        let get = |encoding: &str| {
            let query = format!("{encoding}list-type=2&prefix={}{next}", encode_value(prefix));
            let client = Request::new(store, bucket, b"", Some(query))?.into_client();
            retry(|| fetch(&client))
        };
        // XML can't hold every key. But some servers say that they have encoded keys and have not,
        // so that is asked for only where it is needed.
        let page = match get("")? {
            Some(page) => page,
            None => get("encoding-type=url&")?.ok_or_else(|| {
                Error::new(ErrorKind::Io, "the server's listing makes no sense")
                    .with_hint("check that AWS_ENDPOINT_URL names a store with ListObjectsV2")
            })?,
        };
        // A key that ends in a slash only marks a folder.
        for object in page.objects.into_iter().filter(|object| !object.key.ends_with(b"/")) {
            let source = [b"s3://", bucket.as_bytes(), b"/", &object.key].concat();
            listing.add(source, object.size, object.modified)?;
        }
        match page.next {
            None => return Ok(listing),
            Some(parameter) if asked.insert(parameter.clone()) => next = parameter,
            Some(_) => return Err(Error::new(ErrorKind::Io, "the server's listing never ends")),
        }
    }
}

fn fetch(client: &Client) -> Attempt<Option<Page>> {
    let mut xml = Vec::new();
    let mut body = Body::of(client.get(Vec::new())?).take(MAX_PAGE_LEN);
    body.read_to_end(&mut xml).map_err(|error| transport_failure(error.into()))?;
    Ok(parse(&xml))
}

fn parse(xml: &[u8]) -> Option<Page> {
    let xml = str::from_utf8(xml).ok().filter(|xml| is_shallow(xml))?;
    let document = Document::parse(xml).ok()?;
    let top = Some(document.root_element()).filter(|top| top.has_tag_name("ListBucketResult"))?;
    let is_encoded = text_of(top, "EncodingType") == Some("url");
    let mut objects = Vec::new();
    for contents in top.children().filter(|node| node.has_tag_name("Contents")) {
        let key = text_of(contents, "Key")?;
        // S3 encodes a key as a form does, with a plus for a space.
        let decoded = || percent_decode_str(&key.replace('+', " ")).collect();
        let modified: jiff::Timestamp = text_of(contents, "LastModified")?.parse().ok()?;
        objects.push(Object {
            key: if is_encoded { decoded() } else { key.into() },
            size: text_of(contents, "Size")?.parse().ok()?,
            modified: modified.as_second(),
        });
    }
    let mut next = None;
    if text_of(top, "IsTruncated") == Some("true") {
        next = Some(match text_of(top, "NextContinuationToken") {
            Some(token) => format!("&continuation-token={}", encode_value(token.as_bytes())),
            // s3s-fs gives no token.
            None => format!("&start-after={}", encode_value(&objects.last()?.key)),
        });
    }
    Some(Page { objects, next })
}

fn is_shallow(xml: &str) -> bool {
    let mut depth = 0usize;
    for tag in xml.split('<').skip(1) {
        if tag.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !tag.trim_end().ends_with("/>") {
            depth += 1;
        }
        if depth > MAX_DEPTH {
            return false;
        }
    }
    true
}

fn text_of<'a>(parent: Node<'a, '_>, name: &str) -> Option<&'a str> {
    parent.children().find(|node| node.has_tag_name(name))?.text()
}

#[cfg(feature = "fuzzing")]
pub fn fuzz(bytes: &[u8]) {
    parse(bytes);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn page(fields: &str) -> Option<Page> {
        let xml = format!(
            "<ListBucketResult xmlns='http://s3.amazonaws.com/doc/2006-03-01/'>{fields}<Contents>\
             <Key>a+b%2B&amp;</Key><LastModified>1970-01-01T00:01:00.000Z</LastModified>\
             <Size>7</Size></Contents></ListBucketResult>"
        );
        parse(xml.as_bytes())
    }

    #[test]
    fn keys_are_decoded_only_if_the_server_encoded_them() {
        let object = |key: &str| [Object { key: key.into(), size: 7, modified: 60 }];
        assert_eq!(page("").unwrap().objects, object("a+b%2B&"));
        assert_eq!(page("<EncodingType>url</EncodingType>").unwrap().objects, object("a b+&"));
    }

    #[test]
    fn a_listing_that_is_cut_short_or_too_deep_is_refused() {
        let cut = "<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>";
        assert!(parse(cut.as_bytes()).is_none());
        assert!(page("<IsTruncated>true</IsTruncated>").unwrap().next.is_some());
        assert!(page(&"<a>".repeat(100_000)).is_none());
    }
}
