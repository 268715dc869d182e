//! Reading arguments and files into a list of rules: merging, clearing, and the CVS list.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use bstr::ByteSlice;

use super::filter::{Anchor, Filter, without_trailing_slash};
use super::list::{DirMerge, Item};
use super::syntax::{self, Action, Kind, Merge, Modifiers, Piece, Reading, Sides};
use super::{advice, cvs};
use crate::error::{Error, Result};
use crate::file::FileKind;
use crate::policy::rule_text::{SIZE_LIMIT, Typeset};
use crate::policy::{
    Diagnostic, FileName, Found, NameSpace, Rule, Severity, SharedRule, host, path,
};
use crate::text::{Decoded, Encoding, Escaped};

/// How deep merge files may nest. It is rsync's own limit.
const DEPTH_LIMIT: usize = 32;
/// The most files merged into one list. A few that each merge the next twice would never end.
const MERGE_LIMIT: usize = 4096;
/// The most `dir-merge` names in force in one directory.
const DIR_MERGE_LIMIT: usize = 256;
/// After this many errors it is hardly a rule file.
const ERROR_LIMIT: usize = 50;
/// rsync on Linux drops a pattern, or a line, of this many bytes.
const OVERLONG_PATTERN: usize = 4096;
const OVERLONG_LINE: usize = 5120;

/// Whose rules are being read.
#[derive(Clone, Copy, Debug)]
pub enum Origin<'a> {
    /// The user's: the files that they name are the host's.
    Arguments,
    /// A per-directory file's: the files that it names are in the tree.
    Directory {
        path: &'a [u8],
        /// It was found by the scan of parent directories.
        scanned: bool,
        /// The rule that looks for it.
        merge: &'a DirMerge,
    },
}

#[derive(Debug, Default)]
pub struct Loaded {
    pub items: Vec<Item>,
    /// The last `!`, which drops inherited rules too.
    pub cleared_by: Option<SharedRule>,
    /// The filters that somebody wrote, and so expects to act.
    pub written: Vec<SharedRule>,
    pub diagnostics: Vec<Diagnostic>,
    /// rsync builds the CVS list once, with the modifiers of the first rule that asks for it.
    pub cvs_reading: Option<Reading>,
}

pub struct Loader<'a> {
    space: &'a NameSpace,
    origin: Origin<'a>,
    /// Those of other lists, then this one's.
    merges_in_force: Vec<Arc<DirMerge>>,
    merges_of_others: usize,
    /// The files now open.
    depth: usize,
    files_left: usize,
    bytes_left: u64,
    errors_left: usize,
    loaded: Loaded,
}

impl<'a> Loader<'a> {
    pub fn new(
        space: &'a NameSpace,
        origin: Origin<'a>,
        merges_in_force: Vec<Arc<DirMerge>>,
        cvs_reading: Option<Reading>,
    ) -> Self {
        Self {
            space,
            origin,
            merges_of_others: merges_in_force.len(),
            merges_in_force,
            depth: 0,
            files_left: MERGE_LIMIT,
            bytes_left: SIZE_LIMIT,
            errors_left: ERROR_LIMIT,
            loaded: Loaded { cvs_reading, ..Loaded::default() },
        }
    }

    pub fn finish(self) -> Loaded {
        self.loaded
    }

    /// Adds a rule that an option stands for, and that nobody need expect to act.
    pub fn implied(&mut self, option: &str, text: &str) {
        let written = self.loaded.written.len();
        self.rule(&Rule::new(&option.as_bytes().into(), 1, 1, text.as_bytes()), Reading::default());
        self.loaded.written.truncate(written);
    }

    pub fn file(&mut self, name: &FileName, contents: &[u8], reading: Reading) {
        let Some(bytes_left) = self.bytes_left.checked_sub(contents.len() as u64) else {
            let limit = SIZE_LIMIT >> 20;
            let message = format!("the rules and all that they merge may not exceed {limit} MiB");
            return self.give_up(&Rule::new(name, 1, 1, b""), message);
        };
        self.bytes_left = bytes_left;
        self.depth += 1;
        let encoding = Decoded::new(contents).encoding;
        let errors_left = self.errors_left;
        for piece in syntax::pieces(contents, reading.words) {
            if self.errors_left == 0 {
                break;
            }
            self.piece(name, piece, reading, encoding);
        }
        if self.errors_left == errors_left {
            self.loaded.diagnostics.extend(advice::misread(name, contents, encoding, reading));
        }
        self.depth -= 1;
    }

