"""The independent check accepts a stored certificate, and nothing near it."""

import json
import unittest
from pathlib import Path

from certificate import is_proved
from quorate.v1 import decision_pb2 as pb

GOLDEN = Path(__file__).parents[2] / "crates/cli/tests/golden/v1"


class CertificateTest(unittest.TestCase):
    def test_only_the_decided_value_of_the_instance_is_proved(self) -> None:
        manifest = json.loads((GOLDEN / "manifest.json").read_bytes())
        stored = json.loads((GOLDEN / "decisions.jsonl").read_text().splitlines()[-1])
        proof, name = stored["certificate"], stored["instance"]
        certificate = pb.Certificate(
            basis=pb.Basis.Value(f"BASIS_{proof['basis'].upper()}"),
            view=proof["view"],
            message=bytes.fromhex(proof["message"]),
            signature=bytes.fromhex(proof["signature"]),
        )
        decision = pb.Decision(value=pb.Value(bit=bool(stored["value"])), certificate=certificate)
        self.assertTrue(is_proved(manifest, name, decision))
        self.assertFalse(is_proved(manifest, "another", decision))

        decision.value.bit = not decision.value.bit
        decision.certificate.message = certificate.message[:-1] + bytes([decision.value.bit])
        self.assertFalse(is_proved(manifest, name, decision))
