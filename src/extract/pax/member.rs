//! The headers of one member: a pax extended header, and the ustar header that it amends.
//!
//! The extensions are those that GNU tar and bsdtar both read: `SCHILY.acl.*`, `SCHILY.xattr.*` and
//! GNU's sparse format 1.0. Only bsdtar reads `SCHILY.fflags`.

use bstr::ByteSlice;
use tar::{EntryType, Header};

use super::output::BLOCK_LEN;
use super::records::{MAX_HEADER_LEN, Records};
use crate::error::{Error, Result};
use crate::extract::{Defects, Fate};
use crate::file::{Acl, Device, FileKind, Metadata};
use crate::text::Escaped;
use crate::tree::xattr::{MAX_VALUE_LEN, full_name};
use crate::tree::{Attribute, AttributeValue, Listing, NodeId, Tree};

/// The lengths of ustar's fields for a name and for the directories before it.
const NAME_LEN: usize = 100;
const PREFIX_LEN: usize = 155;
/// The largest numbers that fit ustar's fields of 7 and 11 octal digits.
const MAX_SHORT: u32 = 0o7777777;
const MAX_LONG: u64 = 0o77777777777;
/// What a reader that ignores pax headers gets for an id that doesn't fit.
const NOBODY: u32 = 65534;
/// Room in the extended header for the times, ids and flags, and the framing of one more record.
const RESERVE: usize = 1024;
/// `tar --incremental` deletes whatever a directory's list lacks: the user's own files, or all that a
/// lone incremental dump left out. A list that ends with half a rename makes it refuse instead. GNU
/// tar does not act on that entry in any other mode.
const DUMPDIR_END: &[u8] = b"Tnot an incremental archive\0\0";

pub struct Member {
    path: Vec<u8>,
    metadata: Metadata,
    is_hard_link: bool,
    /// Of a symlink or a hard link.
    target: Vec<u8>,
    /// The bytes that follow the headers.
    stored_len: u64,
    is_sparse: bool,
    extra: Records,
}

impl Member {
    pub fn new(path: Vec<u8>, metadata: Metadata) -> Self {
        Self {
            path,
            metadata,
            is_hard_link: false,
            target: Vec::new(),
            stored_len: 0,
            is_sparse: false,
            extra: Records::default(),
        }
    }

    pub fn hard_link_to(self, target: Vec<u8>) -> Self {
        Self { is_hard_link: true, target, ..self }
    }

    pub fn set_target(&mut self, target: Vec<u8>) {
        self.target = target;
    }

    pub fn set_contents(&mut self, stored_len: u64, is_sparse: bool) {
        (self.stored_len, self.is_sparse) = (stored_len, is_sparse);
    }

    /// How much more the extended header can take.
    fn room(&self) -> usize {
        let used = self.extra.as_bytes().len() + self.path.len() + self.target.len();
        MAX_HEADER_LEN.saturating_sub(used + RESERVE)
    }

    /// Adds the ACLs and extended attributes, and returns those that are left out.
    pub fn add_attributes(&mut self, tree: &dyn Tree, node: NodeId) -> Defects {
        let attributes = match tree.attributes(node) {
            Ok(attributes) => attributes,
            Err(cause) => {
                let cause = cause.about("cannot restore its ACLs and attributes");
                return vec![(Fate::Incomplete, cause)];
            }
        };
        let mut defects = Vec::new();
        for (kind, acl) in
            [("access", &attributes.access_acl), ("default", &attributes.default_acl)]
        {
            let Some(text) = acl.as_ref().map(acl_text) else { continue };
            if text.len() <= self.room() {
                self.extra.add(format!("SCHILY.acl.{kind}"), text);
            } else {
                let cause = Error::invalid(format!("tar can't carry so long an {kind} ACL"));
                defects.push((Fate::Foreign, cause));
            }
        }
        defects.extend(
            attributes.named.iter().filter_map(|named| self.add_attribute(tree, named).err()),
        );
        defects
    }

