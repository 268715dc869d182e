//! `ls`, `cat` and `extract`.

use std::fs;

use super::{NAMES, Sample, SlowPipe, gzip, gzip_with_wrong_checksum, noise};
use crate::support::writer::{Body, Contents, Dialect, Dump, Order, Tree};
use crate::support::{data, gunzip, have_program};
use crate::wrappings::wrap::{simh, through};

const UNVERIFIED: &str = "stopped before the checksum";

#[test]
fn the_start_of_any_stream_is_enough_for_the_names_and_the_first_file() {
    let sample = Sample::solaris();
    let packers = [
        "cat",
        "gzip -1",
        "bzip2 -1",
        "xz -0",
        "xz -0 -Flzma",
        "zstd -1",
        "lz4 -B4",
        "lzop",
        "lzip -0",
        "compress -f",
    ];
    for packer in packers.into_iter().filter(|it| have_program(it.split(' ').next().unwrap())) {
        // compress(1) exits with 2 when it saves nothing.
        let packed = through(&format!("{packer} || test $? = 2"), sample.bytes());
        for (number, (command, output)) in [
            ("ls --early pipe", NAMES),
            ("ls --early pipe --glob 'l*'", "/etc/link\n/home/last\n"),
            ("cat --early pipe --path /etc/first", "the first\n"),
            (
                "extract --early pipe -C out --glob first; cat out/etc/first; rm -r out",
                "the first\n",
            ),
        ]
        .into_iter()
        .enumerate()
        {
            let name = format!("{packer}{number}").replace(' ', "");
            let pipe = SlowPipe::new(&sample.path(&name));
            pipe.offer(&packed[..packed.len() / 2]);
            let ran =
                sample.shell(&format!("timeout 60 dumpfs {}", command.replace("pipe", &name)));
            assert_eq!((ran.code, &*ran.stdout), (Some(0), output), "{packer}: {}", ran.stderr);
        }
    }
}

/// Its attribute directories have no names, and must not make the listing wait for their owners.
#[test]
fn a_real_solaris_dump_lists_from_its_directories_alone() {
    let (sample, archive) = (Sample::solaris(), data("archives/solaris/acl-nfs-be.dump.gz"));
    let bytes = fs::read(gunzip(&archive, sample.folder.path())).unwrap();
    let pipe = SlowPipe::new(&sample.path("pipe"));
    // Record 162 is the first file's header.
    pipe.offer(&bytes[..163 << 10]);
    let script =
        "timeout 60 dumpfs ls --early pipe >early; dumpfs ls acl-nfs-be.dump | diff - early";
    sample.shell(script).is(0, "", "");
}

/// The big file is larger than all that may be kept in memory.
#[test]
fn the_whole_tree_needs_no_scratch_space() {
    let sample = Sample::new(Dialect::Solaris, 110 << 20);
    sample.save("dump", sample.bytes());
    sample.save("big", &sample.big);
    let script = r#"early() { cat dump | dumpfs "$@" --early --spool /nonexistent -; }
        early extract -C out; cmp big out/home/big; cat out/etc/link out/home/last; rm -r out
        early extract --to-tar - | tar -xOf - --wildcards '*big' | cmp big -
        early cat --path /home/big | cmp big -
        early cat --path /home/last --path /etc/first
        early ls -l | grep -c -e ' 115343360 .*/home/big' -e '/etc/link -> first'"#;
    sample.shell(script).is(0, "the first\nthe last\nthe last\nthe first\n2\n", "");
}

/// From 0.4b49 on, Linux dump writes a large file after a single header.
#[test]
fn one_long_run_is_extracted_without_scratch_space() {
    let sample = Sample::new(Dialect::Linux56, 110 << 20);
    sample.save("dump", sample.bytes());
    sample.save("big", &sample.big);
    let script = "cat dump | dumpfs extract --early --spool /nonexistent - -C out
        cmp big out/home/big; cat out/home/last";
    sample.shell(script).is(0, "the last\n", "");
}

