//! Directories of one name that two sources give, whose per-directory rules rsync mixes up.
//!
//! With incremental recursion, rsync lists such twins one after the other, and only then goes into
//! their subdirectories. So in `rsync -aF a/ b/ dest`, the files of `a/x/y` may be tested against
//! the rules of `b/x`, and not of `a/x`. Both are tried, and where they disagree the verdict is
//! `error`.

use std::sync::{Arc, LazyLock};

use super::branch::Rules;
use super::command::{OPTION_NAME, RsyncCommand};
use super::in_force::{InForce, Opening};
use super::lookup::look_up;
use super::sources::TransferSource;
use crate::policy::{NameSpace, Rule, SharedRule, Trace, path};

/// The sources, if any two of them can have twins.
pub struct Twins(Vec<Arc<TransferSource>>);

pub static MIXED_RULES: LazyLock<SharedRule> = LazyLock::new(|| {
    Rule::of_option(
        OPTION_NAME,
        "two sources give a directory above it, and rsync mixes up their per-directory rules; use \
         one command for each source",
    )
});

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
        let mut rules = own.clone();
        for other in self.0.iter().filter(|other| other.root != source.root) {
            let twin = path::resolve(&other.root, name);
            if path::below(&other.path, &twin).or(path::below(&twin, &other.path)).is_none() {
                continue;
            }
            let found = look_up(space, &twin, true);
            if found.is_directory() {
                let working_directory = &other.working_directory;
                let opening = Opening { is_sent: true, scans_parents: false, working_directory };
                let twin = found.as_directory(space, &twin);
                rules = rules.or(before.enter(&twin, opening, &mut Trace::default())?)?;
            }
        }
        Ok(rules)
    }
}
