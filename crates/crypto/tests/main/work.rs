//! What a notary says that it has spent, in both schemes.

use quorate_crypto::CombineError::Invalid;
use quorate_crypto::*;

use crate::fixture::*;

const PAIRING: u64 = 2000;

fn both(spec: &KeySpec) -> [Fixture; 2] {
    [Fixture::new(&BlsDealer, spec), Fixture::new(&IdealDealer { seed: 1 }, spec)]
}

fn cost<T>(notary: &Notary, call: impl FnOnce() -> T) -> u64 {
    let before = notary.work();
    call();
    notary.work() - before
}

fn certificates(cluster: &Fixture, count: u8) -> Vec<Claim> {
    let key = Key::Group(QUORUM_GROUP);
    let claim = |payload| Claim {
        signers: Default::default(),
        key,
        signature: cluster.certificate(&payload),
        payload,
    };
    (0..count).map(payload).map(claim).collect()
}

fn cost_alone(notary: &Notary, claim: &Claim) -> u64 {
    cost(notary, || notary.verify(claim.key, &claim.payload, &claim.signature))
}

#[test]
fn a_good_batch_is_cheaper_than_its_claims_and_makes_them_free() {
    for cluster in both(&spec()) {
        let (notary, claims) = (cluster.notary(), certificates(&cluster, 16));
        let alone = cost_alone(&cluster.notary(), &claims[0]);
        let together = cost(&notary, || assert!(notary.verify_batch(&claims)));
        assert!(PAIRING < alone && alone < together && together < 4 * alone, "{together}");
        assert!(claims.iter().all(|claim| cost_alone(&notary, claim) == 0));

        let refuted = Claim { signature: claims[1].signature, ..claims[0].clone() };
        assert_eq!(cost(&notary, || assert!(!notary.verify_batch(&[refuted]))), 0);
    }
}

#[test]
fn a_bad_batch_costs_no_more_than_a_good_one_and_is_forgotten() {
    for cluster in both(&spec()) {
        let (trusting, mut claims) = (cluster.notary(), certificates(&cluster, 16));
        assert!(trusting.verify_batch(&claims));
        for index in 8..16 {
            claims[index].signature = claims[0].signature;
        }
        let notary = cluster.notary();
        assert!(!notary.verify_batch(&claims));
        assert_eq!(notary.work(), trusting.work());
        assert!(cost_alone(&notary, &claims[0]) >= PAIRING);
    }
}

#[test]
fn finding_culprits_takes_a_logarithm_of_pairings_for_each() {
    const PARTS: u32 = 64;
    let (id, members) = (GroupId(0), Vec::from_iter(0..PARTS));
    let groups = vec![GroupSpec { id, members: 0..PARTS, threshold: PARTS }];
    for cluster in both(&KeySpec { members: PARTS, quorum: PARTS, groups, own: false }) {
        for culprits in [vec![0], vec![63], vec![5, 40]] {
            let spoil = |mut parts: Vec<Part>| {
                culprits.iter().for_each(|bad| parts[*bad as usize].1 = parts[1].1);
                parts
            };
            let (combiner, adder) = (cluster.notary(), cluster.notary());
            let shares = spoil(cluster.shares(id, &members, &payload(0)));
            assert_eq!(combiner.combine(id, &payload(0), &shares), Err(Invalid(culprits.clone())));
            let parts = spoil(cluster.parts(&members, &payload(0)));
            let sum = adder.aggregate(&Roster::new(members.clone()), &payload(0), &parts);
            assert_eq!(sum, Err(Invalid(culprits.clone())));

            // Checking each part alone would take 64 pairings, beside the arithmetic on points.
            let (levels, points) = (u64::from(PARTS.ilog2()), 700 * u64::from(PARTS));
            let most = (2 + 2 * levels * culprits.len() as u64) * PAIRING + points;
            for work in [combiner.work(), adder.work()] {
                assert!((levels * PAIRING + points / 2..=most).contains(&work), "{work}");
            }
        }
    }
}

#[test]
fn ideal_keys_are_charged_about_what_real_ones_are() {
    let [real, ideal] = both(&spec()).map(|cluster| {
        let (notary, roster) = (cluster.notary(), Roster::new((4..10).collect()));
        let shares = cluster.shares(WIDE_GROUP, &[3, 4, 5, 6], &payload(21));
        let parts = cluster.parts(&[4, 5, 6, 7], &payload(22));
        let sum = cluster.notary().aggregate(&roster, &payload(22), &parts).unwrap();
        let others = cluster.parts(&[5, 6, 7], &payload(23));
        [
            cost(&notary, || notary.sign(cluster.secret(0), &payload(20))),
            cost(&notary, || notary.combine(WIDE_GROUP, &payload(21), &shares).unwrap()),
            cost(&notary, || notary.check_shares(WIDE_GROUP, &payload(21), &shares).unwrap()),
            cost(&notary, || notary.combine(WIDE_GROUP, &payload(21), &shares).unwrap()),
            cost(&notary, || notary.verify_aggregate(&roster, &[8, 9], &payload(22), &sum)),
            cost(&notary, || notary.aggregate(&roster, &payload(23), &others).unwrap()),
            cost(&notary, || notary.verify_batch(&certificates(&cluster, 8))),
        ]
    });
    for (real, ideal) in real.into_iter().zip(ideal) {
        assert!(real > 0 && real.abs_diff(ideal) <= real / 10, "{real} and {ideal}");
    }
}
