"""Proposes a value as a cluster's operator, or reads a decision, and checks its certificate."""

import argparse
import json
import os
import sys
from pathlib import Path

import grpc

from certificate import is_proved
from history import History
from quorate.v1 import (
    coordinator_pb2,
    coordinator_pb2_grpc,
    decision_pb2,
    members_pb2,
    members_pb2_grpc,
    party_pb2,
    party_pb2_grpc,
)


def connect(folder: Path, address: str) -> grpc.Channel:
    credentials = grpc.ssl_channel_credentials(
        root_certificates=(folder / "ca.pem").read_bytes(),
        private_key=(folder / "clients/operator.key").read_bytes(),
        certificate_chain=(folder / "clients/operator.pem").read_bytes(),
    )
    return grpc.secure_channel(address, credentials)


def propose(channel: grpc.Channel, instance: str, value: bool | bytes) -> decision_pb2.Decision:
    """Has the coordinator propose at every member, and waits."""
    request = coordinator_pb2.ProposeAllRequest(instance=instance, wait=True, any_value=True)
    if isinstance(value, bytes):
        request.data = value
    else:
        request.value.bit = value
    answer = coordinator_pb2_grpc.CoordinatorServiceStub(channel).ProposeAll(request, timeout=30)
    if not answer.HasField("decision"):
        sys.exit(f"{instance} is not decided yet")
    return answer.decision


def read(channel: grpc.Channel, instance: str) -> decision_pb2.Decision:
    """Waits for a party to have the decision."""
    request = party_pb2.GetDecisionRequest(instance=instance, wait=True, any_value=True)
    answer = party_pb2_grpc.PartyServiceStub(channel).GetDecision(request, timeout=30)
    if not answer.HasField("decision"):
        sys.exit(f"{instance} is not decided yet: {answer.pending.explanation!r}")
    return answer.decision


def catch_up(channel: grpc.Channel, history: History, epoch: int) -> None:
    """Each hand-over is checked against the manifest before it, so the server is not trusted."""
    stub = members_pb2_grpc.MembersServiceStub(channel)
    while history.latest < epoch:
        page = stub.GetHistory(
            members_pb2.GetHistoryRequest(after_epoch=history.latest), timeout=30
        )
        if not page.handovers:
            raise ValueError(f"the server has no history up to epoch {epoch}")
        for handover in page.handovers:
            history.follow(history.latest + 1, handover)


def in_words(decision: decision_pb2.Decision) -> str:
    """Bytes may hold anything, so they are never printed raw."""
    if decision.HasField("data"):
        return repr(decision.data) if len(decision.data) <= 200 else f"{len(decision.data)} bytes"
    return "none" if decision.none else f"{decision.value.bit:d}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instance")
    kinds = parser.add_mutually_exclusive_group(required=True)
    kinds.add_argument("value", nargs="?", choices=["0", "1"])
    kinds.add_argument("--text", type=os.fsencode)
    kinds.add_argument("--file", type=Path)
    kinds.add_argument("--read-at", metavar="PARTY", help="propose nothing, and ask this address")
    parser.add_argument("--output", type=Path, help="where to write the decided bytes")
    parser.add_argument("--dir", type=Path, default=Path("cluster"))
    parser.add_argument("--coordinator", default="localhost:7400")
    args = parser.parse_args()
    data = args.file.read_bytes() if args.file else args.text
    value = args.value == "1" if data is None else data
    history = History(json.loads((args.dir / "manifest.json").read_bytes()))
    try:
        with connect(args.dir, args.read_at or args.coordinator) as channel:
            name = args.instance
            decision = read(channel, name) if args.read_at else propose(channel, name, value)
            catch_up(channel, history, decision.epoch)
        if not is_proved(history.manifest(decision.epoch), args.instance, decision):
            sys.exit("the certificate does not verify")
    except grpc.RpcError as error:
        sys.exit(f"{error.code().name}: {error.details()}")
    except ValueError as error:
        sys.exit(f"the manifest or its history is refused: {error}")
    basis = decision_pb2.Basis.Name(decision.certificate.basis)
    print(f"{args.instance} decided {in_words(decision)} ({basis}); py_ecc verified it")
    if args.output:
        if not decision.HasField("data"):
            sys.exit("there are no bytes to write")
        args.output.write_bytes(decision.data)


if __name__ == "__main__":
    main()
