# shellcheck shell=bash

# Fails if the cursor is not in the list after -o.
_dumpfs_mount_options() {
    local at=$COMP_CWORD current=${COMP_WORDS[COMP_CWORD]}
    local list=$current with_paths=' @WITH_PATHS@ '
    # Bash splits words at = and :, and replaces only the last piece.
    while ((at > 1)) && [[ ${COMP_WORDS[at]} == [=:] || ${COMP_WORDS[at - 1]} == [=:] ]]; do
        at=$((at - 1))
        list=${COMP_WORDS[at]}$list
    done
    local options=$list
    if [[ $list == -o?* || $list == --options=* ]]; then
        options=${list#-o}
        options=${options#--options=}
    elif [[ ! ${COMP_WORDS[at - 1]} =~ ^(-o|--options)$ ]]; then
        return 1
    fi
    [[ $current == [=:] ]] && current=

    local option=${options##*,} word words
    if [[ $option == *=* && $with_paths == *" ${option%%=*} "* ]]; then
        mapfile -t words < <(compgen -f -P "${option%%=*}=" -- "${option#*=}")
    else
        mapfile -t words < <(compgen -W '@WORDS@' -- "$option")
    fi
    local kept=${list%"$current"}
    COMPREPLY=()
    for word in "${words[@]}"; do
        [[ $word == *=?* && -d ${word#*=} ]] && word+=/
        word=${list%"$option"}$word
        COMPREPLY+=("${word:${#kept}}")
    done
    compopt -o nospace 2>/dev/null
    return 0
}

_dumpfs_or_files() {
    _dumpfs_mount_options && return
    if [[ ${1##*/} == mount.* ]]; then
        _mount.dumpfs "$@"
    else
        _dumpfs "$@"
    fi
    [[ $2 == -* ]] && return
    # Those offer flags for an empty word too, which keeps bash from offering files.
    local word words=("${COMPREPLY[@]}")
    COMPREPLY=()
    for word in "${words[@]}"; do
        [[ $word == [-\<\[]* ]] || COMPREPLY+=("$word")
    done
}

complete -F _dumpfs_or_files -o bashdefault -o default dumpfs mount.dumpfs
