//! The words after `-o`. Most stand for a flag, and are handed to the flags' own parser.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use bstr::ByteSlice;

use crate::error::{Error, Result};
use crate::text::Escaped;

/// An option as the help shows it, and the start of the flag that it stands for.
const AS_FLAGS: &[(&str, &str)] = &[
    ("dump=N", "--dump="),
    ("asof=DATE", "--asof="),
    ("recursive", "--recursive"),
    ("host=NAME", "--host="),
    ("damaged=error|zero", "--damaged="),
    ("charset=NAME", "--charset="),
    ("mapfile=FILE", "--mapfile="),
    ("spool=DIR", "--spool="),
    ("early", "--early"),
    ("nocache", "--no-cache"),
    ("noindex", "--no-index"),
    ("search=auto|bisect|scan", "--search="),
    ("nsr", "--nsr"),
    ("directives=FILE", "--directives="),
    ("res=FILE", "--res="),
    ("client=NAME", "--client="),
    ("fstab=FILE", "--fstab="),
    ("bart=FILE", "--bart="),
    ("bart_as=page|illumos", "--bart-as="),
    ("rsync", "-F"),
    ("rsync=FILE", "--filter=. "),
    ("rsync_args=WORDS", "--rsync-args="),
    ("filter=RULE", "--filter="),
    ("include=PATTERN", "--include="),
    ("exclude=PATTERN", "--exclude="),
    ("include-from=FILE", "--include-from="),
    ("exclude-from=FILE", "--exclude-from="),
    ("nodump", "--nodump"),
    ("root=PATH", "--root="),
    ("start=PATH", "--start="),
    ("foreground", "--foreground"),
];

/// The options that no flag stands for, and what they do.
const OWN: &[(&str, &str)] = &[
    ("with=FILE", "Another volume or level; may be repeated"),
    ("rescan=SECONDS", "How often to look for new dumps in a folder [default: 60; 0 for never]"),
    ("overlay", "Show tree/, verdicts/, kept/ and dropped/"),
    ("allow_other", "Let everyone in, subject to the archive's modes and ACLs"),
    ("allow_root", "Let root in, as well as the user who mounts"),
    ("uid=N", "Show every file as this user's"),
    ("gid=N", "Show every file as this group's"),
    ("trusted", "Honour set-id bits and devices (root only)"),
    ("noexec", "Let no program be run from the mount"),
    ("nosymfollow", "Do not follow symbolic links in the mount"),
    ("context=LABEL", "The SELinux label of the mount and of every file"),
    ("fscontext=LABEL", "The SELinux label of the file system itself"),
    ("defcontext=LABEL", "The SELinux label of files that have none"),
    ("rootcontext=LABEL", "The SELinux label of the top directory"),
    ("auto_unmount", "Unmount if the daemon is killed"),
    ("max_read=BYTES", "Limit the size of the kernel's read requests"),
    ("nofail", "Have mount.dumpfs exit with 0 if the archive does not exist"),
    ("fsname=NAME", "Show this as the source in the mount table"),
];

/// What fstab, mount(8) and mount.fuse pass that means nothing to a read-only FUSE mount.
const IGNORED: &str = "defaults ro rw auto noauto user users nouser owner noowner group \
    nogroup _netdev comment atime noatime diratime nodiratime relatime norelatime strictatime \
    nostrictatime lazytime nolazytime sync async dirsync mand nomand iversion noiversion silent \
    loud nonempty default_permissions subtype helper uhelper seclabel";

const CONTEXTS: [&str; 4] = ["context", "fscontext", "defcontext", "rootcontext"];

#[derive(Debug, Default)]
pub struct Options {
    /// Each option as it was given, and its flag.
    pub flags: Vec<(OsString, OsString)>,
    pub with: Vec<OsString>,
    pub rescan: Option<u32>,
    pub overlay: bool,
    pub allow_other: bool,
    pub allow_root: bool,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub trusted: bool,
    pub nosuid: bool,
    pub nodev: bool,
    pub noexec: bool,
    pub nosymfollow: bool,
    /// SELinux labels, by the name of the option.
    pub contexts: BTreeMap<String, String>,
    pub auto_unmount: bool,
    pub max_read: Option<u32>,
    pub nofail: bool,
    pub source_name: Option<OsString>,
}

impl Options {
    /// Unknown options are ignored if `sloppy`.
    pub fn parse(lists: &[OsString], sloppy: bool) -> Result<Self> {
        let mut options = Self::default();
        let mut follows_url = false;
        for word in lists.iter().flat_map(|list| split(list.as_bytes())) {
            let (name, value) = match word.iter().position(|&byte| byte == b'=') {
                Some(at) => (&word[..at], Some(OsStr::from_bytes(&word[at + 1..]))),
                None => (&word[..], None),
            };
            let name = String::from_utf8_lossy(name);
            let subject = format!("mount option `{}`", Escaped(&word));
            if let Some(flag) = flag_for(&name, value) {
                options.flags.push((OsStr::from_bytes(&word).into(), flag));
            } else if !options.set(&name, value).map_err(|error| error.about(&subject))? {
                match usages().find(|usage| name_of(usage) == name) {
                    Some(usage) => return Err(wrong_usage(usage).about(subject)),
                    None if sloppy => {}
                    None if follows_url => return Err(unknown_after_url()),
                    None => return Err(unknown(&name, &subject)),
                }
            }
            follows_url = name == "with" && word.contains_str("://");
        }
        if options.allow_other && options.allow_root {
            return Err(Error::invalid("allow_other and allow_root can't both be given")
                .with_hint("allow_other lets root in too"));
        }
        Ok(options)
    }

