"""Has a cluster export to a real collector, rotel, in each way, and checks what it passes on."""

import gzip
import re
import select
import socket
import socketserver
import ssl
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from pathlib import Path

from opentelemetry.proto.logs.v1.logs_pb2 import LogsData
from opentelemetry.proto.metrics.v1.metrics_pb2 import Metric, MetricsData
from opentelemetry.proto.resource.v1.resource_pb2 import Resource
from opentelemetry.proto.trace.v1.trace_pb2 import TracesData
from processes import LOOPBACK, free_ports, running

PROCESSES = 3
PATIENCE_SECONDS = 30
UNIT_SUFFIXES = {"s": "seconds", "By": "bytes"}
# What has arrived: the case that sent it, the signal, and a name.
ARRIVED: set[tuple[str, str, str]] = set()


def attribute(resource: Resource, key: str) -> str:
    values = (pair.value for pair in resource.attributes if pair.key == key)
    return next((value.string_value for value in values), "")


def prometheus_name(metric: Metric) -> str:
    """The name with its unit, as Prometheus translates it, before `_total` or `_bucket`."""
    if not metric.unit:
        return f"{metric.name}, which has no unit"
    suffix = UNIT_SUFFIXES.get(metric.unit, metric.unit)
    if re.fullmatch(r"\{\w+\}", suffix) or suffix in metric.name.split("_"):
        return metric.name
    return f"{metric.name}_{suffix}"


def contents(path: str, body: bytes) -> Iterator[tuple[Resource, str, str]]:
    if path == "/v1/traces":
        for spans in TracesData.FromString(body).resource_spans:
            for span in (span for scope in spans.scope_spans for span in scope.spans):
                yield spans.resource, "span", span.name
    elif path == "/v1/metrics":
        for batch in MetricsData.FromString(body).resource_metrics:
            for scope in batch.scope_metrics:
                for metric in scope.metrics:
                    yield batch.resource, "metric", prometheus_name(metric)
    else:
        for logs in LogsData.FromString(body).resource_logs:
            yield logs.resource, "log", attribute(logs.resource, "service.name")


class Backend(BaseHTTPRequestHandler):
    """Where the collector sends what it has accepted."""

    def do_POST(self) -> None:
        body = gzip.decompress(self.rfile.read(int(self.headers["Content-Length"])))
        for resource, signal, name in contents(self.path, body):
            ARRIVED.add((attribute(resource, "case"), signal, name))
        self.send_response(200)
        self.send_header("Content-Type", "application/x-protobuf")
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, format: str, *args: object) -> None:
        pass


