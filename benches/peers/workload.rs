//! The trees that the jobs read, as dumps and in the peers' formats. Each is made once and kept.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::census::{Census, checksum, walk};
use crate::system::{Evictor, LoopDevice, Mount, quoted, sh};
use crate::tree::Grower;

const LARGE_FOLDER: &str = "large";

pub const LEVELS: usize = 10;
/// The dumps of a [`Month`].
pub const MONTH: usize = 30;
pub const BIG_FILE: &str = "part0/big";
pub const SMALL_FILES: &str = "part0/etc";
/// Two subtrees of one size.
pub const HALVES: [&str; 2] = ["part0/usr", "part0/var"];
/// The wide workload's directories, and the entries in each.
pub const SUBDIRECTORIES: (&str, usize) = ("subdirectories", 1000);
pub const MANY_FILES: (&str, usize) = ("files", 10_000);
pub const LINKS: (&str, usize) = ("links", 10_000);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Size {
    /// 600 entries, for the job that damages dumps.
    Small,
    /// 60,000 entries and a 1 GiB file: 2 GB.
    Usual,
    /// The usual tree without its big file: 1 GB, which compresses as a system's files do.
    System,
    /// The usual tree, and three directories of many entries.
    Wide,
    /// Ten times the usual tree. Its 1 GiB files are zeros.
    Large,
    /// The usual tree on XFS, dumped by xfsdump.
    Xfs,
}

/// What is true of the source tree.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Workload {
    folder: String,
    pub entries: u64,
    /// Those that the tree's `.nsr` skips.
    pub skipped: u64,
    /// The file that the dump holds last.
    pub last_file: PathBuf,
    pub last_checksum: u32,
    pub big_checksum: u32,
    pub whole: Census,
    pub small_files: Census,
    pub halves: [Census; 2],
    /// After the changes of every level.
    pub newest: Census,
}

/// The usual workload's levels, and more after them in which files are also deleted.
#[derive(Default, Serialize, Deserialize)]
pub struct Month {
    pub dumps: Vec<String>,
    /// A file that is new in the first of the further levels, and changes in each.
    pub daily_file: String,
    pub daily_versions: u64,
    /// Sorted, and with no leading slash.
    pub deleted: Vec<String>,
}

impl Workload {
    /// One of its files: `level0.dump`, and for the usual size also the other levels, `z2.dump`,
    /// `dump.gz`, `squashfs`, `tar` and `ext4`.
    pub fn file(&self, name: &str) -> String {
        format!("{}/{name}", self.folder)
    }

    pub fn level(&self, level: usize) -> String {
        self.file(&format!("level{level}.dump"))
    }

    pub fn get(size: Size, shrink: usize, mount_point: &Path) -> Result<Self> {
        let (folder, parts, shrink) = match size {
            Size::Small => ("small", 1, 100),
            Size::Usual => ("usual", 1, shrink),
            Size::System => ("system", 1, shrink),
            Size::Wide => ("wide", 1, shrink),
            Size::Xfs => return Self::on_xfs(shrink, mount_point),
            Size::Large => (LARGE_FOLDER, 10, shrink),
        };
        let mut workload = Self { folder: folder.into(), ..Self::default() };
        if let Ok(kept) = fs::read(workload.file("workload.json")) {
            return Ok(serde_json::from_slice(&kept)?);
        }
        eprintln!("making the {folder} workload");
        let image = workload.file("ext4");
        let (mebibytes, inodes) = match size {
            Size::Wide => (3000 / shrink + 64, 100_000 / shrink + 1000),
            _ => (2600 * parts / shrink + 64, 80_000 * parts / shrink + 1000),
        };
        sh(&format!("rm -rf {folder}; mkdir {folder}; truncate -s {mebibytes}M {image}"))?;
        sh(&format!("mkfs.ext4 -q -b 4096 -m 0 -O ^has_journal -N {inodes} {image}"))?;
        let device = LoopDevice::attach(&image, "")?;
        let mut grower = Grower::new();
        for part in 0..parts {
            // Unmounting after each part takes its files out of the page cache.
            let _mount = Mount::kernel(&format!("-o noatime {}", device.0), mount_point)?;
            grow(&mut grower, mount_point, part, shrink, size)?;
            if part + 1 == parts {
                workload.survey(mount_point, size)?;
            }
        }
        drop(device);

        workload.dump(0, "-u", &workload.level(0))?;
        if size == Size::Usual {
            workload.convert(mount_point)?;
            workload.add_levels(mount_point)?;
        } else if size != Size::Small {
            if size == Size::System {
                workload.make_tar(mount_point)?;
            }
            fs::remove_file(image)?;
        }
        fs::write(workload.file("workload.json"), serde_json::to_vec(&workload)?)?;
        Ok(workload)
    }

