//! One profile of `~/.aws/credentials` and `~/.aws/config`. A mount from fstab has no variables.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::settings::variable;
use crate::error::{Error, Result};
use crate::text::{Decoded, Escaped};

const MAX_FILE_LEN: u64 = 1 << 20;

#[derive(Default)]
pub struct Profile {
    settings: HashMap<String, String>,
    exists: bool,
}

impl Profile {
    /// The one that `AWS_PROFILE` names, or else `default`, which need not exist.
    pub fn load() -> Result<Self> {
        let named = variable("AWS_PROFILE");
        let name = named.as_deref().unwrap_or("default");
        let mut profile = Self::default();
        // The second file overrides the first.
        for (given, usual) in
            [("AWS_CONFIG_FILE", "config"), ("AWS_SHARED_CREDENTIALS_FILE", "credentials")]
        {
            let in_home = || Some(std::env::home_dir()?.join(".aws").join(usual));
            if let Some(path) = variable(given).map(PathBuf::from).or_else(in_home) {
                let bytes = read(&path).map_err(|error| error.about(Escaped::path(&path)))?;
                profile.add(&bytes, name);
            }
        }
        if named.is_some() && !profile.exists {
            let message = format!("there is no AWS profile {}", Escaped(name.as_bytes()));
            return Err(Error::invalid(message).with_hint("check AWS_PROFILE and ~/.aws/config"));
        }
        Ok(profile)
    }

    pub fn get(&self, key: &str) -> Option<String> {
        self.settings.get(key).cloned()
    }

    /// Takes the settings under `[NAME]` or `[profile NAME]`. Lines indented below a setting belong
    /// to that setting, and are passed over.
    fn add(&mut self, bytes: &[u8], name: &str) {
        let mut is_ours = false;
        let mut setting_indent = usize::MAX;
        for line in Decoded::new(bytes).lines() {
            let line = String::from_utf8_lossy(line.text);
            let (indent, line) = (line.len() - line.trim_start().len(), line.trim());
            if line.starts_with(['#', ';']) {
                continue;
            }
            if let Some((title, _)) = line.strip_prefix('[').and_then(|it| it.split_once(']')) {
                let title = title.trim();
                is_ours = title.strip_prefix("profile ").unwrap_or(title).trim() == name;
                self.exists |= is_ours;
                setting_indent = usize::MAX;
            } else if let Some((key, value)) = line.split_once('=')
                && is_ours
                && indent <= setting_indent
            {
                setting_indent = indent;
                // No value that we use holds a space or a quote, so what follows is a comment.
                if let Some(word) = value.split_whitespace().next() {
                    let word = word.trim_matches(['"', '\'']);
                    self.settings.insert(key.trim().to_ascii_lowercase(), word.into());
                }
            }
        }
    }
}

/// A missing file is an empty one.
fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match File::open(path) {
        Ok(file) => _ = file.take(MAX_FILE_LEN + 1).read_to_end(&mut bytes)?,
        Err(error) if error.kind() == io::ErrorKind::NotFound => {}
        Err(error) => return Err(error.into()),
    }
    if bytes.len() as u64 > MAX_FILE_LEN {
        return Err(Error::invalid(format!("it is over the limit of {MAX_FILE_LEN} bytes")));
    }
    Ok(bytes)
}

#[cfg(feature = "fuzzing")]
pub fn fuzz(bytes: &[u8]) {
    Profile::default().add(bytes, "default");
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_named_profiles_own_settings_count() {
        let text = "\u{feff}[profile a] # note\r\nRegion = \"one\" ; why\r\ns3 =\r\n  region = nested\r\n\
                    #region = old\r\nkey=x=y\r\n[b]\r\nregion = two";
        let mut profile = Profile::default();
        profile.add(text.as_bytes(), "a");
        let found = ["region", "key", "s3"].map(|key| profile.get(key));
        assert_eq!(found, [Some("one".into()), Some("x=y".into()), None]);
    }
}
