//! Accounting for the sources that gave no dump, so that none is dropped in silence.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;

use super::acquire::name_of;
use super::foreign::{Beside, Foreign};
use super::layer::{Layer, Role, Stage};
use crate::damage::{Damage, SourceRemark, SourceRemarkKind, WrappingDamage};
use crate::error::{Error, Result};

/// Warns of each such source. Fails if there is no dump at all, or a source is plainly a mistake.
pub fn report(
    layers: &[Layer],
    paths: &[PathBuf],
    warnings: &mut Vec<Damage>,
    remarks: &mut Vec<SourceRemark>,
) -> Result<()> {
    let any_dump = layers.iter().any(Layer::is_dump);
    let mut unused = largest_of_each_unused(layers);
    // If there is no dump, a tape's label is the least useful thing to name.
    unused.sort_by_key(|layer| {
        layer.foreign().is_some_and(|foreign| foreign.beside == Beside::Expected)
    });
    for layer in unused {
        let foreign = match &layer.stage {
            Stage::Foreign(foreign) => foreign,
            Stage::CopyOf(original) => {
                remarks.push(SourceRemarkKind::CopyOf(original.clone()).about(&layer.name));
                continue;
            }
            _ => continue,
        };
        let what = foreign.described_in(&layer.wrappings);
        match foreign.beside {
            _ if !any_dump => return Err(refusal(layer, foreign, warnings)),
            Beside::Expected => {}
            // Nothing bears out that they were pieces of one file, so each is named.
            Beside::MayBeDamaged if layer.origin.sources.len() > 1 => {
                let unused = WrappingDamage::NoDumpFound { what: foreign.described_in(&[]) };
                let names = layer.origin.sources.iter().map(|&source| name_of(&paths[source]));
                warnings.extend(names.map(|name| unused.clone().in_source(&name)));
            }
            Beside::MayBeDamaged => {
                warnings.push(WrappingDamage::NoDumpFound { what }.in_source(&layer.name))
            }
            // The usual way to name Amanda's files is all of a slot, whatever else it holds.
            _ if layer.origin.role == Role::Amanda => {
                remarks.push(SourceRemarkKind::NoDump(what).about(&layer.name))
            }
            Beside::Mistake | Beside::MayHideDump => return Err(refusal(layer, foreign, warnings)),
        }
    }
    Ok(())
}

/// For each source of which no dump is made, the largest thing in it.
fn largest_of_each_unused(layers: &[Layer]) -> Vec<&Layer> {
    let dumps = layers.iter().filter(|layer| layer.is_dump());
    let mut settled: HashSet<usize> =
        dumps.flat_map(|layer| layer.origin.sources.clone()).collect();
    let mut largest: BTreeMap<usize, &Layer> = BTreeMap::new();
    for layer in layers {
        for &source in &layer.origin.sources {
            let so_far = largest.entry(source).or_insert(layer);
            if layer.medium.len() >= so_far.medium.len() {
                *so_far = layer;
            }
        }
    }
    let mut unused = Vec::new();
    for (source, layer) in largest {
        // A layer that is joined from several sources is reported once.
        if !settled.contains(&source) {
            settled.extend(&layer.origin.sources);
            unused.push(layer);
        }
    }
    unused
}

fn refusal(layer: &Layer, foreign: &Foreign, warnings: &[Damage]) -> Error {
    let what = foreign.described_in(&layer.wrappings);
    let message = match warnings.iter().find(|warning| warning.source() == Some(&layer.name)) {
        Some(warning) => format!("not a dump archive: it is {what}; {}", warning.kind()),
        None => format!("not a dump archive: it is {what}"),
    };
    Error::invalid(message).about(&layer.name).with_hint(&*foreign.advice)
}
