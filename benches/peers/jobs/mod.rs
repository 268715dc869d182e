//! The jobs, and the ways of running a side that they share.

mod browsing;
mod checking;
pub mod compressed;
mod copying;
mod damage;
mod early;
mod far;
mod folder;
mod history;
mod indexed;
mod policy;
mod reaching;
mod tape;
mod xfs;

use std::fs;
use std::path::{Path, PathBuf};

use crate::Result;
use crate::census::ensure_same;
use crate::floor::Floor;
use crate::measure::{Sample, timed};
use crate::report::Report;
use crate::system::{Mount, quoted, sh, warm};
use crate::workload::{Size, Workload};

const FLOOR: &str = "the floor";

type Job = fn(&mut Bench) -> Result;

/// Those that read the large workload come last, since they push the rest out of the page cache.
pub const JOBS: &[(&str, Job)] = &[
    ("find", browsing::find),
    ("overlay", browsing::overlay),
    ("chain", browsing::chain),
    ("history-path", history::path),
    ("history-deleted", history::deleted),
    ("history-chain", folder::long_history),
    ("folder", folder::year),
    ("big-file", copying::big_file),
    ("small-files", copying::small_files),
    ("two-readers", copying::two_readers),
    ("extract", copying::extract),
    ("extract-z2", copying::extract_z2),
    ("to-tar", copying::to_tar),
    ("late-file-z2", reaching::late_file_z2),
    ("second-gzip-mount", reaching::second_gzip_mount),
    ("stream-verify", compressed::verify),
    ("stream-listing", compressed::listing),
    ("stream-late-file", compressed::late_file),
    ("stream-ratarmount", compressed::ratarmount),
    ("index-ratarmount", indexed::ratarmount),
    ("index-pipe", indexed::pipe),
    ("index-far", indexed::far_last_file),
    ("early-listing", early::listing),
    ("early-first-file", early::first_file),
    ("early-whole-tree", early::whole_tree),
    ("xfs-reads", xfs::reads),
    ("xfs-extract", xfs::extract),
    ("policy", policy::policy),
    ("what-if", policy::what_if),
    ("manifest", policy::manifest),
    ("compare", policy::compare),
    ("coverage", checking::coverage),
    ("diff-live", checking::diff_live),
    ("damage", damage::score),
    ("tape", tape::tape),
    ("far-last-file", far::last_file),
    ("far-listings", far::listings),
    ("far-small-files", far::small_files),
    ("far-find", far::find),
    ("far-extract", far::extract),
    ("far-bytes", far::bytes),
    ("spinning-disk", far::spinning_disk),
    ("cold-walk", far::cold_walk),
    ("cold-walk-reads", reaching::cold_walk_reads),
    ("scaling", browsing::scaling),
    ("large-cold-walk", far::large_cold_walk),
    ("first-file", reaching::first_file),
    ("first-file-reads", reaching::first_file_reads),
];

pub struct Bench {
    pub report: Report,
    /// Files read before each run of a job, since an idle page cache may be reclaimed.
    pub warm: Vec<String>,
    runs: usize,
    shrink: usize,
    /// A shell command that runs dumpfs, with an index cache of its own.
    dumpfs: String,
    /// A tmpfs, which holds all of the paths below.
    scratch: PathBuf,
    mount_point: PathBuf,
    /// Empty at the start of each run.
    out: PathBuf,
}

impl Bench {
    pub fn new(program: &Path, scratch: &Path, runs: usize, shrink: usize) -> Result<Self> {
        let cache = quoted(&scratch.join("cache"));
        let (mount_point, out) = (scratch.join("mnt"), scratch.join("out"));
        fs::create_dir(&out)?;
        Ok(Self {
            report: Report::new(runs, shrink),
            warm: Vec::new(),
            runs,
            shrink,
            dumpfs: format!("env XDG_CACHE_HOME={cache} {}", quoted(program)),
            scratch: scratch.to_owned(),
            mount_point,
            out,
        })
    }

    pub fn workload(&self, size: Size) -> Result<Workload> {
        Workload::get(size, self.shrink, &self.mount_point)
    }

    /// The command that mounts these archives with no index.
    fn mounter(&self, archives: &str) -> String {
        format!("{} mount -o nocache {archives}", self.dumpfs)
    }

    /// Runs a script, in which `$mnt` is the mount point and `$out` the place for output.
    fn sh(&self, script: &str) -> Result<String> {
        let (mnt, out) = (quoted(&self.mount_point), quoted(&self.out));
        sh(&format!("export mnt={mnt} out={out}; {script}"))
    }

    fn prepare(&self) -> Result {
        self.clear_output()?;
        self.warm.iter().try_for_each(|file| warm(file))
    }

    fn clear_output(&self) -> Result {
        fs::remove_dir_all(&self.out)?;
        Ok(fs::create_dir(&self.out)?)
    }

    /// Times a fresh mount and a script on it, then checks the outcome while it is still mounted.
    fn on_mount(&self, mounter: &str, script: &str, check: impl Fn() -> Result) -> Result<Sample> {
        self.prepare()?;
        let (seconds, mount) = timed(|| {
            let mount = Mount::by(mounter, &self.mount_point)?;
            self.sh(script).map(|_| mount)
        })?;
        let peak_memory = mount.peak_memory();
        check()?;
        Ok(Sample { seconds, peak_memory })
    }

    fn floor(&self, workload: &Workload) -> Result<Floor> {
        let _source = workload.mount_source("ro", &self.mount_point)?;
        Floor::of(&self.mount_point)
    }

    /// Times a script on the floor, which has no right bytes to check.
    fn on_floor(&self, floor: &Floor, script: &str) -> Result<Sample> {
        self.prepare()?;
        let (seconds, session) = timed(|| {
            let session = floor.mount(&self.mount_point)?;
            self.sh(script).map(|_| session)
        })?;
        session.umount_and_join()?;
        Ok(Sample { seconds, peak_memory: 0 })
    }

    /// Times a script, then checks the outcome. The memory is that of its largest process.
    fn command(&self, script: &str, check: impl Fn() -> Result) -> Result<Sample> {
        self.prepare()?;
        let (file, memory) = (self.scratch.join("script"), self.scratch.join("memory"));
        fs::write(&file, script)?;
        let line = format!("/usr/bin/time -f %M -o {} sh -e {}", quoted(&memory), quoted(&file));
        let (seconds, _) =
            timed(|| self.sh(&line).map_err(|error| format!("in `{script}`: {error}").into()))?;
        check()?;
        Ok(Sample { seconds, peak_memory: fs::read_to_string(memory)?.trim().parse()? })
    }

    fn ensure_lines(&self, output: &str, wanted: u64) -> Result {
        let lines = memchr::memchr_iter(b'\n', &fs::read(self.out.join(output))?).count();
        ensure_same(&format!("the number of lines in {output}"), lines as u64, wanted)
    }
}

/// A script that runs `restore` in `$out`.
fn restore(archive: &str, arguments: &str) -> String {
    format!(r#"archive=$PWD/{archive}; cd "$out"; restore -f "$archive" {arguments}"#)
}

fn squashfuse(workload: &Workload) -> String {
    format!("squashfuse_ll {}", workload.file("squashfs"))
}
