//! A seeded discrete-event simulator for the protocol's state machines.
