//! Abandoning a call when the storage that holds an archive can't be reached.
//!
//! Every layer above `medium` works around bytes that it can't read, and remembers the result: a
//! scan records a gap, a listing drops a name, the index cache stores both. That is right for
//! damage, which lasts, and wrong for a network fault, which passes. So a network fault is not a
//! value that those layers could take for damage. [`raise`] unwinds through them to [`catch`] at
//! the start of the FUSE call, the command or the library method, in the way that salsa cancels a
//! query. No unfinished result is stored, and the next call starts afresh.
//!
//! Code that reads a medium or a tree must therefore allow for unwinding:
//!
//! - Shared state is consistent at each read. A "busy" mark is cleared by a drop guard.
//! - Locks held over a read are `parking_lot`'s, which are not poisoned.
//! - A thread that reads for another passes its unwinding on, as rayon does, or catches it.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use crate::error::{Error, ErrorKind, Result};

struct Outage(Error);

/// Ends the call in progress with `error`. This is no panic: the panic hook does not run.
pub fn raise(error: Error) -> ! {
    // A 404 for the archive must not read as "no such file" for a path within it.
    let is_passing = error.kind() == ErrorKind::Unavailable;
    let kind = if is_passing { ErrorKind::Unavailable } else { ErrorKind::Io };
    let mut outage = Error::new(kind, error.to_string());
    if let Some(hint) = error.hint() {
        outage = outage.with_hint(hint);
    }
    resume_unwind(Box::new(Outage(outage)))
}

/// Runs `work`, and gives the error of an outage that ends it. A real panic passes through.
pub fn catch<T>(work: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|payload| match payload.downcast::<Outage>() {
        Ok(outage) => outage.0,
        Err(panic) => resume_unwind(panic),
    })
}

/// As [`catch`], for work that can also fail in the ordinary way.
pub fn attempt<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch(work)?
}

#[cfg(test)]
mod tests {
    use std::sync::OnceLock;

    use super::*;

    #[test]
    fn an_outage_leaves_nothing_behind_and_a_panic_is_no_outage() {
        let memo = OnceLock::new();
        let error = Error::new(ErrorKind::Io, "the server is away");
        assert_eq!(catch(|| *memo.get_or_init(|| raise(error.clone()))), Err(error));
        assert_eq!(catch(|| *memo.get_or_init(|| 7)), Ok(7));
        assert!(catch_unwind(|| catch::<()>(|| panic!("on purpose"))).is_err());
    }
}
