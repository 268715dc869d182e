#!/bin/sh
# usage: machine.sh PROGRAM FILES
# Run in new mount and process namespaces, this makes them look like a machine with dumpfs
# installed, and with a copy of FILES in /run/work. Nothing outside them changes.
set -eu
umask 022

# -n, because until /run is ours mount(8) would keep its notes in the machine's.
mount -n -t tmpfs -o mode=755 run /run
cp -r "$2" /run/work
chmod -R a+rX /run/work
mkdir /run/work/mnt /run/dev /run/etc /run/sbin /run/bin

# fusermount3 serves only users who have a name.
printf '%s:x:%s:%s::/:/bin/sh\n' root 0 0 guest 1003 1003 >/run/etc/passwd
touch /run/dumpfs /run/etc/fstab /run/etc/fuse.conf
mount --bind "$1" /run/dumpfs
ln -s /run/dumpfs /run/bin/dumpfs
ln -s /run/dumpfs /run/sbin/mount.dumpfs
for folder in /etc /sbin /bin; do
    mount -t overlay -o "lowerdir=/run$folder:$folder" overlay "$folder"
done
for file in /etc/fstab /etc/fuse.conf; do
    mount --bind "/run$file" "$file"
done

# As udev leaves it, but with no way to the machine's syslog.
mknod -m 666 /run/dev/null c 1 3
mknod -m 666 /run/dev/fuse c 10 229
ln -s /proc/self/fd /run/dev/fd
mount --bind /run/dev /dev
