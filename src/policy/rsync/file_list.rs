//! Which names get into rsync's list of files, from all the sources together.

use std::sync::Arc;

use smallvec::SmallVec;

use super::Rsync;
use super::branch::{Branch, SendStatus, SourcePlace, SourceVerdict};
use super::plan::TransferPlan;
use super::sources::SourceForm;
use crate::policy::{Directory, NameSpace, SharedRule, Trace};

/// What the directories of one walk share.
pub struct Transfer {
    pub engine: Arc<Rsync>,
    pub plan: TransferPlan,
    pub space: NameSpace,
}

/// A verdict from each source that reaches a path.
pub type SourceVerdicts<'a> = SmallVec<[(&'a SourcePlace, SourceVerdict<&'a SharedRule>); 2]>;

/// The sources that reach one directory.
#[derive(Default)]
pub struct Reach {
    branches: Vec<Branch>,
    implied_by: Vec<Arc<SourcePlace>>,
    has_source_below: bool,
}

impl Reach {
    /// The state from which `/` is entered.
    pub fn before_root() -> Self {
        Self { has_source_below: true, ..Self::default() }
    }

    pub fn enter(&self, transfer: &Transfer, directory: &Directory<'_>, trace: &mut Trace) -> Self {
        let Transfer { engine, plan, .. } = transfer;
        let mut reach = Self::default();
        let mut named = &[][..];
        if self.has_source_below {
            named = plan.named.get(directory.path).map_or(named, Vec::as_slice);
            reach.implied_by = plan.implied.get(directory.path).cloned().unwrap_or_default();
            reach.has_source_below = plan.ancestors.contains(directory.path);
        }
        // A source that starts here has a better reason to give than one that stopped above.
        let continued =
            self.branches.iter().filter(|branch| named.is_empty() || !branch.is_closed());
        reach.branches.extend(continued.map(|branch| branch.enter(engine, directory, trace)));
        reach
            .branches
            .extend(named.iter().map(|named| Branch::start(named, engine, directory, trace)));
        if !reach.implied_by.is_empty() {
            trace.note(|| {
                "it is on the way to a source, so it is sent whatever the rules say".into()
            });
        }
        reach
    }

    /// For the directory itself.
    pub fn own_verdicts(&self) -> SourceVerdicts<'_> {
        let implied = self.implied_by.iter().map(|place| {
            (&**place, SourceVerdict::new(SendStatus::Sent, place.source.listed_by.as_ref()))
        });
        self.branches
            .iter()
            .map(|branch| (&*branch.place, branch.own.as_ref()))
            .chain(implied)
            .collect()
    }

    /// For a non-directory in it.
    pub fn judge<'a>(
        &'a self,
        transfer: &'a Transfer,
        path: &[u8],
        trace: &mut Trace,
    ) -> SourceVerdicts<'a> {
        let mut verdicts = SourceVerdicts::new();
        if self.has_source_below {
            for named in transfer.plan.named.get(path).into_iter().flatten() {
                if named.place.source.form == SourceForm::Name {
                    verdicts.push((&*named.place, named.judge(false, trace)));
                }
            }
        }
        let is_named = !verdicts.is_empty();
        for branch in self.branches.iter().filter(|branch| !is_named || !branch.is_closed()) {
            verdicts.push((&*branch.place, branch.judge(path, false, trace)));
        }
        verdicts
    }

    pub fn may_send_below(&self) -> bool {
        self.has_source_below || self.branches.iter().any(Branch::is_open)
    }
}
