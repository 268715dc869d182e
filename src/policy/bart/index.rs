//! Finding the few lines that might admit a path, however many there are.
//!
//! Subtrees form a trie. At each of its nodes a line is filed under a pattern that must match,
//! if it has one. The index only narrows the search: [`SubtreeLine::admits`] decides.
//!
//! With the lines `/usr *.c`, `/usr *.h` and `/var`, the node for `/usr` files the first two under
//! `*.c` and `*.h`. For `/usr/src/a.c`, the cursor of `/usr/src` lists that node as covering it,
//! and the name `a.c` selects the first line alone.

use std::collections::HashMap;

use super::line::{SubtreeLine, Target};
use crate::policy::path;
use crate::policy::pattern::{Pattern, PatternSet};

/// Numbers, each filed under a pattern.
#[derive(Default)]
struct PatternMap {
    patterns: PatternSet,
    numbers: Vec<usize>,
}

impl PatternMap {
    fn new<'a>(pairs: impl IntoIterator<Item = (&'a Pattern, usize)>) -> Self {
        let (patterns, numbers): (Vec<_>, _) = pairs.into_iter().unzip();
        Self { patterns: patterns.into_iter().cloned().collect(), numbers }
    }

    /// A number may come more than once.
    fn each(&self, name: &[u8], mut found: impl FnMut(usize)) {
        if !self.numbers.is_empty() {
            self.patterns.each(name, |at| found(self.numbers[at]));
        }
    }
}

/// The lines that share a subtree.
#[derive(Default)]
struct SubtreeNode {
    depth: usize,
    children: PatternMap,
    /// Rising.
    unfiled: Vec<usize>,
    by_file_name: PatternMap,
    by_directory_name: PatternMap,
    /// The most names in a pattern of `by_directory_name`.
    longest_directory_pattern: usize,
}

pub struct LineIndex(Vec<SubtreeNode>);

/// What the index knows of one directory.
#[derive(Clone, Debug, Default)]
pub struct IndexCursor {
    depth: usize,
    /// The nodes whose subtree is this very directory.
    frontier: Vec<usize>,
    /// The nodes with lines whose subtree is this directory or one above.
    covering: Vec<usize>,
    /// The lines whose directory pattern has been seen on the way, rising.
    activated: Vec<usize>,
    /// Subtrees shallower than this are walked no further than some mount point above...
    min_subtree_depth: usize,
    /// ...and shallower than this, no further than here.
    min_subtree_depth_inside: usize,
}

impl IndexCursor {
    /// Whether the walk of a line's subtree gets as far as `target`.
    pub(super) fn is_walked(&self, line: &SubtreeLine, target: Target<'_>) -> bool {
        line.subtree.len()
            >= if target.is_directory {
                self.min_subtree_depth
            } else {
                self.min_subtree_depth_inside
            }
    }

    /// Notes that the directory begins a file system of another type.
    pub fn cross_into_other_file_system(&mut self) {
        self.min_subtree_depth_inside = self.depth;
    }
}

/// The patterns that a line could be filed under: whether for directories, and how many names.
fn keys(line: &SubtreeLine) -> impl Iterator<Item = (&Pattern, bool, usize)> {
    line.modifiers.iter().filter(|modifier| !modifier.negated).filter_map(|modifier| {
        // After a wildcard, compare tests directory patterns against parts of names.
        if modifier.for_directories && !line.is_plain() {
            return None;
        }
        let glob =
            if modifier.for_directories { modifier.globs.first() } else { modifier.globs.last() };
        Some((glob?, modifier.for_directories, modifier.globs.len()))
    })
}

impl SubtreeNode {
    fn file(&mut self, lines: &[SubtreeLine], numbers: &[usize]) {
        let mut sharers = HashMap::<_, usize>::new();
        for key in numbers.iter().flat_map(|&number| keys(&lines[number])) {
            *sharers.entry(key).or_default() += 1;
        }
        let (mut files, mut directories) = (Vec::new(), Vec::new());
        for &number in numbers {
            match keys(&lines[number]).min_by_key(|key| sharers[key]) {
                None => self.unfiled.push(number),
                Some((glob, false, _)) => files.push((glob, number)),
                Some((glob, true, names)) => {
                    directories.push((glob, number));
                    self.longest_directory_pattern = self.longest_directory_pattern.max(names);
                }
            }
        }
        (self.by_file_name, self.by_directory_name) =
            (PatternMap::new(files), PatternMap::new(directories));
    }

