//! Answers that HTTP allows and few servers give.

use super::proxy::{Fault, Proxy, answer};
use super::servers::nginx;
use super::*;

#[test]
fn the_whole_object_or_a_shorter_range_may_answer_for_a_range() {
    let place = Place::new();
    let Some(server) = nginx(&place, "") else { return };
    let proxy = Proxy::before(&server);
    let url = proxy.url("a.dump");
    for whole in [0, 1, 4] {
        proxy.plan(move |number| (number == whole).then_some(Fault::InRequest("range:", "x:")));
        let ran = cat(&mut place.dumpfs(), &url, 6);
        assert_gives(&ran, 6);
        assert_eq!(ran.stderr, "");
    }
    proxy.always(Fault::ShortRange(50_000));
    assert_gives(&cat(&mut place.dumpfs(), &url, 6), 6);
}

#[test]
fn a_part_that_is_called_the_whole_is_the_servers_fault() {
    let place = Place::new();
    let Some(server) = nginx(&place, "") else { return };
    let proxy = Proxy::before(&server);
    proxy.always(Fault::InResponse("206 Partial Content", "200 OK"));
    let ran = run(place.dumpfs().args(["verify", &proxy.url("a.dump")]));
    assert_refused(&ran, "the server sent the wrong range", "mishandles ranges");
}

#[test]
fn a_location_may_have_dots_and_raw_utf8() {
    let place = Place::new();
    place.publish("é.dump", &BACKUP.1);
    let Some(server) = nginx(&place, "") else { return };
    let proxy = Proxy::before(&server);
    proxy.plan(|number| (number == 0).then(|| answer("302 Found\r\nLocation: ../é.dump", "")));
    assert_gives(&cat(&mut place.dumpfs(), &proxy.url("old/a"), 2), 2);
    assert!(proxy.requests()[1].starts_with("GET /%C3%A9.dump "), "{:?}", proxy.requests());
}

#[test]
fn of_mirrors_behind_one_name_only_the_first_is_believed() {
    let place = Place::new();
    let Some(server) = nginx(&place, "") else { return };
    // The other mirror has the same size, and other bytes.
    place.publish("b.dump", &bstr::ByteSlice::replace(&BACKUP.1[..], "this is", "that is"));
    let older = fs::File::open(place.join("files/b.dump")).unwrap();
    older.set_modified(std::time::UNIX_EPOCH + std::time::Duration::from_secs(9)).unwrap();
    let read = |is_other_mirror: fn(usize) -> bool| {
        // A new proxy has no late request of an earlier command to count as its first.
        let proxy = Proxy::before(&server);
        let other_mirror = || Fault::InRequest("/a.dump", "/b.dump");
        proxy.plan(move |number| is_other_mirror(number).then(other_mirror));
        cat(place.dumpfs().env("DUMPFS_TIMEOUT", "60"), &proxy.url("a.dump"), 6)
    };
    assert_gives(&read(|number| number % 3 == 2), 6);
    assert_refused(&read(|number| number > 0), "has changed", "mirrors");
}
