//! rsync's options, sorted by whether they decide which files are sent.

use super::Flag;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    Filter(Flag),
    Switch(Switch, bool),
    Archive,
    OldDirs,
    OneFileSystem,
    MaxSize,
    MinSize,
    FilesFrom,
    PartialDir,
    DelayUpdates,
    /// `-M`, whose value is another option.
    RemoteOption,
    Ignored {
        takes_value: bool,
    },
    /// With what it does.
    Unmodelled(&'static str),
}

/// An option that `--no-` can turn off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Switch {
    Recursive,
    Dirs,
    Relative,
    Links,
    Devices,
    Specials,
    DevicesAndSpecials,
    PruneEmptyDirs,
    From0,
    IncrementalRecursion,
    /// An option that makes rsync build its whole list before it sends.
    WholeListFirst,
    DeleteExcluded,
    IgnoreMissingArgs,
    DryRun,
}

impl Effect {
    pub fn takes_value(self) -> bool {
        match self {
            Self::Filter(flag) => !matches!(flag, Flag::PerDirectory | Flag::CvsExclude),
            Self::Ignored { takes_value } => takes_value,
            Self::MaxSize
            | Self::MinSize
            | Self::FilesFrom
            | Self::PartialDir
            | Self::RemoteOption => true,
            Self::Switch(..)
            | Self::Archive
            | Self::OldDirs
            | Self::OneFileSystem
            | Self::DelayUpdates
            | Self::Unmodelled(_) => false,
        }
    }
}

const FOLLOWS_LINKS: Effect = Effect::Unmodelled("it sends what symbolic links point to");
const SENDS_NO_TREE: Effect = Effect::Unmodelled("with it, rsync sends no files from the sources");

/// Each row has all the spellings of an option. One letter is a short option.
const DECISIVE: &[(&str, Effect)] = &[
    ("F", Effect::Filter(Flag::PerDirectory)),
    ("C cvs-exclude", Effect::Filter(Flag::CvsExclude)),
    ("f filter", Effect::Filter(Flag::Filter)),
    ("include", Effect::Filter(Flag::Include)),
    ("exclude", Effect::Filter(Flag::Exclude)),
    ("include-from", Effect::Filter(Flag::IncludeFrom)),
    ("exclude-from", Effect::Filter(Flag::ExcludeFrom)),
    ("r recursive", Effect::Switch(Switch::Recursive, true)),
    ("d dirs", Effect::Switch(Switch::Dirs, true)),
    ("R relative", Effect::Switch(Switch::Relative, true)),
    ("l links", Effect::Switch(Switch::Links, true)),
    ("devices", Effect::Switch(Switch::Devices, true)),
    ("specials", Effect::Switch(Switch::Specials, true)),
    ("D", Effect::Switch(Switch::DevicesAndSpecials, true)),
    ("m prune-empty-dirs", Effect::Switch(Switch::PruneEmptyDirs, true)),
    ("0 from0", Effect::Switch(Switch::From0, true)),
    ("inc-recursive i-r", Effect::Switch(Switch::IncrementalRecursion, true)),
    ("delete-before delete-after qsort", Effect::Switch(Switch::WholeListFirst, true)),
    ("delete-excluded", Effect::Switch(Switch::DeleteExcluded, true)),
    ("ignore-missing-args delete-missing-args", Effect::Switch(Switch::IgnoreMissingArgs, true)),
    ("n dry-run", Effect::Switch(Switch::DryRun, true)),
    ("a archive", Effect::Archive),
    ("old-dirs old-d", Effect::OldDirs),
    ("x one-file-system", Effect::OneFileSystem),
    ("max-size", Effect::MaxSize),
    ("min-size", Effect::MinSize),
    ("files-from", Effect::FilesFrom),
    ("partial-dir", Effect::PartialDir),
    ("delay-updates", Effect::DelayUpdates),
    ("M remote-option", Effect::RemoteOption),
    ("L copy-links k copy-dirlinks copy-unsafe-links", FOLLOWS_LINKS),
    (
        "safe-links",
        Effect::Unmodelled("it leaves out symbolic links that point outside the transfer"),
    ),
    (
        "insecure-links confine-root",
        Effect::Unmodelled("it changes which symbolic links are followed"),
    ),
    ("copy-devices drop-D", Effect::Unmodelled("it changes which devices are sent")),
    (
        "existing ignore-non-existing",
        Effect::Unmodelled("it sends only files that the destination already has"),
    ),
    ("compare-dest", Effect::Unmodelled("it leaves out the files that another directory has")),
    (
        "list-only read-batch only-write-batch daemon server sender config dparam detach help V version",
        SENDS_NO_TREE,
    ),
];

