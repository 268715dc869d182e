//! A folder of backups: its tree, its odd files, `status`, `needs`, and a mount that follows it.

mod following;
mod needs;
mod odd_files;
mod samba;
pub mod site;
mod status;
mod tree;

use serde_json::Value;

use crate::support::Ran;

fn rows(ran: &Ran) -> Vec<Value> {
    ran.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}
