//! What a signature is bound to.

use std::collections::HashSet;

use quorate_protocol::{
    Basis, Certificate, Digest, DigestRange, Instance, InstanceError, Model, PlanKind, Session,
    Stage, Statement, ValueId,
};

use crate::bench::Bench;

fn statements() -> Vec<Statement> {
    let digests = [Digest([0; 32]), Digest([1; 32])];
    let mut statements = vec![Statement::Help, Statement::Differ];
    statements.extend(DigestRange::between(&digests).map(Statement::Outside));
    for kind in [Statement::Candidate, Statement::Approve, Statement::Close] {
        statements.extend(digests.map(kind));
    }
    let others = [ValueId::Zero, ValueId::One, ValueId::None];
    for value in others.into_iter().chain(digests.map(ValueId::Bytes)) {
        statements.extend(
            [Statement::Input, Statement::Unanimous, Statement::Ack, Statement::Final]
                .map(|kind| kind(value)),
        );
        for number in [0, 1, 256] {
            statements.extend(
                [Stage::Key, Stage::Lock, Stage::Commit]
                    .map(|stage| Statement::Vote(stage, number, value)),
            );
            statements
                .extend([Statement::PreVote(number, value), Statement::MainVote(number, value)]);
        }
    }
    for number in [0, 1, 256] {
        statements.extend([
            Statement::Complaint(number),
            Statement::Coin(number),
            Statement::Abstain(number, None),
            Statement::Abstain(number, Some(digests[0])),
            Statement::Abstain(number, Some(digests[1])),
        ]);
    }
    statements
}

#[test]
fn every_statement_binds_its_cluster_instance_kind_view_and_value() {
    let (here, there) = (
        Bench::new(3, 1, Model::Sync, PlanKind::Tuned),
        Bench::new(5, 2, Model::Sync, PlanKind::Tuned),
    );
    let sessions =
        [(&here, "a", 1), (&here, "b", 1), (&here, "a\0", 1), (&here, "a", 2), (&there, "a", 1)]
            .map(|(bench, name, start)| {
                Session::new(bench.session.cluster().clone(), Instance::new(name, start).unwrap())
                    .unwrap()
            });
    let payloads = sessions
        .iter()
        .flat_map(|session| statements().into_iter().map(|statement| session.payload(statement)));
    assert_eq!(payloads.collect::<HashSet<_>>().len(), sessions.len() * statements().len());
}

#[test]
fn no_weaker_signature_passes_for_a_certificate() {
    let bench = Bench::tuned(4, 1);
    let holds = |basis, signature| {
        Certificate { value: ValueId::One, basis, signature }
            .verify(&bench.session, &bench.notary)
            .is_some()
    };
    let bases = [Basis::Unanimous, Basis::Commit(1), Basis::MainVote(1), Basis::Fallback];
    for statement in statements().into_iter().filter(|statement| statement.group().is_some()) {
        for basis in bases {
            let genuine = basis == Basis::Commit(1)
                && statement == Statement::Vote(Stage::Commit, 1, ValueId::One);
            assert_eq!(
                holds(basis, bench.combined(statement)),
                genuine,
                "{statement:?} as {basis:?}"
            );
        }
    }
}

#[test]
fn only_sync_ba_has_a_start_time() {
    let refusal = |bench: Bench, start| {
        Session::new(bench.session.cluster().clone(), Instance::new("a", start).unwrap()).err()
    };
    assert_eq!(refusal(Bench::tuned(4, 1), 5), Some(InstanceError::StartUnwanted));
    assert_eq!(
        refusal(Bench::new(3, 1, Model::Sync, PlanKind::Tuned), 0),
        Some(InstanceError::StartNeeded)
    );
    assert_eq!(Instance::new(&"a".repeat(256), 0), Err(InstanceError::NameLength(256)));
    assert_eq!(Instance::new("", 0), Err(InstanceError::NameLength(0)));
}

#[test]
fn the_first_leader_rotates_with_the_name() {
    let cluster = Bench::tuned(7, 2).session.cluster().clone();
    let first = |number: u32| {
        Session::new(cluster.clone(), Instance::new(&number.to_string(), 0).unwrap())
            .unwrap()
            .leader(0)
    };
    assert_eq!((0..100).map(first).collect::<HashSet<_>>().len(), 7);
}
