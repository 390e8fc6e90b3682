"""Proposes a value as a cluster's operator, and checks the decision's certificate."""

import argparse
import json
import sys
from pathlib import Path

import grpc

from certificate import is_proved
from quorate.v1 import coordinator_pb2, coordinator_pb2_grpc, decision_pb2


def decide(folder: Path, address: str, instance: str, bit: bool) -> str:
    """Returns the verified decision, in words."""
    credentials = grpc.ssl_channel_credentials(
        root_certificates=(folder / "ca.pem").read_bytes(),
        private_key=(folder / "clients/operator.key").read_bytes(),
        certificate_chain=(folder / "clients/operator.pem").read_bytes(),
    )
    value = decision_pb2.Value(bit=bit)
    request = coordinator_pb2.ProposeAllRequest(instance=instance, value=value, wait=True)
    with grpc.secure_channel(address, credentials) as channel:
        coordinator = coordinator_pb2_grpc.CoordinatorServiceStub(channel)
        answer = coordinator.ProposeAll(request, timeout=30)

    if not answer.HasField("decision"):
        sys.exit(f"{instance} is not decided yet")
    manifest = json.loads((folder / "manifest.json").read_bytes())
    if not is_proved(manifest, instance, answer.decision):
        sys.exit("the certificate does not verify")
    basis = decision_pb2.Basis.Name(answer.decision.certificate.basis)
    return f"{instance} decided {answer.decision.value.bit:d} ({basis}); py_ecc verified it"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instance")
    parser.add_argument("value", choices=["0", "1"])
    parser.add_argument("--dir", type=Path, default=Path("cluster"))
    parser.add_argument("--coordinator", default="localhost:7400")
    args = parser.parse_args()
    try:
        print(decide(args.dir, args.coordinator, args.instance, args.value == "1"))
    except grpc.RpcError as error:
        sys.exit(f"{error.code().name}: {error.details()}")
