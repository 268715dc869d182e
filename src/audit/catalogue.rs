//! The manifest of a tree: what the rules list, described, and hashed on demand.
//!
//! A manifest is in the order of its names, and an archive is read in its own. So each path's
//! [`Item`] waits in a [`Spill`], and memory holds only where it is: 8 bytes for a path, and 16
//! more during a pass.

use std::path::Path;

use parking_lot::Mutex;

use super::digest::{self, Algorithm};
use super::entry::{ManifestEntry, name_order};
use super::header;
use super::item::{Facts, Item};
use super::listed::{Listed, each_listed};
use super::unread::{Unread, UnreadPart, problem};
use crate::backup::Backup;
use crate::error::{Error, Result};
use crate::file::FileKind;
use crate::medium::Spill;
use crate::policy::bart::{Creation, Reading, name};
use crate::policy::{NameSpace, Resolved, path};
use crate::progress::Progress;
use crate::text::Escaped;
use crate::tree::{Entry, Name, OpenFile, Served, Wanted};

/// How the values of a tree are written.
#[derive(Clone, Copy, Debug)]
pub struct Conventions {
    /// Linux dump rebuilds directories. Their size is then given as 0, which is never compared.
    pub sizeless_directories: bool,
    /// Device numbers have 18 bits of minor, rather than Linux's layout.
    pub solaris_devices: bool,
    /// Sizes and ids wrap round as signed 32-bit numbers, as in the illumos program.
    pub narrow_numbers: bool,
}

impl Conventions {
    /// `backup` is `None` for a live directory.
    pub fn new(backup: Option<&Backup>, reading: Reading) -> Self {
        let file_systems = backup.iter().flat_map(|backup| backup.file_systems());
        let formats = Vec::from_iter(file_systems.map(|found| &found.shown.dump.format));
        Self {
            sizeless_directories: formats.iter().any(|format| !format.keeps_directory_sizes),
            solaris_devices: formats.iter().any(|format| format.has_wide_minors),
            narrow_numbers: reading == Reading::Illumos,
        }
    }
}

pub struct Catalogue {
    /// Escaped, for messages.
    name: String,
    space: NameSpace,
    pub(super) conventions: Conventions,
    spill: Spill,
    /// Where each item is in `spill`, in a manifest's order.
    offsets: Vec<u64>,
    unread: Unread,
    /// One for each file system that was not entered, and each device number that is a guess.
    pub warnings: Vec<String>,
}

/// Which files of a pass are hashed, and how.
#[derive(Clone, Copy)]
enum Hashing {
    None,
    /// Those whose checksums the rules want.
    ByRules(Algorithm),
    All(Algorithm),
}

impl Catalogue {
    /// Reads every inode that the rules list, and with `algorithm` the contents too.
    pub fn new(
        name: String,
        creation: &Creation,
        conventions: Conventions,
        algorithm: Option<Algorithm>,
        spool: &Path,
    ) -> Result<Self> {
        let mut this = Self {
            name,
            space: creation.space().clone(),
            conventions,
            spill: Spill::new(spool),
            offsets: Vec::new(),
            unread: Unread::new(),
            warnings: Vec::new(),
        };
        let mut wanted = Wanted::new(&**creation.space().tree());
        each_listed(creation, |path, listed| {
            match listed {
                Listed::File(entry, checksum) => {
                    wanted.add(entry, this.push(path, entry, checksum)?)?
                }
                Listed::NamesMissing(error) => {
                    this.note(&name::encode(path), UnreadPart::Names, error)
                }
                Listed::Warning(warning) => this.warnings.push(format!("{}: {warning}", this.name)),
            }
            Ok(())
        })?;
        this.read(wanted, algorithm.map_or(Hashing::None, Hashing::ByRules))?;
        this.warnings.sort();
        Ok(this)
    }

