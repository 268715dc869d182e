//! What the policy commands share: their sources, and reporting what the engines find.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::flags::policy::PolicyFlags;
use super::flags::selection::PathListFlags;
use super::flags::sources::SourceFlags;
use super::{Outcome, output};
use crate::error::{Error, Result};
use crate::policy::{Host, Judged, NameSpace, Policy, PolicySettings, Query, Severity, Trace};
use crate::select::Selection;
use crate::text::Escaped;

#[derive(clap::Args)]
pub struct Inputs {
    /// A directory, or the volumes and levels of a backup in any order
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    #[command(flatten)]
    policy: PolicyFlags,
    #[command(flatten)]
    pub reading: SourceFlags,
}

/// The paths that `policy` and `explain` are asked about.
#[derive(clap::Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("paths").args(["path", "paths_from"]).multiple(true))]
pub struct PathFlags {
    /// A path: absolute, from the source's top, or from the working directory; may be repeated
    #[arg(long, value_name = "PATH")]
    path: Vec<OsString>,
    #[command(flatten)]
    list: PathListFlags,
    /// Judge a path that does not exist as a new file, or as a directory if it ends in /
    #[arg(long, requires = "paths")]
    assume: bool,
    /// Exit with 1 if any path named is dropped
    #[arg(long, requires = "paths")]
    exit_code: bool,
}

impl PathFlags {
    pub fn are_given(&self) -> bool {
        !self.path.is_empty() || self.list.is_given()
    }

    /// Call it once the policies are loaded.
    pub fn query(&self, inputs: &Inputs, policies: &[Policy], trace: &mut Trace) -> Result<Query> {
        let mut typed: Vec<_> = self.path.iter().map(|path| path.as_bytes().to_vec()).collect();
        typed.extend(self.list.read(&inputs.sources)?);
        if self.list.is_standard_input() && inputs.host().has_read_standard_input() {
            return Err(Error::invalid(
                "standard input can't hold both rules and the list of paths",
            ));
        }
        if typed.is_empty() {
            output::warn("the list of paths is empty");
        }
        Ok(Query::new(&typed, self.assume, policies, trace))
    }

    /// Fails if any path was not found, after the others have been answered.
    pub fn outcome(
        &self,
        mut query: Query,
        any_dropped: bool,
        otherwise: Outcome,
    ) -> Result<Outcome> {
        if let Some(last) = query.failures.pop() {
            query.failures.iter().for_each(output::report);
            return Err(last);
        }
        Ok(if self.exit_code && any_dropped { Outcome::Findings } else { otherwise })
    }
}

impl Inputs {
    pub fn host(&self) -> &std::sync::Arc<Host> {
        &self.policy.host
    }

    pub fn settings(&self) -> PolicySettings {
        self.policy.settings()
    }

    /// Prints the last warnings, once every path has been judged.
    pub fn finish(&self, trace: &Trace, reporter: &mut Reporter) -> Outcome {
        reporter.report(trace);
        self.settings().other_policy_hint(trace).iter().for_each(output::warn);
        reporter.outcome()
    }

    /// For a command whose answer could pass for "it is backed up".
    pub fn warn_if_no_rules(&self, policies: &[Policy], trace: &Trace) {
        self.settings().no_rules_warning(policies, trace).iter().for_each(output::warn);
    }

    /// Mistakes in the files that the user named go to `trace`.
    pub fn open(&self, trace: &mut Trace, reporter: &mut Reporter) -> Result<Vec<Policy>> {
        self.open_with(&self.reading, trace, reporter)
    }

    /// As [`Inputs::open`], minding only the file systems of a folder that `paths` lead into.
    pub fn open_for(
        &self,
        paths: &PathFlags,
        trace: &mut Trace,
        reporter: &mut Reporter,
    ) -> Result<Vec<Policy>> {
        let typed = Vec::from_iter(paths.path.iter().map(|path| path.as_bytes().to_vec()));
        if typed.is_empty() || paths.list.is_given() || self.policy.moves_root() {
            return self.open(trace, reporter);
        }
        let reading = self.reading.for_selection(&Selection::new(&typed, Vec::new()));
        self.open_with(&reading, trace, reporter)
    }

    fn open_with(
        &self,
        reading: &SourceFlags,
        trace: &mut Trace,
        reporter: &mut Reporter,
    ) -> Result<Vec<Policy>> {
        let source = reading.open(&self.sources)?;
        reporter.found_problem |= source.backup.as_ref().is_some_and(|backup| backup.is_wanting());
        let spaces = self.policy.spaces(&source)?;
        let (settings, count) = (self.policy.settings(), spaces.len());
        let load = |(space, number): (NameSpace, usize)| {
            settings.load(
                &if count > 1 && space.prefix().is_empty() {
                    space.numbered(number)
                } else {
                    space
                },
                trace,
            )
        };
        spaces.into_iter().zip(1..).map(load).collect()
    }
}

/// Prints a trace's findings on standard error as they come.
#[derive(Default)]
pub struct Reporter {
    diagnostics_printed: usize,
    warnings_printed: usize,
    found_problem: bool,
}

impl Reporter {
    /// Prints what is new, except the findings that are for `lint` alone.
    pub fn report(&mut self, trace: &Trace) {
        for found in &trace.diagnostics()[self.diagnostics_printed..] {
            if found.severity != Severity::Lint {
                output::diagnose(found);
            }
            self.found_problem |= found.severity == Severity::Error;
        }
        self.diagnostics_printed = trace.diagnostics().len();
        self.report_warnings(trace);
    }

    pub fn report_warnings(&mut self, trace: &Trace) {
        trace.warnings()[self.warnings_printed..].iter().for_each(output::warn);
        self.warnings_printed = trace.warnings().len();
    }

    /// After loading the files that the user named: a mistake in one stops the command.
    pub fn report_or_stop(&mut self, trace: &Trace) -> Result<()> {
        self.report(trace);
        let Some(mistake) = trace.first_error() else { return Ok(()) };
        Err(Error::invalid(format!("stopped by a mistake in {}", Escaped(&mistake.file))))
    }

    pub fn report_problem(&mut self, path: &[u8], problem: &Error) {
        output::warn(format!("{}: {problem}", Escaped(path)));
        self.found_problem = true;
    }

    /// Notes whether a path's verdicts, or the names below it, are in doubt.
    pub fn check_path(&mut self, space: &NameSpace, judged: &Judged<'_>) {
        if let Some(problem) = judged.problem {
            self.report_problem(&space.shown(judged.path), problem);
        }
        self.found_problem |= judged.verdicts.iter().any(|verdict| verdict.is_error());
    }

    pub fn outcome(&self) -> Outcome {
        Outcome::findings_if(self.found_problem)
    }
}
