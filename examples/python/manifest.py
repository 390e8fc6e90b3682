"""What a verifier takes from a manifest: its digest, ids and keys. See docs/certificates.md."""

import hashlib
from typing import Any

import bls

Manifest = dict[str, Any]

MODELS = ["partial-sync", "sync", "async"]
PLANS = ["tuned", "paper", "broadcast"]
PACINGS = ["none", "direct", "single", "serial", "parallel"]
LAYOUTS = ["opening", "grid", "seeded"]


def has_own_keys(manifest: Manifest) -> bool:
    return "voters" in manifest["keys"]


def varints(*numbers: int) -> bytes:
    """Unsigned LEB128."""
    encoded = bytearray()
    for number in numbers:
        while number >= 0x80:
            encoded.append(number & 0x7F | 0x80)
            number >>= 7
        encoded.append(number)
    return bytes(encoded)


def optional(key: str | None) -> bytes:
    return b"\x00" if key is None else b"\x01" + bytes.fromhex(key)


def text(plain: str) -> bytes:
    return varints(len(plain.encode())) + plain.encode()


def ranges(all_of_them: list[dict[str, int]]) -> bytes:
    ends = (end for each in all_of_them for end in (each["start"], each["end"]))
    return varints(len(all_of_them), *ends)


def operator_bytes(operator: dict[str, Any]) -> bytes:
    content = text(operator["name"]) + ranges(operator["members"]) + ranges(operator["listed"])
    content += varints(operator["members_per_process"]) + b"".join(map(text, operator["addresses"]))
    return content + text(operator["authority"].lower()) + text(operator["card_sha256"].lower())


def epoch_bytes(epoch: dict[str, Any]) -> bytes:
    content = varints(epoch["number"]) + text(epoch["cluster"].lower())
    content += text(epoch["previous"].lower()) + ranges(epoch["members"])
    revoked = [text(each.lower()) for each in epoch["revoked"]]
    return content + varints(len(revoked)) + b"".join(revoked)


def epoch_number(manifest: Manifest) -> int:
    return int(manifest["epoch"]["number"]) if "epoch" in manifest else 0


def members(manifest: Manifest) -> list[int]:
    """The ids in order. Bitmaps and `keys.voters` know a member by its place in this list."""
    if "epoch" not in manifest:
        return list(range(manifest["params"]["n"]))
    return [i for each in manifest["epoch"]["members"] for i in range(each["start"], each["end"])]


def cluster_id(manifest: Manifest) -> bytes:
    """The digest of the cluster's first manifest."""
    return bytes.fromhex(manifest["epoch"]["cluster"]) if "epoch" in manifest else digest(manifest)


def digest(manifest: Manifest) -> bytes:
    """Own keys sign in several clusters and epochs, so a message's copy cannot be trusted."""
    params, plan, keys = manifest["params"], manifest["plan"], manifest["keys"]
    if manifest["version"] != 1 + has_own_keys(manifest) or keys["scheme"] != "bls12-381":
        raise ValueError("this is not a manifest of a known version")
    content = varints(manifest["version"], params["n"], params["t"], MODELS.index(params["model"]))
    content += varints(PLANS.index(params["plan"]), params["quorum_all"])
    content += b"\x01" if params.get("keys") == "own" else b""
    content += varints(manifest["trials"], plan["senders"], PACINGS.index(plan["pacing"]))
    content += varints(len(plan["phases"]))
    for phase in plan["phases"]:
        content += varints(phase["guess"], phase["layers"], phase["width"])
        match phase["layout"]:
            case {"opening": {"attempt": attempt, "pool": pool}}:
                content += varints(LAYOUTS.index("opening"), attempt, pool)
            case layout:
                content += varints(LAYOUTS.index(layout))
        content += varints(phase["allowance"])
    content += varints(0, keys["members"], keys["quorum"]) + optional(keys["quorum_key"])
    content += varints(len(keys["groups"]))
    for group in keys["groups"]:
        spec, places = group["spec"], group["spec"]["members"]
        content += varints(spec["id"], places["start"], places["end"], spec["threshold"])
        content += optional(group["key"])
    content += bytes.fromhex(keys["directory_sha256"])
    if has_own_keys(manifest):
        content += varints(1, len(keys["voters"]))
        content += b"".join(bytes.fromhex(each["key"] + each["proof"]) for each in keys["voters"])
    if operators := manifest.get("operators"):
        content += varints(len(operators)) + b"".join(map(operator_bytes, operators))
    if epoch := manifest.get("epoch"):
        return hashlib.sha256(b"quorate epoch" + content + b"\x01" + epoch_bytes(epoch)).digest()
    return hashlib.sha256(b"quorate manifest" + content).digest()


def voting_keys(manifest: Manifest) -> list[bls.Key]:
    """The quorum's own keys. Raises ValueError if any lacks its proof of possession."""
    return [
        bls.proven_key(bytes.fromhex(voter["key"]), bytes.fromhex(voter["proof"]))
        for voter in manifest["keys"]["voters"]
    ]


def signers_in(manifest: Manifest, bitmap: bytes) -> set[int]:
    """The places that it names; none, unless it has the quorum's length and stays within it."""
    quorum, bits = manifest["keys"]["quorum"], int.from_bytes(bitmap, "little")
    if len(bitmap) != (quorum + 7) // 8 or bits >> quorum:
        return set()
    return {member for member in range(quorum) if bits >> member & 1}


def sum_of_keys(manifest: Manifest, signers: set[int]) -> bls.Key:
    keys = voting_keys(manifest)
    return bls.add_up(keys[member] for member in signers)


def key_of_group(manifest: Manifest, group_id: int | None, bitmap: bytes) -> bls.Key | None:
    """The key that enough of a group sign under, or with no group all of the quorum. There is none
    if `bitmap` does not fit."""
    keys = manifest["keys"]
    if group_id is None:
        dealt, places, threshold = keys["quorum_key"], range(keys["quorum"]), keys["quorum"]
    else:
        group = next(each for each in keys["groups"] if each["spec"]["id"] == group_id)
        dealt, spec = group["key"], group["spec"]
        places = range(spec["members"]["start"], spec["members"]["end"])
        threshold = spec["threshold"]
    if not has_own_keys(manifest):
        return None if bitmap else bls.read_key(bytes.fromhex(dealt))
    signers = signers_in(manifest, bitmap)
    is_enough = len(signers) >= threshold and signers <= set(places)
    return sum_of_keys(manifest, signers) if is_enough else None
