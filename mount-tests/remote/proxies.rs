//! `http_proxy` and its kin, through tinyproxy.

use super::proxy::Proxy;
use super::servers::{nginx, nginx_with_tls, tinyproxy};
use super::*;

#[test]
fn a_proxy_is_used_where_curl_would_use_it() {
    let place = Place::new();
    let (Some(plain), Some(secure)) = (nginx(&place, ""), nginx_with_tls(&place, "")) else {
        return;
    };
    let Some(proxy) = tinyproxy(&place, secure.port) else { return };
    let origin = Proxy::before(&plain);
    let address = format!("me:{SECRET}@127.0.0.1:{}", proxy.port);
    let is_proxied = |variables: &[(&str, &str)]| {
        origin.heal();
        assert_gives(&cat(place.dumpfs().envs(variables.to_vec()), &origin.url("a.dump"), 1), 1);
        origin.requests().iter().all(|request| request.contains("tinyproxy"))
    };
    assert!(is_proxied(&[("http_proxy", &address)]));
    assert!(is_proxied(&[("ALL_PROXY", &address), ("no_proxy", "localhost")]));
    assert!(!is_proxied(&[("HTTP_PROXY", &address), ("https_proxy", &address)]));
    assert!(!is_proxied(&[("http_proxy", &address), ("NO_PROXY", "a.example, 127.0.0.0/8")]));

    let secure_url = secure.url("a.dump").replace("http:", "https:");
    let through = |variable, proxy: &str, url: &str| {
        cat(place.dumpfs().env(variable, proxy).env("SSL_CERT_FILE", place.join("ca.pem")), url, 1)
    };
    assert_gives(&through("https_proxy", &address, &secure_url), 1);
    assert_refused(&through("https_proxy", &proxy.url(""), &secure_url), "(407)", "PASSWORD@");
    let plain_url = plain.url("a.dump");
    assert_refused(&through("http_proxy", &proxy.url(""), &plain_url), "(407", "PASSWORD@");
    let socks = format!("socks5://{address}");
    assert_refused(&through("all_proxy", &socks, &plain_url), "no HTTP proxy", "no_proxy");
    drop(proxy);
    assert_refused(&through("http_proxy", &address, &plain_url), "proxy in http_proxy", "port");
}
