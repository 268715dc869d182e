//! Reading a remote file from start to end, where neither SFTP nor rmt can.

use std::io::{self, Read, Write};
use std::process::ChildStdout;

use super::process::{Prompts, Service, Ssh};
use crate::error::{Error, ErrorKind, Result};
use crate::outage;
use crate::remote::Opened;
use crate::remote::retry::retry;

/// The path comes on standard input, so that no shell parses it. A tape must be read with a buffer
/// as large as its blocks. The old Bourne shell has neither `read -r` nor `$(...)`.
const COPY: &str = r#"sh -c 'path=`cat` && exec dd bs=1024k <"$path"'"#;

struct Copy {
    name: String,
    ssh: Ssh,
    output: ChildStdout,
}

pub fn open(name: String, destination: &str, path: &[u8], why: &'static str) -> Result<Opened> {
    if path.contains(&b'\n') {
        return Err(Error::invalid(format!("{why}, so its name can't hold a newline")));
    }
    let (ssh, mut input, output) =
        retry(|| Ssh::spawn(destination, Service::Command(COPY), Prompts::Allowed))?;
    // If ssh has failed already, the first read reports why.
    let _ = input.write_all(&[path, b"\n"].concat());
    Ok(Opened::Stream { reader: Box::new(Copy { name, ssh, output }), why })
}

impl Read for Copy {
    /// A copy that breaks off raises an outage, so that it is never taken for a short archive.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.output.read(buffer)?;
        if count == 0 && !buffer.is_empty() && !self.ssh.succeeded() {
            let cause = format!("the copy through ssh failed: {}", self.ssh.complaint());
            let error = Error::new(ErrorKind::Io, cause).with_hint("check the path, and try again");
            outage::raise(error.about(&self.name));
        }
        Ok(count)
    }
}
