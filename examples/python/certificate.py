"""Checks a decision with py_ecc, which shares no code with Quorate. See docs/certificates.md."""

import hashlib
import struct
from typing import Any

import bls
from manifest import Manifest, digest, key_of_group
from quorate.v1 import decision_pb2 as pb

# A block's: version, height, parent, proposer, first index, count, root, contents
HEADER = struct.Struct(">BQ32sIQI32s32s")
COMMIT = 6
# For each basis: its domain, whether it signs the view, and its group (None: all of the quorum).
BASES = {
    pb.BASIS_UNANIMOUS: (2, False, None),
    pb.BASIS_COMMIT: (COMMIT, True, 1),
    pb.BASIS_MAIN_VOTE: (13, True, 1),
    pb.BASIS_FALLBACK: (11, False, 0),
}


def certificate_from_json(stored: dict[str, Any]) -> pb.Certificate:
    """Its `public_key` is left out: only the manifest's counts."""
    return pb.Certificate(
        basis=pb.Basis.Value(f"BASIS_{stored['basis'].upper()}"),
        view=stored["view"],
        message=bytes.fromhex(stored["message"]),
        signature=bytes.fromhex(stored["signature"]),
        signers=bytes.fromhex(stored.get("signers", "")),
    )


def signed_value(decision: pb.Decision) -> bytes | None:
    """The value as it is signed, if the decision has exactly one."""
    kinds = [
        (decision.value.HasField("bit"), bytes([decision.value.bit])),
        (decision.none, b"\x02"),
        (decision.HasField("data"), b"\x03" + hashlib.sha256(decision.data).digest()),
    ]
    found = [signed for is_set, signed in kinds if is_set]
    return found[0] if len(found) == 1 else None


def is_proved(manifest: Manifest, instance: str, decision: pb.Decision) -> bool:
    """Whether the cluster of `manifest` decided the value of `decision` for `instance`.

    It must be the manifest of `decision.epoch`: history.py finds that.
    Raises ValueError if the manifest has a key that nobody may rely on."""
    name, value = instance.encode(), signed_value(decision)
    # The empty name is the log's, and a block must not pass for a decision.
    if not name or value is None:
        return False
    return certifies(manifest, decision.certificate, decision.start_ms, name, value)


def certifies(
    manifest: Manifest, certificate: pb.Certificate, start: int, name: bytes, value: bytes
) -> bool:
    """Whether `certificate` is the cluster's for `value`. A block has its height as `start`."""
    if certificate.basis not in BASES:
        return False
    domain, signs_view, group = BASES[certificate.basis]
    view = certificate.view if signs_view else None
    message = signed_bytes(manifest, domain, start, name, view, value)
    key = key_of_group(manifest, group, certificate.signers)
    if key is None or message != certificate.message:
        return False
    return bls.verifies(key, message, certificate.signature)


def signed_bytes(
    manifest: Manifest, domain: int, start: int, name: bytes, view: int | None, value: bytes
) -> bytes:
    message = b"quorate\x01" + bytes([domain]) + digest(manifest) + start.to_bytes(8)
    message += bytes([len(name)]) + name
    return message + (b"" if view is None else view.to_bytes(4)) + value
