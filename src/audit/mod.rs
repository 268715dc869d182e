//! bart manifests: made from any tree, read from a file, and compared.

mod acl_text;
mod catalogue;
mod compare;
mod differences;
mod digest;
mod entry;
mod header;
mod manifest;
mod reader;
mod report;
mod side;
mod unread;

pub use catalogue::{Catalogue, Conventions};
pub use compare::Comparison;
pub use differences::Difference;
pub use digest::Algorithm;
pub use entry::printable;
pub use manifest::Manifest;
pub use report::{Change, Finding};
pub use side::Side;
