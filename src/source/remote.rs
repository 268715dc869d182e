//! Opening a source on another machine: in place if it serves ranges, and else like a pipe.

use super::Settings;
use super::acquire::read_stream;
use super::cache::{self, Slot};
use super::layer::Layer;
use crate::damage::{SourceRemark, SourceRemarkKind};
use crate::error::Result;
use crate::remote::{self, Address, Opened};

/// Fills in `blank`.
pub fn read(
    address: &Address,
    blank: Layer,
    settings: &Settings,
    remarks: &mut Vec<SourceRemark>,
) -> Result<Layer> {
    // The numbers in the names of a split file stand before any query string.
    let blank = Layer { file: Some(address.public().into()), ..blank };
    match remote::open(address)? {
        Opened::Ranges { medium, identity: Some(identity) } => {
            let slot = match cache::folder() {
                Some(folder) if !settings.no_cache => Slot::of_object(&folder, &identity, &*medium),
                _ => Slot::default(),
            };
            Ok(Layer { medium, slot, ..blank })
        }
        Opened::Ranges { medium, identity: None } => {
            remarks.push(SourceRemarkKind::NoVersion.about(&blank.name));
            Ok(Layer { medium, ..blank })
        }
        Opened::Stream { reader, why } => {
            log::debug!("{}: read as a pipe, since {why}", blank.name);
            remarks.push(SourceRemarkKind::ReadAsPipe(why).about(&blank.name));
            read_stream(reader, blank, settings)
        }
    }
}
