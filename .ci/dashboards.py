"""Runs a cluster and a Prometheus on loopback, and fails unless every dashboard query has data."""

import json
import math
import re
import subprocess
import sys
import tempfile
import time
import urllib.parse
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from processes import LOOPBACK, free_ports, running

MONITORING = Path(__file__).resolve().parent.parent / "helm/quorate/monitoring"
VARIABLES = {"$namespace": ".*", "$__rate_interval": "1m"}
# What the dashboards offer as a cluster: one that is scraped, and one that is pushed over OTLP.
CLUSTERS = ["quorate", "demo/quorate-"]
PROCESSES = 8
PATIENCE_SECONDS = 120


def queries(cluster: str) -> dict[str, str]:
    """Each query of each panel, by a name for people."""
    found, variables = {}, VARIABLES | {"$job": cluster}
    for file in sorted(MONITORING.glob("dashboards/*.json")):
        for panel in json.loads(file.read_text())["panels"]:
            for target in panel["targets"]:
                name = f"{file.name}: {panel['title']} ({panel['id']}{target['refId']})"
                found[f"{name} of {cluster}"] = re.sub(
                    r"\$\w+", lambda match: variables[match[0]], target["expr"]
                )
    return found


def ask(port: int, path: str, **parameters: str) -> Any:
    url = f"http://127.0.0.1:{port}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"
    with LOOPBACK.open(url, timeout=30) as answer:
        return json.load(answer)["data"]


def has_data(port: int, query: str) -> bool:
    try:
        samples = ask(port, "query", query=query)["result"]
    except OSError:
        return False
    return any(math.isfinite(float(sample["value"][1])) for sample in samples)


def alerts_inputs() -> dict[str, str]:
    """The metrics that the alerts read. Their unit tests cannot see a renamed one."""
    names = re.findall(
        r"(?<!:)\b(?:quorate|process)_\w+", (MONITORING / "alerts.yaml").read_text()
    )
    return {f"alerts.yaml: {name}": name for name in names}


def main(quorate: str, scratch: Path, stack: ExitStack) -> None:
    first = free_ports(2 * PROCESSES + 1)
    prometheus, folder = first + 2 * PROCESSES, ["--dir", str(scratch / "cluster")]
    shape = ["-n", "32", "-t", "2", "--processes", str(PROCESSES), "--port", str(first)]
    subprocess.run([quorate, "init", *shape, *folder], check=True, capture_output=True)
    # A local cluster's gRPC ports come first, and then as many for metrics.
    targets = [f"127.0.0.1:{first + PROCESSES + index}" for index in range(PROCESSES)]
    # This Prometheus takes no OTLP, so a second scrape gives the series the jobs that OTLP would.
    as_pushed = {
        "source_labels": ["role"],
        "target_label": "job",
        "replacement": "demo/quorate-$1",
    }
    scrape = {"static_configs": [{"targets": targets}]}
    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(MONITORING / "alerts.yaml")],
        "scrape_configs": [
            scrape | {"job_name": "quorate"},
            scrape | {"job_name": "pushed", "metric_relabel_configs": [as_pushed]},
        ],
    }
    (scratch / "prometheus.json").write_text(json.dumps(config))
    stack.enter_context(running(quorate, "up", *folder))
    stack.enter_context(
        running(
            "prometheus",
            f"--config.file={scratch}/prometheus.json",
            f"--storage.tsdb.path={scratch}/samples",
            f"--web.listen-address=127.0.0.1:{prometheus}",
            "--log.level=error",
        )
    )

    wanted = alerts_inputs()
    wanted["every process is scraped"] = f'sum(up{{job="quorate"}}) == {PROCESSES}'
    for cluster in CLUSTERS:
        panels = queries(cluster)
        wanted |= panels
        members_up = next(panels[name] for name in panels if "Members up" in name)
        wanted[f"{cluster} has every member once"] = (
            f"count(({members_up}) == on (role) max by (role) (quorate_role_members)) == 3"
        )
    wanted["the recording rules see nobody down, in three roles of each cluster"] = (
        f"count(role:quorate_members_down:sum == 0) == {3 * len(CLUSTERS)}"
    )
    deadline, empty, instance = time.monotonic() + PATIENCE_SECONDS, list(wanted), 0
    while empty and time.monotonic() < deadline:
        instance += 1
        proposal = [quorate, "propose", f"instance-{instance}", "1", *folder]
        append = [quorate, "log", "append", "--member=31", "--text=entry", *folder]
        for command in (proposal, append):
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        time.sleep(1)
        empty = [name for name in empty if not has_data(prometheus, wanted[name])]
    for name in empty:
        print(f"no data for {name}: {wanted[name]}")
    print(f"dashboards: {len(wanted) - len(empty)} passed, {len(empty)} failed")
    if empty:
        sys.exit(1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory, ExitStack() as processes:
        main(sys.argv[1], Path(directory), processes)
