//! The keys of an EC2 instance's role, from its metadata service (IMDSv2). Only on request.

use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
use serde::Deserialize;

use super::settings::{Keys, variable};
use crate::error::ErrorKind;
use crate::remote::http::{Response, Trust, agent};
use crate::remote::retry::{Attempt, Failure};

const DEFAULT_ENDPOINT: &str = "http://169.254.169.254";
/// AWS has new keys ready at least five minutes before the old ones expire.
const RENEWAL_MARGIN: SignedDuration = SignedDuration::from_mins(4);
const MAX_ANSWER_LEN: u64 = 64 << 10;

pub struct InstanceRole {
    endpoint: String,
    current: Mutex<Option<(Keys, Timestamp)>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct RoleCredentials {
    access_key_id: String,
    secret_access_key: String,
    token: Option<String>,
    expiration: String,
}

impl InstanceRole {
    pub fn new() -> Self {
        let endpoint = variable("AWS_EC2_METADATA_SERVICE_ENDPOINT");
        let endpoint = endpoint.as_deref().unwrap_or(DEFAULT_ENDPOINT).trim_end_matches('/').into();
        Self { endpoint, current: Mutex::new(None) }
    }

    pub fn keys(&self) -> Attempt<Keys> {
        let mut current = self.current.lock();
        match &*current {
            Some((keys, expiry)) if Timestamp::now().duration_until(*expiry) > RENEWAL_MARGIN => {
                Ok(keys.clone())
            }
            _ => Ok(current.insert(self.ask()?).0.clone()),
        }
    }

    fn ask(&self) -> Attempt<(Keys, Timestamp)> {
        let agent = agent(Trust::Nobody);
        let session = agent.put(format!("{}/latest/api/token", self.endpoint));
        let token = text(session.header("x-aws-ec2-metadata-token-ttl-seconds", 60).send_empty())?;
        let get = |role: &str| {
            let url = format!("{}/latest/meta-data/iam/security-credentials/{role}", self.endpoint);
            text(agent.get(url).header("x-aws-ec2-metadata-token", token.trim()).call())
        };
        let roles = get("")?;
        let answer = get(roles.lines().next().unwrap_or_default())?;
        let role: RoleCredentials = serde_json::from_str(&answer).map_err(|_| no_keys())?;
        let expiry = role.expiration.parse().map_err(|_| no_keys())?;
        let (id, secret) = (role.access_key_id, role.secret_access_key);
        Ok((Keys { id, secret, session_token: role.token }, expiry))
    }
}

fn text(outcome: Result<Response, ureq::Error>) -> Attempt<String> {
    let silent = || Failure::transient("the instance metadata service does not answer");
    let mut response = outcome.map_err(|_| silent())?;
    match response.status().as_u16() {
        200 => {
            let body = response.body_mut().with_config().limit(MAX_ANSWER_LEN);
            body.read_to_string().map_err(|_| silent())
        }
        429 | 500..=599 => Err(silent()),
        _ => Err(no_keys()),
    }
}

fn no_keys() -> Failure {
    Failure::permanent(
        ErrorKind::PermissionDenied,
        "the instance metadata service gives no keys",
        "attach a role to the instance, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
    )
}
