//! Taking off each [`Wrapping`] that `shape` can recognise, one to a file.
//!
//! To add one, give it a variant and a test in `shape/signatures.rs`, and an arm in [`take_off`].
//! Nesting, pieces, the cache, `info` and the limits then work for it as for the others.

pub mod amanda;
mod blocks;
pub mod compressed;
pub mod container;
pub mod messages;
pub mod swapped;
mod tape;

use super::foreign::Foreign;
use super::layer::Layer;
use super::shape::Wrapping;
use super::workspace::Workspace;
use crate::error::Result;

/// What was inside a wrapping.
pub struct Peeled {
    pub inner: Vec<Layer>,
    /// Where the wrapping ends, if other bytes follow it. They are examined on their own.
    pub end: Option<u64>,
    /// If `inner` are a container's members: what it is, should they hold no dump.
    pub container: Option<Foreign>,
}

impl Peeled {
    fn new(inner: Vec<Layer>, end: Option<u64>) -> Self {
        Self { inner, end, container: None }
    }
}

impl From<Layer> for Peeled {
    fn from(inner: Layer) -> Self {
        Self::new(vec![inner], None)
    }
}

pub fn take_off(wrapping: &Wrapping, layer: &Layer, work: &mut Workspace) -> Result<Peeled> {
    log::debug!("{}: peeling {wrapping:?}", layer.name);
    Ok(match *wrapping {
        Wrapping::Amanda => amanda::take_off(layer),
        Wrapping::Tar => container::tar::take_off(layer, work)?,
        Wrapping::Zip => container::zip::take_off(layer, work)?,
        Wrapping::Compressed(compression) => compressed::take_off(layer, compression, work)?,
        Wrapping::TapeImage(framing) => tape::take_off(layer, framing, work)?,
        Wrapping::Blocks(ref start) => blocks::take_off(layer, start, work),
        Wrapping::Swapped { first_word } => swapped::take_off(layer, first_word).into(),
        Wrapping::Messages { len } => messages::take_off(layer, len).into(),
        Wrapping::Label { len } => {
            let name = format!("{len} bytes of label or padding");
            layer.unwrapped(&name, layer.bytes_from(len)).into()
        }
    })
}
