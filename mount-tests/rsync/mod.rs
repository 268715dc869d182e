//! The rsync engine, held against the real rsync.

mod advice;
mod cases;
mod command;
mod copy;
mod peer;
mod random;
mod random_commands;
