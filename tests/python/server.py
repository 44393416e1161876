"""A real server, with its database and its worker, on a free port."""

import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("DROVER_BINARY", ROOT / "target/release/drover")).resolve()


def clean_environment(**more):
    """This process's environment, without what would steer Drover or Python elsewhere."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("DROVER_", "PYTHON"))}
    return kept | more


class Server:
    def __init__(self, folder, *flags):
        assert BINARY.exists(), f"{BINARY} is missing; run `make build`, or set DROVER_BINARY"
        self.folder, self.flags, self.address = folder, flags, "127.0.0.1:0"

    def start(self):
        command = [BINARY, "serve", "--listen", self.address, "--data-dir", self.folder / "data", *self.flags]
        environment = clean_environment(DROVER_WORKER_PRIORITY="normal")
        with open(self.folder / "log", "a") as log:
            self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, env=environment)
        line = self.process.stdout.readline().decode()
        assert "listening on" in line, (self.folder / "log").read_text()
        self.url = line.split()[-1]
        self.address = self.url.removeprefix("http://")
        return self

    def stop(self, *_):
        self.process.terminate()
        self.process.communicate(timeout=60)

    __enter__, __exit__ = start, stop

    def token(self, scope):
        command = [BINARY, "tokens", "create", scope, "--scope", scope, "--data-dir", self.folder / "data"]
        return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).strip()
