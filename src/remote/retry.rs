//! Which failures are tried again, and for how long.

use std::time::{Duration, Instant};

use crate::error::{Error, ErrorKind, Result};
use crate::text::counted;

const TIMEOUT_VARIABLE: &str = "DUMPFS_TIMEOUT";
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
/// The pauses double, so at the default timeout these attempts span about six seconds.
const MAX_ATTEMPTS: u32 = 7;

/// Why one attempt failed.
#[derive(Clone, Debug)]
pub enum Failure {
    /// Another attempt may succeed, after at least the pause that the server asked for.
    Transient {
        cause: String,
        pause: Duration,
    },
    /// The archive is no longer the version that was opened.
    Changed,
    Permanent(Error),
}

pub type Attempt<T> = Result<T, Failure>;

impl Failure {
    pub fn transient(cause: impl Into<String>) -> Self {
        Self::Transient { cause: cause.into(), pause: Duration::ZERO }
    }

    pub fn permanent(kind: ErrorKind, cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self::Permanent(Error::new(kind, cause).with_hint(cure))
    }
}

/// How long a server may stay silent.
pub fn timeout() -> Duration {
    let given = std::env::var(TIMEOUT_VARIABLE).ok().and_then(|text| text.parse::<f64>().ok());
    match given {
        Some(seconds) if (0.01..=86_400.0).contains(&seconds) => Duration::from_secs_f64(seconds),
        _ => DEFAULT_TIMEOUT,
    }
}

/// How long to wait where giving up can't be undone by another attempt: for a person at a prompt,
/// or on a connection that only a person could make again.
pub fn patience() -> Duration {
    timeout().max(DEFAULT_TIMEOUT) * 12
}

/// Repeats `attempt` with back-off. None begins later than two timeouts after the first.
pub fn retry<T>(mut attempt: impl FnMut() -> Attempt<T>) -> Result<T> {
    let (started, timeout) = (Instant::now(), timeout());
    let mut back_off = timeout.min(DEFAULT_TIMEOUT) / 100;
    let mut attempts = 0;
    loop {
        let (cause, pause) = match attempt() {
            Ok(value) => return Ok(value),
            Err(Failure::Permanent(error)) => return Err(error),
            Err(Failure::Changed) => {
                return Err(Error::new(ErrorKind::Io, "it has changed since it was opened")
                    .with_hint("mount or run the command again, once nothing is writing to it"));
            }
            Err(Failure::Transient { cause, pause }) => (cause, pause.max(with_jitter(back_off))),
        };
        attempts += 1;
        if attempts == MAX_ATTEMPTS || started.elapsed().saturating_add(pause) > 2 * timeout {
            let message = format!("{cause}, after {}", counted(attempts.into(), "attempt"));
            let cure = format!(
                "check the server and the network, and try again; \
                 {TIMEOUT_VARIABLE}=SECONDS allows a slow server longer"
            );
            return Err(Error::new(ErrorKind::Unavailable, message).with_hint(cure));
        }
        log::debug!("{cause}; trying again in {pause:.1?}");
        std::thread::sleep(pause);
        back_off *= 2;
    }
}

/// Within a quarter of `pause`, so that requests which failed together don't return together.
fn with_jitter(pause: Duration) -> Duration {
    let noise = jiff::Timestamp::now().subsec_microsecond() % 500;
    pause.mul_f64(0.75 + f64::from(noise) / 1000.0)
}
