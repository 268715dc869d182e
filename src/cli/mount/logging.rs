pub use crate::cli::logging::{start_for_mount as start, switch_to_syslog};
