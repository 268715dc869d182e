//! `dumpfs image`.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use nix::sys::signal::{SigSet, SigmaskHow, Signal};

use super::{Outcome, output};
use crate::damage::DriveFault;
use crate::error::{Error, Result};
use crate::medium::drive::{Head, ImageReport, write_image};
use crate::progress::Progress;
use crate::source::{self, Settings};
use crate::text::{Escaped, counted};

/// Copy a tape, once and from its start, into a SIMH image
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  dumpfs image /dev/nst0 first.tap\n  dumpfs image vault:/dev/nst0 second.tap --retries 10\n  dumpfs verify first.tap second.tap"
)]
pub struct Args {
    /// The drive, such as /dev/nst0 or HOST:/dev/nst0
    #[arg(value_name = "DRIVE")]
    drive: PathBuf,
    /// The image to make; - for standard output
    #[arg(value_name = "FILE")]
    file: PathBuf,
    /// How many more times to try a block that can't be read
    #[arg(long, value_name = "N", default_value_t = 3)]
    retries: u32,
}

pub fn run(args: &Args) -> Result<Outcome> {
    let name = source::name_of(&args.drive);
    let drive = source::open_drive(&args.drive, &Settings::default());
    let mut head = Head::new(drive.map_err(|error| error.about(&name))?);
    let mut image = Image::create(&args.file)?;
    let progress = Progress::start(format!("Reading {name}"), None);
    let copied = head
        .rewind()
        .map_err(|error| DriveFault::of_move(error).into_error().about(&name))
        .and_then(|()| write_image(&mut head, args.retries, |record| image.add(record), &progress));
    drop(progress);
    image.finish()?;
    let report = copied?;
    if image.len == 0 {
        return Err(Error::invalid("the tape is blank").about(&name));
    }
    say(&name, &report);
    Ok(Outcome::findings_if(report.bad_blocks > 0))
}

fn say(name: &str, report: &ImageReport) {
    let &ImageReport { files, blocks, bytes, bad_blocks, recovered, .. } = report;
    let [files, blocks, bytes] = [(files, "tape file"), (blocks, "block"), (bytes, "byte")]
        .map(|(count, noun)| counted(count, noun));
    output::note(format_args!("{name}: copied {files}, with {blocks} and {bytes}"));
    if recovered > 0 {
        output::note(format_args!("{} took more than one attempt", counted(recovered, "block")));
    }
    if let Some(fault) = &report.fault {
        let count = counted(bad_blocks, "block");
        output::warn(format_args!(
            "{name}: the image marks {count} as bad: {fault}; {}",
            fault.cure()
        ));
        output::note(
            "given two images of one tape, dumpfs takes each range from the one that has it",
        );
    }
    for file in &report.abandoned {
        output::warn(format_args!("{name}: the rest of tape file {file} could not be read"));
    }
}

/// A file that only ever ends with a whole record.
struct Image<'a> {
    path: &'a Path,
    file: File,
    len: u64,
}

impl<'a> Image<'a> {
    fn create(path: &'a Path) -> Result<Self> {
        let file = if path.as_os_str() != "-" {
            // It holds every file on the tape, whatever its mode.
            File::options().write(true).create_new(true).mode(0o600).open(path)
        } else if io::stdout().is_terminal() {
            return Err(Error::invalid("an image is not for a terminal").with_hint("name a file"));
        } else {
            io::stdout().as_fd().try_clone_to_owned().map(File::from)
        };
        let file = file.map_err(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => Error::io(Escaped::path(path), error).with_hint(
                "name a new file: an earlier reading may have blocks that this one lacks",
            ),
            _ => Error::io(Escaped::path(path), error),
        })?;
        Ok(Self { path, file, len: 0 })
    }

    fn is_own_file(&self) -> bool {
        self.path.as_os_str() != "-"
    }

    fn add(&mut self, record: &[u8]) -> Result<()> {
        // A signal that ends the program could cut a write short. A pipe may block for ever.
        let ending = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
        let mask = self.is_own_file().then(|| ending.thread_swap_mask(SigmaskHow::SIG_BLOCK));
        let written = self.file.write_all(record);
        if written.is_ok() {
            self.len += record.len() as u64;
        } else if self.is_own_file() {
            let _ = self.file.set_len(self.len);
        }
        if let Some(Ok(mask)) = mask {
            let _ = mask.thread_set_mask();
        }
        written.map_err(|error| Error::io(Escaped::path(self.path), error))
    }

    fn finish(&self) -> Result<()> {
        let outcome = match self.len {
            _ if !self.is_own_file() => Ok(()),
            0 => fs::remove_file(self.path),
            _ => self.file.sync_all(),
        };
        outcome.map_err(|error| Error::io(Escaped::path(self.path), error))
    }
}
