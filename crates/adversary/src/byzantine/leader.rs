//! A Byzantine member in the views that it leads.

use quorate_protocol::{
    Agreement, Basis, Certificate, Context, Grounds, Message, PlanKind, Stage, Statement, Timer,
    Value, ValueId, ViewProof,
};
use rand::RngExt;

use super::member::{Byzantine, LedView, Proposal, Style};

/// How many views back it looks for a key.
const MEMORY: u32 = 64;

impl Byzantine {
    pub(super) fn lead(&mut self, message: &Message, cx: &mut Context<'_>) {
        match *message {
            Message::Complain { view, .. } => self.open(view, cx),
            Message::Input(_) => self.open(0, cx),
            Message::Vote { .. } => self.advance(cx),
            _ => {}
        }
    }

    /// One honest complaint is enough, with t of its own.
    pub(super) fn open(&mut self, view: u32, cx: &mut Context<'_>) {
        if cx.session.leader(view) != cx.me()
            || self.led.as_ref().is_some_and(|led| led.view >= view)
        {
            return;
        }
        let complaints = self.coalition.combine(Statement::Complaint(view), cx);
        let by_default =
            view == 0 && (cx.params().plan() != PlanKind::Paper || cx.session.is_block());
        if complaints.is_some() || by_default || cx.params().agreement() == Agreement::SyncBa {
            self.led = Some(LedView { view, proposals: Vec::new() });
            cx.broadcast(Message::NewView { view, complaints });
            if self.style == Style::Censoring {
                self.stall(view, cx);
            } else if !cx.session.is_block() {
                cx.broadcast(Message::Retrieve { view });
            }
            self.cut(view, cx);
            cx.after(2, Timer::View(view));
        }
    }

    /// Proposes, now that the suggestions and inputs are in.
    pub(super) fn propose(&mut self, view: u32, cx: &mut Context<'_>) {
        let last = self.coalition.swap_proposal(None);
        let preferred = last.map_or_else(|| self.rng.random::<bool>().into(), |last| !last);
        let mut arguable: Vec<_> = [preferred, !preferred]
            .into_iter()
            .filter_map(|side| Some((side, self.argue(view, side, cx)?)))
            .collect();
        let divided = self.style == Style::Equivocating && arguable.len() == 2;
        arguable.truncate(if divided { 2 } else { 1 });
        for (side, (value, grounds)) in arguable {
            let audience =
                if divided { self.half(side, cx) } else { (0..cx.params().quorum()).collect() };
            let goal = match self.rng.random_range(0..5) {
                // These want their blocks in the log.
                _ if matches!(self.style, Style::Censoring | Style::Forging) => Stage::Commit,
                _ if self.style == Style::Backdating && cx.session.is_block() => Stage::Commit,
                _ if self.style == Style::Hoarding => Stage::Commit,
                // A key that nobody has seen, to bring out after the other value has been locked.
                1.. if self.style == Style::Backdating && last.is_none() => Stage::Key,
                1 if !divided => Stage::Lock,
                _ => Stage::Commit,
            };
            self.coalition.swap_proposal(Some(side));
            self.offer(value, &audience, cx);
            cx.send_each(audience.iter().copied(), Message::ProposeKey { view, value, grounds });
            if let Some(led) = self.led.as_mut().filter(|led| led.view == view) {
                led.proposals.push(Proposal { value, audience, stage: Some(Stage::Key), goal });
            }
        }
    }

    fn argue(&mut self, view: u32, side: Value, cx: &Context<'_>) -> Option<(ValueId, Grounds)> {
        if cx.session.is_block() {
            return self.argue_for_a_block(view, side, cx);
        }
        let value = self.coalition.rivals.value(side);
        Some((value, self.grounds(view, value, cx)?))
    }

    pub(super) fn grounds(
        &self,
        current: u32,
        value: ValueId,
        cx: &Context<'_>,
    ) -> Option<Grounds> {
        let mut earlier = (current.saturating_sub(MEMORY)..current).rev();
        let key = earlier.find_map(|view| {
            let signature = self.coalition.combine(Statement::Vote(Stage::Key, view, value), cx)?;
            Some(Grounds::Key {
                view: if self.style == Style::Backdating { current - 1 } else { view },
                signature,
            })
        });
        key.or_else(|| {
            self.coalition.combine(Statement::justifying(value), cx).map(Grounds::Inputs)
        })
        .or_else(|| self.grounds_for_none(cx).filter(|_| value == ValueId::None))
    }

    fn advance(&mut self, cx: &mut Context<'_>) {
        let Some(LedView { view, proposals }) = &mut self.led else { return };
        let mut won = Vec::new();
        for proposal in proposals {
            let (Some(stage), view, value) = (proposal.stage, *view, proposal.value) else {
                continue;
            };
            let Some(signature) = self.coalition.combine(Statement::Vote(stage, view, value), cx)
            else {
                continue;
            };
            let proof = ViewProof { view, value, signature: signature.clone() };
            let next = match stage {
                Stage::Commit => {
                    won.push(Certificate { value, basis: Basis::Commit(view), signature });
                    None
                }
                _ if stage == proposal.goal => None,
                Stage::Key => Some((Stage::Lock, Message::ProposeLock(proof))),
                Stage::Lock => Some((Stage::Commit, Message::ProposeCommit(proof))),
            };
            proposal.stage = next.map(|(stage, message)| {
                cx.send_each(proposal.audience.iter().copied(), message);
                stage
            });
        }
        won.into_iter().for_each(|certificate| self.disclose(certificate, cx));
    }
}
