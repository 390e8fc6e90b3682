//! The party service.
