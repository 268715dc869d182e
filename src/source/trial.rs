//! Peeling on the side, to prove a guess before it is acted on. `peel` does the work.

use super::layer::Layer;
use crate::damage::Damage;

/// A trial makes no trial of its own: within one, these find nothing.
pub trait Trials {
    /// Takes off every wrapping.
    fn peel(&self, layer: Layer) -> Trial;

    /// Whether `layer` has a wrapping, and the outermost comes off with no sign of damage.
    fn has_intact_wrapping(&self, layer: &Layer) -> bool;
}

#[derive(Default)]
pub struct Trial {
    pub dumps: Vec<Layer>,
    pub warnings: Vec<Damage>,
}

impl Trial {
    pub fn is_sound(&self) -> bool {
        self.warnings.is_empty() && !self.dumps.is_empty()
    }
}
