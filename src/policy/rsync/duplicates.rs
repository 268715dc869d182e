//! Two sources may give different files the same name in the transfer, and only one is sent.
//!
//! In `rsync -a a/ b/ dest`, `b/f` is lost if `a/f` exists. The earlier source wins, except that a
//! directory wins over anything else.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;

use super::branch::{SendStatus, SourcePlace};
use super::file_list::{Reach, Transfer};
use super::lookup::look_up;
use super::sources::TransferSource;
use crate::policy::{Trace, path};

const DIRECTORIES_KEPT: NonZeroUsize = NonZeroUsize::new(256).unwrap();

pub struct Duplicates {
    /// The roots of the sources, by the first name that they have in the transfer. The empty name
    /// stands for any.
    roots: HashMap<Vec<u8>, Vec<Vec<u8>>>,
    reached: Mutex<LruCache<Vec<u8>, Arc<Reach>>>,
}

impl Duplicates {
    /// `None` if the sources all have one root, so that no name can come twice.
    pub fn new(sources: &[Arc<TransferSource>]) -> Option<Self> {
        if sources.iter().all(|source| source.root == sources[0].root) {
            return None;
        }
        let mut roots = HashMap::<_, Vec<_>>::new();
        for source in sources {
            let first_name =
                path::names(source.transfer_name(&source.path)).next().unwrap_or_default();
            let sharers = roots.entry(first_name.to_vec()).or_default();
            if sharers.last() != Some(&source.root) {
                sharers.push(source.root.clone());
            }
        }
        Some(Self { roots, reached: Mutex::new(LruCache::new(DIRECTORIES_KEPT)) })
    }

    /// The path that is sent in place of the non-directory `path`, which `place` lists, and
    /// whether it surely is.
    pub fn winner(
        &self,
        transfer: &Transfer,
        place: &SourcePlace,
        path: &[u8],
    ) -> Option<(Vec<u8>, SendStatus)> {
        let spelt = place.spelt(path);
        let name = &place.source.transfer_name(&spelt)[1..];
        let first_name = path::names(name).next()?;
        let roots = [first_name, b""].into_iter().filter_map(|name| self.roots.get(name)).flatten();
        let mut doubtful = None;
        for root in roots.filter(|root| **root != place.source.root) {
            let other = path::resolve(root, name);
            let found = look_up(&transfer.space, &other, false);
            if found.kind.is_none() || found.real_path == path {
                continue;
            }
            let directory = if found.is_directory() {
                &found.real_path
            } else {
                path::split(&found.real_path).0
            };
            let reach = self.reach(transfer, directory);
            let verdicts = if found.is_directory() {
                reach.own_verdicts()
            } else {
                reach.judge(transfer, &found.real_path, &mut Trace::default())
            };
            let rivals = verdicts.iter().filter(|(lister, _)| {
                lister.source.root == *root
                    && (found.is_directory() || lister.position < place.position)
            });
            match rivals.map(|(_, verdict)| verdict.status).min() {
                Some(SendStatus::Sent) => return Some((other, SendStatus::Sent)),
                Some(SendStatus::Failed) => doubtful = Some((other, SendStatus::Failed)),
                Some(SendStatus::NotSent) | None => {}
            }
        }
        doubtful
    }

    /// Enters a directory that is not on the walk's own way.
    fn reach(&self, transfer: &Transfer, directory: &[u8]) -> Arc<Reach> {
        let (mut way_down, mut at) = (Vec::new(), directory);
        let mut reach = loop {
            if let Some(known) = self.reached.lock().get(at) {
                break known.clone();
            }
            way_down.push(at);
            if at == b"/" {
                break Arc::new(Reach::before_root());
            }
            at = path::split(at).0;
        };
        for path in way_down.into_iter().rev() {
            let directory =
                look_up(&transfer.space, path, true).as_directory(&transfer.space, path);
            reach = Arc::new(reach.enter(transfer, &directory, &mut Trace::default()));
            self.reached.lock().put(path.to_vec(), reach.clone());
        }
        reach
    }
}
