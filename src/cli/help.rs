//! `dumpfs --help`, with the commands grouped by task. clap has only one list for them.

use clap::Command;

pub const EXAMPLES: &str = "\
Examples:
  dumpfs info tape.img                          what is on this tape?
  dumpfs mount level0.dump level1.dump /mnt     the file system as it last stood
  dumpfs tape.img /mnt -o allow_other           the form that mount(8) uses
  dumpfs extract tape.img -C out --path /etc    copy out without FUSE
  dumpfs history *.dump --deleted               what has gone, and which dump had it?
  dumpfs status /backup --max-age 26h           can every file system be restored?
  dumpfs verify tape.img                        which files are damaged?
  dumpfs explain . -F --path /build/app.o       why does rsync leave this out?";

const GROUPS: [(&str, &[&str]); 5] = [
    ("Get files back", &["mount", "ls", "cat", "extract", "history", "diff"]),
    ("Check the backups", &["status", "info", "verify", "coverage", "du", "needs"]),
    ("Keep archives readable", &["index", "image"]),
    ("Try a policy", &["policy", "explain", "what-if", "lint", "res"]),
    ("Audit, as bart does", &["manifest", "compare"]),
];

/// A command that is in no group comes last.
pub fn grouped(program: Command) -> Command {
    let is_grouped = |name: &&str| GROUPS.iter().any(|(_, names)| names.contains(name));
    let names = program.get_subcommands().map(Command::get_name);
    let others = Vec::from_iter(names.filter(|name| !is_grouped(name)));
    let style = *program.get_styles().get_header();
    let mut template = String::from("{about-with-newline}\n{usage-heading} {usage}\n");
    for (title, names) in GROUPS.into_iter().chain([("Other commands", &others[..])]) {
        template += &format!("\n{style}{title}:{style:#}\n");
        for command in names.iter().filter_map(|name| program.find_subcommand(name)) {
            let about = command.get_about().map(ToString::to_string).unwrap_or_default();
            template += &format!("  {:12} {about}\n", command.get_name());
        }
    }
    template += &format!("\n{style}Options:{style:#}\n{{options}}{{after-help}}");
    program.help_template(template)
}
