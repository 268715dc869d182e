//! Type descriptors: the defaults that they give, and the mistakes that they show.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use bstr::ByteSlice;

use super::{Resource, ResourceAttribute, folded, is_near};
use crate::policy::{Severity, Trace};
use crate::text::Escaped;

/// The base type, the flags and the help come before any defaults.
const BEFORE_DEFAULTS: usize = 3;

/// Any resource may have these.
const COMMON: [&str; 3] = ["type", "administrator", "resource identifier"];

/// The attributes that a descriptor describes.
fn described(descriptor: &Resource) -> impl Iterator<Item = &ResourceAttribute> {
    let own = |attribute: &ResourceAttribute| {
        ["type", "type name", "resource identifier"].iter().any(|name| attribute.is(name))
    };
    descriptor.written.iter().filter(move |attribute| !own(attribute))
}

/// Checks every resource, fills in its defaults, and hides its passwords.
pub fn apply(resources: &mut [Resource], trace: &mut Trace) {
    let mut descriptors = HashMap::new();
    for resource in resources.iter_mut() {
        let is_descriptor = resource.is_a("type");
        for attribute in &mut resource.written {
            attribute.hide_secrets(if is_descriptor { BEFORE_DEFAULTS } else { 0 });
            if is_descriptor && is_for_secrets(attribute) {
                attribute.hide(BEFORE_DEFAULTS);
            }
        }
        check_alone(resource, trace);
        if is_descriptor && let Some(name) = resource.first("type name") {
            descriptors.insert(folded(name.bytes()), Descriptor::new(resource));
        }
    }
    for resource in resources.iter_mut().filter(|resource| !resource.is_a("type")) {
        let name = resource.first("type").map(|name| folded(name.bytes()));
        if let Some(descriptor) = name.and_then(|name| descriptors.get(&name)) {
            descriptor.conform(resource, trace);
        }
    }
}

fn lint(resource: &Resource, attribute: &ResourceAttribute, message: String, trace: &mut Trace) {
    trace.report(attribute.place.report(Severity::Lint, &resource.file, message));
}

fn check_alone(resource: &Resource, trace: &mut Trace) {
    if let (None, Some(first)) = (resource.first("type"), resource.written.first()) {
        lint(
            resource,
            first,
            "this resource has no `type`; is there a stray blank line above?".into(),
            trace,
        );
    }
    let mut seen = HashSet::new();
    for attribute in &resource.written {
        if !seen.insert(folded(&attribute.name)) {
            let message = "this attribute is given twice, and the first counts".into();
            trace.report(attribute.place.report(Severity::Warning, &resource.file, message));
        }
    }
    if !resource.is_a("type") {
        return;
    }
    for attribute in described(resource) {
        if attribute.values.len() < BEFORE_DEFAULTS {
            let message = "a type descriptor gives each attribute a base type, flags and help";
            lint(resource, attribute, message.into(), trace);
        }
    }
}

struct Descriptor {
    /// By folded name.
    descriptions: BTreeMap<String, ResourceAttribute>,
    defaults: Arc<[ResourceAttribute]>,
}

impl Descriptor {
    fn new(resource: &Resource) -> Self {
        let (mut descriptions, mut defaults) = (BTreeMap::new(), Vec::new());
        for description in described(resource) {
            descriptions.entry(folded(&description.name)).or_insert_with(|| description.clone());
            if let Some(values @ [_, ..]) = description.values.get(BEFORE_DEFAULTS..) {
                defaults.push(ResourceAttribute { values: values.to_vec(), ..description.clone() });
            }
        }
        Self { descriptions, defaults: defaults.into() }
    }

    fn conform(&self, resource: &mut Resource, trace: &mut Trace) {
        resource.defaults = self.defaults.clone();
        for attribute in &mut resource.written {
            let name = Escaped(&attribute.name);
            let mistake = match self.descriptions.get(&folded(&attribute.name)) {
                None if COMMON.iter().any(|common| attribute.is(common)) => continue,
                None => format!(
                    "the type descriptor has no attribute `{name}`{}",
                    self.guess(&attribute.name).unwrap_or_default()
                ),
                Some(description) if is_for_secrets(description) => {
                    attribute.hide(0);
                    continue;
                }
                Some(description) if lacks_number(attribute, description) => {
                    format!("`{name}` must be a number")
                }
                Some(_) => continue,
            };
            trace.report(attribute.place.report(Severity::Lint, &resource.file, mistake));
        }
    }

    fn guess(&self, name: &[u8]) -> Option<String> {
        let name = folded(name);
        let (_, near) = self.descriptions.iter().find(|(known, _)| is_near(&name, known))?;
        Some(format!("; did you mean `{}`?", Escaped(&near.name)))
    }
}

fn is_for_secrets(description: &ResourceAttribute) -> bool {
    says(description, &["password", "encrypted"])
}

fn lacks_number(attribute: &ResourceAttribute, description: &ResourceAttribute) -> bool {
    let is_number = |text: &[u8]| text.to_str().is_ok_and(|text| text.parse::<f64>().is_ok());
    says(description, &["number", "integer", "int"])
        && !attribute.is_secret()
        && !attribute.values.iter().all(|value| is_number(value.bytes()))
}

/// Whether the base type or the flags hold one of these words.
fn says(description: &ResourceAttribute, words: &[&str]) -> bool {
    let mut given = description.values.iter().take(2).flat_map(|value| value.bytes().fields());
    given.any(|given| words.iter().any(|word| given.eq_ignore_ascii_case(word.as_bytes())))
}
