//! Scripts that need a machine to themselves: its fstab, its /sbin, its /dev and its users.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::support::mount::have_fuse;
use crate::support::script::shell;
use crate::support::{CHECKOUT, Ran, have, have_root, run, sample};

/// Every process inside ends with the script.
const NAMESPACES: [&str; 5] = ["--mount", "--pid", "--fork", "--mount-proc", "--kill-child"];

/// `as UID[:GID[:GROUPS]] COMMAND...` runs a command as that user.
const PRELUDE: &str = r#"
"$set_up" "$dumpfs" "$PWD"
cd /run/work
export PATH=/usr/bin:/bin:/usr/sbin:/sbin XDG_CACHE_HOME=/run/cache
as() {
    IFS=: read -r uid gid groups <<<"$1"
    setpriv --reuid "$uid" --regid "${gid:-$uid}" --groups "${groups:-${gid:-$uid}}" "${@:2}"
}
"#;

/// Runs a script as root in the namespaces that `machine.sh` sets up, in a folder that holds `mnt`,
/// `linux.dump` and `files`. `None` if that can't be done here.
pub fn on_own_machine(files: &[(&str, &[u8])], script: &str) -> Option<Ran> {
    let can_unshare = || run(Command::new("unshare").args(NAMESPACES).arg("true")).code == Some(0);
    if !(have_root() && have_fuse() && have(can_unshare(), "mount and process namespaces")) {
        return None;
    }
    let folder = tempfile::tempdir().unwrap();
    fs::copy(sample("linux.dump"), folder.path().join("linux.dump")).unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    let mut command = shell(&format!("exec unshare {} bash -ec \"$script\"", NAMESPACES.join(" ")));
    command.env("set_up", Path::new(CHECKOUT).join("mount-tests/mounting/machine.sh"));
    Some(run(command.env("script", [PRELUDE, script].concat()).current_dir(&folder)))
}
