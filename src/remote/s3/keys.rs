//! Finding the keys, in the AWS CLI's order, and renewing them.

use std::sync::Arc;
use std::time::Instant;

use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
use serde::Deserialize;

use super::profile::Profile;
use super::providers;
use crate::error::ErrorKind;
use crate::remote::http::Agents;
use crate::remote::retry::{Attempt, Failure};
use crate::remote::variable;

/// AWS has new keys ready at least five minutes before the old ones expire.
const RENEWAL_MARGIN: SignedDuration = SignedDuration::from_mins(4);
/// Keeps keys that always expire soon from being fetched for every request.
const MIN_RENEWAL_SECONDS: u64 = 10;

/// It has no `Debug`, so that it can't reach a log.
#[derive(Clone, PartialEq, Eq, Deserialize)]
pub struct Keys {
    #[serde(rename = "AccessKeyId")]
    pub id: String,
    #[serde(rename = "SecretAccessKey")]
    pub secret: String,
    #[serde(rename = "SessionToken", alias = "Token")]
    pub session_token: Option<String>,
    #[serde(rename = "Expiration")]
    pub expiry: Option<String>,
}

struct Loaded {
    /// With none, requests go unsigned, which a public bucket allows.
    keys: Option<Keys>,
    at: Instant,
}

impl Loaded {
    fn is_due(&self) -> bool {
        let expiry = self.keys.as_ref().and_then(|keys| keys.expiry.as_ref()?.parse().ok());
        let Some(left) = expiry.map(|expiry: Timestamp| Timestamp::now().duration_until(expiry))
        else {
            return false;
        };
        left < RENEWAL_MARGIN && self.at.elapsed().as_secs() >= MIN_RENEWAL_SECONDS
    }
}

pub struct Credentials {
    agents: Arc<Agents>,
    loaded: Mutex<Loaded>,
}

impl Credentials {
    pub fn load(agents: Arc<Agents>) -> Attempt<Self> {
        Ok(Self { loaded: Mutex::new(load(&agents)?), agents })
    }

    pub fn keys(&self) -> Attempt<Option<Keys>> {
        let mut loaded = self.loaded.lock();
        if loaded.is_due() {
            *loaded = load(&self.agents)?;
        }
        Ok(loaded.keys.clone())
    }

    pub fn are_anonymous(&self) -> bool {
        self.loaded.lock().keys.is_none()
    }

    /// Whether the keys have an expiry of their own, and so are renewed in time.
    pub fn expire(&self) -> bool {
        self.loaded.lock().keys.as_ref().is_some_and(|keys| keys.expiry.is_some())
    }

    /// Looks for the keys again. True if they may differ from those of a request `sent` before.
    pub fn renew(&self, sent: Instant) -> Attempt<bool> {
        let mut loaded = self.loaded.lock();
        if loaded.at > sent {
            return Ok(true);
        }
        let old = std::mem::replace(&mut *loaded, load(&self.agents)?);
        Ok(old.keys != loaded.keys)
    }
}

fn load(agents: &Agents) -> Attempt<Loaded> {
    Ok(Loaded { keys: find(agents)?, at: Instant::now() })
}

fn find(agents: &Agents) -> Attempt<Option<Keys>> {
    let from = |place: &str, keys: Keys| {
        log::debug!("S3 keys come from {place}");
        Ok(Some(keys))
    };
    if let Some(keys) = keys_in(|name| variable(&name.to_ascii_uppercase()))? {
        return from("the environment", keys);
    }
    let profile = Profile::load().map_err(Failure::Permanent)?;
    let may_ask_instance = match variable("AWS_EC2_METADATA_DISABLED") {
        Some(disabled) => disabled.eq_ignore_ascii_case("false"),
        None => profile.names_instance_role(),
    };
    // Keys beside a role only serve to assume it.
    let logins = ["role_arn", "sso_session", "sso_start_url", "login_session"];
    if logins.into_iter().any(|key| profile.get(key).is_some())
        || variable("AWS_WEB_IDENTITY_TOKEN_FILE").is_some()
    {
        return from("the AWS CLI", providers::aws_cli(profile.name(), may_ask_instance)?);
    }
    if let Some(keys) = keys_in(|name| profile.get(name))? {
        return from("the AWS profile", keys);
    }
    if let Some(command) = profile.line("credential_process") {
        return from("credential_process", providers::process(command)?);
    }
    if let Some(keys) = providers::container(agents)? {
        return from("the container's credentials service", keys);
    }
    if may_ask_instance {
        return from("the instance metadata service", providers::instance(agents)?);
    }
    log::debug!("no S3 keys are given, so requests are not signed");
    Ok(None)
}

fn keys_in(setting: impl Fn(&str) -> Option<String>) -> Attempt<Option<Keys>> {
    match (setting("aws_access_key_id"), setting("aws_secret_access_key")) {
        (Some(id), Some(secret)) => {
            Ok(Some(Keys { id, secret, session_token: setting("aws_session_token"), expiry: None }))
        }
        (None, None) => Ok(None),
        _ => Err(Failure::permanent(
            ErrorKind::Invalid,
            "only half of an AWS key pair is given",
            "set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
        )),
    }
}
