//! Index files as sources see them: making one, finding one, and reading an archive through one.
//! [`crate::medium::index`] has the format.
//!
//! An index holds each bare stream but for the contents of its files. So an indexed archive needs
//! no peeling: its streams are made straight from the index, and the archive is read only for file
//! data, which is compared with the index's checksums. The layers above see ordinary streams.
//!
//! | the archive | what is used |
//! | --- | --- |
//! | is there, and was intact when it was indexed | all of the index |
//! | is there, but was damaged, or may be one piece of a split file | only its checksums |
//! | is absent | all of the index. File data reads as lost |
//! | is another than the index is of, or the index is damaged | none of it, with a warning |

mod build;
mod find;
mod media;
mod recorder;
mod streams;

pub use build::NewIndex;
pub use find::{has_current_index, indexed_len, known_tape_files};
pub use streams::take_indexed;