    /// False if there is no such option.
    fn set(&mut self, name: &str, value: Option<&OsStr>) -> Result<bool> {
        match (name, value) {
            ("with", Some(path)) if !path.is_empty() => self.with.push(path.into()),
            ("fsname", Some(name)) if !name.is_empty() => self.source_name = Some(name.into()),
            ("uid", Some(id)) => self.uid = Some(id_number(id)?),
            ("gid", Some(id)) => self.gid = Some(id_number(id)?),
            ("rescan", Some(seconds)) => self.rescan = Some(interval(seconds)?),
            ("overlay", None) => self.overlay = true,
            ("allow_other", None) => self.allow_other = true,
            ("allow_root", None) => self.allow_root = true,
            ("auto_unmount", None) => self.auto_unmount = true,
            ("max_read", Some(bytes)) => self.max_read = Some(read_size(bytes)?),
            (_, Some(label)) if CONTEXTS.contains(&name) && !label.is_empty() => {
                self.contexts.insert(name.into(), selinux_label(label)?);
            }
            ("symfollow" | "nosymfollow", None) => self.nosymfollow = name == "nosymfollow",
            ("nofail", None) => self.nofail = true,
            ("trusted", None) => self.trusted = true,
            ("suid" | "nosuid", None) => self.nosuid = name == "nosuid",
            ("dev" | "nodev", None) => self.nodev = name == "nodev",
            ("exec" | "noexec", None) => self.noexec = name == "noexec",
            ("remount", None) => {
                return Err(Error::invalid("a mount can't be changed")
                    .with_hint("unmount it, and mount it again"));
            }
            _ => {
                let for_other_programs = name.starts_with("x-") || name.starts_with("X-");
                return Ok(for_other_programs || IGNORED.split(' ').any(|word| word == name));
            }
        }
        Ok(true)
    }
}

/// Splits at commas, but for those within double quotes (as in fstab) or after a backslash (as in
/// other FUSE programs).
fn split(list: &[u8]) -> Vec<Vec<u8>> {
    let (mut words, mut word, mut quoted) = (Vec::new(), Vec::new(), false);
    let mut bytes = list.iter().copied().peekable();
    while let Some(byte) = bytes.next() {
        match byte {
            b'\\' => word.push(bytes.next_if(|next| b",\\\"".contains(next)).unwrap_or(byte)),
            b'"' => quoted = !quoted,
            b',' if !quoted => words.push(std::mem::take(&mut word)),
            _ => word.push(byte),
        }
    }
    words.push(word);
    words.retain(|word| !word.is_empty());
    // A shell strips the quotes from `context="u:r:t:s0:c1,c2"`, and no option looks like `c2`.
    words.dedup_by(|word, previous| {
        let continues = is_context(previous) && is_selinux_category(word);
        if continues {
            previous.push(b',');
            previous.append(word);
        }
        continues
    });
    words
}

fn is_context(word: &[u8]) -> bool {
    let name = word.split(|&byte| byte == b'=').next().unwrap_or_default();
    CONTEXTS.iter().any(|context| context.as_bytes() == name)
}

/// Such as `c2`, `c2.c9`, or `c2-s1:c3`, which goes on to the high level of a range.
fn is_selinux_category(word: &[u8]) -> bool {
    matches!(word, [b'c', b'0'..=b'9', ..])
}

/// It is passed to the kernel in double quotes, so it must hold none.
fn selinux_label(label: &OsStr) -> Result<String> {
    match label.to_str() {
        Some(label) if label.chars().all(|c| c.is_ascii_graphic() && !r#""\"#.contains(c)) => {
            Ok(label.into())
        }
        _ => Err(Error::invalid("is not an SELinux label")
            .with_hint("a label looks like system_u:object_r:public_content_t:s0")),
    }
}

fn read_size(bytes: &OsStr) -> Result<u32> {
    let number = bytes.to_str().and_then(|digits| digits.parse().ok());
    number.ok_or_else(|| Error::invalid("needs a number of bytes").with_hint("try max_read=131072"))
}

fn interval(seconds: &OsStr) -> Result<u32> {
    let number = seconds.to_str().and_then(|digits| digits.parse().ok());
    number.ok_or_else(|| Error::invalid("needs a number of seconds").with_hint("try rescan=60"))
}

