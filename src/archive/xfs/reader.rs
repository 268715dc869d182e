//! A session, with the interrupted ones that it finishes, as a [`Reader`].

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use super::contents::{Source, Span};
use super::directory::Names;
use super::key::Key;
use super::media_file::MediaFile;
use super::session::Session;
use crate::archive::volumes::{Inventory, Origin, Volume};
use crate::archive::{Arrival, Holding, Need, Reader, Stored, VisitData};
use crate::cache::Slots;
use crate::damage::{Code, Damage, DamagedRange, DumpDamage, FileDamage};
use crate::error::Result;
use crate::file::FileKind;
use crate::format::xfs::State;
use crate::format::{Directory, StoredAttributes};
use crate::medium::{Access, at_most};

const CACHED_INODES: usize = 2048;
const CHECKED_AT_ONCE: usize = 1 << 20;

pub struct XfsDump {
    /// Newest first, and never empty. Each finishes the next.
    pub(super) sessions: Vec<Arc<Session>>,
    held: Slots<Held>,
}

#[derive(Clone)]
struct Held {
    stored: Arc<Stored>,
    /// The index of the session with its newest header.
    session: usize,
    first: Key,
    has_attributes: bool,
}

impl XfsDump {
    pub fn new(sessions: Vec<Arc<Session>>) -> Self {
        Self { sessions, held: Slots::new(CACHED_INODES) }
    }

    pub(super) fn files(&self) -> impl Iterator<Item = &MediaFile> {
        self.sessions.iter().rev().flat_map(|session| &session.parts).map(|part| &part.file)
    }

    /// The error is `None` if it was not dumped.
    fn find(&self, inode: u64) -> Result<Held, Option<Damage>> {
        if let Some(held) = self.held.get(inode) {
            return Ok(held);
        }
        for (index, session) in self.sessions.iter().enumerate() {
            match find_in(session, index, inode) {
                Err(None) if session.map().is_none_or(|map| map.state(inode) != State::Free) => {}
                found => return found.map(|held| self.held.put(inode, held)),
            }
        }
        Err(None)
    }

    /// For an inode that it is said to hold.
    fn held(&self, inode: u64) -> Result<Held> {
        self.find(inode).map_err(|damage| damage.unwrap_or(DumpDamage::NeverWritten.into()).into())
    }

    /// What the maps say, if they can be trusted.
    pub(super) fn state(&self, inode: u64) -> Option<State> {
        let mut states = self.sessions.iter().map(|session| session.trusted_state(inode));
        states.find(|&state| state != Some(State::Unchanged)).unwrap_or(Some(State::Unchanged))
    }

