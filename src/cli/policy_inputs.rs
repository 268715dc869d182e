//! What the policy commands share: their sources, and reporting what the engines find.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::flags::policy::PolicyFlags;
use super::flags::sources::SourceFlags;
use super::{Outcome, output};
use crate::error::{Error, ErrorKind, Result};
use crate::policy::{Detail, Judged, NameSpace, Policy, Severity, Trace, path};
use crate::text::Escaped;

#[derive(clap::Args)]
pub struct Inputs {
    /// A directory, or the volumes and levels of a backup in any order
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    #[command(flatten)]
    policy: PolicyFlags,
    #[command(flatten)]
    reading: SourceFlags,
}

/// The file system that `--path` lies in, and the path in its name space.
pub fn locate<'a>(policies: &'a [Policy], typed: &OsStr) -> Result<(&'a Policy, Vec<u8>)> {
    let absolute = path::resolve(b"/", typed.as_bytes());
    let within = |policy: &'a Policy| {
        let rest = match policy.space().prefix() {
            b"" => typed.as_bytes(),
            prefix => path::below(prefix, &absolute).map(|_| &absolute[prefix.len()..])?,
        };
        let space = policy.space();
        Some((policy, space.entrance(&space.locate(rest)).to_vec()))
    };
    policies.iter().find_map(within).ok_or_else(|| {
        let hint =
            format!("the dumps are unrelated, so paths begin with /1 to /{}", policies.len());
        let error = Error::new(ErrorKind::NotFound, "no such file or directory in the source");
        error.about(Escaped(&absolute)).with_hint(hint)
    })
}

impl Inputs {
    /// Mistakes in the files that the user named go to `trace`.
    pub fn open(&self, trace: &mut Trace, reporter: &mut Reporter) -> Result<Vec<Policy>> {
        let source = self.reading.open(&self.sources)?;
        reporter.found_problem |= source.backup.as_ref().is_some_and(|it| it.is_wanting());
        let spaces = self.policy.spaces(&source)?;
        let (settings, count) = (self.policy.settings(), spaces.len());
        let load = |(space, number): (NameSpace, usize)| {
            settings.load(&if count > 1 { space.numbered(number) } else { space }, trace)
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
    /// Prints what is new. `explain` gets the findings that are otherwise for `lint` alone.
    pub fn report(&mut self, trace: &Trace) {
        for found in &trace.diagnostics()[self.diagnostics_printed..] {
            if found.severity != Severity::Lint || trace.detail() == Detail::Everything {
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
