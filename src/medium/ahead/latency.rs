//! What it costs to read at a new place, and the numbers that follow from that.
//!
//! | storage | wait | reads at once | reach | block | probes at once |
//! | --- | --- | --- | --- | --- | --- |
//! | memory | none | 1 | 256 KiB | 8 KiB | 1 |
//! | flash | 0.1 ms | 1 | 256 KiB | 10 KB | 1 |
//! | spinning disk | 8 ms | 1 | 800 KB | 32 KiB | 1 |
//! | network | 30 ms | 24 | 256 KiB | 32 KiB | 7 |
//! | tape | 1 minute | 1 | 6 GB | 32 KiB | 1 |
//!
//! These numbers decide how much is read, and when. They must never decide what is concluded.

use std::time::Duration;

use super::BLOCK_LEN;

/// Names the latency to assume for every file, in place of measuring it.
const VARIABLE: &str = "DUMPFS_LATENCY";
/// Disks, networks and drives all deliver about this much once they are going.
const BYTES_PER_MICROSECOND: u64 = 100;
const MIN_BLOCK_LEN: u64 = 8 << 10;
const MIN_REACH: u64 = 256 << 10;
const MAX_PROBES: usize = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Latency {
    /// Until the first byte comes.
    pub wait: Duration,
    /// How many reads can wait together, and take no longer than one.
    pub reads_at_once: usize,
}

impl Default for Latency {
    fn default() -> Self {
        Self::MEMORY
    }
}

impl Latency {
    /// The bytes are in memory, or are computed.
    pub const MEMORY: Self = Self { wait: Duration::ZERO, reads_at_once: 1 };
    /// It could serve more at once, but one read in order costs the kernel the least time.
    pub const FLASH: Self = Self { wait: Duration::from_micros(100), reads_at_once: 1 };
    pub const DISK: Self = Self { wait: Duration::from_millis(8), reads_at_once: 1 };
    pub const NETWORK: Self = Self { wait: Duration::from_millis(30), reads_at_once: 24 };
    pub const TAPE: Self = Self { wait: Duration::from_secs(60), reads_at_once: 1 };

    /// A wait at least this long is for a moving part or another machine.
    pub(super) const LONG_WAIT: Duration = Duration::from_millis(2);

    /// The one that the environment names, if it does.
    pub(super) fn assumed() -> Option<Self> {
        match std::env::var(VARIABLE).ok()?.as_str() {
            "memory" => Some(Self::MEMORY),
            "flash" => Some(Self::FLASH),
            "disk" => Some(Self::DISK),
            "network" => Some(Self::NETWORK),
            "tape" => Some(Self::TAPE),
            other => {
                log::warn!("{VARIABLE} is {other:?}, not memory, flash, disk, network or tape");
                None
            }
        }
    }

    /// Whether reading ahead has any wait to save.
    pub fn has_wait(self) -> bool {
        !self.wait.is_zero()
    }

    /// Whether a header costs more to read again than to keep.
    pub fn is_long(self) -> bool {
        self.wait >= Self::LONG_WAIT
    }

    /// Reading on through this many bytes costs no more than searching among them.
    pub fn reach(self) -> u64 {
        (self.bytes_per_wait() / self.reads_at_once as u64).max(MIN_REACH)
    }

    /// The least that is worth a request.
    pub fn block_len(self) -> u64 {
        self.bytes_per_wait().clamp(MIN_BLOCK_LEN, BLOCK_LEN)
    }

    /// How many places a search tries at once.
    pub fn probes(self) -> usize {
        self.reads_at_once.min(MAX_PROBES)
    }

    pub fn bytes_per_wait(self) -> u64 {
        self.wait.as_micros() as u64 * BYTES_PER_MICROSECOND
    }
}
