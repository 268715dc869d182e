//! Type descriptors: the defaults that they give, and the mistakes that they show.

use std::collections::{HashMap, HashSet};

use bstr::ByteSlice;

use super::{Attribute, Resource};
use crate::policy::{Severity, Trace};
use crate::text::Escaped;

/// The base type, the flags and the help come before any defaults.
const BEFORE_DEFAULTS: usize = 3;

/// Any resource may have these.
const COMMON: [&str; 3] = ["type", "administrator", "resource identifier"];

/// The attributes that a descriptor describes.
fn described(descriptor: &Resource) -> impl Iterator<Item = &Attribute> {
    let own = |attribute: &Attribute| {
        ["type", "type name", "resource identifier"].iter().any(|name| attribute.is(name))
    };
    descriptor.attributes.iter().filter(move |attribute| !own(attribute))
}

/// Checks every resource, fills in its defaults, and hides its passwords.
pub fn apply(resources: &mut [Resource], trace: &mut Trace) {
    let mut descriptors = HashMap::new();
    for resource in resources.iter_mut() {
        let kept = if resource.is_a("type") { BEFORE_DEFAULTS } else { 0 };
        resource.attributes.iter_mut().for_each(|attribute| attribute.hide_secrets(kept));
        check_alone(resource, trace);
        if let Some(name) = resource.first("type name").filter(|_| resource.is_a("type")) {
            descriptors.insert(name.bytes().to_ascii_lowercase(), resource.clone());
        }
    }
    for resource in resources.iter_mut().filter(|resource| !resource.is_a("type")) {
        let name = resource.first("type").map(|name| name.bytes().to_ascii_lowercase());
        if let Some(descriptor) = name.and_then(|name| descriptors.get(&name)) {
            conform(resource, descriptor, trace);
        }
    }
}

fn lint(resource: &Resource, attribute: &Attribute, message: String, trace: &mut Trace) {
    trace.report(attribute.place.report(Severity::Lint, &resource.file, message));
}

fn check_alone(resource: &Resource, trace: &mut Trace) {
    if let (None, Some(first)) = (resource.first("type"), resource.attributes.first()) {
        lint(
            resource,
            first,
            "this resource has no `type`; is there a stray blank line above?".into(),
            trace,
        );
    }
    let mut seen = HashSet::new();
    for attribute in &resource.attributes {
        if !seen.insert(attribute.name.to_ascii_lowercase()) {
            let message = "this attribute is given twice, and the first counts".into();
            trace.report(attribute.place.report(Severity::Warning, &resource.file, message));
        }
    }
    for attribute in described(resource).filter(|_| resource.is_a("type")) {
        if attribute.values.len() < BEFORE_DEFAULTS {
            let message = "a type descriptor gives each attribute a base type, flags and help";
            lint(resource, attribute, message.into(), trace);
        }
    }
}

fn conform(resource: &mut Resource, descriptor: &Resource, trace: &mut Trace) {
    let mut unseen: HashMap<_, _> =
        described(descriptor).map(|each| (each.name.to_ascii_lowercase(), each)).collect();
    let mut attributes = std::mem::take(&mut resource.attributes);
    for attribute in &mut attributes {
        let Some(description) = unseen.remove(&attribute.name.to_ascii_lowercase()) else {
            if !COMMON.iter().any(|name| attribute.is(name))
                && descriptor.get(&attribute.name).is_none()
            {
                lint(resource, attribute, unknown(attribute, descriptor), trace);
            }
            continue;
        };
        let is_number = |text: &[u8]| text.to_str().is_ok_and(|text| text.parse::<f64>().is_ok());
        if says(description, &["password", "encrypted"]) {
            attribute.hide(0);
        } else if says(description, &["number", "integer", "int"])
            && !attribute.is_secret()
            && !attribute.values.iter().all(|value| is_number(value.bytes()))
        {
            lint(
                resource,
                attribute,
                format!("`{}` must be a number", Escaped(&attribute.name)),
                trace,
            );
        }
    }
    for description in described(descriptor) {
        let defaults = description.values.get(BEFORE_DEFAULTS..).unwrap_or_default();
        if !defaults.is_empty() && unseen.remove(&description.name.to_ascii_lowercase()).is_some() {
            attributes.push(Attribute { values: defaults.to_vec(), ..description.clone() });
        }
    }
    resource.attributes = attributes;
}

/// Whether the base type or the flags hold one of these words.
fn says(description: &Attribute, words: &[&str]) -> bool {
    let mut given = description.values.iter().take(2).flat_map(|value| value.bytes().fields());
    given.any(|given| words.iter().any(|word| given.eq_ignore_ascii_case(word.as_bytes())))
}

fn unknown(attribute: &Attribute, descriptor: &Resource) -> String {
    let text = |attribute: &Attribute| Escaped(&attribute.name).to_string();
    let name = text(attribute);
    let is_near = |known: &String| {
        name.len() < 64 && strsim::osa_distance(&name.to_lowercase(), &known.to_lowercase()) <= 2
    };
    let guess = described(descriptor).map(text).find(is_near);
    let guess = guess.map(|known| format!("; did you mean `{known}`?")).unwrap_or_default();
    format!("the type descriptor has no attribute `{name}`{guess}")
}
