"""BLS12-381 with signatures in G1 and keys in G2, from py_ecc."""

import functools
import hashlib
from collections.abc import Iterable

from py_ecc.bls.g2_primitives import subgroup_check
from py_ecc.bls.hash_to_curve import hash_to_G1
from py_ecc.bls.point_compression import decompress_G1, decompress_G2
from py_ecc.bls.typing import G1Compressed, G2Compressed, G2Uncompressed
from py_ecc.optimized_bls12_381 import FQ12, G2, Z2, add, final_exponentiate, is_inf, neg, pairing

SIGNATURE_TAG = b"BLS_SIG_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_"
POSSESSION_TAG = b"BLS_POP_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_"

Key = G2Uncompressed


def read_key(key: bytes) -> Key:
    """Raises ValueError unless it is a point of the subgroup other than the identity."""
    point = decompress_G2(G2Compressed((int.from_bytes(key[:48]), int.from_bytes(key[48:]))))
    if len(key) != 96 or is_inf(point) or not subgroup_check(point):
        raise ValueError("this is no public key")
    return point


@functools.cache
def proven_key(key: bytes, proof: bytes) -> Key:
    """Raises ValueError unless `proof` shows that someone holds the key's secret."""
    point = read_key(key)
    if not verifies(point, key, proof, POSSESSION_TAG):
        raise ValueError(f"the key {key.hex():.16} has no valid proof of possession")
    return point


def add_up(keys: Iterable[Key]) -> Key:
    """Safe only for keys that are proven: another could be chosen to cancel the rest."""
    return functools.reduce(add, keys, Z2)


def verifies(key: Key, message: bytes, signature: bytes, tag: bytes = SIGNATURE_TAG) -> bool:
    try:
        point = decompress_G1(G1Compressed(int.from_bytes(signature)))
    except ValueError:
        return False
    if len(signature) != 48 or is_inf(point) or not subgroup_check(point):
        return False
    # py_ecc calls its third argument, though it annotates it as an instance.
    hashed = hash_to_G1(message, tag, hashlib.sha256)  # type: ignore[arg-type]
    # e(signature, g₂) = e(hashed, key), with one final exponentiation for both sides.
    quotient = pairing(G2, neg(point), False) * pairing(key, hashed, False)
    return final_exponentiate(quotient) == FQ12.one()
