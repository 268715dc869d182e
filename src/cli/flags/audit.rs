//! What `manifest` and `compare` share: the rules, and cataloguing a source by them.

use std::collections::HashSet;
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::Arc;

use super::bart::BartFlags;
use super::sources::SourceFlags;
use crate::audit::{Algorithm, Catalogue, Conventions};
use crate::backup::Damaged;
use crate::cli::output;
use crate::cli::policy_inputs::Reporter;
use crate::error::Result;
use crate::policy::bart::{Creation, Rules};
use crate::policy::{NameSpace, Severity, Trace};
use crate::source::spool_folder;
use crate::text::Escaped;

#[derive(Clone, clap::Args)]
pub struct AuditFlags {
    #[command(flatten)]
    bart: BartFlags,
    /// The path that the top of an archive or directory is given
    #[arg(long, value_name = "PATH", default_value = "/")]
    root: OsString,
    #[command(flatten)]
    pub reading: SourceFlags,
}

/// A source whose inodes have been read.
pub struct Catalogued {
    pub catalogue: Catalogue,
    /// The archives are known to lack something. The user has been told.
    pub is_incomplete: bool,
    /// None of the rules' subtrees is there. Likewise.
    pub finds_nothing: bool,
}

/// Prints warnings once each, though both sides of a comparison may draw the same.
#[derive(Default)]
pub struct AuditReporter {
    trace: Trace,
    findings: Reporter,
    said: HashSet<String>,
}

impl AuditReporter {
    pub fn warn(&mut self, warning: &str) {
        if self.said.insert(warning.to_owned()) {
            output::warn(warning);
        }
    }
}

impl AuditFlags {
    pub fn rules_file(&self) -> Option<&PathBuf> {
        self.bart.bart.as_ref()
    }

    /// Prints what is doubtful in the rules, and fails on a mistake.
    pub fn rules(&self) -> Result<Arc<Rules>> {
        let mut trace = Trace::default();
        let rules = self.bart.rules(&mut trace)?;
        Reporter::default().report_or_stop(&trace)?;
        Ok(rules)
    }

    /// With `algorithm`, files are hashed in the same pass. Without, they can be afterwards.
    pub fn catalogue(
        &self,
        paths: &[PathBuf],
        rules: &Arc<Rules>,
        checksums: bool,
        algorithm: Option<Algorithm>,
        reporter: &mut AuditReporter,
    ) -> Result<Catalogued> {
        if self.reading.damaged == Damaged::Zero {
            reporter.warn("--damaged zero is ignored: a guess is given no checksum");
        }
        let reading =
            SourceFlags { damaged: Damaged::Error, check_all: checksums, ..self.reading.clone() };
        let source = reading.open_quietly(paths)?;
        source.warnings().iter().for_each(|warning| reporter.warn(warning));
        let conventions = Conventions::new(source.backup.as_deref(), rules.reading());
        let space = NameSpace::new(source.tree, None, Some(self.root.as_bytes()), None);
        let creation = Creation::new(rules.clone(), space, checksums);
        let finds_nothing = creation.report_missing(Severity::Warning, &mut reporter.trace);
        reporter.findings.report(&reporter.trace);
        if let Some(place) = source.mount_point.filter(|place| creation.finds_more_at(place)) {
            reporter.warn(&format!(
                "paths start at the source's top; the rules may be meant for `--root {}`",
                Escaped(&place)
            ));
        }
        let name = paths.first().map(|path| crate::source::name_of(path)).unwrap_or_default();
        if let Some(backup) = source.backup.as_ref().filter(|_| algorithm.is_some()) {
            backup.read_once();
        }
        let spool = spool_folder(reading.spool.as_deref());
        let catalogue = Catalogue::new(name, &creation, conventions, algorithm, &spool)?;
        catalogue.warnings.iter().for_each(|warning| reporter.warn(warning));
        let is_incomplete = source.backup.as_ref().is_some_and(|backup| backup.is_wanting());
        Ok(Catalogued { catalogue, is_incomplete, finds_nothing })
    }
}
