"""Checks the evidence that `quorate evidence --json` prints. See docs/certificates.md."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import bls
from certificate import signed_bytes
from history import History
from manifest import Manifest, has_own_keys, members, signers_in, sum_of_keys

DOMAINS = {"input": 2, "key": 4, "lock": 5, "commit": 6}


def signed_value(signed: dict[str, Any]) -> bytes:
    match signed.get("value"), signed.get("kind"), signed.get("sha256"):
        case (0 | 1) as bit, None, None:
            return bytes([bit])
        case None, "none", None:
            return b"\x02"
        case None, "bytes", str(digest) if len(bytes.fromhex(digest)) == 32:
            return b"\x03" + bytes.fromhex(digest)
    raise ValueError("a signature has no value")


def runs_sync_ba(manifest: Manifest) -> bool:
    params = manifest["params"]
    is_everyone: bool = params["quorum_all"] or 3 * params["t"] >= params["n"]
    return is_everyone and params["model"] == "sync"


def culprits(manifest: Manifest, document: dict[str, Any]) -> list[int]:
    """The members that the document convicts, under the manifest of its epoch.

    Raises ValueError unless it names just those."""
    try:
        step, is_block = document["step"], "height" in document
        name = b"" if is_block else document["instance"].encode()
        start = document["height" if is_block else "start_ms"]
        view = None if step == "input" else document["view"]
        first, second = document["pair"]
        messages = [
            signed_bytes(manifest, DOMAINS[step], start, name, view, signed_value(each))
            for each in (first, second)
        ]
        signatures = [bytes.fromhex(each["signature"]) for each in (first, second)]
        signers = [signers_in(manifest, bytes.fromhex(each["signers"])) for each in (first, second)]
        if document["version"] != 2:
            raise ValueError("this is not evidence of a known version")
        named = document["culprits"]
    except (AttributeError, KeyError, OverflowError, TypeError) as error:
        raise ValueError(f"this is not evidence: {error!r}") from error

    if not has_own_keys(manifest) or (step == "input" and runs_sync_ba(manifest)):
        raise ValueError("in this cluster, two signatures at that step prove no fault")
    if messages[0] == messages[1]:
        raise ValueError("both signatures are on the same value")
    convicted = [members(manifest)[place] for place in sorted(signers[0] & signers[1])]
    if not convicted or convicted != named:
        raise ValueError("its culprits are not the members who signed both")
    for places, message, signature in zip(signers, messages, signatures, strict=True):
        if not bls.verifies(sum_of_keys(manifest, places), message, signature):
            raise ValueError("a signature does not verify")
    return convicted


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path, help="the manifest.json that you trust")
    history, number = History(json.loads(parser.parse_args().manifest.read_bytes())), 0
    for number, line in enumerate(sys.stdin.buffer, 1):
        try:
            history.follow_json(document := json.loads(line))
            manifest = history.manifest(document.get("epoch", 0))
            print(f"members {culprits(manifest, document)} signed twice (verified)")
        except ValueError as error:
            sys.exit(f"line {number} is NOT proved: {error}")
    if number == 0:
        sys.exit("there is no evidence on standard input")


if __name__ == "__main__":
    main()
