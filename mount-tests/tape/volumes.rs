//! Changing tapes, on a terminal and without one.

use std::io::{Read, Write};
use std::process::Stdio;

use super::*;

/// A tape for each of four volumes. Files 15, 31 and 47 cross from one to the next.
fn tapes() -> Vec<Vec<Record>> {
    let cuts = [15, 31, 47].map(|file| (BACKUP.block_of(file) + 10) * BLOCK_LEN / 1024);
    let written = writer().cut_at(&cuts).write(&BACKUP.tree);
    written.volumes.iter().map(|volume| in_blocks(volume, BLOCK_LEN)).collect()
}

/// Runs the program on a terminal. At each request, loads the next of `answers`, or declines for
/// `None`. Gives all that came before each request's end, and the exit status.
fn operate(
    drive: &Drive,
    arguments: &str,
    answers: &[Option<&Vec<Record>>],
) -> (Vec<String>, Option<i32>) {
    let program = dumpfs();
    let line = format!("{} {arguments} {DRIVE}", program.get_program().display());
    let mut script = Command::new("script");
    script.envs(program.get_envs().filter_map(|(name, value)| Some((name, value?))));
    drive.attach(script.args(["-qec", &line, "/dev/null"]).env("SHELL", "/bin/sh"));
    let mut child = script.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut keyboard, screen) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
    let (mut requests, mut text) = (Vec::new(), String::new());
    for byte in std::io::BufReader::new(screen).bytes() {
        text.push(byte.unwrap().into());
        if text.ends_with("without it: ") {
            let answer = answers.get(requests.len()).copied().flatten();
            answer.inspect(|tape| drive.load(tape));
            keyboard.write_all(if answer.is_some() { b"\n" } else { b"n\n" }).unwrap();
            requests.push(std::mem::take(&mut text));
        }
    }
    assert_eq!(requests.len(), answers.len(), "{requests:#?}\n{text}");
    (requests, child.wait().unwrap().code())
}

fn drive_with(tape: &[Record]) -> Option<Drive> {
    Drive::with(tape, "").filter(|_| have_program("script"))
}

#[test]
fn each_volume_is_asked_for_once() {
    let tapes = tapes();
    let Some(drive) = drive_with(&tapes[0]) else { return };
    for command in ["extract -C out", "verify", "manifest"] {
        drive.load(&tapes[0]);
        let (requests, code) =
            operate(&drive, command, &Vec::from_iter(tapes[1..].iter().map(Some)));
        assert_eq!(code, Some(0), "{command}");
        for (request, volume) in requests.iter().zip(2..) {
            assert!(
                request.contains(&format!("Load volume {volume} of the level 0 dump of venus:/"))
            );
        }
        let work = drive.work();
        assert!(work.bytes < BACKUP.written.bytes().len() * 5 / 4, "{command}: {work:?}");
    }
    assert_eq!(BACKUP.missing_under(&drive.join("out")), NONE);
}

#[test]
fn only_volumes_with_a_wanted_file_are_needed() {
    let tapes = tapes();
    let Some(drive) = drive_with(&tapes[0]) else { return };
    assert_eq!(operate(&drive, "ls", &[]).1, Some(0));
    assert_eq!(operate(&drive, "extract -C out --path /3", &[]).1, Some(0));
    assert_eq!(operate(&drive, "extract -C out --path /42", &[Some(&tapes[2])]).1, Some(0));
    assert_eq!(BACKUP.missing_under(&drive.join("out")).len(), FILES - 2);
}

#[test]
fn a_wrong_tape_is_named_and_the_right_one_asked_for_again() {
    let tapes = tapes();
    let Some(drive) = drive_with(&tapes[0]) else { return };
    let mut tree = BACKUP.tree.clone();
    tree.tick();
    let other = in_blocks(Dump { host: "mars", ..writer() }.write(&tree).bytes(), BLOCK_LEN);
    let answers = [Some(&other), Some(&tapes[2]), Some(&Vec::new()), Some(&tapes[1])];
    let (requests, code) = operate(&drive, "extract -C out --path /15", &answers);
    let complaints = ["volume 1 of the level 0 dump of mars:/", "it has volume 3 of", "is blank"];
    for (request, complaint) in requests[1..].iter().zip(complaints) {
        assert!(request.contains(complaint) && request.contains("Load volume 2"), "{request}");
    }
    assert_eq!((code, BACKUP.missing_under(&drive.join("out")).len()), (Some(0), FILES - 1));
}

#[test]
fn a_volume_that_is_declined_or_can_not_be_asked_for_is_named() {
    let tapes = tapes();
    let Some(drive) = drive_with(&tapes[0]) else { return };
    assert_eq!(operate(&drive, "extract -C out", &[None]).1, Some(1));
    assert_eq!(BACKUP.missing_under(&drive.join("out")), Vec::from_iter(15..FILES));
    let (missing, ran) = drive.extract(&["--path", "/20"]);
    assert!(missing.len() == FILES && ran.code != Some(0), "{ran:?}");
    assert!(ran.stderr.contains("volume 2 was not given"), "{ran:?}");
}
