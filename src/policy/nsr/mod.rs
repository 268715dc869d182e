//! NetWorker's directives, as nsr(5) describes them: which ASM saves each file.

mod asm;
mod fragment;
mod headers;
mod parse;
mod rules;
mod save_sets;
mod scope;
mod shared_list;
mod state;
mod windows;

use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use headers::HeaderResolver;
use parse::Directives;
use save_sets::SaveSets;
use scope::Scope;
use state::{Save, SeveralSaves};

use super::res::{Client, Resources};
use super::source_text::SourceText;
use super::{
    Diagnostic, Directory, Engine, FileName, Language, NameSpace, Severity, SharedState, Trace,
    host,
};
use crate::error::Result;
use crate::text::Escaped;

pub struct Nsr {
    /// The file of `save -f`.
    named: Directives,
    /// For each client resource, its directive and its save sets.
    clients: Vec<(Directives, Arc<SaveSets>)>,
}

impl Nsr {
    /// With no clients, one save begins at the start.
    pub fn new(
        directives: Option<&Path>,
        clients: &[Client<'_>],
        space: &NameSpace,
        trace: &mut Trace,
    ) -> Result<Self> {
        let named = directives.map(|path| read_named(path, trace)).transpose()?.unwrap_or_default();
        let save_sets = clients.iter().flat_map(|client| client.save_sets.iter().flatten());
        let of_client = |client: &Client<'_>| {
            let directive = client.directive.map(|(file, text)| parse_resource(text, file, trace));
            let save_sets = client.save_sets.as_ref().map(|sets| SaveSets::of(sets, space, trace));
            (
                directive.unwrap_or_default(),
                Arc::new(save_sets.unwrap_or(SaveSets::All { is_default: true })),
            )
        };
        let mut clients: Vec<_> = clients.iter().map(of_client).collect();
        let headers = clients.iter().flat_map(|(directives, _)| directives.paths());
        let is_absolute = |(_, path): &(_, &[u8])| path.starts_with(b"/");
        let served = save_sets.map(|set| (set, &*set.text)).chain(headers).filter(is_absolute);
        let served: Vec<_> = served.collect();
        space.check_assumption(served.iter().map(|&(_, path)| path), trace);
        space.check_placing(served.into_iter().chain(named.paths().filter(is_absolute)), trace);
        if clients.is_empty() {
            clients.push((Directives::default(), SaveSets::Start.into()));
        }
        Ok(Self { named, clients })
    }
}

fn read_named(path: &Path, trace: &mut Trace) -> Result<Directives> {
    let saved = host::named_rule_file(path)?;
    let text = SourceText::decode(&saved).map_err(|error| error.about(Escaped::path(path)))?;
    let file = path.as_os_str().as_bytes().into();
    let directives = parse::parse(&text, &file, trace);
    if let Some(first) = directives.opening.rules().min() {
        let message = "a file for `save -f` must begin with a `<< dir >>` line, such as `<< / >>`";
        trace.report(Diagnostic::at(Severity::Error, first, message));
    } else if text.text().trim_ascii().is_empty() {
        trace.report(Diagnostic::new(Severity::Warning, &file, 1, 1, "the file is empty"));
    }
    report_relative(&directives, "the start", trace);
    Ok(directives)
}

/// The text of an `NSR directive` resource.
fn parse_resource(text: &SourceText, file: &FileName, trace: &mut Trace) -> Directives {
    let directives = parse::parse(text, file, trace);
    report_relative(&directives, "/", trace);
    directives
}

/// For `lint`, with no client chosen: reports the mistakes in every client and directive.
pub fn check_all(resources: &Resources, trace: &mut Trace) {
    resources.check_clients(trace);
    for (file, text) in resources.directives() {
        parse_resource(text, file, trace);
    }
}

fn report_relative(directives: &Directives, base: &str, trace: &mut Trace) {
    for (header, _) in &directives.blocks {
        if !header.directory.starts_with(b"/") {
            let message = format!("this path should be absolute; it is taken from {base}");
            trace.report(Diagnostic::at(Severity::Warning, &header.rule, message));
        }
    }
}

impl Engine for Nsr {
    fn language(&self) -> Language {
        Language::Nsr
    }

    fn enter_root(self: Arc<Self>, root: &Directory<'_>, trace: &mut Trace) -> SharedState {
        let space = root.space;
        // A directive resource serves many machines, so it may well name what this one lacks.
        let from_root = HeaderResolver { base: b"/", bound: root, absence: Severity::Lint };
        let save = |(directives, save_sets): &(Directives, Arc<SaveSets>)| {
            save_sets.explain(trace);
            let mut served = from_root.resolve(directives, trace);
            directives.opening.rules().for_each(|rule| trace.declare(rule));
            served.of_mut(b"/".into()).insert(0, directives.opening.clone());
            let mut scope = Scope::default();
            scope.add_blocks(served);
            scope.add_blocks(
                HeaderResolver { base: space.start(), absence: Severity::Warning, ..from_root }
                    .resolve(&self.named, trace),
            );
            Save::before_root(space, save_sets.clone(), scope).child(root, trace)
        };
        match <[Save; 1]>::try_from(self.clients.iter().map(save).collect::<Vec<_>>()) {
            Ok([only]) => Arc::new(only),
            Err(saves) => Arc::new(SeveralSaves(saves)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::res;

    #[test]
    fn any_text_is_parsed_and_each_finding_lies_within_it() {
        let pieces =
            b"\n|\n|\r| |\t|\"|\\|:|;|,|#|+|<<|>>|*|[|/|.|\xe9|\xc2\xa0|\x1b|skip|forget|C|\
                       type|directive|password|=|nsradmin>|create|update|Current query set";
        let pieces: Vec<_> = pieces.split(|&byte| byte == b'|').collect();
        let (mut chance, file) = (fastrand::Rng::with_seed(1), FileName::default());
        for _ in 0..20_000 {
            let text = Vec::from_iter(
                (0..chance.usize(..24)).map(|_| pieces[chance.usize(..pieces.len())]),
            )
            .concat();
            let (source_text, mut trace) = (SourceText::decode(&text).unwrap(), Trace::default());
            parse::parse(&source_text, &file, &mut trace);
            res::parse(&text, &file, &mut trace).unwrap();
            let lines: Vec<_> = source_text.text().split(|&byte| byte == b'\n').collect();
            for found in trace.diagnostics() {
                let line = lines[found.line as usize - 1];
                assert!(found.column as usize <= line.len() + 1, "{}: {found}", Escaped(&text));
            }
        }
    }
}
