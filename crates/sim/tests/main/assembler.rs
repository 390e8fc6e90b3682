//! The checker's count of what an adversary could assemble, on each basis.

use std::sync::Arc;

use quorate_crypto::Signature;
use quorate_protocol::{
    Ballot, Basis, Certificate, InputShare, MainVote, Message, Model, PlanKind, Stage, Statement,
    Value, ValueId,
};
use quorate_sim::{Assembler, Crypto, Setup};

use crate::{scenario, with_each_kind_of_keys};

/// A message that carries `share` towards a certificate for 1.
fn carrying(basis: Basis, share: Signature, endorses: bool) -> Message {
    let value = ValueId::One;
    match basis {
        Basis::Unanimous => {
            Message::Input(InputShare { value, share, endorsement: endorses.then_some(share) })
        }
        Basis::Commit(view) => Message::Vote { stage: Stage::Commit, view, value, share },
        Basis::MainVote(round) => {
            let ballot = Ballot::For { value, pre_votes: share };
            Message::MainVote(Arc::new(MainVote { round, ballot, share }))
        }
        Basis::Fallback => Message::Final { value: Value::One, share },
    }
}

#[test]
fn each_basis_is_assembled_from_exactly_enough_honest_shares() {
    let cases = [
        (Model::PartialSync, 7, Basis::Unanimous, 5),
        (Model::PartialSync, 7, Basis::Commit(3), 3),
        (Model::Async, 7, Basis::Unanimous, 5),
        (Model::Async, 7, Basis::MainVote(2), 3),
        (Model::Sync, 5, Basis::Commit(1), 2),
        (Model::Sync, 5, Basis::Fallback, 1),
    ];
    for (model, n, basis, enough) in cases {
        let kinds = with_each_kind_of_keys(scenario(n, 2, model, PlanKind::Tuned));
        let schemes = |params| [(params, Crypto::Ideal), (params, Crypto::Bls)];
        for (params, crypto) in kinds.iter().flat_map(|it| schemes(it.params)) {
            let setup = Setup::deal(params, crypto, 0).unwrap();
            let (session, notary) = (setup.session(0).unwrap(), setup.cluster.notary());
            let (faulty, honest) = setup.secrets.split_at(2);
            let wanted = Certificate { value: Value::One, basis, signature: Signature([0; 48]) };
            let signed = match basis {
                Basis::Unanimous if params.has_own_keys() => Statement::Input(ValueId::One),
                _ => wanted.statement(),
            };
            let mut assembler = Assembler::new(session.clone());
            for secret in &honest[..enough] {
                assert_eq!(assembler.certificates(faulty), [].into(), "{basis:?}");
                let share = session.sign(&notary, secret, signed).unwrap();
                assembler.observe(secret.member(), &carrying(basis, share, !params.has_own_keys()));
            }
            let assembled = assembler.certificates(faulty);
            assert_eq!((assembled.len(), assembled[&ValueId::One].basis), (1, basis));
            assert!(assembled[&ValueId::One].verify(&session, &notary).is_some());
            assert_eq!(assembler.certificates(&faulty[1..]), [].into(), "{basis:?}");
        }
    }
}

#[test]
fn enough_faulty_keys_need_no_honest_share() {
    let setup = Setup::deal(crate::tuned(4, 1).params, Crypto::Ideal, 0).unwrap();
    let assembler = Assembler::new(setup.session(0).unwrap());
    assert_eq!(assembler.certificates(&setup.secrets[..3]).len(), 3);
}
