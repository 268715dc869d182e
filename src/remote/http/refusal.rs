//! The cause and cure of each error status.

use std::io::Read;
use std::time::Duration;

use ureq::http::StatusCode;

use super::{Body, Response, header};
use crate::error::ErrorKind;
use crate::remote::retry::Failure;

const MAX_BODY_LEN: u64 = 16 << 10;

/// What is kept of an error response. Its text is not: S3's quotes the key and the signature.
pub struct Refusal {
    pub status: StatusCode,
    /// S3's word for the error, such as `NoSuchKey`. A presigned URL gets these too.
    pub code: Option<String>,
    /// Where S3 says that the bucket is.
    pub region: Option<String>,
    retry_after: Duration,
}

impl Refusal {
    pub fn read(response: Response) -> Self {
        let status = response.status();
        let retry_after = header(&response, "retry-after").and_then(pause).unwrap_or_default();
        let region = header(&response, "x-amz-bucket-region").map(str::to_owned);
        let mut body = Vec::new();
        // The status alone will do if the body is lost.
        let _ = Body::of(response).take(MAX_BODY_LEN).read_to_end(&mut body);
        let body = String::from_utf8_lossy(&body);
        let region = region.or_else(|| word_in(&body, "Region"));
        Self { status, code: word_in(&body, "Code"), region, retry_after }
    }

    /// `403 Forbidden, AccessDenied`.
    fn summary(&self) -> String {
        let reason = self.status.canonical_reason().unwrap_or("error");
        let code = self.code.as_ref().map(|code| format!(", {code}")).unwrap_or_default();
        format!("{} {reason}{code}", self.status.as_u16())
    }

    pub fn because(&self, kind: ErrorKind, cause: &str, cure: &str) -> Failure {
        Failure::permanent(kind, format!("{cause} ({})", self.summary()), cure)
    }

    pub fn explain(&self) -> Failure {
        match (self.status.as_u16(), self.code.as_deref()) {
            (408 | 429 | 500..=599, _) | (_, Some("RequestTimeout")) => {
                let mut cause = format!("the server answers {}", self.summary());
                if let seconds @ 1.. = self.retry_after.as_secs() {
                    cause += &format!(" and asks for a pause of {seconds} s");
                }
                Failure::Transient { cause, pause: self.retry_after }
            }
            (412, _) => Failure::Changed,
            (_, Some("InvalidObjectState")) => self.because(
                ErrorKind::Io,
                "the object is in an archived storage class, such as Glacier",
                "restore it with `aws s3api restore-object`, and try again when that has finished",
            ),
            (401, _) => self.because(
                ErrorKind::PermissionDenied,
                "the server wants a valid user name and password",
                "give them in the URL, as USER:PASSWORD@HOST, or check those that you gave",
            ),
            (407, _) => self.because(
                ErrorKind::PermissionDenied,
                "the proxy wants a valid user name and password",
                "give them in http_proxy, as USER:PASSWORD@HOST, or name the server in no_proxy",
            ),
            (403, _) => self.because(
                ErrorKind::PermissionDenied,
                "access is denied",
                "check your credentials and the file's permissions; a signed URL may have expired",
            ),
            (404 | 410, _) => {
                self.because(ErrorKind::NotFound, "the server has no such file", "check the URL")
            }
            _ => self.because(ErrorKind::Io, "the request is refused", "check the URL with curl"),
        }
    }
}

/// Retry-After is a number of seconds or a date.
fn pause(value: &str) -> Option<Duration> {
    if let Ok(seconds) = value.parse() {
        return Some(Duration::from_secs(seconds));
    }
    let until = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(value).ok()?;
    jiff::Timestamp::now().duration_until(until).try_into().ok()
}

/// The text of an XML element, if it is one plain word.
fn word_in(xml: &str, element: &str) -> Option<String> {
    let (_, rest) = xml.split_once(&format!("<{element}>"))?;
    let (word, _) = rest.split_once('<')?;
    let is_plain = word.len() <= 64 && word.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    is_plain.then(|| word.to_owned())
}
