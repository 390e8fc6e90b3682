//! The certificates that an adversary could make, whether or not it does.

use std::collections::{BTreeMap, BTreeSet};

use quorate_crypto::{CombineError, Combined, Notary, Roster, SecretKeys, Signature};
use quorate_protocol::{Basis, Certificate, MemberId, Message, Session, Stage, Statement, ValueId};

/// Keeps what members have signed towards a certificate in one instance.
///
/// An adversary that reads the network holds all of that, and may show a certificate at any later
/// time. So one that it could assemble counts as a decision, though no member ever sees it.
pub struct Assembler {
    session: Session,
    shares: BTreeMap<Statement, BTreeMap<MemberId, Signature>>,
}

impl Assembler {
    /// One that has seen nothing.
    pub fn new(session: Session) -> Self {
        Self { session, shares: BTreeMap::new() }
    }

    /// Takes a message that an honest member sent, to anyone.
    pub fn observe(&mut self, from: MemberId, message: &Message) {
        let params = self.session.cluster().params();
        for signed in message.signatures(params) {
            let statement = match signed.statement {
                // An own key signs an input once, for t+1 and for unanimity alike.
                Statement::Input(value) if params.has_own_keys() => Statement::Unanimous(value),
                statement => statement,
            };
            if signed.is_own && decided_by(statement).is_some() {
                self.shares.entry(statement).or_default().insert(from, signed.signature.signature);
            }
        }
    }

    /// A valid certificate for each value for which those shares and the `faulty` keys make one.
    pub fn certificates<'a>(
        &self,
        faulty: impl IntoIterator<Item = &'a SecretKeys>,
    ) -> BTreeMap<ValueId, Certificate> {
        let quorum = self.session.cluster().params().quorum();
        let faulty: Vec<_> = faulty.into_iter().filter(|key| key.member() < quorum).collect();
        let notary = self.session.cluster().notary();
        // Enough faulty keys need no honest share, so each basis is tried even if nobody signed it.
        let unprompted =
            [ValueId::Zero, ValueId::One, ValueId::None].into_iter().flat_map(|value| {
                [
                    Statement::Unanimous(value),
                    Statement::Vote(Stage::Commit, 0, value),
                    Statement::MainVote(1, value),
                    Statement::Final(value),
                ]
            });
        let mut certificates = BTreeMap::new();
        for statement in BTreeSet::from_iter(self.shares.keys().copied().chain(unprompted)) {
            if let Some((basis, value)) = decided_by(statement)
                && !certificates.contains_key(&value)
                && let Some(signature) = self.assemble(statement, &faulty, &notary)
                && let Some(valid) =
                    (Certificate { value, basis, signature }).verify(&self.session, &notary)
            {
                certificates.insert(value, (*valid).clone());
            }
        }
        certificates
    }

    fn assemble(
        &self,
        statement: Statement,
        faulty: &[&SecretKeys],
        notary: &Notary,
    ) -> Option<Combined> {
        // Thresholds come from the keys that were dealt, and not from the protocol under test.
        let everyone = notary.keys().summary().quorum();
        let needed = statement.group().map_or(Some(everyone), |group| notary.threshold(group))?;
        let mut shares = self.shares.get(&statement).cloned().unwrap_or_default();
        if shares.len() + faulty.len() < needed as usize {
            return None;
        }
        let signed = match statement {
            Statement::Unanimous(value) if notary.keys().summary().is_own() => {
                Statement::Input(value)
            }
            _ => statement,
        };
        for secret in faulty {
            let share = self.session.sign(notary, secret, signed);
            shares.extend(share.map(|share| (secret.member(), share)));
        }
        let (payload, mut shares) = (self.session.payload(statement), Vec::from_iter(shares));
        loop {
            let whole = match signed.group() {
                Some(group) if signed == statement => notary.merge(group, &payload, &shares),
                Some(group) => notary.merge_all(group, &payload, &shares).map(Into::into),
                None => notary
                    .aggregate(&Roster::new((0..everyone).collect()), &payload, &shares)
                    .map(Into::into),
            };
            match whole {
                Err(CombineError::Invalid(bad)) => shares.retain(|(from, _)| !bad.contains(from)),
                Err(CombineError::Stranger(bad)) => shares.retain(|(from, _)| *from != bad),
                whole => return whole.ok(),
            }
        }
    }
}

/// The inverse of [`Certificate::statement`].
fn decided_by(statement: Statement) -> Option<(Basis, ValueId)> {
    match statement {
        Statement::Unanimous(value) => Some((Basis::Unanimous, value)),
        Statement::Vote(Stage::Commit, view, value) => Some((Basis::Commit(view), value)),
        Statement::MainVote(round, value) => Some((Basis::MainVote(round), value)),
        Statement::Final(value) => Some((Basis::Fallback, value)),
        _ => None,
    }
}
