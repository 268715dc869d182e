//! URLs as users type them and as redirects give them.

use percent_encoding::{AsciiSet, CONTROLS, percent_encode};
use ureq::http::Uri;

use crate::error::{Error, Result};

/// What can't stand in a request line. `%` stays, so that a signed URL is sent as it was signed.
const UNSAFE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');

/// The error does not quote the URL, which may hold secrets.
pub fn parse(text: &[u8]) -> Result<Uri> {
    match percent_encode(text, UNSAFE).to_string().parse::<Uri>() {
        Ok(url) if matches!(url.scheme_str(), Some("http" | "https")) => Ok(url),
        _ => Err(Error::invalid("not a valid http:// or https:// URL")),
    }
}

/// Where a `Location` header leads from `base` (RFC 3986, section 5.2).
pub fn resolve(base: &Uri, location: &[u8]) -> Result<Uri> {
    let location = percent_encode(location, UNSAFE).to_string();
    let location = location.split('#').next().unwrap_or_default();
    let scheme = base.scheme_str().unwrap_or_default();
    let origin = format!("{scheme}://{}", host_header(base));
    let has_scheme = location.split(['/', '?']).next().is_some_and(|first| first.contains(':'));
    let absolute = if has_scheme {
        location.to_owned()
    } else if location.starts_with("//") {
        format!("{scheme}:{location}")
    } else if location.starts_with('/') {
        format!("{origin}{location}")
    } else if location.starts_with('?') {
        format!("{origin}{}{location}", base.path())
    } else {
        let (folder, _) = base.path().rsplit_once('/').unwrap_or_default();
        format!("{origin}{folder}/{location}")
    };
    let url = parse(absolute.as_bytes())?;
    let (scheme, path) = (url.scheme_str().unwrap_or_default(), without_dot_segments(url.path()));
    let query = url.query().map(|query| format!("?{query}")).unwrap_or_default();
    parse(format!("{scheme}://{}{path}{query}", host_header(&url)).as_bytes())
}

fn without_dot_segments(path: &str) -> String {
    let mut kept = Vec::new();
    for segment in path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => drop(kept.pop()),
            name => kept.push(name),
        }
    }
    if path.ends_with("/.") || path.ends_with("/..") {
        kept.push("");
    }
    format!("/{}", kept.join("/"))
}

pub fn is_secure(url: &Uri) -> bool {
    url.scheme_str() == Some("https")
}

/// The host, with the port unless that is the scheme's own.
pub fn host_header(url: &Uri) -> String {
    let host = url.host().unwrap_or_default().to_ascii_lowercase();
    match (url.port_u16(), is_secure(url)) {
        (None, _) | (Some(443), true) | (Some(80), false) => host,
        (Some(port), _) => format!("{host}:{port}"),
    }
}

/// Whether `url` has the host and port of `origin`, and no less security.
pub fn is_same_server(origin: &Uri, url: &Uri) -> bool {
    host_header(origin) == host_header(url) && (is_secure(url) || !is_secure(origin))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_location_is_relative_to_the_request() {
        let base = parse(b"https://h:8/a/b?q").unwrap();
        for (location, expected) in [
            ("c d#e", "https://h:8/a/c%20d"),
            ("/c?u=http://x", "https://h:8/c?u=http://x"),
            ("../../c/./é?../x", "https://h:8/c/%C3%A9?../x"),
            ("c/..", "https://h:8/a/"),
            ("?r", "https://h:8/a/b?r"),
            ("//g/c", "https://g/c"),
            ("http://g/c%2F", "http://g/c%2F"),
        ] {
            assert_eq!(resolve(&base, location.as_bytes()).unwrap().to_string(), expected);
        }
        assert!(resolve(&base, b"file:///etc/passwd").is_err());
    }
}
