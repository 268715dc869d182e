//! Where the store is: from the `AWS_*` variables, and else from the AWS profile.

use std::net::IpAddr;

use ureq::http::Uri;

use super::profile::{Profile, expand_home};
use crate::error::{Error, Result};
use crate::remote::http::{Trust, url};
use crate::remote::variable;

const DEFAULT_REGION: &str = "us-east-1";

pub struct Settings {
    pub region: String,
    pub endpoint: Option<Uri>,
    /// The bucket goes in the host name where it can, and not in the path.
    prefers_virtual_host: bool,
    /// AWS's name for the service, as a host name has it: `s3`, `s3-fips.dualstack`.
    service: String,
    pub trust: Trust,
    /// The user agrees to pay for requests to a bucket whose owner does not.
    pub is_requester_paying: bool,
}

impl Settings {
    pub fn load(profile: &Profile) -> Result<Self> {
        let setting = |name: &str, key| variable(name).or_else(|| profile.get(key));
        let is_on =
            |name, key| setting(name, key).is_some_and(|on| on.eq_ignore_ascii_case("true"));
        let region = variable("AWS_REGION").or_else(|| setting("AWS_DEFAULT_REGION", "region"));
        let region = region.unwrap_or_else(|| DEFAULT_REGION.into());
        if !is_region(&region) {
            return Err(Error::invalid("the AWS region is not valid")
                .with_hint("set AWS_REGION to a name such as eu-west-1"));
        }
        let ignores_endpoint =
            is_on("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS", "ignore_configured_endpoint_urls");
        let endpoint = if ignores_endpoint { None } else { endpoint(profile)? };
        let prefers_virtual_host = match profile.get("s3.addressing_style").as_deref() {
            None | Some("auto") => endpoint.is_none(),
            Some("virtual") => true,
            Some("path") => false,
            Some(_) => {
                return Err(Error::invalid("the AWS profile's addressing_style is not valid")
                    .with_hint("write auto, virtual or path"));
            }
        };
        let mut service = String::from("s3");
        if is_on("AWS_USE_FIPS_ENDPOINT", "use_fips_endpoint") {
            service += "-fips";
        }
        let dual_stack = ["use_dualstack_endpoint", "s3.use_dualstack_endpoint"];
        if dual_stack.into_iter().any(|key| is_on("AWS_USE_DUALSTACK_ENDPOINT", key)) {
            service += ".dualstack";
        }
        let bundle =
            variable("AWS_CA_BUNDLE").or_else(|| profile.line("ca_bundle").map(Into::into));
        let bundle = bundle.and_then(|path| expand_home(&path));
        let payer = setting("AWS_REQUEST_PAYER", "request_payer");
        Ok(Self {
            region,
            endpoint,
            prefers_virtual_host,
            service,
            trust: bundle.map_or(Trust::System, Trust::SystemAnd),
            is_requester_paying: payer.as_deref() == Some("requester"),
        })
    }

    /// With no slash at its end.
    pub fn bucket_url(&self, region: &str, bucket: &str) -> String {
        let Some(endpoint) = &self.endpoint else {
            let domain = if region.starts_with("cn-") { "com.cn" } else { "com" };
            let host = format!("{}.{region}.amazonaws.{domain}", self.service);
            return self.url_at("https", &host, bucket);
        };
        let host = endpoint.host().unwrap_or_default();
        if host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok() {
            return format!("{}/{bucket}", endpoint.to_string().trim_end_matches('/'));
        }
        let place = format!("{}{}", url::host_header(endpoint), endpoint.path());
        self.url_at(endpoint.scheme_str().unwrap_or_default(), place.trim_end_matches('/'), bucket)
    }

    /// A wildcard certificate covers one label, so a bucket with a dot stays in the path.
    fn url_at(&self, scheme: &str, place: &str, bucket: &str) -> String {
        let fits = |c| matches!(c, 'a'..='z' | '0'..='9' | '-') || c == '.' && scheme == "http";
        if self.prefers_virtual_host && bucket.chars().all(fits) {
            format!("{scheme}://{bucket}.{place}")
        } else {
            format!("{scheme}://{place}/{bucket}")
        }
    }

    /// Whether a host belongs to the store, so that a redirect to it may be signed.
    pub fn owns(&self, host: &str) -> bool {
        let is_within = |domain: &str| host == domain || host.ends_with(&format!(".{domain}"));
        match &self.endpoint {
            Some(endpoint) => is_within(&endpoint.host().unwrap_or_default().to_ascii_lowercase()),
            None => is_within("amazonaws.com") || is_within("amazonaws.com.cn"),
        }
    }
}

fn endpoint(profile: &Profile) -> Result<Option<Uri>> {
    let variables = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"];
    let given = match variables.into_iter().find_map(variable) {
        Some(given) => Some(given),
        None => profile.service_endpoint()?.or_else(|| profile.get("endpoint_url")),
    };
    given.map(|text| url::parse(text.as_bytes())).transpose().map_err(|error| {
        error.about("the S3 endpoint").with_hint("write AWS_ENDPOINT_URL as https://HOST[:PORT]")
    })
}

/// A region becomes part of a host name, so it must not be able to change the domain.
pub fn is_region(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bucket_is_in_the_host_name_only_where_that_can_work() {
        let url = |endpoint: Option<&str>, prefers_virtual_host, bucket| {
            let settings = Settings {
                region: String::new(),
                endpoint: endpoint.map(|text| text.parse().unwrap()),
                prefers_virtual_host,
                service: "s3".into(),
                trust: Trust::System,
                is_requester_paying: false,
            };
            settings.bucket_url("eu-west-1", bucket)
        };
        assert_eq!(url(None, true, "a-b"), "https://a-b.s3.eu-west-1.amazonaws.com");
        assert_eq!(url(None, true, "a.b"), "https://s3.eu-west-1.amazonaws.com/a.b");
        assert_eq!(url(Some("http://127.0.0.1:9000"), true, "a-b"), "http://127.0.0.1:9000/a-b");
        assert_eq!(url(Some("http://h:9000/x/"), false, "a-b"), "http://h:9000/x/a-b");
        assert_eq!(url(Some("http://h:9000"), true, "a.b"), "http://a.b.h:9000");
    }
}
