//! Faulty behaviours for the simulator and for live trials.
