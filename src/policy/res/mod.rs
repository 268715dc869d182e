//! RAP resource files, as resource(5) describes them, and as nsradmin(8) prints them.
//!
//! Passwords are blanked as the files are loaded, so nothing that comes later can show one.

mod client;
mod client_warnings;
mod parse;
mod session;
mod types;

use std::collections::HashMap;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstr::ByteSlice;
pub use client::Client;

use super::source_text::{LineColumn, SourceText};
use super::{Edits, FileName, RemovedLines, Trace};
use crate::error::{Error, Result};
use crate::text::{Escaped, to_unicode};

const HIDDEN: &[u8] = b"*******";
const SECRET_WORDS: [&str; 7] =
    ["password", "passwd", "pass phrase", "passphrase", "secret", "private key", "encryption key"];

#[derive(Clone, Debug)]
pub struct Value {
    text: SourceText,
    place: LineColumn,
}

impl Value {
    /// Without quotes, escapes or the space around it.
    pub fn bytes(&self) -> &[u8] {
        self.text.text()
    }

    fn hide_from(&mut self, offset: usize) {
        let mut text = SourceText::default();
        text.push(&[&self.bytes()[..offset], HIDDEN].concat(), self.place);
        self.text = text;
    }
}

#[derive(Clone, Debug)]
pub struct ResourceAttribute {
    pub name: Box<[u8]>,
    pub place: LineColumn,
    pub values: Vec<Value>,
}

/// Lower-cased, for comparing.
fn folded(text: &[u8]) -> String {
    to_unicode(text).to_lowercase()
}

fn alike(a: &[u8], b: &[u8]) -> bool {
    if a.is_ascii() { a.eq_ignore_ascii_case(b) } else { folded(a) == folded(b) }
}

/// Whether one folded name could be a misspelling of another.
fn is_near(name: &str, known: &str) -> bool {
    name.len() < 64
        && known.len().abs_diff(name.len()) <= 2
        && strsim::osa_distance(name, known) <= 2
}

fn names_a_secret(name: &[u8]) -> bool {
    let name = name.to_ascii_lowercase();
    SECRET_WORDS.iter().any(|word| name.contains_str(word))
}

impl ResourceAttribute {
    fn is(&self, name: &str) -> bool {
        alike(&self.name, name.as_bytes())
    }

    fn is_secret(&self) -> bool {
        names_a_secret(&self.name)
    }

    /// Hides all but the first `kept` values.
    fn hide(&mut self, kept: usize) {
        self.values.truncate(kept + 1);
        self.values.iter_mut().skip(kept).for_each(|value| value.hide_from(0));
    }

    /// Also hides the like of `DB_PASSWORD=...` in any attribute but a directive's text.
    fn hide_secrets(&mut self, kept: usize) {
        if self.is_secret() {
            self.hide(kept);
        } else if !self.is("directive") {
            for value in &mut self.values {
                let text = value.bytes().to_ascii_lowercase();
                let word = SECRET_WORDS.iter().filter_map(|word| text.find(word)).min();
                if let Some(sign) = word.and_then(|at| Some(at + text[at..].find_byteset("=:")?)) {
                    value.hide_from(sign + 1);
                }
            }
        }
    }
}

#[derive(Clone, Debug)]
pub struct Resource {
    pub file: FileName,
    written: Vec<ResourceAttribute>,
    /// From the descriptor of its type.
    defaults: Arc<[ResourceAttribute]>,
    /// nsradmin was told to show only some of its attributes.
    is_partial: bool,
}

impl Resource {
    fn new(file: &FileName, written: Vec<ResourceAttribute>) -> Self {
        Self { file: file.clone(), written, defaults: Arc::default(), is_partial: false }
    }

    /// Drops the values on these lines, and an attribute that they leave empty. The lines of a
    /// directive's text are left to the parser of directives.
    fn without(mut self, removed: RemovedLines<'_>) -> Self {
        let is_directive = self.is_a("NSR directive");
        self.written.retain_mut(|attribute| {
            if is_directive && attribute.is("directive") {
                return true;
            }
            attribute.values.retain(|value| !removed.contains(value.place.line));
            !attribute.values.is_empty() || !removed.contains(attribute.place.line)
        });
        self
    }

    /// Those written, then the defaults for the rest.
    pub fn attributes(&self) -> impl Iterator<Item = &ResourceAttribute> {
        let is_written = |name| self.written.iter().any(|written| alike(&written.name, name));
        self.written
            .iter()
            .chain(self.defaults.iter().filter(move |default| !is_written(&default.name)))
    }