#[test]
fn a_long_run_that_proves_damaged_is_not_extracted() {
    let sample = Sample::new(Dialect::Linux56, 30 << 20);
    let (start, rest) = sample.bytes().split_at(1 << 20);
    sample.save("lost", &[start, &rest[10240..]].concat());
    sample.save("added", &[start, &noise(10240, 3), rest].concat());
    for name in ["lost", "added"] {
        let script = format!(
            "cat {name} | dumpfs extract --early - -C {name}.out || echo $?; cat {name}.out/home/*"
        );
        sample.shell(&script).is(0, "1\nthe last\n", "/home/big: not extracted");
    }
}

#[test]
fn files_that_are_wanted_out_of_order_are_kept_until_their_turn() {
    let sample = Sample::new(Dialect::Solaris, 30 << 20);
    sample.save("dump", sample.bytes());
    sample.save("expected", &[b"the last\n", &*sample.big, &*sample.big].concat());
    let paths = "--path /home/last --path /home/big --path /home/big";
    sample
        .shell(&format!("cat dump | dumpfs cat --early - {paths} | cmp - expected"))
        .is(0, "", "");
}

#[test]
fn stopping_before_the_checksum_is_reported() {
    let sample = Sample::solaris();
    sample.save("a.gz", &gzip(sample.bytes()));
    sample.shell("dumpfs extract --early a.gz -C one --path /etc/first").is(0, "", UNVERIFIED);
    sample.shell("dumpfs cat --early a.gz --path /etc/first").is(0, "the first\n", UNVERIFIED);
    sample.shell("dumpfs extract --early a.gz -C all").is(0, "", "");
    sample.shell("dumpfs cat --early a.gz --path /home/last").is(0, "the last\n", "");
    sample.shell("dumpfs ls --early a.gz").is(0, NAMES, "");
}

#[test]
fn a_cut_that_takes_only_the_checksum_is_reported() {
    let sample = Sample::solaris();
    let packed = gzip(sample.bytes());
    sample.save("a.gz", &packed[..packed.len() - 8]);
    let cut = "cut short, and no checksum covers";
    sample.shell("dumpfs extract --early a.gz -C out").is(1, "", cut);
    sample.shell("dumpfs cat --early a.gz --path /home/last").is(0, "the last\n", cut);
}

#[test]
fn a_checksum_that_fails_later_names_the_files_that_it_covers() {
    let sample = Sample::solaris();
    let (sound, doubtful) = sample.bytes().split_at(sample.written.span(sample.big_inode).start);
    sample.save("a.gz", &[gzip(sound), gzip_with_wrong_checksum(doubtful)].concat());
    for command in ["extract -C out", "extract --to-tar out.tar", "cat --glob '*' >/dev/null"] {
        let ran = sample.shell(&format!("dumpfs {command} --early a.gz"));
        ran.is(1, "", "the gzip stream fails its checksum");
        let named = ["/etc/first:", "/home/big:", "/home/last:"].map(|it| ran.stderr.contains(it));
        assert_eq!(named, [false, true, true], "{command}: {}", ran.stderr);
    }
    let ran = sample.shell("dumpfs manifest --early a.gz >/dev/null");
    ran.is(1, "", "the gzip stream fails its checksum");
}

#[test]
fn without_the_flag_a_failed_checksum_is_given_as_the_reason_for_a_missing_path() {
    let (sample, mut tree) = (Sample::solaris(), Tree::new());
    // The first chunk of a directory is used even when it is in doubt.
    for number in 100..200 {
        tree.add_file(format!("many/{number}"), "text\n");
    }
    let written = Dump::new(Dialect::Linux, Order::Little).write(&tree);
    sample.save("a.gz", &gzip_with_wrong_checksum(written.bytes()));
    for command in ["cat", "ls", "extract -C out"] {
        let ran = sample.shell(&format!("dumpfs {command} a.gz --path /many/199"));
        ran.is(2, "", "/many/199: a directory on the way to it is damaged");
        assert!(ran.stderr.contains("--damaged zero"), "{command}: {}", ran.stderr);
    }
    assert_eq!(sample.shell("dumpfs cat --damaged zero a.gz --path /many/199").stdout, "text\n");
}

#[test]
fn damage_in_the_middle_costs_only_the_file_that_it_hits() {
    let sample = Sample::solaris();
    let mut bytes = sample.bytes().to_vec();
    let middle = bytes.len() / 2;
    bytes.drain(middle..middle + 10240);
    sample.save("a.gz", &gzip(&bytes));
    let ran =
        sample.shell("dumpfs extract --early a.gz -C out || echo $?; cat out/etc/first out/home/*");
    ran.is(0, "1\nthe first\nthe last\n", "/home/big: not extracted");
}

