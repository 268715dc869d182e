//! A folder in which a test makes its inputs by a script, and compares what they hold.

use std::path::Path;

use tempfile::TempDir;

use crate::support::script::shell;
use crate::support::{Ran, data, run};

/// It starts with the sound dumps of the cases: `level0`, `level1`, `sample`, `attempt1` and
/// `attempt2`. In scripts, `$cases` is the folder of all cases.
pub struct Scene(TempDir);

impl Scene {
    pub fn new() -> Self {
        let scene = Self(TempDir::new().unwrap());
        scene.make("for f in $cases/sound/*.gz; do gzip -dc $f > $(basename $f .dump.gz); done");
        scene
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path().join(name)).unwrap()
    }

    pub fn save(&self, name: &str, bytes: &[u8]) {
        std::fs::write(self.path().join(name), bytes).unwrap();
    }

    pub fn run(&self, script: &str) -> Ran {
        run(shell(script).current_dir(self.path()).env("cases", data("cases")))
    }

    /// Runs a script that must succeed, and gives its output.
    #[track_caller]
    pub fn make(&self, script: &str) -> String {
        let ran = self.run(script);
        assert_eq!(ran.code, Some(0), "{script}\n{}{}", ran.stdout, ran.stderr);
        ran.stdout
    }

    /// Asserts that `sources` are undamaged, and hold the files of the bare dumps `sound`.
    /// Gives the warnings.
    #[track_caller]
    pub fn reads_as(&self, sources: &str, sound: &str) -> String {
        let ran = self.run(&format!("dumpfs extract {sources} --to-tar found.tar --overwrite"));
        assert_eq!(ran.code, Some(0), "{sources}: {}", ran.stderr);
        self.make(&format!("dumpfs extract {sound} --to-tar - | cmp - found.tar"));
        self.make(&format!("dumpfs verify {sources}"));
        ran.stderr
    }

    /// As [`Scene::reads_as`], with no warning, and with `info` naming what was undone.
    #[track_caller]
    pub fn unwraps(&self, sources: &str, sound: &str, wrapping: &str) {
        assert_eq!(self.reads_as(sources, sound), "", "{sources}");
        let info = self.make(&format!("dumpfs info {sources}"));
        assert!(info.contains(wrapping), "{sources}: no `{wrapping}` in\n{info}");
    }

    /// Asserts that `verify` finds damage and says `said`, and that no file is extracted wrong.
    /// Gives how many are extracted.
    #[track_caller]
    pub fn is_damaged(&self, sources: &str, sound: &str, said: &str) -> usize {
        let ran = self.run(&format!("dumpfs verify {sources}"));
        assert!(ran.code == Some(1) && ran.stdout.contains(said), "{sources}: {ran:?}");
        let listed = self.make(&format!(
            "rm -rf right found; mkdir found; dumpfs extract {sound} -C right
             dumpfs extract {sources} -C found || true
             cd found; find . -type f ! -path './lost+found/*' | while read -r f; do cmp \"$f\" \"../right/$f\"; echo; done"
        ));
        listed.lines().count()
    }

    /// Asserts that `sources` are refused, in a message that has all of `said`.
    #[track_caller]
    pub fn refuses(&self, sources: &str, said: &[&str]) {
        let ran = self.run(&format!("dumpfs ls {sources}"));
        assert!(
            ran.code == Some(2) && said.iter().all(|it| ran.stderr.contains(it)),
            "{sources}: {ran:?}"
        );
    }
}
