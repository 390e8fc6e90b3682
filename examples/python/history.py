"""Follows a cluster through changes of its members. See docs/certificates.md."""

import base64
import hashlib
import json
from typing import Any

from certificate import COMMIT, HEADER, certifies, signed_bytes
from manifest import Manifest, cluster_id, digest, epoch_number
from quorate.v1 import decision_pb2 as pb

# What follows a header in an epoch's last block: no batch, and the motion that closes.
CLOSES = b"\x00\x00\x00\x00\x02"


class Reader:
    """Every method raises ValueError if the bytes are not as it expects."""

    def __init__(self, data: bytes) -> None:
        self.rest = data

    def take(self, count: int) -> bytes:
        if count > len(self.rest):
            raise ValueError("a hand-over is cut short")
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def expect(self, wanted: bytes) -> None:
        if self.take(len(wanted)) != wanted:
            raise ValueError("this is not a hand-over of a known version, or its parts do not fit")

    def number(self) -> int:
        """Unsigned LEB128, of at most 32 bits."""
        number = 0
        for shift in range(0, 35, 7):
            (byte,) = self.take(1)
            number |= (byte & 0x7F) << shift
            if byte < 0x80 and number < 1 << 32:
                return number
        raise ValueError("a number in a hand-over is too large")

    def counted(self) -> bytes:
        return self.take(self.number())


def sha256(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(parts)).digest()


def next_epoch(manifest: Manifest, handover: bytes) -> tuple[Manifest, int]:
    """The manifest that `handover` leads to, and the height of its first block."""
    reader = Reader(handover)
    reader.expect(b"\x02")
    change = reader.counted()
    reader.expect(b"\x03")
    value = reader.take(32)
    reader.expect(b"\x01")
    view = reader.number()
    reader.expect(b"\x01")
    signature, signers, block = reader.take(48), reader.counted(), Reader(reader.counted())
    header = block.take(HEADER.size)
    version, height, *_, contents = HEADER.unpack(header)
    is_whole = (version, value, reader.rest) == (1, sha256(header), b"")
    if not is_whole or contents != sha256(b"quorate motion", block.rest[4:]):
        raise ValueError("a hand-over's block is not the one that its certificate names")
    block.expect(CLOSES + sha256(change))

    message = signed_bytes(manifest, COMMIT, height, b"", view, b"\x03" + value)
    certificate = pb.Certificate(
        basis=pb.BASIS_COMMIT, view=view, message=message, signature=signature, signers=signers
    )
    if not certifies(manifest, certificate, height, b"", b"\x03" + value):
        raise ValueError(f"the quorum of epoch {epoch_number(manifest)} did not sign the hand-over")

    reader = Reader(change)
    reader.expect(b"\x01")
    following = json.loads(reader.take(int.from_bytes(reader.take(4))))
    named = [following.get("epoch", {}).get(field) for field in ("number", "cluster", "previous")]
    if named != [epoch_number(manifest) + 1, cluster_id(manifest).hex(), digest(manifest).hex()]:
        raise ValueError("the hand-over's manifest does not follow this one")
    return following, height + 1


class History:
    """The manifest that you trust, and each that hand-overs have led to. Whatever is not proved
    raises ValueError."""

    def __init__(self, trusted: Manifest) -> None:
        self.first = self.latest = epoch_number(trusted)
        # For each epoch: its manifest, and the height of its first block.
        self.epochs = {self.first: (trusted, 0)}

    def manifest(self, epoch: int) -> Manifest:
        if type(epoch) is not int or epoch not in self.epochs:
            raise ValueError(f"it needs epoch {epoch!r}, not one of {self.first} to {self.latest}")
        return self.epochs[epoch][0]

    def manifest_of_block(self, epoch: int, height: int) -> Manifest:
        """A quorum that has handed over decides no further block."""
        manifest = self.manifest(epoch)
        if epoch != max(number for number, (_, start) in self.epochs.items() if start <= height):
            raise ValueError(f"block {height} does not belong to epoch {epoch}")
        return manifest

    def follow(self, epoch: int, handover: bytes) -> None:
        """Takes the hand-over that begins `epoch`."""
        if epoch <= self.first:
            return
        following = next_epoch(self.manifest(epoch - 1), handover)
        if following[1] <= self.epochs[epoch - 1][1]:
            raise ValueError(f"the hand-over's block does not belong to epoch {epoch - 1}")
        if self.epochs.setdefault(epoch, following) != following:
            raise ValueError(f"another hand-over has begun epoch {epoch}")
        self.latest = max(self.latest, epoch)

    def follow_json(self, document: dict[str, Any]) -> None:
        """Takes the hand-overs that `quorate` has put in a document."""
        try:
            for step in document.get("history", []):
                self.follow(step["epoch"], base64.b64decode(step["base64"], validate=True))
        except (AttributeError, KeyError, TypeError) as error:
            raise ValueError(f"this is not a history: {error!r}") from error
