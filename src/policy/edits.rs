//! Changes to rule files that are tried without being written.
//!
//! Every rule file is read through [`Edits`], which is empty except in `what-if`. A replaced file
//! is substituted when it is read. A removed line is skipped by its language's parser, so the
//! other lines keep their numbers, and so that an option such as `--exclude:2` can be removed too.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::rule_file::MAX_SIZE;
use super::source_text::SourceText;
use super::{Host, Language, NameSpace, Resolved, Trace, host, path};
use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::text::{Escaped, counted};

const NAMING_HINT: &str = "name it as `dumpfs policy` does in its last column";

#[derive(Default)]
pub struct Edits {
    files: Vec<EditedFile>,
    host: Arc<Host>,
}

struct EditedFile {
    /// As the user gave it.
    name: Vec<u8>,
    in_tree: Option<Vec<u8>>,
    on_host: Option<PathBuf>,
    contents: Option<Vec<u8>>,
    /// Each line's number, and whether a rule was found there.
    removed: Vec<(u32, Mark)>,
    was_read: Mark,
    /// Whether an engine looks for files of its name, in any directory.
    was_sought: Mark,
}

/// Set once something has happened.
#[derive(Default)]
struct Mark(AtomicBool);

impl Mark {
    fn set(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    fn is_set(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// The lines that a parser is to skip in one file.
#[derive(Clone, Copy, Default)]
pub struct RemovedLines<'a>(&'a [(u32, Mark)]);

impl RemovedLines<'_> {
    /// To be asked only of a line that holds a rule.
    pub fn contains(self, line: u32) -> bool {
        let Some((_, was_met)) = self.0.iter().find(|(removed, _)| *removed == line) else {
            return false;
        };
        was_met.set();
        true
    }
}

impl Edits {
    /// No edits yet, to the files of `host`.
    pub fn on(host: &Arc<Host>) -> Self {
        Self { files: Vec::new(), host: host.clone() }
    }

    pub fn host(&self) -> &Host {
        &self.host
    }

    /// Has the rule file `name` read as `new_file` is.
    pub fn replace(&mut self, name: &[u8], new_file: &Path, spaces: &[NameSpace]) -> Result<()> {
        let contents = self.host.named_file(new_file, MAX_SIZE)?;
        let file = self.file(name, spaces);
        if file.contents.replace(contents).is_some() {
            return Err(Error::invalid("it is given to --edit twice").about(Escaped(name)));
        }
        Ok(())
    }

    /// `line` counts in the replacement, if the file has one.
    pub fn remove_line(&mut self, name: &[u8], line: u32, spaces: &[NameSpace]) -> Result<()> {
        let file = self.file(name, spaces);
        if let Some(count) = file.line_count(spaces)
            && line as usize > count
        {
            let message = format!("it has only {}", counted(count as u64, "line"));
            return Err(Error::invalid(message).about(format_args!("{}:{line}", Escaped(name))));
        }
        if !file.removed.iter().any(|(earlier, _)| *earlier == line) {
            file.removed.push((line, Mark::default()));
        }
        Ok(())
    }

    fn file(&mut self, name: &[u8], spaces: &[NameSpace]) -> &mut EditedFile {
        let in_tree = spaces.iter().find_map(|space| path_in_tree(name, space, spaces.len() == 1));
        let on_host = self.host.real_path(Path::new(OsStr::from_bytes(name)));
        let is_same = |file: &EditedFile| {
            file.name == name
                || (in_tree.is_some() && file.in_tree == in_tree)
                || (on_host.is_some() && file.on_host == on_host)
        };
        let position = self.files.iter().position(is_same).unwrap_or(self.files.len());
        if position == self.files.len() {
            let (contents, removed, was_read, was_sought) = Default::default();
            let name = name.to_vec();
            self.files.push(EditedFile {
                name,
                in_tree,
                on_host,
                contents,
                removed,
                was_read,
                was_sought,
            });
        }
        &mut self.files[position]
    }

    /// Reads a rule file that the user named on the command line.
    pub fn named_rule_file(&self, path: &Path) -> Result<Vec<u8>> {
        self.named_file(path, MAX_SIZE)
    }

    pub fn named_file(&self, path: &Path, limit: u64) -> Result<Vec<u8>> {
        self.replacement_on_host(path).map_or_else(|| self.host.named_file(path, limit), Ok)
    }

    pub fn replacement_on_host(&self, path: &Path) -> Option<Vec<u8>> {
        self.files.iter().find(|file| file.is_host_file(path, &self.host))?.read()
    }

    pub fn contents_in_tree(&self, path: &[u8]) -> Option<Vec<u8>> {
        let (directory, name) = path::split(path);
        self.contents_in_directory(directory, name)
    }

    pub fn contents_in_directory(&self, directory: &[u8], name: &[u8]) -> Option<Vec<u8>> {
        for file in &self.files {
            let Some((its_directory, its_name)) = file.in_tree.as_deref().map(path::split) else {
                continue;
            };
            if its_name == name {
                file.was_sought.set();
                if its_directory == directory {
                    return file.read();
                }
            }
        }
        None
    }

