//! A label or padding of any kind, in front of something that we know.

use super::{Peeled, Wrapping};
use crate::error::Result;
use crate::source::layer::Layer;
use crate::source::peel::Peeler;

#[derive(Debug)]
pub struct Label {
    pub len: u64,
}

impl Wrapping for Label {
    fn peel(&self, layer: &Layer, _: &mut Peeler) -> Result<Peeled> {
        let name = format!("{} bytes of label or padding", self.len);
        Ok(layer.unwrapped(&name, layer.bytes_from(self.len)).into())
    }
}
