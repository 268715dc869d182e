//! Undoing mishaps in transit, which add or move bytes in a sound dump.
//!
//! None has a signature, and a dump may hold files that look like any of them. So each is undone
//! only on proof: the dump's headers are out of step, and in step afterwards. Where that fails,
//! the bytes stay as they are, and the reader of the dump reports them as damage.
//!
//! Whether a repair is tried depends on the bytes alone: never on where they are stored, how fast
//! that is, or what they are wrapped in.

mod ends;
mod line_ends;
mod messages;
mod padding;

use super::headers::swapped_16_bit_header;
use super::layer::Layer;
use super::trial::Trials;
use super::wrappings::swapped;

/// What is known of a layer when a repair is tried.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum When {
    /// Nothing: the mishap may have left any signature intact.
    Unexamined,
    /// It looks like a bare dump with numbered headers.
    Bare,
    /// Its wrapping does not decode, or fails its checksum.
    Corrupt,
    /// Its wrapping ends too soon.
    Truncated,
}

/// Gives the layer to go on with, if the mishap explains this one.
type Repair = fn(&Layer, &dyn Trials) -> Option<Layer>;

/// In the order tried.
const REPAIRS: &[(When, &str, Repair)] = &[
    (When::Unexamined, "added CRs", line_ends::repair),
    (When::Bare, "padding", padding::repair),
    (When::Bare, "messages among its records", messages::among_records),
    (When::Bare, "swapped bytes", unswap_16_bit_dump),
    (When::Corrupt, "messages in its wrapping", messages::in_wrapping),
    (When::Truncated, "messages near its end", messages::near_end_of_wrapping),
];

pub fn attempt(when: When, layer: &Layer, trials: &dyn Trials) -> Option<Layer> {
    REPAIRS.iter().filter(|(due, ..)| *due == when).find_map(|(_, mishap, repair)| {
        repair(layer, trials).inspect(|_| log::debug!("{}: checked for {mishap}", layer.name))
    })
}

fn unswap_16_bit_dump(layer: &Layer, _: &dyn Trials) -> Option<Layer> {
    Some(swapped::take_off(layer, swapped_16_bit_header(&*layer.medium)? % 2))
}