/// These change how files are sent, or skip those that the destination already has.
const IGNORED: &str = "v verbose q quiet motd msgs2stderr stats h human-readable p perms \
    E executability A acls X xattrs t times U atimes open-noatime N crtimes O omit-dir-times \
    J omit-link-times super fake-super o owner g group write-devices munge-links K keep-dirlinks \
    H hard-links implied-dirs i-d I ignore-times size-only u update ignore-existing S sparse \
    preallocate inplace append append-verify del delete delete-during delete-delay \
    remove-source-files remove-sent-files force ignore-errors W whole-file c checksum y fuzzy \
    z compress old-compress new-compress P progress partial i itemize-changes b backup old-args \
    s secluded-args protect-args trust-sender numeric-ids fsync 4 ipv4 6 ipv6 8 8-bit-output mkpath \
    blocking-io";

const IGNORED_WITH_VALUE: &str = "info debug stderr @ modify-window chmod max-alloc max-delete \
    checksum-choice cc B block-size copy-dest link-dest compress-choice zc \
    skip-compress compress-level zl compress-threads zt log-file log-file-format out-format \
    log-format bwlimit backup-dir suffix write-batch usermap groupmap chown timeout \
    contimeout stop-after time-limit stop-at e rsh rsync-path T temp-dir iconv copy-as address port \
    sockopts password-file early-input outbuf protocol checksum-seed";

fn all() -> impl Iterator<Item = (&'static str, Effect)> {
    let ignored = [
        (IGNORED, Effect::Ignored { takes_value: false }),
        (IGNORED_WITH_VALUE, Effect::Ignored { takes_value: true }),
    ];
    let rows = DECISIVE.iter().copied().chain(ignored);
    rows.flat_map(|(names, effect)| names.split(' ').map(move |name| (name, effect)))
}

/// `name` has no dashes in front.
pub fn effect_of(name: &[u8]) -> Option<Effect> {
    all().find(|(known, _)| known.as_bytes() == name).map(|(_, effect)| effect)
}

/// The long option that `name` may be a misspelling of.
pub fn nearest(name: &[u8]) -> Option<&'static str> {
    let name = String::from_utf8_lossy(&name[..name.len().min(40)]);
    let long = all().map(|(known, _)| known).filter(|known| known.len() > 3);
    let (distance, known) = long.map(|known| (strsim::osa_distance(known, &name), known)).min()?;
    (distance <= 2).then_some(known)
}

/// Reads a size such as `10M`, `1.5GB` or `4k-1`.
pub fn parse_size(text: &[u8]) -> Option<u64> {
    let text = str::from_utf8(text).ok()?.to_ascii_lowercase();
    let (text, offset) = match (text.strip_suffix("+1"), text.strip_suffix("-1")) {
        (Some(text), _) => (text, 1),
        (_, Some(text)) => (text, -1),
        _ => (&*text, 0),
    };
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let (power, base) = match unit.split_at_checked(1) {
        None => (0, 1024.0_f64),
        Some((letter, "" | "ib")) => ("bkmgtp".find(letter)?, 1024.0),
        Some((letter, "b")) => ("bkmgtp".find(letter)?, 1000.0),
        Some(_) => return None,
    };
    let bytes = number.parse::<f64>().ok()? * base.powi(power as i32);
    if bytes >= i64::MAX as f64 {
        return None;
    }
    (bytes as u64).checked_add_signed(offset)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The values are the examples of rsync(1).
    #[test]
    fn sizes() {
        assert_eq!(parse_size(b"1.5mb-1"), Some(1_499_999));
        assert_eq!(parse_size(b"2g+1"), Some(2_147_483_649));
        assert_eq!([b"1KiB", b"1024"].map(|text| parse_size(text)), [Some(1024); 2]);
        assert_eq!([&b"1x"[..], b"k", b"0-1", b"9999999p"].map(parse_size), [None; 4]);
    }
}
