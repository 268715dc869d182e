//! One GET: connections, certificates, redirects, and what a failure of these means.

use std::fs::File;
use std::io;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use rustls::CertificateError;
use ureq::Agent;
use ureq::http::{StatusCode, Uri};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::{Refusal, url};
use crate::error::{Error, ErrorKind};
use crate::remote::retry::{Attempt, Failure, timeout};
use crate::text::Escaped;

const MAX_REDIRECTS: usize = 10;
/// Enough to keep the connection of every prefetching thread and every probe.
const IDLE_CONNECTIONS: usize = 64;

pub type Response = ureq::http::Response<ureq::Body>;
/// Names are in lower case.
pub type Headers = Vec<(&'static str, String)>;

/// What differs between a web server and S3.
pub trait Site: Send + Sync + 'static {
    fn url(&self) -> Uri;

    /// Adds the credentials for a request with these headers.
    fn authorize(&self, url: &Uri, headers: &mut Headers) -> Attempt<()>;

    fn explain(&self, refusal: &Refusal) -> Failure {
        refusal.explain()
    }

    fn trust(&self) -> Trust {
        Trust::System
    }
}

/// The certificate authorities that a connection accepts.
#[derive(Clone, Copy)]
pub enum Trust {
    /// For plain HTTP, which is spared the loading of any.
    Nobody,
    /// The system's, or those in `SSL_CERT_FILE` and `SSL_CERT_DIR`.
    System,
    /// Those, and any in `AWS_CA_BUNDLE`.
    Aws,
}

pub struct Client {
    site: Box<dyn Site>,
    /// Where redirects last led. Going straight there saves a round trip on every request.
    shortcut: Mutex<Option<Uri>>,
    has_answered: AtomicBool,
}

impl Client {
    pub fn new(site: impl Site) -> Self {
        Self { site: Box::new(site), shortcut: Mutex::new(None), has_answered: false.into() }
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
        for redirects in 0..=MAX_REDIRECTS {
            let response = self.send(&url, headers.clone())?;
            let status = response.status();
            if matches!(status.as_u16(), 200 | 206) || status == StatusCode::RANGE_NOT_SATISFIABLE {
                if redirects > 0 {
                    *self.shortcut.lock() = Some(url);
                }
                return Ok(response);
            }
            let (true, Some(location)) = (status.is_redirection(), header(&response, "location"))
            else {
                return Err(self.site.explain(&Refusal::read(response)));
            };
            let next = url::resolve(&url, location)
                .map_err(|error| Failure::Permanent(error.about("the server's redirect")))?;
            if url::is_secure(&url) && !url::is_secure(&next) {
                let cause = "the server redirects from https to plain http";
                let cure = "to accept that, give the http:// URL yourself";
                return Err(Failure::permanent(ErrorKind::Io, cause, cure));
            }
            log::debug!("redirected to {}", Escaped(url::host_header(&next).as_bytes()));
            url = next;
        }
        let cause = format!("the server redirects more than {MAX_REDIRECTS} times");
        Err(Failure::permanent(ErrorKind::Io, cause, "check the URL with `curl -IL`"))
    }

    fn send(&self, url: &Uri, mut headers: Headers) -> Attempt<Response> {
        headers.push(("host", url::host_header(url)));
        if url::may_share_credentials(&self.site.url(), url) {
            self.site.authorize(url, &mut headers)?;
        }
        let trust = if url::is_secure(url) { self.site.trust() } else { Trust::Nobody };
        let mut request = agent(trust).get(url);
        for (name, value) in headers {
            request = request.header(name, value);
        }
        let response = request.call().map_err(|error| self.failure(url, error))?;
        self.has_answered.store(true, Ordering::Relaxed);
        Ok(response)
    }

