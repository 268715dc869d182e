//! The flags that choose policies.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::Arc;

use super::bart::BartFlags;
use super::rsync::RsyncFlags;
use super::sources::Source;
use crate::backup::Layout;
use crate::cli::output;
use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::policy::{Edits, Host, NameSpace, PolicySettings, Resolved};
use crate::text::Escaped;
use crate::tree::SharedTree;
use crate::view;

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
    /// NetWorker: the client's fstab, which says what `All` covers [default: its /etc/fstab]
    #[arg(long, value_name = "FILE")]
    fstab: Option<PathBuf>,
    #[command(flatten)]
    bart: BartFlags,
    #[command(flatten)]
    rsync: RsyncFlags,
    /// dump: leave out what has the nodump flag, and all below it
    #[arg(long)]
    nodump: bool,
    /// Where the source's top sits in the policy's name space [default: where it was mounted, or
    /// its real path]
    #[arg(long, value_name = "PATH")]
    root: Option<OsString>,
    /// Where the save or transfer starts [default: the source's top]
    #[arg(long, value_name = "PATH")]
    start: Option<OsString>,
    #[arg(skip)]
    pub host: Arc<Host>,
}

impl PolicyFlags {
    pub fn are_given(&self) -> bool {
        !self.settings().named_languages().is_empty() || self.root.is_some() || self.start.is_some()
    }

    /// Whether the policy's paths differ from the tree's.
    pub fn moves_root(&self) -> bool {
        self.root.is_some()
    }

    pub fn settings(&self) -> PolicySettings {
        PolicySettings {
            nsr: self.nsr,
            directives: self.directives.clone(),
            resources: self.res.clone(),
            client: self.client.as_ref().map(|name| name.as_bytes().to_vec()),
            fstab: self.fstab.clone(),
            bart_file: self.bart.bart.clone(),
            bart_reading: self.bart.bart_as,
            rsync: self.rsync.0.clone(),
            nodump: self.nodump,
        }
    }

    /// A name space for each numbered file system, or for each host. Warns of what lies above an archive.
    pub fn spaces(&self, source: &Source) -> Result<Vec<NameSpace>> {
        let Some(backup) = &source.backup else {
            return Ok(vec![self.space(&source.tree, source.mount_point.as_deref())?]);
        };
        if let Layout::Host(_) = backup.layout {
            return Ok(vec![self.space(&source.tree, Some(b"/"))?]);
        }
        if backup.layout == Layout::Hosts {
            let space = |(host, tree): (&[u8], SharedTree)| {
                Ok(self.space(&tree, Some(b"/"))?.of_host(host))
            };
            return view::host_trees(backup).into_iter().map(space).collect();
        }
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

    pub fn space(&self, tree: &SharedTree, mount_point: Option<&[u8]>) -> Result<NameSpace> {
        let [root, start] =
            [&self.root, &self.start].map(|path| path.as_deref().map(OsStrExt::as_bytes));
        let space = NameSpace::new(tree.clone(), mount_point, root, start)
            .with_edits(&Edits::on(&self.host).into());
        let why = match space.find(space.start()) {
            Ok(Resolved::Node(_, FileKind::Directory) | Resolved::AboveTop) => return Ok(space),
            Ok(Resolved::Node(..)) => Error::new(ErrorKind::NotADirectory, "not a directory"),
            Ok(_) => Error::new(ErrorKind::NotFound, "no such directory in the source"),
            Err(error) => error,
        };
        let hint = format!("the source's top is {}; --root moves it", Escaped(space.root()));
        Err(why.about(format!("--start {}", Escaped(space.start()))).with_hint(hint))
    }
}
