//! Running a mount, in the foreground or as a daemon, and reporting how it went.

use std::process;

use super::plan::Plan;
use crate::cli::{logging, output};
use crate::error::{Error, Result};
use crate::fuse::daemon::{self, Forked, Parent};
use crate::fuse::{Mounted, UnmounterSlot, unmount_on_signals};
use crate::progress;
use crate::text::Escaped;

/// Returns when the tree can be read or, in the foreground, when it has been unmounted. If the
/// daemon fails, it says why, and this process exits with `failure_status`.
pub fn start(plan: &Plan, failure_status: u8) -> Result<()> {
    if plan.in_foreground() {
        return serve(plan, None);
    }
    match daemon::fork()? {
        Forked::InParent(daemon) => {
            if !daemon.wait_until_ready()? {
                process::exit(failure_status.into());
            }
            Ok(())
        }
        Forked::InDaemon(parent) => {
            if let Err(error) = serve(plan, Some(parent)) {
                output::report(&error);
                process::exit(failure_status.into());
            }
            process::exit(0)
        }
    }
}

fn serve(plan: &Plan, parent: Option<Parent>) -> Result<()> {
    let slot = UnmounterSlot::default();
    unmount_on_signals(slot.clone())?;
    logging::start_for_mount();
    let prepared = plan.prepare()?;
    progress::enable(false);

    let source = Escaped(prepared.settings.source_name.as_bytes()).to_string();
    let directory = Escaped::path(&prepared.directory);
    let mut held = slot.lock();
    let (mounted, unmounter) = Mounted::new(prepared.tree, &prepared.directory, prepared.settings)?;
    if let Err(error) = go_to_background(parent) {
        unmounter.unmount()?;
        return Err(error);
    }
    *held = Some(unmounter);
    drop(held);

    log::info!("{source} is mounted on {directory}");
    let served = mounted.wait();
    match &served {
        Ok(()) => log::info!("{directory} was unmounted"),
        Err(error) => log::error!("{directory}: {error}"),
    }
    served
}

fn go_to_background(parent: Option<Parent>) -> Result<()> {
    let Some(mut parent) = parent else { return Ok(()) };
    let failed = |cause| Error::io("can't detach", cause);
    parent.detach().map_err(failed)?;
    logging::switch_to_syslog();
    parent.report_ready().map_err(failed)
}
