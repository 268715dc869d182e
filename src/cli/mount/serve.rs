//! Running a mount, in the foreground or as a daemon, and reporting how it went.

use std::path::Path;
use std::process;

use super::plan::Plan;
use super::rescan::Rescan;
use crate::cli::{logging, output};
use crate::error::{Error, Result};
use crate::fuse::daemon::{self, Forked, Parent};
use crate::fuse::{AutoUnmount, Mounted, Unmounter, UnmounterSlot, unmount_on_signals};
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
    let auto_unmount = match finish_starting(plan, &prepared.directory, parent) {
        Ok(auto_unmount) => auto_unmount,
        Err(error) => return unmounter.unmount().and(Err(error)),
    };
    *held = Some(unmounter);
    drop(held);

    if let Some(Err(error)) = prepared.rescan.map(Rescan::start) {
        log::error!("{error}");
    }
    log::info!("{source} is mounted on {directory}");
    let served = mounted.wait();
    match &served {
        Ok(()) => log::info!("{directory} was unmounted"),
        Err(error) => {
            log::error!("{directory}: {error}");
            slot.lock().take().map(Unmounter::unmount).transpose()?;
        }
    }
    if let Some(auto_unmount) = auto_unmount {
        auto_unmount.cancel();
    }
    served
}

fn finish_starting(
    plan: &Plan,
    directory: &Path,
    mut parent: Option<Parent>,
) -> Result<Option<AutoUnmount>> {
    let failed = |cause| Error::io("can't detach", cause);
    if let Some(parent) = &mut parent {
        parent.detach().map_err(failed)?;
        logging::switch_to_syslog();
    }
    // After detaching, so that it inherits none of the caller's descriptors.
    let mut auto_unmount = None;
    if plan.unmounts_automatically() {
        let started = AutoUnmount::start(directory);
        auto_unmount = Some(started.map_err(|cause| Error::io("auto_unmount", cause))?);
    }
    if let Some(parent) = parent {
        parent.report_ready().map_err(failed)?;
    }
    Ok(auto_unmount)
}
