//! A cluster's folder: settings, topology, keys and TLS identities.
