//! What a backup policy does with a file.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Archive, bytes_of, path_of};
use crate::error::{Error, ErrorKind, Result};
use crate::outage;
use crate::policy::{self, Below, Edits, Host, NameSpace, PolicySettings, Trace, rsync};
use crate::text::Escaped;
use crate::tree::{LiveTree, SharedTree};

/// The rules of one backup or audit program, as `dumpfs policy` takes them. They are read again
/// for each verdict.
///
/// ```
/// let archive = dumpfs::Archive::open(&["samples/linux.dump"])?;
/// let verdict = dumpfs::Policy::networker().judge(&archive, "/home/staff/core")?;
/// assert!(!verdict.kept);
/// assert_eq!(verdict.rule.map(|rule| rule.line), Some(2));
/// # Ok::<(), dumpfs::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Policy(PolicySettings);

/// What a [`Policy`] does with a file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verdict {
    /// Whether the file is saved, sent or audited.
    pub kept: bool,
    /// The policy's own word for it, such as `skip` or `exclude`.
    pub word: String,
    /// `None` for the policy's default.
    pub rule: Option<Rule>,
    /// What may make the real program decide otherwise.
    pub warnings: Vec<String>,
}

/// The line that decided a [`Verdict`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rule {
    /// Its file, or the option that gave it.
    pub file: PathBuf,
    /// From 1.
    pub line: u32,
    /// Without its comment.
    pub text: String,
}

impl Policy {
    /// NetWorker, with the `.nsr` files in the tree.
    pub fn networker() -> Self {
        Self(PolicySettings { nsr: true, ..PolicySettings::default() })
    }

    /// bart, with a rules file on this machine.
    pub fn bart(rules: impl Into<PathBuf>) -> Self {
        Self(PolicySettings { bart_file: Some(rules.into()), ..PolicySettings::default() })
    }

    /// rsync, with the words of a command as they stand in a script. Nothing is run.
    pub fn rsync(command: impl AsRef<OsStr>) -> Self {
        let value = command.as_ref().as_bytes().into();
        let rsync = vec![rsync::Argument { flag: rsync::Flag::Command, value }];
        Self(PolicySettings { rsync, ..PolicySettings::default() })
    }

    /// dump itself, which leaves out what has the `nodump` flag.
    pub fn nodump() -> Self {
        Self(PolicySettings { nodump: true, ..PolicySettings::default() })
    }

    /// The verdict for a path in an archive. Rules see it where its file system was mounted.
    /// A mistake in the rules, or damage that hides the verdict, is an error.
    pub fn judge(&self, archive: &Archive, path: impl AsRef<Path>) -> Result<Verdict> {
        let path = crate::select::normal(bytes_of(path.as_ref()));
        outage::attempt(|| {
            archive.tree.resolve(&path)?;
            let (tree, top, mount_point) = archive.name_space_of(&path)?;
            let within = [b"/", &path[top.len()..]].concat();
            self.judge_in(tree, mount_point.as_deref(), &within)
        })
    }

    /// The verdict for a path within a live directory, where the save or transfer starts.
    pub fn judge_live(&self, top: impl AsRef<Path>, path: impl AsRef<Path>) -> Result<Verdict> {
        let live = LiveTree::open(top.as_ref())?;
        let real_top = live.real_path().to_vec();
        let (top, path) = (top.as_ref(), path.as_ref());
        let within = crate::select::normal(bytes_of(path.strip_prefix(top).unwrap_or(path)));
        self.judge_in(Arc::new(live), Some(&real_top), &within)
    }

    fn judge_in(&self, tree: SharedTree, top: Option<&[u8]>, within: &[u8]) -> Result<Verdict> {
        let edits = Edits::on(&Arc::new(Host::default()));
        let space = NameSpace::new(tree, top, None, None).with_edits(&edits.into());
        let mut trace = Trace::default();
        let policy = self.0.load(&space, &mut trace)?;
        if let Some(mistake) = trace.first_error() {
            return Err(Error::invalid(mistake.to_string()));
        }
        let path = crate::select::normal(&[space.root(), within].concat());
        let located = space.find_typed(&path, false, &mut trace)?;
        let mut found = Err(Error::new(ErrorKind::NotFound, "it has no verdict"));
        let visit = |judged: &policy::Judged<'_>, trace: &mut Trace| {
            found = match (judged.problem, &judged.verdicts[0]) {
                (Some(problem), _) => Err(problem.clone()),
                (None, verdict) if verdict.is_error() => {
                    Err(Error::invalid(verdict.reason().to_string()))
                }
                (None, verdict) => Ok(Verdict::of(verdict, trace)),
            };
            Ok(Below::Skip)
        };
        policy.cursor().judge(&located, &mut trace, |_, _, _| {}, visit)?;
        found.map_err(|error| error.about(Escaped(&path)))
    }
}

impl Verdict {
    fn of(verdict: &policy::Verdict<'_>, trace: &Trace) -> Self {
        let rule = verdict.rule.map(|rule| Rule {
            file: path_of(&rule.file),
            line: rule.line,
            text: String::from_utf8_lossy(&rule.text).into(),
        });
        let found = trace.diagnostics().iter();
        let doubts = found.filter(|found| found.severity != policy::Severity::Lint);
        let warnings = doubts.map(ToString::to_string).chain(trace.warnings().to_vec()).collect();
        Self { kept: verdict.kept, word: verdict.word.into(), rule, warnings }
    }
}

impl Archive {
    /// The tree whose rules govern `path`, that tree's path in the archive's, and where it stood.
    fn name_space_of(&self, path: &[u8]) -> Result<(SharedTree, Vec<u8>, Option<Vec<u8>>)> {
        use crate::backup::Layout;

        let outside = || Error::invalid("it lies in no file system").about(Escaped(path));
        match self.backup.layout {
            Layout::Host(_) => Ok((self.tree.clone(), Vec::new(), Some(b"/".to_vec()))),
            Layout::Hosts => {
                let hosts = crate::view::host_trees(&self.backup).into_iter();
                let mut tops = hosts.map(|(host, tree)| ([b"/", host].concat(), tree));
                let host = tops.find(|(top, _)| crate::select::is_within(path, top));
                host.map(|(top, tree)| (tree, top, Some(b"/".to_vec()))).ok_or_else(outside)
            }
            Layout::Numbered => {
                let file_system = self.backup.file_system_at(path).ok_or_else(outside)?;
                let mount_point = file_system.shown.mount_point().map(<[u8]>::to_vec);
                Ok((file_system.shown.tree(), file_system.top.clone(), mount_point))
            }
        }
    }
}
