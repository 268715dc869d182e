//! Telling a remote source from a local path, and naming it without its secrets.

use std::fmt;
use std::io::ErrorKind;
use std::net::Ipv6Addr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use bstr::ByteSlice;

use crate::error::Error;
use crate::text::Escaped;

/// A source on another machine. It shows with no user name, password or query string from a URL,
/// and has no `Debug`, so that those can't reach a log.
pub struct Address {
    public: Vec<u8>,
    #[cfg_attr(not(feature = "remote"), allow(dead_code))]
    pub(super) target: Target,
}

#[cfg_attr(not(feature = "remote"), allow(dead_code))]
pub(super) enum Target {
    /// `login` is the `user:password` taken out of the URL, still percent-encoded.
    Web {
        url: Vec<u8>,
        login: Option<Vec<u8>>,
    },
    S3 {
        bucket: String,
        /// Empty, or ending in a slash, for a folder.
        key: Vec<u8>,
        version: Option<Vec<u8>>,
    },
    Ssh {
        destination: String,
        path: Vec<u8>,
    },
    Refused(Error),
}

impl Address {
    /// `None` for a local path. As with scp, `a:b` is remote and `./a:b` is not, but a local file
    /// named `a:b` wins.
    pub fn of(source: &Path) -> Option<Self> {
        let address = Self::parse(source.as_os_str().as_bytes())?;
        let is_local = match source.symlink_metadata() {
            Ok(_) => true,
            Err(error) => error.kind() == ErrorKind::NotADirectory,
        };
        if is_local { None } else { Some(address) }
    }

    pub fn parse(text: &[u8]) -> Option<Self> {
        match text.split_once_str("://") {
            // `host://path` is no URL, but nobody writes it.
            Some((scheme, rest)) if is_scheme(scheme) => Some(Self::url(scheme, rest)),
            _ => Self::ssh(text),
        }
    }

    /// What may be shown, before escaping.
    pub fn public(&self) -> &Path {
        Path::new(std::ffi::OsStr::from_bytes(&self.public))
    }

    #[cfg(feature = "remote")]
    pub(super) fn public_bytes(&self) -> &[u8] {
        &self.public
    }

    fn url(scheme: &[u8], rest: &[u8]) -> Self {
        let scheme = scheme.to_ascii_lowercase();
        let (authority, path) = rest.split_at(rest.find_byteset("/?#").unwrap_or(rest.len()));
        let (login, host) = match authority.rsplit_once_str("@") {
            Some((login, host)) => (Some(login.to_vec()), host),
            None => (None, authority),
        };
        if !is_host_and_port(host) {
            // A password with a `/` in it ends the authority early, so none of this can be shown.
            let hint = "check the host and port; in a password, write / ? # as %2F %3F %23";
            return Self::refused(&[&scheme, b"://..."], "the URL is malformed", hint);
        }
        let public = [&scheme, &b"://"[..], host, before(path, "?#")];
        let target = match &scheme[..] {
            b"http" | b"https" => {
                Target::Web { url: [&scheme, &b"://"[..], host, before(path, "#")].concat(), login }
            }
            b"s3" if login.is_some() => {
                let hint = "give the keys in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY";
                return Self::refused(&public, "an s3:// URL takes no keys", hint);
            }
            b"s3" if !path.starts_with(b"?") && !path.starts_with(b"#") => {
                return Self::s3(host, path);
            }
            _ => {
                let hint = "use http://, https://, s3:// or [USER@]HOST:PATH, or pipe it in";
                return Self::refused(&public, "this kind of URL is not supported", hint);
            }
        };
        Self { public: public.concat(), target }
    }

    /// A key is no part of a URL: `?`, `#` and `%` in it stand for themselves.
    fn s3(bucket: &[u8], path: &[u8]) -> Self {
        let key = path.strip_prefix(b"/").unwrap_or(path);
        let (key, version) = match key.rsplit_once_str("?versionId=") {
            Some((key, version)) => (key, Some(version.to_vec())),
            None => (key, None),
        };
        let target = Target::S3 { bucket: bucket.to_str_lossy().into(), key: key.into(), version };
        Self { public: [b"s3://", bucket, path].concat(), target }
    }

    /// A host or user that ssh could take for an option, or that a shell would act on in a
    /// ProxyCommand, makes the whole a local path.
    fn ssh(text: &[u8]) -> Option<Self> {
        let first_colon = text.find_byte(b':')?;
        let word = text[..first_colon].to_ascii_lowercase();
        if matches!(&word[..], b"http" | b"https") {
            // A mistyped URL, which may hold a password.
            let hint = "write two slashes after the colon";
            return Some(Self::refused(&[&word, b":..."], "the URL is malformed", hint));
        }
        let (user, rest) = match text[..first_colon].rfind_byte(b'@') {
            Some(at) => text.split_at(at + 1),
            None => (&b""[..], text),
        };
        let (host, path) = match rest.strip_prefix(b"[") {
            Some(bracketed) => bracketed.split_once_str("]:")?,
            None => rest.split_once_str(":")?,
        };
        let is_user = user.is_empty() || user.rsplit_str("@").skip(1).all(is_plain_word);
        if !is_user || !(is_plain_word(host) || is_ipv6(host)) {
            return None;
        }
        if let Some((_, after_password)) = path.rsplit_once_str("@")
            && before(after_password, "/").contains(&b':')
            && !path.starts_with(b"/")
        {
            let hint = "write USER@HOST:PATH; ssh asks for the password, or uses your keys";
            return Some(Self::refused(&[after_password], "ssh takes no password here", hint));
        }
        if path.is_empty() {
            return Some(Self::refused(&[text], "it names no file", "write [USER@]HOST:PATH"));
        }
        let destination = [user, host].concat().to_str_lossy().into();
        Some(Self { public: text.to_vec(), target: Target::Ssh { destination, path: path.into() } })
    }

