"""Races against neuromancer, stable-baselines3 and CasADi. README.md gives the rules."""

import json
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from harness import ROOT, Json, Run, Server
from numpy.typing import NDArray

Array = NDArray[np.float64]
Law = Callable[[int, Array, Array], Array]
"""Controls from a step, states and inputs, with a row for each flight."""

HERE = Path(__file__).resolve().parent
JOBS = {
    "two_tanks": HERE / "two_tanks.json",
    "pendulum": ROOT / "examples/simulators/pendulum.json",
    "any_goal": ROOT / "examples/any_goal.json",
}


def read_job(name: str) -> Json:
    job: Json = json.loads(JOBS[name].read_text())
    return job


@dataclass
class Track:
    """What every race is given."""

    program: Path
    server: Server
    folder: Path
    seed: int
    starts: int
    rival_share: float
    """Of the rival's published training budget."""

    def export(self, run: Run, form: str) -> Path:
        path = self.folder / f"policy.{form}"
        flags = ["--url", f"http://{self.server.address}", "--format", form, "--output", str(path)]
        subprocess.run([self.program, "export", run.policy_id, *flags], check=True, stdout=subprocess.DEVNULL)
        return path
