//! `dumpfs compare`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::Value;

use super::Outcome;
use super::bart_lines::Lines;
use super::flags::audit::{AuditFlags, AuditReporter, Catalogued};
use super::output::{self, JsonLine};
use crate::audit::{Change, Comparison, Difference, Manifest, Reported, Side};
use crate::error::{Error, Result};
use crate::policy::bart::{Checks, Keyword, Keywords, Rules, name};
use crate::remote::Address;
use crate::source::spool_folder;
use crate::text::Escaped;

/// Report how two manifests, archives or directories differ, as `bart compare` does
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  dumpfs compare home.dump /home\n  dumpfs compare monday.manifest tuesday.dump --bart site.rules -i mtime\n  dumpfs compare tape.img tape.img --control-dump 1 --test-dump 2"
)]
pub struct Args {
    /// What was: a manifest, an archive or a directory
    control: PathBuf,
    /// What is: likewise
    test: PathBuf,
    /// Another volume or level of CONTROL
    #[arg(long, value_name = "FILE")]
    control_with: Vec<PathBuf>,
    /// Another volume or level of TEST
    #[arg(long, value_name = "FILE")]
    test_with: Vec<PathBuf>,
    /// As --dump, for CONTROL alone
    #[arg(long, value_name = "N", conflicts_with = "control_asof")]
    control_dump: Option<usize>,
    /// As --dump, for TEST alone
    #[arg(long, value_name = "N", conflicts_with = "test_asof")]
    test_dump: Option<usize>,
    /// As --asof, for CONTROL alone
    #[arg(long, value_name = "DATE")]
    control_asof: Option<String>,
    /// As --asof, for TEST alone
    #[arg(long, value_name = "DATE")]
    test_asof: Option<String>,
    /// Attributes to leave out, such as mtime,contents
    #[arg(short, long, value_name = "ATTR,...", value_delimiter = ',')]
    ignore: Vec<String>,
    /// A line for each path, for programs to read
    #[arg(short, long, conflicts_with = "json")]
    programmatic: bool,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pub audit: AuditFlags,
}

/// What the arguments say of one side.
struct Operand<'a> {
    /// `control` or `test`.
    role: &'static str,
    path: &'a Path,
    more: &'a [PathBuf],
    dump: Option<usize>,
    asof: Option<&'a String>,
}

impl Args {
    fn operands(&self) -> [Operand<'_>; 2] {
        [
            Operand {
                role: "control",
                path: &self.control,
                more: &self.control_with,
                dump: self.control_dump,
                asof: self.control_asof.as_ref(),
            },
            Operand {
                role: "test",
                path: &self.test,
                more: &self.test_with,
                dump: self.test_dump,
                asof: self.test_asof.as_ref(),
            },
        ]
    }
}

pub fn run(args: &Args) -> Result<Outcome> {
    let named = [Some(&args.control), Some(&args.test), args.audit.rules_file()];
    if named.into_iter().flatten().filter(|path| *path == Path::new("-")).count() > 1 {
        return Err(Error::invalid("standard input can be read only once"));
    }
    let rules = args.audit.rules()?.or_everywhere();
    let mut reporter = AuditReporter::default();
    let mut opener = Opener { audit: args.audit.clone(), rules: &rules, is_incomplete: false };
    let [control, test] = args.operands();
    let sides = [opener.open(&control, &mut reporter)?, opener.open(&test, &mut reporter)?];
    let mut any = opener.is_incomplete;
    let mut lines = Lines::new();
    let checks = Checks::new(rules, ignored(&args.ignore));
    Comparison { sides, checks }.run(|reported| {
        any |= !matches!(reported, Reported::Advice(_));
        match reported {
            Reported::Advice(sentence) | Reported::Problem(sentence) => reporter.warn(&sentence),
            Reported::Path { name, change, problems } => {
                problems.iter().for_each(|problem| reporter.warn(problem));
                match (args.json, args.programmatic) {
                    (true, _) => as_json(name, &change, problems).write(&mut lines.out)?,
                    (_, true) => lines.put(&on_one_line(name, &change))?,
                    _ => write_plain(name, &change, &mut lines)?,
                }
            }
        }
        Ok(())
    })?;
    lines.out.flush()?;
    Ok(Outcome::findings_if(any))
}