/// Each option as the help shows it: `overlay`, `with=FILE`, `damaged=error|zero`.
pub fn usages() -> impl Iterator<Item = &'static str> {
    OWN.iter().chain(AS_FLAGS).map(|(usage, _)| *usage)
}

fn name_of(usage: &str) -> &str {
    usage.split_once('=').map_or(usage, |(name, _)| name)
}

fn flag_for(name: &str, value: Option<&OsStr>) -> Option<OsString> {
    let fits = |usage: &str| name_of(usage) == name && usage.contains('=') == value.is_some();
    let (_, flag) = AS_FLAGS.iter().find(|(usage, _)| fits(usage))?;
    if value.is_some_and(OsStr::is_empty) {
        return None;
    }
    Some(OsString::from_vec([flag.as_bytes(), value.unwrap_or_default().as_bytes()].concat()))
}

fn id_number(id: &OsStr) -> Result<u32> {
    let number = id.to_str().and_then(|digits| digits.parse().ok());
    number.filter(|&number| number != u32::MAX).ok_or_else(|| {
        Error::invalid("needs a number").with_hint("`id NAME` prints a user's numbers")
    })
}

fn wrong_usage(usage: &str) -> Error {
    let fault = if usage.contains('=') { "needs a value" } else { "takes no value" };
    Error::invalid(fault).with_hint(format!("write it as {usage}"))
}

/// The word may be the rest of a password or a signature, so it is not shown.
fn unknown_after_url() -> Error {
    Error::invalid("the mount option after `with=URL` is unknown")
        .with_hint("if the URL holds a comma, write it as %2C")
}

fn unknown(name: &str, subject: &str) -> Error {
    let similarity = |usage: &&str| strsim::normalized_damerau_levenshtein(name_of(usage), name);
    let nearest = usages().chain(IGNORED.split(' ')).chain(["nosuid", "nodev"]);
    let nearest = nearest.max_by(|a, b| similarity(a).total_cmp(&similarity(b)));
    let hint = match nearest.filter(|usage| similarity(usage) >= 0.5) {
        Some(usage) => format!("did you mean `{usage}`?"),
        None => "`dumpfs mount --help` lists the options".to_owned(),
    };
    Error::invalid(format!("unknown {subject}")).with_hint(hint)
}

pub fn help() -> String {
    let own = OWN.iter().map(|(usage, meaning)| format!("  {usage:<25}{meaning}\n"));
    let as_flags = AS_FLAGS.iter().map(|(usage, flag)| {
        let value = usage.split_once('=').map_or("", |(_, value)| value);
        match flag.split_once('=') {
            Some((flag, "")) => format!("  {usage:<25}As {flag}\n"),
            Some((flag, start)) => format!("  {usage:<25}As {flag} '{start}{value}'\n"),
            None => format!("  {usage:<25}As {flag}\n"),
        }
    });
    format!("Mount options:\n{}", own.chain(as_flags).collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(list: &str) -> Result<Options> {
        Options::parse(&[list.into()], false)
    }

    #[test]
    fn a_value_may_hold_commas() {
        let options = parse(r#"with="a,b",,with=c\,d\\,with=e\f,x-systemd.after="g,h""#).unwrap();
        assert_eq!(options.with, ["a,b", r"c,d\", r"e\f"]);
    }

    #[test]
    fn an_selinux_label_keeps_its_commas_with_or_without_quotes() {
        for list in [r#"context="u:r:t:s0:c1,c2.c5",ro"#, "context=u:r:t:s0:c1,c2.c5,ro"] {
            assert_eq!(parse(list).unwrap().contexts["context"], "u:r:t:s0:c1,c2.c5");
        }
        assert!(parse("ro,c2").is_err());
        assert!(parse(r#"fscontext=u:r:t\"\,suid"#).is_err());
    }

    #[test]
    fn the_rest_of_a_url_with_a_comma_is_not_shown() {
        let error = parse("with=https://host/a?key=one,secret").unwrap_err();
        assert_eq!(error.to_string(), "the mount option after `with=URL` is unknown");
    }

    #[test]
    fn options_become_flags_in_their_order() {
        let options = parse("rsync=-x,rw,rsync,dump=2").unwrap();
        let flags: Vec<_> = options.flags.into_iter().map(|(_, flag)| flag).collect();
        assert_eq!(flags, ["--filter=. -x", "-F", "--dump=2"]);
    }

    #[test]
    fn mistakes_get_a_hint() {
        let hint = |list| parse(list).unwrap_err().hint().unwrap().to_owned();
        assert_eq!(hint("overlya"), "did you mean `overlay`?");
        assert_eq!(hint("no-cache"), "did you mean `nocache`?");
        assert_eq!(hint("bart"), "write it as bart=FILE");
        assert_eq!(hint("with="), "write it as with=FILE");
        assert_eq!(hint("trusted=no"), "write it as trusted");
        assert_eq!(hint("zzzzzz"), "`dumpfs mount --help` lists the options");
    }
}
