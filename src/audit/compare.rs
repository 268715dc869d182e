//! Comparing two sides: settling what must be read of a tree, and then reporting.

use std::collections::HashMap;

use super::digest::Algorithm;
use super::manifest::Manifest;
use super::report::{Reported, in_force, report};
use super::side::{Side, both};
use crate::error::{Error, Result};
use crate::policy::bart::{Checks, Keyword, Keywords};

pub struct Comparison {
    /// The control, then the test.
    pub sides: [Side; 2],
    pub checks: Checks,
}

impl Comparison {
    pub fn run(mut self, mut found: impl FnMut(Reported<'_>) -> Result<()>) -> Result<()> {
        let advice = [self.advice(0)?, self.advice(1)?].concat();
        advice.into_iter().try_for_each(|advice| found(Reported::Advice(advice)))?;
        if let [Side::Tree(control), Side::Tree(test)] = &mut self.sides {
            let both = control.conventions.solaris_devices && test.conventions.solaris_devices;
            (control.conventions.solaris_devices, test.conventions.solaris_devices) = (both, both);
        }
        self.include_what_a_manifest_lists()?;
        if !self.compares_anything()? {
            let advice = "no path was compared: neither side has one that the rules check";
            found(Reported::Advice(advice.into()))?;
        }
        self.take_checksums()?;
        report(&self.sides, self.checks, found)
    }

    /// Warns where the way a manifest was made will add false differences or hide real ones.
    fn advice(&mut self, side: usize) -> Result<Vec<String>> {
        let (Some(manifest), other) = (self.sides[side].manifest(), &self.sides[1 - side]) else {
            return Ok(Vec::new());
        };
        let mut any = |letters: &[u8], keyword| -> Result<bool> {
            for entry in other.entries()? {
                let entry = entry?;
                if letters.contains(&entry.letter())
                    && in_force(&mut self.checks, [Some(&entry), None]).has(keyword)
                {
                    return Ok(true);
                }
            }
            Ok(false)
        };
        let (entry_kinds, is_tree) = (manifest.entry_kinds, other.manifest().is_none());
        let advice = [
            (is_tree && entry_kinds.files && !entry_kinds.directories && any(b"D", Keyword::Add)?)
                .then_some("lists no directories; if bart made it, try --bart-as illumos"),
            (entry_kinds.files && !entry_kinds.checksums && any(b"F", Keyword::Contents)?)
                .then_some("has no checksums to compare; `-i contents` leaves them out"),
            (is_tree && entry_kinds.nfs4_acls && any(b"DF", Keyword::Acl)?)
                .then_some("has NFSv4 ACLs, which match no POSIX ACL; `-i acl` leaves them out"),
        ];
        let named = |advice| format!("{} {advice}", manifest.name());
        Ok(advice.into_iter().flatten().map(named).collect())
    }

    fn compares_anything(&mut self) -> Result<bool> {
        for pair in both(&self.sides)? {
            let entries = pair?.entries;
            if in_force(&mut self.checks, entries.each_ref().map(Option::as_ref)) != Keywords::NONE
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A path is not called new or gone merely because create's rules pass it over in a tree.
    fn include_what_a_manifest_lists(&mut self) -> Result<()> {
        let (tree, manifest) = match &self.sides {
            [Side::Tree(_), Side::Manifest(manifest)] => (0, manifest),
            [Side::Manifest(manifest), Side::Tree(_)] => (1, manifest),
            _ => return Ok(()),
        };
        let with_directories = manifest.entry_kinds.directories;
        let mut absent = Vec::new();
        for pair in both(&self.sides)? {
            let entries = pair?.entries;
            if let (None, Some(entry)) = (&entries[tree], &entries[1 - tree])
                && in_force(&mut self.checks, [Some(entry), None]).has_any_named()
            {
                absent.push(entry.name().to_vec());
            }
        }
        if let Side::Tree(tree) = &mut self.sides[tree] {
            tree.include(&absent, with_directories)?;
        }
        Ok(())
    }

    /// Hashes the files that both sides have and whose contents are compared.
    fn take_checksums(&mut self) -> Result<()> {
        let manifests = self.sides.each_ref().map(Side::manifest);
        let algorithms = manifests.map(|manifest| manifest.and_then(Manifest::algorithm));
        let clash = algorithms[0].zip(algorithms[1]).filter(|(control, test)| control != test);
        if manifests.iter().all(Option::is_some) && clash.is_none() {
            return Ok(());
        }
        // By name, whether a manifest has a checksum for it.
        let mut needed = HashMap::new();
        for pair in both(&self.sides)? {
            let [Some(control), Some(test)] = pair?.entries else { continue };
            if (control.letter() == b'F' || test.letter() == b'F')
                && in_force(&mut self.checks, [Some(&control), Some(&test)]).has(Keyword::Contents)
            {
                let is_given = control.checksum().or(test.checksum()).is_some();
                if is_given && let Some(algorithms) = clash {
                    return Err(self.cannot_match(algorithms.into()));
                }
                needed.insert(Box::<[u8]>::from(control.name()), is_given);
            }
        }
        let algorithm = algorithms[0].or(algorithms[1]).unwrap_or_default();
        let chosen = |name: &[u8], wanted| needed.get(name).is_some_and(|&given| given || wanted);
        for side in &mut self.sides {
            if let Side::Tree(tree) = side {
                tree.hash(algorithm, chosen)?;
            }
        }
        Ok(())
    }

    fn cannot_match(&self, algorithms: [Algorithm; 2]) -> Error {
        let [control, test] =
            [0, 1].map(|at| format!("{} has {}", self.sides[at].name(), algorithms[at].name()));
        Error::invalid(format!("contents can't be compared: {control} checksums, and {test}"))
            .with_hint("`-i contents` compares all the rest")
    }
}
