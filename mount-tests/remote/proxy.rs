//! An HTTP proxy that stands before a server on loopback, records requests, and injects faults.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;

use bstr::ByteSlice;
use parking_lot::Mutex;

use super::servers::Server;

#[derive(Clone, Debug)]
pub enum Fault {
    /// Closes the connection with the request unread, which sends a reset.
    Reset,
    /// Never answers.
    Silence,
    /// Closes the connection halfway through the body.
    Cut,
    /// Sends the body a few bytes a second.
    Trickle,
    /// Answers by itself: a status with any headers, and a body.
    Answer(String, String),
    /// Changes the first text for the second in the request.
    InRequest(&'static str, &'static str),
    /// Likewise in the response's head.
    InResponse(&'static str, &'static str),
    /// Has the server send at most this many bytes of the range.
    ShortRange(u64),
}

pub fn answer(head: &str, body: &str) -> Fault {
    Fault::Answer(head.into(), body.into())
}

/// Is given each request's number, from 0.
type Plan = Box<dyn FnMut(usize) -> Option<Fault> + Send>;

pub struct Proxy {
    pub port: u16,
    state: Arc<Mutex<State>>,
}

struct State {
    plan: Plan,
    connections: usize,
    requests: Vec<String>,
    bytes: usize,
    is_stopped: bool,
}

impl Proxy {
    pub fn before(server: &Server) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let state = Arc::new(Mutex::new(State {
            plan: Box::new(|_| None),
            connections: 0,
            requests: Vec::new(),
            bytes: 0,
            is_stopped: false,
        }));
        let (shared, server_port) = (state.clone(), server.port);
        thread::spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| !shared.lock().is_stopped) {
                let state = shared.clone();
                thread::spawn(move || relay(client, server_port, &state));
            }
        });
        Self { port, state }
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://127.0.0.1:{}/{path}", self.port)
    }

    /// Starts afresh, with the counts at 0.
    pub fn plan(&self, plan: impl FnMut(usize) -> Option<Fault> + Send + 'static) {
        let mut state = self.state.lock();
        (state.plan, state.connections, state.bytes) = (Box::new(plan), 0, 0);
        state.requests.clear();
    }

    pub fn always(&self, fault: Fault) {
        self.plan(move |_| Some(fault.clone()));
    }

    pub fn heal(&self) {
        self.plan(|_| None);
    }

    /// The head of each.
    pub fn requests(&self) -> Vec<String> {
        self.state.lock().requests.clone()
    }

    /// Those that the server has sent.
    pub fn bytes(&self) -> usize {
        self.state.lock().bytes
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.state.lock().is_stopped = true;
        // Wakes the listener.
        let _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

/// Each connection carries one request.
fn relay(mut client: TcpStream, server_port: u16, state: &Mutex<State>) -> io::Result<()> {
    client.peek(&mut [0])?;
    let fault = {
        let State { plan, connections, .. } = &mut *state.lock();
        *connections += 1;
        plan(*connections - 1)
    };
    if let Some(Fault::Reset) = fault {
        return Ok(());
    }
    let mut request = String::new();
    let mut reader = BufReader::new(&client);
    while reader.read_line(&mut request)? > "\r\n".len() {}
    state.lock().requests.push(request.clone());
    match &fault {
        Some(Fault::Silence) => return io::copy(&mut client, &mut io::sink()).map(drop),
        Some(Fault::Answer(head, body)) => {
            let framing = format!("Connection: close\r\nContent-Length: {}", body.len());
            return client
                .write_all(format!("HTTP/1.1 {head}\r\n{framing}\r\n\r\n{body}").as_bytes());
        }
        Some(Fault::InRequest(old, new)) => request = request.replacen(old, new, 1),
        Some(Fault::ShortRange(len)) => {
            let (before, rest) = request.split_once("bytes=").unwrap();
            let (range, after) = rest.split_once('\r').unwrap();
            let [first, last] = [0, 1].map(|at| range.split('-').nth(at).unwrap().parse::<u64>());
            let (first, last) = (first.unwrap(), last.unwrap());
            request = format!("{before}bytes={first}-{}\r{after}", last.min(first + len - 1));
        }
        _ => {}
    }
    let mut server = TcpStream::connect(("127.0.0.1", server_port))?;
    server.write_all(request.replace("\r\n\r\n", "\r\nConnection: close\r\n\r\n").as_bytes())?;
    let mut response = Vec::new();
    server.read_to_end(&mut response)?;
    state.lock().bytes += response.len();
    match fault {
        Some(Fault::Cut) => response.truncate(response.len() / 2),
        Some(Fault::Trickle) => {
            let (head, body) = response.split_at(response.find("\r\n\r\n").unwrap() + 4);
            client.write_all(head)?;
            return body.chunks(1).try_for_each(|byte| {
                thread::sleep(std::time::Duration::from_millis(100));
                client.write_all(byte)
            });
        }
        Some(Fault::InResponse(old, new)) => response = response.replacen(old, new, 1),
        _ => {}
    }
    client.write_all(&response)
}
