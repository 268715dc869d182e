//! The memory for fetched blocks. All remote sources share it, so it does not grow with them.

use std::sync::LazyLock;

use crate::context::Context;

pub static CONTEXT: LazyLock<Context> = LazyLock::new(Context::default);
