//! Timings, and their medians.

use std::fmt;
use std::time::Instant;

use crate::Result;

#[derive(Clone, Copy, Default)]
pub struct Sample {
    pub seconds: f64,
    /// In KiB; 0 where there is no process to measure.
    pub peak_memory: u64,
}

pub fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(f64, T)> {
    let start = Instant::now();
    let outcome = work()?;
    Ok((start.elapsed().as_secs_f64(), outcome))
}

/// At least one sample, quickest first.
#[derive(Clone)]
pub struct Series(Vec<Sample>);

/// Takes the sides in turn, so that a busy moment on the machine falls on all of them alike.
pub fn race<const N: usize>(
    runs: usize,
    sides: [&dyn Fn() -> Result<Sample>; N],
) -> Result<[Series; N]> {
    let mut samples = sides.map(|_| Vec::new());
    for _ in 0..runs {
        for (side, samples) in sides.iter().zip(&mut samples) {
            samples.push(side()?);
        }
    }
    Ok(samples.map(|mut samples| {
        samples.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        Series(samples)
    }))
}

impl Series {
    pub fn median(&self) -> f64 {
        self.0[(self.0.len() - 1) / 2].seconds.midpoint(self.0[self.0.len() / 2].seconds)
    }

    pub fn peak_mebibytes(&self) -> f64 {
        self.0.iter().map(|sample| sample.peak_memory).max().unwrap_or(0) as f64 / 1024.0
    }
}

impl fmt::Display for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (least, most) = (self.0[0].seconds, self.0[self.0.len() - 1].seconds);
        let digits = if self.median() < 1.0 { 3 } else { 2 };
        write!(f, "{:.digits$} s ({least:.digits$}–{most:.digits$})", self.median())?;
        match self.peak_mebibytes() {
            0.0 => Ok(()),
            peak => write!(f, ", {peak:.0} MiB"),
        }
    }
}
