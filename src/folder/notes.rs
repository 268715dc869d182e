//! What earlier runs learnt of a folder's files. It is one entry in the cache, and only a shortcut.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::heads::Head;
use super::walk::Version;
use crate::source::{self, name_of};

#[derive(Default, Serialize, Deserialize)]
pub struct Notes {
    pub heads: HashMap<Version, Head>,
    /// The sets that were opened, and had whole, undamaged dumps and nothing else. Damage is not
    /// kept, since it may have been a read error that passes.
    pub sound: HashSet<Version>,
    #[serde(skip)]
    pub is_changed: bool,
}

impl Notes {
    pub fn load(sources: &[PathBuf], settings: &source::Settings) -> Self {
        let saved = settings.recall(&identity(sources));
        saved.and_then(|bytes| postcard::from_bytes(&bytes).ok()).unwrap_or_default()
    }

    pub fn save(&mut self, sources: &[PathBuf], settings: &source::Settings) {
        if std::mem::take(&mut self.is_changed)
            && let Ok(bytes) = postcard::to_stdvec(self)
        {
            settings.remember(&identity(sources), &bytes);
        }
    }
}

fn identity(sources: &[PathBuf]) -> String {
    let name = |source: &PathBuf| name_of(&source.canonicalize().unwrap_or(source.clone()));
    format!("folder {:?}", Vec::from_iter(sources.iter().map(name)))
}
