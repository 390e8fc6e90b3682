//! What the services share: links, the engine, the store and limits.
