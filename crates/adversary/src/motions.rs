//! Motions that are well formed, and that no honest member may take.

use quorate_crypto::{Combined, Signature, Signers};
use quorate_protocol::{Approved, Context, Digest, Motion, Risk, Statement, ValueId};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::{Coalition, forged_signers, rivals::tampered};

/// A name that no client of a simulation or a trial proposes.
const UNPROPOSED: &str = "invented-to-be-reopened";

/// `motion` with its signatures moved to something that they do not sign, or under other signers.
pub(crate) fn forged_motion(mut motion: Motion, rng: &mut ChaCha8Rng) -> Motion {
    match &mut motion {
        Motion::Change(Approved { approvals: it, .. }) | Motion::Close { proof: it, .. }
            if rng.random() =>
        {
            it.signers = forged_signers(&it.signers, rng)
        }
        Motion::Change(approved) => approved.change = tampered(&approved.change),
        Motion::Close { change, .. } if rng.random() => *change = Digest(rng.random()),
        Motion::Close { decided, .. } => *decided = Digest(rng.random()),
        Motion::Reopen(names) => {
            let risk = names.values().next().cloned();
            names.extend(risk.map(|risk| (UNPROPOSED.to_owned(), risk)));
        }
    }
    motion
}

/// A forgery of the motion that is `due`, or one that only the coalition has signed: it would end
/// the epoch before anyone is ready, or keep it from ever ending.
pub(crate) fn false_motion(
    due: Option<Motion>,
    coalition: &Coalition,
    cx: &Context<'_>,
    rng: &mut ChaCha8Rng,
) -> Option<Motion> {
    if let Some(due) = due.filter(|_| rng.random()) {
        return Some(forged_motion(due, rng));
    }
    let (quorum, decided) = (cx.params().quorum(), Digest(rng.random()));
    let noise =
        Combined { signature: Signature(rng.random()), signers: Signers::of(0..quorum, quorum) };
    Some(match rng.random_range(0..4) {
        0 => Motion::Reopen([].into()),
        1 => Motion::Reopen(
            [(UNPROPOSED.to_owned(), Risk::Inputs { value: ValueId::One, inputs: noise })].into(),
        ),
        _ => Motion::Close {
            change: cx.session.tip()?.closing.unwrap_or(decided),
            decided,
            proof: coalition.sign_alone(Statement::Close(decided), cx).unwrap_or(noise),
        },
    })
}
