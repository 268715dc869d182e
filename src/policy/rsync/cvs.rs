//! The patterns that `-C` stands for.

use std::env;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::load::Loader;
use super::syntax::Reading;
use crate::policy::{Diagnostic, FileName, host};

const BUILT_IN: &str = "RCS SCCS CVS CVS.adm RCSLOG cvslog.* tags TAGS .make.state .nse_depinfo \
    *~ #* .#* ,* _$* *$ *.old *.bak *.BAK *.orig *.rej .del-* *.a *.olb *.o *.obj *.so *.exe \
    *.Z *.elc *.ln core .svn/ .git/ .hg/ .bzr/";

/// Gives `list` the built-in patterns, then those of `$HOME/.cvsignore` and `$CVSIGNORE`.
pub fn read(list: &mut Loader<'_>, reading: Reading) -> Result<(), Diagnostic> {
    let mut built_in = reading;
    built_in.modifiers.perishable = true;
    list.file(&b"-C"[..].into(), BUILT_IN.as_bytes(), built_in);
    if let Some(home) = env::var_os("HOME") {
        let path = Path::new(&home).join(".cvsignore");
        let name: FileName = path.as_os_str().as_bytes().into();
        let contents = host::optional_rule_file(&path)
            .map_err(|error| Diagnostic::unreadable(&name, &error))?;
        list.file(&name, &contents.unwrap_or_default(), reading);
    }
    let words = env::var_os("CVSIGNORE").unwrap_or_default();
    list.file(&b"$CVSIGNORE"[..].into(), words.as_bytes(), reading);
    Ok(())
}
