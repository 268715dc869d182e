//! The client's table of file systems, which says what the save set `All` covers.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use bstr::ByteSlice;

use crate::error::{ErrorKind, Result};
use crate::policy::source_text::SourceText;
use crate::policy::{Diagnostic, FileName, NameSpace, Severity, Trace, path};
use crate::text::{Escaped, unescape_octal};

/// Solaris uses the second.
const USUAL_PATHS: [&str; 2] = ["/etc/fstab", "/etc/vfstab"];

/// File systems on a local disk. Any other type is virtual, remote or unknown, and is not in `All`.
const LOCAL_TYPES: &str = "4.2 4.3 advfs auto bcachefs btrfs efs exfat ext ext2 ext3 ext4 f2fs ffs \
    fuseblk gfs gfs2 hfs hfsplus jfs jfs2 lfs minix msdos msdosfs nilfs2 ntfs ntfs-3g ntfs3 ocfs2 \
    pcfs reiserfs s5 ufs vfat vxfs xfs zfs";

pub fn is_local_type(name: &[u8]) -> bool {
    name.split_str(",")
        .all(|name| LOCAL_TYPES.split(' ').any(|known| known.as_bytes().eq_ignore_ascii_case(name)))
}

#[derive(Debug)]
pub struct Fstab {
    pub file: FileName,
    by_mount_point: BTreeMap<Vec<u8>, FstabEntry>,
}

#[derive(Debug)]
pub struct FstabEntry {
    /// `bind` for a bind mount, whose files are saved under their other path.
    pub type_name: Vec<u8>,
    pub is_mounted_at_boot: bool,
}

impl Fstab {
    /// The file that the user named, or else the one in the name space. `None` if there is none, or
    /// if it is a placeholder with no entries, as in a container.
    pub fn load(
        named: Option<&Path>,
        space: &NameSpace,
        trace: &mut Trace,
    ) -> Result<Option<Self>> {
        if let Some(path) = named {
            let (file, saved) = (path.as_os_str().as_bytes(), space.edits().named_rule_file(path)?);
            let table = Self::parse(file, &saved, space, trace)
                .map_err(|error| error.about(Escaped(file)))?;
            if table.by_mount_point.is_empty() {
                let message = "this lists no file system";
                trace.report(Diagnostic::new(Severity::Error, &table.file, 1, 1, message));
            }
            return Ok(Some(table));
        }
        for file in USUAL_PATHS.map(str::as_bytes) {
            let Some(saved) = space.rule_file(file).transpose() else { continue };
            match saved.and_then(|saved| Self::parse(file, &saved, space, trace)) {
                Ok(table) if table.by_mount_point.is_empty() => {}
                Ok(table) => return Ok(Some(table)),
                // The path is outside the source.
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => trace.warn(&format!("{} cannot be read: {error}", Escaped(file))),
            }
        }
        Ok(None)
    }

    fn parse(file: &[u8], saved: &[u8], space: &NameSpace, trace: &mut Trace) -> Result<Self> {
        let mut table = Self { file: file.into(), by_mount_point: BTreeMap::new() };
        let removed = space.edits().removed_lines(file);
        for (text, line) in SourceText::decode(saved)?.text().lines().zip(1..) {
            let fields: Vec<_> =
                text.fields().take_while(|field| !field.starts_with(b"#")).collect();
            if fields.is_empty() || removed.contains(line) {
                continue;
            }
            let (mount_point, type_name, options) = match fields[..] {
                // vfstab has the raw device second, and says "no" where fstab has `noauto`.
                [_, _, point @ [b'/', ..], kind, _, b"no", ..] => (point, kind, &b"noauto"[..]),
                [_, _, point @ [b'/', ..], kind, ..] => (point, kind, &b""[..]),
                [_, _, b"swap" | b"ignore" | b"-", ..] | [_, b"none" | b"swap", _, ..] => continue,
                [_, point @ [b'/', ..], kind, ref rest @ ..] => {
                    (point, kind, rest.first().copied().unwrap_or_default())
                }
                _ => {
                    let message =
                        "this line is passed over: it needs a device, a mount point and a type";
                    trace.report(Diagnostic::new(Severity::Warning, &table.file, line, 1, message));
                    continue;
                }
            };
            let has = |option: &str| options.split_str(",").any(|given| given == option.as_bytes());
            let type_name = if has("bind") || has("rbind") { b"bind" } else { type_name };
            let entry =
                FstabEntry { type_name: type_name.to_vec(), is_mounted_at_boot: !has("noauto") };
            let mount_point = path::resolve(b"/", &unescape_octal(mount_point, |_| false));
            table.by_mount_point.insert(mount_point, entry);
        }
        Ok(table)
    }

    pub fn entry(&self, mount_point: &[u8]) -> Option<&FstabEntry> {
        self.by_mount_point.get(mount_point)
    }

    pub fn has_mount_point_below(&self, directory: &[u8]) -> bool {
        let is_below =
            |point: &Vec<u8>| path::below(directory, point).is_some_and(|rest| !rest.is_empty());
        self.by_mount_point.keys().any(is_below)
    }
}
