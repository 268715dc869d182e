//! Directories of one name that two sources give, whose per-directory rules rsync mixes up.
//!
//! With incremental recursion, rsync lists such twins one after the other, and only then goes into
//! their subdirectories. So in `rsync -aF a/ b/ dest`, the files of `a/x/y` are tested against the
//! rules of `b/x`, and not of `a/x`. That is not modelled: those files get the verdict `error`.

use std::sync::Arc;

use super::branch::Rules;
use super::command::{OPTION_NAME, RsyncCommand};
use super::in_force::{InForce, Opening};
use super::lookup::look_up;
use super::sources::TransferSource;
use crate::policy::{NameSpace, Rule, SharedRule, Trace, path};

/// The sources, if any two of them can have twins.
pub struct Twins(Vec<Arc<TransferSource>>);

fn mixed_rules() -> SharedRule {
    Rule::of_option(
        OPTION_NAME,
        "two sources give a directory above it, and rsync mixes up their per-directory rules; use \
         one command for each source",
    )
}

impl Twins {
    pub fn new(command: &RsyncCommand, sources: &[Arc<TransferSource>], rules: &InForce) -> Self {
        let has_one_root = sources.iter().all(|source| source.root == sources[0].root);
        let are_possible = command.is_incremental && rules.has_dir_merge() && !has_one_root;
        Self(if are_possible { sources.to_vec() } else { Vec::new() })
    }

    /// What the subdirectories of `directory` inherit. The source at `position` has opened it, with
    /// the rules `before`, and `after` are then in force.
    pub fn passed_down(
        &self,
        (position, directory): (usize, &[u8]),
        (before, after): (&Rules, &Rules),
        space: &NameSpace,
    ) -> Rules {
        let (Some(source), Ok(before), Ok(own)) = (self.0.get(position), before, after) else {
            return after.clone();
        };
        let Some(name) = path::below(&source.root, directory).filter(|name| !name.is_empty())
        else {
            return after.clone();
        };
        let has_other_rules = |later: &Arc<TransferSource>| {
            let twin = path::resolve(&later.root, name);
            if path::below(&later.path, &twin).or(path::below(&twin, &later.path)).is_none() {
                return false;
            }
            let found = look_up(space, &twin, true);
            let working_directory = &later.working_directory;
            let opening = Opening { is_sent: true, scans_parents: false, working_directory };
            let enter =
                || before.enter(&found.as_directory(space, &twin), opening, &mut Trace::default());
            found.is_directory() && !enter().is_ok_and(|rules| rules.passes_down_the_same(own))
        };
        let mut later = self.0[position..].iter().filter(|later| later.root != source.root);
        if later.any(has_other_rules) { Err(mixed_rules()) } else { after.clone() }
    }
}
