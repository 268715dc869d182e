#compdef dumpfs mount.dumpfs

_dumpfs_mount_options() {
    local -a with_paths=(@WITH_PATHS@)
    compset -P '*,'
    if [[ $PREFIX == *=* ]] && ((${with_paths[(Ie)${PREFIX%%=*}]})); then
        compset -P 1 '*='
        _files -r ', '
    else
        compadd -Q -S '' -- @WORDS@
    fi
}

