#!/bin/bash
# Runs under scripts/tape-vm, in a folder with the program and two dumps. machine.rs checks the files.
set -eu
trap 'echo "failed at line $LINENO"' ERR
export TAPE=/dev/nst0
stats=/sys/class/scsi_tape/nst0/stats
blocks=$(($(stat -c %s level0) / 65536))
cp dumpfs /run/dumpfs
cat >/run/ssh <<'SSH'
#!/bin/sh
exec rmt
SSH
chmod +x /run/ssh
PATH=/run:$PATH

# usage: within READS COMMAND...
# The command must succeed with no more reads than that, and leave the tape at its start.
within() {
    local before reads
    before=$(<$stats/read_cnt)
    "${@:2}" >/run/output
    reads=$(($(<$stats/read_cnt) - before))
    echo "$reads reads: ${*:2}"
    ((reads <= $1))
    mt status | grep -q BOT
}

copy_from_mount() {
    mkdir -p /run/mnt "$1"
    dumpfs mount --foreground --spool /nonexistent $TAPE /run/mnt &
    until [ -e /run/mnt/0 ]; do kill -0 $!; sleep 0.2; done
    # shellcheck disable=SC2046
    cp $(seq -f /run/mnt/%g 0 59) "$1"
    umount /run/mnt
    wait $!
}

{ dumpfs ls $TAPE 2>&1 || true; } | grep 'the tape is blank'

dd if=level0 of=$TAPE bs=64k status=none
dd if=level1 of=$TAPE bs=10k status=none
mt rewind
within 25 dumpfs ls $TAPE --spool /nonexistent
grep -qx /later /run/output
within $((blocks / 3)) dumpfs extract $TAPE -C one --path /57 --search bisect
within $((blocks + 70)) dumpfs extract $TAPE -C extracted --spool /nonexistent
within $((blocks + 70)) dumpfs verify $TAPE --spool /nonexistent
within $((blocks + 70)) copy_from_mount mounted
within 25 dumpfs ls host:$TAPE
within $((blocks + 70)) dumpfs extract host:$TAPE -C through-rmt --spool /nonexistent
dumpfs image $TAPE image

mt rewind
mt fsf 1
dumpfs info $TAPE >/run/output || true
grep -q 'level 1' /run/output
mt status | grep -q 'File number=1, block number=0'

mt rewind
gzip -1 <level0 | dd of=$TAPE bs=64k iflag=fullblock status=none
mt rewind
within $((blocks + 10)) dumpfs extract $TAPE -C unpacked

mt setblk 4096
dd if=level0 of=$TAPE bs=64k status=none
mt rewind
within $((blocks * 4)) copy_from_mount fixed
within $((blocks * 5)) dumpfs verify $TAPE --spool /nonexistent
