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
use crate::medium::Joined;
use crate::source::foreign::{Beside, Foreign};
use crate::source::layer::{Layer, Origin, Role};
use crate::source::split::names;
use crate::source::workspace::Workspace;
use crate::text::Escaped;

/// A container with more is not searched for dumps.
const MAX_MEMBERS: usize = 10_000;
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
    fn open(&self, member: Layer, work: &mut Workspace) -> Result<Vec<Layer>>;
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

fn open_members<C: Content>(
    layer: &Layer,
    work: &mut Workspace,
    list: impl FnOnce() -> Index<C>,
) -> Result<Peeled> {
    let is_lasting = |index: &Index<C>| index.warnings.is_empty();
    let index = layer.slot.cached(C::NAME, list, is_lasting);
    work.warn(layer, index.warnings.iter().cloned());
    if index.is_full() {
        return Ok(layer
            .clone()
            .into_foreign(C::WITHOUT_DUMP.with_too_many_members(MAX_MEMBERS))
            .into());
    }
    work.count_members(index.members.len())?;
    let mut inner = Vec::new();
    for (number, (member, is_wanted)) in
        index.members.iter().zip(wanted(&index.members)).enumerate()
    {
        let unopened = layer_of::<C>(layer, member, number);
        match &member.foreign {
            Some(foreign) if !is_wanted => {
                inner.push(passed_over(unopened, member.len, foreign.clone()))
            }
            _ => inner.extend(member.content.open(unopened, work)?),
        }
    }
    Ok(Peeled { inner, end: index.end, container: Some(C::WITHOUT_DUMP) })
}

/// What to keep of a container's `members` once they are examined: the dumps, and a short list of
/// the rest. With no dump among them, it is `without_dump` as a whole.
pub fn sum_up(
    container: &Layer,
    members: Vec<Layer>,
    without_dump: Foreign,
    work: &mut Workspace,
) -> Vec<Layer> {
    let (mut others, mut dumps): (Vec<_>, Vec<_>) =
        members.into_iter().partition(|member| member.foreign().is_some());
    log::debug!(
        "{}: {} members may give a dump, and {} do not",
        container.name,
        dumps.len(),
        others.len()
    );
    others.sort_by_key(|other| hidden_dump(other).is_none());
    if dumps.is_empty() {
        let hidden = others.into_iter().find(|other| hidden_dump(other).is_some());
        return vec![hidden.unwrap_or_else(|| container.clone().into_foreign(without_dump))];
    }
    let unlisted = others.split_off(others.len().min(MAX_LISTED));
    for other in &others {
        if let Some(foreign) = hidden_dump(other) {
            work.remark(other, SourceRemarkKind::NoDump(foreign.described_in(&[])));
        }
    }
    dumps.extend(others);
    if !unlisted.is_empty() {
        let len = unlisted.iter().fold(0, |sum: u64, other| sum.saturating_add(other.medium.len()));
        dumps.push(passed_over(container.clone(), len, Foreign::more_members(unlisted.len())));
    }
    dumps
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
        // Two members may have one name.
        slot: inner.slot.within(number.to_string()),
        origin: Origin { role: Role::Member, file: Some(member.path().into()), ..inner.origin },
        ..inner
    }
}

fn passed_over(member: Layer, len: u64, foreign: Foreign) -> Layer {
    let mut zeros = Joined::default();
    zeros.push_zeros(len);
    Layer { medium: Arc::new(zeros), ..member }.into_foreign(foreign)
}

/// What `layer` is, if it may be a dump in a form that we can't open.
fn hidden_dump(layer: &Layer) -> Option<&Foreign> {
    layer.foreign().filter(|foreign| foreign.beside == Beside::MayHideDump)
}
