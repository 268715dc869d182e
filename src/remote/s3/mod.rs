//! `s3://BUCKET/KEY`: an HTTP object whose requests are signed.

mod keys;
mod list;
mod profile;
mod providers;
mod settings;
mod sign;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use ureq::http::Uri;

use keys::Credentials;
pub use list::list;
use profile::Profile;
use settings::{Settings, is_region};

use super::http::{Agents, Client, Headers, Refusal, Site, Trust, url};
use super::retry::{Attempt, Failure, retry};
use crate::error::{ErrorKind, Result};

/// A signature covers a query's values with everything encoded but these.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const RESERVED_IN_PATH: &AsciiSet = &RESERVED.remove(b'/');

/// The refusals that other keys may cure.
const KEY_ERRORS: [&str; 5] = [
    "ExpiredToken",
    "InvalidToken",
    "TokenRefreshRequired",
    "InvalidAccessKeyId",
    "SignatureDoesNotMatch",
];

/// The user's S3 account, which all `s3://` sources share.
pub struct Store {
    agents: Arc<Agents>,
    settings: Settings,
    credentials: Credentials,
    /// Of the buckets that S3 has said are in another region.
    regions: Mutex<HashMap<String, String>>,
}

impl Store {
    pub fn load(agents: Arc<Agents>) -> Result<Self> {
        let settings = Settings::load(&Profile::load()?)?;
        let credentials = retry(|| Credentials::load(agents.clone()))?;
        Ok(Self { agents, settings, credentials, regions: Mutex::default() })
    }
}

/// A client for one object, or for one version of it.
pub fn object(
    store: &Arc<Store>,
    bucket: &str,
    key: &[u8],
    version: Option<&[u8]>,
) -> Result<Client> {
    let query = version.map(|version| format!("versionId={}", encode_value(version)));
    Ok(Request::new(store, bucket, key, query)?.into_client())
}

fn encode_value(value: &[u8]) -> String {
    percent_encode(value, RESERVED).to_string()
}

struct Request {
    store: Arc<Store>,
    bucket: String,
    /// The path within the bucket and the query, encoded.
    target: String,
    /// S3 may correct the region, and with it the URL.
    location: Mutex<Location>,
}

#[derive(Default)]
struct Location {
    region: String,
    url: Uri,
}

impl Request {
    fn new(store: &Arc<Store>, bucket: &str, key: &[u8], query: Option<String>) -> Result<Self> {
        let query = query.map(|query| format!("?{query}")).unwrap_or_default();
        let request = Self {
            store: store.clone(),
            bucket: bucket.into(),
            target: format!("/{}{query}", percent_encode(key, RESERVED_IN_PATH)),
            location: Mutex::default(),
        };
        let known = store.regions.lock().get(bucket).cloned();
        *request.location.lock() =
            request.locate(known.as_ref().unwrap_or(&store.settings.region))?;
        Ok(request)
    }

    fn into_client(self) -> Client {
        let agents = self.store.agents.clone();
        Client::new(self, agents)
    }

    fn locate(&self, region: &str) -> Result<Location> {
        let url = self.store.settings.bucket_url(region, &self.bucket) + &self.target;
        Ok(Location { region: region.into(), url: url::parse(url.as_bytes())? })
    }

    /// Tells whether `region` is news.
    fn move_to(&self, region: &str) -> bool {
        let mut location = self.location.lock();
        if location.region == region || !is_region(region) {
            return false;
        }
        let Ok(moved) = self.locate(region) else { return false };
        *location = moved;
        self.store.regions.lock().insert(self.bucket.clone(), region.into());
        true
    }
}

impl Site for Request {
    fn url(&self) -> Uri {
        self.location.lock().url.clone()
    }

    /// A redirect within the store is signed too, unless it comes with a signature of its own.
    fn authorize(&self, url: &Uri, headers: &mut Headers) -> Attempt<()> {
        let Store { settings, credentials, .. } = &*self.store;
        let is_signature = |pair: &str| {
            ["X-Amz-Signature=", "Signature="].iter().any(|start| pair.starts_with(start))
        };
        let is_presigned = url.query().unwrap_or_default().split('&').any(is_signature);
        if is_presigned || !settings.owns(&url.host().unwrap_or_default().to_ascii_lowercase()) {
            return Ok(());
        }
        if settings.is_requester_paying {
            headers.push(("x-amz-request-payer", "requester".into()));
        }
        if let Some(keys) = credentials.keys()? {
            let region = self.location.lock().region.clone();
            sign::sign(&keys, &region, jiff::Timestamp::now(), url, headers);
        }
        Ok(())
    }

    fn renew(&self, refusal: &Refusal, sent: Instant) -> Attempt<bool> {
        let credentials = &self.store.credentials;
        let blames_keys = refusal.code.as_deref().is_some_and(|code| KEY_ERRORS.contains(&code));
        // Stores word it differently, and keys that lie in a file cost little to read again.
        let is_denied = matches!(refusal.status.as_u16(), 401 | 403) && !credentials.expire();
        if blames_keys || is_denied { credentials.renew(sent) } else { Ok(false) }
    }

    fn explain(&self, refusal: &Refusal) -> Failure {
        let status = refusal.status.as_u16();
        if let (301 | 307 | 400, Some(region)) = (status, &refusal.region)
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
            (401 | 403, _) if self.store.credentials.are_anonymous() => denied(
                "access is denied, and no keys were given",
                "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE; for the keys \
                 of an EC2 instance's role, set AWS_EC2_METADATA_DISABLED=false",
            ),
            (401 | 403, _) => denied(
                "access is denied",
                "check that the keys are right and allow s3:GetObject; without s3:ListBucket, \
                 a folder or a missing object is denied too; where the requester pays, set \
                 AWS_REQUEST_PAYER=requester",
            ),
            (404, "NoSuchBucket") => {
                missing("there is no such bucket", "check its name, and AWS_ENDPOINT_URL")
            }
            (404, "NoSuchVersion") => missing(
                "the object has no such version",
                "list them with `aws s3api list-object-versions`",
            ),
            (404, _) => missing("there is no such object", "check the key with `aws s3 ls`"),
            (301, _) | (_, "AuthorizationHeaderMalformed") => {
                refusal.because(ErrorKind::Io, "the bucket is in another region", "set AWS_REGION")
            }
            _ => refusal.explain(),
        }
    }

    fn trust(&self) -> Trust {
        self.store.settings.trust.clone()
    }
}

#[cfg(feature = "fuzzing")]
pub fn fuzz(bytes: &[u8]) {
    profile::fuzz(bytes);
    list::fuzz(bytes);
}
