"""The independent check accepts stored certificates, and nothing near them."""

import base64
import hashlib
import json
import unittest
from pathlib import Path
from typing import Any

from certificate import certificate_from_json, is_proved
from quorate.v1 import decision_pb2 as pb

GOLDEN = Path(__file__).parents[2] / "crates/cli/tests/golden"
MANIFEST = json.loads((GOLDEN / "v1/manifest.json").read_bytes())


def read(file: str) -> list[pb.Decision]:
    return [from_json(json.loads(line)) for line in (GOLDEN / file).read_text().splitlines()]


def from_json(stored: dict[str, Any]) -> pb.Decision:
    return pb.Decision(
        instance=stored["instance"],
        value=pb.Value(bit=bool(stored["value"])) if "value" in stored else None,
        data=base64.b64decode(stored["base64"]) if "base64" in stored else None,
        none=stored.get("kind") == "none",
        certificate=certificate_from_json(stored["certificate"]),
    )


class CertificateTest(unittest.TestCase):
    def test_only_the_decided_bit_of_the_instance_is_proved(self) -> None:
        decision = read("v1/decisions.jsonl")[-1]
        name, certificate = decision.instance, decision.certificate
        self.assertTrue(is_proved(MANIFEST, name, decision))
        self.assertFalse(is_proved(MANIFEST, "another", decision))

        decision.value.bit = not decision.value.bit
        certificate.message = certificate.message[:-1] + bytes([decision.value.bit])
        self.assertFalse(is_proved(MANIFEST, name, decision))

    def test_only_the_decided_bytes_are_proved(self) -> None:
        decision, _ = read("values.jsonl")
        name, certificate = decision.instance, decision.certificate
        self.assertEqual(decision.data, b"v2.4.1")
        self.assertTrue(is_proved(MANIFEST, name, decision))

        decision.data = b"v2.4.2"
        self.assertFalse(is_proved(MANIFEST, name, decision))
        certificate.message = certificate.message[:-32] + hashlib.sha256(decision.data).digest()
        self.assertFalse(is_proved(MANIFEST, name, decision))

    def test_none_is_proved_and_is_no_bit(self) -> None:
        _, decision = read("values.jsonl")
        name, certificate = decision.instance, decision.certificate
        self.assertTrue(decision.none and is_proved(MANIFEST, name, decision))

        decision.value.bit = False
        self.assertFalse(is_proved(MANIFEST, name, decision))
        decision.none, certificate.message = False, certificate.message[:-1] + b"\x00"
        self.assertFalse(is_proved(MANIFEST, name, decision))
