//! Gathering an inode's ACLs and attributes from wherever its writer put them.
//!
//! Each `add_` method returns the damage that kept it from adding everything, if there is any.

use super::directory::is_unchecked;
use super::reader::InodeReader;
use crate::archive::bsd::scan::NeedsFullScan;
use crate::archive::bsd::sequence::HeaderRead;
use crate::archive::bsd::units::{FileBlock, RecordIndex};
use crate::damage::{Damage, DamagedRange, DumpDamage};
use crate::format::{Part, StoredAttributes};

/// Far above what any file system allows.
const LONGEST: u64 = 16 << 20;

type Added = Result<Option<Damage>, NeedsFullScan>;

impl InodeReader<'_> {
    /// What survives, and why that may not be all.
    pub fn attributes(&self) -> Result<(StoredAttributes, Option<Damage>), NeedsFullScan> {
        let (inode, dialect) = (&self.stored.inode, self.index.records().identity.dialect);
        let mut attributes = StoredAttributes::default();
        let damage = if inode.attribute_area > 0 {
            self.add_area(&mut attributes)?
        } else if inode.has_shadow {
            self.add_acl(&mut attributes)?
        } else if dialect.has_unannounced_attributes() {
            self.add_unannounced(&mut attributes)?
        } else {
            None
        };
        Ok((attributes, damage))
    }

    /// UFS2 keeps attributes in blocks after the contents.
    fn add_area(&self, attributes: &mut StoredAttributes) -> Added {
        let records = self.index.records();
        let len = u64::from(self.stored.inode.attribute_area);
        if len > LONGEST {
            return Ok(Some(DumpDamage::AttributesMalformed.into()));
        }
        let mut bytes = vec![0; len as usize];
        let start = self.size().next_multiple_of(records.record_len());
        let damaged = self.read_blocks(start, &mut bytes)?;
        Ok(add_parsed(attributes, damaged, |parsed| {
            parsed.add_bsd(&bytes, records.identity.dialect)
        }))
    }

    /// Solaris keeps an ACL in the file's header if it fits, and else in a record after its data.
    fn add_acl(&self, attributes: &mut StoredAttributes) -> Added {
        let dialect = self.index.records().identity.dialect;
        if let HeaderRead::Found(header) = self.index.read_header(self.stored.at)?
            && let Some(acl) = header.embedded_acl()
        {
            return Ok(malformed_unless(attributes.add_solaris(acl, dialect)));
        }
        let (headers, damage) = self.walk_to_attribute_headers()?;
        match headers.last() {
            Some(&at) => self.add_record(attributes, at),
            None => Ok(damage.or(Some(DumpDamage::AclMissing.into()))),
        }
    }

    /// Linux and AIX write records after a file's data, and nothing in its inode says so.
    fn add_unannounced(&self, attributes: &mut StoredAttributes) -> Added {
        let (headers, mut damage) = if self.index.is_intact() {
            (self.find_attribute_headers()?, None)
        } else {
            self.walk_to_attribute_headers()?
        };
        // In a dump with no attributes anywhere, a loss is not taken to have hidden the only ones.
        if damage.is_some() && !self.index.has_attribute_records {
            if self.index.table().is_none() {
                return Err(NeedsFullScan("a loss may hide attributes, if the dump has any"));
            }
            damage = None;
        }
        for at in headers {
            damage = self.add_record(attributes, at)?.or(damage);
        }
        Ok(damage)
    }

    fn walk_to_attribute_headers(
        &self,
    ) -> Result<(Vec<RecordIndex>, Option<Damage>), NeedsFullScan> {
        let mut map = self.block_map.lock();
        map.settle(self.index, FileBlock::MAX)?;
        Ok((map.attribute_headers.clone(), map.damage_at_end.clone()))
    }

    /// Searches by key instead of walking, since `ls -l` asks this of files of any size.
    fn find_attribute_headers(&self) -> Result<Vec<RecordIndex>, NeedsFullScan> {
        let key = self.stored.key.with_part(Part::Attributes);
        let mut next =
            self.index.find(key)?.found.filter(|found| found.key == key).map(|found| found.at);
        let mut headers = Vec::new();
        while let Some(at) = next.take() {
            match self.index.read_header(at)? {
                HeaderRead::Found(header) if header.key() != Some(key) => break,
                HeaderRead::Found(header) => next = Some(at + 1 + header.data_records()),
                HeaderRead::Lost(_) | HeaderRead::Unexpected(_) => {}
            }
            headers.push(at);
        }
        Ok(headers)
    }

    /// Adds a Solaris shadow inode, or a Linux or AIX attribute record.
    fn add_record(&self, attributes: &mut StoredAttributes, at: RecordIndex) -> Added {
        let records = self.index.records();
        let header = match self.index.read_header(at)? {
            HeaderRead::Found(header) if header.is_attribute_record() => header,
            HeaderRead::Found(_) => return Ok(None),
            HeaderRead::Lost(damage) | HeaderRead::Unexpected(damage) => return Ok(Some(damage)),
        };
        if header.attribute_len() > LONGEST.min(header.data_records() * records.record_len()) {
            return Ok(Some(DumpDamage::AttributesMalformed.into()));
        }
        let mut bytes = vec![0; header.attribute_len() as usize];
        let damaged = records.peek(records.offset(at + 1), &mut bytes);
        Ok(add_parsed(attributes, damaged, |parsed| parsed.add_record(&header, &bytes)))
    }
}

/// Has `parse` add what was read. Bytes that are only unchecked are parsed too, as a best guess.
fn add_parsed(
    attributes: &mut StoredAttributes,
    damaged: Vec<DamagedRange>,
    parse: impl FnOnce(&mut StoredAttributes) -> Option<()>,
) -> Option<Damage> {
    let Some(first) = damaged.first() else { return malformed_unless(parse(attributes)) };
    if damaged.iter().all(|flaw| is_unchecked(&flaw.damage)) {
        parse(attributes);
        // That is part of the file's contents, where it would pass for sound.
        attributes.inline_rest = None;
    }
    Some(first.damage.clone())
}

fn malformed_unless(parsed: Option<()>) -> Option<Damage> {
    match parsed {
        Some(()) => None,
        None => Some(DumpDamage::AttributesMalformed.into()),
    }
}
