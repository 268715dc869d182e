//! The `dumpfs` program, which is also `mount.dumpfs`.

fn main() -> std::process::ExitCode {
    dumpfs::run_command_line()
}