    fn add_attribute(
        &mut self,
        tree: &dyn Tree,
        attribute: &Attribute,
    ) -> Result<(), (Fate, Error)> {
        let name = full_name(attribute);
        let about = |cause: Error| cause.about(format!("the attribute {}", Escaped(&name)));
        let unreadable = |cause| (Fate::Incomplete, about(cause));
        if attribute.name.is_empty() || name.contains(&0) {
            return Err((Fate::Foreign, about(Error::invalid("tar can't carry its name"))));
        }
        // GNU tar's escapes. bsdtar doesn't undo them, so a `%` is left alone where it can be.
        let name_in_key = name.replace("%25", "%2525").replace("%3D", "%253D").replace("=", "%3D");
        let key = [b"SCHILY.xattr.", &*name_in_key].concat();
        let len = match &attribute.value {
            AttributeValue::Bytes(value) => value.len() as u64,
            AttributeValue::File(file) => tree.metadata(*file).map_err(unreadable)?.size,
        };
        if len + key.len() as u64 > self.room() as u64 {
            // `--attributes` saves only those that Linux can't carry either.
            let fate = if len > MAX_VALUE_LEN { Fate::Foreign } else { Fate::Incomplete };
            let why = "tar can't carry over 1 MiB of attributes for one file";
            return Err((fate, about(Error::invalid(why))));
        }
        match &attribute.value {
            AttributeValue::Bytes(value) => self.extra.add(key, value),
            AttributeValue::File(file) => {
                self.extra.add(key, tree.read_whole(*file, len).map_err(unreadable)?);
            }
        }
        Ok(())
    }

    /// Lists a directory's names as GNU tar does: `D` for a directory, `Y` for a file that is in the
    /// archive and `N` for one that may not be. `tar --compare` checks the list.
    pub fn add_dumpdir(&mut self, listing: &Listing, has_all_files: bool) {
        let mut list = Vec::new();
        for entry in &listing.entries {
            list.push(match entry.kind {
                Some(FileKind::Directory) => b'D',
                Some(FileKind::Socket) => continue,
                _ if has_all_files => b'Y',
                _ => b'N',
            });
            list.extend_from_slice(&entry.name);
            list.push(0);
        }
        if list.len() + DUMPDIR_END.len() > self.room() {
            list.clear();
        }
        list.extend_from_slice(DUMPDIR_END);
        self.extra.add("GNU.dumpdir", list);
    }

    /// Both headers, in whole blocks. Fails if tar can't carry the file at all.
    pub fn headers(&self) -> Result<Vec<u8>> {
        let (mut header, mut records) = (Header::new_ustar(), Records::default());
        header.set_entry_type(self.entry_type()?);
        self.set_names(&mut header, &mut records)?;
        self.set_numbers(&mut header, &mut records);
        header.set_cksum();
        if !self.metadata.flags.is_empty() && !self.is_hard_link {
            let names: Vec<_> = self.metadata.flags.iter().map(|info| info.pax_name).collect();
            records.add("SCHILY.fflags", names.join(","));
        }
        records.append(&self.extra);
        let records = records.as_bytes();
        if records.len() > MAX_HEADER_LEN {
            return Err(Error::invalid("tar can't carry a path of over 1 MiB"));
        }

        let mut extended = Header::new_ustar();
        extended.set_entry_type(EntryType::XHeader);
        fill(&mut extended.as_old_mut().name, &self.stand_in_name("PaxHeaders"));
        extended.set_mode(0o644);
        extended.set_uid(0);
        extended.set_gid(0);
        extended.set_size(records.len() as u64);
        extended.set_cksum();
        let mut bytes = [extended.as_bytes(), records].concat();
        bytes.resize(bytes.len().next_multiple_of(BLOCK_LEN as usize), 0);
        bytes.extend_from_slice(header.as_bytes());
        Ok(bytes)
    }

    fn entry_type(&self) -> Result<EntryType> {
        Ok(match self.metadata.kind {
            _ if self.is_hard_link => EntryType::Link,
            FileKind::File => EntryType::Regular,
            FileKind::Directory => EntryType::Directory,
            FileKind::Symlink => EntryType::Symlink,
            FileKind::CharDevice => EntryType::Char,
            FileKind::BlockDevice => EntryType::Block,
            FileKind::Fifo => EntryType::Fifo,
            FileKind::Socket => return Err(Error::invalid("tar can't carry a socket")),
        })
    }

