//! Indexes of archives on a web server.

use super::*;
use crate::remote::{Place, Proxy, nginx};

#[test]
fn one_file_costs_a_few_requests_and_a_small_part_of_the_archive() {
    let (mut tree, mut rng) = (Tree::new(), fastrand::Rng::with_seed(1));
    let mut last = String::new();
    for number in 0..6000 {
        last = (0..400).map(|_| format!("{:08x}\n", rng.u32(..))).collect();
        tree.add_file(format!("d{}/{number}", number % 50), last.clone().into_bytes());
    }
    let (fixture, place) = (Fixture::new(), Place::empty());
    let Some(server) = nginx(&place, "") else { return };
    let plain = place.publish("a", Dump::new(Dialect::Bsd44, Order::Little).write(&tree).bytes());
    fixture.quietly(&format!("gzip -1k {}", plain.display()));
    let proxy = Proxy::before(&server);
    for name in ["a", "a.gz"] {
        let (url, path) = (proxy.url(name), place.join("files").join(name));
        let len = fs::metadata(&path).unwrap().len() as usize;
        proxy.heal();
        fixture.quietly(&format!(
            "umask 22; dumpfs index {url} -o - >{}.dumpfs-index",
            path.display()
        ));
        assert!(proxy.bytes() < len / 10 * 12, "{name}: {} of {len}", proxy.bytes());
        for source in [url.clone(), format!("{url}.dumpfs-index")] {
            proxy.heal();
            assert_eq!(fixture.quietly(&format!("dumpfs cat {source} --path d49/5999")), last);
            let (requests, bytes) = (proxy.requests().len(), proxy.bytes());
            assert!(requests < 25 && bytes < len / 4, "{source}: {requests}, {bytes} of {len}");
        }
        fs::remove_file(path).unwrap();
        let absent = fixture.shell(&format!("dumpfs cat {url}.dumpfs-index --path d49/5999"));
        absent.is(1, "", &format!("in {url}, which is absent"));
    }
}

#[test]
fn an_index_that_the_server_fails_to_give_is_not_taken_for_absent() {
    let (fixture, place) = (Fixture::new(), Place::empty());
    let answers = "location = /a.dumpfs-index { return 503; }
                   location = /b.dumpfs-index { return 403; }";
    let Some(server) = nginx(&place, answers) else { return };
    let proxy = Proxy::before(&server);
    for (name, said) in [("a", "a.dumpfs-index: the server fails"), ("b", "")] {
        place.publish(name, &fixture.dump);
        let script = format!("DUMPFS_TIMEOUT=2 dumpfs ls {} --path d0/f00", proxy.url(name));
        fixture.shell(&script).is(0, "/d0/f00\n", said);
    }
}
