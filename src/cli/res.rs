//! `dumpfs res`.

use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::Outcome;
use super::output::{self, JsonLine};
use super::policy_inputs::Reporter;
use crate::error::Result;
use crate::policy::res::{self, Resource, Resources};
use crate::policy::{Edits, Trace};
use crate::text::{Escaped, to_unicode};

/// Where nsradmin puts the colon.
const NAME_WIDTH: usize = 28;

const EXAMPLES: &str = "\
Examples:
  dumpfs res /nsr/res --query 'type: NSR client; name: venus'
  dumpfs res nsr.res --query 'type: NSR directive' --json";

/// Print or query NetWorker's resource files, with passwords hidden
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A resource file, the output of nsradmin, or a folder of such files; `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Print only resources with these attributes, as in 'type: NSR client; name: venus'
    #[arg(long, value_name = "ATTRIBUTES")]
    query: Option<OsString>,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<Outcome> {
    let mut trace = Trace::default();
    let resources = Resources::load(&args.files, &Edits::default(), &mut trace)?;
    let query = args.query.as_deref().unwrap_or_default().as_bytes();
    let query = res::parse(query, &b"--query"[..].into(), &mut trace)?;
    Reporter::default().report_or_stop(&trace)?;
    let wanted = |resource: &&Resource| query.iter().all(|query| resource.matches(query));
    let found: Vec<_> = resources.iter().filter(wanted).collect();
    if found.is_empty() {
        output::warn(if query.is_empty() {
            "no resource was found"
        } else {
            "no resource matches"
        });
    }
    let mut out = output::results();
    for (at, resource) in found.iter().enumerate() {
        if args.json {
            json(resource).write(&mut out)?;
        } else {
            write!(out, "{}{}", if at == 0 { "" } else { "\n" }, text(resource))?;
        }
    }
    out.flush()?;
    Ok(Outcome::Clean)
}

/// A key for each attribute, and a list of its values. Of two with one name, the first counts.
fn json(resource: &Resource) -> JsonLine {
    let mut attributes = serde_json::Map::new();
    for attribute in resource.attributes() {
        let values = attribute.values.iter().map(|value| to_unicode(value.bytes()));
        attributes.entry(to_unicode(&attribute.name)).or_insert_with(|| values.collect());
    }
    JsonLine::default()
        .with_bytes("file", &resource.file)
        .with("line", resource.attributes().next().map(|first| first.place.line))
        .with("attributes", attributes)
}

/// In the syntax of the files themselves.
fn text(resource: &Resource) -> String {
    let lines = resource.attributes().map(|attribute| {
        let values: Vec<_> = attribute.values.iter().map(|value| quoted(value.bytes())).collect();
        format!("{:>NAME_WIDTH$}: {};\n", quoted(&attribute.name), values.join(", "))
    });
    lines.collect()
}

fn quoted(text: &[u8]) -> String {
    let text = to_unicode(text);
    let parts =
        text.as_bytes().split_inclusive(|byte| b"\n\t".contains(byte)).map(|field| match field {
            [rest @ .., blank @ (b'\n' | b'\t')] => {
                format!("{}{}", Escaped(rest), char::from(*blank))
            }
            _ => Escaped(field).to_string(),
        });
    let escaped = parts.collect::<String>().replace('"', "\\\"");
    let needs_quotes = escaped.is_empty() || escaped.contains([':', ',', ';', '#', '\\', '\n']);
    if needs_quotes { format!("\"{escaped}\"") } else { escaped }
}
