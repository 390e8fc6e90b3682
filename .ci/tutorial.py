"""Checks that the tutorial's code is that of examples/kv, and runs its `console` blocks.

The argument is the folder in which the tests' build has left `quorate` and `kv`.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from processes import free_ports

ROOT = Path(__file__).parents[1]
EXAMPLE = ROOT / "examples/kv"
TUTORIAL = (ROOT / "docs/tutorial.md").read_text()
END_OF_OUTPUT = "\x1e"


def blocks(languages: str) -> list[tuple[str, str]]:
    """Each block, with the line that introduces it."""
    return re.findall(
        rf"^([^\n]*)\n\n```(?:{languages})\n(.*?)^```$",
        TUTORIAL,
        re.MULTILINE | re.DOTALL,
    )


def check_code() -> None:
    shown: defaultdict[Path, list[str]] = defaultdict(list)
    for introduction, code in blocks("rust|toml"):
        name = re.search(r"`([\w/]+\.(?:rs|toml))`:$", introduction)
        if not name:
            sys.exit(f"no file is named at the end of: {introduction}")
        shown[EXAMPLE / name[1]].append(code)
    for file in {EXAMPLE / "Cargo.toml", *EXAMPLE.glob("src/*.rs"), *shown}:
        if "\n".join(shown[file]) != file.read_text():
            sys.exit(f"the tutorial's blocks do not add up to {file.relative_to(ROOT)}")


def check_commands(binaries: Path) -> None:
    transcript = "".join(text for _, text in blocks("console"))
    steps = [
        step.split("\n", 1)
        for step in re.split(r"^\$ ", transcript, flags=re.MULTILINE)[1:]
    ]
    if not steps or not all(
        shutil.which(name, path=binaries) for name in ("quorate", "kv")
    ):
        sys.exit(f"the tutorial has no commands, or {binaries} lacks a program")
    script = "trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT\n"
    script += "".join(f"{command}\nprintf '{END_OF_OUTPUT}'\n" for command, _ in steps)
    script = script.replace("quorate init", f"quorate init --port {free_ports(40)}")
    with tempfile.TemporaryDirectory() as scratch:
        env = {"PATH": f"{binaries}:{os.environ['PATH']}"}
        ran = subprocess.run(
            ["bash", "-c", script],
            cwd=scratch,
            env=env,
            stdout=subprocess.PIPE,
            check=False,
        )
    outputs = ran.stdout.decode().split(END_OF_OUTPUT)[:-1]
    for (command, expected), output in zip(steps, outputs, strict=True):
        if not re.fullmatch(re.escape(expected).replace("…", ".+"), output, re.DOTALL):
            sys.exit(f"$ {command}\n{output}but the tutorial shows:\n{expected}")
    print(f"the tutorial's {len(steps)} commands print what it shows")


if __name__ == "__main__":
    check_code()
    check_commands(Path(sys.argv[1]).resolve())
