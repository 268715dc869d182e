//! Progress bars for long passes. They draw only on a terminal, once a command turns them on.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

/// Work that ends sooner than this shows no bar.
const QUIET_START: Duration = Duration::from_millis(300);

static ENABLED: AtomicBool = AtomicBool::new(false);

pub fn enable(enabled: bool) {
    ENABLED.store(enabled, Ordering::Relaxed);
}

/// A bar that counts bytes and clears itself when dropped. It starts no thread.
pub struct Progress {
    bar: ProgressBar,
    started: Instant,
    shown: AtomicBool,
}

impl Progress {
    /// `total` is `None` where the length can't be known, as for a pipe.
    pub fn start(doing: impl Into<String>, total: Option<u64>) -> Self {
        let template = match total {
            Some(_) => "{msg} {wide_bar} {bytes}/{total_bytes}, {eta} left",
            None => "{msg} {bytes} at {bytes_per_sec}",
        };
        Self::with_template(doing.into(), total, template)
    }

    /// A bar that counts files in place of bytes.
    pub fn of_files(doing: &str, total: u64) -> Self {
        Self::with_template(doing.into(), Some(total), "{msg} {wide_bar} {pos}/{len}, {eta} left")
    }

    fn with_template(doing: String, total: Option<u64>, template: &str) -> Self {
        let style =
            ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::with_draw_target(total, ProgressDrawTarget::hidden())
            .with_style(style)
            .with_message(doing)
            .with_finish(ProgressFinish::AndClear);
        Self { bar, started: Instant::now(), shown: AtomicBool::new(false) }
    }

    pub fn advance(&self, bytes: u64) {
        self.bar.inc(bytes);
        self.show_if_slow();
    }

    pub fn reach(&self, position: u64) {
        self.bar.set_position(position);
        self.show_if_slow();
    }

    /// Hides the bar while `print` runs.
    pub fn aside<R>(&self, print: impl FnOnce() -> R) -> R {
        self.bar.suspend(print)
    }

    fn show_if_slow(&self) {
        if ENABLED.load(Ordering::Relaxed)
            && !self.shown.load(Ordering::Relaxed)
            && self.started.elapsed() > QUIET_START
        {
            self.shown.store(true, Ordering::Relaxed);
            self.bar.set_draw_target(ProgressDrawTarget::stderr());
        }
    }
}
