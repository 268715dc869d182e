//! From a client's name to its directive and save sets.

use super::{Resource, Resources, Value, folded, is_near};
use crate::error::{Error, ErrorKind, Result};
use crate::policy::source_text::SourceText;
use crate::policy::{FileName, Rule, Severity, Trace};
use crate::text::Escaped;

/// The most resources for one host. Each is a save of its own to be followed.
const MAX_CLIENTS: usize = 256;

/// The attributes whose absence changes verdicts, and is no mistake in itself.
const OPTIONAL: [&str; 2] = ["save set", "directive"];

/// What one `NSR client` resource asks for.
pub struct Client<'a> {
    /// The text of its `NSR directive`.
    pub directive: Option<(&'a FileName, &'a SourceText)>,
    /// `None` if it does not say, which means `All`.
    pub save_sets: Option<Vec<Rule>>,
    /// Where its save sets stand, or else the resource itself. The text is empty.
    pub place: Rule,
    pub is_windows: bool,
}

impl Resources {
    pub(super) fn of_type(&self, name: &str) -> impl Iterator<Item = &Resource> {
        self.iter().filter(move |resource| resource.is_a(name))
    }

    /// A host may have several resources. An alias serves where no resource has the name.
    pub fn clients(&self, name: &[u8], trace: &mut Trace) -> Result<Vec<Client<'_>>> {
        let by = |attribute| {
            self.of_type("NSR client").filter(move |client| client.has(attribute, name))
        };
        let attribute = if by("name").next().is_some() { "name" } else { "aliases" };
        let mut found: Vec<_> = by(attribute).collect();
        found.iter().for_each(|client| client.report_misspellings(trace));
        // A query in an nsradmin script names the client too, but says no more about it.
        if found.iter().any(|client| client.get(b"save set").is_some()) {
            found.retain(|client| client.get(b"save set").or(client.get(b"directive")).is_some());
        }
        if found.is_empty() {
            let message = format!("no NSR client is named `{}`", Escaped(name));
            return Err(Error::new(ErrorKind::NotFound, message).with_hint(self.client_names()));
        }
        if found.len() > MAX_CLIENTS {
            let message = format!("more than {MAX_CLIENTS} clients are named `{}`", Escaped(name));
            return Err(Error::invalid(message));
        }
        self.report_untyped(trace);
        found.iter().for_each(|client| self.warn_of_settings(client, trace));
        Ok(found.into_iter().map(|client| self.client(client, trace)).collect())
    }

    /// A stray blank line cuts a resource in two, and what follows it would be lost in silence.
    fn report_untyped(&self, trace: &mut Trace) {
        for untyped in self.iter().filter(|resource| resource.first("type").is_none()) {
            if let Some(lost) = untyped.get(b"save set").or(untyped.get(b"directive")) {
                let message = "this is not used, since its resource has no `type`".into();
                trace.report(lost.place.report(Severity::Warning, &untyped.file, message));
            }
        }
    }

    /// A sentence that lists some.
    pub fn client_names(&self) -> String {
        let names = self.of_type("NSR client").filter_map(|client| client.first("name"));
        let names: Vec<_> = names.take(20).map(|name| Escaped(name.bytes()).to_string()).collect();
        let is_untyped = |attribute: &Resource| {
            attribute.first("type").is_none() && attribute.first("name").is_some()
        };
        if names.is_empty() && self.iter().any(is_untyped) {
            return "some resources here have no `type`, as when nsradmin's `show` leaves it out; \
                    print them again with all their attributes"
                .into();
        }
        if names.is_empty() {
            return "these files hold no resource of the type `NSR client`".into();
        }
        format!("the clients include {}", names.join(", "))
    }

    /// Reports what is wrong with any client.
    pub fn check_clients(&self, trace: &mut Trace) {
        for client in self.of_type("NSR client") {
            client.report_misspellings(trace);
            self.client(client, trace);
        }
    }

    /// The text of every `NSR directive`.
    pub fn directives(&self) -> impl Iterator<Item = (&FileName, &SourceText)> {
        self.of_type("NSR directive").filter_map(Resource::directive_text)
    }

    fn client(&self, client: &Resource, trace: &mut Trace) -> Client<'_> {
        let rule = |value: &Value| Rule {
            file: client.file.clone(),
            line: value.place.line,
            column: value.place.column,
            text: value.bytes().into(),
        };
        let save_sets = client.get(b"save set").map(|attribute| {
            if attribute.values.is_empty() {
                let message = "this client has no save set, so nothing is saved".into();
                trace.report(attribute.place.report(Severity::Warning, &client.file, message));
            }
            attribute.values.iter().filter(|value| !value.bytes().is_empty()).map(rule).collect()
        });
        let directive = self.directive_of(client, trace).and_then(Resource::directive_text);
        let attribute = client.get(b"save set").or(client.written.first());
        let (line, column) =
            attribute.map_or((1, 1), |attribute| (attribute.place.line, attribute.place.column));
        let place = Rule { file: client.file.clone(), line, column, text: Box::default() };
        let system = client.first("client OS type").map(|value| folded(value.bytes()));
        let is_windows = system.is_some_and(|system| system.starts_with("windows"));
        Client { directive, save_sets, place, is_windows }
    }

    fn directive_of(&self, client: &Resource, trace: &mut Trace) -> Option<&Resource> {
        let (name, more) = client.get(b"directive")?.values.split_first()?;
        let named = self.directives.get(&folded(name.bytes())).map_or(&[][..], Vec::as_slice);
        named.iter().for_each(|&at| self.all[at].report_misspellings(trace));
        let mut fail = |resource: &Resource, value: &Value, message: String| {
            trace.report(value.place.report(Severity::Error, &resource.file, message));
        };
        if let Some(second) = more.first() {
            fail(client, second, "a client can have only one directive".into());
        }
        let shown = Escaped(name.bytes());
        let mut with_text =
            named.iter().filter_map(|&at| Some((&self.all[at], self.all[at].get(b"directive")?)));
        if named.is_empty() {
            fail(
                client,
                name,
                format!("no NSR directive is named `{shown}`; give its file with another --res"),
            );
        }
        let (directive, text) = with_text.next()?;
        if let Some(second) = text.values.get(1) {
            fail(directive, second, "a directive's text is one value; put it in quotes".into());
        }
        let first = text.values.first().map(Value::bytes);
        for (other, text) in with_text {
            if let Some(differing) = text.values.first().filter(|text| Some(text.bytes()) != first)
            {
                fail(other, differing, format!("an earlier NSR directive is also named `{shown}`"));
            }
        }
        Some(directive)
    }
}

impl Resource {
    /// Warns of an attribute that looks like one which is used, and is missing.
    fn report_misspellings(&self, trace: &mut Trace) {
        for meant in
            OPTIONAL.iter().filter(|name| !self.written.iter().any(|attribute| attribute.is(name)))
        {
            if let Some(misspelt) =
                self.written.iter().find(|attribute| is_near(&folded(&attribute.name), meant))
            {
                let message =
                    format!("`{}` is not used; did you mean `{meant}`?", Escaped(&misspelt.name));
                trace.report(misspelt.place.report(Severity::Warning, &self.file, message));
            }
        }
    }

    fn directive_text(&self) -> Option<(&FileName, &SourceText)> {
        Some((&self.file, &self.first("directive")?.text))
    }
}