    fn on_xfs(shrink: usize, mount_point: &Path) -> Result<Self> {
        let mut workload = Self { folder: "xfs".into(), ..Self::default() };
        if let Ok(kept) = fs::read(workload.file("workload.json")) {
            return Ok(serde_json::from_slice(&kept)?);
        }
        eprintln!("making the xfs workload");
        let (image, archive) = (workload.file("image"), workload.level(0));
        let mebibytes = 3000 / shrink + 400;
        sh(&format!(
            "rm -rf xfs; mkdir xfs; truncate -s {mebibytes}M {image}; mkfs.xfs -q {image}"
        ))?;
        let device = LoopDevice::attach(&image, "")?;
        let mount = Mount::kernel(&format!("-o noatime {}", device.0), mount_point)?;
        grow(&mut Grower::new(), mount_point, 0, shrink, Size::Xfs)?;
        workload.survey(mount_point, Size::Xfs)?;
        // With -J it leaves the host's inventory alone.
        sh(&format!(
            "xfsdump -F -J -v silent -L bench -M bench -f {archive} {}",
            quoted(mount_point)
        ))?;
        drop((mount, device));
        fs::remove_file(image)?;
        fs::write(workload.file("workload.json"), serde_json::to_vec(&workload)?)?;
        Ok(workload)
    }

    pub fn mount_source(&self, access: &str, point: &Path) -> Result<Mount> {
        Mount::kernel(&format!("-o loop,noatime,{access} {}", self.file("ext4")), point)
    }

    fn survey(&mut self, top: &Path, size: Size) -> Result {
        let mut highest = 0;
        walk(top, |path, metadata| {
            self.entries += 1;
            self.skipped += u64::from(path.ends_with("core"));
            if metadata.is_file() && metadata.len() < 1 << 20 && metadata.ino() > highest {
                highest = metadata.ino();
                self.last_file = path.strip_prefix(top)?.to_owned();
            }
            Ok(())
        })?;
        self.last_checksum = checksum(&top.join(&self.last_file))?;
        if matches!(size, Size::Usual | Size::Xfs) {
            self.big_checksum = checksum(&top.join(BIG_FILE))?;
            self.whole = Census::of(top)?;
            self.small_files = Census::of(&top.join(SMALL_FILES))?;
            self.halves = [Census::of(&top.join(HALVES[0]))?, Census::of(&top.join(HALVES[1]))?];
        }
        Ok(())
    }

    /// Given a path, dump would open the host's own disk, so it gets a loop device. The device's
    /// name may differ from level to level, and the private dumpdates file has to follow.
    fn dump(&self, level: usize, flags: &str, output: &str) -> Result {
        // Dates are whole seconds, and this one must be later than every change.
        std::thread::sleep(Duration::from_millis(1100));
        let (image, dates) = (self.file("ext4"), self.file("dumpdates"));
        let attached = LoopDevice::attach(&image, "-r")?;
        let device = &attached.0;
        let _evictor = Evictor::start(device);
        sh(&format!("touch {dates}; sed -i 's|^[^ ]*|{device}|' {dates}"))?;
        let dump = format!("dump -{level} -a -q -D {dates} {flags}");
        if self.folder == LARGE_FOLDER {
            let past_the_cache = format!("dd of={output} bs=4M iflag=fullblock oflag=direct");
            sh(&format!("bash -o pipefail -c '{dump} -f - {device} | {past_the_cache}'"))?;
        } else {
            sh(&format!("{dump} -f {output} {device}"))?;
        }
        Ok(())
    }

    fn convert(&self, point: &Path) -> Result {
        self.dump(0, "-z2", &self.file("z2.dump"))?;
        sh(&format!("gzip -1 <{} >{}", self.level(0), self.file("dump.gz")))?;
        self.make_tar(point)?;
        let _source = self.mount_source("ro", point)?;
        let top = quoted(point);
        let uncompressed = "-noI -noD -noF -noX -no-duplicates -quiet -no-progress";
        sh(&format!("mksquashfs {top} {} {uncompressed}", self.file("squashfs"))).map(drop)
    }

    fn make_tar(&self, point: &Path) -> Result {
        let _source = self.mount_source("ro", point)?;
        sh(&format!("tar -cf {} -C {} .", self.file("tar"), quoted(point))).map(drop)
    }

