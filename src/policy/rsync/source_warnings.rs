//! Sources on which rsync would fail, or that have nothing to do with this tree.

use super::command::RsyncCommand;
use super::plan::FoundSource;
use super::sources::SourceForm;
use crate::policy::{Diagnostic, NameSpace, Severity, Trace};
use crate::text::Escaped;

const MIXED_NAMES_WARNING: &str = "under -R, some sources are absolute and others are relative or have \
    a `/./`; without incremental recursion, rsync 3.5 may abort on that with `invalid path from sender`";

pub fn warn_of_sources(
    sources: &[FoundSource<'_>],
    command: &RsyncCommand,
    space: &NameSpace,
    trace: &mut Trace,
) {
    for FoundSource { source, found, .. } in sources {
        let shown = Escaped(&source.path);
        let message = if found.kind.is_none()
            && space.lacks(&found.real_path)
            && !command.ignores_missing_sources
        {
            format!("the source {shown} does not exist, so rsync would report an error")
        } else if found.kind.is_some() && !found.is_directory() && source.form != SourceForm::Name {
            format!("the source {shown}/ is not a directory, so rsync would report an error")
        } else {
            continue;
        };
        match &source.listed_by {
            Some(line) => {
                let finding = Diagnostic::at(Severity::Warning, line, message);
                trace.report(finding.with_topic("names that are not found"));
            }
            None => trace.warn(&message),
        }
    }
    let has =
        |is_absolute| sources.iter().any(|named| named.source.has_absolute_names == is_absolute);
    if !command.is_incremental && has(true) && has(false) {
        trace.warn(MIXED_NAMES_WARNING);
    }
    if !sources.is_empty() && !sources.iter().any(|named| space.is_related(&named.found.real_path))
    {
        trace.warn(&format!(
            "rsync's sources are all outside {}, so nothing here is sent; --root says where the top stands",
            Escaped(space.root())
        ));
    }
}
