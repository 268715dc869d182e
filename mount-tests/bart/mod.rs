//! bart: its rules, and the commands `manifest` and `compare`.

mod archives;
mod doubts;
mod manifests;
mod recorded_runs;
mod rules;

use crate::support::script::{cases, page_cases, run_in, shell_in};
