//! Starting real servers on loopback, with throwaway keys. Each stops when it is dropped.

use std::fs::{self, File};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Command, Stdio};

use super::{Place, SECRET};
use crate::support::have_program;
use crate::support::mount::wait_until;
use crate::support::script::shell_in;

pub const ACCESS_KEY: &str = "TESTACCESSKEY";

pub struct Server {
    pub port: u16,
    process: Child,
}

impl Server {
    /// Another test may take a free port first, so a server that exits is given the next.
    fn start(place: &Place, command_for: impl Fn(u16) -> Command) -> Self {
        let log = place.join("server.log");
        for _ in 0..5 {
            let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
            let mut command = command_for(port);
            command.stdout(Stdio::null()).stderr(File::create(&log).unwrap());
            let mut server = Self { port, process: command.spawn().unwrap() };
            let mut has_exited = || server.process.try_wait().unwrap().is_some();
            wait_until("the server listens", || {
                has_exited() || TcpStream::connect(("127.0.0.1", port)).is_ok()
            });
            if !has_exited() {
                return server;
            }
        }
        panic!("the server does not start: {}", fs::read_to_string(log).unwrap());
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://127.0.0.1:{}/{path}", self.port)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

fn set_up(place: &Place, script: &str) {
    let ran = shell_in(&place.join(""), script);
    assert_eq!(ran.code, Some(0), "{}", ran.stderr);
}

/// Serves `files`. `directives` go in the `server` block.
pub fn nginx(place: &Place, directives: &str) -> Option<Server> {
    nginx_listening(place, "", directives)
}

/// With a certificate for 127.0.0.1, from the authority in `ca.pem`.
pub fn nginx_with_tls(place: &Place, directives: &str) -> Option<Server> {
    if !have_program("openssl") {
        return None;
    }
    let new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1";
    set_up(
        place,
        &format!(
            "{new} -subj /CN=authority -keyout ca.key -out ca.pem
             {new} -subj /CN=server -keyout server.key -out server.pem -CA ca.pem -CAkey ca.key \
                -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
        ),
    );
    let tls = format!("ssl_certificate server.pem; ssl_certificate_key server.key; {directives}");
    nginx_listening(place, "ssl", &tls)
}

fn nginx_listening(place: &Place, how: &str, directives: &str) -> Option<Server> {
    if !have_program("nginx") {
        return None;
    }
    Some(Server::start(place, |port| {
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path nginx-tmp;"))
            .concat();
        let configuration = format!(
            "daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
             http {{ {temporary} access_log access.log;
                 server {{ listen 127.0.0.1:{port} {how}; root files; {directives} }} }}"
        );
        let file = place.join(&format!("nginx-{port}.conf"));
        fs::write(&file, configuration).unwrap();
        let mut command = Command::new("nginx");
        command.args(["-e", "stderr", "-p"]).arg(place.join("")).arg("-c").arg(file);
        command
    }))
}

/// A forward proxy that wants `me` and `SECRET`, and tunnels only to `tunnel_port`.
pub fn tinyproxy(place: &Place, tunnel_port: u16) -> Option<Server> {
    if !have_program("tinyproxy") {
        return None;
    }
    Some(Server::start(place, |port| {
        let configuration = format!(
            "Listen 127.0.0.1\nPort {port}\nConnectPort {tunnel_port}\nBasicAuth me {SECRET}\n"
        );
        fs::write(place.join("tinyproxy.conf"), configuration).unwrap();
        let mut command = Command::new("tinyproxy");
        command.args(["-d", "-c"]).arg(place.join("tinyproxy.conf"));
        command
    }))
}

/// Has the bucket `files`, and checks each request's signature against `ACCESS_KEY` and `SECRET`.
pub fn s3(place: &Place) -> Option<Server> {
    if !have_program("s3s-fs") {
        return None;
    }
    Some(Server::start(place, |port| {
        let mut command = Command::new("s3s-fs");
        command.args(["--host", "127.0.0.1", "--port", &port.to_string()]);
        command.args(["--access-key", ACCESS_KEY, "--secret-key", SECRET]).arg(place.join(""));
        command
    }))
}

/// Lets the present user in with the key in `id`. Also writes `bin/ssh`, which runs the real one
/// with a configuration that leads every host name here, and adds its process id to `logins`.
pub fn sshd(place: &Place, directives: &str) -> Option<Server> {
    if !["sshd", "ssh", "ssh-keygen"].into_iter().all(have_program) {
        return None;
    }
    if nix::unistd::geteuid().is_root() {
        // The system's service makes this, and a container has none.
        fs::create_dir_all("/run/sshd").unwrap();
    }
    set_up(place, "for key in host id stranger; do ssh-keygen -q -t ed25519 -N '' -f $key; done");
    let found = |name| shell_in(&place.join(""), &format!("command -v {name}")).stdout;
    let top = place.0.path().display();
    let server = Server::start(place, |port| {
        let configuration = format!(
            "ListenAddress 127.0.0.1:{port}\nHostKey {top}/host\nPidFile none\nStrictModes no\n\
             AuthorizedKeysFile {top}/id.pub\nAuthenticationMethods publickey\n{directives}\n"
        );
        fs::write(place.join("sshd_config"), configuration).unwrap();
        let mut command = Command::new(found("sshd").trim());
        command.args(["-D", "-e", "-f"]).arg(place.join("sshd_config"));
        command
    });
    let host_key = fs::read_to_string(place.join("host.pub")).unwrap();
    fs::write(place.join("known_hosts"), format!("* {host_key}")).unwrap();
    let configuration = format!(
        "Host stranger\n IdentityFile {top}/stranger\n\
         Host * !stranger\n IdentityFile {top}/id\n\
         Host unknown\n UserKnownHostsFile /dev/null\n\
         Host *\n HostName 127.0.0.1\n Port {}\n IdentitiesOnly yes\n IdentityAgent none\n\
         BatchMode yes\n UserKnownHostsFile {top}/known_hosts\n",
        server.port
    );
    fs::write(place.join("ssh_config"), configuration).unwrap();
    let ssh = found("ssh");
    let wrapper = format!(
        "#!/bin/sh\necho $$ >>{top}/logins\nexec {} -F {top}/ssh_config \"$@\"\n",
        ssh.trim()
    );
    fs::create_dir(place.join("bin")).unwrap();
    fs::write(place.join("bin/ssh"), wrapper).unwrap();
    fs::set_permissions(place.join("bin/ssh"), fs::Permissions::from_mode(0o755)).unwrap();
    Some(server)
}
