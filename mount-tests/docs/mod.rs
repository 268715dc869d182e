//! The manual is held to the program.

mod examples;
mod man_pages;
