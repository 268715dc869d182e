//! The region, endpoint and keys: from the `AWS_*` variables, and else from the AWS profile.

use ureq::http::Uri;

use super::instance::InstanceRole;
use super::profile::Profile;
use crate::error::{Error, Result};
use crate::remote::http::parse_url;
use crate::remote::retry::Attempt;

const DEFAULT_REGION: &str = "us-east-1";

/// It has no `Debug`, so that it can't reach a log.
#[derive(Clone)]
pub struct Keys {
    pub id: String,
    pub secret: String,
    pub session_token: Option<String>,
}

pub enum KeySource {
    /// Requests go unsigned, which a public bucket allows.
    Anonymous,
    Fixed(Keys),
    Instance(InstanceRole),
}

impl KeySource {
    pub fn get(&self) -> Attempt<Option<Keys>> {
        match self {
            Self::Anonymous => Ok(None),
            Self::Fixed(keys) => Ok(Some(keys.clone())),
            Self::Instance(role) => role.keys().map(Some),
        }
    }
}

pub struct Settings {
    pub region: String,
    pub endpoint: Option<Uri>,
    pub keys: KeySource,
}

impl Settings {
    pub fn load() -> Result<Self> {
        let profile = Profile::load()?;
        let setting = |variables: &[&str], key| {
            variables.iter().find_map(|name| variable(name)).or_else(|| profile.get(key))
        };
        let region = setting(&["AWS_REGION", "AWS_DEFAULT_REGION"], "region");
        let region = region.unwrap_or_else(|| DEFAULT_REGION.into());
        if !is_region(&region) {
            return Err(Error::invalid("the AWS region is not valid")
                .with_hint("set AWS_REGION to a name such as eu-west-1"));
        }
        let endpoint =
            setting(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"], "endpoint_url");
        let endpoint = endpoint.map(|url| parse_url(url.as_bytes())).transpose().map_err(|it| {
            it.about("the S3 endpoint").with_hint("write AWS_ENDPOINT_URL as https://HOST[:PORT]")
        })?;
        Ok(Self { region, endpoint, keys: key_source(&profile)? })
    }
}

fn key_source(profile: &Profile) -> Result<KeySource> {
    if let Some(keys) = keys_in(|name| variable(&name.to_ascii_uppercase()))? {
        log::debug!("S3 keys come from the environment");
        return Ok(KeySource::Fixed(keys));
    }
    if let Some(keys) = keys_in(|name| profile.get(name))? {
        log::debug!("S3 keys come from the AWS profile");
        return Ok(KeySource::Fixed(keys));
    }
    let helpers = ["role_arn", "sso_session", "sso_start_url", "credential_process"];
    if let Some(helper) = helpers.into_iter().find(|key| profile.get(key).is_some()) {
        return Err(Error::invalid(format!("the AWS profile's {helper} is not supported"))
            .with_hint("run `eval \"$(aws configure export-credentials --format env)\"` first"));
    }
    let may_ask_instance = match variable("AWS_EC2_METADATA_DISABLED") {
        Some(disabled) => disabled.eq_ignore_ascii_case("false"),
        None => profile.get("credential_source").as_deref() == Some("Ec2InstanceMetadata"),
    };
    if may_ask_instance {
        log::debug!("S3 keys come from the instance metadata service");
        return Ok(KeySource::Instance(InstanceRole::new()));
    }
    log::debug!("no S3 keys are given, so requests are not signed");
    Ok(KeySource::Anonymous)
}

fn keys_in(setting: impl Fn(&str) -> Option<String>) -> Result<Option<Keys>> {
    match (setting("aws_access_key_id"), setting("aws_secret_access_key")) {
        (Some(id), Some(secret)) => {
            Ok(Some(Keys { id, secret, session_token: setting("aws_session_token") }))
        }
        (None, None) => Ok(None),
        _ => Err(Error::invalid("only half of an AWS key pair is given")
            .with_hint("set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")),
    }
}

/// An empty one counts as unset.
pub fn variable(name: &str) -> Option<String> {
    let value = std::env::var(name).ok()?.trim().to_owned();
    if value.is_empty() { None } else { Some(value) }
}

/// A region becomes part of a host name, so it must not be able to change the domain.
pub fn is_region(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_')
}
