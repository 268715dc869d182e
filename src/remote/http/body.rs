//! A response's body, which must keep coming.
//!
//! The connection's timeout sees only silence. A server that sends a byte now and then would pass
//! it, and keep a call waiting for days.

use std::io::{self, Read};
use std::time::{Duration, Instant};

use ureq::BodyReader;

use super::Response;
use crate::remote::retry::timeout;

/// Less than this within one timeout counts as silence.
const MIN_PROGRESS: usize = 1024;

pub struct Body {
    reader: BodyReader<'static>,
    /// Both count from the last time that enough had come.
    received: usize,
    waited: Duration,
    timeout: Duration,
}

impl Body {
    pub fn of(response: Response) -> Self {
        let reader = response.into_body().into_reader();
        Self { reader, received: 0, waited: Duration::ZERO, timeout: timeout() }
    }
}

impl Read for Body {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.waited > self.timeout {
            return Err(io::Error::other("the server has all but stopped sending"));
        }
        let started = Instant::now();
        let count = self.reader.read(buffer)?;
        self.received += count;
        self.waited += started.elapsed();
        if self.received >= MIN_PROGRESS {
            (self.received, self.waited) = (0, Duration::ZERO);
        }
        Ok(count)
    }
}
