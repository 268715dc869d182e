//! Random histories of a real file system, dumped by the real `dump`.
//!
//! Each state is extracted and compared with the tree as it was recorded. A file may be right or
//! may fail with an error. Only what was excluded may be missing in silence.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use fastrand::Rng;
use serde_json::Value;

use super::for_seeds;
use crate::support::real_dump::Disk;
use crate::support::{dumpfs, have_program, run, succeed};

/// The contents of each regular file, by its path from the top.
type Files = BTreeMap<PathBuf, String>;

struct Night {
    archive: PathBuf,
    files: Files,
    /// The files that had been excluded from any dump so far.
    excluded: BTreeSet<String>,
    subtree: Option<PathBuf>,
}

struct Site {
    disk: Disk,
    rng: Rng,
    /// For the next new name, file or version.
    serial: u32,
    /// The paths that `-e` is given, for as long as they exist.
    exclusions: BTreeSet<PathBuf>,
    excluded: BTreeSet<String>,
}

/// Each path below `top`, and whether it is a directory.
fn walk(top: &Path) -> Vec<(PathBuf, bool)> {
    let (mut found, mut pending) = (Vec::new(), vec![PathBuf::new()]);
    while let Some(directory) = pending.pop() {
        for entry in fs::read_dir(top.join(&directory)).unwrap().map(Result::unwrap) {
            let path = directory.join(entry.file_name());
            let is_directory = entry.file_type().unwrap().is_dir();
            pending.extend(is_directory.then(|| path.clone()));
            found.push((path, is_directory));
        }
    }
    found.sort();
    found
}

fn files_in(top: &Path) -> Files {
    let paths = walk(top).into_iter().filter(|(_, is_directory)| !is_directory);
    paths.map(|(path, _)| (path.clone(), fs::read_to_string(top.join(path)).unwrap())).collect()
}

/// Contents begin with a word that tells the file from every other, whatever its name or number.
fn identity(contents: &str) -> String {
    contents.split(' ').next().unwrap().into()
}

impl Site {
    fn pick(&mut self, wanted: impl Fn(bool) -> bool) -> Option<PathBuf> {
        let mut paths = walk(self.disk.top());
        paths.retain(|(path, is_directory)| {
            wanted(*is_directory) && !path.starts_with("lost+found")
        });
        self.rng.choice(paths).map(|(path, _)| path)
    }

    /// The few names are used again and again.
    fn free_path(&mut self) -> Option<PathBuf> {
        let parent = self.pick(|is_directory| is_directory).filter(|_| self.rng.u8(..5) > 0);
        let path = parent.unwrap_or_default().join(self.rng.char('a'..='e').to_string());
        Some(self.disk.top().join(path)).filter(|path| !path.exists())
    }

    fn change(&mut self) -> Option<()> {
        self.serial += 1;
        let (top, serial) = (self.disk.top().to_owned(), self.serial);
        let chattr = |flag: &str, path: &Path| succeed(Command::new("chattr").arg(flag).arg(path));
        match self.rng.u8(..16) {
            0..=3 => fs::write(self.free_path()?, format!("file{serial} ")).unwrap(),
            4 | 5 => fs::create_dir(self.free_path()?).unwrap(),
            6 | 7 => {
                let file = top.join(self.pick(|is_directory| !is_directory)?);
                fs::write(&file, format!("{}{serial} ", fs::read_to_string(&file).unwrap()))
                    .unwrap();
            }
            8 | 9 => fs::remove_file(top.join(self.pick(|is_directory| !is_directory)?)).unwrap(),
            10 => fs::rename(top.join(self.pick(|_| true)?), self.free_path()?).ok()?,
            11 => {
                let file = top.join(self.pick(|is_directory| !is_directory)?);
                fs::hard_link(file, self.free_path()?).unwrap();
            }
            12 => drop(chattr("+d", &top.join(self.pick(|_| true)?))),
            13 => drop(chattr("-d", &top.join(self.pick(|_| true)?))),
            _ => {
                let path = self.pick(|_| true)?;
                self.exclusions.insert(path);
            }
        }
        Some(())
    }

