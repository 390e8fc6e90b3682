"""The independent check accepts what own keys signed, and refuses forged signers and keys."""

import copy
import hashlib
import json
import unittest
from typing import Any

from py_ecc.bls.hash_to_curve import hash_to_G1
from py_ecc.bls.point_compression import compress_G1, compress_G2
from py_ecc.optimized_bls12_381 import G2, add, multiply, neg

import bls
from certificate import is_proved, signed_bytes
from entry import Verifier
from evidence import culprits
from manifest import cluster_id, key_of_group, sum_of_keys
from quorate.v1 import decision_pb2 as pb
from test_certificate import GOLDEN, read

# 12 members, of whom 10 are the quorum and 7 commit.
MANIFEST = json.loads((GOLDEN / "own/manifest.json").read_bytes())


def documents(file: str) -> list[Any]:
    return [json.loads(line) for line in (GOLDEN / "own" / file).read_text().splitlines()]


def sign(secret: int, message: bytes, tag: bytes) -> bytes:
    hashed = hash_to_G1(message, tag, hashlib.sha256)  # type: ignore[arg-type]
    return compress_G1(multiply(hashed, secret)).to_bytes(48)


def compress(key: bls.Key) -> bytes:
    return b"".join(half.to_bytes(48) for half in compress_G2(key))


class OwnKeysTest(unittest.TestCase):
    def test_stored_decisions_and_entries_are_proved(self) -> None:
        decisions = read("own/decisions.jsonl")
        self.assertEqual([is_proved(MANIFEST, it.instance, it) for it in decisions], [True] * 4)
        entries = map(Verifier(MANIFEST).verify, documents("entries.jsonl"))
        self.assertEqual([entry.data for entry in entries], [b"a", b"b"])

    def test_a_bitmap_must_name_the_signers(self) -> None:
        decision = read("own/decisions.jsonl")[1]
        bits = int.from_bytes(decision.certificate.signers, "little")
        signer, other = bits & -bits, ~bits & bits + 1
        for forged in (bits | other, bits ^ signer ^ other):
            decision.certificate.signers = forged.to_bytes(2, "little")
            self.assertFalse(is_proved(MANIFEST, decision.instance, decision))

    def test_a_bitmap_must_name_enough_of_its_group_and_nobody_else(self) -> None:
        self.assertIsNotNone(key_of_group(MANIFEST, 1, bytes.fromhex("7f00")))
        for bitmap in ("3f00", "3f04", "7f04", "7f80", "7f", "7f0000", ""):
            self.assertIsNone(key_of_group(MANIFEST, 1, bytes.fromhex(bitmap)), bitmap)
        self.assertIsNone(key_of_group(MANIFEST, None, bytes.fromhex("ff01")))

    def test_one_member_s_true_commit_vote_is_no_certificate(self) -> None:
        evidence = documents("evidence.jsonl")[1]
        vote = evidence["pair"][1]
        message, signature = bytes.fromhex(vote["message"]), bytes.fromhex(vote["signature"])
        self.assertTrue(bls.verifies(sum_of_keys(MANIFEST, {6}), message, signature))
        certificate = pb.Certificate(
            basis=pb.BASIS_COMMIT,
            view=evidence["view"],
            message=message,
            signature=signature,
            signers=b"\x40\x00",
        )
        decision = pb.Decision(value=pb.Value(bit=True), certificate=certificate)
        self.assertFalse(is_proved(MANIFEST, evidence["instance"], decision))

    def test_a_rogue_key_is_refused_though_its_forgery_verifies(self) -> None:
        secret, manifest = 12345, copy.deepcopy(MANIFEST)
        total = multiply(G2, secret)
        rogue = compress(add(total, neg(sum_of_keys(MANIFEST, set(range(9))))))
        proof = sign(secret, rogue, bls.POSSESSION_TAG)
        manifest["keys"]["voters"][9] = {"key": rogue.hex(), "proof": proof.hex()}
        manifest["keys"]["quorum_key"] = compress(total).hex()
        message = signed_bytes(manifest, 2, 0, b"forged", None, b"\x01")
        signature = sign(secret, message, bls.SIGNATURE_TAG)
        self.assertTrue(bls.verifies(total, message, signature))

        certificate = pb.Certificate(
            basis=pb.BASIS_UNANIMOUS, message=message, signature=signature, signers=b"\xff\x03"
        )
        decision = pb.Decision(value=pb.Value(bit=True), certificate=certificate)
        with self.assertRaisesRegex(ValueError, "possession"):
            is_proved(manifest, "forged", decision)

    def test_the_same_keys_in_another_cluster_prove_nothing(self) -> None:
        self.assertEqual(cluster_id(MANIFEST).hex(), documents("decisions.jsonl")[0]["cluster"])
        decision = read("own/decisions.jsonl")[0]
        self.assertFalse(is_proved(MANIFEST | {"trials": True}, decision.instance, decision))

    def test_stored_evidence_convicts_and_no_changed_piece_does(self) -> None:
        stored = documents("evidence.jsonl")
        self.assertEqual([culprits(MANIFEST, each) for each in stored], [[5], [6], [7], [8, 9]])
        good, (first, second) = stored[3], stored[3]["pair"]
        changes: list[dict[str, Any]] = [
            {"culprits": [1, 8, 9]},
            {"pair": [first, first], "culprits": [0, 1, 8, 9]},
            {"pair": [first, second | {"signers": "0c00"}], "culprits": []},
            {"instance": "another"},
            {"step": "lock"},
            {"view": -1},
            {"version": 3},
        ]
        for change in changes:
            with self.subTest(change), self.assertRaises(ValueError):
                culprits(MANIFEST, good | change)