    /// rsync decodes nothing, so neither do we: its verdicts are those of the bytes as saved.
    fn piece(&mut self, file: &FileName, piece: Piece<'_>, reading: Reading, encoding: Encoding) {
        let text = piece.text.split(|&byte| byte == 0).next().unwrap_or_default();
        let rule = Rule::new(file, piece.line, piece.column, text);
        let garbled = match encoding {
            Encoding::Bytes => false,
            Encoding::Utf8WithMark => (piece.line, piece.column) == (1, 1),
            Encoding::Utf16 => true,
        };
        if piece.text.len() >= OVERLONG_LINE {
            self.report(Severity::Warning, &rule, 0, "rsync discards this over-long line");
        } else if !garbled {
            if text.len() < piece.text.len() {
                self.report(
                    Severity::Warning,
                    &rule,
                    text.len(),
                    "rsync reads no further than a NUL",
                );
            }
            self.rule(&rule, reading);
        } else if !text.is_empty() {
            match syntax::parse(text, reading) {
                Ok(parsed) => self.obey(&rule, parsed.kind, parsed.argument, None),
                Err(_) => self.report(Severity::Error, &rule, 0, advice::refused(encoding)),
            }
        }
    }

    /// Adds one argument, line or word.
    pub fn rule(&mut self, rule: &SharedRule, reading: Reading) {
        if rule.text.is_empty() {
            return;
        }
        for typeset in Typeset::find(&rule.text) {
            let message = format!("{}; {}", typeset.message(), typeset.hint());
            self.report(Severity::Warning, rule, typeset.offset, message);
        }
        match syntax::parse(&rule.text, reading) {
            Ok(parsed) => self.obey(rule, parsed.kind, parsed.argument, Some(reading)),
            Err(mistake) => self.report(Severity::Error, rule, mistake.offset, mistake.message),
        }
    }

    /// `as_written` is `None` for text that is not what its author sees, and needs no more advice.
    fn obey(
        &mut self,
        rule: &SharedRule,
        kind: Kind,
        argument: &[u8],
        as_written: Option<Reading>,
    ) {
        match kind {
            _ if argument.len() >= OVERLONG_PATTERN => {
                self.report(Severity::Warning, rule, 0, "rsync discards this over-long pattern");
            }
            Kind::Filter(action, modifiers) => {
                let filter = self.filter(rule, action, modifiers, argument);
                if let Some(reading) = as_written {
                    let written = advice::Written { pattern: argument, modifiers, reading };
                    let doubts = advice::doubts(&filter, written, self.anchor(), self.space);
                    self.loaded.diagnostics.extend(doubts);
                    self.loaded.written.push(rule.clone());
                }
                self.loaded.items.push(Item::Filter(filter));
            }
            Kind::AttributeFilter => {}
            Kind::CvsList(reading) => self.cvs_list(rule, reading),
            Kind::Merge(merge) => self.merge(rule, merge, argument),
            Kind::Clear => self.clear(rule),
        }
    }

