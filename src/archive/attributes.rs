//! Gathering an inode's ACLs and attributes from wherever its writer put them.

use super::contents::Contents;
use super::index::OutOfStep;
use super::records::{Cause, Step};
use crate::format::{Part, StoredAttributes};
use crate::text::Escaped;

/// Far above what any file system allows.
const LONGEST: u64 = 16 << 20;
const MALFORMED: &str = "its ACL or attribute record is malformed";

impl Contents<'_> {
    /// What survives, and why that may not be all.
    pub fn attributes(&self) -> Result<(StoredAttributes, Option<Cause>), OutOfStep> {
        let (inode, dialect) = (&self.stored.inode, self.index.records().identity.dialect);
        let mut attributes = StoredAttributes::default();
        let loss = if inode.attribute_area > 0 {
            self.add_area(&mut attributes)?
        } else if inode.has_shadow {
            self.add_acl(&mut attributes)?
        } else if dialect.has_unannounced_attributes() {
            self.add_unannounced(&mut attributes)?
        } else {
            None
        };
        let valueless = attributes.valueless.first().map(|name| {
            format!("dump left out the value of its attribute {}", Escaped(name)).into()
        });
        Ok((attributes, loss.or(valueless)))
    }

    fn add_area(&self, attributes: &mut StoredAttributes) -> Result<Option<Cause>, OutOfStep> {
        let records = self.index.records();
        let len = u64::from(self.stored.inode.attribute_area);
        if len > LONGEST {
            return Ok(Some(MALFORMED.into()));
        }
        let mut bytes = vec![0; len as usize];
        let troubles =
            self.read_slots(self.size().next_multiple_of(records.record_len()), &mut bytes)?;
        Ok(match troubles.into_iter().next() {
            Some(trouble) => Some(trouble.cause),
            None => malformed_unless(attributes.add_bsd(&bytes, records.identity.dialect)),
        })
    }

    fn add_acl(&self, attributes: &mut StoredAttributes) -> Result<Option<Cause>, OutOfStep> {
        if let Step::Header(header) = self.index.step(self.stored.position)?
            && let Some(acl) = header.embedded_acl()
        {
            return Ok(malformed_unless(
                attributes.add_solaris(acl, self.index.records().identity.dialect),
            ));
        }
        let (extras, loss) = self.extras()?;
        match extras.last() {
            Some(&position) => self.add_record(attributes, position),
            None => Ok(loss.or(Some("its ACL is missing".into()))),
        }
    }

    fn add_unannounced(
        &self,
        attributes: &mut StoredAttributes,
    ) -> Result<Option<Cause>, OutOfStep> {
        let (extras, loss) =
            if self.index.is_intact() { (self.find_extras()?, None) } else { self.extras()? };
        // In a dump with no attributes anywhere, a loss is not taken to have hidden the only ones.
        let mut loss = loss.filter(|_| self.index.has_attribute_records);
        for position in extras {
            loss = self.add_record(attributes, position)?.or(loss);
        }
        Ok(loss)
    }

    /// Walks to the end of the file's data.
    fn extras(&self) -> Result<(Vec<u64>, Option<Cause>), OutOfStep> {
        let mut layout = self.layout.lock();
        layout.settle(self.index, u64::MAX)?;
        Ok((layout.extras.clone(), layout.loss_at_end.clone()))
    }

    /// Searches instead, since `ls -l` asks this of files of any size.
    fn find_extras(&self) -> Result<Vec<u64>, OutOfStep> {
        let key = self.stored.key.with_part(Part::Attributes);
        let mut next = self.index.find(key)?.found.filter(|it| it.key == key).map(|it| it.number);
        let mut extras = Vec::new();
        while let Some(position) = next.take() {
            match self.index.step(position)? {
                Step::Header(header) if header.key() != Some(key) => break,
                Step::Header(header) => next = Some(position + 1 + header.data_records()),
                Step::Lost(_) | Step::Unexpected(_) => {}
            }
            extras.push(position);
        }
        Ok(extras)
    }

    /// Adds a Solaris shadow or a Linux attribute record.
    fn add_record(
        &self,
        attributes: &mut StoredAttributes,
        position: u64,
    ) -> Result<Option<Cause>, OutOfStep> {
        let records = self.index.records();
        let header = match self.index.step(position)? {
            Step::Header(header) if header.is_shadow() || header.is_linux_attributes() => header,
            Step::Header(_) => return Ok(None),
            Step::Lost(cause) | Step::Unexpected(cause) => return Ok(Some(cause)),
        };
        if header.attribute_len() > records.address(header.data_records()).min(LONGEST) {
            return Ok(Some(MALFORMED.into()));
        }
        let mut bytes = vec![0; header.attribute_len() as usize];
        Ok(match records.peek(records.address(position + 1), &mut bytes).into_iter().next() {
            Some(trouble) => Some(trouble.cause),
            None if header.is_shadow() => {
                malformed_unless(attributes.add_solaris(&bytes, records.identity.dialect))
            }
            None => malformed_unless(attributes.add_linux(&bytes)),
        })
    }
}

fn malformed_unless(parsed: Option<()>) -> Option<Cause> {
    parsed.is_none().then(|| MALFORMED.into())
}
