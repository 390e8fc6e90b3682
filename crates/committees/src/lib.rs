//! Who relays a decision to whom.
//!
//! [`Params`] says what a cluster must tolerate. [`Plan::search`] turns that into a ladder of
//! [`Phase`]s, each of which splits the members into committees. [`Assignment`] says who is in
//! which committee, and [`Plan::verify`] lets a member check a plan that someone else made.
//!
//! A committee is *clean* if it has no faulty member. A member is *blocked* if none of its
//! committees is clean; senders must write to those members one by one. Every phase with a
//! guarantee has a computed [bound](Phase::blocked_bound) on how many that can be.
//!
//! Members are known here by rank, `0..n`: their place among their epoch's ids.

mod assignment;
mod bounds;
mod cost;
mod ladder;
mod params;
mod plan;
mod shape;
mod verify;

pub use assignment::{Assignment, CommitteeId};
pub use params::{Agreement, KeyKind, MAX_MEMBERS, Model, Params, ParamsError, PlanKind};
pub use plan::{Layout, Pacing, Phase, Plan};
pub use verify::PlanError;
