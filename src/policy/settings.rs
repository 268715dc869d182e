//! Which engines are on and which files they read, and building them.

use std::path::PathBuf;
use std::sync::Arc;

use super::bart::{self, BartEngine, Reading};
use super::nsr::{self, Nsr};
use super::res::Resources;
use super::rsync::{self, Rsync};
use super::{Detail, Engine, Failed, Language, NameSpace, Policy, Rule, Trace};
use crate::error::{Error, Result};

/// The policy flags, parsed. No file has been read yet.
#[derive(Clone, Debug)]
pub struct PolicySettings {
    pub nsr: bool,
    pub directives: Option<PathBuf>,
    pub resources: Vec<PathBuf>,
    pub client: Option<Vec<u8>>,
    pub bart_file: Option<PathBuf>,
    pub bart_reading: Option<Reading>,
    pub rsync: Vec<rsync::Argument>,
}

impl PolicySettings {
    pub fn named_languages(&self) -> Vec<Language> {
        let nsr_files = self.directives.is_some() || !self.resources.is_empty();
        let all = [
            (Language::Nsr, self.nsr || nsr_files || self.client.is_some()),
            (Language::Bart, self.bart_file.is_some() || self.bart_reading.is_some()),
            (Language::Rsync, !self.rsync.is_empty()),
        ];
        all.into_iter().filter_map(|(language, is_on)| is_on.then_some(language)).collect()
    }

    /// NetWorker is the default.
    pub fn languages(&self) -> Vec<Language> {
        let named = self.named_languages();
        if named.is_empty() { vec![Language::Nsr] } else { named }
    }

    /// Mistakes in the files that the user named go to `trace`.
    pub fn load(&self, space: &NameSpace, trace: &mut Trace) -> Result<Policy> {
        let engines = self.languages().into_iter().map(|it| self.engine(it, space, trace));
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
                    let flag = format!("--{}", language.name()).into_bytes().into();
                    Rule::new(&flag, 1, 1, error.to_string().as_bytes())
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
                Arc::new(BartEngine(bart::Rules::load(self.bart_file.as_deref(), reading, trace)?))
            }
            Language::Rsync => Arc::new(Rsync::new(&self.rsync, space, trace)?),
        })
    }

    fn networker(&self, space: &NameSpace, trace: &mut Trace) -> Result<Nsr> {
        let resources = Resources::load(&self.resources, trace)?;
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
        Nsr::new(self.directives.as_deref(), &clients, space, trace)
    }
}
