//! Linux dump's own compression, block by block.

use std::sync::Arc;

use super::Peeled;
use crate::medium::blocks::{BlockIndex, Start};
use crate::medium::unpack::SeekTable;
use crate::medium::{Buffered, Cuts, Excised};
use crate::source::headers::starts_volume;
use crate::source::layer::Layer;
use crate::source::workspace::{Pass, Workspace};

pub fn take_off(layer: &Layer, start: &Start, work: &mut Workspace) -> Peeled {
    let find_paddings = || start.paddings(&*layer.medium);
    if let Some((period, paddings)) =
        layer.slot.cached("padded blocks", find_paddings, Option::is_some)
    {
        let medium = Excised { inner: layer.medium.clone(), cuts: Cuts::of(paddings) };
        return layer
            .unwrapped(&format!("blocks padded to {period} bytes"), Arc::new(medium))
            .into();
    }
    let build =
        || start.index(&Buffered::new(&*layer.medium), &starts_volume, &layer.progress("Indexing"));
    // Damage may be a read that failed, and may not fail again, so it is not cached.
    let is_sound = |index: &BlockIndex| index.warning.is_none();
    let index = layer.slot.cached("blocks", build, is_sound);
    work.warn(layer, index.warning);
    let (name, end) = (format!("compressed blocks ({})", index.method.name()), index.rest);
    let table = work.passes.as_ref().and_then(|_| SeekTable::of_blocks(&index, &work.room.index));
    let medium = index.open(layer.medium.clone(), &work.settings.context);
    if let (Some(passes), Some(table)) = (&mut work.passes, table) {
        let (input, output) = (layer.medium.clone(), medium.clone());
        passes.push(Pass { input, output, table, checksums: None, longest_unit: 0 });
    }
    Peeled::new(vec![layer.unwrapped(&name, medium).into_bare()], end)
}
