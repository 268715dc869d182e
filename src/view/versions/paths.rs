//! Numbers for the paths under `.dumpfs/versions` that have been visited.

use std::collections::HashMap;

/// A hash of the path, so that a number kept from an earlier mount is unlikely to mean another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PathId(pub u64);

impl PathId {
    pub const ROOT: Self = Self(2);
}

#[derive(Default)]
pub struct PathTable {
    /// Each path's parent and last name.
    paths: HashMap<PathId, (PathId, Box<[u8]>)>,
}

impl PathTable {
    pub fn add(&mut self, parent: PathId, name: &[u8]) -> PathId {
        let mut hasher = crc32fast::Hasher::new_with_initial(parent.0 as u32);
        hasher.update(name);
        let mut id = PathId(PathId::ROOT.0 + 1 + u64::from(hasher.finalize()));
        loop {
            let (owner, owners_name) =
                self.paths.entry(id).or_insert_with(|| (parent, name.into()));
            if *owner == parent && **owners_name == *name {
                return id;
            }
            id.0 += 1;
        }
    }

    /// `None` for a number that was never given out.
    pub fn names_along(&self, mut path: PathId) -> Option<Vec<Box<[u8]>>> {
        let mut names = Vec::new();
        while path != PathId::ROOT {
            let (parent, name) = self.paths.get(&path)?;
            names.push(name.clone());
            path = *parent;
        }
        names.reverse();
        Some(names)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_with_one_hash_get_numbers_of_their_own() {
        // A well-known collision of CRC-32.
        assert_eq!(crc32fast::hash(b"codding"), crc32fast::hash(b"gnu"));
        let mut table = PathTable::default();
        let [first, second, again] =
            [&b"codding"[..], b"gnu", b"codding"].map(|name| table.add(PathId(0), name));
        assert!(first != second && first == again);
    }
}
