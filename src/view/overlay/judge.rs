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

/// How long verdicts on a live directory are trusted. The kernel keeps them a little longer.
const LIVE_ROUND: Duration = Duration::from_millis(400);
/// A state that has been let go is made again from its nearest ancestor's.
const STATES_KEPT: NonZeroUsize = NonZeroUsize::new(2048).unwrap();

/// Builds these engines from the files that the user named.
pub type LoadPolicy = Arc<dyn Fn(&[Language], &NameSpace) -> Policy + Send + Sync>;

/// A parent, and a name in it.
type Place = (NodeId, Box<[u8]>);

/// No lock is held while the source is read, so a slow directory holds up only its own callers.
pub struct Judge {
    space: NameSpace,
    languages: Vec<Language>,
    load: LoadPolicy,
    /// Of each directory met so far.
    places: Mutex<HashMap<NodeId, Place>>,
    round: Mutex<Option<Arc<Round>>>,
    logged: Mutex<HashSet<String>>,
}

/// All that follows from one reading of the rules. An archive has just one.
pub struct Round {
    policy: Policy,
    began: Instant,
    entered: Mutex<LruCache<NodeId, Arc<Entered>>>,
    /// For a view that searches: whether each directory has what it looks for.
    pub searched: Mutex<HashMap<NodeId, bool>>,
}

/// A directory, with its rule files read.
pub struct Entered {
    path: Vec<u8>,
    pub states: States,
}

impl Entered {
    fn path_of(&self, name: &[u8]) -> Vec<u8> {
        let mut path = Vec::with_capacity(self.path.len() + 1 + name.len());
        path.extend_from_slice(&self.path);
        path::push(&mut path, name);
        path
    }

    /// For an entry that is not a directory. One whose type is lost passes for a file.
    pub fn judge(&self, entry: &Entry) -> Verdicts<'_> {
        let path = self.path_of(&entry.name);
        self.states.judge(&Subject { path: &path, name: &entry.name }, &mut Trace::default())
    }
}

impl Judge {
    pub fn new(space: NameSpace, languages: Vec<Language>, load: LoadPolicy) -> Self {
        // An archive's verdicts never change, so its rules are those of the moment of mounting.
        let round = (!space.tree().is_live()).then(|| Round::begin(load(&languages, &space)));
        let (places, logged) = Default::default();
        Self { space, languages, load, places, round: Mutex::new(round), logged }
    }

    pub fn source(&self) -> &dyn Tree {
        &**self.space.tree()
    }

    pub fn languages(&self) -> &[Language] {
        &self.languages
    }

    /// A caller keeps to one round, however long it takes.
    pub fn round(&self) -> Arc<Round> {
        let holds = |it: &Arc<Round>| !self.source().is_live() || it.began.elapsed() < LIVE_ROUND;
        let current = self.round.lock().clone().filter(holds);
        current.unwrap_or_else(|| {
            let fresh = Round::begin((self.load)(&self.languages, &self.space));
            let _stale = self.round.lock().replace(fresh.clone());
            fresh
        })
    }

    /// Fills in the type of an entry just found in `parent`, and says whether it is a directory,
    /// which can then be entered.
    pub fn meet(&self, parent: NodeId, entry: &mut Entry) -> bool {
        entry.kind = entry.kind.or_else(|| Some(self.source().metadata(entry.node).ok()?.kind));
        let is_directory = entry.kind == Some(FileKind::Directory);
        if is_directory {
            self.places.lock().entry(entry.node).or_insert_with(|| (parent, entry.name.clone()));
        }
        is_directory
    }

    pub fn can_enter(&self, node: NodeId) -> bool {
        node == self.source().root() || self.places.lock().contains_key(&node)
    }

    pub fn enter(&self, round: &Round, directory: NodeId) -> Result<Arc<Entered>> {
        let (mut way_down, mut at) = (Vec::new(), directory);
        let mut trace = Trace::default();
        let mut entered = loop {
            if let Some(known) = round.entered.lock().get(&at) {
                break known.clone();
            }
            if at == self.source().root() {
                let states = round.policy.descend(self.space.root(), &mut trace, |_, _, _| {})?;
                break round.keep(at, Entered { path: self.space.root().into(), states });
            }
            let place = self.places.lock().get(&at).cloned();
            let (parent, name) =
                place.ok_or_else(|| Error::new(ErrorKind::NotADirectory, "not a directory"))?;
            way_down.push((std::mem::replace(&mut at, parent), name));
        };
        for (node, name) in way_down.into_iter().rev() {
            let (space, path) = (&self.space, entered.path_of(&name));
            let directory = Directory { space, path: &path, node: Some(node), listing: None };
            let states = entered.states.enter(&directory, &mut trace);
            entered = round.keep(node, Entered { path, states });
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

impl Round {
    fn begin(policy: Policy) -> Arc<Self> {
        let entered = Mutex::new(LruCache::new(STATES_KEPT));
        Arc::new(Self { policy, began: Instant::now(), entered, searched: Mutex::default() })
    }

    fn keep(&self, directory: NodeId, entered: Entered) -> Arc<Entered> {
        let entered = Arc::new(entered);
        self.entered.lock().put(directory, entered.clone());
        entered
    }
}
