//! `http_proxy`, `https_proxy`, `all_proxy` and `no_proxy`, as curl reads them.
//!
//! An `https` request goes through a CONNECT tunnel, which ureq makes. A plain one is handed to the
//! proxy whole, since most proxies refuse a tunnel to any port but 443.

use std::net::IpAddr;

use ureq::http::Uri;
use ureq::unversioned::transport::{Buffers, ConnectionDetails, Connector, NextTimeout, Transport};

use super::{basic_authorization, url};
use crate::error::{Error, Result};
use crate::remote::variable;

const DEFAULT_PORT: u16 = 1080;

/// It has no `Debug`, so that a password can't reach a log.
pub struct Proxy {
    /// The variable that names it.
    pub variable: &'static str,
    scheme: &'static str,
    /// `user:password`, still percent-encoded.
    login: Option<String>,
    pub host_and_port: String,
}

impl Proxy {
    /// `None` if `url` is to be reached directly.
    pub fn for_url(url: &Uri) -> Result<Option<Self>> {
        // A CGI program's client can set HTTP_PROXY, so that one counts only in lower case.
        let names: &[&'static str] = if url::is_secure(url) {
            &["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"]
        } else {
            &["http_proxy", "all_proxy", "ALL_PROXY"]
        };
        let Some((name, value)) = names.iter().find_map(|&name| Some((name, variable(name)?)))
        else {
            return Ok(None);
        };
        let exceptions = variable("no_proxy").or_else(|| variable("NO_PROXY")).unwrap_or_default();
        if is_listed(url.host().unwrap_or_default(), &exceptions) {
            return Ok(None);
        }
        let hint = "write http://HOST:PORT, or name the server in no_proxy";
        let invalid = || Error::invalid(format!("{name} names no HTTP proxy")).with_hint(hint);
        Self::parse(name, &value).map(Some).ok_or_else(invalid)
    }

    fn parse(variable: &'static str, value: &str) -> Option<Self> {
        let (scheme, rest) = value.split_once("://").unwrap_or(("http", value));
        let scheme =
            ["http", "https"].into_iter().find(|known| known.eq_ignore_ascii_case(scheme))?;
        let (login, rest) = match rest.rsplit_once('@') {
            Some((login, rest)) => (Some(login.to_owned()), rest),
            None => (None, rest),
        };
        let url = url::parse(format!("{scheme}://{rest}").as_bytes()).ok()?;
        let port = url.port_u16().unwrap_or(if url::is_secure(&url) { 443 } else { DEFAULT_PORT });
        Some(Self { variable, scheme, login, host_and_port: format!("{}:{port}", url.host()?) })
    }

    pub fn is_secure(&self) -> bool {
        self.scheme == "https"
    }

    pub fn tunnel(&self) -> Result<ureq::Proxy, ureq::Error> {
        let login = self.login.as_ref().map(|login| format!("{login}@")).unwrap_or_default();
        ureq::Proxy::new(&format!("{}://{login}{}", self.scheme, self.host_and_port))
    }

    /// The proxy's own URL, with `url` for its path. [`AbsoluteForm`] sends it as the proxy expects.
    pub fn forwarding_url(&self, url: &Uri) -> String {
        format!("{}://{}/{url}", self.scheme, self.host_and_port)
    }

    pub fn authorization(&self) -> Option<String> {
        self.login.as_ref().map(|login| basic_authorization(login.as_bytes()))
    }
}

/// Whether `no_proxy` has the host, a domain that it is in, or a network that it is in.
fn is_listed(host: &str, list: &str) -> bool {
    let host = host.trim_matches(['[', ']', '.']).to_ascii_lowercase();
    let matches = |entry: &str| {
        let entry = entry.trim_matches(['[', ']', '.']).to_ascii_lowercase();
        match host.parse() {
            Ok(address) => is_in_network(address, &entry).unwrap_or(false),
            Err(_) => host == entry || host.ends_with(&format!(".{entry}")),
        }
    };
    list == "*" || list.split([',', ' ', '\t']).filter(|entry| !entry.is_empty()).any(matches)
}

/// `network` is an address, with or without `/BITS`.
fn is_in_network(address: IpAddr, network: &str) -> Option<bool> {
    let (start, bits) = network.split_once('/').unwrap_or((network, "128"));
    let (common_bits, all_bits) = match (address, start.parse().ok()?) {
        (IpAddr::V4(ours), IpAddr::V4(start)) => {
            ((ours.to_bits() ^ start.to_bits()).leading_zeros(), 32)
        }
        (IpAddr::V6(ours), IpAddr::V6(start)) => {
            ((ours.to_bits() ^ start.to_bits()).leading_zeros(), 128)
        }
        _ => return None,
    };
    Some(common_bits >= bits.parse::<u32>().ok()?.min(all_bits))
}

/// Turns `GET /http://host/path` into `GET http://host/path` (RFC 9112, section 3.2.2), a form
/// that ureq does not write.
#[derive(Debug)]
pub struct AbsoluteForm;

#[derive(Debug)]
pub struct ToProxy<T>(T);

impl<T: Transport> Connector<T> for AbsoluteForm {
    type Out = ToProxy<T>;

    fn connect(
        &self,
        _: &ConnectionDetails<'_>,
        connection: Option<T>,
    ) -> Result<Option<Self::Out>, ureq::Error> {
        Ok(connection.map(ToProxy))
    }
}

impl<T: Transport> Transport for ToProxy<T> {
    fn transmit_output(&mut self, len: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        const SLASH: usize = "GET ".len();
        let output = &mut self.0.buffers().output()[..len];
        if !output.starts_with(b"GET /") {
            return self.0.transmit_output(len, timeout);
        }
        output.copy_within(SLASH + 1.., SLASH);
        self.0.transmit_output(len - 1, timeout)
    }

    fn buffers(&mut self) -> &mut dyn Buffers {
        self.0.buffers()
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.0.await_input(timeout)
    }

    fn is_open(&mut self) -> bool {
        self.0.is_open()
    }

    fn is_tls(&self) -> bool {
        self.0.is_tls()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The rules are those of `--noproxy` in curl(1).
    #[test]
    fn no_proxy_has_hosts_domains_and_networks() {
        for (host, list, expected) in [
            ("a.example", "*", true),
            ("a.example", "b, *", false),
            ("www.Local.example", "x,local.example", true),
            ("local.example", ".local.example", true),
            ("notlocal.example", "local.example", false),
            ("192.168.3.4", "192.168.0.0/16", true),
            ("192.169.3.4", "192.168.0.0/16 3.4", false),
            ("[::1]", "::1", true),
            ("127.0.0.1", "127.0.0.2,localhost", false),
        ] {
            assert_eq!(is_listed(host, list), expected, "{host} in {list}");
        }
    }
}