    fn has_lines(&self) -> bool {
        self.unfiled.len() + self.by_file_name.numbers.len() + self.longest_directory_pattern > 0
    }
}

impl LineIndex {
    pub fn new(lines: &[SubtreeLine]) -> Self {
        let mut unbuilt = vec![(0, HashMap::new(), Vec::new())];
        for (number, line) in lines.iter().enumerate() {
            let mut at = 0;
            for glob in &line.subtree {
                let (fresh, depth) = (unbuilt.len(), unbuilt[at].0 + 1);
                at = *unbuilt[at].1.entry(glob).or_insert(fresh);
                if at == fresh {
                    unbuilt.push((depth, HashMap::new(), Vec::new()));
                }
            }
            unbuilt[at].2.push(number);
        }
        let nodes = unbuilt.into_iter().map(|(depth, children, numbers)| {
            let mut node = SubtreeNode {
                depth,
                children: PatternMap::new(children),
                ..SubtreeNode::default()
            };
            node.file(lines, &numbers);
            node
        });
        Self(nodes.collect())
    }

    pub fn root(&self) -> IndexCursor {
        let covering = if self.0[0].has_lines() { vec![0] } else { Vec::new() };
        IndexCursor { frontier: vec![0], covering, ..IndexCursor::default() }
    }

    pub fn enter(&self, parent: &IndexCursor, name: &[u8]) -> IndexCursor {
        let mut cursor = IndexCursor {
            depth: parent.depth + 1,
            frontier: Vec::new(),
            covering: parent.covering.clone(),
            activated: parent.activated.clone(),
            min_subtree_depth: parent.min_subtree_depth_inside,
            min_subtree_depth_inside: parent.min_subtree_depth_inside,
        };
        for &node in &parent.covering {
            self.0[node].by_directory_name.each(name, |line| cursor.activated.push(line));
        }
        for &node in &parent.frontier {
            self.0[node].children.each(name, |child| cursor.frontier.push(child));
        }
        for numbers in [&mut cursor.activated, &mut cursor.frontier] {
            numbers.sort_unstable();
            numbers.dedup();
        }
        cursor.covering.extend(cursor.frontier.iter().filter(|&&node| self.0[node].has_lines()));
        cursor
    }

    /// Whether some subtree lies further down than the directory.
    pub fn goes_deeper(&self, cursor: &IndexCursor) -> bool {
        cursor.frontier.iter().any(|&node| !self.0[node].children.numbers.is_empty())
    }

    /// The lines whose subtree holds the directory, and whose walk goes into it.
    pub fn walking_into(&self, cursor: &IndexCursor) -> impl Iterator<Item = usize> {
        let covering = cursor.covering.iter().map(|&node| &self.0[node]);
        covering.filter(|node| node.depth >= cursor.min_subtree_depth_inside).flat_map(|node| {
            let filed = node.by_file_name.numbers.iter().chain(&node.by_directory_name.numbers);
            node.unfiled.iter().chain(filed).copied()
        })
    }

    /// The last of the likely lines that is `wanted`. `cursor` is a directory's own, and otherwise
    /// the parent's.
    pub fn last(
        &self,
        cursor: &IndexCursor,
        target: Target<'_>,
        mut wanted: impl FnMut(usize) -> bool,
    ) -> Option<usize> {
        let mut best = None;
        let mut offer = |rising: &[usize]| {
            let mut later = rising.iter().rev().take_while(|&&line| Some(line) > best);
            best = later.find(|&&line| wanted(line)).copied().or(best);
        };
        offer(&cursor.activated);
        let name = path::split(target.path).1;
        let mut search = |node: usize| {
            let node = &self.0[node];
            offer(&node.unfiled);
            if !target.is_directory {
                node.by_file_name.each(name, |line| offer(&[line]));
            } else if cursor.depth < node.depth + node.longest_directory_pattern {
                // The program admits a directory that is too shallow to be tested.
                offer(&node.by_directory_name.numbers);
            }
        };
        cursor.covering.iter().rev().copied().for_each(&mut search);
        if !target.is_directory {
            cursor.frontier.iter().for_each(|&node| self.0[node].children.each(name, &mut search));
        }
        best
    }
}
