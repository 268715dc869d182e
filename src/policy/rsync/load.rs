//! Reading arguments and files into a list of rules: merging, clearing, and the CVS list.

use std::sync::Arc;

use bstr::ByteSlice;

use super::filter::{Filter, without_trailing_slash};
use super::limits::{Budget, MAX_DIR_MERGES, OVERLONG_LINE, OVERLONG_PATTERN};
use super::list::{DirMerge, ListItem};
use super::origin::RuleOrigin;
use super::syntax::{self, Action, FileSyntax, Merge, Modifiers, RuleKind, RuleText, Sides};
use super::{advice, cvs};
use crate::error::Error;
use crate::policy::{
    Diagnostic, FileName, NameSpace, Rule, Severity, SharedRule, characters, path,
};
use crate::text::{Decoded, Encoding, Escaped};

#[derive(Debug, Default)]
pub struct Loaded {
    pub items: Vec<ListItem>,
    /// The last `!`, which drops inherited rules too.
    pub cleared_by: Option<SharedRule>,
    /// The filters that somebody wrote, and so expects to act.
    pub written: Vec<SharedRule>,
    pub diagnostics: Vec<Diagnostic>,
    /// Why a file named on the command line itself could not be read.
    pub unread: Option<Error>,
    pub settings: ListSettings,
}

/// What holds for every list of one transfer.
#[derive(Clone, Copy, Debug, Default)]
pub struct ListSettings {
    /// rsync builds the CVS list once, with the modifiers of the first rule that asks for it.
    pub cvs_syntax: Option<FileSyntax>,
    /// `-0`: a NUL ends each line.
    pub nul_separated: bool,
    /// `--delete-excluded`: a rule that names no side is for the sender alone.
    pub deletes_excluded: bool,
}

pub struct Loader<'a> {
    space: &'a NameSpace,
    origin: RuleOrigin<'a>,
    /// Those of other lists, then this one's.
    merges_in_force: Vec<Arc<DirMerge>>,
    merges_of_others: usize,
    budget: Budget,
    loaded: Loaded,
}

impl<'a> Loader<'a> {
    pub fn new(
        space: &'a NameSpace,
        origin: RuleOrigin<'a>,
        merges_in_force: Vec<Arc<DirMerge>>,
        settings: ListSettings,
    ) -> Self {
        Self {
            space,
            origin,
            merges_of_others: merges_in_force.len(),
            merges_in_force,
            budget: Budget::default(),
            loaded: Loaded { settings, ..Loaded::default() },
        }
    }

    pub fn set_nul_separated(&mut self, nul_separated: bool) {
        self.loaded.settings.nul_separated = nul_separated;
    }

    pub fn finish(self) -> Loaded {
        self.loaded
    }

    /// Adds a rule that an option stands for, and that nobody need expect to act.
    pub fn implied(&mut self, option: &str, text: &[u8]) {
        if self.space.edits().removed_lines(option.as_bytes()).contains(1) {
            return;
        }
        let written = self.loaded.written.len();
        self.rule(&Rule::new(&option.as_bytes().into(), 1, 1, text), FileSyntax::default());
        self.loaded.written.truncate(written);
    }

    pub fn file(&mut self, name: &FileName, contents: &[u8], file_syntax: FileSyntax) {
        if let Err(limit) = self.budget.count_bytes(contents) {
            return self.give_up(&Rule::new(name, 1, 1, b""), limit);
        }
        let nul_separated = self.loaded.settings.nul_separated;
        let encoding =
            if nul_separated { Encoding::Bytes } else { Decoded::new(contents).encoding };
        let (errors_before, removed) = (self.budget.errors, self.space.edits().removed_lines(name));
        self.budget.depth += 1;
        for rule_text in syntax::split_rules(contents, file_syntax.words, nul_separated) {
            if self.budget.is_over() {
                break;
            }
            if !removed.contains(rule_text.line) {
                self.rule_text(name, rule_text, file_syntax, encoding);
            }
        }
        self.budget.depth -= 1;
        if self.budget.errors == errors_before {
            self.loaded.diagnostics.extend(advice::misread(name, contents, encoding, file_syntax));
        }
    }

