//! Reading one inode: its data, its holes, its directory entries and its attributes.
//!
//! [`block_map`] works out which records hold which blocks of the file. [`reader`] reads bytes
//! through that, and says which can't be trusted; [`strays`] helps with that.
//! [`directory`] and [`attributes`] parse them.

mod attributes;
mod block_map;
mod directory;
mod reader;
mod strays;

pub use block_map::BlockMap;
pub use directory::{Names, salvage_root};
pub use reader::InodeReader;
