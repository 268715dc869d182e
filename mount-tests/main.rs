//! Tests of the built program, most of them through a real mount. One binary, to link once.
#![allow(clippy::unwrap_used)]

mod bart;
<<<<<<< HEAD
mod docs;
=======
mod extract;
>>>>>>> 9dc3785 (wip)
mod policy;
mod rsync;
mod samples;
mod support;
mod wrappings;
mod writer_check;
