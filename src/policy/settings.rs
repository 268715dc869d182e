//! Which engines are on and which files they read, and building them.

use std::path::PathBuf;
use std::sync::Arc;

use super::bart::{self, BartEngine, Reading};
use super::nodump::NoDump;
use super::nsr::{self, NamedFiles, Nsr};
use super::res::Resources;
use super::rsync::{self, Rsync};
use super::{Detail, Engine, Failed, Language, NameSpace, Policy, Rule, Trace};
use crate::error::{Error, Result};
use crate::text::Escaped;

/// The policy flags, parsed. No file has been read yet.
#[derive(Clone, Debug, Default)]
pub struct PolicySettings {
    pub nsr: bool,
    pub directives: Option<PathBuf>,
    pub resources: Vec<PathBuf>,
    pub client: Option<Vec<u8>>,
    pub fstab: Option<PathBuf>,
    pub bart_file: Option<PathBuf>,
    pub bart_reading: Option<Reading>,
    pub rsync: Vec<rsync::Argument>,
    pub nodump: bool,
}

impl PolicySettings {
    pub fn named_languages(&self) -> Vec<Language> {
        let nsr_files = self.directives.is_some() || !self.resources.is_empty();
        let all = [
            (Language::Nsr, self.nsr || nsr_files || self.client.is_some() || self.fstab.is_some()),
            (Language::Bart, self.bart_file.is_some() || self.bart_reading.is_some()),
            (Language::Rsync, !self.rsync.is_empty()),
            (Language::Dump, self.nodump),
        ];
        all.into_iter().filter_map(|(language, is_on)| is_on.then_some(language)).collect()
    }

    /// NetWorker is the default.
    pub fn languages(&self) -> Vec<Language> {
        let named = self.named_languages();
        if named.is_empty() { vec![Language::Nsr] } else { named }
    }

    /// After judging: a hint for a user who named no policy, if the tree is set up for another.
    pub fn other_policy_hint(&self, trace: &Trace) -> Option<String> {
        let file = trace.rule_file_seen(Language::Rsync).filter(|_| self.found_no_rule(trace))?;
        Some(format!(
            "no .nsr file was found, so NetWorker keeps everything; for the rsync rules in {}, give -F",
            Escaped(file)
        ))
    }

    /// After judging: a warning for a user who named no policy, if nothing shows that the default
    /// one is in use.
    pub fn no_rules_warning(&self, policies: &[Policy], trace: &Trace) -> Option<&'static str> {
        let uses_networker = |policy: &Policy| policy.has_name_near_top(b".nsr");
        (self.found_no_rule(trace) && !policies.iter().any(uses_networker)).then_some(
            "no rule was found in any .nsr file, so this says nothing about any backup; name a \
             policy, or check the backup itself with `dumpfs coverage`",
        )
    }

    fn found_no_rule(&self, trace: &Trace) -> bool {
        self.named_languages().is_empty() && trace.rule_file_seen(Language::Nsr).is_none()
    }

    /// Mistakes in the files that the user named go to `trace`.
    pub fn load(&self, space: &NameSpace, trace: &mut Trace) -> Result<Policy> {
        let engines =
            self.languages().into_iter().map(|language| self.engine(language, space, trace));
        Ok(Policy::new(space.clone(), engines.collect::<Result<_>>()?))
    }

    /// For a running mount, which can't stop: a mistake makes that engine's verdicts `error`.
    pub fn reload(&self, languages: &[Language], space: &NameSpace) -> Policy {
        let engine = |&language: &Language| -> Arc<dyn Engine> {
            let mut trace = Trace::default();
            let cause = match (self.engine(language, space, &mut trace), trace.first_error()) {
                (Ok(engine), None) => return engine,
                (_, Some(mistake)) => mistake.to_cause(),
                (Err(error), None) => {
                    Rule::of_option(&format!("--{}", language.name()), &error.to_string())
                }
            };
            Arc::new(Failed { language, cause })
        };
        Policy::new(space.clone(), languages.iter().map(engine).collect())
    }

    fn engine(
        &self,
        language: Language,
        space: &NameSpace,
        trace: &mut Trace,
    ) -> Result<Arc<dyn Engine>> {
        Ok(match language {
            Language::Nsr => Arc::new(self.networker(space, trace)?),
            Language::Bart => {
                let reading = self.bart_reading.unwrap_or_default();
                Arc::new(BartEngine(bart::Rules::load(
                    self.bart_file.as_deref(),
                    reading,
                    space.edits(),
                    trace,
                )?))
            }
            Language::Rsync => Arc::new(Rsync::new(&self.rsync, space, trace)?),
            Language::Dump => Arc::new(NoDump),
        })
    }

    fn networker(&self, space: &NameSpace, trace: &mut Trace) -> Result<Nsr> {
        let resources = Resources::load(&self.resources, space.edits(), trace)?;
        if self.fstab.is_some() && self.client.is_none() {
            return Err(Error::invalid("--fstab needs --res FILE and --client NAME"));
        }
        let clients = match (&self.client, self.resources.is_empty()) {
            (None, true) => Vec::new(),
            (Some(_), true) => return Err(Error::invalid("--client needs --res FILE")),
            // The mistake may be in the client's own resource.
            _ if trace.first_error().is_some() => Vec::new(),
            (Some(name), false) => resources.clients(name, trace)?,
            (None, false) if trace.detail() == Detail::Matches => {
                nsr::check_all(&resources, trace);
                Vec::new()
            }
            (None, false) => {
                let error = Error::invalid("--res needs --client NAME");
                return Err(error.with_hint(resources.client_names()));
            }
        };
        let files =
            NamedFiles { directives: self.directives.as_deref(), fstab: self.fstab.as_deref() };
        let mut engine = Nsr::new(files, &clients, space, trace)?;
        engine.notices_rsync_filters = self.named_languages().is_empty();
        Ok(engine)
    }
}