    /// A server that has never answered is more likely misnamed than restarting.
    fn failure(&self, url: &Uri, error: ureq::Error) -> Failure {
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
                let cause = format!("can't connect to {}: {cause}", self.authority());
                let cure = "check the host and port, and that the server is running";
                Failure::permanent(ErrorKind::Io, cause, cure)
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

/// A pool of connections, which all sources share. It uses no proxy and follows no redirect.
pub fn agent(trust: Trust) -> &'static Agent {
    static AGENTS: [OnceLock<Agent>; 3] = [const { OnceLock::new() }; 3];
    AGENTS[trust as usize].get_or_init(|| {
        #[allow(deprecated, reason = "aws-lc adds post-quantum key exchange, and minutes of C")]
        let provider = rustls::crypto::ring::default_provider();
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(provider.into())
            .root_certs(root_certificates(trust));
        let timeout = Some(timeout());
        Agent::config_builder()
            .tls_config(tls.build())
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent(concat!("dumpfs/", env!("CARGO_PKG_VERSION")))
            .accept_encoding("identity")
            .timeout_resolve(timeout)
            .timeout_connect(timeout)
            .timeout_recv_response(timeout)
            .timeout_per_read(timeout)
            .timeout_per_write(timeout)
            .max_idle_connections(IDLE_CONNECTIONS)
            .max_idle_connections_per_host(IDLE_CONNECTIONS)
            .output_buffer_size(32 << 10)
            .build()
            .new_agent()
    })
}

fn root_certificates(trust: Trust) -> RootCerts {
    let mut loads = Vec::new();
    if !matches!(trust, Trust::Nobody) {
        loads.push(rustls_native_certs::load_native_certs());
    }
    if let (Trust::Aws, Some(bundle)) = (trust, std::env::var_os("AWS_CA_BUNDLE")) {
        loads.push(rustls_native_certs::load_certs_from_paths(Some(bundle.as_ref()), None));
    }
    for error in loads.iter().flat_map(|load| &load.errors) {
        log::warn!("can't load certificates: {error}");
    }
    let certificates = loads.iter().flat_map(|load| &load.certs);
    certificates.map(|der| Certificate::from_der(der).to_owned()).into()
}

/// ureq's own messages may quote the URL, so they are not passed on.
pub fn transport_failure(error: ureq::Error) -> Failure {
    match error {
        ureq::Error::Rustls(error) => tls_failure(&error),
        ureq::Error::Io(error) => match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(tls) => tls_failure(tls),
            None if error.kind() == io::ErrorKind::UnexpectedEof => {
                Failure::transient("the connection closed early")
            }
            None => Failure::transient(Error::from(error).to_string()),
        },
        ureq::Error::Timeout(_) => Failure::transient("the server timed out"),
        ureq::Error::HostNotFound => Failure::transient("the host's name is not known"),
        ureq::Error::Http(_) | ureq::Error::BadUri(_) => Failure::permanent(
            ErrorKind::Invalid,
            "no valid request can be made",
            "look for stray characters in the URL and the keys",
        ),
        ureq::Error::Protocol(_) => Failure::transient("the server's answer is not valid HTTP"),
        _ => Failure::transient("the connection failed"),
    }
}

fn tls_failure(error: &rustls::Error) -> Failure {
    use CertificateError as Bad;
    let said = Escaped(error.to_string().as_bytes()).to_string();
    let lacks_file = std::env::var_os("SSL_CERT_FILE").is_some_and(|it| File::open(it).is_err());
    let (cause, cure) = match error {
        rustls::Error::InvalidCertificate(Bad::UnknownIssuer) if lacks_file => (
            "the server's certificate can't be checked, since SSL_CERT_FILE can't be read".into(),
            "correct that variable, or unset it",
        ),
        rustls::Error::InvalidCertificate(Bad::UnknownIssuer) => (
            "the server's certificate is not signed by a trusted authority".into(),
            "set SSL_CERT_FILE to the certificate of its authority, or add that to the system's",
        ),
        rustls::Error::InvalidCertificate(Bad::NotValidForNameContext { .. }) => {
            (said, "use a host name that the certificate lists")
        }
        rustls::Error::InvalidCertificate(
            Bad::ExpiredContext { .. } | Bad::NotValidYetContext { .. },
        ) => (said, "check this machine's clock, or have the certificate renewed"),
        rustls::Error::InvalidCertificate(_) => (
            said.replace("Other(OtherError(CaUsedAsEndEntity))", "it is marked as an authority's"),
            "the server needs a certificate marked CA:FALSE, signed by one that is in \
             SSL_CERT_FILE or the system's store",
        ),
        rustls::Error::DecryptError => return Failure::transient(said),
        _ => (format!("TLS failed: {said}"), "check that this port speaks HTTPS, TLS 1.2 or later"),
    };
    Failure::permanent(ErrorKind::Io, cause, cure)
}
