//! Releasing a program that is told to end while it waits on the mount.
//!
//! Once the daemon has received a request, the kernel keeps the caller waiting for the reply, even
//! through SIGKILL. It does send FUSE_INTERRUPT, but the `fuser` crate doesn't pass that on, and it
//! is sent for harmless signals too, such as SIGCHLD, after which few programs retry a `stat`.
//!
//! So a watchdog thread looks at the callers of slow requests. If one has a signal pending
//! that asks it to end, the watchdog replies EINTR. The work itself goes on, whatever it is
//! waiting for, and fills the caches for the next attempt. The kernel discards its late reply.

use std::collections::HashMap;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use fuser::{Errno, Request};
use parking_lot::{Condvar, Mutex};

use super::channel::{Channel, RequestId};
use crate::os::process::is_told_to_end;

/// How often the watchdog looks, and the age at which a request counts as slow.
const PERIOD: Duration = Duration::from_millis(100);

/// The requests that have been received and not yet answered.
#[derive(Default)]
pub struct OpenRequests {
    state: Mutex<Watchlist>,
    woken: Condvar,
}

#[derive(Default)]
struct Watchlist {
    requests: HashMap<RequestId, OpenRequest>,
    /// Includes interrupted requests whose work goes on.
    unfinished: usize,
    /// An idle mount has no timer running.
    is_watchdog_asleep: bool,
    any_since_last_look: bool,
}

struct OpenRequest {
    /// 0 if the caller is outside the daemon's process namespace.
    thread: u32,
    received: Instant,
}

/// Keeps a request among the open ones until it is dropped.
pub struct Ticket {
    requests: Arc<OpenRequests>,
    id: RequestId,
}

impl OpenRequests {
    pub fn add(self: &Arc<Self>, request: &Request) -> Ticket {
        let id = RequestId::of(request);
        let mut state = self.state.lock();
        state.requests.insert(id, OpenRequest { thread: request.pid(), received: Instant::now() });
        state.unfinished += 1;
        state.any_since_last_look = true;
        if state.is_watchdog_asleep {
            self.woken.notify_one();
        }
        Ticket { requests: self.clone(), id }
    }

    /// The watchdog. Returns if the mount ends while requests are open.
    pub fn watch(&self, channel: &Channel) {
        while !channel.has_ended() {
            thread::sleep(PERIOD);
            for (id, thread) in self.slow_requests() {
                if is_told_to_end(thread) && self.state.lock().requests.remove(&id).is_some() {
                    log::debug!("thread {thread} was interrupted while it waited");
                    channel.reply_error(id, Errno::EINTR);
                }
            }
            self.sleep_if_idle();
        }
    }

    fn slow_requests(&self) -> Vec<(RequestId, u32)> {
        let state = self.state.lock();
        let is_slow =
            |request: &OpenRequest| request.thread != 0 && request.received.elapsed() >= PERIOD;
        let slow = state.requests.iter().filter(|(_, request)| is_slow(request));
        slow.map(|(&id, request)| (id, request.thread)).collect()
    }

    fn sleep_if_idle(&self) {
        let mut state = self.state.lock();
        if state.unfinished == 0 && !state.any_since_last_look {
            state.is_watchdog_asleep = true;
            self.woken.wait(&mut state);
            state.is_watchdog_asleep = false;
        }
        state.any_since_last_look = false;
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut state = self.requests.state.lock();
        state.requests.remove(&self.id);
        state.unfinished -= 1;
    }
}
