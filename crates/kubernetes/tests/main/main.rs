//! The coordinator's work on Kubernetes, against an API server in memory. `k8s/e2e.sh` runs it on a real one.
#![allow(clippy::unwrap_used, clippy::panic, reason = "test helpers fail as tests do")]

mod api;
mod enrolment;
mod keys;
mod live;
mod members;
mod own_keys;
mod proxy;
mod release;
mod rollout;
mod trials;
