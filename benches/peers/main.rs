//! dumpfs beside its peers. `docs/performance.md` gives the method; `make bench` runs it.

mod census;
mod floor;
mod jobs;
mod measure;
mod report;
mod slow;
mod system;
mod tree;
mod workload;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use clap::builder::PossibleValuesParser;

use jobs::{Bench, JOBS};
use system::Mount;
use workload::Size;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Runs dumpfs beside its peers, and prints the results as Markdown. Needs root.
#[derive(Parser)]
struct Flags {
    /// The jobs to run [default: all]
    #[arg(value_parser = PossibleValuesParser::new(JOBS.iter().map(|job| job.0)))]
    jobs: Vec<String>,
    /// Where the workloads are made and kept
    #[arg(long, value_name = "DIR", default_value = concat!(env!("CARGO_TARGET_TMPDIR"), "/bench"))]
    data: PathBuf,
    /// How often each side of each job is timed
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,
    /// Use workloads this many times smaller, to try the benchmark itself
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=200))]
    shrink: u16,
    /// Make the workloads and stop
    #[arg(long)]
    prepare: bool,
    /// The build to measure
    #[arg(long, value_name = "FILE", default_value = env!("CARGO_BIN_EXE_dumpfs"))]
    program: PathBuf,
    /// Passed by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> ExitCode {
    let flags = Flags::parse();
    // `cargo test --all-targets` runs this too.
    if !flags.bench {
        return ExitCode::SUCCESS;
    }
    run(&flags).unwrap_or_else(|error| {
        eprintln!("bench: {error}");
        ExitCode::from(2)
    })
}

fn run(flags: &Flags) -> Result<ExitCode> {
    if !nix::unistd::geteuid().is_root() {
        return Err("loop devices and tmpfs need root".into());
    }
    let program = flags.program.canonicalize();
    let program = program.map_err(|error| format!("{}: {error}", flags.program.display()))?;
    let data = flags.data.join(format!("shrink-{}", flags.shrink));
    std::fs::create_dir_all(&data)?;
    std::env::set_current_dir(data)?;

    let scratch = tempfile::Builder::new().prefix("dumpfs-bench").tempdir()?;
    let _tmpfs = Mount::kernel("-t tmpfs -o size=6g tmpfs", scratch.path())?;
    let mut bench = Bench::new(&program, scratch.path(), flags.runs.into(), flags.shrink.into())?;
    if flags.prepare {
        for size in [Size::Small, Size::Usual, Size::Wide, Size::Large, Size::Xfs] {
            bench.workload(size)?;
        }
        jobs::compressed::prepare(&bench)?;
        return Ok(ExitCode::SUCCESS);
    }
    let mut status = ExitCode::SUCCESS;
    for &(name, job) in JOBS {
        if flags.jobs.is_empty() || flags.jobs.iter().any(|chosen| chosen == name) {
            eprintln!("== {name}");
            bench.warm.clear();
            if let Err(error) = job(&mut bench) {
                eprintln!("bench: {name} failed: {error}");
                status = ExitCode::FAILURE;
            }
        }
    }
    print!("{}", bench.report);
    Ok(status)
}
