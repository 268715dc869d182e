//! The AWS settings and the sources of keys. Every endpoint is on loopback.

use super::proxy::{Proxy, answer};
use super::s3::{SOURCE, small_bucket, with_keys, without_keys};
use super::servers::{ACCESS_KEY, nginx, nginx_with_tls};
use super::*;
use crate::support::have;

fn configure(place: &Place, name: &str, text: &str) {
    fs::create_dir_all(place.join(".aws")).unwrap();
    fs::write(place.join(".aws").join(name), text).unwrap();
}

fn keys_text(id: &str) -> String {
    format!("aws_access_key_id = {id}\naws_secret_access_key = {SECRET}\n")
}

fn keys_json(token_name: &str) -> String {
    let keys = serde_json::json!({
        "Version": 1, "AccessKeyId": ACCESS_KEY, "SecretAccessKey": SECRET,
        token_name: "token", "Expiration": "2999-01-01T00:00:00+00:00",
    });
    keys.to_string()
}

#[test]
fn the_endpoint_may_come_from_a_services_section() {
    let Some((place, server)) = small_bucket() else { return };
    let wrong = Proxy::before(&server);
    let (keys, right_url, wrong_url) = (keys_text(ACCESS_KEY), server.url(""), wrong.url(""));
    let config = format!(
        "[default]\nendpoint_url = {wrong_url}\n\
         [profile b]\n{keys}endpoint_url = {wrong_url}\nservices = local\n\
         [profile c]\nendpoint_url = {wrong_url}\nservices = absent\n\
         [services local]\nsts =\n  endpoint_url = {wrong_url}\ns3 =\n  endpoint_url = {right_url}\n"
    );
    configure(&place, "config", &config);
    assert_gives(&cat(place.dumpfs().env("AWS_DEFAULT_PROFILE", "b"), SOURCE, 0), 0);
    assert_refused(&cat(place.dumpfs().env("AWS_PROFILE", "c"), SOURCE, 0), "absent]", "config");
    assert!(wrong.requests().is_empty());
    assert_gives(&cat(with_keys(&place, right_url).env("HOME", "/dev/null"), SOURCE, 0), 0);
}

#[test]
fn a_profile_may_name_authorities_and_the_addressing_style() {
    let place = Place::new();
    let Some(secure) = nginx_with_tls(&place, "rewrite ^/files(.*) $1;") else { return };
    fs::rename(place.join("ca.pem"), place.join("my ca.pem")).unwrap();
    let config = "[default]\nca_bundle = ~/my ca.pem\ns3 =\n    addressing_style = virtual\n";
    configure(&place, "config", config);
    let endpoint = secure.url("").replace("http:", "https:");
    assert_gives(&cat(&mut with_keys(&place, endpoint), SOURCE, 0), 0);

    // As a proxy, the server is reached without the name being looked up.
    let Some(plain) = nginx(&place, "if ($host != files.localhost) { return 404; }") else {
        return;
    };
    let mut command = with_keys(&place, format!("http://localhost:{}", plain.port));
    assert_gives(&cat(command.env("http_proxy", plain.url("")), SOURCE, 0), 0);
}

/// Version 1, which pip installs, can't export keys.
fn path_with_aws_cli() -> Option<String> {
    let path = std::env::var("PATH").unwrap();
    let is_version_2 = |folder: &&str| {
        let said = Command::new(Path::new(folder).join("aws")).arg("--version").output();
        said.is_ok_and(|said| said.stdout.starts_with(b"aws-cli/2"))
    };
    let folder = path.split(':').find(is_version_2);
    have(folder.is_some(), "version 2 of the AWS CLI");
    Some(format!("{}:{path}", folder?))
}

#[test]
fn a_role_is_assumed_through_the_aws_cli() {
    let Some((place, server)) = small_bucket() else { return };
    let Some(path) = path_with_aws_cli() else { return };
    let sts = Proxy::before(&server);
    let assumed = format!(
        "<AssumeRoleResponse><AssumeRoleResult><Credentials><AccessKeyId>{ACCESS_KEY}</AccessKeyId>\
         <SecretAccessKey>{SECRET}</SecretAccessKey><SessionToken>token</SessionToken>\
         <Expiration>2999-01-01T00:00:00Z</Expiration></Credentials></AssumeRoleResult>\
         </AssumeRoleResponse>"
    );
    sts.always(answer("200 OK", &assumed));
    // Older versions of the CLI take an endpoint for STS only from their table of endpoints.
    let endpoints = serde_json::json!({"version": 3, "partitions": [{
        "partition": "aws", "dnsSuffix": "localhost", "regionRegex": ".*", "regions": {},
        "defaults": {"hostname": format!("127.0.0.1:{}", sts.port), "protocols": ["http"],
            "signatureVersions": ["v4"]},
        "services": {"sts": {"endpoints": {"us-east-1": {}}}},
    }]});
    let role = "role_arn = arn:aws:iam::123456789012:role/backup\nsource_profile = default";
    configure(&place, "config", &format!("[default]\nregion = us-east-1\n{role}\n"));
    configure(&place, "credentials", &format!("[default]\n{}", keys_text("BASEKEY")));
    configure(&place, "endpoints.json", &endpoints.to_string());
    let mut command = without_keys(&place, server.url(""));
    command.env("AWS_DATA_PATH", place.join(".aws")).env("AWS_ENDPOINT_URL_STS", sts.url(""));
    // Whatever else the CLI may want goes no further than this.
    command.env("https_proxy", sts.url("")).env("PATH", path);
    assert_gives(&cat(&mut command, SOURCE, 0), 0);
    assert!(sts.requests()[0].contains("Credential=BASEKEY/"), "{:?}", sts.requests());
}

