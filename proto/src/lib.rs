//! Quorate's gRPC interfaces.