#[test]
fn only_the_first_dump_of_each_stream_is_shown() {
    let (sample, mut tree) = (Sample::solaris(), Tree::new());
    tree.add_file("kept", noise(50_000, 2));
    let changed = tree.add_file("changed", "old\n");
    let dump = Dump::new(Dialect::Solaris, Order::Big);
    let full = dump.write(&tree);
    tree.tick();
    tree.tick();
    *tree.modify(changed) = Body::File(Contents::of("new\n"));
    let incremental = dump.upon(&full).write(&tree);
    sample.save("both.gz", &gzip(&[full.bytes(), incremental.bytes()].concat()));
    sample.save("0.gz", &gzip(full.bytes()));
    sample.save("1.gz", &gzip(incremental.bytes()));
    let script = "dumpfs cat both.gz --path changed
        dumpfs cat --early both.gz --path changed
        dumpfs ls --early 1.gz 0.gz
        dumpfs extract --early 1.gz 0.gz -C out; cat out/changed";
    sample.shell(script).is(0, "new\nold\n/changed\n/kept\nnew\n", UNVERIFIED);
    assert_eq!(fs::read(sample.path("out/kept")).unwrap(), noise(50_000, 2));
}

#[test]
fn unrelated_dumps_are_read_side_by_side() {
    let (sample, mut tree) = (Sample::solaris(), Tree::new());
    tree.add_file("other", "another disk\n");
    let other = Dump {
        file_system: "/usr",
        device: "/dev/sd1a",
        ..Dump::new(Dialect::Linux, Order::Little)
    };
    sample.save("a.gz", &gzip(sample.bytes()));
    sample.save("b.gz", &gzip(other.write(&tree).bytes()));
    let script = "dumpfs ls --early a.gz b.gz --glob 'o*' --glob first
        dumpfs cat --early a.gz b.gz --path /2/other --path /1/home/last";
    sample.shell(script).is(0, "/1/etc/first\n/2/other\nanother disk\nthe last\n", "");
}

#[test]
fn pieces_that_were_compressed_one_by_one_are_still_joined() {
    let sample = Sample::solaris();
    sample.save("dump", sample.bytes());
    sample.save("big", &sample.big);
    let script = "split -b 1000000 dump piece.; gzip -1 piece.*
        dumpfs cat --early piece.* --path /home/big | cmp - big";
    sample.shell(script).is(0, "", "");
}

#[test]
fn what_needs_random_access_is_read_in_the_ordinary_way() {
    let sample = Sample::solaris();
    sample.save("a.tap.gz", &gzip(&simh(&[sample.bytes()], 2)));
    for source in ["dumpfs cat --early a.tap.gz", "cat a.tap.gz | dumpfs cat --early -"] {
        let ran = sample.shell(&format!("{source} --path /home/last"));
        ran.is(0, "the last\n", "can't be used as it arrives");
    }
    sample.shell("yes | dumpfs ls --early -").is(2, "", "not a dump archive");
}

#[test]
fn a_long_first_pass_mentions_the_flag() {
    let sample = Sample::solaris();
    sample.save("dump", sample.bytes());
    let script =
        "{ head -c 9999 dump; timeout 60 sh -c 'until grep -q -e --early log; do sleep 0.1; done'
        tail -c +10000 dump; } 2>/dev/null | timeout 60 dumpfs ls - 2>log";
    sample.shell(script).is(0, NAMES, "");
}

/// The damage makes a scan learn the file's type between the planning of its two names.
#[test]
fn the_names_of_a_file_stay_one_file_whenever_its_type_is_learned() {
    let (sample, archive) =
        (Sample::solaris(), data("cases/read-paths/early-splits-hard-link.dump.gz"));
    let script = format!(
        "dumpfs extract --early {} -C out 2>/dev/null || test out/hello.txt -ef out/dir/hello-again",
        archive.display()
    );
    sample.shell(&script).is(0, "", "");
    assert!(sample.path("out/hello.txt").exists());
}
