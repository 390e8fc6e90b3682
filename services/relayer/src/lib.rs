//! The relayer service.