    /// Each level appends to one small file in a hundred.
    fn add_levels(&mut self, top: &Path) -> Result {
        let mut rng = fastrand::Rng::with_seed(2);
        for level in 1..LEVELS {
            let mount = self.mount_source("rw", top)?;
            walk(top, |path, metadata| {
                if metadata.is_file() && metadata.len() < 1 << 20 && rng.u32(..100) == 0 {
                    writeln!(File::options().append(true).open(path)?, "# level {level}")?;
                }
                Ok(())
            })?;
            if level == LEVELS - 1 {
                self.newest = Census::of(top)?;
            }
            drop(mount);
            self.dump(level, "-u", &self.level(level))?;
        }
        Ok(())
    }

    /// Each further level appends to one small file in a hundred, and deletes one in a thousand.
    /// This works on a copy of the image, which other jobs need as it is.
    pub fn month(&self, top: &Path) -> Result<Month> {
        let copy = Self { folder: "month".into(), ..Self::default() };
        if let Ok(kept) = fs::read(copy.file("month.json")) {
            return Ok(serde_json::from_slice(&kept)?);
        }
        eprintln!("making a month of dumps");
        let (image, dates) = (self.file("ext4"), self.file("dumpdates"));
        sh(&format!("rm -rf month; mkdir month; cp {image} {dates} month"))?;
        let mut month = Month {
            dumps: (0..LEVELS).map(|level| self.level(level)).collect(),
            daily_file: format!("{}/daily", HALVES[1]),
            ..Month::default()
        };
        let mut rng = fastrand::Rng::with_seed(4);
        for level in LEVELS..MONTH {
            let mount = copy.mount_source("rw", top)?;
            let daily = top.join(&month.daily_file);
            walk(top, |path, metadata| {
                if !metadata.is_file() || metadata.len() >= 1 << 20 || path == daily {
                    return Ok(());
                }
                match rng.u32(..1000) {
                    0 => {
                        fs::remove_file(path)?;
                        month.deleted.push(path.strip_prefix(top)?.display().to_string());
                    }
                    1..=10 => writeln!(File::options().append(true).open(path)?, "# {level}")?,
                    _ => {}
                }
                Ok(())
            })?;
            fs::write(daily, format!("level {level}\n"))?;
            month.daily_versions += 1;
            drop(mount);
            copy.dump(level, "-u", &copy.level(level))?;
            month.dumps.push(copy.level(level));
        }
        month.deleted.sort();
        fs::remove_file(copy.file("ext4"))?;
        fs::write(copy.file("month.json"), serde_json::to_vec(&month)?)?;
        Ok(month)
    }
}

fn grow(grower: &mut Grower, top: &Path, part: usize, shrink: usize, size: Size) -> Result {
    if part == 0 {
        fs::write(top.join(".nsr"), "+skip: core\n+compressasm: *.txt *.html\n")?;
    }
    let part = top.join(format!("part{part}"));
    grower.directories(&part.join("etc"), 10_500 / shrink, 16 << 10)?;
    for half in ["usr", "var"] {
        grower.directories(&part.join(half), 24_750 / shrink, 160 << 10)?;
    }
    let (big, big_len) = (part.join("big"), (1 << 30) / shrink);
    match size {
        Size::Small | Size::System => {}
        Size::Usual | Size::Wide | Size::Xfs => grower.file(&big, big_len)?,
        Size::Large => _ = sh(&format!("fallocate -l {big_len} {}", quoted(&big)))?,
    }
    if size == Size::Wide {
        widen(grower, top, shrink)?;
    }
    Ok(())
}

fn widen(grower: &mut Grower, top: &Path, shrink: usize) -> Result {
    let mut files = Vec::new();
    walk(top, |path, metadata| {
        if metadata.is_file() {
            files.push(path.to_owned());
        }
        Ok(())
    })?;
    files.sort();
    fastrand::Rng::with_seed(3).shuffle(&mut files);
    fs::create_dir(top.join(LINKS.0))?;
    for (number, file) in files.iter().take(LINKS.1 / shrink).enumerate() {
        fs::hard_link(file, top.join(format!("{}/link{number}", LINKS.0)))?;
    }
    grower.files(&top.join(MANY_FILES.0), MANY_FILES.1 / shrink, 160 << 10)?;
    for number in 0..SUBDIRECTORIES.1 / shrink {
        grower.files(&top.join(format!("{}/dir{number}", SUBDIRECTORIES.0)), 3, 160 << 10)?;
    }
    Ok(())
}
