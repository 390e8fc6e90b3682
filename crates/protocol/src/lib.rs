//! The state machines of agreement and dissemination, free of I/O.
