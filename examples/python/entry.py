"""Checks the entries that `quorate log read --json` prints. See docs/certificates.md."""

import argparse
import base64
import json
import struct
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from certificate import HEADER, certificate_from_json, certifies
from history import History, sha256
from quorate.v1 import decision_pb2 as pb


@dataclass(frozen=True)
class Entry:
    index: int
    member: int
    data: bytes


def root_from(leaf: bytes, position: int, count: int, path: list[bytes]) -> bytes | None:
    """The root that `path` leads to, by the recursive definition in RFC 9162, section 2.1.3.1."""
    if count == 1:
        return None if path else leaf
    if not path or len(path[-1]) != 32:
        return None
    split = 1 << (count - 1).bit_length() - 1
    if position < split:
        left = root_from(leaf, position, split, path[:-1])
        return left and sha256(b"\x01", left, path[-1])
    right = root_from(leaf, position - split, count - split, path[:-1])
    return right and sha256(b"\x01", path[-1], right)


class Verifier:
    """A pairing is slow in py_ecc, so it remembers the last block that it has proved."""

    def __init__(self, manifest: dict[str, Any]) -> None:
        self.history = History(manifest)
        self.proved: tuple[bytes, pb.Certificate] | None = None

    def verify(self, document: dict[str, Any]) -> Entry:
        """Raises ValueError unless the cluster of the manifest has this entry in its log."""
        self.history.follow_json(document)
        try:
            proof, data = document["proof"], base64.b64decode(document["base64"], validate=True)
            entry = Entry(document["index"], document["member"], data)
            header, path = bytes.fromhex(proof["header"]), list(map(bytes.fromhex, proof["path"]))
            certificate = certificate_from_json(proof["certificate"])
            version, height, _, _, first_index, count, root, _ = HEADER.unpack(header)
            leaf = sha256(b"\x00", struct.pack(">I", entry.member), data)
            if (document["version"], version) != (2, 1) or type(entry.index) is not int:
                raise ValueError("this is not an entry of a known version")
        except (AttributeError, KeyError, TypeError, struct.error) as error:
            raise ValueError(f"this is not an entry: {error!r}") from error

        position = entry.index - first_index
        if not 0 <= position < count or root_from(leaf, position, count, path) != root:
            raise ValueError("the block does not have these bytes from this member at this index")
        manifest = self.history.manifest_of_block(document.get("epoch", 0), height)
        if self.proved != (header, certificate):
            value = b"\x03" + sha256(header)
            is_commit = certificate.basis == pb.BASIS_COMMIT
            if not is_commit or not certifies(manifest, certificate, height, b"", value):
                raise ValueError("the block's certificate does not verify")
            self.proved = (header, certificate)
        return entry


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path, help="the manifest.json that you trust")
    verifier, number = Verifier(json.loads(parser.parse_args().manifest.read_bytes())), 0
    for number, line in enumerate(sys.stdin.buffer, 1):
        try:
            entry = verifier.verify(json.loads(line))
        except ValueError as error:
            sys.exit(f"line {number} is NOT proved: {error}")
        print(f"{entry.index}  member {entry.member}  {entry.data!r} (verified)", flush=True)
    if number == 0:
        sys.exit("there is no entry on standard input")


if __name__ == "__main__":
    main()
