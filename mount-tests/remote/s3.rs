//! `s3://` from a server that checks signatures. Every command is given its endpoint.

use super::proxy::{Proxy, answer};
use super::servers::{ACCESS_KEY, Server, s3};
use super::*;

pub const SOURCE: &str = "s3://files/a.dump";

pub fn without_keys(place: &Place, endpoint: String) -> Command {
    let mut command = place.dumpfs();
    command.env("AWS_ENDPOINT_URL", endpoint);
    command
}

pub fn with_keys(place: &Place, endpoint: String) -> Command {
    let mut command = without_keys(place, endpoint);
    command.env("AWS_ACCESS_KEY_ID", ACCESS_KEY).env("AWS_SECRET_ACCESS_KEY", SECRET);
    command
}

/// s3s-fs hashes a whole object for each request, so this one is small.
pub fn small_bucket() -> Option<(Place, Server)> {
    let place = Place::new();
    let mut tree = Tree::new();
    tree.add_file(path_of(0), contents_of(0));
    place.publish("a.dump", Dump::new(Dialect::Bsd44, Order::Little).write(&tree).bytes());
    let server = s3(&place)?;
    Some((place, server))
}

#[test]
fn requests_are_signed_in_the_authorization_header() {
    let Some((place, server)) = small_bucket() else { return };
    let (proxy, key) = (Proxy::before(&server), "a b+c=é%20&(~).dump");
    fs::rename(place.join("files/a.dump"), place.join("files").join(key)).unwrap();
    let mut command = with_keys(&place, proxy.url(""));
    command.env("AWS_SESSION_TOKEN", "token").env("AWS_REGION", "eu-west-1");
    let ran = cat(command.env("DUMPFS_LOG", "trace"), &format!("s3://files/{key}"), 0);
    assert_gives(&ran, 0);
    assert!(!ran.stderr.contains(SECRET) && !ran.stderr.contains(ACCESS_KEY), "{}", ran.stderr);
    assert!(proxy.requests().len() > 1);
    for request in proxy.requests() {
        let has_all =
            ["authorization: AWS4-HMAC-SHA256", "/eu-west-1/s3/", "security-token: token"];
        assert!(has_all.iter().all(|part| request.contains(part)), "{request}");
    }
}

#[test]
fn each_refusal_has_its_cause_and_cure() {
    let Some((place, server)) = small_bucket() else { return };
    let keyed = || with_keys(&place, server.url(""));
    let wrong_secret = cat(keyed().env("AWS_SECRET_ACCESS_KEY", "wrong"), SOURCE, 0);
    assert_refused(&wrong_secret, "the secret key is wrong", "AWS_SECRET_ACCESS_KEY");
    let wrong_id = cat(keyed().env("AWS_ACCESS_KEY_ID", "WRONG"), SOURCE, 0);
    assert_refused(&wrong_id, "(403 Forbidden", "keys are right");
    let half = cat(keyed().env_remove("AWS_ACCESS_KEY_ID"), SOURCE, 0);
    assert_refused(&half, "only half", "set both");
    let elsewhere = cat(keyed().env("AWS_REGION", "x.localhost/"), SOURCE, 0);
    assert_refused(&elsewhere, "region is not valid", "AWS_REGION");
    assert_refused(&cat(&mut keyed(), "s3://files/absent", 0), "no such object", "check the key");
    assert_refused(&cat(&mut keyed(), "s3://files", 0), "no such file", "begin with the host");

    // s3s-fs has no storage classes, so this answer is as S3's API reference describes it.
    let proxy = Proxy::before(&server);
    let error =
        format!("<Error><Code>InvalidObjectState</Code><Message>{SECRET}</Message></Error>");
    proxy.always(answer("403 Forbidden", &error));
    let archived = cat(&mut with_keys(&place, proxy.url("")), SOURCE, 0);
    assert_refused(&archived, "archived storage class", "restore-object");
}

#[test]
fn a_bucket_in_another_region_is_signed_for_there() {
    let Some((place, server)) = small_bucket() else { return };
    let proxy = Proxy::before(&server);
    let moved = answer("301 Moved Permanently\r\nx-amz-bucket-region: ap-south-1", "");
    proxy.plan(move |number| (number == 0).then(|| moved.clone()));
    assert_gives(&cat(&mut with_keys(&place, proxy.url("")), SOURCE, 0), 0);
    assert!(proxy.requests()[1..].iter().all(|request| request.contains("/ap-south-1/s3/")));
}

#[test]
fn a_profile_gives_what_the_environment_lacks() {
    let Some((place, server)) = small_bucket() else { return };
    fs::create_dir(place.join(".aws")).unwrap();
    let keys = format!("aws_access_key_id = {ACCESS_KEY}\naws_secret_access_key = {SECRET}");
    fs::write(place.join(".aws/credentials"), format!("[backup]\n{keys}\n")).unwrap();
    fs::write(place.join(".aws/config"), "[profile sso]\nsso_session = corp\n").unwrap();
    let using =
        |profile| cat(without_keys(&place, server.url("")).env("AWS_PROFILE", profile), SOURCE, 0);
    assert_gives(&using("backup"), 0);
    let mut without_cli = without_keys(&place, server.url(""));
    without_cli.env("AWS_PROFILE", "sso").env("PATH", place.join("files"));
    assert_refused(&cat(&mut without_cli, SOURCE, 0), "CLI gives no keys", "export-credentials");
    assert_refused(&using("other"), "no AWS profile other", "AWS_PROFILE");
}

#[test]
fn instance_metadata_is_asked_only_on_request() {
    let Some((place, server)) = small_bucket() else { return };
    let metadata = Proxy::before(&server);
    let role = serde_json::json!({
        "AccessKeyId": ACCESS_KEY, "SecretAccessKey": SECRET, "Token": "token",
        "Expiration": "2999-01-01T00:00:00Z",
    });
    let answers = ["session".to_owned(), "backup-role".to_owned(), role.to_string()];
    metadata.plan(move |number| Some(answer("200 OK", &answers[number % 3])));
    let command = || {
        let mut command = without_keys(&place, server.url(""));
        command.env("AWS_EC2_METADATA_SERVICE_ENDPOINT", metadata.url(""));
        command
    };
    assert_refused(
        &cat(&mut command(), SOURCE, 0),
        "no keys were given",
        "METADATA_DISABLED=false",
    );
    assert!(metadata.requests().is_empty());

    assert_gives(&cat(command().env("AWS_EC2_METADATA_DISABLED", "false"), SOURCE, 0), 0);
    let [session, _, keys] = &metadata.requests()[..] else { panic!("not three requests") };
    assert!(session.starts_with("PUT /latest/api/token "), "{session}");
    assert!(keys.contains("/backup-role ") && keys.contains("token: session"), "{keys}");
}
