//! The log across restarts, retention and damage.