    /// A name that fits the ustar header goes only there, where no reader converts its encoding.
    fn set_names(&self, header: &mut Header, records: &mut Records) -> Result<()> {
        if self.metadata.kind == FileKind::Symlink
            && (self.target.is_empty() || self.target.contains(&0))
        {
            return Err(Error::invalid("tar can't carry a target that is empty or has a NUL"));
        }
        let fields = header.as_ustar_mut().expect("it was made as a ustar header");
        let mut in_records = Vec::new();
        if self.is_sparse {
            // A reader that doesn't know the format would give the map as the file's contents.
            fill(&mut fields.name, &self.stand_in_name("GNUSparseFile.0"));
            in_records.push(("GNU.sparse.name", &self.path));
        } else if let Some((prefix, name)) = split_for_ustar(&self.path) {
            fill(&mut fields.prefix, prefix);
            fill(&mut fields.name, name);
        } else {
            fill(&mut fields.name, &self.path);
            in_records.push(("path", &self.path));
        }
        fill(&mut fields.linkname, &self.target);
        if self.target.len() > NAME_LEN {
            in_records.push(("linkpath", &self.target));
        }
        if in_records.iter().any(|(_, name)| !name.is_utf8()) {
            records.add("hdrcharset", "BINARY");
        }
        if self.is_sparse {
            records.add("GNU.sparse.major", "1");
            records.add("GNU.sparse.minor", "0");
            records.add("GNU.sparse.realsize", self.metadata.size.to_string());
        }
        in_records.into_iter().for_each(|(key, name)| records.add(key, name));
        Ok(())
    }

    fn set_numbers(&self, header: &mut Header, records: &mut Records) {
        let Metadata { mode, uid, gid, accessed, modified, changed, device, .. } = self.metadata;
        let mut id = |key, id: u32| {
            if id <= MAX_SHORT {
                return id.into();
            }
            records.add(key, id.to_string());
            NOBODY.into()
        };
        header.set_uid(id("uid", uid));
        header.set_gid(id("gid", gid));
        header.set_mode(mode.into());
        header.set_size(self.stored_len);
        // The field is then in GNU's base 256. Python's tarfile would take a `size` record of a
        // sparse member for the file's size, and lose its place in the archive.
        if self.stored_len > MAX_LONG && !self.is_sparse {
            records.add("size", self.stored_len.to_string());
        }
        header.set_mtime(u64::try_from(modified.seconds).unwrap_or(0).min(MAX_LONG));
        records.add_time("mtime", modified);
        records.add_time("atime", accessed);
        records.add_time("ctime", changed);
        let Device { major, minor } = device;
        let fields = header.as_ustar_mut().expect("it was made as a ustar header");
        (fields.dev_major, fields.dev_minor) = (device_field(major), device_field(minor));
    }

    /// The name under which a reader that lacks an extension would unpack its data.
    fn stand_in_name(&self, directory: &str) -> Vec<u8> {
        let name = self.path.rsplit_str("/").find(|name| !name.is_empty()).unwrap_or_default();
        [directory.as_bytes(), b"/", name].concat()
    }
}

/// Copies as much of `text` as fits.
fn fill(field: &mut [u8], text: &[u8]) {
    let len = text.len().min(field.len());
    field[..len].copy_from_slice(&text[..len]);
}

/// The prefix and name fields for `path`, if it fits them.
fn split_for_ustar(path: &[u8]) -> Option<(&[u8], &[u8])> {
    if path.len() <= NAME_LEN {
        return Some((&[], path));
    }
    // The last byte is left out, since a directory's trailing `/` is no place to split.
    let slash = path[..(path.len() - 1).min(PREFIX_LEN + 1)].rfind_byte(b'/')?;
    let (prefix, name) = (&path[..slash], &path[slash + 1..]);
    (name.len() <= NAME_LEN).then_some((prefix, name))
}

/// pax has no record for a device number. One too large for octal is written in GNU's base 256.
fn device_field(number: u32) -> [u8; 8] {
    const BASE_256: u64 = 1 << 63;
    if number > MAX_SHORT {
        return (BASE_256 | u64::from(number)).to_be_bytes();
    }
    let mut field = [0; 8];
    fill(&mut field, format!("{number:07o}").as_bytes());
    field
}

/// `user::rw-,user:1001:r--,...`
fn acl_text(acl: &Acl) -> String {
    acl.entries().iter().map(ToString::to_string).collect::<Vec<_>>().join(",")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::file::Timestamp;

    #[test]
    fn a_sparse_member_of_over_8_gib_has_its_size_only_in_the_header() {
        let empty = Metadata::synthetic(FileKind::File, 12, 0o644, Timestamp::default());
        for is_sparse in [false, true] {
            let mut member = Member::new(b"disk.img".into(), Metadata { size: 20 << 30, ..empty });
            member.set_contents(9 << 30, is_sparse);
            let headers = member.headers().unwrap();
            let (records, ustar) = headers.split_at(headers.len() - BLOCK_LEN as usize);
            assert_eq!(records.contains_str(" size=9663676416\n"), !is_sparse);
            assert_eq!(ustar[124..136], [0x80, 0, 0, 0, 0, 0, 0, 2, 0x40, 0, 0, 0]);
        }
    }
}
