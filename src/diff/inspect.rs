//! Comparing what two files hold besides their metadata, in the order of the archive.

use std::cell::RefCell;

use parking_lot::Mutex;

use super::aspects::{Aspect, Aspects};
use super::side::{File, Side};
use crate::error::{Error, ErrorKind, Result};
use crate::file::{Acl, AclTag, FileKind};
use crate::os::inode::{IN_STATUS, word_of};
use crate::progress::Progress;
use crate::tree::{Attribute, AttributeValue, Entry, NodeId, Served, Tree, Wanted, xattr};

const CHUNK_LEN: usize = 128 << 10;
/// How many neighbouring files a thread takes at a time.
const BATCH_LEN: usize = 32;

/// How much of a pair is read. Each includes those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Depth {
    Metadata,
    /// Flags, ACLs, attributes and a symlink's target.
    Attributes,
    /// The old file's data, only to see that it can be read.
    Soundness,
    Contents,
}

/// Two files to be compared, and what is known so far.
pub struct Inspection {
    pub path: Vec<u8>,
    pub old: File,
    pub new: File,
    pub depth: Depth,
    pub differences: Aspects,
    /// Why there may be more differences.
    pub problem: Option<Box<Error>>,
}

impl Inspection {
    pub fn new(path: &[u8], old: &File, new: &File, depth: Depth) -> Self {
        let differences = Aspects::of_metadata(&old.metadata, &new.metadata);
        let depth = if differences.contains(Aspect::Type) { Depth::Metadata } else { depth };
        Self { path: path.to_vec(), old: *old, new: *new, depth, differences, problem: None }
    }

    fn reads_data(&self) -> bool {
        self.depth >= Depth::Soundness
            && self.old.metadata.kind == FileKind::File
            && !self.differences.contains(Aspect::Contents)
    }
}

/// Whether a backup's file has to be read before it can be trusted.
pub fn may_be_damaged(side: &Side, path: &[u8], file: &File) -> bool {
    let Some(dumped) = side.file_system_of(path) else { return false };
    dumped.is_damaged
        || dumped.has_incrementals() && side.record(path, file).is_none_or(|held| held.is_stale)
}

/// Adds to each pair's differences, or notes its problem.
pub fn run(sides: [&Side; 2], pairs: &mut [Inspection]) {
    let found = read_all(sides, pairs).unwrap_or_else(|error| {
        (0..pairs.len()).map(|at| (at, Aspects::default(), Some(error.clone()))).collect()
    });
    for (at, differences, problem) in found {
        pairs[at].differences |= differences;
        pairs[at].problem = pairs[at].problem.take().or(problem.map(Box::new));
    }
}

/// The index of each pair that has something to report, and that report.
type Findings = Vec<(usize, Aspects, Option<Error>)>;

fn read_all(sides: [&Side; 2], pairs: &[Inspection]) -> Result<Findings> {
    let mut wanted = Wanted::new(&*sides[0].tree);
    for (at, pair) in pairs.iter().enumerate().filter(|(_, pair)| pair.depth > Depth::Metadata) {
        let kind = Some(pair.old.metadata.kind);
        wanted.add(&Entry { name: Box::default(), node: pair.old.node, kind }, at)?;
    }
    let sizes = pairs.iter().filter(|pair| pair.reads_data()).map(|pair| pair.old.bytes());
    let progress = Progress::start("Comparing", Some(sizes.fold(0, u64::saturating_add)));
    let reader = Reader { sides, progress };
    let (pass, findings) = (wanted.in_archive_order(), Mutex::new(Findings::new()));
    let retractions = pass.visit_in_parallel(BATCH_LEN, |_, names| {
        // Names that are one file on both sides are compared once.
        for linked in names.chunk_by(|a, b| pairs[a.item].new.node == pairs[b.item].new.node) {
            let mut differences = Aspects::default();
            let problem = reader.compare(&pairs[linked[0].item], &mut differences).err();
            if !differences.is_empty() || problem.is_some() {
                let each = linked.iter().map(|name| (name.item, differences, problem.clone()));
                findings.lock().extend(each);
            }
        }
        Ok(Served::Yes)
    })?;
    let mut findings = findings.into_inner();
    for (names, damage) in retractions {
        let doubt = |item| (item, Aspects::default(), Some(damage.clone().into()));
        findings.extend(names.iter().map(|name| doubt(name.item)));
    }
    Ok(findings)
}

struct Reader<'a> {
    sides: [&'a Side; 2],
    progress: Progress,
}