    /// The span of a file that begins at `offset`, which is within the file.
    fn span(&self, held: &Held, offset: u64) -> Span<'_> {
        let metadata = &held.stored.inode.metadata;
        let mut limit = metadata.size;
        for (index, session) in self.sessions.iter().enumerate().skip(held.session) {
            if index > held.session {
                match find_in(session, index, metadata.inode) {
                    Ok(older) if older.stored.inode.metadata.changed == metadata.changed => {}
                    Ok(_) | Err(None) => break,
                    Err(Some(damage)) => return Span { end: limit, source: Source::Lost(damage) },
                }
            }
            let Span { end, source } = session.span(metadata.inode, offset);
            limit = limit.min(end);
            if !matches!(source, Source::Earlier) {
                return Span { end: limit, source };
            }
        }
        let oldest = self.sessions[self.sessions.len() - 1].header();
        let damage = match oldest.ids.resumes {
            Some(_) => FileDamage::BaseNotGiven { date: oldest.label.base_date }.into(),
            None => DumpDamage::FirstHeaderLost.into(),
        };
        Span { end: limit, source: Source::Lost(damage) }
    }

    /// Fills `buffer` from a span that begins at `offset`, and adds the ranges of the file that can't
    /// be trusted.
    fn fill(
        source: &Source<'_>,
        access: Access,
        offset: u64,
        buffer: &mut [u8],
    ) -> Vec<DamagedRange> {
        let whole = |damage: &Damage| DamagedRange {
            range: offset..offset + buffer.len() as u64,
            damage: damage.clone(),
        };
        let (file, at, doubt) = match source {
            Source::Data { file, at, doubt } => (file, *at, doubt.as_ref().map(whole)),
            Source::Lost(damage) => {
                let lost = vec![whole(damage)];
                buffer.fill(0);
                return lost;
            }
            Source::Hole | Source::Earlier => {
                buffer.fill(0);
                return Vec::new();
            }
        };
        let flawed = file.walker.bytes.read_all(access, at, buffer).into_iter().map(
            |DamagedRange { range, damage }| {
                let damage = match range.start >= file.len_so_far() {
                    true => file.cut(),
                    false => damage
                        .at_offset(&file.stream.name, file.walker.bytes.in_stream(range.start)),
                };
                DamagedRange {
                    range: offset + (range.start - at)..offset + (range.end - at),
                    damage,
                }
            },
        );
        doubt.map_or_else(|| flawed.collect(), |doubt| vec![doubt])
    }

    fn directory_with(&self, inode: u64, names: Names) -> Result<Directory> {
        Ok(self.sessions[self.held(inode)?.session].directory(inode, names))
    }

    /// Each session, oldest first, with the number of volumes before it.
    fn numbered_sessions(&self) -> impl Iterator<Item = (u32, &Session)> {
        self.sessions.iter().rev().scan(0, |before: &mut u32, session| {
            let ours = std::mem::replace(before, before.saturating_add(session.volumes()));
            Some((ours, &**session))
        })
    }

    /// The media files that were not given or are cut short. A later session makes up for the end of
    /// an interrupted one, and any file that it does not make up for says so when it is read.
    fn missing(&self) -> Vec<Damage> {
        let mut missing = Vec::new();
        for (index, session) in self.sessions.iter().enumerate().rev() {
            missing.extend(session.missing_before());
            for (at, part) in session.parts.iter().enumerate() {
                let next = session.parts.get(at + 1);
                let ends_stream =
                    next.is_none_or(|next| next.file.header().stream != part.file.header().stream);
                let is_resumed =
                    |damage: &Damage| index > 0 && ends_stream && damage.code() == Code::Truncated;
                missing.extend(session.missing_after(at).filter(|damage| !is_resumed(damage)));
            }
        }
        missing
    }
}

/// The headers decide. The map explains an absence, and spares the search if nothing speaks against it.
fn find_in(session: &Session, index: usize, inode: u64) -> Result<Held, Option<Damage>> {
    let found = match session.trusted_state(inode) {
        Some(State::Free | State::Unchanged) => return Err(None),
        Some(State::Directory) => session.directory_header(inode),
        Some(State::File) => session.first_header(inode),
        None => session.directory_header(inode).or_else(|among_directories| {
            session.first_header(inode).map_err(|among_files| among_files.or(among_directories))
        }),
    };
    let (file, place) = found.map_err(|damage| {
        let is_dumped =
            session.map().map(|map| matches!(map.state(inode), State::Directory | State::File));
        match (is_dumped, session.checked_map()) {
            (Some(true), _) => damage.or(Some(DumpDamage::NeverWritten.into())),
            (_, Some(_)) => None,
            (_, None) => damage,
        }
    })?;
    let header = file.walker.file_header(place).ok_or(Some(DumpDamage::ArchiveChanged.into()))?;
    let found = header.inode.ok_or(Some(DumpDamage::AbsurdInode.into()))?;
    if session.catalog().names_other_file(inode, found.generation) {
        return Err(Some(FileDamage::OtherGeneration.into()));
    }
    Ok(Held {
        stored: Arc::new(Stored { inode: found, doubt: None }),
        session: index,
        first: place.key,
        has_attributes: header.has_attribute_fork && file.header().has_attributes,
    })
}

impl Reader for XfsDump {
    fn root(&self) -> u64 {
        // Only a session with directories can correct its header.
        let mut catalogs = self.sessions.iter().map(|session| session.catalog());
        catalogs
            .find(|catalog| !catalog.directories.is_empty())
            .unwrap_or(self.sessions[0].catalog())
            .root
    }

