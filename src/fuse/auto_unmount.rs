//! Clearing a mount whose daemon was killed.

use std::io;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, ChildStdin, Command, Stdio};

use crate::os::mount::{PROBE_COMMAND, clearing_command};

/// For `auto_unmount`: a process that clears the mount if the daemon is killed.
///
/// It waits for the end of a pipe that only the daemon holds open. It unmounts only a dead mount,
/// on which a probe fails, so it leaves alone whatever has been mounted there since. It is a shell
/// so that it survives `killall -9 dumpfs`. fusermount3's own `auto_unmount` is not used because,
/// in version 3.14, it works only together with `allow_other`.
pub struct AutoUnmount {
    process: Child,
    _pipe: Option<ChildStdin>,
}

impl AutoUnmount {
    pub fn start(directory: &Path) -> io::Result<Self> {
        let script =
            format!(r#"read -r _; {PROBE_COMMAND} "$MOUNT_POINT" || exec "$@" "$MOUNT_POINT""#);
        let mut command = Command::new("/bin/sh");
        command.args(["-c", &script, "auto_unmount"]).args(clearing_command()?);
        command.env("MOUNT_POINT", directory).current_dir("/").process_group(0);
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        let mut process = command.spawn()?;
        Ok(Self { _pipe: process.stdin.take(), process })
    }

    /// After a normal unmount there is nothing for it to do.
    pub fn cancel(mut self) {
        // It may have been killed already.
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
