#!/usr/bin/env python3
"""Upgrades a local cluster from the last release, a process at a time, under a stream of proposals.

Exits 1 unless every mix of old and new processes decides, and nothing is lost or changed. Bytes
and the log's entries must be refused with the reason until the quorum can agree on them, and then
reach every member.
"""

import argparse
import base64
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import threading
import time
import tomllib
import urllib.request
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import count, zip_longest
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
PATIENCE_SECONDS = 120
PORTS = 50
BLOCKS_IN_A_TERM = 16
LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if not name.startswith(("OTEL_", "QUORATE_"))
}
OLD_PARTY = "runs a release that has no log"
OLD_QUORUM = "knows only bits: upgrade all but at most .* to append"
APPENDED_IN_A_MIX = "appended while a quorum member was old"
Arguments = tuple[object, ...]


@dataclass(frozen=True)
class Scenario:
    """A cluster in which each quorum member has a process, so that a restart is one fault."""

    flags: str
    members: int
    tolerate: int
    quorum: int
    has_relayers: bool = False
    is_timed: bool = False
    has_log: bool = False


SCENARIOS = {
    "partial-sync": Scenario(
        "--processes 17", 32, 2, 7, has_relayers=True, has_log=True
    ),
    "async": Scenario("--model async", 4, 1, 4),
    "sync-ba": Scenario("--model sync --delta 300ms", 5, 2, 5, is_timed=True),
}


class Failure(Exception):
    """A promise that did not hold."""


def require(holds: object, complaint: str) -> None:
    if not holds:
        raise Failure(complaint)


