//! Pools of connections, one for each set of trusted authorities.

use std::collections::HashMap;
use std::path::PathBuf;

use parking_lot::Mutex;
use ureq::Agent;
use ureq::config::Config;
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{Connector, DefaultConnector};

use super::proxy::AbsoluteForm;
use crate::remote::retry::timeout;

/// Enough to keep the connection of every prefetching thread and every probe.
const IDLE_CONNECTIONS: usize = 64;

/// The certificate authorities that a connection accepts.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Trust {
    /// For plain HTTP, which is spared the loading of any.
    Nobody,
    /// The system's, or those in `SSL_CERT_FILE` and `SSL_CERT_DIR`.
    System,
    /// Those, and the ones in this file.
    SystemAnd(PathBuf),
}

/// An agent follows no redirect, and uses no proxy unless a request names one.
#[derive(Default)]
pub struct Agents {
    direct: Mutex<HashMap<Trust, Agent>>,
    forwarding: Mutex<HashMap<Trust, Agent>>,
}

impl Agents {
    pub fn direct(&self, trust: Trust) -> Agent {
        let mut agents = self.direct.lock();
        agents.entry(trust).or_insert_with_key(|trust| config(trust).new_agent()).clone()
    }

    /// For the URLs of [`Proxy::forwarding_url`](super::proxy::Proxy::forwarding_url).
    pub fn forwarding(&self, trust: Trust) -> Agent {
        let new = |trust: &Trust| {
            let connector = DefaultConnector::new().chain(AbsoluteForm);
            Agent::with_parts(config(trust), connector, DefaultResolver::default())
        };
        self.forwarding.lock().entry(trust).or_insert_with_key(new).clone()
    }
}

fn config(trust: &Trust) -> Config {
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
}

fn root_certificates(trust: &Trust) -> RootCerts {
    let mut loads = Vec::new();
    if *trust != Trust::Nobody {
        loads.push(rustls_native_certs::load_native_certs());
    }
    if let Trust::SystemAnd(bundle) = trust {
        loads.push(rustls_native_certs::load_certs_from_paths(Some(bundle), None));
    }
    for error in loads.iter().flat_map(|load| &load.errors) {
        log::warn!("can't load certificates: {error}");
    }
    let certificates = loads.iter().flat_map(|load| &load.certs);
    certificates.map(|der| Certificate::from_der(der).to_owned()).into()
}
