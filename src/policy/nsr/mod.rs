//! NetWorker's directives, as nsr(5) describes them: which ASM saves each file.
//!
//! A save starts at each save set (`save_sets`) and hands every name to an ASM (`state`). The ASM
//! comes from the first line that matches (`scope`): the directory's own lines, then the `+` lines
//! of the directories above. A directory's lines are its `.nsr` file and the `<< dir >>` blocks
//! that name it (`headers`).
//!
//! ```text
//! /.nsr        +skip: core
//! /var/.nsr    null: log
//! ```
//!
//! With the save set `All`, a save starts at `/` with `uasm`. `/var/core` is skipped by the
//! inherited line. `/var/log` goes to `null`, which does not enter directories, so
//! `/var/log/messages` is `null` too, even if the source is only `/var/log`.

mod asm;
mod fragment;
mod fstab;
mod headers;
mod parse;
mod path_pattern;
mod rules;
mod save_sets;
mod scope;
mod shared_list;
mod state;

use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use fstab::Fstab;
pub use fstab::is_local_type;
use headers::{BlocksByDirectory, HeaderResolver};
use parse::Directives;
use save_sets::SaveSets;
use scope::Scope;
use state::{Save, SeveralSaves};

use super::res::{Client, Resources};
use super::source_text::SourceText;
use super::{
    Diagnostic, Directory, Edits, Engine, EngineState, FileName, Language, NameSpace, Rule,
    Severity, SharedState, Trace, path, windows,
};
use crate::error::Result;
use crate::text::Escaped;
use crate::tree::Entry;

pub struct Nsr {
    /// The file of `save -f`.
    named: Directives,
    /// For each client resource, its directive and its save sets.
    clients: Vec<(Directives, Arc<SaveSets>)>,
    has_clients: bool,
    /// Whether to look out for `.rsync-filter` files, so that the user can be told of `-F`.
    pub notices_rsync_filters: bool,
}

#[derive(Clone, Copy)]
pub struct NamedFiles<'a> {
    pub directives: Option<&'a Path>,
    pub fstab: Option<&'a Path>,
}

impl Nsr {
    /// With no clients, one save begins at the start.
    pub fn new(
        files: NamedFiles<'_>,
        clients: &[Client<'_>],
        space: &NameSpace,
        trace: &mut Trace,
    ) -> Result<Self> {
        let (edits, has_clients) = (space.edits(), !clients.is_empty());
        let named = match files.directives {
            Some(path) => read_named(path, edits, trace)?,
            None => Directives::default(),
        };
        let fstab = if has_clients { Fstab::load(files.fstab, space, trace)? } else { None };
        if let Some(fstab) = &fstab {
            log::debug!("the client's file systems are those of {}", Escaped(&fstab.file));
        }
        let fstab = fstab.map(Arc::new);
        if clients.iter().any(|client| client.is_windows) && !has_drives(space) {
            trace.warn("the client runs Windows, but the source is not on a drive; `--root /C:` makes it C:");
        }
        let save_sets = clients.iter().flat_map(|client| client.save_sets.iter().flatten());
        let of_client = |client: &Client<'_>| {
            let directive =
                client.directive.map(|(file, text)| parse_resource(text, file, edits, trace));
            (
                directive.unwrap_or_default(),
                Arc::new(SaveSets::of(client, fstab.clone(), space, trace)),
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
            clients.push((Directives::default(), SaveSets::from_start(space).into()));
        }
        Ok(Self { named, clients, has_clients, notices_rsync_filters: false })
    }

    /// `served` is the text of a client's directive resource.
    fn save_at_root(
        &self,
        served: &Directives,
        save_sets: Arc<SaveSets>,
        root: &Directory<'_>,
        trace: &mut Trace,
    ) -> Save {
        save_sets.explain(trace);
        let mut blocks = BlocksByDirectory::default();
        served.opening.declare(trace);
        blocks.add(b"/".into(), &served.opening);
        // A directive resource serves many machines, so it may well name what this one lacks.
        let resolver = HeaderResolver { base: b"/", bound: root, absence: Severity::Lint };
        resolver.resolve(served, &mut blocks, trace);
        let resolver =
            HeaderResolver { base: root.space.start(), absence: Severity::Warning, ..resolver };
        resolver.resolve(&self.named, &mut blocks, trace);
        let mut scope = Scope::default();
        scope.notices_rsync_filters = self.notices_rsync_filters;
        scope.add_blocks(blocks);
        Save::before_root(save_sets, scope).child(root, trace)
    }

    /// With no client and no `--start`, the save starts at the source's top only because that is
    /// the directory which was named. Warns if a save of its whole file system would drop it.
    fn warn_if_dropped_from_above(&self, root: &Directory<'_>, trace: &mut Trace) {
        let (space, quiet) = (root.space, &mut Trace::default());
        let mut save =
            self.save_at_root(&Directives::default(), SaveSets::everywhere().into(), root, quiet);
        let mut path = b"/".to_vec();
        for name in path::names(space.root()) {
            path::push(&mut path, name);
            let node = (path == space.root()).then(|| space.tree().root());
            save = save.child(&Directory { space, path: &path, node, listing: None }, quiet);
        }
        let verdict = save.verdict();
        let is_from_above =
            |rule: &Rule| verdict.via.is_some() || path::below(&path, &rule.file).is_none();
        if !verdict.kept
            && !verdict.is_error()
            && let Some(rule) = verdict.rule.filter(|rule| is_from_above(rule))
        {
            trace.warn(&format!(
                "the verdicts are for a save that starts at {}; a save from higher up would drop all \
                 of it, by {rule}",
                Escaped(&path)
            ));
        }
    }
}

fn has_drives(space: &NameSpace) -> bool {
    let is_drive =
        |entry: &Entry| windows::is_volume_top(&path::resolve(space.root(), &entry.name));
    windows::is_on_volume(space.root())
        || space
            .tree()
            .outline(space.tree().root())
            .is_ok_and(|top| top.entries.iter().any(is_drive))
}

fn read_named(path: &Path, edits: &Edits, trace: &mut Trace) -> Result<Directives> {
    let saved = edits.named_rule_file(path)?;
    let text = SourceText::decode(&saved).map_err(|error| error.about(Escaped::path(path)))?;
    let file = path.as_os_str().as_bytes().into();
    let directives = parse::parse(&text, &file, edits, trace);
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
fn parse_resource(
    text: &SourceText,
    file: &FileName,
    edits: &Edits,
    trace: &mut Trace,
) -> Directives {
    let directives = parse::parse(text, file, edits, trace);
    report_relative(&directives, "/", trace);
    directives
}

/// For `lint`, with no client chosen: reports the mistakes in every client and directive.
pub fn check_all(resources: &Resources, trace: &mut Trace) {
    resources.check_clients(trace);
    for (file, text) in resources.directives() {
        parse_resource(text, file, &Edits::default(), trace);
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
        if !self.has_clients && !root.space.start_is_given && root.space.root() != b"/" {
            self.warn_if_dropped_from_above(root, trace);
        }
        let save = |(served, save_sets): &(Directives, Arc<SaveSets>)| {
            self.save_at_root(served, save_sets.clone(), root, trace)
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
            parse::parse(&source_text, &file, &Edits::default(), &mut trace);
            res::parse(&text, &file, &mut trace).unwrap();
            let lines: Vec<_> = source_text.text().split(|&byte| byte == b'\n').collect();
            for found in trace.diagnostics() {
                let line = lines[found.line as usize - 1];
                assert!(found.column as usize <= line.len() + 1, "{}: {found}", Escaped(&text));
            }
        }
    }
}
