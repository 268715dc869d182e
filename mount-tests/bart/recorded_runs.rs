//! Every run recorded from the illumos program, byte for byte.

use std::ffi::OsStr;
use std::fs::{self, Permissions};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, lchown, symlink};
use std::path::Path;

use bstr::{BString, ByteSlice};
use nix::fcntl::AT_FDCWD;
use nix::sys::stat::{Mode, SFlag, UtimensatFlags, mknod, utimensat};
use nix::sys::time::TimeSpec;

use super::cases;
use crate::support::dumpfs;
use crate::support::real_dump::Disk;

fn unquoted(text: &str) -> Vec<u8> {
    let mut pieces = text.split('\\');
    let mut bytes = pieces.next().unwrap().as_bytes().to_vec();
    for piece in pieces {
        bytes.push(u8::from_str_radix(&piece[..3], 8).unwrap());
        bytes.extend(piece[3..].bytes());
    }
    bytes
}

/// Makes the files that a `.tree` describes.
fn build(description: &Path, top: &Path) {
    let description = fs::read_to_string(description).unwrap();
    let mut times = Vec::new();
    for line in description.lines().skip(1) {
        let fields: Vec<_> = line.split('\t').collect();
        let [path, kind, mode, uid, gid, time, data] = fields[..] else { panic!("{line}") };
        let path = top.join(OsStr::from_bytes(&unquoted(&path[1..])));
        let special = |kind| {
            let device = u64::from_str_radix(data, 16).unwrap_or(0);
            mknod(&path, kind, Mode::empty(), device).unwrap();
        };
        match kind {
            "D" => fs::create_dir_all(&path).unwrap(),
            "F" => fs::write(&path, unquoted(data)).unwrap(),
            "L" => symlink(OsStr::from_bytes(&unquoted(data)), &path).unwrap(),
            "B" => special(SFlag::S_IFBLK),
            "C" => special(SFlag::S_IFCHR),
            "P" => special(SFlag::S_IFIFO),
            _ => special(SFlag::S_IFSOCK),
        }
        lchown(&path, uid.parse().ok(), gid.parse().ok()).unwrap();
        if kind != "L" {
            let mode = u32::from_str_radix(mode, 8).unwrap();
            fs::set_permissions(&path, Permissions::from_mode(mode)).unwrap();
        }
        times.push((path, TimeSpec::new(time.parse().unwrap(), 0)));
    }
    for (path, time) in times {
        utimensat(AT_FDCWD, &path, &time, &time, UtimensatFlags::NoFollowSymlink).unwrap();
    }
}

/// Without what depends on the run: the date, and the sizes of directories.
fn lasting_part(manifest: &[u8]) -> Vec<BString> {
    let lines = manifest.split_str("\n").enumerate().filter(|(at, _)| *at != 1);
    let lasting = lines.map(|(_, line)| {
        let mut fields: Vec<_> = line.split_str(" ").collect();
        if let [[b'/', ..], b"D", size, ..] = &mut fields[..] {
            *size = b"";
        }
        fields.join(&b' ').into()
    });
    lasting.collect()
}

/// Runs our form of a recorded command, with each word put through `translate`.
fn replay(case: &Path, command: &str, translate: impl Fn(&str) -> String) -> (String, BString) {
    let words = command.split(' ').skip(1).filter(|&word| word != "-R").map(|word| match word {
        "create" => "manifest".into(),
        "-r" => "--bart".into(),
        word => translate(word),
    });
    let ran =
        dumpfs().current_dir(case).args(words).args(["--bart-as", "illumos"]).output().unwrap();
    (format!("exit {}", ran.status.code().unwrap()), ran.stdout.into())
}

/// The output's file name, the exit status and the command of each run of this kind.
fn runs(case: &Path, kind: &str) -> Vec<[String; 3]> {
    let all = fs::read_to_string(case.join("runs")).unwrap();
    let fields =
        |line: &str| Vec::from_iter(line.split('\t').map(String::from)).try_into().unwrap();
    let runs: Vec<_> = all.lines().filter(|line| line.contains(kind)).map(fields).collect();
    assert!(!runs.is_empty());
    runs
}

#[test]
fn reports_are_those_of_the_real_program() {
    for case in cases("bart-manifests") {
        for [output, status, command] in runs(&case, "\tbart compare") {
            let recorded = fs::read(case.join(output)).unwrap().into();
            assert_eq!(
                replay(&case, &command, str::to_owned),
                (status, recorded),
                "{case:?} {command}"
            );
        }
    }
}

#[test]
fn manifests_are_those_of_the_real_program() {
    // The recordings give a directory's size as 4096, which it is on this disk.
    let Some(disk) = Disk::new() else { return };
    for case in cases("bart-manifests") {
        let folder = tempfile::tempdir_in(disk.top()).unwrap();
        let tree = |side: &str| folder.path().join(side).to_str().unwrap().to_owned();
        for side in ["control", "test"] {
            build(&case.join(format!("{side}.tree")), tree(side).as_ref());
        }
        for [output, status, command] in runs(&case, "\tbart create") {
            let side = output.split(['.', '-']).next().unwrap();
            let ours = replay(&case, &command, |word| word.replace("ROOT", &tree(side)));
            let recorded = lasting_part(&fs::read(case.join(&output)).unwrap());
            assert_eq!((ours.0, lasting_part(&ours.1)), (status, recorded), "{case:?} {output}");
        }

        // A tree may stand in for its manifest.
        let [output, status, command] = runs(&case, "\tbart compare").remove(0);
        let recorded = (status, fs::read(case.join(output)).unwrap().into());
        for sides in [&["control"][..], &["test"], &["control", "test"]] {
            let as_tree = |word: &str| match word.strip_suffix(".manifest") {
                Some(side) if sides.contains(&side) => tree(side),
                _ => word.into(),
            };
            assert_eq!(replay(&case, &command, as_tree), recorded, "{case:?} {sides:?}");
        }
    }
}