#[test]
fn a_process_or_a_containers_service_may_give_the_keys() {
    let Some((place, server)) = small_bucket() else { return };
    let service = Proxy::before(&server);
    service.always(answer("200 OK", &keys_json("Token")));
    let mut command = without_keys(&place, server.url(""));
    command.env("AWS_CONTAINER_CREDENTIALS_FULL_URI", service.url("keys"));
    assert_gives(&cat(command.env("AWS_CONTAINER_AUTHORIZATION_TOKEN", "let me"), SOURCE, 0), 0);
    assert!(service.requests()[0].contains("authorization: let me"));

    fs::write(place.join("my $keys"), keys_json("SessionToken")).unwrap();
    configure(&place, "config", "[default]\ncredential_process = cat \"my $keys\"\n");
    assert_gives(&cat(&mut without_keys(&place, server.url("")), SOURCE, 0), 0);
    fs::remove_file(place.join("my $keys")).unwrap();
    let failed = cat(&mut without_keys(&place, server.url("")), SOURCE, 0);
    assert_refused(&failed, "credential_process gives no keys: cat: ", "yourself");
}

#[test]
fn a_mount_reads_new_keys_when_the_old_ones_expire() {
    let place = Place::new();
    let rules = "if (-f $document_root/expired) { set $state expired$http_authorization; }
                 if ($state ~ expired.*OLD) { return 400 '<Code>ExpiredToken</Code>'; }
                 rewrite ^/files(.*) $1;";
    let Some(server) = nginx(&place, rules) else { return };
    configure(&place, "credentials", &format!("[default]\n{}", keys_text("OLD")));
    let mut command = without_keys(&place, server.url(""));
    let Some(mount) = Mount::with(command.args(["mount", SOURCE])) else { return };
    place.publish("expired", b"");
    assert!(!can_read(&mount, 3));
    configure(&place, "credentials", &format!("[default]\n{}", keys_text("NEW")));
    assert!(can_read(&mount, 3));
}

#[test]
fn a_redirect_is_signed_only_within_the_store() {
    let Some((place, server)) = small_bucket() else { return };
    let [origin, target] = [(); 2].map(|()| Proxy::before(&server));
    let redirect = |url: String| answer(&format!("307 Temporary Redirect\r\nLocation: {url}"), "");
    origin.always(redirect(target.url("files/a.dump")));
    assert_gives(&cat(&mut with_keys(&place, origin.url("")), SOURCE, 0), 0);

    target.heal();
    origin.always(redirect(target.url("files/a.dump").replace("127.0.0.1", "localhost")));
    assert_refused(&cat(&mut with_keys(&place, origin.url("")), SOURCE, 0), "denied", "keys");
    assert!(!target.requests()[0].contains("authorization"));
}

#[test]
fn a_key_may_have_any_characters_a_version_and_a_payer() {
    let Some((place, server)) = small_bucket() else { return };
    let proxy = Proxy::before(&server);
    fs::rename(place.join("files/a.dump"), place.join("files/a#1?b")).unwrap();
    let mut command = with_keys(&place, proxy.url(""));
    command.env("AWS_REQUEST_PAYER", "requester");
    assert_gives(&cat(&mut command, "s3://files/a#1?b?versionId=3/L+x", 0), 0);
    let request = &proxy.requests()[0];
    assert!(request.starts_with("GET /files/a%231%3Fb?versionId=3%2FL%2Bx "), "{request}");
    assert!(request.contains("x-amz-request-payer: requester"), "{request}");
    let absent = cat(&mut with_keys(&place, proxy.url("")), "s3://files/b#2?c", 0);
    assert_refused(&absent, "s3://files/b#2?c: there is no such object", "check the key");
}