    /// Also notes the files that these exclusions and the flags leave out.
    fn exclusion_flags(&mut self) -> Vec<String> {
        let top = self.disk.top();
        let (rng, mut left_out) = (&mut self.rng, Vec::new());
        self.exclusions.retain(|path| top.join(path).exists() && rng.bool());
        let inode = |path: &PathBuf| top.join(path).metadata().unwrap().ino().to_string();
        let flags = self.exclusions.iter().flat_map(|path| ["-e".into(), inode(path)]).collect();
        for (path, _) in walk(top) {
            let attributes = succeed(Command::new("lsattr").arg("-d").arg(top.join(&path)));
            let is_flagged = attributes.split(' ').next().unwrap().contains('d');
            if is_flagged || self.exclusions.contains(&path) {
                left_out.push(path);
            }
        }
        for (path, contents) in files_in(top) {
            if left_out.iter().any(|above| path.starts_with(above)) {
                self.excluded.insert(identity(&contents));
            }
        }
        flags
    }

    fn dump(&mut self, level: u32, archive: PathBuf) -> Night {
        let mut flags = self.exclusion_flags();
        flags.extend(["-a", "-h", "0"].map(String::from));
        let flags = Vec::from_iter(flags.iter().map(String::as_str));
        let subtree = self.pick(|is_directory| is_directory).filter(|_| self.rng.u8(..6) == 0);
        match &subtree {
            Some(subtree) => self.disk.dump_subtree(subtree, &flags, &archive),
            None => {
                let is_set_back = level > 0 && self.rng.u8(..5) == 0;
                self.disk.clock_lag = if is_set_back { self.rng.u32(3600..7200) } else { 0 };
                self.disk.dump_to(level, &flags, archive.to_str().unwrap());
            }
        }
        Night {
            archive,
            files: files_in(self.disk.top()),
            excluded: self.excluded.clone(),
            subtree,
        }
    }
}

/// Extracts the state of `night` from it and the `others`.
fn check(night: &Night, others: &[&Night], out: &Path) {
    let sources = Vec::from_iter(others.iter().chain([&night]).map(|night| &night.archive));
    let info = run(dumpfs().args(["info", "--json", "--no-cache"]).args(&sources)).stdout;
    let row = info.lines().find(|row| row.contains(&format!("{:?}", night.archive))).unwrap();
    let number = serde_json::from_str::<Value>(row).unwrap()["dump"].to_string();
    let words = ["extract", "--no-cache", "--dump", &number, "-C"];
    let ran = run(dumpfs().args(words).arg(out).args(&sources));
    let case = format!("dump {number} of {sources:?}:\n{}", ran.stderr);
    assert!(matches!(ran.code, Some(0 | 1)), "{case}");

    let mut found = files_in(out);
    // What a dump holds under no name is an orphan.
    found.retain(|path, _| !path.starts_with("lost+found"));
    for (path, contents) in &found {
        let truth = night.files.get(path).unwrap_or_else(|| panic!("{path:?} is extra in {case}"));
        // A dump that leaves out a file, and its directory too, has no trace of that.
        let is_older_version =
            truth.starts_with(contents) && night.excluded.contains(&identity(truth));
        assert!(contents == truth || is_older_version, "{path:?} is {contents:?} in {case}");
    }
    for (path, truth) in &night.files {
        let is_wanted = night.subtree.as_ref().is_none_or(|subtree| path.starts_with(subtree))
            && !night.excluded.contains(&identity(truth));
        let is_explained = ran.code == Some(1) && ran.stderr.contains("was not given");
        assert!(found.contains_key(path) || !is_wanted || is_explained, "no {path:?} in {case}");
    }
}

#[test]
fn every_state_of_a_random_history_is_right_or_fails() {
    for_seeds(3, |seed, folder| {
        // A journal lets ext4 use a freed inode again at once.
        let disk = Disk::formatted(32, &["-O", "has_journal"]);
        let Some(disk) = disk.filter(|_| have_program("faketime")) else { return };
        let (rng, exclusions, excluded) = (Rng::with_seed(seed), BTreeSet::new(), BTreeSet::new());
        let mut site = Site { disk, rng, serial: 0, exclusions, excluded };
        let mut nights: Vec<Night> = Vec::new();
        for number in 0..7 {
            for _ in 0..if number == 0 { 40 } else { 14 } {
                site.change();
            }
            let level = if site.rng.u8(..4) == 0 { site.rng.u32(..=number) } else { number };
            nights.push(site.dump(level, folder.join(format!("night{number}"))));
        }
        for (number, night) in nights.iter().enumerate() {
            let mut others =
                Vec::from_iter(nights.iter().filter(|other| other.archive != night.archive));
            check(night, &others, &folder.join(format!("all{number}")));
            others.retain(|_| site.rng.u8(..4) > 0);
            check(night, &others, &folder.join(format!("some{number}")));
        }
    });
}
