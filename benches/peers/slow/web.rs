//! A [`Device`] as a web server on loopback, which answers only range requests.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use super::Device;

/// Stops listening when dropped.
pub struct SlowSite {
    address: SocketAddr,
    is_stopped: Arc<AtomicBool>,
}

impl SlowSite {
    pub fn start(device: Arc<Device>) -> io::Result<Self> {
        Self::with_index(device, None)
    }

    pub fn with_index(device: Arc<Device>, index: Option<Arc<Device>>) -> io::Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0")?;
        let site = Self { address: listener.local_addr()?, is_stopped: Arc::default() };
        let is_stopped = site.is_stopped.clone();
        thread::spawn(move || {
            let clients = listener.incoming().flatten();
            for client in clients.take_while(|_| !is_stopped.load(Ordering::Relaxed)) {
                let (device, index) = (device.clone(), index.clone());
                thread::spawn(move || serve(&device, index.as_deref(), &client));
            }
        });
        Ok(site)
    }

    pub fn url(&self) -> String {
        format!("http://{}/archive", self.address)
    }
}

impl Drop for SlowSite {
    fn drop(&mut self) {
        self.is_stopped.store(true, Ordering::Relaxed);
        // Wakes the listener.
        let _ = TcpStream::connect(self.address);
    }
}

fn serve(archive: &Device, index: Option<&Device>, mut client: &TcpStream) -> io::Result<()> {
    client.set_nodelay(true)?;
    let (mut range, mut body) = (None, Vec::new());
    let mut device = None;
    for line in BufReader::new(client).lines() {
        let line = line?.to_ascii_lowercase();
        if line.starts_with("get ") {
            device = if line.contains(".dumpfs-index") { index } else { Some(archive) };
        }
        if let Some(bytes) = line.strip_prefix("range: bytes=") {
            range = parse_range(bytes);
        }
        if !line.is_empty() {
            continue;
        }
        let Some(device) = device else {
            // Finding nothing takes a request like any other.
            archive.read(0, 0, &mut body)?;
            client.write_all(b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n")?;
            continue;
        };
        let (first, last) = range.take().ok_or(io::ErrorKind::InvalidInput)?;
        device.read(first, last + 1 - first, &mut body)?;
        let (len, total) = (body.len() as u64, device.len);
        let head = format!(
            "HTTP/1.1 206 Partial Content\r\nETag: \"1\"\r\nContent-Length: {len}\r\n\
             Content-Range: bytes {first}-{}/{total}\r\n\r\n",
            first + len - 1
        );
        client.write_all(head.as_bytes())?;
        client.write_all(&body)?;
    }
    Ok(())
}

fn parse_range(bytes: &str) -> Option<(u64, u64)> {
    let (first, last) = bytes.split_once('-')?;
    Some((first.parse().ok()?, last.parse().ok()?))
}
