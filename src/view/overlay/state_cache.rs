//! The engines' states for any directory that the kernel asks about, in any order.

use std::collections::{HashMap, HashSet};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::{Duration, Instant};

use lru::LruCache;
use parking_lot::Mutex;

use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::policy::{
    Directory, Language, NameSpace, Policy, Severity, States, Subject, Trace, Verdicts, path,
};
use crate::tree::{Entry, NodeId, Tree};

/// How long verdicts are trusted without a look at the rules. The kernel keeps them a little longer.
const GENERATION_LIFETIME: Duration = Duration::from_millis(400);
/// An evicted state is rebuilt from its nearest ancestor's.
const STATES_KEPT: NonZeroUsize = NonZeroUsize::new(2048).unwrap();

/// Builds these engines from the files that the user named.
pub type LoadPolicy = Arc<dyn Fn(&[Language], &NameSpace) -> Policy + Send + Sync>;

/// A parent, and a name in it.
type ParentAndName = (NodeId, Box<[u8]>);

/// No lock is held while the source is read, so a slow directory holds up only its own callers.
pub struct StateCache {
    space: NameSpace,
    languages: Vec<Language>,
    load: LoadPolicy,
    /// Of each directory met so far.
    parents: Mutex<HashMap<NodeId, ParentAndName>>,
    generation: Mutex<Option<Arc<Generation>>>,
    /// Shared by all the views, so that a warning is logged once.
    logged: Arc<Mutex<HashSet<String>>>,
    may_change: bool,
}

/// All that follows from one reading of the rules. Over a live directory it lasts a moment, and over
/// an archive until a rule file that the user named changes.
pub struct Generation {
    policy: Policy,
    named_files_version: Option<u64>,
    last_checked: Mutex<Instant>,
    entered: Mutex<LruCache<NodeId, Arc<EnteredDirectory>>>,
    /// For a view that searches: whether each directory has what it looks for.
    pub searched: Mutex<HashMap<NodeId, bool>>,
}

/// A directory, with its rule files read.
pub struct EnteredDirectory {
    path: Vec<u8>,
    pub states: States,
}

impl EnteredDirectory {
    fn path_of(&self, name: &[u8]) -> Vec<u8> {
        let mut path = Vec::with_capacity(self.path.len() + 1 + name.len());
        path.extend_from_slice(&self.path);
        path::push(&mut path, name);
        path
    }
}

impl StateCache {
    pub fn new(
        space: NameSpace,
        languages: Vec<Language>,
        load: LoadPolicy,
        logged: Arc<Mutex<HashSet<String>>>,
    ) -> Self {
        let may_change = space.tree().is_live() || space.host().named_files_version().is_some();
        let (parents, generation) = Default::default();
        Self { space, languages, load, parents, generation, logged, may_change }
    }

    /// Whether verdicts may change while it is mounted, so that the kernel must not keep them long.
    pub fn may_change(&self) -> bool {
        self.may_change
    }

    pub fn source(&self) -> &dyn Tree {
        &**self.space.tree()
    }

    pub fn languages(&self) -> &[Language] {
        &self.languages
    }

    /// A caller keeps to one generation, however long it takes.
    pub fn generation(&self) -> Arc<Generation> {
        let current = self.generation.lock().clone();
        if let Some(current) = current
            && self.is_current(&current)
        {
            return current;
        }
        let named_files_version = self.space.host().named_files_version();
        let fresh = Arc::new(Generation {
            policy: (self.load)(&self.languages, &self.space),
            named_files_version,
            last_checked: Mutex::new(Instant::now()),
            entered: Mutex::new(LruCache::new(STATES_KEPT)),
            searched: Mutex::default(),
        });
        let _stale = self.generation.lock().replace(fresh.clone());
        fresh
    }

    fn is_current(&self, generation: &Generation) -> bool {
        if !self.may_change || generation.last_checked.lock().elapsed() < GENERATION_LIFETIME {
            return true;
        }
        if self.source().is_live()
            || self.space.host().named_files_version() != generation.named_files_version
        {
            return false;
        }
        *generation.last_checked.lock() = Instant::now();
        true
    }

    /// For an entry that is not a directory. One whose type is lost is judged as a regular file.
    pub fn judge<'a>(&self, directory: &'a EnteredDirectory, entry: &Entry) -> Verdicts<'a> {
        let (path, mut trace) = (directory.path_of(&entry.name), Trace::default());
        let kind = entry.kind.unwrap_or(FileKind::File);
        let subject = Subject { path: &path, name: &entry.name, node: Some(entry.node), kind };
        let verdicts = directory.states.judge(&subject, &mut trace);
        self.log(&trace);
        verdicts
    }

    /// Fills in the type of an entry just found in `parent`, and says whether it is a directory,
    /// which can then be entered.
    pub fn register(&self, parent: NodeId, entry: &mut Entry) -> bool {
        entry.kind = entry.kind.or_else(|| Some(self.source().metadata(entry.node).ok()?.kind));
        let is_directory = entry.kind == Some(FileKind::Directory);
        if is_directory {
            self.parents.lock().entry(entry.node).or_insert_with(|| (parent, entry.name.clone()));
        }
        is_directory
    }

    pub fn can_enter(&self, node: NodeId) -> bool {
        node == self.source().root() || self.parents.lock().contains_key(&node)
    }

    pub fn enter(
        &self,
        generation: &Generation,
        directory: NodeId,
    ) -> Result<Arc<EnteredDirectory>> {
        let (mut way_down, mut at) = (Vec::new(), directory);
        let mut trace = Trace::default();
        let mut entered = loop {
            if let Some(known) = generation.entered.lock().get(&at) {
                break known.clone();
            }
            if at == self.source().root() {
                let states = generation
                    .policy
                    .cursor()
                    .descend(self.space.root(), &mut trace, |_, _, _| {})?
                    .clone();
                break generation
                    .keep(at, EnteredDirectory { path: self.space.root().into(), states });
            }
            let place = self.parents.lock().get(&at).cloned();
            let (parent, name) =
                place.ok_or_else(|| Error::new(ErrorKind::NotADirectory, "not a directory"))?;
            way_down.push((std::mem::replace(&mut at, parent), name));
        };
        for (node, name) in way_down.into_iter().rev() {
            let (space, path) = (&self.space, entered.path_of(&name));
            let directory = Directory { space, path: &path, node: Some(node), listing: None };
            let states = entered.states.enter(&directory, &mut trace);
            entered = generation.keep(node, EnteredDirectory { path, states });
        }
        self.log(&trace);
        Ok(entered)
    }

    fn log(&self, trace: &Trace) {
        let findings = trace.diagnostics().iter().filter(|found| found.severity != Severity::Lint);
        for line in findings.map(ToString::to_string).chain(trace.warnings().iter().cloned()) {
            if self.logged.lock().insert(line.clone()) {
                log::warn!("{line}");
            }
        }
    }
}

impl Generation {
    fn keep(&self, directory: NodeId, entered: EnteredDirectory) -> Arc<EnteredDirectory> {
        let entered = Arc::new(entered);
        self.entered.lock().put(directory, entered.clone());
        entered
    }
}
