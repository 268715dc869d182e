//! Stands in for `serve` in a build that can't mount.

use super::plan::Plan;
use crate::error::Result;

pub fn start(_: &Plan, _: u8) -> Result<()> {
    Err(crate::fuse::unavailable())
}
