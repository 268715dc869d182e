//! A path's verdicts as JSON, for `policy` and `what-if`.

use std::borrow::Cow;

use serde::Serialize;
use serde::ser::{SerializeMap, Serializer};

use super::output;
use crate::policy::{Extra, Policy, Rule, Verdict};

pub struct PathJson<'a> {
    pub policy: &'a Policy,
    pub path: &'a [u8],
    /// One for each of the policy's languages.
    pub verdicts: &'a [Verdict<'a>],
}

impl Serialize for PathJson<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { policy, path, verdicts } = *self;
        let mut map = serializer.serialize_map(None)?;
        serialize_path(&mut map, &policy.space().shown(path))?;
        for (language, verdict) in policy.languages().zip(verdicts) {
            let via = verdict.via.map(|len| policy.space().shown(&path[..len]));
            map.serialize_entry(language.name(), &VerdictJson { verdict, via: via.as_deref() })?;
        }
        map.end()
    }
}

/// A row of `what-if`.
pub struct ChangeJson<'a> {
    pub before: PathJson<'a>,
    pub after: PathJson<'a>,
}

impl Serialize for ChangeJson<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        serialize_path(&mut map, &self.before.policy.space().shown(self.before.path))?;
        map.serialize_entry("before", &self.before)?;
        map.serialize_entry("after", &self.after)?;
        map.end()
    }
}

fn serialize_path<M: SerializeMap>(map: &mut M, path: &[u8]) -> Result<(), M::Error> {
    map.serialize_entry("path", &String::from_utf8_lossy(path))?;
    if let Some(exact) = output::exact(path) {
        map.serialize_entry("path_base64", &exact)?;
    }
    Ok(())
}

struct VerdictJson<'a> {
    verdict: &'a Verdict<'a>,
    via: Option<&'a [u8]>,
}

impl Serialize for VerdictJson<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Verdict { word, kept, rule, extra, .. } = self.verdict;
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("verdict", word)?;
        map.serialize_entry("kept", kept)?;
        map.serialize_entry("via", &self.via.map(String::from_utf8_lossy))?;
        map.serialize_entry("rule", &rule.map(RuleJson::from))?;
        match extra {
            Extra::None => {}
            Extra::Nsr { args, outer, name_only } => {
                let args: Vec<_> = args.iter().map(|arg| String::from_utf8_lossy(arg)).collect();
                map.serialize_entry("args", &args)?;
                map.serialize_entry("outer", &Vec::from_iter(outer.iter().map(|asm| &**asm)))?;
                map.serialize_entry("name_only", name_only)?;
            }
            Extra::Rsync { protected } => map.serialize_entry("protected", protected)?,
        }
        map.end()
    }
}

#[derive(Serialize)]
pub struct RuleJson<'a> {
    file: Cow<'a, str>,
    line: u32,
    text: Cow<'a, str>,
}

impl<'a> From<&'a Rule> for RuleJson<'a> {
    fn from(Rule { file, line, text, .. }: &'a Rule) -> Self {
        Self {
            file: String::from_utf8_lossy(file),
            line: *line,
            text: String::from_utf8_lossy(text),
        }
    }
}
