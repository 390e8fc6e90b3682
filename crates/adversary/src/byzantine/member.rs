//! What a Byzantine member holds, and whom it tells what.

use std::collections::BTreeSet;

use quorate_protocol::{
    Agreement, Certificate, Context, Digest, Due, Effect, InputShare, MemberId, Message, Stage,
    Statement, Timer, VIEW_ROUNDS, Value, ValueId, sync_ba_rounds,
};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::Coalition;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Style {
    /// Argues for each value before half of the members.
    Equivocating,
    /// Argues for one value, the opposite of the last, and hides what comes of it.
    Withholding,
    /// The same, and passes an old key, or an old justification in ABBA, off as a new one. In
    /// the log it also proposes batches that are in already.
    Backdating,
    /// Proposes blocks that break a rule.
    Forging,
    /// Proposes blocks without the batches of honest members with odd ids, as late as it can.
    Censoring,
    /// Leads its views to a certificate, and never shows it.
    Hoarding,
}

pub(super) const REVEAL: Timer = Timer::Custom(0);

pub(crate) struct Byzantine {
    pub(super) style: Style,
    pub(super) coalition: Coalition,
    pub(super) rng: ChaCha8Rng,
    pub(super) led: Option<LedView>,
    pub(super) hidden: Vec<Certificate>,
    /// What it has done already, in ABBA and the fallback: a round, a step and a side.
    pub(super) done: BTreeSet<(u32, u8, Value)>,
    pub(super) over: bool,
    /// The blocks that it has made or been shown.
    pub(super) blocks: Vec<Digest>,
    pub(super) is_stalling: bool,
}

pub(super) struct LedView {
    pub view: u32,
    pub proposals: Vec<Proposal>,
}

/// One value's way through the stages, before one audience.
pub(super) struct Proposal {
    pub value: ValueId,
    pub audience: Vec<MemberId>,
    /// The stage whose votes it collects; `None` once it has stopped.
    pub stage: Option<Stage>,
    /// The last stage whose votes it wants. It keeps their proof to itself.
    pub goal: Stage,
}

impl Byzantine {
    pub fn new(style: Style, coalition: Coalition, rng: ChaCha8Rng) -> Self {
        Self {
            style,
            coalition,
            rng,
            led: None,
            hidden: Vec::new(),
            done: BTreeSet::new(),
            over: false,
            blocks: Vec::new(),
            is_stalling: false,
        }
    }

    /// The half of the quorum that hears of `side`. Fellow victims hear both.
    pub(super) fn half(&self, side: Value, cx: &Context<'_>) -> Vec<MemberId> {
        let (fellows, honest) = (0..cx.params().quorum())
            .partition::<Vec<_>, _>(|member| self.coalition.includes(*member));
        let mut half: Vec<_> =
            honest.into_iter().skip(side.index()).step_by(2).chain(fellows).collect();
        half.sort_unstable();
        half
    }

    pub(super) fn input(value: ValueId, cx: &Context<'_>) -> Option<InputShare> {
        let share = cx.sign(Statement::Input(value))?;
        // An own key signs an input once. A second signature would only get it blamed.
        let endorses = !cx.params().has_own_keys();
        let endorsement = endorses.then(|| cx.sign(Statement::Unanimous(value))).flatten();
        Some(InputShare { value, share, endorsement })
    }

    /// Shows a certificate to half the members, to one, or to nobody until later.
    pub(super) fn disclose(&mut self, certificate: Certificate, cx: &mut Context<'_>) {
        let params = cx.params();
        if self.style == Style::Hoarding {
            return;
        }
        if self.style == Style::Censoring {
            self.hidden.push(certificate);
            if !self.is_stalling {
                self.publish(cx);
            }
            return;
        }
        self.leak(certificate.clone(), cx);
        let due = match (self.style, self.coalition.agreed(1, 4), params.agreement()) {
            (Style::Equivocating, ..) => {
                return cx.send_each(
                    self.half(certificate.value.side(), cx),
                    Message::Decided(certificate),
                );
            }
            (_, 0, _) => {
                return cx.send(
                    self.rng.random_range(0..params.quorum()),
                    Message::Decided(certificate),
                );
            }
            (_, 1, Agreement::SyncBa) => {
                Due::SinceStart(VIEW_ROUNDS * params.n() - 1 + self.coalition.agreed(2, 6))
            }
            (_, _, Agreement::SyncBa) => {
                Due::SinceStart(sync_ba_rounds(params) - self.coalition.agreed(2, 4))
            }
            _ => Due::After(self.rng.random_range(10..80)),
        };
        self.hidden.push(certificate);
        cx.effects.push(Effect::SetTimer(REVEAL, due));
    }

    pub(super) fn reveal(&mut self, cx: &mut Context<'_>) {
        if std::mem::take(&mut self.is_stalling) {
            return self.publish(cx);
        }
        for certificate in self.hidden.drain(..) {
            cx.send(
                self.rng.random_range(0..cx.params().quorum()),
                Message::Decided(certificate.clone()),
            );
            cx.send(self.rng.random_range(0..cx.params().n()), Message::Deliver(certificate));
        }
    }
}
