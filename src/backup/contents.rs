//! The data, link target and attributes of an inode that a chain has found, and their damage.

use super::chain::{Found, Resolved};
use super::directories::Directories;
use super::node::{inode_of, node_of};
use crate::archive::VisitData;
use crate::damage::{Damage, DamagedRange, DumpDamage, FileDamage};
use crate::error::Result;
use crate::file::{FileKind, Namespace};
use crate::format::{ExternalValue, StoredAttributes};
use crate::medium::at_most;
use crate::tree::{Attribute, AttributeValue, Attributes, FileProblem};

/// The longest symlink target that Linux passes on.
const MAX_TARGET_LEN: u64 = 4095;
/// ext4's own limit on an attribute's value.
const MAX_EXTERNAL_VALUE_LEN: u32 = 16 << 20;

/// The best guess at a value, and why it can't be trusted if it can't.
pub struct Salvaged<T> {
    pub value: T,
    pub damage: Option<Damage>,
}

impl Found<'_> {
    /// Gives the number of bytes read, which is short only at the end of the file.
    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<Salvaged<usize>> {
        let len = at_most(self.metadata.size.saturating_sub(offset), buffer.len());
        if len == 0 {
            return Ok(Salvaged { value: 0, damage: None });
        }
        let damaged = self.holder.read(self.inode(), offset, &mut buffer[..len])?;
        let first = damaged.into_iter().next().map(|range| range.damage);
        Ok(Salvaged { value: len, damage: self.stale.clone().or(first) })
    }

    pub fn link_target(&self) -> Result<Salvaged<Vec<u8>>> {
        let size = self.metadata.size;
        let mut target = vec![0; size.min(MAX_TARGET_LEN) as usize];
        let mut damage = self.read(0, &mut target)?.damage;
        target.truncate(target.iter().position(|&byte| byte == 0).unwrap_or(target.len()));
        if damage.is_none() && (size == 0 || target.len() as u64 != size) {
            damage = Some(FileDamage::BadLinkTarget.into());
        }
        Ok(Salvaged { value: target, damage })
    }

    pub fn attributes(&self, directories: &Directories) -> Result<Salvaged<Attributes>> {
        let (mut stored, mut damage) = self.dump.attributes(self.inode())?;
        for external in std::mem::take(&mut stored.external) {
            damage = damage.or(add_external_value(&mut stored, &external, directories)?);
        }
        let inline = stored.named.into_iter().map(|(namespace, name, value)| Attribute {
            namespace,
            name,
            value: AttributeValue::Bytes(value),
        });
        let files = self.attribute_files(directories)?;
        let named = inline.chain(files.value).collect();
        Ok(Salvaged {
            value: Attributes {
                access_acl: stored.access_acl,
                default_acl: stored.default_acl,
                named,
            },
            damage: damage.or(files.damage),
        })
    }

    /// Solaris keeps each attribute as a file in a hidden directory.
    fn attribute_files(&self, directories: &Directories) -> Result<Salvaged<Vec<Attribute>>> {
        let none = |damage| Ok(Salvaged { value: Vec::new(), damage });
        let Some(inode) = self.stored.inode.attribute_directory else { return none(None) };
        let hidden = match directories.chain.resolve(inode.into()) {
            Resolved::Found(hidden) => hidden,
            Resolved::Lost(damage) => return none(Some(damage)),
            Resolved::Freed { .. } | Resolved::Absent => return none(None),
        };
        if !hidden.stored.inode.is_internal || hidden.metadata.kind != FileKind::Directory {
            return none(None);
        }
        let directory = directories.of(&hidden)?;
        let files = directory.entries().iter().filter(|entry| {
            match directories.chain.resolve(entry.inode) {
                Resolved::Found(file) => file.metadata.kind == FileKind::File,
                Resolved::Lost(_) => true,
                Resolved::Freed { .. } | Resolved::Absent => false,
            }
        });
        let attributes = files.map(|entry| Attribute {
            namespace: Namespace::User,
            name: directory.name(entry).to_vec(),
            value: AttributeValue::File(node_of(entry.inode)),
        });
        let damage = directory.faults.first().cloned();
        Ok(Salvaged { value: attributes.collect(), damage })
    }

    /// Reads all of the data or the link target.
    pub fn data_problems(&self, visit: VisitData<'_>) -> Result<Vec<FileProblem>> {
        if let Some(damage) = self.doubt.as_ref().or(self.stale.as_ref()) {
            let mut problem = FileProblem::without_range(damage.clone());
            if self.metadata.size > 0 {
                problem.ranges.push(0..self.metadata.size);
            }
            return Ok(vec![problem]);
        }
        if !matches!(self.metadata.kind, FileKind::File | FileKind::Symlink) {
            return Ok(Vec::new());
        }
        let mut problems: Vec<FileProblem> = Vec::new();
        for DamagedRange { range, damage } in self.holder.check(self.inode(), visit)? {
            match problems.last_mut() {
                Some(last) if last.damage == damage => last.ranges.push(range),
                _ => problems.push(FileProblem { damage, ranges: vec![range] }),
            }
        }
        if problems.is_empty() && self.metadata.kind == FileKind::Symlink {
            problems.extend(self.link_target()?.damage.map(FileProblem::without_range));
        }
        Ok(problems)
    }

    /// Reads all of the ACLs and attributes.
    pub fn attribute_problems(&self, directories: &Directories) -> Result<Vec<FileProblem>> {
        let Salvaged { value: attributes, damage } = self.attributes(directories)?;
        let mut found = Vec::from_iter(damage.map(FileDamage::AttributesLost));
        for Attribute { name, value, .. } in attributes.named {
            let AttributeValue::File(node) = value else { continue };
            let cause = match directories.chain.resolve(inode_of(node)) {
                Resolved::Found(file) => match file.data_problems(&mut |_, _| {}) {
                    Ok(problems) => problems.into_iter().next().map(|first| first.damage),
                    Err(error) => Some((&error).into()),
                },
                Resolved::Lost(damage) => Some(damage),
                Resolved::Freed { .. } | Resolved::Absent => None,
            };
            found.extend(cause.map(|cause| FileDamage::AttributeFile { name, cause }));
        }
        Ok(found.into_iter().map(FileProblem::without_range).collect())
    }
}

/// Reads an ext4 attribute's value from the inode that holds it, which may be in an older dump.
/// Returns the damage that prevents it, if any.
fn add_external_value(
    attributes: &mut StoredAttributes,
    external: &ExternalValue,
    directories: &Directories,
) -> Result<Option<Damage>> {
    let name = external.label().to_vec();
    let holder = match directories.chain.resolve(external.inode.into()) {
        Resolved::Found(holder) if external.is_held_by(&holder.stored.inode) => holder,
        Resolved::Lost(cause) => return Ok(Some(FileDamage::AttributeFile { name, cause }.into())),
        Resolved::Found(_) | Resolved::Freed { .. } | Resolved::Absent => {
            return Ok(Some(DumpDamage::AttributeValueLeftOut { name }.into()));
        }
    };
    if external.len > MAX_EXTERNAL_VALUE_LEN {
        return Ok(Some(DumpDamage::AttributesMalformed.into()));
    }
    let mut value = vec![0; external.len as usize];
    if let Some(cause) = holder.read(0, &mut value)?.damage.or(holder.doubt) {
        return Ok(Some(FileDamage::AttributeFile { name, cause }.into()));
    }
    Ok(match attributes.add_external(external, &value) {
        Some(()) => None,
        None => Some(DumpDamage::AttributesMalformed.into()),
    })
}
