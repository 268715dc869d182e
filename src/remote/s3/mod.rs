//! `s3://BUCKET/KEY`: an HTTP object whose requests are signed.

mod instance;
mod profile;
mod settings;
mod sign;

use parking_lot::Mutex;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use ureq::http::Uri;

#[cfg(feature = "fuzzing")]
pub use profile::fuzz;
use settings::{KeySource, Settings, is_region};

use super::http::{Headers, Refusal, Site, Trust, parse_url};
use super::retry::{Attempt, Failure};
use crate::error::{ErrorKind, Result};

/// A signature covers the path with everything encoded but these.
const RESERVED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b'/');

pub struct Bucket {
    name: String,
    encoded_key: String,
    endpoint: Option<Uri>,
    keys: KeySource,
    /// S3 may correct the region, and with it the URL.
    location: Mutex<Location>,
}

struct Location {
    region: String,
    url: Uri,
}

impl Bucket {
    pub fn new(name: &str, key: &[u8]) -> Result<Self> {
        let Settings { region, endpoint, keys } = Settings::load()?;
        let encoded_key = percent_encode(key, RESERVED).to_string();
        let url = object_url(endpoint.as_ref(), &region, name, &encoded_key)?;
        let location = Mutex::new(Location { region, url });
        Ok(Self { name: name.into(), encoded_key, endpoint, keys, location })
    }

    /// Tells whether `region` is news.
    fn move_to(&self, region: &str) -> bool {
        let mut location = self.location.lock();
        if location.region == region || !is_region(region) {
            return false;
        }
        let Ok(url) = object_url(self.endpoint.as_ref(), region, &self.name, &self.encoded_key)
        else {
            return false;
        };
        *location = Location { region: region.into(), url };
        true
    }
}

/// AWS wants the bucket in the host name, where its certificate allows. Other stores all take it
/// in the path.
fn object_url(endpoint: Option<&Uri>, region: &str, bucket: &str, key: &str) -> Result<Uri> {
    let domain = if region.starts_with("cn-") { "amazonaws.com.cn" } else { "amazonaws.com" };
    let is_label = bucket.chars().all(|c| matches!(c, 'a'..='z' | '0'..='9' | '-'));
    let url = match endpoint {
        Some(endpoint) => format!("{}/{bucket}/{key}", endpoint.to_string().trim_end_matches('/')),
        None if is_label => format!("https://{bucket}.s3.{region}.{domain}/{key}"),
        None => format!("https://s3.{region}.{domain}/{bucket}/{key}"),
    };
    parse_url(url.as_bytes())
}

impl Site for Bucket {
    fn url(&self) -> Uri {
        self.location.lock().url.clone()
    }

    fn authorize(&self, url: &Uri, headers: &mut Headers) -> Attempt<()> {
        if let Some(keys) = self.keys.get()? {
            let region = self.location.lock().region.clone();
            sign::sign(&keys, &region, jiff::Timestamp::now(), url.path(), headers);
        }
        Ok(())
    }

    fn explain(&self, refusal: &Refusal) -> Failure {
        let status = refusal.status.as_u16();
        if let (301 | 400, Some(region)) = (status, &refusal.region)
            && self.move_to(region)
        {
            return Failure::transient(format!("the bucket is in {region}"));
        }
        let denied = |cause, cure| refusal.because(ErrorKind::PermissionDenied, cause, cure);
        let missing = |cause, cure| refusal.because(ErrorKind::NotFound, cause, cure);
        match (status, refusal.code.as_deref().unwrap_or_default()) {
            (_, "InvalidObjectState") => refusal.explain(),
            (_, "InvalidAccessKeyId") => {
                denied("the access key is not known", "check AWS_ACCESS_KEY_ID and the endpoint")
            }
            (_, "SignatureDoesNotMatch") => {
                denied("the secret key is wrong", "check AWS_SECRET_ACCESS_KEY")
            }
            (_, "ExpiredToken" | "InvalidToken" | "TokenRefreshRequired") => {
                denied("the session token is no longer valid", "get new keys, and start again")
            }
            (_, "RequestTimeTooSkewed") => {
                denied("this machine's clock is too far from the server's", "set the clock")
            }
            (401 | 403, _) if matches!(self.keys, KeySource::Anonymous) => denied(
                "access is denied, and no keys were given",
                "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE; for the keys \
                 of an EC2 instance's role, set AWS_EC2_METADATA_DISABLED=false",
            ),
            (401 | 403, _) => denied(
                "access is denied",
                "check that the keys are right and allow s3:GetObject; without s3:ListBucket, \
                 a missing object is denied too",
            ),
            (404, "NoSuchBucket") => {
                missing("there is no such bucket", "check its name, and AWS_ENDPOINT_URL")
            }
            (404, _) => missing("there is no such object", "check the key with `aws s3 ls`"),
            (301, _) | (_, "AuthorizationHeaderMalformed") => {
                refusal.because(ErrorKind::Io, "the bucket is in another region", "set AWS_REGION")
            }
            _ => refusal.explain(),
        }
    }

    fn trust(&self) -> Trust {
        Trust::Aws
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bucket_is_in_the_host_name_only_where_aws_can_certify_it() {
        let url = |endpoint, bucket| object_url(endpoint, "eu-west-1", bucket, "k").unwrap();
        assert_eq!(url(None, "a-b"), "https://a-b.s3.eu-west-1.amazonaws.com/k");
        assert_eq!(url(None, "a.b"), "https://s3.eu-west-1.amazonaws.com/a.b/k");
        let endpoint = parse_url(b"http://127.0.0.1:9000").unwrap();
        assert_eq!(url(Some(&endpoint), "a-b"), "http://127.0.0.1:9000/a-b/k");
    }
}
