//! The options that other file systems have too, and file handles.

use super::machine::on_own_machine;
use super::solaris_dump;
use crate::support::have_program;
use crate::support::writer::{Body, Tree};

#[test]
fn nosymfollow_and_max_read_reach_the_kernel() {
    let mut tree = Tree::new();
    tree.add_file("file", vec![b'x'; 100_000]);
    tree.add("link", Body::Symlink("file".into()));
    let script = "DUMPFS_LOG=fuser=debug dumpfs a.dump mnt \
            -o foreground,nosymfollow,max_read=8192 2>log &
        until findmnt mnt >/dev/null; do sleep 0.01; done
        findmnt -no OPTIONS mnt | tr , '\n' | grep -e nosymfollow -e max_read
        readlink mnt/link
        ! cat mnt/link
        cat mnt/file | wc -c
        umount mnt; wait
        grep ' READ ' log | grep -o 'size [0-9]*' | sort -k2n | tail -n 1";
    let archive = solaris_dump(&tree);
    let Some(ran) = on_own_machine(&[("a.dump", archive.bytes())], script) else { return };
    ran.is(0, "nosymfollow\nmax_read=8192\nfile\n100000\nsize 8192\n", "Too many levels");
}

/// The kernel here has no SELinux. So the label is dropped, or refused if we seem to have it.
#[test]
fn an_selinux_context_is_passed_on_whole_only_where_selinux_is_enabled() {
    let script = r#"mount -t tmpfs none /sys/fs
        dumpfs linux.dump mnt -o 'context="u:object_r:t:s0:c1,c2",noexec'
        cat mnt/etc/hostname; umount mnt
        mkdir /sys/fs/selinux; touch /sys/fs/selinux/enforce
        DUMPFS_LOG=dumpfs=debug dumpfs linux.dump mnt -o 'context="u:object_r:t:s0:c1,c2"' || true"#;
    let Some(ran) = on_own_machine(&[], script) else { return };
    ran.is(0, "venus\n", r#",context="u:object_r:t:s0:c1,c2" and"#);
}

#[test]
fn allow_root_lets_in_root_and_nobody_else_even_to_what_is_cached() {
    let script = "chown 1003 mnt; echo user_allow_other >/etc/fuse.conf
        as 1003 dumpfs linux.dump mnt -o allow_root
        as 1003 cat mnt/etc/hostname
        cat mnt/etc/hostname
        ls -lR mnt >/dev/null
        for attempt in 'cat mnt/etc/hostname' 'stat mnt/etc/hostname' 'ls mnt'; do
            as 1004 $attempt 2>&1 | grep -c 'Permission denied'
        done
        as 1003 cat mnt/etc/hostname";
    let Some(ran) = on_own_machine(&[], script) else { return };
    ran.is(0, "venus\nvenus\n1\n1\n1\nvenus\n", "");
}

#[test]
fn auto_unmount_clears_the_mount_of_a_killed_daemon() {
    for user in [0, 1003] {
        let script = format!(
            "chown {user} mnt
            as {user} dumpfs linux.dump mnt -o auto_unmount
            as {user} cat mnt/etc/hostname
            kill -KILL $(grep -lx dumpfs /proc/[0-9]*/comm | cut -d/ -f3)
            timeout 60 sh -c 'while grep -q fuse.dumpfs.*/run/work /proc/self/mountinfo; do
                sleep 0.01
            done'"
        );
        let Some(ran) = on_own_machine(&[], &script) else { return };
        ran.is(0, "venus\n", "");
    }
}

#[test]
fn relative_paths_keep_their_meaning_in_another_namespace() {
    let script = "mkfifo ready; mkdir only-here
        unshare --mount sh -c 'echo >ready; exec sleep infinity' &
        read -r <ready
        mount.dumpfs -N $! linux.dump mnt
        cat /proc/$!/root/run/work/mnt/etc/hostname
        nsenter -m -t $! umount /run/work/mnt
        mount -t tmpfs none only-here; cp linux.dump only-here; cd only-here
        mount.dumpfs -N $! linux.dump ../mnt
        cat /proc/$!/root/run/work/mnt/etc/hostname
        ! findmnt ../mnt";
    let Some(ran) = on_own_machine(&[], script) else { return };
    ran.is(0, "venus\nvenus\n", "");
}

/// `save PATH` prints a handle. `open HANDLE` prints the file's text, or the directory's real path.
const HANDLES: &str = r#"
import ctypes, os, stat, struct, sys
libc = ctypes.CDLL(None, use_errno=True)
if sys.argv[1] == "save":
    handle = ctypes.create_string_buffer(struct.pack("I", 128), 136)
    mount_id = ctypes.c_int()
    assert libc.name_to_handle_at(-100, sys.argv[2].encode(), handle, ctypes.byref(mount_id), 0) == 0
    print(handle.raw.hex())
else:
    fd = libc.open_by_handle_at(os.open("mnt", os.O_RDONLY), bytes.fromhex(sys.argv[2]), 0)
    if fd < 0:
        print(os.strerror(ctypes.get_errno()))
    elif stat.S_ISDIR(os.fstat(fd).st_mode):
        print(os.readlink(f"/proc/self/fd/{fd}"))
    else:
        print(os.read(fd, 100).decode(), end="")
"#;

#[test]
fn file_handles_outlive_the_kernels_cache_and_the_mount() {
    if !have_program("python3") {
        return;
    }
    // A remount drops this mount's unused dentries, and with them its inodes.
    let script = r#"dumpfs linux.dump mnt
        file=$(python3 handles.py save mnt/etc/hostname)
        directory=$(python3 handles.py save mnt/home/staff)
        hidden=$(python3 handles.py save mnt/.dumpfs/dumps/*/home/staff)
        open() { for handle in $hidden $file $directory; do python3 handles.py open $handle; done; }
        mount -i -o remount,ro mnt; open; stat -c %i mnt
        umount mnt; dumpfs linux.dump mnt; open
        umount mnt; dumpfs other.dump mnt; open"#;
    let other = solaris_dump(&Tree::new());
    let files = [("handles.py", HANDLES.as_bytes()), ("other.dump", other.bytes())];
    let Some(ran) = on_own_machine(&files, script) else { return };
    let (found, stale) = ("venus\n/run/work/mnt/home/staff\n", "Stale file handle\n");
    let found =
        format!("/run/work/mnt/.dumpfs/dumps/2026-12-21T065225Z-level0/home/staff\n{found}");
    ran.is(0, &format!("{found}2\n{found}{stale}{stale}{stale}"), "");
}

#[test]
fn options_may_stand_between_the_source_and_the_mount_point() {
    let script = "dumpfs mount linux.dump -o ro mnt; cat mnt/etc/hostname; umount mnt
        dumpfs mount linux.dump -o ro || echo $?";
    let Some(ran) = on_own_machine(&[], script) else { return };
    ran.is(0, "venus\n2\n", "a source and a mount point");
}