def tls_front(port: int, scratch: Path) -> socketserver.TCPServer:
    """Ends mutual TLS before one of the collector's ports, since rotel receives in the clear."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(scratch / "tls.pem", scratch / "tls.key")
    context.load_verify_locations(scratch / "tls.pem")
    context.verify_mode = ssl.CERT_REQUIRED
    context.set_alpn_protocols(["h2", "http/1.1"])

    class Forward(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            with (
                suppress(OSError),
                context.wrap_socket(self.request, server_side=True) as outer,
                socket.create_connection(("127.0.0.1", port)) as inner,
            ):
                other: dict[socket.socket, socket.socket] = {outer: inner, inner: outer}
                while True:
                    ready = select.select(list(other), [], [])[0][0]
                    if not (data := ready.recv(1 << 16)):
                        return
                    other[ready].sendall(data)

    server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Forward)
    server.daemon_threads = True
    return server


@contextmanager
def serving(server: socketserver.TCPServer) -> Iterator[int]:
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def wait_for(port: int) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return
        time.sleep(0.05)
    sys.exit(f"nothing listens on port {port}")


def missing(quorate: str, case: str, options: dict[str, str], folder: Path) -> set[str]:
    """Decides a name and logs an entry. Returns what did not reach the collector."""
    first = free_ports(2 * PROCESSES)
    shape = ["--processes", str(PROCESSES), "--port", str(first), "--dir", str(folder)]
    subprocess.run([quorate, "init", *shape], check=True, capture_output=True)
    env = {f"OTEL_EXPORTER_OTLP_{name}": value for name, value in options.items()}
    env |= {"OTEL_RESOURCE_ATTRIBUTES": f"case={case}", "RUST_LOG": "quorate=info"}
    for delay in (
        "BSP_SCHEDULE_DELAY",
        "BLRP_SCHEDULE_DELAY",
        "METRIC_EXPORT_INTERVAL",
    ):
        env[f"OTEL_{delay}"] = "200"
    with running(quorate, "up", "--dir", str(folder), env=env):
        # A histogram is exported only once it has a sample.
        for words in ("propose exported 1", "log append --member 0 --text exported"):
            command = [quorate, *words.split(), "--dir", str(folder)]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        wanted = {("span", name) for name in ("decision", "quorum", "party")}
        wanted |= {("log", f"quorate-{role}") for role in ("quorum", "party")}
        # Whatever a scrape shows must arrive under the same name.
        for port in range(first + PROCESSES, first + 2 * PROCESSES):
            with LOOPBACK.open(f"http://127.0.0.1:{port}/metrics") as answer:
                samples = re.findall(r"^(\w+)\{", answer.read().decode(), re.MULTILINE)
            for sample in samples:
                wanted.add(("metric", re.sub("_(total|bucket|sum|count)$", "", sample)))
        deadline = time.monotonic() + PATIENCE_SECONDS
        while wanted and time.monotonic() < deadline:
            time.sleep(0.1)
            wanted = {each for each in wanted if (case, *each) not in ARRIVED}
    return {" ".join(each) for each in wanted}


def main(quorate: str, scratch: Path, stack: ExitStack) -> None:
    certify = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1"
        " -subj /CN=collector -addext subjectAltName=IP:127.0.0.1"
        " -addext basicConstraints=CA:FALSE -keyout tls.key -out tls.pem"
    )
    subprocess.run(certify.split(), cwd=scratch, check=True, capture_output=True)
    backend = stack.enter_context(
        serving(ThreadingHTTPServer(("127.0.0.1", 0), Backend))
    )
    grpc = free_ports(2)
    http = grpc + 1
    collector = running(
        str(files("rotel") / "rotel-agent"),
        "start",
        f"--otlp-grpc-endpoint=127.0.0.1:{grpc}",
        f"--otlp-http-endpoint=127.0.0.1:{http}",
        f"--otlp-exporter-endpoint=http://127.0.0.1:{backend}",
        "--otlp-exporter-protocol=http",
        env={},
    )
    stack.enter_context(collector)
    wait_for(grpc)
    wait_for(http)
    grpcs, https = (
        stack.enter_context(serving(tls_front(port, scratch))) for port in (grpc, http)
    )
    certificate, key = str(scratch / "tls.pem"), str(scratch / "tls.key")
    tls = {
        "CERTIFICATE": certificate,
        "CLIENT_CERTIFICATE": certificate,
        "CLIENT_KEY": key,
    }
    protobuf = {"PROTOCOL": "http/protobuf"}
    cases = {
        "grpc-by-default": {"ENDPOINT": f"http://127.0.0.1:{grpc}"},
        "grpc-with-no-scheme": {"ENDPOINT": f"127.0.0.1:{grpcs}"} | tls,
        "http": {"ENDPOINT": f"http://127.0.0.1:{http}"} | protobuf,
        "https": {"ENDPOINT": f"https://127.0.0.1:{https}"} | protobuf | tls,
    }
    failed = 0
    for case, options in cases.items():
        if lost := missing(quorate, case, options, scratch / case):
            failed += 1
            print(f"{case}: the collector did not get {', '.join(sorted(lost))}")
    print(f"collector: {len(cases) - failed} passed, {failed} failed")
    if failed:
        sys.exit(1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory, ExitStack() as processes:
        main(sys.argv[1], Path(directory), processes)
