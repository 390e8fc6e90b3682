//! A rogue in the views that it leads.

use quorate_protocol::{
    Agreement, Basis, Certificate, Context, Grounds, MemberId, Message, PlanKind, Stage, Statement,
    Timer, Value, ViewProof,
};
use rand::RngExt;

use super::{Rogue, Style};

/// How many views back it looks for a key.
const MEMORY: u32 = 64;

pub(super) struct Reign {
    view: u32,
    campaigns: Vec<Campaign>,
}

/// One value's way through the stages, before one audience.
struct Campaign {
    value: Value,
    audience: Vec<MemberId>,
    /// The stage whose votes it collects; `None` once it has stopped.
    stage: Option<Stage>,
    /// The last stage whose votes it wants. It keeps their proof to itself.
    goal: Stage,
}

impl Rogue {
    pub(super) fn lead(&mut self, message: &Message, cx: &mut Context<'_>) {
        match *message {
            Message::Complain { view, .. } => self.open(view, cx),
            Message::Input(_) => self.open(0, cx),
            Message::Vote { .. } => self.press_on(cx),
            _ => {}
        }
    }

    /// One honest complaint is enough, with t of its own.
    fn open(&mut self, view: u32, cx: &mut Context<'_>) {
        if cx.session.leader(view) != cx.me()
            || self.reign.as_ref().is_some_and(|reign| reign.view >= view)
        {
            return;
        }
        let complaints = self.coalition.forge(Statement::Complaint(view), cx);
        let by_default = view == 0 && cx.params().plan() != PlanKind::Paper;
        if complaints.is_some() || by_default || cx.params().agreement() == Agreement::SyncBa {
            self.reign = Some(Reign { view, campaigns: Vec::new() });
            cx.broadcast(Message::NewView { view, complaints });
            cx.broadcast(Message::Retrieve { view });
            cx.after(2, Timer::View(view));
        }
    }

    /// Proposes, now that the suggestions and inputs are in.
    pub(super) fn campaign(&mut self, view: u32, cx: &mut Context<'_>) {
        let last = self.coalition.swap_proposal(None);
        let preferred = last.map_or_else(|| self.rng.random::<bool>().into(), |last| !last);
        let mut arguable: Vec<_> = [preferred, !preferred]
            .into_iter()
            .filter_map(|value| Some((value, self.grounds(view, value, cx)?)))
            .collect();
        let divided = self.style == Style::TwoFaced && arguable.len() == 2;
        arguable.truncate(if divided { 2 } else { 1 });
        for (value, grounds) in arguable {
            let audience =
                if divided { self.half(value, cx) } else { (0..cx.params().quorum()).collect() };
            let goal = match self.rng.random_range(0..5) {
                // A key that nobody has seen, to bring out after the other value has been locked.
                1.. if self.style == Style::Backdating && last.is_none() => Stage::Key,
                1 if !divided => Stage::Lock,
                _ => Stage::Commit,
            };
            self.coalition.swap_proposal(Some(value));
            cx.send_each(audience.iter().copied(), Message::ProposeKey { view, value, grounds });
            if let Some(reign) = self.reign.as_mut().filter(|reign| reign.view == view) {
                reign.campaigns.push(Campaign { value, audience, stage: Some(Stage::Key), goal });
            }
        }
    }

    fn grounds(&self, current: u32, value: Value, cx: &Context<'_>) -> Option<Grounds> {
        let mut earlier = (current.saturating_sub(MEMORY)..current).rev();
        let key = earlier.find_map(|view| {
            let signature = self.coalition.forge(Statement::Vote(Stage::Key, view, value), cx)?;
            Some(Grounds::Key {
                view: if self.style == Style::Backdating { current - 1 } else { view },
                signature,
            })
        });
        key.or_else(|| self.coalition.forge(Statement::Input(value), cx).map(Grounds::Inputs))
    }

    fn press_on(&mut self, cx: &mut Context<'_>) {
        let Some(Reign { view, campaigns }) = &mut self.reign else { return };
        let mut won = Vec::new();
        for campaign in campaigns {
            let (Some(stage), view, value) = (campaign.stage, *view, campaign.value) else {
                continue;
            };
            let Some(signature) = self.coalition.forge(Statement::Vote(stage, view, value), cx)
            else {
                continue;
            };
            let proof = ViewProof { view, value, signature };
            let next = match stage {
                Stage::Commit => {
                    won.push(Certificate { value, basis: Basis::Commit(view), signature });
                    None
                }
                _ if stage == campaign.goal => None,
                Stage::Key => Some((Stage::Lock, Message::ProposeLock(proof))),
                Stage::Lock => Some((Stage::Commit, Message::ProposeCommit(proof))),
            };
            campaign.stage = next.map(|(stage, proposal)| {
                cx.send_each(campaign.audience.iter().copied(), proposal);
                stage
            });
        }
        won.into_iter().for_each(|certificate| self.disclose(certificate, cx));
    }
}
