//! The results, as Markdown tables.

use std::fmt;

use crate::measure::Series;

const TIMES: &[&str] = &["job", "dumpfs", "beside", "its time", "ratio", "target", "met"];

/// What dumpfs must reach against the other side of a job.
#[derive(Clone, Copy)]
pub enum Target {
    /// At most the time divided by this.
    Faster(f64),
    /// At most this many times the time.
    Within(f64),
    /// At most this many times the memory.
    MemoryWithin(f64),
    /// At most this many MiB.
    Memory(f64),
    /// At most this long, whatever the other side takes.
    Seconds(f64),
}

impl Target {
    fn is_met(self, ours: &Series, other: &Series) -> bool {
        match self {
            Self::Faster(times) => ours.median() * times <= other.median(),
            Self::Within(times) => ours.median() <= other.median() * times,
            Self::MemoryWithin(times) => ours.peak_mebibytes() <= other.peak_mebibytes() * times,
            Self::Memory(mebibytes) => ours.peak_mebibytes() <= mebibytes,
            Self::Seconds(seconds) => ours.median() <= seconds,
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Faster(times) => write!(f, "at most 1/{times} of the time"),
            Self::Within(times) => write!(f, "at most {times}× the time"),
            Self::MemoryWithin(times) => write!(f, "at most {times}× the memory"),
            Self::Memory(mebibytes) => write!(f, "{mebibytes} MiB"),
            Self::Seconds(seconds) => write!(f, "{seconds} s"),
        }
    }
}

pub struct Report {
    runs: usize,
    /// How many times smaller the workloads are than those that the targets are set for.
    shrink: usize,
    tables: Vec<(&'static [&'static str], Vec<String>)>,
}

impl Report {
    pub fn new(runs: usize, shrink: usize) -> Self {
        Self { runs, shrink, tables: Vec::new() }
    }

    /// Adds to the table that has these headings.
    pub fn row(&mut self, headings: &'static [&'static str], cells: &[String]) {
        let line = format!("| {} |", cells.join(" | "));
        for (heading, cell) in headings.iter().zip(cells).filter(|(_, cell)| !cell.is_empty()) {
            eprintln!("   {heading}: {cell}");
        }
        match self.tables.iter_mut().find(|table| table.0 == headings) {
            Some(table) => table.1.push(line),
            None => self.tables.push((headings, vec![line])),
        }
    }

    /// No target is judged on a shrunk workload.
    pub fn verdict(&self, is_met: bool) -> &'static str {
        match is_met {
            _ if self.shrink > 1 => "",
            true => "yes",
            false => "**no**",
        }
    }

    pub fn times(&mut self, job: &str, ours: &Series, other: (&str, &Series), targets: &[Target]) {
        let (name, other) = other;
        let speed = other.median() / ours.median();
        let ratio = match targets.first() {
            Some(Target::MemoryWithin(_)) => {
                format!("{:.2}× the memory", ours.peak_mebibytes() / other.peak_mebibytes())
            }
            _ if speed < 10.0 => format!("{:.2}× the time", 1.0 / speed),
            _ => format!("1/{speed:.0} of the time"),
        };
        let is_met = targets.iter().all(|target| target.is_met(ours, other));
        let met = if targets.is_empty() { "" } else { self.verdict(is_met) };
        let targets = targets.iter().map(Target::to_string).collect::<Vec<_>>().join(", ");
        let (ours, other) = (ours.to_string(), other.to_string());
        self.row(TIMES, &[job.into(), ours, name.into(), other, ratio, targets, met.into()]);
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Runs of each side: {}. A time is their median, with the range.", self.runs)?;
        if self.shrink > 1 {
            let shrink = self.shrink;
            writeln!(
                f,
                "The workloads are 1/{shrink} of the sizes named, so no target is judged."
            )?;
        }
        writeln!(f)?;
        for (headings, rows) in &self.tables {
            writeln!(f, "| {} |", headings.join(" | "))?;
            writeln!(f, "|{}", " --- |".repeat(headings.len()))?;
            writeln!(f, "{}\n", rows.join("\n"))?;
        }
        Ok(())
    }
}