    fn holding(&self, inode: u64) -> Result<Holding> {
        Ok(match self.find(inode) {
            Ok(held) => Holding::Stored(held.stored),
            Err(damage) => damage.map_or(Holding::NotDumped, Holding::Lost),
        })
    }

    fn selects_file(&self, inode: u64) -> bool {
        self.state(inode) == Some(State::File)
    }

    fn holds_directory(&self, inode: u64) -> bool {
        let has =
            |session: &Arc<Session>| session.catalog().directories.binary_search(&inode).is_ok();
        !matches!(self.state(inode), Some(State::File | State::Free))
            && self.sessions.iter().any(has)
    }

    fn was_in_use(&self, inode: u64) -> Result<Option<bool>> {
        Ok(self.sessions[0].map().map(|map| map.state(inode) != State::Free))
    }

    fn is_in_use_map_suspect(&self, _: u64) -> bool {
        false
    }

    fn inodes(&self, wanted: &dyn Fn(u64) -> bool) -> Result<Vec<u64>> {
        let mut inodes = self.directories()?;
        inodes.retain(|&inode| wanted(inode));
        for session in &self.sessions {
            match session.checked_map() {
                Some(map) => inodes.extend(map.files_from(0).filter(|&inode| wanted(inode))),
                None => {
                    let places = session
                        .parts
                        .iter()
                        .flat_map(|part| part.file.places(Key::FIRST_FILE, Key::CLOSING));
                    inodes.extend(
                        places.map(|place| place.key.inode()).filter(|&inode| wanted(inode)),
                    );
                }
            }
        }
        inodes.sort_unstable();
        inodes.dedup();
        Ok(inodes)
    }

    fn directories(&self) -> Result<Vec<u64>> {
        Ok(self
            .sessions
            .iter()
            .flat_map(|session| &session.catalog().directories)
            .copied()
            .collect())
    }

    fn inode_count(&self) -> u64 {
        let counts = self
            .sessions
            .iter()
            .map(|session| session.header().directories.saturating_add(session.header().files));
        counts.max().unwrap_or(0)
    }

    fn directory(&self, inode: u64) -> Result<Directory> {
        self.directory_with(inode, Names::Sound)
    }

    fn guess_directory(&self, inode: u64) -> Result<Directory> {
        self.directory_with(inode, Names::AlsoDoubtful)
    }

    fn salvage_root(&self) -> Result<Directory> {
        Ok(self.sessions[0].directory(self.root(), Names::Sound))
    }

    fn read(
        &self,
        inode: u64,
        mut offset: u64,
        mut buffer: &mut [u8],
    ) -> Result<Vec<DamagedRange>> {
        let held = self.held(inode)?;
        let mut damaged = Vec::new();
        while !buffer.is_empty() && offset < held.stored.inode.metadata.size {
            let span = self.span(&held, offset);
            let (part, rest) = buffer.split_at_mut(at_most(span.end - offset, buffer.len()));
            damaged.extend(Self::fill(&span.source, Access::Read, offset, part));
            (offset, buffer) = (offset + part.len() as u64, rest);
        }
        Ok(damaged)
    }

    fn next_data(&self, inode: u64, mut offset: u64) -> Result<Option<Range<u64>>> {
        let held = self.held(inode)?;
        while offset < held.stored.inode.metadata.size {
            match self.span(&held, offset) {
                Span { end, source: Source::Hole } => offset = end,
                Span { end, .. } => return Ok(Some(offset..end)),
            }
        }
        Ok(None)
    }

