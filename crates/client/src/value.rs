//! Values on the wire.

use quorate_proto::v1::{self, value::Kind};
use quorate_protocol::Value;
use tonic::Status;

/// A value as the protos carry it.
pub fn value_to_proto(value: Value) -> v1::Value {
    v1::Value { kind: Some(Kind::Bit(value == Value::One)) }
}

/// Reads a value. One that is unset, or of a kind from a later release, is an error and not a 0.
pub fn value_from_proto(value: Option<v1::Value>) -> Result<Value, Status> {
    match value.and_then(|value| value.kind) {
        Some(Kind::Bit(bit)) => Ok(Value::from(bit)),
        None => {
            Err(Status::invalid_argument("the value is not set: set value.bit to true or false"))
        }
    }
}
