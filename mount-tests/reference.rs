//! Every archive, volume set and chain in `data/archives`, through a real mount.

use std::collections::BTreeSet;
use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::expect::{self, Rows, lines, md5, unescape};
use crate::support::mount::Mount;
use crate::support::{data, dumpfs, gunzip, have_program, run, shared, succeed};

/// Archives whose writers themselves lost something.
const FLAWED: [&str; 3] = ["-eot-stale", "-lostholes", "-name255"];

/// A tree that is expected, and the volumes of the one dump that it is named for.
pub struct Case {
    pub name: String,
    pub expect: PathBuf,
    pub volumes: Vec<PathBuf>,
}

impl Case {
    /// The chain's name and the level, for `NAME.l1` and `NAME-l1`.
    fn level(&self) -> Option<(&str, u32)> {
        let (chain, digit) = self.name.split_at(self.name.len() - 1);
        Some((chain.strip_suffix(".l").or(chain.strip_suffix("-l"))?, digit.parse().ok()?))
    }

    pub fn side_file(&self, extension: &str) -> Vec<Vec<String>> {
        lines(&self.expect.with_extension(extension))
    }
}

/// In order of name.
fn cases(writer: &str, wanted: impl Fn(&Case) -> bool) -> Vec<Case> {
    let folder = data(&format!("archives/{writer}"));
    let files = fs::read_dir(&folder).unwrap();
    let files: BTreeSet<_> =
        files.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    let case = |name: &str| {
        let is_volume =
            |file: &&String| file.starts_with(&format!("{name}.")) && file.ends_with(".gz");
        let volumes = files.iter().filter(is_volume).map(|file| folder.join(file)).collect();
        Case { name: name.into(), expect: folder.join(format!("{name}.expect")), volumes }
    };
    let names = files.iter().filter_map(|file| file.strip_suffix(".expect"));
    let cases: Vec<_> = names.map(case).filter(wanted).collect();
    assert!(!cases.is_empty(), "no such archives in {}", folder.display());
    cases
}