/// As in bart, an unknown word stops nothing: the report is only the longer for it.
fn ignored(words: &[String]) -> Keywords {
    let mut all = Keywords::NONE;
    for word in words.iter().map(|word| word.trim().as_bytes()).filter(|word| !word.is_empty()) {
        match Keywords::named(word) {
            Some(keywords) => all = all.with(keywords),
            None => output::warn(format_args!(
                "-i: unknown attribute `{}`: {}",
                Escaped(word),
                Keywords::advice(word)
            )),
        }
    }
    all
}

struct Opener<'a> {
    audit: AuditFlags,
    rules: &'a Arc<Rules>,
    /// Whether an archive was found incomplete.
    is_incomplete: bool,
}

impl Opener<'_> {
    fn open(&mut self, operand: &Operand<'_>, reporter: &mut AuditReporter) -> Result<Side> {
        let &Operand { role, path, more, dump, asof } = operand;
        let name = crate::source::name_of(path);
        let spool = spool_folder(self.audit.reading.spool.as_deref());
        let copy =
            Manifest::copy_to_probe(path, &spool).map_err(|error| Error::io(&name, error))?;
        let path = copy.as_ref().map_or(path, |copy| copy.path());
        // A pipe stays open here until the archive's reader has it too, or its writer would die.
        let probed = match Address::of(path) {
            Some(_) => None,
            None => Manifest::probe(path).map_err(|error| Error::io(&name, error))?,
        };
        let is_manifest = matches!(probed, Some((_, true)));
        let has_own_moment = dump.is_some() || asof.is_some();
        if has_own_moment && (is_manifest || path.is_dir()) {
            let message = format!("--{role}-dump and --{role}-asof are only for an archive");
            return Err(Error::invalid(message).about(name));
        }
        match probed {
            Some((file, true)) => {
                if !more.is_empty() {
                    return Err(Error::invalid("a manifest has no volumes or levels").about(name));
                }
                let manifest = Manifest::open(name, file, &spool)?;
                manifest.warnings.iter().for_each(|warning| reporter.warn(warning));
                Ok(Side::Manifest(manifest))
            }
            _ => {
                let paths = [&[path.to_owned()], more].concat();
                let mut audit = self.audit.clone();
                audit.reading.mapfile.truncate(paths.len());
                if has_own_moment {
                    (audit.reading.dump, audit.reading.asof) = (dump, asof.cloned());
                }
                let Catalogued { catalogue, is_incomplete, .. } = audit
                    .catalogue(&paths, self.rules, true, None, reporter)
                    .map_err(|error| error.about(format_args!("the {role} side")))?;
                self.is_incomplete |= is_incomplete;
                if !path.is_dir() {
                    // The maps that are left are of the other side's archives.
                    let maps = &mut self.audit.reading.mapfile;
                    maps.drain(..paths.len().min(maps.len()));
                }
                Ok(Side::Tree(catalogue))
            }
        }
    }
}

fn write_plain(name: &[u8], change: &Change<'_>, lines: &mut Lines) -> Result<()> {
    lines.put(&[name, b":"].concat())?;
    match change {
        Change::Presence(keyword) => lines.put(format!("  {}", keyword.name()).as_bytes()),
        Change::Differences(all) => {
            all.iter().try_for_each(|Difference { keyword, control, test }| {
                let keyword = keyword.name().as_bytes();
                lines.put(&[b"  ", keyword, b"  control:", control, b"  test:", test].concat())
            })
        }
    }
}

/// Every word is followed by a space.
fn on_one_line(name: &[u8], change: &Change<'_>) -> Vec<u8> {
    let mut words = vec![name];
    match change {
        Change::Presence(keyword) => words.push(keyword.name().as_bytes()),
        Change::Differences(all) => {
            words.extend(
                all.iter()
                    .flat_map(|each| [each.keyword.name().as_bytes(), each.control, each.test]),
            );
        }
    }
    bstr::concat(words.into_iter().flat_map(|word| [word, b" "]))
}

fn as_json(encoded: &[u8], change: &Change<'_>, problems: Vec<String>) -> JsonLine {
    let (word, differences) = match change {
        Change::Presence(keyword) => (keyword.name(), &[][..]),
        Change::Differences(all) => ("modify", &all[..]),
    };
    let differences = differences.iter().map(|&Difference { keyword, control, test }| {
        let [control, test] = [control, test]
            .map(|value| if keyword == Keyword::Dest { name::decode(value) } else { value.into() });
        let line = JsonLine::default().with("attribute", keyword.name());
        Value::from(line.with_bytes("control", &control).with_bytes("test", &test))
    });
    JsonLine::default()
        .with_bytes("path", &name::decode(encoded))
        .with("change", word)
        .with("differences", differences.collect::<Value>())
        .with("problems", problems)
}
