//! What the policy commands share: their sources, and telling what the engines find.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::flags::policy::PolicyFlags;
use super::flags::sources::SourceFlags;
use super::{Outcome, output};
use crate::error::{Error, ErrorKind, Result};
use crate::policy::{Detail, Judged, Policy, Severity, Trace, path};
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

/// One file system of the source.
pub struct Part {
    /// `/1`, `/2`, … before the paths of unrelated dumps, and otherwise empty.
    prefix: String,
    pub policy: Policy,
}

impl Part {
    pub fn shown<'a>(&self, path: &'a [u8]) -> Cow<'a, [u8]> {
        match (self.prefix.as_bytes(), path) {
            (b"", _) => path.into(),
            (prefix, b"/") => prefix.to_vec().into(),
            (prefix, _) => [prefix, path].concat().into(),
        }
    }

    /// Where a walk from the start enters the source.
    pub fn top(&self) -> &[u8] {
        let space = self.policy.space();
        space.entrance(space.start())
    }
}

/// The part that `--path` lies in, and the path in its name space.
pub fn locate<'a>(parts: &'a [Part], typed: &OsStr) -> Result<(&'a Part, Vec<u8>)> {
    let absolute = path::resolve(b"/", typed.as_bytes());
    let within = |part: &'a Part| {
        let rest = match part.prefix.as_bytes() {
            b"" => typed.as_bytes(),
            prefix => path::below(prefix, &absolute).map(|_| &absolute[prefix.len()..])?,
        };
        let space = part.policy.space();
        Some((part, space.entrance(&space.locate(rest)).to_vec()))
    };
    parts.iter().find_map(within).ok_or_else(|| {
        let hint = format!("the dumps are unrelated, so paths begin with /1 to /{}", parts.len());
        let error = Error::new(ErrorKind::NotFound, "no such file or directory in the source");
        error.about(Escaped(&absolute)).with_hint(hint)
    })
}

impl Inputs {
    /// Mistakes in the files that the user named go to `trace`.
    pub fn open(&self, trace: &mut Trace, teller: &mut Teller) -> Result<Vec<Part>> {
        let source = self.reading.open(&self.sources)?;
        teller.found_trouble |= source.backup.as_ref().is_some_and(|it| it.is_wanting());
        let spaces = self.policy.spaces(&source)?;
        let part = |(space, number)| {
            let prefix = if spaces.len() > 1 { format!("/{number}") } else { String::new() };
            Ok(Part { prefix, policy: self.policy.load(space, trace)? })
        };
        spaces.iter().zip(1..).map(part).collect()
    }
}

/// Prints a trace's findings on standard error as they come.
#[derive(Default)]
pub struct Teller {
    diagnostics_told: usize,
    warnings_told: usize,
    found_trouble: bool,
}

impl Teller {
    /// Prints what is new. `explain` gets the findings that are otherwise for `lint` alone.
    pub fn tell(&mut self, trace: &Trace) {
        for found in &trace.diagnostics()[self.diagnostics_told..] {
            if found.severity != Severity::Lint || trace.detail() == Detail::Everything {
                output::diagnose(found);
            }
            self.found_trouble |= found.severity == Severity::Error;
        }
        self.diagnostics_told = trace.diagnostics().len();
        self.tell_warnings(trace);
    }

    pub fn tell_warnings(&mut self, trace: &Trace) {
        trace.warnings()[self.warnings_told..].iter().for_each(output::warn);
        self.warnings_told = trace.warnings().len();
    }

    /// After loading the files that the user named: a mistake in one stops the command.
    pub fn tell_or_stop(&mut self, trace: &Trace) -> Result<()> {
        self.tell(trace);
        let Some(mistake) = trace.first_error() else { return Ok(()) };
        Err(Error::invalid(format!("stopped by a mistake in {}", Escaped(&mistake.file))))
    }

    pub fn tell_trouble(&mut self, path: &[u8], trouble: &Error) {
        output::warn(format!("{}: {trouble}", Escaped(path)));
        self.found_trouble = true;
    }

    /// Notes whether a path's verdicts, or the names below it, are in doubt.
    pub fn heed(&mut self, part: &Part, judged: &Judged<'_>) {
        if let Some(trouble) = judged.trouble {
            self.tell_trouble(&part.shown(judged.path), trouble);
        }
        self.found_trouble |= judged.verdicts.iter().any(|verdict| verdict.is_error());
    }

    pub fn outcome(&self) -> Outcome {
        Outcome::findings_if(self.found_trouble)
    }
}
