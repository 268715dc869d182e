//! The profiles in `~/.aws/config` and `~/.aws/credentials`. A mount from fstab has no variables.

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::remote::variable;
use crate::text::{Decoded, Escaped};

const MAX_FILE_LEN: u64 = 1 << 20;
const MAX_SOURCE_PROFILES: usize = 16;

/// A setting that is indented under `s3 =` has the key `s3.NAME`.
type Section = HashMap<String, String>;

/// The profile in use, among the others that it may refer to.
pub struct Profile {
    name: String,
    /// By title: `NAME` for a profile, and `services NAME` and the like for the rest.
    sections: HashMap<String, Section>,
}

impl Profile {
    /// The one that `AWS_PROFILE` names, or else `default`, which need not exist.
    pub fn load() -> Result<Self> {
        let named = variable("AWS_PROFILE").or_else(|| variable("AWS_DEFAULT_PROFILE"));
        let name = named.clone().unwrap_or_else(|| "default".into());
        let mut sections = HashMap::new();
        // The second file overrides the first.
        for (given, usual) in
            [("AWS_CONFIG_FILE", "config"), ("AWS_SHARED_CREDENTIALS_FILE", "credentials")]
        {
            let path = variable(given).unwrap_or_else(|| format!("~/.aws/{usual}"));
            if let Some(path) = expand_home(&path).filter(|path| path.is_file()) {
                let bytes = read(&path).map_err(|error| error.about(Escaped::path(&path)))?;
                parse(&bytes, &mut sections);
            }
        }
        if named.is_some() && !sections.contains_key(&name) {
            let message = format!("there is no AWS profile {}", Escaped(name.as_bytes()));
            return Err(Error::invalid(message).with_hint("check AWS_PROFILE and ~/.aws/config"));
        }
        Ok(Self { name, sections })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// All of a setting, for a command or a path.
    pub fn line(&self, key: &str) -> Option<&str> {
        self.sections.get(&self.name)?.get(key).map(String::as_str)
    }

    /// A setting that is one word.
    pub fn get(&self, key: &str) -> Option<String> {
        first_word(self.line(key)?)
    }

    /// The S3 endpoint in the profile's `[services]` section.
    pub fn service_endpoint(&self) -> Result<Option<String>> {
        let Some(name) = self.get("services") else { return Ok(None) };
        let Some(section) = self.sections.get(&format!("services {name}")) else {
            let message = format!("there is no [services {}]", Escaped(name.as_bytes()));
            return Err(Error::invalid(message).with_hint("check ~/.aws/config"));
        };
        Ok(section.get("s3.endpoint_url").and_then(|url| first_word(url)))
    }

    /// Whether it, or a profile that it takes its keys from, names the EC2 instance's role.
    pub fn names_instance_role(&self) -> bool {
        let word = |section: &Section, key| first_word(section.get(key)?);
        let source = |section: &&Section| self.sections.get(&word(section, "source_profile")?);
        let chain = std::iter::successors(self.sections.get(&self.name), source);
        chain.take(MAX_SOURCE_PROFILES).any(|section| {
            word(section, "credential_source").as_deref() == Some("Ec2InstanceMetadata")
        })
    }
}

/// What follows the word is a comment.
fn first_word(value: &str) -> Option<String> {
    Some(value.split_whitespace().next()?.trim_matches(['"', '\'']).into())
}

pub fn expand_home(path: &str) -> Option<PathBuf> {
    match path.strip_prefix("~/") {
        Some(rest) => Some(std::env::home_dir()?.join(rest)),
        None => Some(path.into()),
    }
}

fn parse(bytes: &[u8], sections: &mut HashMap<String, Section>) {
    let mut title = String::new();
    // The last setting that was not nested, and its indent.
    let mut outer: Option<(String, usize)> = None;
    let decoded = Decoded::new(bytes);
    // For the AWS CLI a lone CR ends a line too. An endpoint that is missed sends requests elsewhere.
    for line in decoded.lines().flat_map(|line| line.text.split(|&byte| byte == b'\r')) {
        let line = String::from_utf8_lossy(line);
        let (indent, line) = (line.len() - line.trim_start().len(), line.trim());
        if line.starts_with(['#', ';']) {
            continue;
        }
        if let Some((words, _)) = line.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            let words = words.split_whitespace().collect::<Vec<_>>().join(" ");
            title = words.strip_prefix("profile ").unwrap_or(&words).replace(['"', '\''], "");
            sections.entry(title.clone()).or_default();
            outer = None;
        } else if let Some((key, value)) = line.split_once(['=', ':']) {
            let mut key = key.trim().to_ascii_lowercase();
            match &outer {
                Some((outer_key, outer_indent)) if indent > *outer_indent => {
                    key = format!("{outer_key}.{key}");
                }
                _ => outer = Some((key.clone(), indent)),
            }
            if !value.trim().is_empty() {
                sections.entry(title.clone()).or_default().insert(key, value.trim().into());
            }
        }
    }
}

fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_FILE_LEN + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_LEN {
        return Err(Error::invalid(format!("it is over the limit of {MAX_FILE_LEN} bytes")));
    }
    Ok(bytes)
}

#[cfg(feature = "fuzzing")]
pub fn fuzz(bytes: &[u8]) {
    let mut profile = Profile { name: "default".into(), sections: HashMap::new() };
    parse(bytes, &mut profile.sections);
    let _ = (profile.service_endpoint(), profile.names_instance_role());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_named_profiles_own_settings_count() {
        let text = "\u{feff}[profile a] # note\r\nRegion = \"one\" ; why\r\ns3 =\r\n  region = nested\r\n\
                    #region = old\r\nkey=x=y\r\n[b]\r\nregion = two";
        let mut profile = Profile { name: "a".into(), sections: HashMap::new() };
        parse(text.as_bytes(), &mut profile.sections);
        let found = ["region", "key", "s3", "s3.region"].map(|key| profile.get(key));
        assert_eq!(found, [Some("one".into()), Some("x=y".into()), None, Some("nested".into())]);
    }

    #[test]
    fn a_lone_carriage_return_ends_a_line() {
        let text = b"[default]\rservices = a\r[services a]\rs3 =\r  endpoint_url = http://h\r";
        let mut profile = Profile { name: "default".into(), sections: HashMap::new() };
        parse(text, &mut profile.sections);
        assert_eq!(profile.service_endpoint().unwrap().unwrap(), "http://h");
    }
}
