//! What each file begins with.

use std::{iter, slice};

use serde::{Deserialize, Serialize};

use super::Shared;
use super::walk::{File, reason};
use crate::archive::Dump;
use crate::error::{ErrorKind, Result};
use crate::format::xfs::MediaHeader;
use crate::format::{Dialect, Format, Header, Label};
use crate::source::{self, Start, name_of};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Head {
    pub volumes: Vec<VolumeStart>,
    /// Its very first bytes are a volume's header, under any compression.
    pub begins_volume: bool,
    /// Shared by the parts of one Amanda image, of which only the first begins a volume.
    pub amanda_image: Option<Vec<u8>>,
    /// If it has neither, why not: `the file is empty`.
    pub fault: String,
    pub is_text: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct VolumeStart {
    pub label: Label,
    pub format: Format,
    /// `None` if the file may hold other volumes, or the format does not number them.
    pub number: Option<u32>,
}

impl Head {
    /// Fails if the file can't be read. Only a file whose first bytes don't tell is opened in full.
    pub fn read(file: &File, shared: &Shared) -> Result<Self> {
        let start = match file.indexed_archive().is_some() {
            true => Start::Wrapped,
            false => source::first_header(&file.path, &shared.settings)?,
        };
        match start {
            Start::Volume { head } => {
                let head = match VolumeStart::of_header(&head) {
                    Some(volume) => Self { volumes: vec![volume], ..Self::default() },
                    None => Self::by_opening(slice::from_ref(file), shared)?,
                };
                Ok(Self { begins_volume: true, ..head })
            }
            Start::AmandaPart { image, head } => {
                let volumes = Vec::from_iter(VolumeStart::of_header(&head));
                Ok(Self { volumes, amanda_image: Some(image), ..Self::default() })
            }
            Start::Other { description } => {
                let is_text = description.starts_with("text");
                Ok(Self { fault: format!("the file is {description}"), is_text, ..Self::default() })
            }
            Start::Wrapped => Self::by_opening(slice::from_ref(file), shared),
        }
    }

    /// The dumps that some files hold together.
    pub fn by_opening(files: &[File], shared: &Shared) -> Result<Self> {
        match shared.open(files) {
            Ok((dumps, _)) => Ok(Self {
                volumes: dumps.iter().map(VolumeStart::of_dump).collect(),
                ..Self::default()
            }),
            Err(error) if matches!(error.kind(), ErrorKind::Invalid | ErrorKind::Damaged) => {
                Ok(Self { fault: reason(&name_of(&files[0].path), &error), ..Self::default() })
            }
            Err(error) => Err(error),
        }
    }

    pub fn is_of_a_dump(&self) -> bool {
        !self.volumes.is_empty() || self.amanda_image.is_some()
    }
}

impl VolumeStart {
    /// `None` for the dialects that take several headers to tell apart.
    fn of_header(head: &[u8]) -> Option<Self> {
        if let Some(header) = MediaHeader::parse(head) {
            let format = header.format();
            return header.is_intact.then_some(Self { label: header.label, format, number: None });
        }
        let mut takes_more = false;
        let more = iter::from_fn(|| {
            takes_more = true;
            None::<(u64, &[u8])>
        });
        let dialect = Dialect::identify(head, more)?;
        let header = Header::parse(head, dialect).filter(|_| !takes_more)?;
        Some(Self {
            label: header.label(),
            format: dialect.format(),
            number: Some(header.volume()),
        })
    }

    fn of_dump(dump: &Dump) -> Self {
        Self { label: dump.label.clone(), format: dump.format.clone(), number: None }
    }
}
