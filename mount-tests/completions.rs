//! Completion, by pressing Tab in the real shells.

use crate::support::have_program;
use crate::support::script::shell_in;

/// What is typed, and what the line is after Tab. The folder holds `level1.dump`.
const CASES: [(&str, &str); 12] = [
    ("dumpfs extr", "dumpfs extract"),
    ("dumpfs ls a --gl", "dumpfs ls a --glob"),
    ("dumpfs ls lev", "dumpfs ls level1.dump"),
    ("dumpfs mount -o overl", "dumpfs mount -o overlay"),
    ("dumpfs mount a b -o ro,damaged=z", "dumpfs mount a b -o ro,damaged=zero"),
    ("dumpfs mount -ooverl", "dumpfs mount -ooverlay"),
    ("dumpfs mount --options=overl", "dumpfs mount --options=overlay"),
    ("mount.dumpfs lev", "mount.dumpfs level1.dump"),
    ("mount.dumpfs --vers", "mount.dumpfs --version"),
    ("mount.dumpfs a b -o dump=2,allow_ot", "mount.dumpfs a b -o dump=2,allow_other"),
    ("mount.dumpfs -o nocache,with=lev", "mount.dumpfs -o nocache,with=level1.dump"),
    ("mount.dumpfs -o search=b", "mount.dumpfs -o search=bisect"),
];

/// Types each case into a new interactive shell on a terminal, and has it save the completed line.
fn check_on_terminal(prepare: &str, shell: &str) {
    let folder = tempfile::tempdir().unwrap();
    shell_in(folder.path(), &format!("touch level1.dump; {prepare}")).is(0, "", "");
    for (typed, completed) in CASES {
        let script = format!(
            r#"rm -f .line; HOME=$PWD timeout 60 zsh -fc '
                zmodload zsh/zpty; zpty shell {shell}
                zpty -r shell output "*ready>*"
                zpty -w shell "$1"; while zpty -r shell output; do :; done
            ' zsh $'{typed}\t\x01echo >.line \x05; exit'; sed 's/=$//' .line"#
        );
        shell_in(folder.path(), &script).is(0, &format!("{completed}\n"), "");
    }
}

#[test]
fn bash() {
    if have_program("zsh") {
        check_on_terminal(
            "(dumpfs completions bash; echo PS1=ready\\\\\\>) >.rc",
            "bash --rcfile .rc",
        );
    }
}

#[test]
fn zsh_loads_one_file_for_both_names() {
    if have_program("zsh") {
        let prepare = "mkdir .functions; dumpfs completions zsh >.functions/_dumpfs
            echo 'fpath=(~/.functions $fpath); autoload compinit; compinit -u; bindkey -e; PS1=ready\\>' >.zshrc";
        check_on_terminal(prepare, "zsh -d");
    }
}

#[test]
fn fish() {
    if !have_program("fish") {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    for (typed, completed) in CASES {
        let script = format!(
            "touch level1.dump
             HOME=$PWD fish -c 'dumpfs completions fish | source; complete -C \"{typed}\"' | cut -f 1"
        );
        let word = completed.rsplit(' ').next().unwrap();
        shell_in(folder.path(), &script).is(0, &format!("{word}\n"), "");
    }
}