    /// The paths of the files in `directory` that are replaced, and so exist afterwards.
    pub fn written_in(&self, directory: &[u8]) -> impl Iterator<Item = &[u8]> {
        let written = self.files.iter().filter(|file| file.contents.is_some());
        // A relative name of an existing file is the host's, and makes nothing in the tree.
        let written = written.filter(|file| file.on_host.is_none() || file.name.starts_with(b"/"));
        let paths = written.filter_map(|file| file.in_tree.as_deref());
        paths.filter(move |path| path::split(path).0 == directory)
    }

    /// The size of the replacement for a file in the tree.
    pub fn size_of(&self, path: &[u8]) -> Option<u64> {
        let edited = self.files.iter().find(|file| file.in_tree.as_deref() == Some(path))?;
        Some(edited.contents.as_ref()?.len() as u64)
    }

    /// `file` is named as verdicts name it.
    pub fn removed_lines(&self, file: &[u8]) -> RemovedLines<'_> {
        let edited = self.files.iter().find(|edited| {
            edited.in_tree.as_deref() == Some(file)
                || edited.is_host_file(Path::new(OsStr::from_bytes(file)), &self.host)
        });
        let Some(edited) = edited else { return RemovedLines::default() };
        if !edited.removed.is_empty() {
            edited.was_read.set();
        }
        RemovedLines(&edited.removed)
    }

    /// After the walk: fails on a file that is no rule file of these policies, since "nothing
    /// changes" would be a false answer. Warns of an edit that is merely out of reach.
    pub fn check_all_applied(
        &self,
        spaces: &[NameSpace],
        languages: &[Language],
        trace: &mut Trace,
    ) -> Result<()> {
        for file in &self.files {
            let name = Escaped(&file.name);
            let is_option = file.name.starts_with(b"-");
            let exists = file.line_count(spaces).is_some();
            if !file.was_read.is_set() {
                let own_name = file.in_tree.as_deref().map(|path| path::split(path).1);
                let is_usual_name = languages.iter().any(|language| {
                    language.usual_file_name().is_some_and(|name| Some(name) == own_name)
                });
                if !(exists && (is_usual_name || file.was_sought.is_set())) {
                    let error =
                        Error::new(ErrorKind::NotFound, "these policies read no such rule file");
                    return Err(error.about(name).with_hint(NAMING_HINT));
                }
                trace.warn(&format!("{name} is never read, so its rules have no effect"));
                continue;
            }
            for (line, _) in file.removed.iter().filter(|(_, was_met)| !was_met.is_set()) {
                let message = format!("{name}:{line}: there is no rule there to remove");
                if is_option || !exists {
                    return Err(Error::invalid(message).with_hint(NAMING_HINT));
                }
                trace.warn(&message);
            }
        }
        Ok(())
    }
}

impl EditedFile {
    fn is_host_file(&self, path: &Path, host: &Host) -> bool {
        self.name == path.as_os_str().as_bytes()
            || (self.on_host.is_some() && self.on_host == host.real_path(path))
    }

    fn read(&self) -> Option<Vec<u8>> {
        let contents = self.contents.clone()?;
        self.was_read.set();
        Some(contents)
    }

    /// `None` if there is no such file. Where the name fits two, the longer counts.
    fn line_count(&self, spaces: &[NameSpace]) -> Option<usize> {
        let count =
            |saved: &[u8]| SourceText::decode(saved).map_or(usize::MAX, |text| text.line_count());
        if let Some(contents) = &self.contents {
            return Some(count(contents));
        }
        let on_host = self.on_host.iter().map(|path| host::optional_rule_file(path));
        let in_tree =
            self.in_tree.iter().flat_map(|path| spaces.iter().map(|space| space.rule_file(path)));
        on_host.chain(in_tree).flatten().flatten().map(|saved| count(&saved)).max()
    }
}

/// Where the rule file `name` is, or could be made. `is_alone` is false among unrelated dumps.
fn path_in_tree(name: &[u8], space: &NameSpace, is_alone: bool) -> Option<Vec<u8>> {
    let has_directory = |path: &Vec<u8>| match space.find(path::split(path).0) {
        Ok(Resolved::Node(_, kind)) => kind == FileKind::Directory,
        Ok(Resolved::AboveTop) => is_alone,
        Ok(Resolved::Outside) => {
            space.on_host && space.host().real_path(Path::new(OsStr::from_bytes(path))).is_some()
        }
        Ok(Resolved::Nothing) => false,
        Err(_) => true,
    };
    let name = name.strip_prefix(space.prefix()).unwrap_or(name);
    let as_given = path::resolve(space.root(), name);
    if name.starts_with(b"/") && has_directory(&as_given) {
        return Some(as_given);
    }
    if !is_alone {
        return None;
    }
    let located = space.find_typed(name, true, &mut Trace::default()).ok()?;
    Some(located.path).filter(has_directory)
}
