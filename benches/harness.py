"""What the benchmarks share: a real `drover serve` of their own, the examples, and Markdown output."""

import argparse
import http.client
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
Json = dict[str, Any]


def example(name: str) -> Json:
    job: Json = json.loads((ROOT / "examples" / f"{name}.json").read_text())
    return job


def paper_widths(name: str) -> list[int]:
    """The hidden layers that the paper gives each example."""
    return [128 if name in ("obstacles", "letters") else 64] * 4


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--drover", type=Path, default=ROOT / "target/release/drover", help="the program")
    return parser


@dataclass
class Run:
    job_id: str
    policy_id: str
    report: Json
    wall_seconds: float
    """From the POST to the answer that says `succeeded`."""


@dataclass
class Server:
    address: str
    pid: int

    def call(self, path: str, body: Json | str | None = None) -> Any:
        connection = http.client.HTTPConnection(self.address, timeout=120)
        try:
            text = json.dumps(body) if isinstance(body, dict) else body
            connection.request("GET" if body is None else "POST", path, text)
            reply = connection.getresponse()
            answer = json.load(reply)
        finally:
            connection.close()
        if reply.status >= 400:
            raise RuntimeError(f"{path} answered {reply.status}: {answer.get('detail')}")
        return answer

    def train(self, job: Json, **solver: Any) -> Run:
        body = json.dumps(job | {"solver": solver})
        start = time.perf_counter()
        state = self.call("/v1/jobs", body)
        while state["status"] in ("queued", "running"):
            state = self.call(f"/v1/jobs/{state['id']}?wait=60&problem=false")
        seconds = time.perf_counter() - start
        if state["status"] != "succeeded":
            raise RuntimeError(f"the job is {state['status']}: {state.get('error')}")
        report = self.call(f"/v1/policies/{state['policy_id']}")["report"]
        return Run(state["id"], state["policy_id"], report, seconds)

    def curve(self, run: Run) -> list[Json]:
        page = self.call(f"/v1/jobs/{run.job_id}/metrics")
        points: list[Json] = page["items"]
        while page.get("next_cursor"):
            page = self.call(f"/v1/jobs/{run.job_id}/metrics?cursor={page['next_cursor']}")
            points += page["items"]
        return points

    def worker_peak_mib(self) -> float:
        """The worker's peak resident memory since it started. Linux only."""
        listing = subprocess.check_output(["ps", "-o", "pid=", "--ppid", str(self.pid)], text=True)
        statuses = (Path(f"/proc/{pid}/status") for pid in listing.split())
        return max(int(field(status, "VmHWM").split()[0]) for status in statuses) / 1024


@contextmanager
def serve(program: Path) -> Iterator[Server]:
    """A server with one worker, a free port and an empty data folder."""
    if not program.exists():
        sys.exit(f"{program} does not exist; run `make build`, or give --drover.")
    environment = {name: value for name, value in os.environ.items() if not name.startswith("DROVER_")}
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--listen", "127.0.0.1:0", "--data-dir", folder, "--workers", "1", "--log", "warn"]
        # By default a worker yields to every other program, which the baseline does not.
        flags += ["--worker-priority", "normal"]
        command = [str(program.resolve()), "serve", *flags]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
            try:
                assert process.stdout is not None
                greeting = process.stdout.readline()
                if "http://" not in greeting:
                    sys.exit("drover serve did not start.")
                server = Server(greeting.split("http://")[1].strip().rstrip("/"), process.pid)
                # A service's worker is warm, so loading libtorch is no part of a job's time.
                server.train(example("gaussian"), max_iterations=1)
                yield server
            finally:
                process.terminate()


def field(path: Path, name: str) -> str:
    lines = path.read_text().splitlines() if path.exists() else []
    return next((line.split(":", 1)[1].strip() for line in lines if line.startswith(name)), "")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def hardware() -> str:
    return f"{cores()} cores of {field(Path('/proc/cpuinfo'), 'model name') or platform.machine()}"


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def figure(value: float | None, digits: int = 2) -> str:
    return "–" if value is None else f"{value:.{digits}f}"


def print_table(title: str, rows: Sequence[dict[str, str]]) -> None:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(list(row.values()) for row in rows)]
    print(f"{title}\n", *(f"| {' | '.join(line)} |" for line in lines), "", sep="\n", flush=True)
