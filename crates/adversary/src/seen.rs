//! Every signature that a coalition has seen, and what it can make of them.

use std::collections::{BTreeMap, HashMap};

use quorate_crypto::{CombineError, Combined, SecretKeys, Signature};
use quorate_protocol::{Context, MemberId, Message, Statement};

/// Trials run on real services, whose memory no peer may grow without bound.
const MOST_STATEMENTS: usize = 1 << 14;

#[derive(Default)]
pub(crate) struct Seen(HashMap<Statement, Entry>);

#[derive(Default)]
struct Entry {
    shares: BTreeMap<MemberId, Signature>,
    combined: Option<Combined>,
}

impl Seen {
    pub fn observe(&mut self, from: MemberId, message: &Message, cx: &Context<'_>) {
        for signed in message.signatures(cx.params()) {
            if self.0.len() >= MOST_STATEMENTS {
                return;
            }
            let entry = self.0.entry(signed.statement).or_default();
            if signed.is_own {
                entry.shares.entry(from).or_insert(signed.signature.signature);
            } else if entry.combined.is_none() && cx.verify(signed.statement, &signed.signature) {
                entry.combined = Some(signed.signature);
            }
        }
    }

    pub fn combine(
        &mut self,
        statement: Statement,
        keys: &[SecretKeys],
        cx: &Context<'_>,
    ) -> Option<Combined> {
        let (entry, group) = (self.0.get_mut(&statement)?, statement.group()?);
        let threshold = cx.notary.threshold(group)? as usize;
        if entry.combined.is_some() || entry.shares.len() + keys.len() < threshold {
            return entry.combined.clone();
        }
        for secret in keys {
            if !entry.shares.contains_key(&secret.member()) {
                entry.shares.extend(
                    cx.session
                        .sign(cx.notary, secret, statement)
                        .map(|share| (secret.member(), share)),
                );
            }
        }
        let shares: Vec<_> = entry.shares.iter().map(|(member, share)| (*member, *share)).collect();
        match cx.notary.merge(group, &cx.session.payload(statement), &shares) {
            Ok(signature) => entry.combined = Some(signature),
            Err(CombineError::Invalid(members)) => {
                entry.shares.retain(|member, _| !members.contains(member))
            }
            Err(_) => {}
        }
        entry.combined.clone()
    }
}
