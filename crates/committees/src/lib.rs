//! Committee assignments, their blocked bounds, and the plan search.
