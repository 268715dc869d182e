
function __dumpfs_mount_options
    set -l list (commandline -ct | string replace -r -- '^(-o|--options=)' '')
    set -l earlier (string replace -r -- '[^,]*$' '' "$list")
    set -l option (string replace -r -- '.*,' '' "$list" | string split -m 1 =)
    if set -q option[2]; and contains -- $option[1] @WITH_PATHS@
        printf '%s\n' "$earlier$option[1]="(__fish_complete_path "$option[2]" | string split -f 1 \t)
    else
        printf '%s\n' "$earlier"(string split ' ' '@WORDS@')
    end
end

complete -c dumpfs -n '__fish_seen_subcommand_from mount' -s o -l options -x -a '(__dumpfs_mount_options)'
complete -c mount.dumpfs -s o -x -a '(__dumpfs_mount_options)'
