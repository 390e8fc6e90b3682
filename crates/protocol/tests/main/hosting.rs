//! Ids with holes, their ranks, and the processes that host them.

use std::collections::BTreeSet;

use quorate_crypto::IdealDealer;
use quorate_protocol::{Change, Draft, Hosting, Manifest, Role, ids};

use crate::epochs::own_keys;

fn with_members(members: impl IntoIterator<Item = u32>) -> Manifest {
    let cluster = own_keys(4, &IdealDealer { seed: 1 }).session.cluster().clone();
    let members = members.into_iter().map(|id| id..id + 1).collect();
    let draft = Draft { members, ..Draft::unchanged(cluster.manifest()) };
    Change::draft(&cluster, draft).unwrap().manifest().clone()
}

fn set(bits: u32) -> impl Iterator<Item = u32> + Clone {
    (0..10).filter(move |id| bits >> id & 1 == 1)
}

#[test]
fn ranges_of_ids_behave_as_sets() {
    let ranges = |bits| ids::union(set(bits).map(|id| id..id + 1));
    for (one, other) in (0..128).flat_map(|one| (0..128).map(move |other| (one, other))) {
        assert_eq!(ids::union([ranges(one), ranges(other)].concat()), ranges(one | other));
        assert_eq!(ids::without(&ranges(one), &ranges(other)), ranges(one & !other));
        assert_eq!(ids::count(&ranges(one)), u32::count_ones(one));
        assert_eq!(ids::are_sound(&ranges(one)), one > 0);
    }
}

#[test]
fn a_process_keeps_its_index_whoever_else_is_a_member() {
    for members in (0..1024).step_by(3).map(set).filter(|it| it.clone().count() >= 4) {
        let (manifest, members) = (with_members(members.clone()), Vec::from_iter(members));
        for id in 0..11 {
            let rank = members.iter().position(|it| *it == id).map(|rank| rank as u32);
            assert_eq!(manifest.rank_of(id), rank);
            assert_eq!(manifest.id_of(id), members.get(id as usize).copied());
        }
        for each in 1..4 {
            let is_whole = members.iter().all(|id| id % each == 0 || members.contains(&(id - 1)));
            assert_eq!(Hosting::check(&manifest, |_| each).is_ok(), is_whole, "{members:?}");
            let hosting = Hosting::new(&manifest, |_| each);
            for role in Role::ALL.into_iter().filter(|_| is_whole) {
                let hosted = &members[..manifest.members_with(role) as usize];
                let indexes = BTreeSet::from_iter(hosted.iter().map(|id| id / each));
                assert!(hosting.processes(role).map(|it| it.index).eq(indexes));
                assert!(
                    hosting
                        .processes(role)
                        .flat_map(|it| hosting.ids(it))
                        .eq(hosted.iter().copied())
                );
                for (rank, id) in (0..).zip(hosted) {
                    let host = hosting.host(role, rank).unwrap();
                    assert_eq!(
                        (host.index, hosting.host_of_id(role, *id)),
                        (id / each, Some(host))
                    );
                    assert!(hosting.members(host).contains(&rank));
                    assert_eq!(hosting.nth(role, hosting.place(host).unwrap()), Some(host));
                }
                assert_eq!(
                    (0..11).filter_map(|id| hosting.host_of_id(role, id)).count(),
                    hosted.len()
                );
            }
        }
    }
}
