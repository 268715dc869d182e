//! One GET: credentials, proxies and redirects.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use parking_lot::Mutex;
use ureq::http::{StatusCode, Uri};

use super::proxy::Proxy;
use super::transport::transport_failure;
use super::{Agents, Refusal, Trust, url};
use crate::error::ErrorKind;
use crate::remote::retry::{Attempt, Failure};
use crate::text::Escaped;

const MAX_REDIRECTS: usize = 10;

pub type Response = ureq::http::Response<ureq::Body>;
/// Names are in lower case.
pub type Headers = Vec<(&'static str, String)>;

/// What differs between a web server and S3.
pub trait Site: Send + Sync + 'static {
    fn url(&self) -> Uri;

    /// Adds the credentials for a request with these headers, if they may go to that URL.
    fn authorize(&self, url: &Uri, headers: &mut Headers) -> Attempt<()>;

    /// Whether it now has other credentials than when the refused request was `sent`.
    fn renew(&self, refusal: &Refusal, sent: Instant) -> Attempt<bool>;

    fn explain(&self, refusal: &Refusal) -> Failure;

    fn trust(&self) -> Trust;
}

pub struct Client {
    site: Box<dyn Site>,
    agents: Arc<Agents>,
    /// Where redirects last led. Going straight there saves a round trip on every request.
    shortcut: Mutex<Option<Uri>>,
    has_answered: AtomicBool,
}

impl Client {
    pub fn new(site: impl Site, agents: Arc<Agents>) -> Self {
        let site = Box::new(site);
        Self { site, agents, shortcut: Mutex::new(None), has_answered: false.into() }
    }

    /// The host and port, which are no secret.
    pub fn authority(&self) -> String {
        url::host_header(&self.site.url())
    }

    /// Gives a response of status 200, 206 or 416.
    pub fn get(&self, headers: Headers) -> Attempt<Response> {
        let shortcut = self.shortcut.lock().clone();
        if let Some(url) = shortcut {
            let outcome = self.follow(url, &headers);
            if outcome.is_err() {
                *self.shortcut.lock() = None;
            }
            // A signed URL that a redirect gave may have expired, and the origin gives a new one.
            if !matches!(outcome, Err(Failure::Permanent(_))) {
                return outcome;
            }
        }
        self.follow(self.site.url(), &headers)
    }

    fn follow(&self, mut url: Uri, headers: &Headers) -> Attempt<Response> {
        let mut has_renewed = false;
        for redirects in 0..=MAX_REDIRECTS {
            let sent = Instant::now();
            let response = self.send(&url, headers.clone())?;
            let status = response.status();
            if matches!(status.as_u16(), 200 | 206) || status == StatusCode::RANGE_NOT_SATISFIABLE {
                if redirects > usize::from(has_renewed) {
                    *self.shortcut.lock() = Some(url);
                }
                return Ok(response);
            }
            if let (true, Some(to)) = (status.is_redirection(), response.headers().get("location"))
            {
                url = redirected(&url, to.as_bytes())?;
                continue;
            }
            let refusal = Refusal::read(response);
            if has_renewed || !self.site.renew(&refusal, sent)? {
                return Err(self.site.explain(&refusal));
            }
            has_renewed = true;
        }
        let cause = format!("the server redirects more than {MAX_REDIRECTS} times");
        Err(Failure::permanent(ErrorKind::Io, cause, "check the URL with `curl -IL`"))
    }

    fn send(&self, url: &Uri, mut headers: Headers) -> Attempt<Response> {
        headers.push(("host", url::host_header(url)));
        self.site.authorize(url, &mut headers)?;
        let proxy = Proxy::for_url(url).map_err(Failure::Permanent)?;
        let trust = |is_secure| if is_secure { self.site.trust() } else { Trust::Nobody };
        let mut request = match &proxy {
            None => self.agents.direct(trust(url::is_secure(url))).get(url),
            Some(proxy) if url::is_secure(url) => {
                let tunnel = proxy.tunnel().map_err(transport_failure)?;
                self.agents.direct(trust(true)).get(url).config().proxy(Some(tunnel)).build()
            }
            Some(proxy) => {
                headers.extend(proxy.authorization().map(|value| ("proxy-authorization", value)));
                self.agents.forwarding(trust(proxy.is_secure())).get(proxy.forwarding_url(url))
            }
        };
        for (name, value) in headers {
            request = request.header(name, value);
        }
        let response = request.call().map_err(|error| self.failure(url, proxy.as_ref(), error))?;
        self.has_answered.store(true, Ordering::Relaxed);
        Ok(response)
    }

    /// A server that has never answered is more likely misnamed than restarting.
    fn failure(&self, url: &Uri, proxy: Option<&Proxy>, error: ureq::Error) -> Failure {
        let is_absent = match &error {
            ureq::Error::HostNotFound => true,
            ureq::Error::Io(error) => {
                error.kind() == io::ErrorKind::ConnectionRefused
                    || error.to_string().contains("failed to lookup address")
            }
            _ => false,
        };
        match transport_failure(error) {
            Failure::Transient { cause, .. }
                if is_absent && !self.has_answered.load(Ordering::Relaxed) =>
            {
                let peer = proxy.map_or_else(
                    || self.authority(),
                    |proxy| format!("{}, the proxy in {}", proxy.host_and_port, proxy.variable),
                );
                let cause = format!("can't connect to {peer}: {cause}");
                let cure = "check the host and port, and that the server is running";
                Failure::permanent(ErrorKind::Unavailable, cause, cure)
            }
            Failure::Transient { cause, pause } if url::host_header(url) != self.authority() => {
                let host = url::host_header(url);
                let cause = format!("it redirects to {}: {cause}", Escaped(host.as_bytes()));
                Failure::Transient { cause, pause }
            }
            failure => failure,
        }
    }
}

pub fn header<'a>(response: &'a Response, name: &str) -> Option<&'a str> {
    response.headers().get(name)?.to_str().ok()
}

fn redirected(from: &Uri, location: &[u8]) -> Attempt<Uri> {
    let next = url::resolve(from, location)
        .map_err(|error| Failure::Permanent(error.about("the server's redirect")))?;
    if url::is_secure(from) && !url::is_secure(&next) {
        let cause = "the server redirects from https to plain http";
        let cure = "to accept that, give the http:// URL yourself";
        return Err(Failure::permanent(ErrorKind::Io, cause, cure));
    }
    log::debug!("redirected to {}", Escaped(url::host_header(&next).as_bytes()));
    Ok(next)
}
