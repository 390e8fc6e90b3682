"""The independent check accepts stored entries, and nothing near them."""

import copy
import json
import unittest
from pathlib import Path

from certificate import HEADER, certificate_from_json, is_proved
from entry import Entry, Verifier
from history import sha256
from quorate.v1 import decision_pb2 as pb

GOLDEN = Path(__file__).parents[2] / "crates/cli/tests/golden"
MANIFEST = json.loads((GOLDEN / "log/manifest.json").read_bytes())
# Entries 2 to 6 are one block.
ENTRIES = [json.loads(line) for line in (GOLDEN / "log/entries.jsonl").read_text().splitlines()]


class EntryTest(unittest.TestCase):
    def test_stored_entries_are_proved_and_no_changed_one_is(self) -> None:
        verifier = Verifier(MANIFEST)
        stored = [Entry(index, 3, data.encode()) for index, data in enumerate("abcdef", 1)]
        self.assertEqual([verifier.verify(each) for each in ENTRIES[1:]], stored)

        good, proof = ENTRIES[3], ENTRIES[3]["proof"]
        paths = [ENTRIES[4]["proof"]["path"], proof["path"][:-1], proof["path"] + proof["path"][:1]]
        changes = [
            *({"index": index} for index in (1, 2, 7, 3.0)),
            {"member": 2},
            {"member": -1},
            {"base64": "eA=="},
            {"version": 3},
            {"proof": None},
            {"proof": proof | {"header": "01"}},
            {"proof": proof | {"certificate": ENTRIES[0]["proof"]["certificate"]}},
            *({"proof": proof | {"path": path}} for path in paths),
        ]
        for change in changes:
            with self.subTest(change), self.assertRaises(ValueError):
                verifier.verify(good | change)

    def test_a_forged_block_fails_though_its_path_and_message_fit(self) -> None:
        forged = copy.deepcopy(ENTRIES[0]) | {"base64": "eA=="}
        proof, certificate = forged["proof"], forged["proof"]["certificate"]
        *start, _, batches = HEADER.unpack(bytes.fromhex(proof["header"]))
        header = HEADER.pack(*start, sha256(b"\x00", forged["member"].to_bytes(4), b"x"), batches)
        proof["header"] = header.hex()
        certificate["message"] = certificate["message"][:-64] + sha256(header).hex()
        with self.assertRaisesRegex(ValueError, "certificate"):
            Verifier(MANIFEST).verify(forged)

    def test_another_cluster_s_manifest_proves_nothing(self) -> None:
        other = json.loads((GOLDEN / "v1/manifest.json").read_bytes())
        with self.assertRaisesRegex(ValueError, "certificate"):
            Verifier(other).verify(ENTRIES[0])

    def test_a_block_is_no_decision(self) -> None:
        proof = ENTRIES[0]["proof"]
        certificate = certificate_from_json(proof["certificate"])
        decision = pb.Decision(data=bytes.fromhex(proof["header"]), certificate=certificate)
        self.assertFalse(is_proved(MANIFEST, "", decision))
