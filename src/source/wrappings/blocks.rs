//! Linux dump's own compression, block by block.

use std::convert::Infallible;

use super::{Peeled, Wrapping};
use crate::error::Result;
use crate::medium::Buffered;
use crate::medium::blocks::{BlockIndex, Start};
use crate::source::layer::{Layer, Stage};
use crate::source::peel::Peeler;
use crate::source::shape;

#[derive(Debug)]
pub struct CompressedBlocks(pub Start);

impl Wrapping for CompressedBlocks {
    fn peel(&self, layer: &Layer, peeler: &mut Peeler) -> Result<Peeled> {
        let build = || {
            let progress = layer.progress("Indexing");
            Ok::<_, Infallible>(self.0.index(
                &Buffered::new(&*layer.medium),
                &shape::starts_volume,
                &progress,
            ))
        };
        // Damage may be a read that failed, and may not fail again, so it is not cached.
        let is_sound = |index: &BlockIndex| index.warning.is_none();
        let Ok(index) = layer.slot.within("blocks").get_or(build, is_sound);
        peeler.warn(layer, index.warning);
        let (name, end) = (format!("compressed blocks ({})", index.method.name()), index.rest);
        let inner = layer.unwrapped(&name, index.open(layer.medium.clone()));
        Ok(Peeled { inner: vec![Layer { stage: Stage::Bare, ..inner }], end })
    }
}
