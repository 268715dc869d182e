//! The groups of flags that several commands take, each with what it opens or loads.

pub mod audit;
pub mod bart;
pub mod policy;
pub mod rsync;
pub mod selection;
pub mod sources;
