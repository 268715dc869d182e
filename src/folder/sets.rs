//! Sorting files into the sets that have to be opened together.
//!
//! Most sets are one file. Files are joined if they hold volumes or copies of one dump, parts of
//! one Amanda image, or pieces that split(1) made.

use std::collections::{BTreeMap, HashMap};
use std::slice;

use super::Shared;
use super::heads::{Head, VolumeStart};
use super::names::{is_later_piece, may_be_first_piece};
use super::walk::File;
use crate::format::{Label, Uuid};

/// A file, and what it begins with.
pub type Member = (File, Head);

/// The sets, in the order of their first files, and the files that are in none.
pub fn group(members: Vec<Member>, shared: &Shared) -> (Vec<Vec<Member>>, Vec<Member>) {
    let mut forest = Forest((0..members.len()).collect());
    let mut by_key: HashMap<Key, Vec<(usize, &Label)>> = HashMap::new();
    let mut by_image = HashMap::new();
    for (index, (_, head)) in members.iter().enumerate() {
        for VolumeStart { label, .. } in &head.volumes {
            for key in keys(label) {
                let rivals = by_key.entry(key).or_default();
                match rivals.iter().find(|(_, other)| label.is_same_dump(other)) {
                    Some(&(other, _)) => forest.join(other, index),
                    None => rivals.push((index, label)),
                }
            }
        }
        if let Some(image) = &head.amanda_image {
            forest.join(*by_image.entry(image).or_insert(index), index);
        }
        for piece in 1..=later_pieces(&members[index..], shared) {
            forest.join(index, index + piece);
        }
    }
    let mut sets: BTreeMap<usize, Vec<Member>> = BTreeMap::new();
    for (index, member) in members.into_iter().enumerate() {
        sets.entry(forest.root(index)).or_default().push(member);
    }
    let has_dump = |set: &Vec<Member>| set.iter().any(|(_, head)| head.is_of_a_dump());
    let (sets, others): (_, Vec<_>) = sets.into_values().partition(has_dump);
    (sets, others.concat())
}

/// Two labels of one dump have one of these in common.
#[derive(PartialEq, Eq, Hash)]
enum Key {
    Dates(i64, i64),
    Id(Uuid),
}

fn keys(label: &Label) -> Vec<Key> {
    match label.ids {
        Some(ids) => [ids.dump].into_iter().chain(ids.resumes).map(Key::Id).collect(),
        None => vec![Key::Dates(label.date, label.base_date)],
    }
}

/// How many of the files after the first are the rest of it.
fn later_pieces(members: &[Member], shared: &Shared) -> usize {
    let (first, head) = &members[0];
    if head.volumes.is_empty() || !may_be_first_piece(first.name()) {
        return 0;
    }
    let continues = |pair: &&[Member]| {
        let ((earlier, _), (later, later_head)) = (&pair[0], &pair[1]);
        earlier.path.parent() == later.path.parent()
            && is_later_piece(first.name(), later.name())
            && later.size > 0
            && !later_head.begins_volume
    };
    let count = members.windows(2).take_while(continues).count();
    let is_whole = || {
        let opened = shared.open(slice::from_ref(first));
        opened.is_ok_and(|(dumps, _)| dumps.iter().all(|dump| dump.inventory().has_all_volumes))
    };
    // Numbered files need not be pieces. But only pieces are of one size.
    if count > 0 && members[1].0.size != first.size && is_whole() { 0 } else { count }
}

/// Disjoint sets of indexes. Each entry leads to a lower one, or to itself.
struct Forest(Vec<usize>);

impl Forest {
    fn root(&mut self, mut index: usize) -> usize {
        while self.0[index] != index {
            self.0[index] = self.0[self.0[index]];
            index = self.0[index];
        }
        index
    }

    fn join(&mut self, one: usize, other: usize) {
        let (one, other) = (self.root(one), self.root(other));
        self.0[one.max(other)] = one.min(other);
    }
}