    pub fn is_empty(&self) -> bool {
        self.offsets.is_empty()
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn unread(&self) -> &Unread {
        &self.unread
    }

    /// A sentence for each thing that could not be read.
    pub fn problems(&self) -> impl Iterator<Item = String> {
        self.unread.iter().flat_map(|(name, parts)| {
            parts.iter().map(|(part, why)| problem(&self.name, name, *part, why))
        })
    }

    fn note(&mut self, encoded: &[u8], part: UnreadPart, error: &Error) {
        self.unread.entry(encoded.to_vec()).or_default().insert(part, error.to_string());
    }

    /// Adds an item at the end, and returns its position.
    fn push(&mut self, path: &[u8], entry: &Entry, wants_checksum: bool) -> Result<u32> {
        let position = u32::try_from(self.offsets.len())
            .map_err(|_| Error::invalid("a manifest can't have over 4 billion paths"))?;
        self.offsets.push(Item::new(path, entry.node, wants_checksum).save(&mut self.spill)?);
        Ok(position)
    }

    fn item(&self, position: u32) -> Result<Item> {
        Item::load(&self.spill, self.offsets[position as usize])
    }

    fn replace(&mut self, position: u32, item: &Item) -> Result<()> {
        self.offsets[position as usize] = item.save(&mut self.spill)?;
        Ok(())
    }

    /// Fills in the items at the wanted positions.
    fn read(&mut self, wanted: Wanted<'_, u32>, hashing: Hashing) -> Result<()> {
        let (pass, progress) = (wanted.in_archive_order(), Progress::start("hashing", None));
        let shared = Mutex::new(&mut *self);
        // One name at a time, or a thread might be left alone with several large files.
        let retractions = pass.visit_in_parallel(1, |file, names| {
            read_file(&shared, file, names, hashing, &progress)
        })?;
        for (names, damage) in retractions {
            for name in names {
                let mut item = self.item(name.item)?;
                item.facts.iter_mut().for_each(|facts| facts.last = None);
                self.note(&item.name, UnreadPart::Contents, &damage.clone().into());
                self.replace(name.item, &item)?;
            }
        }
        Ok(())
    }

    /// Adds those of these encoded paths that the tree has, though the rules did not list them.
    /// They are in a manifest's order.
    pub(super) fn include(&mut self, names: &[Vec<u8>], with_directories: bool) -> Result<()> {
        let (tree, listed_count) = (self.space.tree().clone(), self.offsets.len());
        let mut wanted = Wanted::new(&*tree);
        for path in names.iter().map(|encoded| name::decode(encoded)) {
            if let Ok(Resolved::Node(node, kind)) = self.space.find(&path)
                && (with_directories || kind != FileKind::Directory)
                && path::resolve(b"/", &path) == *path
            {
                let entry = Entry { name: Box::default(), node, kind: None };
                wanted.add(&entry, self.push(&path, &entry, false)?)?;
            }
        }
        if self.offsets.len() == listed_count {
            return Ok(());
        }
        self.read(wanted, Hashing::None)?;
        let with_name = |&offset: &u64| Ok((Item::load(&self.spill, offset)?.name, offset));
        let mut named = self.offsets.iter().map(with_name).collect::<Result<Vec<_>>>()?;
        named.sort_by(|a, b| name_order(&a.0, &b.0));
        self.offsets = named.into_iter().map(|(_, offset)| offset).collect();
        Ok(())
    }

    /// Takes the checksum of each regular file that is `chosen`, given its encoded name and whether
    /// the rules want one.
    pub(super) fn hash(
        &mut self,
        algorithm: Algorithm,
        chosen: impl Fn(&[u8], bool) -> bool,
    ) -> Result<()> {
        let tree = self.space.tree().clone();
        let mut wanted = Wanted::new(&*tree);
        for position in 0..self.offsets.len() as u32 {
            let item = self.item(position)?;
            if item.facts.as_ref().is_some_and(Facts::is_regular_file)
                && chosen(&item.name, item.rules_want_checksum)
            {
                wanted.add(
                    &Entry { name: Box::default(), node: item.node(), kind: None },
                    position,
                )?;
            }
        }
        self.read(wanted, Hashing::All(algorithm))
    }

    /// Without the names whose inodes can't be read.
    pub(super) fn entries(&self) -> impl Iterator<Item = Result<ManifestEntry>> {
        let items = self.offsets.iter().map(|&offset| Item::load(&self.spill, offset));
        items.filter_map(|item| item.map(|item| item.entry(self.conventions)).transpose())
    }

    /// Gives each line of the manifest, without its newline.
    pub fn write(
        &self,
        algorithm: Algorithm,
        mut put: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        header::lines(algorithm, &self.unread).iter().try_for_each(|line| put(line))?;
        self.entries().try_for_each(|entry| put(entry?.line()))
    }
}

/// Fills in the items for the names of one file. The lock is not held while that is read.
fn read_file(
    catalogue: &Mutex<&mut Catalogue>,
    file: Result<OpenFile<'_>>,
    names: &[Name<u32>],
    hashing: Hashing,
    progress: &Progress,
) -> Result<Served> {
    let items = names.iter().map(|name| catalogue.lock().item(name.item));
    let items = items.collect::<Result<Vec<Item>>>()?;
    let file = match file {
        Ok(file) => file,
        Err(error) => {
            items
                .iter()
                .for_each(|item| catalogue.lock().note(&item.name, UnreadPart::Inode, &error));
            return Ok(Served::No);
        }
    };
    let algorithm_for = |item: &Item| match hashing {
        Hashing::All(algorithm) => Some(algorithm),
        Hashing::ByRules(algorithm) if item.rules_want_checksum => Some(algorithm),
        Hashing::ByRules(_) | Hashing::None => None,
    };
    let algorithm =
        items.iter().find_map(algorithm_for).filter(|_| file.metadata.kind == FileKind::File);
    // The contents are stored before the attributes.
    let sum = algorithm.map(|algorithm| digest::of_file(&file, algorithm, progress));
    let (facts, unread) = Facts::of(&file);

    let catalogue = &mut **catalogue.lock();
    for (name, mut item) in names.iter().zip(items) {
        let mut facts = facts.clone();
        match sum.as_ref().filter(|_| algorithm_for(&item).is_some()) {
            Some(Ok(sum)) => facts.last = Some(sum.clone().into()),
            Some(Err(error)) => catalogue.note(&item.name, UnreadPart::Contents, error),
            None => {}
        }
        if let Some((part, error)) = &unread {
            catalogue.note(&item.name, *part, error);
        }
        if let Some(guess) = file.metadata.device_warning() {
            let path = name::decode(&item.name);
            catalogue.warnings.push(format!("{}: {}: {guess}", catalogue.name, Escaped(&path)));
        }
        item.facts = Some(facts);
        catalogue.replace(name.item, &item)?;
    }
    Ok(if matches!(sum, Some(Ok(_))) { Served::Yes } else { Served::No })
}
