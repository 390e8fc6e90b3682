"""The independent check follows a stored history from its first manifest, and no other history."""

import base64
import json
import unittest
from typing import Any

from certificate import is_proved
from entry import Verifier
from evidence import culprits
from history import History
from manifest import cluster_id, digest, members
from test_certificate import GOLDEN, from_json

FIRST = json.loads((GOLDEN / "epochs/manifest.json").read_bytes())


def documents(file: str) -> list[Any]:
    return [json.loads(line) for line in (GOLDEN / "epochs" / file).read_text().splitlines()]


# One of each epoch. The second and the third each bring a hand-over.
DECISIONS, ENTRIES = documents("decisions.jsonl"), documents("entries.jsonl")
STEPS = [document["history"][0] for document in DECISIONS[1:]]


class HistoryTest(unittest.TestCase):
    history: History

    @classmethod
    def setUpClass(cls) -> None:
        cls.history = History(FIRST)
        cls.history.follow_json({"history": STEPS})

    def test_the_members_change_and_the_id_stays(self) -> None:
        manifests = [self.history.manifest(epoch) for epoch in range(3)]
        expected = [[0, 1, 2, 3, 4], [0, 1, 3, 4], [0, 1, 3, 4, 5]]
        self.assertEqual([members(each) for each in manifests], expected)
        self.assertEqual({cluster_id(each).hex() for each in manifests}, {DECISIONS[2]["cluster"]})
        self.assertEqual(len({digest(each) for each in manifests}), 3)

    def test_a_decision_is_proved_in_its_own_epoch_alone(self) -> None:
        for document in DECISIONS:
            decision, own = from_json(document), document.get("epoch", 0)
            for epoch in range(3):
                proved = is_proved(self.history.manifest(epoch), decision.instance, decision)
                self.assertEqual(proved, epoch == own)

    def test_entries_are_proved_as_they_come_and_in_no_other_epoch(self) -> None:
        verifier = Verifier(FIRST)
        self.assertEqual([verifier.verify(each).index for each in ENTRIES], [0, 1, 2])
        for index, epoch in (0, 1), (1, 0), (1, 2), (2, 3):
            with self.subTest(index), self.assertRaisesRegex(ValueError, f"epoch {epoch}"):
                verifier.verify(ENTRIES[index] | {"epoch": epoch, "history": []})

    def test_evidence_names_ids_and_not_places(self) -> None:
        (evidence,) = documents("evidence.jsonl")
        self.assertEqual(culprits(self.history.manifest(evidence["epoch"]), evidence), [3])

    def test_no_epoch_can_be_skipped(self) -> None:
        for history in [STEPS[1]], [STEPS[1] | {"epoch": 1}]:
            with self.subTest(history[0]["epoch"]), self.assertRaises(ValueError):
                History(FIRST).follow_json({"history": history})

    def test_a_forged_hand_over_is_refused(self) -> None:
        true = base64.b64decode(STEPS[0]["base64"])
        self.assertIn(b'"t":1', true)
        forgeries = [true.replace(b'"t":1', b'"t":0'), true[:-1], true + b"\x00"]
        # In the last block's motion, in its header, and in its certificate's signature.
        for place in (len(true) - 1, len(true) - 200, len(true) - 270):
            forgeries.append(true[:place] + bytes([true[place] ^ 1]) + true[place + 1 :])
        for number, forged in enumerate(forgeries):
            with self.subTest(number), self.assertRaises(ValueError):
                History(FIRST).follow(1, forged)

    def test_a_later_manifest_proves_nothing_earlier(self) -> None:
        verifier = Verifier(self.history.manifest(1))
        with self.assertRaisesRegex(ValueError, "needs epoch 0"):
            verifier.verify(ENTRIES[0])
        self.assertEqual([verifier.verify(each).index for each in ENTRIES[1:]], [1, 2])