def wait_until(what: str, holds: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not holds():
        require(time.monotonic() < deadline, f"gave up waiting for {what}")
        time.sleep(0.05)


def run(binary: Path, *arguments: object, stdin: str = "", code: int = 0) -> str:
    """Returns the output, or the errors of a command that is expected to fail."""
    command = [str(binary), *map(str, arguments)]
    try:
        ran = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            text=True,
            env=ENVIRONMENT,
            timeout=PATIENCE_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired as error:
        raise Failure(str(error)) from error
    shown = " ".join(word[:80] for word in command)
    require(ran.returncode == code, f"{shown}: {ran.stdout[:1000]}{ran.stderr}")
    return ran.stderr if code else ran.stdout


def free_ports() -> int:
    """The first of a block of free ports, below those that the kernel hands out by itself."""
    for first in range(8000, 9000, PORTS):
        try:
            for port in range(first, first + PORTS):
                socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return first
    raise Failure("no free ports")


class Cluster:
    """The processes of one folder, each under the binary that it was last started with."""

    def __init__(self, scenario: Scenario, binary: Path, scratch: Path) -> None:
        self.scenario, self.folder, self.logs = scenario, scratch / "cluster", scratch
        self.running: dict[str, subprocess.Popen[bytes]] = {}
        self.binaries: dict[str, Path] = {}
        size = ("-n", scenario.members, "-t", scenario.tolerate)
        self.ask(binary, "init", *size, *scenario.flags.split(), "--port", free_ports())
        self.settings = tomllib.loads((self.folder / "quorate.toml").read_text())
        for member in range(scenario.quorum):
            self.ask(binary, "identity", "--member", member)

    def ask(self, binary: Path, *arguments: object) -> str:
        return run(binary, *arguments, "--dir", self.folder)

    def processes(self) -> list[str]:
        """The roles take turns, so that each pair of roles meets as old and new."""
        roles = [
            sorted(path.name for path in self.folder.glob(f"secrets/{role}*"))
            for role in ("quorum", "party", "relayer", "coordinator")
        ]
        return [name for turn in zip_longest(*roles) for name in turn if name]

    def runs(self, binary: Path, role: str, member: int) -> bool:
        packed = self.settings[role].get("members_per_process", 1)
        return self.binaries[f"{role}-{member // packed}"] == binary

    def quorum_is_mostly(self, binary: Path) -> bool:
        """Whether all but at most t of its members run `binary`."""
        members = range(self.scenario.quorum)
        others = sum(not self.runs(binary, "quorum", member) for member in members)
        return others <= self.scenario.tolerate

    def expect_refusal(self, client: Path, arguments: Arguments, reason: str) -> None:
        said = run(client, *arguments, "--dir", self.folder, code=1)
        require(re.search(reason, said), f"refused without the reason: {said}")

    def start(self, name: str, binary: Path) -> None:
        role, _, index = name.partition("-")
        serve = ["serve", role, "--index", index or "0", "--supervised"]
        self.binaries[name] = binary
        with (self.logs / f"{name}.log").open("a") as log:
            print(f"--- {binary}", file=log, flush=True)
            self.running[name] = subprocess.Popen(
                [binary, *serve, "--dir", self.folder],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=ENVIRONMENT,
            )
        wait_until(f"{name} to be ready", lambda: self.is_ready(name))

    def stop(self, name: str) -> None:
        process = self.running[name]
        process.terminate()
        wait_until(f"{name} to stop", lambda: process.poll() is not None)
        require(process.returncode == 0, f"{name} exited with {process.returncode}")

    def kill_all(self) -> None:
        for process in self.running.values():
            process.kill()
            process.communicate()

    def is_ready(self, name: str) -> bool:
        require(self.running[name].poll() is None, f"{name} has exited")
        try:
            return bool(self.get(name, "readyz"))
        except OSError:
            return False

    def get(self, name: str, path: str) -> str:
        role, _, index = name.partition("-")
        address = re.sub(
            r"\{(\d+)\+i\}",
            lambda first: str(int(first[1]) + int(index or 0)),
            self.settings[role]["metrics"],
        )
        with LOOPBACK.open(f"http://{address}/{path}", timeout=10) as answer:
            return str(answer.read().decode())

    def metric(self, name: str, pattern: str) -> float:
        lines = self.get(name, "metrics").splitlines()
        return sum(float(line.split()[-1]) for line in lines if re.match(pattern, line))

    def check_relaying(self) -> None:
        if self.scenario.has_relayers:
            relayers = [name for name in self.running if name.startswith("relayer")]
            relays = 'quorate_messages_sent_total.*kind="relay"'
            require(sum(self.metric(name, relays) for name in relayers), "no relays")

    def check_nobody_is_blamed(self) -> None:
        """One version must not take what the other sends for misbehaviour."""
        for name in self.running:
            blamed = self.metric(name, "quorate_misbehaviour_total")
            require(not blamed, f"{name} took {blamed} messages for misbehaviour")


class Proposals:
    """Two streams: the operator's equal inputs, and the members' split ones, which need votes.

    The old and the new command take turns as the client.
    """

    def __init__(self, cluster: Cluster, clients: tuple[Path, Path]) -> None:
        self.cluster, self.clients = cluster, clients
        self.decided: dict[str, int] = {}
        self.stopping = threading.Event()
        self.counts = [0, 0]
        pool = ThreadPoolExecutor()
        self.streams: list[Future[None]] = [
            pool.submit(self.stream, index, propose)
            for index, propose in enumerate([self.as_operator, self.as_members])
        ]

    def stream(self, index: int, propose: Callable[[Path, int], None]) -> None:
        for number in count():
            if self.stopping.wait(0.05):
                return
            propose(self.clients[number % 2], number)
            self.counts[index] += 1

    def as_operator(self, client: Path, number: int) -> None:
        name, value = f"equal-{number}", number // 2 % 2
        answer = self.cluster.ask(client, "propose", name, value, "--json")
        self.decided[name] = json.loads(answer)["value"]
        require(self.decided[name] == value, f"{name} was decided against every input")

    def as_members(self, client: Path, number: int) -> None:
        name, scenario = f"split-{number}", self.cluster.scenario
        start = ["--start-ms", int(time.time() * 1000) + 1500] * scenario.is_timed

        def propose(member: int) -> str:
            arguments = ("propose", name, member % 2, "--member", member, *start)
            return self.cluster.ask(client, *arguments)

        with ThreadPoolExecutor(scenario.quorum) as pool:
            calls = [pool.submit(propose, member) for member in range(scenario.quorum)]
        refusals = [error for call in calls if (error := call.exception())]
        # Under SyncBA the member that is being replaced can miss the start.
        require(len(refusals) <= scenario.is_timed, f"{name} was refused: {refusals}")
        answer = self.cluster.ask(client, "decision", name, "--wait", "--json")
        self.decided[name] = json.loads(answer)["value"]

    def wait_for_new_decisions(self) -> None:
        """Until each stream has decided an instance that it began after this call."""
        goals = [done + 2 for done in self.counts]

        def have_come() -> bool:
            for stream in self.streams:
                if stream.done():
                    stream.result()
            return all(done >= goal for done, goal in zip(self.counts, goals))

        wait_until("decisions", have_come)

    def finish(self) -> None:
        self.stopping.set()
        for stream in self.streams:
            stream.result()


class Bytes:
    """Proposes bytes after each step, and checks the answer that the mix calls for."""

    def __init__(self, cluster: Cluster, old: Path, new: Path) -> None:
        self.cluster, self.old, self.new = cluster, old, new
        self.decided: dict[str, bytes] = {}
        self.refused = 0

    def propose(self, name: str) -> None:
        scenario, binaries = self.cluster.scenario, self.cluster.binaries
        is_new = {each for each, binary in binaries.items() if binary == self.new}
        can_agree = self.cluster.quorum_is_mostly(self.new)
        # Longer than any request that the release reads.
        text = f"{name} " * 2000
        proposal = ("propose", name, "--text", text, "--json")
        if "coordinator" not in is_new or not can_agree:
            # Under SyncBA those that are new have their own reason.
            self.expect_refusal(proposal, "knows only bits|agrees on one bit")
            if "party-0" in is_new and not can_agree and not scenario.is_timed:
                self.expect_refusal((*proposal, "--member", 0), "knows only bits")
        elif scenario.is_timed:
            self.expect_refusal(proposal, "agrees on one bit")
        else:
            answer = json.loads(self.cluster.ask(self.new, *proposal))
            self.decided[name] = text.encode()
            require(
                value_of(answer) == text.encode(),
                f"{name} was decided against every input",
            )

    def expect_refusal(self, arguments: Arguments, reason: str) -> None:
        self.cluster.expect_refusal(self.new, arguments, reason)
        self.refused += 1

    def check_old_client_is_told(self) -> None:
        for name in self.decided:
            said = run(self.old, "decision", name, "--dir", self.cluster.folder, code=1)
            require("reads only bits" in said, f"the old client got {said}")


def appending(member: int, text: str) -> Arguments:
    return ("log", "append", "--text", text, "--member", member, "--json")


class Entries:
    """Appends for the first and the last member after each step, and checks each answer."""

    def __init__(self, cluster: Cluster, new: Path) -> None:
        self.cluster, self.new = cluster, new
        self.log: list[tuple[int, bytes]] = []
        self.outcomes: set[str] = set()

    def append(self, name: str) -> None:
        cluster = self.cluster
        for member in (0, cluster.scenario.members - 1):
            # Longer than any request that the release reads.
            text = f"{name} {member} " * 2000
            if reason := self.reason_to_refuse(member):
                cluster.expect_refusal(self.new, appending(member, text), reason)
                self.outcomes.add(reason)
                continue
            self.expect_index(member, text)
            quorum = cluster.scenario.quorum
            if not cluster.runs(self.new, "quorum", quorum - 1):
                self.outcomes.add(APPENDED_IN_A_MIX)
                # A block for each, so that the old members get their turns to lead.
                while len(self.log) <= quorum * BLOCKS_IN_A_TERM:
                    self.expect_index(member, str(len(self.log)))

    def expect_index(self, member: int, text: str) -> None:
        answer = self.cluster.ask(self.new, *appending(member, text))
        index = json.loads(answer)["index"]
        require(index == len(self.log), f"entry {len(self.log)} got index {index}")
        self.log.append((member, text.encode()))

    def reason_to_refuse(self, member: int) -> str | None:
        if not self.cluster.scenario.has_log:
            return "this cluster has no log"
        if not self.cluster.runs(self.new, "party", member):
            return OLD_PARTY
        return None if self.cluster.quorum_is_mostly(self.new) else OLD_QUORUM

    def check_every_member_has_all(self) -> None:
        cluster = self.cluster
        if not cluster.scenario.has_log:
            return
        unseen = {OLD_PARTY, OLD_QUORUM, APPENDED_IN_A_MIX} - self.outcomes
        require(not unseen, f"no append met these: {unseen}")
        read = ("log", "read", "--from", 0, "--count", len(self.log), "--follow")
        for member in range(cluster.scenario.members):
            lines = cluster.ask(self.new, *read, "--json", "--member", member)
            entries = map(json.loads, lines.splitlines())
            held = [(each["member"], value_of(each)) for each in entries]
            require(held == self.log, f"member {member} has other entries")
        run(self.new, "verify", "--dir", cluster.folder, stdin=lines)
        print(f"  every member has all {len(self.log)} entries")


class OldWatch:
    """The released `quorate watch`, which runs from before the upgrade until after it."""

    def __init__(self, cluster: Cluster, old: Path) -> None:
        self.output = cluster.logs / "watch.jsonl"
        command = [
            str(old),
            "watch",
            "--json",
            "--member",
            "0",
            "--dir",
            str(cluster.folder),
        ]
        with self.output.open("w") as output:
            self.process = subprocess.Popen(command, stdout=output, env=ENVIRONMENT)

    def check_has(self, bits: dict[str, int]) -> None:
        def lines() -> list[str]:
            require(self.process.poll() is None, "the old watch has ended")
            return self.output.read_text().split("\n")[:-1]

        wait_until("the old watch", lambda: len(lines()) >= len(bits))
        require(values(lines()) == bits, "the old watch has other decisions")

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()


def watch(
    cluster: Cluster, client: Path, member: int, wanted: int, cursor: str = ""
) -> list[str]:
    resume = ["--cursor", cursor] if cursor else []
    arguments = ("watch", "--member", member, "--count", wanted, "--json", *resume)
    return cluster.ask(client, *arguments).splitlines()


def value_of(decision: dict[str, Any]) -> int | bytes:
    if "base64" in decision:
        return base64.b64decode(decision["base64"])
    return int(decision["value"])


def values(lines: list[str]) -> dict[str, int | bytes]:
    return {each["instance"]: value_of(each) for each in map(json.loads, lines)}


def upgrade(cluster: Cluster, old: Path, new: Path) -> int:
    """Returns how many instances were decided."""
    for name in cluster.processes():
        cluster.start(name, old)
    old_watch = OldWatch(cluster, old)
    try:
        return replace_all(cluster, old, new, old_watch)
    finally:
        old_watch.stop()


def replace_all(cluster: Cluster, old: Path, new: Path, old_watch: OldWatch) -> int:
    members = range(cluster.scenario.members)
    proposals, texts = Proposals(cluster, (old, new)), Bytes(cluster, old, new)
    entries = Entries(cluster, new)
    try:
        proposals.wait_for_new_decisions()
        cluster.check_relaying()
        before = [watch(cluster, old, member, 2) for member in members]
        texts.propose("bytes-before")
        entries.append("before")
        for name in cluster.processes():
            cluster.stop(name)
            cluster.start(name, new)
            proposals.wait_for_new_decisions()
            texts.propose(f"bytes-after-{name}")
            entries.append(f"after-{name}")
            cluster.check_nobody_is_blamed()
            counts = f"{len(proposals.decided)} bits and {len(texts.decided)} texts"
            print(
                f"  {name} is new; {counts} decided, {len(entries.log)} entries",
                flush=True,
            )
        proposals.wait_for_new_decisions()
        cluster.check_relaying()
    finally:
        proposals.stopping.set()
    proposals.finish()
    require(texts.refused, "bytes were never refused")
    # All but the last were decided while some process was still old.
    require(cluster.scenario.is_timed or len(texts.decided) > 1, "no mix decided bytes")

    bits = proposals.decided
    decided = bits | texts.decided
    for member, early in zip(members, before):
        whole = watch(cluster, new, member, len(decided))
        require(values(whole) == decided, f"member {member} has other decisions")
        cursor = json.loads(early[-1])["cursor"]
        rest = watch(cluster, old, member, len(bits) - len(early), cursor)
        require(values(early + rest) == bits, f"member {member}'s old cursor skips")
    entries.check_every_member_has_all()
    old_watch.check_has(bits)
    texts.check_old_client_is_told()
    run(old, "verify", "--dir", cluster.folder, stdin="\n".join(early + rest))
    run(new, "verify", "--dir", cluster.folder, stdin="\n".join(whole))
    return len(decided)


def build(source: Path) -> Path:
    target = source / "target"
    command = ["cargo", "build", "--release", "--locked", "--target-dir", str(target)]
    subprocess.run(command, cwd=source, check=True)
    return target / "release/quorate"


def build_release() -> Path:
    commit = (ROOT / ".ci/released").read_text().strip()
    source = ROOT / "target" / f"released-{commit[:7]}"
    source.mkdir(parents=True, exist_ok=True)
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=source, check=True)
    return build(source)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--old", type=Path, help="the released binary; else built")
    parser.add_argument("--new", type=Path, help="the present binary; else built")
    parser.add_argument("--only", choices=SCENARIOS, action="append")
    arguments = parser.parse_args()
    old = (arguments.old or build_release()).resolve()
    new = (arguments.new or build(ROOT)).resolve()

    chosen, failed = arguments.only or list(SCENARIOS), 0
    for name in chosen:
        print(name, flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            cluster = Cluster(SCENARIOS[name], old, Path(scratch))
            try:
                print(f"  every member has all {upgrade(cluster, old, new)} decisions")
            except Failure as failure:
                failed += 1
                for log in sorted(cluster.logs.glob("*.log")):
                    print(log.name, *log.read_text().splitlines()[-15:], sep="\n  ")
                print(f"  failed: {failure}")
            finally:
                cluster.kill_all()
    print(f"upgrade: {len(chosen) - failed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
