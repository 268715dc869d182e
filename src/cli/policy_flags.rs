//! The flags that choose policies, and building their engines.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use super::bart_flags::BartFlags;
use super::rsync_flags::RsyncFlags;
use super::sources::Source;
use crate::error::Result;
use crate::policy::bart::BartEngine;
use crate::policy::rsync::Rsync;
use crate::policy::{Engine, NameSpace, Policy, Trace};

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Policies")]
pub struct PolicyFlags {
    #[command(flatten)]
    pub bart: BartFlags,
    #[command(flatten)]
    pub rsync: RsyncFlags,
    /// Where the source's top sits in the policy's name space [default: where it was mounted, or
    /// its real path]
    #[arg(long, value_name = "PATH")]
    pub root: Option<OsString>,
    /// Where the save or transfer starts [default: the source's top]
    #[arg(long, value_name = "PATH")]
    pub start: Option<OsString>,
}

impl PolicyFlags {
    /// Mistakes in the files that the user named go to `trace`.
    fn engines(&self, space: &NameSpace, trace: &mut Trace) -> Result<Vec<Arc<dyn Engine>>> {
        let mut engines: Vec<Arc<dyn Engine>> = Vec::new();
        if self.bart.are_given() {
            engines.push(Arc::new(BartEngine(self.bart.rules(trace)?)));
        }
        if !self.rsync.0.is_empty() {
            engines.push(Arc::new(Rsync::new(&self.rsync.0, space, trace)));
        }
        Ok(engines)
    }

    pub fn load(&self, source: &Source, trace: &mut Trace) -> Result<Policy> {
        let space = NameSpace::new(
            source.tree.clone(),
            source.mount_point.as_deref(),
            self.root.as_deref().map(OsStrExt::as_bytes),
            self.start.as_deref().map(OsStrExt::as_bytes),
        );
        let engines = self.engines(&space, trace)?;
        Ok(Policy::new(space, engines))
    }
}