    fn anchor(&self) -> Anchor<'a> {
        let directory = match self.origin {
            Origin::Directory { path, .. } if self.depth == 1 => Some(path),
            _ => None,
        };
        Anchor { start: self.space.start(), directory }
    }

    /// The sides that read the present file.
    fn readers(&self) -> Sides {
        match self.origin {
            Origin::Arguments => Sides::BOTH,
            Origin::Directory { merge, .. } => merge.readers,
        }
    }

    /// Where a rule really acts. rsync heeds no side in what a per-directory file merges.
    fn acting_sides(&self, stated: Sides) -> Sides {
        let heeded = matches!(self.origin, Origin::Arguments) || self.depth == 1;
        if heeded && stated.any() { stated.shared_with(self.readers()) } else { self.readers() }
    }

    fn filter(
        &self,
        rule: &SharedRule,
        action: Action,
        stated: Modifiers,
        pattern: &[u8],
    ) -> Filter {
        let modifiers = Modifiers { sides: self.acting_sides(stated.sides), ..stated };
        Filter::new(rule.clone(), action, modifiers, pattern, self.anchor())
    }

    fn clear(&mut self, rule: &SharedRule) {
        for cleared in std::mem::take(&mut self.loaded.written) {
            let message = format!("`{}` never acts: {rule} clears it", Escaped(&cleared.text));
            self.report(Severity::Lint, &cleared, 0, message);
        }
        self.loaded.items.clear();
        self.merges_in_force.truncate(self.merges_of_others);
        self.loaded.cleared_by = Some(rule.clone());
    }

    fn cvs_list(&mut self, rule: &SharedRule, reading: Reading) {
        let perishable = reading.modifiers.perishable;
        let reading = *self.loaded.cvs_reading.get_or_insert(reading);
        if !self.count_merge(rule) {
            return;
        }
        let mut list = Loader::new(self.space, Origin::Arguments, Vec::new(), None);
        if let Err(diagnostic) = cvs::read(&mut list, reading) {
            self.loaded.diagnostics.push(diagnostic);
        }
        let Loaded { mut items, mut diagnostics, .. } = list.finish();
        for item in &mut items {
            if let Item::Filter(filter) = item {
                filter.sides = self.acting_sides(reading.modifiers.sides);
                filter.perishable |= perishable;
            }
        }
        self.loaded.items.append(&mut items);
        diagnostics.retain(|diagnostic| diagnostic.severity != Severity::Lint);
        self.loaded.diagnostics.append(&mut diagnostics);
    }

    fn merge(&mut self, rule: &SharedRule, merge: Merge, name: &[u8]) {
        if merge.excludes_itself {
            let own_name = path::split(name).1;
            // It takes no modifiers, but perishes with the list that it is in.
            let perishable = matches!(
                self.origin,
                Origin::Directory { merge, .. } if merge.reading.modifiers.perishable
            );
            let modifiers = Modifiers { perishable, ..Modifiers::default() };
            let filter = self.filter(rule, Action::Exclude, modifiers, own_name);
            self.loaded.items.push(Item::Filter(filter));
        }
        if merge.per_directory {
            self.dir_merge(rule, merge, name);
        } else {
            self.merge_file(rule, name, merge.reading);
        }
    }

    /// Reads the file that `rule` names, in its place.
    pub fn merge_file(&mut self, rule: &Rule, name: &[u8], reading: Reading) {
        if self.depth >= DEPTH_LIMIT {
            let message =
                format!("merge files nest more than {DEPTH_LIMIT} deep, where rsync stops");
            return self.give_up(rule, message + "; does one merge itself?");
        }
        if !self.count_merge(rule) {
            return;
        }
        match self.fetch(name) {
            Ok((file, contents)) => self.file(&file, &contents, reading),
            Err(error) => {
                let hint = if name.starts_with(b"~") { "; rsync does not expand `~`" } else { "" };
                self.report(Severity::Error, rule, 0, format!("cannot read {error}{hint}"));
            }
        }
    }

    fn fetch(&self, name: &[u8]) -> Result<(FileName, Vec<u8>)> {
        let Origin::Directory { path: directory, scanned, .. } = self.origin else {
            return Ok((name.into(), host::named_rule_file(Path::new(OsStr::from_bytes(name)))?));
        };
        // A bare name is opened from rsync's working directory, which is the top of the transfer.
        let base = if scanned || name.contains(&b'/') { directory } else { self.space.start() };
        let file = path::resolve(base, name);
        let contents = self
            .space
            .rule_file(&file)
            .and_then(|found| match (found, self.space.follow(&file)) {
                (Some(contents), _) => Ok(contents),
                // rsync opens a directory without complaint, and reads nothing.
                (None, Ok((_, Found::Node(_, FileKind::Directory)))) => Ok(Vec::new()),
                (None, _) => Err(Error::invalid("no such file")),
            })
            .map_err(|error| error.about(Escaped(&file)))?;
        Ok((file.into(), contents))
    }

    fn dir_merge(&mut self, rule: &SharedRule, merge: Merge, name: &[u8]) {
        let (name, had_slash) = without_trailing_slash(name);
        let mut reading = merge.reading;
        reading.modifiers.directories_only |= had_slash;
        let (base, scanned, readers) = match self.origin {
            Origin::Arguments => (self.space.start(), false, Sides::BOTH),
            Origin::Directory { path, scanned, .. } => {
                (path, scanned, self.acting_sides(reading.modifiers.sides))
            }
        };
        let (parents, name) = name.split_at(name.rfind_byte(b'/').map_or(0, |slash| slash + 1));
        let scan_from = (scanned || !parents.is_empty()).then(|| path::resolve(base, parents));
        let in_force = &self.merges_in_force;
        let mut namesakes = in_force.iter().filter(|earlier| earlier.name == name);
        let readers =
            namesakes.clone().fold(readers, |left, earlier| left.without(earlier.readers));
        if in_force.len() >= DIR_MERGE_LIMIT {
            self.give_up(
                rule,
                format!("at most {DIR_MERGE_LIMIT} dir-merge rules may be in force"),
            );
        } else if readers.any() {
            let (rule, name, inherited) = (rule.clone(), name.to_vec(), !merge.not_inherited);
            let merge = Arc::new(DirMerge { rule, name, reading, inherited, readers, scan_from });
            self.merges_in_force.push(merge.clone());
            self.loaded.items.push(Item::DirMerge(merge));
        } else if let Some(earlier) = namesakes.find(|earlier| earlier.reading != reading) {
            let message = format!("rsync ignores this rule: {} names the same file", earlier.rule);
            self.report(Severity::Lint, rule, 0, message);
        }
    }

    /// Whether one more file may be read.
    fn count_merge(&mut self, rule: &Rule) -> bool {
        if self.files_left == 0 {
            self.give_up(rule, format!("at most {MERGE_LIMIT} files may be merged into one list"));
            return false;
        }
        self.files_left -= 1;
        true
    }

    fn give_up(&mut self, rule: &Rule, message: String) {
        self.report(Severity::Error, rule, 0, message);
        self.errors_left = 0;
    }

    fn report(
        &mut self,
        severity: Severity,
        rule: &Rule,
        offset: usize,
        message: impl Into<String>,
    ) {
        if severity == Severity::Error {
            self.errors_left = self.errors_left.saturating_sub(1);
        }
        self.loaded.diagnostics.push(advice::within(rule, offset, severity, message));
    }
}
