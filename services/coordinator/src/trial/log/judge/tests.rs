//! The judge must be able to convict.

use quorate_protocol::{MemberId, Role};
use quorate_runtime::EntriesDigest;

use super::*;
use crate::trial::log::{
    audit::Auditor,
    write::{Contents, Receipt},
};

/// Each entry's member and its number in the trial; `None` for another writer's.
type Log = [(MemberId, Option<u32>)];

const RIGHT: &Log = &[(0, Some(0)), (0, Some(1)), (7, None), (1, Some(2))];
/// The index that each of the trial's three entries was given.
const PLACES: &[u64] = &[0, 1, 3];

/// Judges two processes with two honest members each. The first holds the `certified` log.
fn judged(places: &[u64], certified: &Log, second: Option<&Log>) -> ([bool; 4], u32) {
    let (contents, mut receipts) = (Contents::new(Load::new(3, 16, None, 2)), Receipts::default());
    let data = |number: Option<u32>| number.map_or("other".into(), |it| contents.entry(it));
    for (first_number, &index) in (0..).zip(places) {
        receipts.add(Receipt { member: first_number / 2, first_number, indexes: index..index + 1 });
    }
    let mut auditor = Auditor::new(contents, &receipts);
    (0..).zip(certified).for_each(|(index, entry)| auditor.take(index, entry.0, &data(entry.1)));
    let holdings = (0..).zip([Some(certified), second]).map(|(index, log)| {
        let sha256 = log.map_or(Bytes::new(), |log| {
            let mut digest = EntriesDigest::default();
            log.iter().for_each(|(member, number)| digest.push(*member, &data(*number)));
            digest.0.to_vec().into()
        });
        Holding {
            process: Process { role: Role::Party, index },
            honest: 2,
            sha256,
            at_micros: None,
        }
    });
    let (audit, holdings) = (auditor.finish(1), holdings.collect());
    let mut report = Report { honest: 4, ..Report::default() };
    add_verdicts(&mut report, 3, &Evidence { receipts, audit, holdings, timed_out: None });
    ([report.agreement, report.validity, report.termination, report.passed()], report.decided)
}

#[test]
fn only_members_that_hold_the_certified_entries_count() {
    assert_eq!(judged(PLACES, RIGHT, Some(RIGHT)), ([true; 4], 4));
    assert_eq!(judged(PLACES, RIGHT, None), ([true, true, false, false], 2));
    let forked = [RIGHT[0], RIGHT[1], (8, None), RIGHT[3]];
    assert_eq!(judged(PLACES, RIGHT, Some(&forked)), ([false, true, false, false], 2));
    assert_eq!(judged(&PLACES[..2], RIGHT, Some(RIGHT)), ([true, true, false, false], 0));
}

#[test]
fn an_entry_that_is_lost_doubled_forged_or_out_of_order_is_invalid() {
    let [first, second, other, third] = RIGHT.try_into().unwrap();
    let wrongs: [(&[u64], &Log); 6] = [
        (PLACES, &[first, second, other]),
        (PLACES, &[first, second, other, (1, None)]),
        (PLACES, &[first, second, other, third, first]),
        (PLACES, &[first, second, other, (7, Some(2))]),
        (&[1, 0, 3], &[second, first, other, third]),
        (&[0, 1, 1], &[first, second]),
    ];
    for (places, log) in wrongs {
        assert_eq!(judged(places, log, Some(log)), ([true, false, false, false], 0), "{log:?}");
    }
}
