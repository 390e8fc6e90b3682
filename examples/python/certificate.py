"""Checks a decision with py_ecc, which shares no code with Quorate. See docs/certificates.md."""

import hashlib
from typing import Any

from py_ecc.bls.g2_primitives import subgroup_check
from py_ecc.bls.hash_to_curve import hash_to_G1
from py_ecc.bls.point_compression import decompress_G1, decompress_G2
from py_ecc.bls.typing import G1Compressed, G2Compressed
from py_ecc.optimized_bls12_381 import G2, is_inf, pairing

from quorate.v1 import decision_pb2 as pb

TAG = b"BLS_SIG_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_"

# For each basis: its domain, whether it signs the view, and its group (None: the quorum's key).
BASES = {
    pb.BASIS_UNANIMOUS: (2, False, None),
    pb.BASIS_COMMIT: (6, True, 1),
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


def is_proved(manifest: dict[str, Any], instance: str, decision: pb.Decision) -> bool:
    """Whether the cluster of `manifest` decided the value of `decision` for `instance`."""
    name, value = instance.encode(), signed_value(decision)
    # The empty name is the log's, and a block must not pass for a decision.
    if not name or value is None:
        return False
    return certifies(manifest, decision.certificate, decision.start_ms, name, value)


def certifies(
    manifest: dict[str, Any], certificate: pb.Certificate, start: int, name: bytes, value: bytes
) -> bool:
    """Whether `certificate` is the cluster's for `value`. A block has its height as `start`."""
    if certificate.basis not in BASES:
        return False
    domain, signs_view, group = BASES[certificate.basis]

    # The manifest's keys sign for no other cluster, so its id can be copied from the message.
    cluster_id = certificate.message[9:41]
    message = b"quorate\x01" + bytes([domain]) + cluster_id + start.to_bytes(8)
    message += bytes([len(name)]) + name
    message += certificate.view.to_bytes(4) if signs_view else b""
    message += value

    keys = manifest["keys"]
    group_keys = {each["spec"]["id"]: each["key"] for each in keys["groups"]}
    key = bytes.fromhex(keys["quorum_key"] if group is None else group_keys[group])
    return message == certificate.message and verifies(key, message, certificate.signature)


def verifies(key: bytes, message: bytes, signature: bytes) -> bool:
    """BLS verification, with the signature in G1 and the key in G2."""
    try:
        point = decompress_G1(G1Compressed(int.from_bytes(signature)))
    except ValueError:
        return False
    if len(signature) != 48 or is_inf(point) or not subgroup_check(point):
        return False
    public = decompress_G2(G2Compressed((int.from_bytes(key[:48]), int.from_bytes(key[48:]))))
    # py_ecc calls its third argument, though it annotates it as an instance.
    hashed = hash_to_G1(message, TAG, hashlib.sha256)  # type: ignore[arg-type]
    return pairing(G2, point) == pairing(public, hashed)