    /// rsync decodes nothing, so neither do we: its verdicts are those of the bytes as saved.
    fn rule_text(
        &mut self,
        file: &FileName,
        rule_text: RuleText<'_>,
        file_syntax: FileSyntax,
        encoding: Encoding,
    ) {
        let text = rule_text.text.split(|&byte| byte == 0).next().unwrap_or_default();
        let rule = Rule::new(file, rule_text.line, rule_text.column, text);
        let garbled = match encoding {
            Encoding::Bytes => false,
            Encoding::Utf8WithMark => (rule_text.line, rule_text.column) == (1, 1),
            Encoding::Utf16 => true,
        };
        if rule_text.text.len() >= OVERLONG_LINE {
            self.report(Severity::Warning, &rule, 0, "rsync discards this over-long line");
        } else if !garbled {
            if text.len() < rule_text.text.len() {
                let message = "rsync reads no further than a NUL";
                self.report(Severity::Warning, &rule, text.len(), message);
            }
            self.rule(&rule, file_syntax);
        } else if !text.is_empty() {
            match syntax::parse(text, file_syntax) {
                Ok(parsed) => self.apply(&rule, parsed.kind, parsed.argument, None),
                Err(_) => self.report(Severity::Error, &rule, 0, advice::refused(encoding)),
            }
        }
    }

    /// Adds one argument, line or word.
    pub fn rule(&mut self, rule: &SharedRule, file_syntax: FileSyntax) {
        if rule.text.is_empty() {
            return;
        }
        for (offset, message) in characters::warnings(&rule.text) {
            self.report(Severity::Warning, rule, offset, message);
        }
        match syntax::parse(&rule.text, file_syntax) {
            Ok(parsed) => self.apply(rule, parsed.kind, parsed.argument, Some(file_syntax)),
            Err(syntax_error) => {
                self.report(Severity::Error, rule, syntax_error.offset, syntax_error.message)
            }
        }
    }

    /// `as_written` is `None` for text that is not what its author sees, and needs no more advice.
    fn apply(
        &mut self,
        rule: &SharedRule,
        kind: RuleKind,
        argument: &[u8],
        as_written: Option<FileSyntax>,
    ) {
        match kind {
            _ if argument.len() >= OVERLONG_PATTERN => {
                self.report(Severity::Warning, rule, 0, "rsync discards this over-long pattern");
            }
            RuleKind::Filter(action, modifiers) => {
                let filter = self.filter(rule, action, modifiers, argument);
                if let Some(file_syntax) = as_written {
                    let written = advice::Written { pattern: argument, modifiers, file_syntax };
                    let anchor = self.origin.anchor(self.budget.depth);
                    let warnings = advice::warnings(&filter, written, anchor, self.space);
                    self.loaded.diagnostics.extend(warnings);
                    self.loaded.written.push(rule.clone());
                }
                self.loaded.items.push(ListItem::Filter(filter));
            }
            RuleKind::AttributeFilter => {}
            RuleKind::CvsList(file_syntax) => self.cvs_list(rule, file_syntax),
            RuleKind::Merge(merge) => self.merge(rule, merge, argument),
            RuleKind::Clear => self.clear(rule),
        }
    }

    fn acting_sides(&self, stated: Sides) -> Sides {
        let is_for_sender = self.loaded.settings.deletes_excluded && !stated.any();
        self.origin
            .acting_sides(self.budget.depth, if is_for_sender { Sides::SENDER } else { stated })
    }

    fn filter(
        &self,
        rule: &SharedRule,
        action: Action,
        stated: Modifiers,
        pattern: &[u8],
    ) -> Filter {
        let modifiers = Modifiers { sides: self.acting_sides(stated.sides), ..stated };
        let anchor = self.origin.anchor(self.budget.depth);
        Filter::new(rule.clone(), action, modifiers, pattern, anchor)
    }

    fn clear(&mut self, rule: &SharedRule) {
        for cleared in std::mem::take(&mut self.loaded.written) {
            let message = format!("`{}` never acts: {rule} clears it", Escaped(&cleared.text));
            let finding = Diagnostic::at(Severity::Lint, &cleared, message);
            self.loaded.diagnostics.push(finding.with_topic("rules that are cleared"));
        }
        self.loaded.items.clear();
        self.merges_in_force.truncate(self.merges_of_others);
        self.loaded.cleared_by = Some(rule.clone());
    }

