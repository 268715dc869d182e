//! What the failure of a connection, a proxy or TLS means, and what to try.

use std::fs::File;
use std::io;

use rustls::CertificateError;

use crate::error::{Error, ErrorKind};
use crate::remote::retry::Failure;
use crate::text::Escaped;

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
        ureq::Error::Http(_) | ureq::Error::BadUri(_) | ureq::Error::InvalidProxyUrl => {
            Failure::permanent(
                ErrorKind::Invalid,
                "no valid request can be made",
                "look for stray characters in the URL and the keys",
            )
        }
        ureq::Error::ConnectProxyFailed(why) => proxy_refusal(&why),
        ureq::Error::Protocol(_) => Failure::transient("the server's answer is not valid HTTP"),
        _ => Failure::transient("the connection failed"),
    }
}

fn tls_failure(error: &rustls::Error) -> Failure {
    use CertificateError as Bad;
    let said = Escaped(error.to_string().as_bytes()).to_string();
    let lacks_file =
        std::env::var_os("SSL_CERT_FILE").is_some_and(|path| File::open(path).is_err());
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

/// `why` ends with the proxy's status, if it gave one.
fn proxy_refusal(why: &str) -> Failure {
    let status = why.rsplit_once('/').and_then(|(_, status)| status.parse::<u16>().ok());
    match status {
        Some(status @ 400..=499) => Failure::permanent(
            ErrorKind::PermissionDenied,
            format!("the proxy refuses the connection ({status})"),
            "check https_proxy, which may need USER:PASSWORD@, or name the server in no_proxy",
        ),
        _ => Failure::transient("the proxy can't reach the server"),
    }
}