/// The ways to read some archives: as they are, and unpacked by each search. The order of the
/// files is different in each.
pub fn readings(archives: &[PathBuf], folder: &Path) -> [(Vec<PathBuf>, &'static str); 3] {
    let unpacked: Vec<_> = archives.iter().map(|archive| gunzip(archive, folder)).collect();
    let mut rng = fastrand::Rng::with_seed(1);
    let packed = (archives.to_vec(), "nocache");
    let mut readings = [(unpacked.clone(), "search=bisect"), (unpacked, "search=scan"), packed];
    readings.iter_mut().for_each(|reading| rng.shuffle(&mut reading.0));
    readings
}

fn assert_inodes(top: &Path, case: &Case) {
    let stat = |path: &String| fs::symlink_metadata(top.join(unescape(path)));
    for row in case.side_file("inodes") {
        let found = stat(&row[0]).unwrap();
        assert_eq!([found.ino(), found.nlink()].map(|n| n.to_string()), row[1..], "{}", row[0]);
    }
    for row in case.side_file("meta") {
        match row[0].as_str() {
            "hardlink" => {
                let names = row[1..].iter().map(|name| stat(name).unwrap());
                let files: Vec<_> = names.map(|found| (found.ino(), found.nlink())).collect();
                assert_eq!(files, vec![(files[0].0, files.len() as u64); files.len()], "{row:?}");
            }
            "not-dumped" | "whiteout" => {
                assert_eq!(stat(&row[1]).unwrap_err().kind(), ErrorKind::NotFound, "{row:?}");
            }
            _ => {}
        }
    }
}

/// Every attribute's value is to be had, through getxattr or else as a file.
pub fn assert_attributes(top: &Path, case: &Case) {
    for row in case.side_file("meta") {
        let (name, sum) = match row[0].as_str() {
            "attr" => (format!("user.{}", row[2]), &row[8]),
            "xattr" => (format!("{}.{}", row[2], row[3]), &row[5]),
            _ => continue,
        };
        let path = top.join(unescape(&row[1]));
        let values = match xattr::get(&path, unescape(&name)) {
            Ok(Some(value)) => vec![value],
            _ => {
                let inode = if row[1] == "." { 2 } else { path.symlink_metadata().unwrap().ino() };
                let files = fs::read_dir(top.join(format!(".dumpfs/attributes/{inode}")));
                let files = files.unwrap_or_else(|error| panic!("{row:?}: {error}"));
                files.map(|file| fs::read(file.unwrap().path()).unwrap()).collect()
            }
        };
        assert!(values.iter().any(|value| md5(value) == *sum), "{row:?}");
    }
}

pub fn assert_acls(top: &Path, case: &Case) {
    const MAX_LINUX_ENTRIES: usize = 511;
    for row in case.side_file("meta").iter().filter(|row| row[0] == "acl") {
        let stored: BTreeSet<_> = row[2].split(',').collect();
        if stored.len() <= MAX_LINUX_ENTRIES && have_program("getfacl") {
            let shown =
                succeed(Command::new("getfacl").arg("-cnE").arg(top.join(unescape(&row[1]))));
            let shown: BTreeSet<_> = shown.split_whitespace().collect();
            // Linux wants a mask wherever there are named entries, so one may have been added.
            let added: Vec<_> = shown.difference(&stored).collect();
            // With only a default ACL, getfacl also shows the mode.
            let is_of_mode =
                |entry: &str| row[2].starts_with("default:") && !entry.starts_with("default:");
            let only_masks =
                added.iter().all(|entry| entry.contains("mask::") || is_of_mode(entry));
            assert!(shown.is_superset(&stored) && only_masks, "{}: {shown:?}", row[1]);
        }
    }
}

fn assert_mounts_as(archives: &[PathBuf], options: &str, case: &Case) -> Option<Mount> {
    eprintln!("{} with {options}", case.name);
    let mount = Mount::new(archives, options)?;
    expect::assert_matches(mount.path(), &case.expect);
    assert_inodes(mount.path(), case);
    assert_attributes(mount.path(), case);
    assert_acls(mount.path(), case);
    Some(mount)
}

fn check_full_dumps(writer: &str, wanted: impl Fn(&str) -> bool) {
    let is_full = |case: &Case| case.level().is_none_or(|(_, level)| level == 0);
    for case in cases(writer, |case| is_full(case) && wanted(&case.name)) {
        let folder = tempfile::tempdir().unwrap();
        let is_flawed = FLAWED.iter().any(|flaw| case.name.ends_with(flaw));
        for (archives, options) in readings(&case.volumes, folder.path()) {
            let Some(mount) = assert_mounts_as(&archives, options, &case) else { return };
            assert!(is_flawed || mount.warnings.is_empty(), "{}", mount.warnings);
        }
        let verified = run(dumpfs().arg("verify").args(&case.volumes));
        assert_eq!(verified.code, Some(is_flawed.into()), "{}: {verified:?}", case.name);
    }
}

#[test]
fn solaris_dumps_of_every_kind_of_file() {
    check_full_dumps("solaris", |name| name.starts_with("full-"));
}

#[test]
fn other_solaris_dumps_and_volume_sets() {
    check_full_dumps("solaris", |name| !name.starts_with("full-") && !name.starts_with("toc-"));
}

#[test]
fn freebsd_dumps_and_volume_sets() {
    check_full_dumps("bsd", |name| name.starts_with("freebsd-"));
}

#[test]
fn other_bsd_and_v7_dumps_and_volume_sets() {
    check_full_dumps("bsd", |name| !name.starts_with("freebsd-"));
}

#[test]
fn linux_dumps_and_volume_sets() {
    check_full_dumps("linux", |_| true);
}

/// `1991-03-04T021500Z-level0` gives `1991-03-04T02:15:00Z`.
fn date_of(state: &str) -> String {
    format!("{}:{}:{}", &state[..13], &state[13..15], &state[15..18])
}

fn check_chains(writer: &str) {
    let cases = cases(writer, |case| case.level().is_some());
    for levels in cases.chunk_by(|a, b| a.level().unwrap().0 == b.level().unwrap().0) {
        let archives: Vec<_> = levels.iter().flat_map(|case| case.volumes.clone()).collect();
        let folder = tempfile::tempdir().unwrap();
        let [bisect, scan, packed] = readings(&archives, folder.path());
        let newest = levels.last().unwrap();
        let Some(mount) = assert_mounts_as(&packed.0, packed.1, newest) else { return };
        assert_eq!(mount.warnings, "");
        let states = mount.names(".dumpfs/dumps");
        assert_eq!(states.len(), levels.len(), "{states:?}");
        for ((case, state), number) in levels.iter().zip(states).zip(1..) {
            expect::assert_matches(&mount.join(".dumpfs/dumps").join(&state), &case.expect);
            assert_mounts_as(&bisect.0, &format!("{},dump={number}", bisect.1), case);
            assert_mounts_as(&scan.0, &format!("{},asof={}", scan.1, date_of(&state)), case);
        }
        succeed(dumpfs().arg("verify").args(&archives));
    }
}

#[test]
fn solaris_chains_at_every_level() {
    check_chains("solaris");
}

#[test]
fn bsd_and_v7_chains_at_every_level() {
    check_chains("bsd");
}

#[test]
fn linux_chains_at_every_level() {
    check_chains("linux");
}

/// Gives how many paths are right. All others must give EIO.
fn count_right(found: &Rows, expected: &Rows, case: &str) -> usize {
    let mut served = found.clone();
    served.retain(|path, row| *row != expect::io_error() && !path.starts_with("lost+found"));
    let mut expected = expected.clone();
    expected.retain(|path, _| served.contains_key(path));
    expect::assert_rows(&served, &expected, case);
    served.len()
}

#[test]
fn a_missing_volume_is_named_and_nothing_is_wrong() {
    let is_set = |case: &Case| case.name.contains("multi") && case.volumes.len() > 2;
    for case in ["solaris", "bsd", "linux"].into_iter().flat_map(|writer| cases(writer, is_set)) {
        for missing in 1..=case.volumes.len() {
            let name = format!("{} without volume {missing}", case.name);
            let mut given = case.volumes.clone();
            given.remove(missing - 1);
            let Some(mount) = Mount::new(&given, "nocache") else { return };
            let said = &mount.warnings;
            assert!(said.contains(&format!("volume {missing}")), "{name}: {said}");
            let right =
                count_right(&expect::list(mount.path()), &expect::read(&case.expect), &name);
            assert!(right > 0 || missing == 1, "{name}");
        }
    }
}

#[test]
fn a_missing_level_gives_errors_or_on_request_the_older_version() {
    let levels = cases("solaris", |case| case.name.starts_with("chain-nfs-be"));
    let [full, _, second, _] = &levels[..] else { panic!("the chain has four levels") };
    let given = [&second.volumes[0], &full.volumes[0]];
    let (older, newest) = (expect::read(&full.expect), expect::read(&second.expect));
    let Some(mount) = Mount::new(&given, "nocache") else { return };
    assert!(mount.warnings.contains("was not given"), "{}", mount.warnings);
    let found = expect::list(mount.path());
    assert!(count_right(&found, &newest, "across the gap") > 0);

    let Some(mount) = Mount::new(&given, "nocache,damaged=zero") else { return };
    assert!(mount.warnings.contains("out of date"), "{}", mount.warnings);
    let is_stale = |(path, row): (&String, &Vec<String>)| {
        row[0] == "f" && older.get(path) == Some(row) && newest.get(path) != Some(row)
    };
    assert!(expect::list(mount.path()).iter().any(is_stale));
}

#[test]
fn a_table_of_contents_tells_which_volume_to_fetch() {
    for case in cases("solaris", |case| case.name == "toc-multi-nfs-be") {
        let listed = run(dumpfs().args(["ls", "-l"]).args(&case.volumes)).stdout;
        for (path, volumes) in [("/first ", "volume 1"), ("/spanning ", "volumes 1 to 3")] {
            let line = listed.lines().find(|line| line.contains(path)).unwrap();
            assert!(line.contains(volumes), "{line}");
        }
    }
}

#[test]
fn a_table_of_contents_gives_names_and_no_contents() {
    for case in cases("solaris", |case| case.name.starts_with("toc-")) {
        let Some(mount) = Mount::new(&case.volumes, "nocache") else { return };
        assert!(mount.warnings.contains("table of contents"), "{}", mount.warnings);
        let mut expected = expect::read(&case.expect);
        expected.values_mut().filter(|row| row[0] != "d").for_each(|row| *row = expect::io_error());
        expect::assert_rows(&expect::list(mount.path()), &expected, &case.name);
    }
}

#[test]
fn archives_that_other_people_wrote() {
    let Some(folder) = shared("archives/public") else { return };
    for name in ["bla.dump", "bla.z.dump", "archive_with_trailer.dump"] {
        let Some(mount) = Mount::new(&[folder.join(name)], "nocache") else { return };
        let mut check = Command::new("sha256sum");
        succeed(check.arg("-c").arg(folder.join("bla.sha256")).current_dir(mount.path()));
    }
}
