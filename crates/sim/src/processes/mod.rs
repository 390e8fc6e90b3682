//! Whole processes: the services' engines on a fake network, disk and clock.

mod agenda;
mod clients;
mod disk;
mod drafts;
mod epoch;
mod ledger;
mod network;
mod node;
mod victims;
mod world;
mod writers;

pub(crate) use world::play;
