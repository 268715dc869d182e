//! A mount that follows its folder.

use std::fs::{self, File};
use std::io::read_to_string;
use std::os::unix::fs::MetadataExt;

use super::site::{Site, day};
use crate::support::dumpfs;
use crate::support::mount::{Mount, wait_until};

fn shows(mount: &Mount, path: &str, text: &str) -> bool {
    fs::read_to_string(mount.join(path)).is_ok_and(|found| found == text)
}

#[test]
fn new_nights_appear_and_open_files_stay_as_they_were() {
    for (options, top) in [("rescan=1", "alpha/"), ("rescan=1,host=alpha", "")] {
        let mut site = Site::with_nights(7);
        let mut command = dumpfs();
        command.current_dir(site.join("")).args(["mount", "-o", options, "backup"]);
        let Some(mount) = Mount::with(&mut command) else { return };
        let Some(fixed) = Mount::new(&[site.join("backup")], "rescan=0") else { return };
        let old_day = format!(".dumpfs/days/{}/{top}home/stamp", day(1));
        let inode = || fs::metadata(mount.join(&old_day)).unwrap().ino();
        let (old_inode, open) =
            (inode(), File::open(mount.join(format!("{top}home/stamp"))).unwrap());
        assert_eq!(mount.names(".dumpfs/days").len(), 7);
        assert!(!mount.join(format!("{top}night7")).exists());
        assert!(!mount.names(top).contains(&"night7".into()));

        site.add_night();
        wait_until("the night appears", || {
            shows(&mount, &format!("{top}home/stamp"), "alpha:/home 7\n")
                && mount.join(format!("{top}night7")).exists()
        });
        assert!(mount.names(top).contains(&"night7".into()));
        assert_eq!(mount.names(".dumpfs/days").last(), Some(&day(7)));
        assert_eq!(read_to_string(open).unwrap(), "alpha:/home 6\n");
        assert_eq!(inode(), old_inode);
        assert_eq!(fixed.text("alpha/home/stamp"), "alpha:/home 6\n");

        site.run("dumpfs needs backup --spare -0 | xargs -0 rm").is(0, "", "");
        wait_until("the old days go", || mount.names(".dumpfs/days") == [day(7)]);
        assert_eq!(mount.text(&format!("{top}old/Read Me.TXT")), "root");
    }
}

#[test]
fn a_dump_appears_only_once_it_is_finished() {
    let mut site = Site::with_nights(2);
    let Some(mount) = Mount::new(&[site.join("backup")], "rescan=1") else { return };
    // The folder is out of sight while the night is written whole, and then cut.
    fs::rename(site.join("backup"), site.join("away")).unwrap();
    site.add_night();
    let whole = [1, 2].map(|index| fs::read(site.join(&site.nights[index][2].file)).unwrap());
    site.cut(1, 2);
    site.cut(2, 2);
    site.run("cp -r backup/. away; rm -r backup; mv away backup").is(0, "", "");

    wait_until("the finished dumps appear", || {
        shows(&mount, "beta/srv/www/stamp", "beta:/srv/www 2\n")
    });
    assert_eq!(mount.text("alpha/home/stamp"), "alpha:/home 1\n");
    assert_eq!(
        mount.text(&format!(".dumpfs/days/{}/alpha/usr/local/stamp", day(2))),
        "alpha:/usr/local 1\n"
    );
    site.write(&site.nights[1][2].file, &whole[0]);
    wait_until("the late dump appears", || shows(&mount, "alpha/home/stamp", "alpha:/home 2\n"));

    // One that has long stopped growing has failed, and shows its damage.
    site.run(&format!("touch -d '1 hour ago' {}", site.nights[2][2].file)).is(0, "", "");
    wait_until("the failed dump appears", || {
        fs::read(mount.join("alpha/usr/local/night2"))
            .is_err_and(|error| error.raw_os_error() == Some(libc::EIO))
    });
}

#[test]
fn a_mount_within_its_folder_is_not_searched() {
    let mut site = Site::with_nights(1);
    let Some(mount) = Mount::point() else { return };
    std::os::unix::fs::symlink(mount.path(), site.join("backup/mounted")).unwrap();
    let ran = mount.attempt(dumpfs().args(["mount", "-o", "rescan=1"]).arg(site.join("backup")));
    assert_eq!(ran.code, Some(0), "{}", ran.stderr);
    site.add_night();
    wait_until("the night appears", || shows(&mount, "alpha/stamp", "alpha:/ 1\n"));
}
