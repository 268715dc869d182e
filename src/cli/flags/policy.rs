//! The flags that choose policies, and building their engines.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::Arc;

use super::bart::BartFlags;
use super::rsync::RsyncFlags;
use super::sources::Source;
use crate::cli::output;
use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::policy::bart::BartEngine;
use crate::policy::nsr::{self, Nsr};
use crate::policy::res::Resources;
use crate::policy::rsync::Rsync;
use crate::policy::{Detail, Engine, Failed, Found, Language, NameSpace, Policy, Rule, Trace};
use crate::text::Escaped;
use crate::tree::SharedTree;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Policies")]
pub struct PolicyFlags {
    /// NetWorker: obey the .nsr files in the tree (the default if no policy is named)
    #[arg(long)]
    nsr: bool,
    /// NetWorker: obey this directive file too, as `save -f` does
    #[arg(long, value_name = "FILE")]
    directives: Option<PathBuf>,
    /// NetWorker: a resource file, or a folder of them; may be repeated
    #[arg(long, value_name = "FILE")]
    res: Vec<PathBuf>,
    /// NetWorker: use this client's directive and save sets, from --res
    #[arg(long, value_name = "NAME")]
    client: Option<OsString>,
    #[command(flatten)]
    bart: BartFlags,
    #[command(flatten)]
    rsync: RsyncFlags,
    /// Where the source's top sits in the policy's name space [default: where it was mounted, or
    /// its real path]
    #[arg(long, value_name = "PATH")]
    root: Option<OsString>,
    /// Where the save or transfer starts [default: the source's top]
    #[arg(long, value_name = "PATH")]
    start: Option<OsString>,
}

impl PolicyFlags {
    pub fn are_given(&self) -> bool {
        !self.named_languages().is_empty() || self.root.is_some() || self.start.is_some()
    }

    fn named_languages(&self) -> Vec<Language> {
        let files = self.directives.is_some() || !self.res.is_empty();
        let all = [
            (Language::Nsr, self.nsr || files || self.client.is_some()),
            (Language::Bart, self.bart.are_given()),
            (Language::Rsync, !self.rsync.0.is_empty()),
        ];
        all.into_iter().filter_map(|(language, is_on)| is_on.then_some(language)).collect()
    }

    pub fn languages(&self) -> Vec<Language> {
        let named = self.named_languages();
        if named.is_empty() { vec![Language::Nsr] } else { named }
    }

    /// A name space for each file system in the source. Warns of what lies above an archive.
    pub fn spaces(&self, source: &Source) -> Result<Vec<NameSpace>> {
        let Some(backup) = &source.backup else {
            return Ok(vec![self.space(&source.tree, source.mount_point.as_deref())?]);
        };
        let states = backup.file_systems().iter().map(|file_system| &file_system.shown);
        let spaces = states.map(|state| self.space(&state.tree(), state.mount_point()));
        let spaces = spaces.collect::<Result<Vec<_>>>()?;
        let roots = spaces.iter().map(NameSpace::root).filter(|&root| root != b"/");
        let roots: Vec<_> = roots.map(|root| Escaped(root).to_string()).collect();
        if !roots.is_empty() {
            output::warn(format!(
                "the archive's root is taken to be {}: rule files above it were not seen, and \
                 --directives can supply them",
                roots.join(" and ")
            ));
        }
        Ok(spaces)
    }

    fn space(&self, tree: &SharedTree, mount_point: Option<&[u8]>) -> Result<NameSpace> {
        let [root, start] =
            [&self.root, &self.start].map(|it| it.as_deref().map(OsStrExt::as_bytes));
        let space = NameSpace::new(tree.clone(), mount_point, root, start);
        let why = match space.find(space.start()) {
            Ok(Found::Node(_, FileKind::Directory) | Found::AboveTop) => return Ok(space),
            Ok(Found::Node(..)) => Error::new(ErrorKind::NotADirectory, "not a directory"),
            Ok(_) => Error::new(ErrorKind::NotFound, "no such directory in the source"),
            Err(error) => error,
        };
        let hint = format!("the source's top is {}; --root moves it", Escaped(space.root()));
        Err(why.about(format!("--start {}", Escaped(space.start()))).with_hint(hint))
    }

    /// Mistakes in the files that the user named go to `trace`.
    pub fn load(&self, space: &NameSpace, trace: &mut Trace) -> Result<Policy> {
        let engines = self.languages().into_iter().map(|it| self.engine(it, space, trace));
        Ok(Policy::new(space.clone(), engines.collect::<Result<_>>()?))
    }

    /// For a running mount, which can't stop: a mistake makes that engine's verdicts `error`.
    pub fn reload(&self, languages: &[Language], space: &NameSpace) -> Policy {
        let engine = |&language: &Language| -> Arc<dyn Engine> {
            let mut trace = Trace::default();
            let cause = match (self.engine(language, space, &mut trace), trace.first_error()) {
                (Ok(engine), None) => return engine,
                (_, Some(mistake)) => mistake.to_cause(),
                (Err(error), None) => {
                    let flag = format!("--{}", language.name()).into_bytes().into();
                    Rule::new(&flag, 1, 1, error.to_string().as_bytes())
                }
            };
            Arc::new(Failed { language, cause })
        };
        Policy::new(space.clone(), languages.iter().map(engine).collect())
    }

    fn engine(
        &self,
        language: Language,
        space: &NameSpace,
        trace: &mut Trace,
    ) -> Result<Arc<dyn Engine>> {
        Ok(match language {
            Language::Nsr => Arc::new(self.networker(space, trace)?),
            Language::Bart => Arc::new(BartEngine(self.bart.rules(trace)?)),
            Language::Rsync => Arc::new(Rsync::new(&self.rsync.0, space, trace)?),
        })
    }

    fn networker(&self, space: &NameSpace, trace: &mut Trace) -> Result<Nsr> {
        let resources = Resources::load(&self.res, trace)?;
        let clients = match (&self.client, self.res.is_empty()) {
            (None, true) => Vec::new(),
            (Some(_), true) => return Err(Error::invalid("--client needs --res FILE")),
            // The client may be the very resource that a mistake has spoiled.
            _ if trace.first_error().is_some() => Vec::new(),
            (Some(name), false) => resources.clients(name.as_bytes(), trace)?,
            (None, false) if trace.detail() == Detail::Matches => {
                nsr::check_all(&resources, trace);
                Vec::new()
            }
            (None, false) => {
                let error = Error::invalid("--res needs --client NAME");
                return Err(error.with_hint(resources.client_names()));
            }
        };
        Nsr::new(self.directives.as_deref(), &clients, space, trace)
    }
}
