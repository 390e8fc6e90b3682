//! An honest machine, for a behaviour to tamper with.

use std::sync::Arc;

use quorate_crypto::{Combined, Signature};
use quorate_protocol::{
    Context, Effect, Event, InputShare, Machine, Message, Party, Quorum, Relayer, Role,
};

use crate::Faulty;

pub(crate) struct Honest {
    role: Role,
    machine: Option<Box<dyn Machine>>,
}

impl Honest {
    pub fn new(role: Role) -> Self {
        Self { role, machine: None }
    }

    /// The sends and timers that an honest member would produce. A block's decision is kept too,
    /// since the process must follow the log.
    pub fn step(&mut self, event: Event, cx: &Context<'_>) -> Vec<Effect> {
        let machine = self.machine.get_or_insert_with(|| match self.role {
            Role::Quorum => Box::new(Quorum::new(cx.session)),
            Role::Relayer => Box::new(Relayer::default()),
            Role::Party => Box::new(Party::default()),
        });
        let mut effects = Vec::new();
        machine.handle(event, &mut Context { effects: &mut effects, ..*cx });
        effects.retain(|effect| match effect {
            Effect::Send(..) | Effect::SetTimer(..) => true,
            Effect::Decide(_) => cx.session.is_block(),
            _ => false,
        });
        effects
    }
}

impl Machine for Honest {
    fn handle(&mut self, event: Event, cx: &mut Context<'_>) {
        let effects = self.step(event, cx);
        cx.effects.extend(effects);
    }

    fn is_finished(&self) -> bool {
        self.machine.as_ref().is_some_and(|machine| machine.is_finished())
    }
}

impl Faulty for Honest {}

/// The signatures in `message` that its sender made itself, or aggregated.
pub(crate) fn own_signatures(message: &mut Message) -> Vec<&mut Signature> {
    fn of_input(input: &mut InputShare) -> Vec<&mut Signature> {
        [&mut input.share].into_iter().chain(&mut input.endorsement).collect()
    }
    match message {
        Message::Input(input)
        | Message::Suggest { input: Some(input), .. }
        | Message::Sealed { input: Some(input), .. }
        | Message::Barrier { input: Some(input), .. } => of_input(input),
        Message::Complain { share: Some(share), .. }
        | Message::Vote { share, .. }
        | Message::Help { share }
        | Message::Graded { signature: Some(Combined { signature: share, .. }), .. }
        | Message::Final { share, .. }
        | Message::Coin { share, .. }
        | Message::Differ { share }
        | Message::Closing { share, .. }
        | Message::Candidate { share, .. }
        | Message::Ack { signature: share, .. }
        | Message::Completed { aggregate: share, .. } => vec![share],
        Message::Outside { shares, .. } => shares.iter_mut().map(|(_, share)| share).collect(),
        Message::PreVote(vote) => vec![&mut Arc::make_mut(vote).share],
        Message::MainVote(vote) => vec![&mut Arc::make_mut(vote).share],
        _ => Vec::new(),
    }
}