    fn refused(public: &[&[u8]], why: &str, hint: &str) -> Self {
        let error = Error::invalid(why).with_hint(hint);
        Self { public: public.concat(), target: Target::Refused(error) }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Escaped(&self.public).fmt(f)
    }
}

/// For a message that may quote an argument: cuts the secrets out of each URL in it.
pub fn without_secrets(message: &str) -> String {
    let mut safe = String::new();
    let mut rest = message;
    while let Some(at) = rest.find("://") {
        let (scheme_and_text, url) = rest.split_at(at);
        let word = &url[..url.find(char::is_whitespace).unwrap_or(url.len())];
        let url = word.trim_end_matches(['\'', '"', '`', ':', ',']);
        let (url, after) = rest[at..].split_at(url.len().max("://".len()));
        safe += scheme_and_text;
        let (authority, _) = url["://".len()..].split_once('/').unwrap_or((url, ""));
        let is_s3_key = scheme_and_text.ends_with("s3") && is_plain_word(authority.as_bytes());
        if url.contains(['@', '?', '#']) && !is_s3_key {
            safe += &Address::url(b"", &url.as_bytes()["://".len()..]).public.to_str_lossy();
        } else {
            safe += url;
        }
        rest = after;
    }
    safe + rest
}

fn before<'a>(text: &'a [u8], stops: &str) -> &'a [u8] {
    &text[..text.find_byteset(stops).unwrap_or(text.len())]
}

fn is_scheme(word: &[u8]) -> bool {
    word.first().is_some_and(u8::is_ascii_alphabetic)
        && word.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b'+')
}

fn is_plain_word(word: &[u8]) -> bool {
    word.first().is_some_and(|first| first.is_ascii_alphanumeric() || *first == b'_')
        && word.iter().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(byte))
}

fn is_ipv6(host: &[u8]) -> bool {
    host.to_str_lossy().parse::<Ipv6Addr>().is_ok()
}

fn is_host_and_port(authority: &[u8]) -> bool {
    let host = match authority.rsplit_once_str(":") {
        Some((host, port)) if port.to_str_lossy().parse::<u16>().is_ok() => host,
        _ => authority,
    };
    match host {
        [b'[', address @ .., b']'] => is_ipv6(address),
        _ => is_plain_word(host),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(source: &str) -> Option<String> {
        Address::parse(source.as_bytes()).map(|address| address.to_string())
    }

    #[test]
    fn no_secret_is_shown() {
        for (source, public) in [
            ("HTTPS://me:secret@h:8/a.dump?sig=secret#secret", "https://h:8/a.dump"),
            ("http://me:se@cret@[::1]/a", "http://[::1]/a"),
            ("http://me:sec/ret@h/a", "http://..."),
            ("http://me:sec?ret@h/a", "http://..."),
            ("s3://key:sec/ret@bucket/a", "s3://..."),
            ("s3://key:secret@bucket/a", "s3://bucket/a"),
            ("s3://bucket/a#1?b", "s3://bucket/a#1?b"),
            ("ftp://me:secret@h/a", "ftp://h/a"),
            ("me:secret@h:/a", "h:/a"),
            ("http:/me:secret@h/a?secret", "http:..."),
        ] {
            assert_eq!(shown(source).unwrap(), public);
        }
        assert_eq!(
            without_secrets("found 'https://me:secret@h/a?sig=secret', not s3://b/k#1: ://"),
            "found 'https://h/a', not s3://b/k#1: ://"
        );
    }

    #[test]
    fn only_a_plain_user_and_host_reach_ssh() {
        for (source, expected, file) in [
            ("h:a", "h", "a"),
            ("me@corp@h.example:/a:b@c:d", "me@corp@h.example", "/a:b@c:d"),
            ("me@[::1]:-a $(b)", "me@::1", "-a $(b)"),
        ] {
            let Target::Ssh { destination, path } =
                Address::parse(source.as_bytes()).unwrap().target
            else {
                panic!("{source}");
            };
            assert_eq!((&*destination, &*path), (expected, file.as_bytes()));
        }
        for local in ["a", "./a:b", "/a:b", ":a", "-oA=b:c", "-l@h:a", "me@-h:a", "`a`:b", "a b:c"]
        {
            assert_eq!(shown(local), None, "{local}");
        }
    }
}
