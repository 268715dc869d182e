//! GNU ddrescue's maps of what it has rescued: the first describes the first source, and so on.

mod command_line;
mod map;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::layer::Layer;
use crate::damage::{Damage, SourceRemark, SourceRemarkKind};
use crate::error::{Error, Result};
use crate::text::{Escaped, counted};
pub use map::Map;

/// Reads the maps before any source, which may take hours.
pub fn read_all(maps: &[PathBuf], sources: &[PathBuf]) -> Result<Vec<Map>> {
    if maps.len() > sources.len() {
        let (maps, sources) =
            (counted(maps.len() as u64, "map"), counted(sources.len() as u64, "source"));
        return Err(
            Error::invalid(format!("{maps} were given for {sources}")).with_hint(ORDER_HINT)
        );
    }
    maps.iter().map(|path| Map::read(path)).collect()
}

const ORDER_HINT: &str =
    "the first map describes the first source, the second the second, and so on";

/// Maps of what a compressed source unpacks to, by the place of the source among the arguments.
pub type InnerMaps = BTreeMap<usize, Arc<Map>>;

/// Lays each map over the layer of its source, or else gives it back.
pub fn attach_all(
    maps: Vec<Map>,
    sources: &[PathBuf],
    layers: &mut [Layer],
    warnings: &mut Vec<Damage>,
    remarks: &mut Vec<SourceRemark>,
) -> Result<InnerMaps> {
    let (is_alone, mut inner_maps) = (maps.len() == 1, InnerMaps::new());
    for (index, map) in maps.into_iter().enumerate() {
        let mut own = layers.iter_mut().filter(|layer| layer.origin.sources == [index]);
        let (Some(layer), None) = (own.next(), own.next()) else {
            let message = "a map can't describe a tape drive, or a source that is named twice";
            return Err(Error::invalid(message).about(&map.name).with_hint(ORDER_HINT));
        };
        if let Some(other) = made_for_another(&map, &sources[index], sources) {
            let (map, image) = (map.name.clone(), Escaped::path(other).to_string());
            let remark = SourceRemarkKind::MapOfAnother { map, image }.about(&layer.name);
            // One map has always meant the first source, whose file may have been renamed.
            if !is_alone {
                return Err(Error::invalid(remark.to_string()).with_hint(ORDER_HINT));
            }
            remarks.push(remark);
        }
        inner_maps.extend(map.attach(layer, warnings)?.map(|map| (index, Arc::new(map))));
    }
    Ok(inner_maps)
}

/// The source that the map's heading names as its image, unless that is `own`.
fn made_for_another<'a>(map: &Map, own: &Path, sources: &'a [PathBuf]) -> Option<&'a PathBuf> {
    let image = map.command_line.image.as_deref()?;
    let is_named = |source: &Path| source.file_name().is_some_and(|name| name == image);
    if is_named(own) {
        return None;
    }
    sources.iter().find(|source| is_named(source))
}
