//! Where each file system stands in a backup's tree.
//!
//! Named archives are numbered: `/1`, `/2`. In a folder each stands at its mount point, under its
//! host: `/alpha/home`. One whose mount point is unknown, or belongs to another, gets a name that
//! begins with `@`: `/alpha/@dev-sda3`. Only the labels decide, so a file system has the same
//! place at every date and under any file name.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashSet};

use bstr::ByteSlice;

use super::State;
use crate::date;
use crate::error::{Error, ErrorKind, Result};
use crate::format::Label;
use crate::text::Escaped;
use crate::tree::names_along;

/// For the formats before 4.3BSD, which name no host.
const UNKNOWN_HOST: &[u8] = b"unknown-host";
/// Leaves room in a file name for a date and a counter.
const MAX_NAME_LEN: usize = 200;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Layout {
    /// One file system is the top, and several are `/1`, `/2` and so on.
    Numbered,
    Hosts,
    /// The tree of the host with this name is the top.
    Host(Vec<u8>),
}

/// A file system's place among hosts.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    /// Fit to be a file name.
    pub host: Vec<u8>,
    /// Below the host: empty, `/home` or `/@dev-sda3`.
    pub path: Vec<u8>,
}

impl Layout {
    /// The path of the top of the file system that has `index` among `count`.
    pub fn top(&self, position: &Position, index: usize, count: usize) -> Vec<u8> {
        match self {
            Self::Numbered if count == 1 => Vec::new(),
            Self::Numbered => format!("/{}", index + 1).into_bytes(),
            Self::Hosts => [b"/", &*position.host, &position.path].concat(),
            Self::Host(_) => position.path.clone(),
        }
    }
}

/// The position of each file system, given the labels of its dumps, oldest first.
pub fn positions(file_systems: &[Vec<&Label>]) -> Vec<Position> {
    // The order of claims. Dumps of all of a file system come before those of a subtree. Then the
    // one begun last is the one in use, as after a move to a new disk or format.
    let mut order: Vec<usize> = (0..file_systems.len()).collect();
    order.sort_by_key(|&index| {
        let first = file_systems[index][0];
        let is_partial = first.is_partial || first.file_system.contains_str(" (dir ");
        (is_partial, Reverse(first.date), &first.file_system, &first.device)
    });
    let mut taken = HashSet::new();
    let mut placed: Vec<(usize, Position)> = Vec::new();
    for index in order {
        let labels = &file_systems[index];
        let host = labels.iter().rev().map(|label| &label.host).find(|host| !host.is_empty());
        let host = host_name(host.map_or(&[], |host| host));
        let free = wanted_paths(labels)
            .map(|path| Position { host: host.clone(), path })
            .find(|position| taken.insert((position.host.clone(), position.path.clone())));
        placed.extend(free.map(|position| (index, position)));
    }
    placed.sort();
    placed.into_iter().map(|(_, position)| position).collect()
}

/// From the best on, without end.
fn wanted_paths(labels: &[&Label]) -> impl Iterator<Item = Vec<u8>> + use<> {
    let mount_point = labels.iter().rev().find_map(|label| label.mount_point());
    let at_mount_point = mount_point
        .map(|path| bstr::concat(names_along(path).into_iter().flat_map(|name| [b"/", name])));
    let first = labels[0];
    let known: &[u8] = if mount_point.is_some() { &first.file_system } else { b"" };
    let description = [known, b" ", &first.device].concat();
    let words = description.fields_with(|character| !character.is_alphanumeric());
    let mut name = bstr::join("-", words);
    name.truncate(MAX_NAME_LEN);
    let name = [&b"/@"[..], if name.is_empty() { b"unnamed" } else { &name }].concat();
    let begun = date::format_utc(first.date, "-%Y-%m-%dT%H%M%SZ");
    let counted = (2u64..).map(|count| format!("-{count}"));
    let suffixes = [String::new(), begun].into_iter().chain(counted);
    at_mount_point.into_iter().chain(suffixes.map(move |end| [&name, end.as_bytes()].concat()))
}

/// A host's name as one file name, with `%HH` for `/`, `%`, controls and a leading dot.
pub fn host_name(host: &[u8]) -> Vec<u8> {
    if host.is_empty() {
        return UNKNOWN_HOST.into();
    }
    let mut name = Vec::new();
    for (index, &byte) in host.iter().enumerate() {
        if b"/%".contains(&byte) || byte.is_ascii_control() || (index, byte) == (0, b'.') {
            name.extend(format!("%{byte:02X}").bytes());
        } else {
            name.push(byte);
        }
    }
    name.truncate(MAX_NAME_LEN);
    name
}

/// The host that the user means: by its name in the tree or the label, or without its domain.
pub fn find_host(wanted: &[u8], positions: &[Position]) -> Result<Vec<u8>> {
    let hosts: BTreeSet<&[u8]> = positions.iter().map(|position| &*position.host).collect();
    let escaped = host_name(wanted);
    if let Some(host) = hosts.get(wanted).or(hosts.get(&*escaped)) {
        return Ok(host.to_vec());
    }
    let is_short_for = |host: &&&[u8]| host.starts_with(&[wanted, b"."].concat());
    if let [only] = Vec::from_iter(hosts.iter().filter(is_short_for))[..] {
        return Ok(only.to_vec());
    }
    let names = Vec::from_iter(hosts.iter().map(|host| Escaped(host).to_string()));
    let message = format!("there is no dump of the host {}", Escaped(wanted));
    Err(Error::new(ErrorKind::NotFound, message)
        .with_hint(format!("the hosts are: {}", names.join(", "))))
}

impl State {
    /// `alpha:/home`, or as much of that as the label says.
    pub fn host_and_file_system(&self) -> String {
        let label = &self.dump.label;
        let name = if self.mount_point().is_some() { &label.file_system } else { &label.device };
        format!("{}:{}", Escaped(&host_name(&label.host)), Escaped(name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_file_system_gets_a_place_of_its_own_in_any_order() {
        let label = |host: &str, file_system: &str, device: &str, date| Label {
            host: host.into(),
            file_system: file_system.into(),
            device: device.into(),
            date,
            ..Label::default()
        };
        let mut cases = [
            (label("a", "/", "/dev/sda1", 1), "/a"),
            (label("a", "/home", "/dev/sda2", 1), "/a/@home-dev-sda2"),
            (label("a", "/home/", "/dev/sdb1", 2), "/a/home"),
            (label("a", "/home (dir /ann)", "/dev/sdb1", 3), "/a/@home-dir-ann-dev-sdb1"),
            (label("a", "an unlisted file system", "/dev/loop0", 1), "/a/@dev-loop0"),
            (label("..", "/../../etc", "", 1), "/%2E./etc"),
            (label("a/b", "/", "", 1), "/a%2Fb"),
            (label("", "", "", 9), "/unknown-host/@unnamed"),
            (label("", "", "", 0), "/unknown-host/@unnamed-1970-01-01T000000Z"),
        ];
        for _ in 0..2 {
            let labels = Vec::from_iter(cases.iter().map(|(label, _)| vec![label]));
            for (position, (_, expected)) in positions(&labels).iter().zip(&cases) {
                assert_eq!(Layout::Hosts.top(position, 0, 1).as_bstr(), *expected);
            }
            cases.reverse();
        }
    }
}
