//! Linux dump's own compression, block by block.

use std::sync::Arc;

use super::{Peeled, Wrapping};
use crate::error::Result;
use crate::medium::blocks::{BlockIndex, Start};
use crate::medium::{Buffered, Cuts, Excised};
use crate::source::layer::{Layer, Stage};
use crate::source::peel::Peeler;
use crate::source::shape;

#[derive(Debug)]
pub struct CompressedBlocks(pub Start);

impl Wrapping for CompressedBlocks {
    fn peel(&self, layer: &Layer, peeler: &mut Peeler) -> Result<Peeled> {
        if let Some((period, paddings)) =
            layer.slot.cached("padded blocks", || self.0.paddings(&*layer.medium), Option::is_some)
        {
            let medium = Excised { inner: layer.medium.clone(), cuts: Cuts::of(paddings) };
            return Ok(layer
                .unwrapped(&format!("blocks padded to {period} bytes"), Arc::new(medium))
                .into());
        }
        let build = || {
            self.0.index(
                &Buffered::new(&*layer.medium),
                &shape::starts_volume,
                &layer.progress("Indexing"),
            )
        };
        // Damage may be a read that failed, and may not fail again, so it is not cached.
        let is_sound = |index: &BlockIndex| index.warning.is_none();
        let index = layer.slot.cached("blocks", build, is_sound);
        peeler.warn(layer, index.warning);
        let (name, end) = (format!("compressed blocks ({})", index.method.name()), index.rest);
        let inner =
            layer.unwrapped(&name, index.open(layer.medium.clone(), &peeler.settings.context));
        Ok(Peeled { inner: vec![Layer { stage: Stage::Bare, ..inner }], end })
    }
}