    fn check(&self, inode: u64, visit: VisitData<'_>) -> Result<Vec<DamagedRange>> {
        let held = self.held(inode)?;
        let metadata = &held.stored.inode.metadata;
        let access = if metadata.kind == FileKind::File { Access::Skim } else { Access::Read };
        let mut buffer = vec![0; at_most(metadata.size, CHECKED_AT_ONCE)];
        let (mut offset, mut damaged) = (0, Vec::<DamagedRange>::new());
        while offset < metadata.size {
            let Span { mut end, source } = self.span(&held, offset);
            let found = match source {
                Source::Hole | Source::Earlier => Vec::new(),
                Source::Lost(damage) => vec![DamagedRange { range: offset..end, damage }],
                Source::Data { .. } => {
                    let part = &mut buffer[..at_most(end - offset, CHECKED_AT_ONCE)];
                    end = offset + part.len() as u64;
                    let mut found = Self::fill(&source, access, offset, part);
                    match (found.last_mut(), &source) {
                        (None, _) => visit(offset, part),
                        // A forged length must not be read to its end.
                        (Some(last), Source::Data { file, at, .. }) if *at >= file.len_so_far() => {
                            end = self.span(&held, offset).end;
                            last.range.end = end;
                        }
                        _ => {}
                    }
                    found
                }
            };
            for next in found {
                match damaged.last_mut() {
                    Some(last)
                        if last.range.end == next.range.start
                            && last.damage.kind() == next.damage.kind() =>
                    {
                        last.range.end = next.range.end;
                    }
                    _ => damaged.push(next),
                }
            }
            offset = end;
        }
        Ok(damaged)
    }

    fn attributes(&self, inode: u64) -> Result<(StoredAttributes, Option<Damage>)> {
        let held = self.held(inode)?;
        Ok(if held.has_attributes {
            self.sessions[held.session].attributes(held.first)
        } else {
            Default::default()
        })
    }

    fn scan(&self) {
        for file in self.files() {
            file.scan();
            if let Some(records) = &file.walker.bytes.records {
                records.check_all();
            }
        }
    }

    fn problems(&self) -> Vec<Damage> {
        let mut problems = self.stream_damage();
        problems
            .extend(self.sessions.iter().flat_map(|session| session.catalog().problems.clone()));
        problems.extend(self.files().flat_map(MediaFile::problems));
        problems.extend(self.missing());
        problems
    }

    fn remarks(&self) -> Vec<String> {
        Vec::new()
    }

    fn bytes(&self) -> u64 {
        self.files().map(MediaFile::len_so_far).sum()
    }

    fn inventory(&self) -> Inventory {
        let mut volumes = Vec::new();
        for (before, session) in self.numbered_sessions() {
            for volume in (1..=session.volumes())
                .take(session.parts.len() + crate::archive::volumes::MAX_LISTED)
            {
                let part =
                    session.parts.iter().find(|part| part.volume == volume).map(|part| &part.file);
                volumes.push(Volume {
                    number: before.saturating_add(volume),
                    origin: part.map(|file| Origin {
                        name: file.stream.name.clone(),
                        wrappings: file.stream.wrappings.clone(),
                    }),
                    first_inode: part.map(|file| file.header().start.inode),
                });
            }
        }
        Inventory { volumes, has_all_volumes: self.missing().is_empty(), ..Inventory::default() }
    }

    fn volumes_of(&self, inode: u64) -> Option<RangeInclusive<u32>> {
        self.files().nth(1)?;
        let held = self.find(inode).ok()?;
        let sessions = Vec::from_iter(self.numbered_sessions());
        let newest = sessions.len() - 1 - held.session;
        let volume = |index: usize, key| {
            let (before, session) = sessions[index];
            Some(before.saturating_add(session.parts[session.part_of(key).unwrap_or(0)].volume))
        };
        let is_continued = held.first.offset > 0 && newest > 0;
        let key = Key::file(inode, 0);
        match held.first.is_directory() {
            true => volume(newest, Key::START).map(|only| only..=only),
            false => Some(
                volume(newest - usize::from(is_continued), key)?
                    ..=volume(newest, key.for_attributes())?,
            ),
        }
    }

    fn is_slow(&self) -> bool {
        false
    }

    /// Its directories are read at once, and a walk from file to file has the medium's read-ahead.
    fn prefetch(&self, inodes: &mut Vec<u64>, _: Need) {
        inodes.retain(|&inode| !self.selects_file(inode));
    }

    fn arrival(&self) -> Option<&dyn Arrival> {
        if self.files().any(|file| file.wanted_data.is_some()) { Some(self) } else { None }
    }
}
