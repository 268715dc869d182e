//! Programs and services that hand out temporary keys. All answer in nearly the same JSON.

use std::io::{IsTerminal, Read, Seek};
use std::net::IpAddr;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use bstr::ByteSlice;

use super::keys::Keys;
use crate::error::{Error, ErrorKind};
use crate::remote::child::let_signals_through;
use crate::remote::http::{Agents, Response, Trust, url};
use crate::remote::retry::{Attempt, Failure, patience};
use crate::remote::variable;
use crate::text::Escaped;

const INSTANCE_ENDPOINT: &str = "http://169.254.169.254";
const CONTAINER_ENDPOINT: &str = "http://169.254.170.2";
/// Besides loopback, the hosts that ECS and EKS serve keys from without TLS.
const CONTAINER_HOSTS: [&str; 4] = ["localhost", "169.254.170.2", "169.254.170.23", "fd00:ec2::23"];
const MAX_ANSWER_LEN: u64 = 64 << 10;

/// For roles and single sign-on, whose protocols we leave to the AWS CLI.
pub fn aws_cli(profile: &str, may_ask_instance: bool) -> Attempt<Keys> {
    let mut command = Command::new("aws");
    command.args(["configure", "export-credentials", "--format", "process"]);
    if profile != "default" {
        command.env("AWS_PROFILE", profile);
    }
    command.env("AWS_EC2_METADATA_DISABLED", (!may_ask_instance).to_string());
    let cure = "a role or single sign-on needs the AWS CLI 2.9 or later; \
                check that `aws configure export-credentials` works";
    run(command, "the AWS CLI", cure)
}

/// As in the AWS CLI, the line is split into words, and no shell sees it.
pub fn process(line: &str) -> Attempt<Keys> {
    let cure = "run that command from ~/.aws/config yourself";
    let words = shlex::split(line).unwrap_or_default();
    let Some((program, arguments)) = words.split_first() else {
        return Err(no_keys("credential_process", "it has an open quote", cure));
    };
    let mut command = Command::new(program);
    command.args(arguments);
    run(command, "credential_process", cure)
}

fn run(mut command: Command, name: &str, cure: &str) -> Attempt<Keys> {
    let failed = |error| no_keys(name, &Error::io("can't run it", error).to_string(), cure);
    // Files, since a pipe that nobody drains would block it.
    let mut output = tempfile::tempfile().map_err(failed)?;
    let mut errors = tempfile::tempfile().map_err(failed)?;
    // Standard input may be the archive.
    command.stdin(Stdio::null()).stdout(output.try_clone().map_err(failed)?);
    if !std::io::stderr().is_terminal() {
        command.stderr(errors.try_clone().map_err(failed)?);
    }
    let mut child = let_signals_through(&mut command).spawn().map_err(failed)?;
    let deadline = Instant::now() + patience();
    let status = loop {
        if let Some(status) = child.try_wait().map_err(failed)? {
            break status;
        }
        if Instant::now() > deadline {
            let _ = (child.kill(), child.wait());
            return Err(no_keys(name, "it timed out", cure));
        }
        std::thread::sleep(Duration::from_millis(5));
    };
    let mut text = Vec::new();
    let file = if status.success() { &mut output } else { &mut errors };
    file.rewind()
        .and_then(|()| file.take(MAX_ANSWER_LEN).read_to_end(&mut text))
        .map_err(failed)?;
    if !status.success() {
        let mut lines = text.trim_ascii().lines();
        let said = lines.clone().rfind(|line| line.contains_str("rror")).or(lines.next_back());
        let why = said.map_or_else(|| status.to_string(), |line| Escaped(line).to_string());
        return Err(no_keys(name, &why, cure));
    }
    parse(&text, name, cure)
}

/// The keys of an ECS task or an EKS pod, if the environment says where they are.
pub fn container(agents: &Agents) -> Attempt<Option<Keys>> {
    let (name, cure) = ("the container's service", "check the AWS_CONTAINER_* variables");
    let relative = variable("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI");
    let address = relative.map(|path| format!("{CONTAINER_ENDPOINT}{path}"));
    let Some(address) = address.or_else(|| variable("AWS_CONTAINER_CREDENTIALS_FULL_URI")) else {
        return Ok(None);
    };
    let address = url::parse(address.as_bytes()).map_err(|_| no_keys(name, "bad URL", cure))?;
    let host = address.host().unwrap_or_default().trim_matches(['[', ']']);
    let is_loopback = host.parse::<IpAddr>().is_ok_and(|address| address.is_loopback());
    let trust = if url::is_secure(&address) { Trust::System } else { Trust::Nobody };
    if trust == Trust::Nobody && !is_loopback && !CONTAINER_HOSTS.contains(&host) {
        return Err(no_keys(name, "on another machine it must use https", cure));
    }
    let token = match variable("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE") {
        Some(path) => {
            let unread = |_| no_keys(name, "its token file can't be read", cure);
            Some(std::fs::read_to_string(path).map_err(unread)?)
        }
        None => variable("AWS_CONTAINER_AUTHORIZATION_TOKEN"),
    };
    let mut request = agents.direct(trust).get(&address);
    if let Some(token) = token {
        request = request.header("authorization", token.trim());
    }
    parse(text(request.call(), name, cure)?.as_bytes(), name, cure).map(Some)
}

/// The keys of an EC2 instance's role, by IMDSv2.
pub fn instance(agents: &Agents) -> Attempt<Keys> {
    let name = "the instance metadata service";
    let cure = "attach a role to the instance, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY";
    let endpoint = variable("AWS_EC2_METADATA_SERVICE_ENDPOINT");
    let endpoint = endpoint.as_deref().unwrap_or(INSTANCE_ENDPOINT).trim_end_matches('/');
    let agent = agents.direct(Trust::Nobody);
    let session = agent.put(format!("{endpoint}/latest/api/token"));
    let session = session.header("x-aws-ec2-metadata-token-ttl-seconds", 60);
    let token = text(session.send_empty(), name, cure)?;
    let get = |role: &str| {
        let url = format!("{endpoint}/latest/meta-data/iam/security-credentials/{role}");
        text(agent.get(url).header("x-aws-ec2-metadata-token", token.trim()).call(), name, cure)
    };
    let roles = get("")?;
    parse(get(roles.lines().next().unwrap_or_default())?.as_bytes(), name, cure)
}

fn text(outcome: Result<Response, ureq::Error>, name: &str, cure: &str) -> Attempt<String> {
    let silent = || Failure::transient(format!("{name} does not answer"));
    let mut response = outcome.map_err(|_| silent())?;
    match response.status().as_u16() {
        200 => {
            let body = response.body_mut().with_config().limit(MAX_ANSWER_LEN);
            body.read_to_string().map_err(|_| silent())
        }
        429 | 500..=599 => Err(silent()),
        status => Err(no_keys(name, &format!("status {status}"), cure)),
    }
}

/// The parser's own message could quote a secret.
fn parse(json: &[u8], name: &str, cure: &str) -> Attempt<Keys> {
    serde_json::from_slice(json)
        .map_err(|_| no_keys(name, "its answer is not the usual JSON", cure))
}

fn no_keys(name: &str, why: &str, cure: &str) -> Failure {
    Failure::permanent(ErrorKind::PermissionDenied, format!("{name} gives no keys: {why}"), cure)
}
