//! tar and zip files: dumps among their members are read, and the other members passed over.
//!
//! A container may hold thousands of other files. So its index takes one look at the start of each
//! member, and only those that may be or hold a dump are peeled, with the pieces whose names follow
//! theirs. If no dump comes of it, the container is named for what it is.

pub mod tar;
pub mod zip;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Peeled;
use crate::damage::{SourceRemarkKind, WrappingDamage};
use crate::error::Result;
use crate::medium::{InMemory, Joined, SharedMedium};
use crate::source::foreign::{self, Beside, Foreign};
use crate::source::headers::SignatureAt;
use crate::source::layer::{Layer, Origin, Stage};
use crate::source::peel::Peeler;
use crate::source::shape;
use crate::source::split::names;
use crate::text::Escaped;

/// A container with more is not searched for dumps.
const MAX_MEMBERS: usize = 10_000;
/// How much of a member is looked at. A dump that has lost its start shows a header this soon.
const SAMPLE_LEN: usize = 520 << 10;
/// `info` names this many of the members that are passed over, and counts the rest.
const MAX_LISTED: usize = 20;

/// A regular file in a container. `C` says where its bytes are.
#[derive(Serialize, Deserialize)]
struct Member<C> {
    name: Vec<u8>,
    len: u64,
    content: C,
    /// What it is, if its start shows no sign of a dump.
    foreign: Option<Foreign>,
}

#[derive(Serialize, Deserialize)]
struct Index<C> {
    /// The listing stops at one more than [`MAX_MEMBERS`].
    members: Vec<Member<C>>,
    warnings: Vec<WrappingDamage>,
    /// Where bytes follow that are no part of the container.
    end: Option<u64>,
}

/// Where a member's bytes are, in one kind of container.
trait Content: Serialize + serde::de::DeserializeOwned {
    /// As `info` names the wrapping.
    const NAME: &str;
    const WITHOUT_DUMP: Foreign;

    /// `member` is ready but for its medium, which is the container's.
    fn open(&self, member: Layer, peeler: &mut Peeler) -> Result<Vec<Layer>>;
}

impl<C> Index<C> {
    fn new() -> Self {
        Self { members: Vec::new(), warnings: Vec::new(), end: None }
    }

    fn is_full(&self) -> bool {
        self.members.len() > MAX_MEMBERS
    }
}

impl<C> Member<C> {
    fn path(&self) -> &Path {
        Path::new(OsStr::from_bytes(&self.name))
    }
}

/// What a member that begins with `sample` is, unless it may be or hold a dump.
fn classify(sample: Vec<u8>) -> Option<Foreign> {
    let has_header = SignatureAt::all_in(0, &sample).any(|found| found.header.is_plausible);
    let sample = InMemory(sample);
    if has_header || shape::near_start(&sample).is_some() {
        return None;
    }
    Some(foreign::by_signature(&sample).unwrap_or_else(|| foreign::by_looks(&sample)))
}

fn peel<C: Content>(
    layer: &Layer,
    peeler: &mut Peeler,
    list: impl FnOnce() -> Index<C>,
) -> Result<Peeled> {
    let is_lasting = |index: &Index<C>| index.warnings.is_empty();
    let index = layer.slot.cached(C::NAME, list, is_lasting);
    peeler.warn(layer, index.warnings.iter().cloned());
    let whole_as = |foreign| Layer { stage: Stage::Foreign(foreign), ..layer.clone() };
    if index.is_full() {
        return Ok(whole_as(C::WITHOUT_DUMP.with_too_many_members(MAX_MEMBERS)).into());
    }
    peeler.count_members(index.members.len())?;
    let mut inner = Vec::new();
    for (number, (member, is_wanted)) in
        index.members.iter().zip(wanted(&index.members)).enumerate()
    {
        let unopened = layer_of::<C>(layer, member, number);
        match &member.foreign {
            Some(foreign) if !is_wanted => {
                inner.push(passed_over(unopened, member.len, foreign.clone()))
            }
            _ => inner.extend(member.content.open(unopened, peeler)?),
        }
    }
    let (mut others, mut dumps): (Vec<_>, Vec<_>) = peeler
        .examine_all(inner)?
        .into_iter()
        .partition(|it| matches!(it.stage, Stage::Foreign(_)));
    log::debug!(
        "{}: {} members may give a dump, and {} do not",
        layer.name,
        dumps.len(),
        others.len()
    );
    others.sort_by_key(|other| !may_hide_dump(other));
    if dumps.is_empty() {
        let hidden = others.into_iter().next().filter(may_hide_dump);
        let inner = vec![hidden.unwrap_or_else(|| whole_as(C::WITHOUT_DUMP))];
        return Ok(Peeled { inner, end: index.end });
    }
    dumps.extend(summed_up(layer, others));
    Ok(Peeled { inner: dumps, end: index.end })
}

/// For each member, whether to open it. A later piece of a split file shows nothing at its start.
fn wanted<C>(members: &[Member<C>]) -> Vec<bool> {
    let mut wanted: Vec<_> = members.iter().map(|member| member.foreign.is_none()).collect();
    let mut by_name: Vec<_> = (0..members.len()).collect();
    by_name.sort_by_cached_key(|&at| names::order(members[at].path()));
    for pair in by_name.windows(2) {
        let (earlier, later) = (&members[pair[0]], &members[pair[1]]);
        let continues = later.len <= earlier.len
            && names::missing_between(earlier.path(), later.path()).is_some();
        wanted[pair[1]] |= wanted[pair[0]] && continues;
    }
    wanted
}

fn layer_of<C: Content>(container: &Layer, member: &Member<C>, number: usize) -> Layer {
    let inner = container.unwrapped(C::NAME, container.medium.clone());
    let inner = inner.part(&Escaped(&member.name).to_string());
    Layer {
        file: Some(member.path().into()),
        // Two members may have one name.
        slot: inner.slot.within(number.to_string()),
        origin: Origin::Member,
        ..inner
    }
}

fn passed_over(member: Layer, len: u64, foreign: Foreign) -> Layer {
    Layer { medium: zeros(len), stage: Stage::Foreign(foreign), ..member }
}

fn zeros(len: u64) -> SharedMedium {
    let mut zeros = Joined::default();
    zeros.push_zeros(len);
    Arc::new(zeros)
}

fn may_hide_dump(layer: &Layer) -> bool {
    matches!(&layer.stage, Stage::Foreign(foreign) if foreign.beside == Beside::MayHideDump)
}

/// Warns of the members that may be dumps that we can't open, and shortens the list of the rest.
fn summed_up(container: &Layer, mut others: Vec<Layer>) -> Vec<Layer> {
    let unlisted = others.split_off(others.len().min(MAX_LISTED));
    for other in others.iter_mut().filter(|other| may_hide_dump(other)) {
        if let Stage::Foreign(foreign) = &other.stage {
            other.remarks.push(SourceRemarkKind::NoDump(foreign.described_in(&[])));
        }
    }
    if !unlisted.is_empty() {
        let len = unlisted.iter().fold(0, |sum: u64, it| sum.saturating_add(it.medium.len()));
        others.push(passed_over(container.clone(), len, Foreign::more_members(unlisted.len())));
    }
    others
}
