//! The settings of a client that stop or change its backup, and that the verdicts do not follow.
//!
//! They are no mistakes, so every command prints them but `lint` does not count them.

use super::{Resource, Resources, folded};
use crate::policy::Trace;
use crate::text::Escaped;

const ON_REQUEST: &str = "so what this client keeps is saved only on request";
const NOT_FOLLOWED: &str = "which may change what is saved; the verdicts do not follow it";
const NO_FILE_WALK: &str = "so save does not walk the files, and the verdicts may not hold";

enum Trigger {
    /// One of these values.
    Is(&'static [&'static str]),
    /// Any value but these.
    IsNot(&'static [&'static str]),
}

/// An attribute, the values that draw a warning, what they mean, and their effect.
const SETTINGS: [(&str, Trigger, &str, &str); 11] = [
    ("scheduled backup", Trigger::Is(&["disabled"]), "scheduled backup is disabled", ON_REQUEST),
    ("retired", Trigger::Is(&["yes", "true"]), "the client is retired", ON_REQUEST),
    (
        "client state",
        Trigger::IsNot(&["active"]),
        "the client is retired or not active",
        ON_REQUEST,
    ),
    ("level", Trigger::Is(&["skip"]), "the level is skip", ON_REQUEST),
    (
        "backup command",
        Trigger::IsNot(&["save", "savepnpc"]),
        "the client has its own backup command",
        "which may save other files, or obey other directives; --directives supplies the file of \
         `save -f`",
    ),
    ("save operations", Trigger::IsNot(&[]), "the client has save operations", NOT_FOLLOWED),
    (
        "application information",
        Trigger::IsNot(&[]),
        "the client has application information",
        NOT_FOLLOWED,
    ),
    (
        "backup type",
        Trigger::IsNot(&["filesystem"]),
        "the backup type is not Filesystem",
        NOT_FOLLOWED,
    ),
    ("proxy backup type", Trigger::IsNot(&[]), "the client is saved by a proxy", NO_FILE_WALK),
    ("ndmp", Trigger::Is(&["yes", "true"]), "the client is saved over NDMP", NO_FILE_WALK),
    (
        "block based backup",
        Trigger::Is(&["yes", "true"]),
        "the backup is block based",
        NO_FILE_WALK,
    ),
];

/// Later releases use the second.
const GROUP_ATTRIBUTES: [&str; 2] = ["group", "protection group list"];

impl Resources {
    pub(super) fn warn_of_settings(&self, client: &Resource, trace: &mut Trace) {
        for (attribute, trigger, fact, effect) in &SETTINGS {
            let Some(value) = client.first(attribute) else { continue };
            let value = folded(value.bytes());
            let is_triggered = match trigger {
                Trigger::Is(values) => values.contains(&&*value),
                Trigger::IsNot(values) => !value.is_empty() && !values.contains(&&*value),
            };
            if is_triggered {
                warn(client, attribute, &format!("{fact}, {effect}"), trace);
            }
        }
        self.warn_of_groups(client, trace);
        if self.named_by(client, "schedule", "NSR schedule").any(skips_every_day) {
            warn(client, "schedule", &format!("its schedule skips every day, {ON_REQUEST}"), trace);
        }
        for (attribute, assumed) in [("save set", "All"), ("directive", "none")] {
            if client.is_partial && client.get(attribute.as_bytes()).is_none() {
                let message = format!(
                    "nsradmin did not show this client's `{attribute}`, and the verdicts assume {assumed}"
                );
                warn(client, "name", &message, trace);
            }
        }
    }

    fn warn_of_groups(&self, client: &Resource, trace: &mut Trace) {
        let has_group = |resource: &Resource| {
            GROUP_ATTRIBUTES.iter().any(|name| resource.first(name).is_some())
        };
        if !has_group(client) {
            // A file that never mentions groups is an excerpt, and says nothing about them.
            let empty =
                GROUP_ATTRIBUTES.into_iter().find(|name| client.get(name.as_bytes()).is_some());
            let groups_are_known = !client.is_partial
                && (self.of_type("NSR group").next().is_some()
                    || self.of_type("NSR client").any(has_group));
            if empty.is_some() || groups_are_known {
                let message = format!("the client is in no group, {ON_REQUEST}");
                warn(client, empty.unwrap_or("name"), &message, trace);
            }
            return;
        }
        let named = client.get(b"group").map_or(0, |attribute| attribute.values.len());
        let is_idle =
            |group: &&Resource| group.has("autostart", b"disabled") || group.has("level", b"skip");
        if named > 0 && self.named_by(client, "group", "NSR group").filter(is_idle).count() >= named
        {
            let message = format!(
                "autostart is disabled, or the level is skip, in each of its groups, {ON_REQUEST}"
            );
            warn(client, "group", &message, trace);
        }
    }

    /// The resources of a type that an attribute of the client names.
    fn named_by<'a>(
        &'a self,
        client: &'a Resource,
        attribute: &'a str,
        type_name: &'a str,
    ) -> impl Iterator<Item = &'a Resource> {
        self.of_type(type_name).filter(move |resource| {
            resource.first("name").is_some_and(|name| client.has(attribute, name.bytes()))
        })
    }
}

fn skips_every_day(schedule: &Resource) -> bool {
    let Some(actions) = schedule.first("action").map(|value| folded(value.bytes())) else {
        return false;
    };
    let mut levels = actions.split_whitespace();
    schedule.first("override").is_none() && levels.all(|level| matches!(level, "skip" | "s"))
}

fn warn(client: &Resource, attribute: &str, message: &str, trace: &mut Trace) {
    let line = client.get(attribute.as_bytes()).map_or(1, |attribute| attribute.place.line);
    trace.warn(&format!("{}:{line}: {message}", Escaped(&client.file)));
}
