//! The archives in `samples/`: making them, and checking what their README says of them.

use std::fs;

use crate::support::real_dump::Disk;
use crate::support::sample;
use crate::support::writer::{AclEntry, Body, Contents, Dialect, Dump, Order, ROOT, Tree};

const TAPE_BLOCK: usize = 10240;

fn solaris_tree() -> Tree {
    let mut tree = Tree::new();
    tree.clock = 1_104_800_399;
    tree.change(ROOT).modified.seconds = tree.clock;
    tree.add_file("etc/nodename", "venus\n");
    tree.add_file("etc/motd", "Welcome to venus.\n");
    tree.add_file("export/home/.nsr", "+skip: core\n");
    tree.add_file("export/home/staff/core", "what was left of an editor\n");
    let plan = tree.add_file("export/home/staff/plan.txt", "Buy a bigger disk.\n");
    let acl = [(0x01, 0, 6), (0x02, 1001, 4), (0x04, 0, 4), (0x10, 0, 4), (0x20, 0, 0)];
    let inode = tree.change(plan);
    inode.acl = acl.map(|(tag, id, permissions)| AclEntry { tag, id, permissions }).to_vec();
    (inode.uid, inode.gid, inode.mode) = (100, 10, 0o640);
    tree.set_attribute(plan, "comment", "third draft");
    let runs = [(0, b"first block\n".to_vec()), (4 << 20, b"last block\n".to_vec())];
    tree.add("var/adm/lastlog", Body::File(Contents { size: (4 << 20) + 11, runs: runs.into() }));
    tree.add("devices/pseudo/mm@0:null", Body::CharDevice(13, 2));
    tree.add("home", Body::Symlink(b"export/home".to_vec()));
    tree
}

fn solaris_dump() -> Vec<u8> {
    Dump::new(Dialect::Mtb(2048), Order::Big).write(&solaris_tree()).bytes().to_vec()
}

fn without_a_block_of_the_thesis(mut dump: Vec<u8>) -> Vec<u8> {
    let middle = memchr::memmem::find(&dump, b"Line 0500 of a thesis").unwrap();
    let block = middle / TAPE_BLOCK * TAPE_BLOCK;
    dump.drain(block..block + TAPE_BLOCK);
    dump
}

#[test]
#[ignore = "rewrites samples/; `make samples` runs it"]
fn remake() {
    let names = |process| fs::read_link(format!("/proc/{process}/ns/uts")).unwrap();
    let is_private = names(nix::unistd::getpid()) != names(nix::unistd::getppid());
    assert!(is_private, "this sets the host's name, which dump records: use `make samples`");
    nix::unistd::sethostname("venus").unwrap();
    let mut disk = Disk::formatted(8, &["-b", "1024", "-L", "root"]).unwrap();
    for (level, name) in [(0, "linux.dump"), (1, "linux-level1.dump")] {
        disk.shell(&format!("'{}' {level}", sample("fill.sh").display()));
        fs::write(sample(name), fs::read(disk.dump(level, &[])).unwrap()).unwrap();
    }
    let damaged = without_a_block_of_the_thesis(fs::read(sample("linux.dump")).unwrap());
    fs::write(sample("damaged.dump"), damaged).unwrap();
    fs::write(sample("solaris-mtb.dump"), solaris_dump()).unwrap();
}

#[test]
#[ignore = "rewrites samples/; `make samples` runs it"]
fn remake_folder() {
    for (host, file_system, name) in
        [("alpha", "/", "root"), ("alpha", "/home", "home"), ("beta", "/", "root")]
    {
        let mut tree = Tree::new();
        // A second before 23:10 on 20 December 2026.
        tree.clock = 1_797_808_199;
        tree.modify(ROOT);
        let path = if name == "root" { "etc/motd" } else { "ann/diary.txt" };
        let daily = tree.add_file(path, "");
        if name == "home" {
            tree.add_file("ann/Budget.txt", "Tapes: 400\n");
        }
        let mut base_date = 0;
        for (day, level) in (20..).zip([0, 1, 0, 1]) {
            *tree.modify(daily) = Body::File(Contents::of(format!("{host}, {day} December\n")));
            if (name, day) == ("home", 22) {
                tree.unlink(tree.child(ROOT, b"ann").unwrap(), b"Budget.txt");
                tree.free_nameless();
            }
            let dump = Dump {
                level,
                base_date: if level == 0 { 0 } else { base_date },
                host,
                file_system,
                device: if name == "root" { "/dev/da0s1a" } else { "/dev/da0s1e" },
                ..Dump::new(Dialect::Bsd44, Order::Little)
            };
            let written = dump.write(&tree);
            let file = sample(&format!("backup/{host}/12{day}-{name}.{level}.dump.gz"));
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, crate::folder::site::gzip(written.bytes())).unwrap();
            base_date = written.date;
            tree.tick();
        }
    }
}