    fn get(&self, name: &[u8]) -> Option<&ResourceAttribute> {
        self.written.iter().chain(&*self.defaults).find(|attribute| alike(&attribute.name, name))
    }

    fn first(&self, name: &str) -> Option<&Value> {
        self.get(name.as_bytes())?.values.first()
    }

    fn has(&self, name: impl AsRef<[u8]>, wanted: &[u8]) -> bool {
        let values = self.get(name.as_ref()).map_or(&[][..], |attribute| &attribute.values);
        values.iter().any(|value| alike(value.bytes(), wanted.trim_ascii()))
    }

    fn is_a(&self, type_name: &str) -> bool {
        self.has("type", type_name.as_bytes())
    }

    /// Whether it has each attribute of the query, with one of the values asked for, if any are.
    pub fn matches(&self, query: &Resource) -> bool {
        query.written.iter().all(|ResourceAttribute { name, values, .. }| match &values[..] {
            [] => self.get(name).is_some(),
            _ => values.iter().any(|value| self.has(name, value.bytes())),
        })
    }
}

/// The resources in a file's bytes, as written.
pub fn parse(saved: &[u8], file: &FileName, trace: &mut Trace) -> Result<Vec<Resource>> {
    let text = SourceText::decode(saved).map_err(|error| error.about(Escaped(file)))?;
    Ok(parse::parse(text.text(), file, trace))
}

/// All the resources in some files, with their defaults.
pub struct Resources {
    all: Vec<Resource>,
    /// Where each `NSR directive` is, by its folded name.
    directives: HashMap<String, Vec<usize>>,
}

impl Resources {
    /// Each path is a file, or a folder that is searched to any depth.
    pub fn load(paths: &[PathBuf], edits: &Edits, trace: &mut Trace) -> Result<Self> {
        let mut resources = Vec::new();
        for path in paths {
            let files = if edits.host().anchored(path).is_dir() {
                read_folder(path, edits)?
            } else {
                vec![(path.clone(), edits.named_rule_file(path)?)]
            };
            for (path, saved) in files {
                let file = FileName::from(path.as_os_str().as_bytes());
                let removed = edits.removed_lines(&file);
                let parsed = parse(&saved, &file, trace)?;
                resources.extend(parsed.into_iter().map(|resource| resource.without(removed)));
            }
        }
        types::apply(&mut resources, trace);
        let mut directives = HashMap::<_, Vec<_>>::new();
        for (at, resource) in resources.iter().enumerate() {
            if resource.is_a("NSR directive")
                && let Some(name) = resource.first("name")
            {
                directives.entry(folded(name.bytes())).or_default().push(at);
            }
        }
        Ok(Self { all: resources, directives })
    }

    pub fn iter(&self) -> impl Iterator<Item = &Resource> {
        self.all.iter()
    }
}

/// Reads `*.res`, and any file with no suffix that names a type: a database has one per resource.
fn read_folder(top: &Path, edits: &Edits) -> Result<Vec<(PathBuf, Vec<u8>)>> {
    let (mut folders, mut files) = (vec![top.to_owned()], Vec::new());
    while let Some(folder) = folders.pop() {
        edits.host().watch(&folder);
        let failed = |error| Error::io(Escaped::path(&folder), error);
        for entry in fs::read_dir(edits.host().anchored(&folder)).map_err(failed)? {
            let entry = entry.map_err(failed)?;
            let (path, name) =
                (folder.join(entry.file_name()), entry.file_name().as_bytes().to_ascii_lowercase());
            if name.starts_with(b".") || name.ends_with(b"~") {
                continue;
            }
            let is_res = name.ends_with(b".res");
            if entry.file_type().map_err(failed)?.is_dir() {
                folders.push(path);
            } else if is_res || (entry.path().is_file() && !name.contains(&b'.')) {
                let saved = edits.named_rule_file(&path)?;
                if is_res || names_a_type(&saved) {
                    files.push((path, saved));
                }
            }
        }
    }
    if files.is_empty() {
        return Err(Error::invalid("no resource file is in this folder").about(Escaped::path(top)));
    }
    files.sort();
    Ok(files)
}

fn names_a_type(saved: &[u8]) -> bool {
    let resources = parse(saved, &FileName::default(), &mut Trace::default());
    resources.is_ok_and(|resources| resources.iter().any(|each| each.first("type").is_some()))
}
