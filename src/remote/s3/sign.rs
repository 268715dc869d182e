//! AWS Signature Version 4, for a GET.

use jiff::Timestamp;
use ring::{digest, hmac};
use ureq::http::Uri;

use super::keys::Keys;
use crate::remote::http::Headers;

/// Adds the Authorization header, and the headers that it needs. It covers all of `headers`, which
/// must include `host`. `url` is percent-encoded as a signature needs it.
pub fn sign(keys: &Keys, region: &str, now: Timestamp, url: &Uri, headers: &mut Headers) {
    let (day, time) = (now.strftime("%Y%m%d").to_string(), now.strftime("%Y%m%dT%H%M%SZ"));
    let empty_payload = sha256("");
    headers.push(("x-amz-content-sha256", empty_payload.clone()));
    headers.push(("x-amz-date", time.to_string()));
    headers.extend(keys.session_token.clone().map(|token| ("x-amz-security-token", token)));
    headers.sort();

    let names = headers.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(";");
    let lines: String = headers.iter().map(|(name, value)| format!("{name}:{value}\n")).collect();
    let mut parameters: Vec<_> = url.query().unwrap_or_default().split('&').collect();
    parameters.sort_by_key(|pair| pair.split_once('='));
    let (path, query) = (url.path(), parameters.join("&"));
    let canonical_request = format!("GET\n{path}\n{query}\n{lines}\n{names}\n{empty_payload}");
    let scope = [&day, region, "s3", "aws4_request"];
    let string_to_sign =
        format!("AWS4-HMAC-SHA256\n{time}\n{}\n{}", scope.join("/"), sha256(&canonical_request));

    let mut key = format!("AWS4{}", keys.secret).into_bytes();
    for part in scope {
        key = hmac_sha256(&key, part);
    }
    let signature = hex(&hmac_sha256(&key, &string_to_sign));
    let credential = format!("{}/{}", keys.id, scope.join("/"));
    let authorization = format!(
        "AWS4-HMAC-SHA256 Credential={credential}, SignedHeaders={names}, Signature={signature}"
    );
    headers.push(("authorization", authorization));
}

fn hmac_sha256(key: &[u8], text: &str) -> Vec<u8> {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), text.as_bytes()).as_ref().to_vec()
}

fn sha256(text: &str) -> String {
    hex(digest::digest(&digest::SHA256, text.as_bytes()).as_ref())
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The inputs and the signature are those of the GET Object example in S3's API reference.
    #[test]
    fn the_documented_example_gets_the_documented_signature() {
        let keys = Keys {
            id: "AKIAIOSFODNN7EXAMPLE".into(),
            secret: "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY".into(),
            session_token: None,
            expiry: None,
        };
        let mut headers =
            vec![("range", "bytes=0-9".into()), ("host", "examplebucket.s3.amazonaws.com".into())];
        let now = "2013-05-24T00:00:00Z".parse().unwrap();
        sign(&keys, "us-east-1", now, &Uri::from_static("/test.txt"), &mut headers);
        let expected = "f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41";
        assert_eq!(headers.last().unwrap().1.rsplit('=').next(), Some(expected));
    }
}
