//! The patterns that `-C` stands for.

use std::env;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::load::{ListSettings, Loaded, Loader};
use super::origin::RuleOrigin;
use super::syntax::FileSyntax;
use crate::policy::{Diagnostic, FileName, NameSpace, Severity, host};

const BUILT_IN: &str = "RCS SCCS CVS CVS.adm RCSLOG cvslog.* tags TAGS .make.state .nse_depinfo \
    *~ #* .#* ,* _$* *$ *.old *.bak *.BAK *.orig *.rej .del-* *.a *.olb *.o *.obj *.so *.exe \
    *.Z *.elc *.ln core .svn/ .git/ .hg/ .bzr/";

/// The built-in patterns, then those of `$HOME/.cvsignore` and `$CVSIGNORE`.
pub fn load(space: &NameSpace, file_syntax: FileSyntax) -> Loaded {
    let mut list =
        Loader::new(space, RuleOrigin::Arguments(&[]), Vec::new(), ListSettings::default());
    let mut built_in = file_syntax;
    built_in.modifiers.perishable = true;
    list.file(&b"-C"[..].into(), BUILT_IN.as_bytes(), built_in);
    let mut unreadable = None;
    if let Some(home) = env::var_os("HOME") {
        let path = Path::new(&home).join(".cvsignore");
        let name: FileName = path.as_os_str().as_bytes().into();
        let edited = space.edits().replacement_on_host(&path);
        match edited.map_or_else(|| host::optional_rule_file(&path), |contents| Ok(Some(contents)))
        {
            Ok(contents) => list.file(&name, &contents.unwrap_or_default(), file_syntax),
            Err(error) => unreadable = Some(Diagnostic::unreadable(&name, &error)),
        }
    }
    let words = env::var_os("CVSIGNORE").unwrap_or_default();
    list.file(&b"$CVSIGNORE"[..].into(), words.as_bytes(), file_syntax);
    let mut loaded = list.finish();
    // The list is not written for this tree, so `lint` has nothing to say of it.
    loaded.diagnostics.retain(|diagnostic| diagnostic.severity != Severity::Lint);
    loaded.diagnostics.extend(unreadable);
    loaded
}
