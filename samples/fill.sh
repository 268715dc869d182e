#!/bin/sh
# Makes the tree of linux.dump in the current directory, or with 1, the next day's changes.
set -eu
umask 022

# put PATH LINE...
put() {
    mkdir -p "$(dirname "$1")"
    file=$1
    shift
    printf '%s\n' "$@" >"$file"
}

if [ "${1:-0}" = 1 ]; then
    put etc/motd 'venus will be down on Friday for a new disk.'
    put home/staff/todo.txt 'Check that the tapes can be read.'
    mv home/staff/notes.txt home/staff/old-notes.txt
    rm home/staff/core
    chmod 4755 usr/bin/report
    exit
fi

put .nsr '# Core files are never worth a tape.' '+skip: core'
put .rsync-filter '- /tmp/*' '- core' '- *.o'
put etc/hostname venus
put etc/motd 'Welcome to venus.'
put etc/passwd 'root:x:0:0::/root:/bin/sh' 'staff:x:1000:1000::/home/staff:/bin/sh'
put etc/shadow 'root:*:19000::::::' 'staff:*:19000::::::'
put etc/fstab '/dev/sda1 / ext4 defaults 0 1'
put home/staff/.profile 'EDITOR=vi; export EDITOR'
put home/staff/notes.txt 'The tapes are in the grey cabinet.'
put home/staff/core 'what was left of an editor'
seq -f 'Line %04g of a thesis that exists nowhere else.' 1000 >home/staff/thesis.txt
put tmp/.nsr 'skip: *'
put tmp/scratch 'skipped'
put tmp/.lock 'saved all the same: * does not match a leading dot'
put usr/bin/report '#!/bin/sh' 'echo all is well'
put usr/src/.nsr '+skip: errs *.o'
put usr/src/Makefile 'hello: hello.o'
put usr/src/hello.c '#include <stdio.h>' 'int main(void) { puts("hello"); }'
put usr/src/hello.o 'an object file'
put usr/src/errs/build.log 'hello.c: no errors'
put var/log/.nsr 'compressasm: *.old' 'logasm: *'
put var/log/messages 'Mar  3 02:00:00 venus dump: level 0 started'
put var/log/messages.old 'Feb 25 02:00:00 venus dump: level 0 started'
put var/mail/.nsr 'mailasm: *'
put var/mail/staff 'From root' 'Subject: backups' '' 'They run at two.'

put var/log/lastlog 'a sparse file'
truncate -s 1M var/log/lastlog
mkdir dev
mknod -m 666 dev/null c 1 3
ln -s usr/bin bin
ln usr/bin/report usr/bin/status
chmod 755 usr/bin/report
chmod 600 etc/shadow var/mail/staff
chmod 1777 tmp
chown -R 1000:1000 home/staff var/mail/staff
setfacl -m user:1001:r home/staff/thesis.txt
setfattr -n user.comment -v 'third draft' home/staff/thesis.txt
find . -exec touch -h -d 2024-03-02T17:30:00Z {} +