impl Reader<'_> {
    fn trees(&self) -> [&dyn Tree; 2] {
        self.sides.map(|side| &*side.tree)
    }

    /// Goes on past a failure, and returns the first.
    fn compare(&self, pair: &Inspection, found: &mut Aspects) -> Result<()> {
        let results = [
            (Aspect::Flags, self.have_same_flags(pair)),
            (Aspect::Contents, self.have_same_contents(pair)),
            (Aspect::Attributes, self.have_same_attributes(pair, found)),
        ];
        let mut failure = None;
        for (aspect, result) in results {
            match result {
                Ok(is_same) => found.add_if(!is_same, aspect),
                // It was removed or replaced after the walk saw it.
                Err(error) if self.sides[1].has_vanished(&error) => {
                    found.add_if(!pair.new.is_directory(), Aspect::Contents);
                }
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        failure.map_or(Ok(()), Err)
    }

    fn have_same_flags(&self, Inspection { old, new, .. }: &Inspection) -> Result<bool> {
        let Some(live) = &self.sides[1].live else {
            return Ok(old.metadata.flags == new.metadata.flags);
        };
        let Some(before) = word_of(old.metadata.flags) else { return Ok(false) };
        let can_be_opened = matches!(new.metadata.kind, FileKind::File | FileKind::Directory);
        if can_be_opened && self.sides[0].live.is_none() {
            match live.all_flags(new.node) {
                Err(error) if error.kind() == ErrorKind::PermissionDenied => {}
                flags => return Ok(Some(before) == word_of(flags?)),
            }
        }
        Ok(Some(before & IN_STATUS) == word_of(new.metadata.flags))
    }

    fn have_same_contents(&self, pair: &Inspection) -> Result<bool> {
        let ([old_tree, new_tree], Inspection { old, new, .. }) = (self.trees(), pair);
        if old.metadata.kind == FileKind::Symlink {
            return Ok(old_tree.read_link(old.node)? == new_tree.read_link(new.node)?);
        }
        if !pair.reads_data() {
            return Ok(true);
        }
        let result = if pair.depth == Depth::Contents {
            self.have_same_bytes([old.node, new.node], old.metadata.size)
        } else {
            let first_problem = old_tree.problems(old.node)?.into_iter().next();
            first_problem.map_or(Ok(true), |problem| Err(problem.damage.into()))
        };
        self.progress.advance(old.metadata.size);
        result
    }

    /// For two files of this size. Where both have a hole, nothing is read.
    fn have_same_bytes(&self, files: [NodeId; 2], size: u64) -> Result<bool> {
        thread_local! {
            static BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
        }
        // Taken and put back, since a read may run other work on this thread.
        let mut buffer = BUFFER.take();
        buffer.resize(2 * CHUNK_LEN, 0);
        let result = self.compare_chunks(files, size, &mut buffer);
        BUFFER.set(buffer);
        result
    }

    fn compare_chunks(&self, files: [NodeId; 2], size: u64, buffer: &mut [u8]) -> Result<bool> {
        let (trees, (old_bytes, new_bytes)) = (self.trees(), buffer.split_at_mut(CHUNK_LEN));
        let mut offset = 0;
        while offset < size {
            let len = (size - offset).min(CHUNK_LEN as u64) as usize;
            let old_len = trees[0].read(files[0], offset, &mut old_bytes[..len])?;
            let new_len = trees[1].read(files[1], offset, &mut new_bytes[..len])?;
            if old_bytes[..old_len] != new_bytes[..new_len] {
                return Ok(false);
            }
            offset += len as u64;
            if offset < size && old_bytes[..old_len].iter().all(|&byte| byte == 0) {
                let next_data = |at: usize| -> Result<u64> {
                    Ok(trees[at].next_data(files[at], offset)?.map_or(size, |data| data.start))
                };
                offset = offset.max(next_data(0)?.min(next_data(1)?));
            }
        }
        Ok(true)
    }

    /// The ACLs come with the attributes, and a difference in them is added to `found`.
    fn have_same_attributes(&self, pair: &Inspection, found: &mut Aspects) -> Result<bool> {
        let trees = self.trees();
        let mut old = trees[0].attributes(pair.old.node)?;
        let mut new = trees[1].attributes(pair.new.node)?;
        let is_same_access = beyond_mode(&old.access_acl) == beyond_mode(&new.access_acl);
        found.add_if(!is_same_access || old.default_acl != new.default_acl, Aspect::Acl);
        old.named.sort_by_cached_key(xattr::full_name);
        new.named.sort_by_cached_key(xattr::full_name);
        if !old.named.iter().map(xattr::full_name).eq(new.named.iter().map(xattr::full_name)) {
            return Ok(false);
        }
        for (before, after) in old.named.iter().zip(&new.named) {
            if !self.have_same_value(before, after)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn have_same_value(&self, old: &Attribute, new: &Attribute) -> Result<bool> {
        use AttributeValue::{Bytes, File};
        let trees = self.trees();
        let holds = |tree: &dyn Tree, file: NodeId, bytes: &[u8]| -> Result<bool> {
            let size = bytes.len() as u64;
            Ok(tree.metadata(file)?.size == size && tree.read_whole(file, size)? == bytes)
        };
        match (&old.value, &new.value) {
            (Bytes(before), Bytes(after)) => Ok(before == after),
            (File(before), Bytes(after)) => holds(trees[0], *before, after),
            (Bytes(before), File(after)) => holds(trees[1], *after, before),
            (File(before), File(after)) => {
                let size = trees[0].metadata(*before)?.size;
                Ok(trees[1].metadata(*after)?.size == size
                    && self.have_same_bytes([*before, *after], size)?)
            }
        }
    }
}

/// An access ACL, unless it only repeats the mode.
fn beyond_mode(acl: &Option<Acl>) -> Option<&Acl> {
    let is_in_mode = |tag| matches!(tag, AclTag::Owner | AclTag::OwningGroup | AclTag::Other);
    acl.as_ref().filter(|acl| !acl.entries().iter().all(|entry| is_in_mode(entry.tag)))
}
