//! The rsync engine, held against the real rsync.

mod advice;
mod cases;
mod peer;
mod random;
