//! The application specific modules, which do the saving.

use crate::policy::Trace;

pub const DEFAULT: &str = "uasm";

const STANDARD: [&str; 19] = [
    DEFAULT,
    "aes",
    "always",
    "atimeasm",
    "compressasm",
    "holey",
    "logasm",
    "mailasm",
    "mntasm",
    "mtimeasm",
    "nsrindexasm",
    "nsrmmdbasm",
    "null",
    "nullasm",
    "posixcrcasm",
    "rawasm",
    "skip",
    "swapasm",
    "xlateasm",
];

pub fn is_standard(name: &str) -> bool {
    STANDARD.contains(&name)
}

/// Whether a site could have installed a program of this name beside save.
pub fn could_be_external(name: &str) -> bool {
    name.ends_with("asm")
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte))
}

/// The standard ASM, or save environment directive, that `name` may be a misspelling of.
pub fn nearest(name: &str) -> Option<&'static str> {
    let name: String = name.chars().take(32).flat_map(char::to_lowercase).collect();
    let known = STANDARD.into_iter().chain(["allow", "forget", "ignore"]);
    let scored = known.map(|known| (strsim::jaro_winkler(&name, known), known));
    let (score, known) = scored.max_by(|a, b| a.0.total_cmp(&b.0))?;
    (score > 0.85).then_some(known)
}

/// Whether, given a directory, it goes into it.
pub fn walks(name: &str) -> bool {
    name != "skip" && !saves_name_only(name)
}

pub fn saves_name_only(name: &str) -> bool {
    matches!(name, "null" | "nullasm")
}

pub fn saves_data(name: &str) -> bool {
    walks(name) && name != "swapasm"
}

/// Tells `explain` what an ASM that saves no data leaves behind.
pub fn note_effect(name: &str, trace: &mut Trace) {
    let effect = match name {
        "skip" => {
            "also leaves the name out of the index, so earlier saves of it vanish from the \
             recovery browser; null would keep the name"
        }
        "swapasm" => "records only the size",
        _ if saves_name_only(name) => {
            "keeps the name in the index, where earlier saves can be found"
        }
        _ => return,
    };
    trace.note(|| format!("{name} saves no data, and {effect}"));
}