    fn cvs_list(&mut self, rule: &SharedRule, file_syntax: FileSyntax) {
        let perishable = file_syntax.modifiers.perishable;
        let file_syntax = *self.loaded.settings.cvs_syntax.get_or_insert(file_syntax);
        if let Err(limit) = self.budget.count_file() {
            return self.give_up(rule, limit);
        }
        let Loaded { mut items, mut diagnostics, .. } = cvs::load(self.space, file_syntax);
        for item in &mut items {
            if let ListItem::Filter(filter) = item {
                filter.sides = self.acting_sides(file_syntax.modifiers.sides);
                filter.perishable |= perishable;
            }
        }
        self.loaded.items.append(&mut items);
        self.loaded.diagnostics.append(&mut diagnostics);
    }

    fn merge(&mut self, rule: &SharedRule, merge: Merge, name: &[u8]) {
        if merge.excludes_itself {
            let own_name = path::split(name).1;
            // It takes no modifiers, but perishes with the list that it is in.
            let perishable = self.origin.is_perishable();
            let modifiers = Modifiers { perishable, ..Modifiers::default() };
            let filter = self.filter(rule, Action::Exclude, modifiers, own_name);
            self.loaded.items.push(ListItem::Filter(filter));
        }
        if merge.per_directory {
            self.dir_merge(rule, merge, name);
        } else {
            self.merge_file(rule, name, merge.file_syntax);
        }
    }

    /// Reads the file that `rule` names, in its place.
    pub fn merge_file(&mut self, rule: &Rule, name: &[u8], file_syntax: FileSyntax) {
        if let Err(limit) = self.budget.check_depth().and_then(|()| self.budget.count_file()) {
            return self.give_up(rule, limit);
        }
        let hint = name.starts_with(b"~").then_some("; rsync does not expand `~`");
        match self.origin.fetch(name, self.space) {
            Ok((file, contents)) => self.file(&file, &contents, file_syntax),
            Err(error) => {
                let message = format!("cannot read {error}{}", hint.unwrap_or_default());
                if self.budget.depth == 0 {
                    self.loaded.unread.get_or_insert(Error::new(error.kind(), message));
                } else {
                    self.report(Severity::Error, rule, 0, message);
                }
            }
        }
    }

    fn dir_merge(&mut self, rule: &SharedRule, merge: Merge, name: &[u8]) {
        let (name, had_slash) = without_trailing_slash(name);
        let mut file_syntax = merge.file_syntax;
        file_syntax.modifiers.directories_only |= had_slash;
        let (parents, name) = name.split_at(name.rfind_byte(b'/').map_or(0, |slash| slash + 1));
        let (scan_from, readers) = match self.origin {
            RuleOrigin::Arguments(_) => {
                ((!parents.is_empty()).then(|| parents.to_vec()), Sides::BOTH)
            }
            RuleOrigin::Directory { path, scanned, .. } => (
                (scanned || !parents.is_empty()).then(|| path::resolve(path, parents)),
                self.acting_sides(file_syntax.modifiers.sides),
            ),
        };
        let in_force = &self.merges_in_force;
        let mut namesakes = in_force.iter().filter(|earlier| earlier.name == name);
        let readers =
            namesakes.clone().fold(readers, |left, earlier| left.without(earlier.readers));
        if in_force.len() >= MAX_DIR_MERGES {
            self.give_up(rule, format!("at most {MAX_DIR_MERGES} dir-merge rules may be in force"));
        } else if readers.any() {
            let (rule, name, inherited) = (rule.clone(), name.to_vec(), !merge.not_inherited);
            let merge =
                Arc::new(DirMerge { rule, name, file_syntax, inherited, readers, scan_from });
            self.merges_in_force.push(merge.clone());
            self.loaded.items.push(ListItem::DirMerge(merge));
        } else if let Some(earlier) = namesakes.find(|earlier| earlier.file_syntax != file_syntax) {
            let message = format!("rsync ignores this rule: {} names the same file", earlier.rule);
            self.report(Severity::Lint, rule, 0, message);
        }
    }

    fn give_up(&mut self, rule: &Rule, message: String) {
        self.report(Severity::Error, rule, 0, message);
        self.budget.give_up();
    }

    fn report(
        &mut self,
        severity: Severity,
        rule: &Rule,
        offset: usize,
        message: impl Into<String>,
    ) {
        self.budget.errors += usize::from(severity == Severity::Error);
        self.loaded.diagnostics.push(advice::within(rule, offset, severity, message));
    }
}
