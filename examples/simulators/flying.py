"""What the examples share: training with `drover`, the exported policy, and gymnasium's episodes."""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import onnxruntime
from numpy.typing import NDArray

Array = NDArray[np.float64]
HERE = Path(__file__).resolve().parent
SIDE_BY_SIDE = 100
SAVED_BUT_MISSES = 3


def read_job(name: str) -> dict[str, Any]:
    job: dict[str, Any] = json.loads((HERE / f"{name}.json").read_text())
    return job


class Policy:
    """An ONNX export, as a robot would run it: nothing of Drover is loaded."""

    def __init__(self, path: Path) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self.session = onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])

    def __call__(self, step: int, states: Array, **inputs: Array) -> Array:
        """A row of controls for each row of states. Each input has a value for each row."""
        feed = {"step": np.array(step, np.int64), "state": np.asarray(states, np.float64)}
        if inputs:
            names = self.session.get_modelmeta().custom_metadata_map["inputs"].split(",")
            feed["inputs"] = np.column_stack([inputs[name] for name in names])
        return np.asarray(self.session.run(None, feed)[0])


def prepare(name: str, description: str | None, episodes: int) -> tuple[Policy, int]:
    """The policy and the number of episodes that the command line asks for."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--drover", type=Path, default=HERE.parents[1] / "target/release/drover")
    parser.add_argument("--episodes", type=int, default=episodes, help="how many to fly (%(default)s)")
    parser.add_argument("--max-seconds", type=float, help="end the training after this long")
    parser.add_argument("--max-iterations", type=int, help="or after this many steps, on any machine alike")
    parser.add_argument("--output", type=Path, help="keep the ONNX export in this file")
    parser.add_argument("--policy", type=Path, help="fly this ONNX export, and train nothing")
    given = parser.parse_args()
    budget = {"max_seconds": given.max_seconds, "max_iterations": given.max_iterations}
    budget = {field: value for field, value in budget.items() if value is not None}
    if given.episodes < 1:
        parser.error("--episodes must be 1 or more")
    if given.policy:
        if budget or given.output:
            parser.error("--policy trains nothing, so leave out the budget and --output")
        if not given.policy.is_file():
            parser.error(f"--policy {given.policy} is not a file; --output makes one")
        return Policy(given.policy), given.episodes
    if not given.drover.is_file():
        parser.error(f"{given.drover} does not exist; run `make build`, or give --drover")

    job = read_job(name)
    job["solver"] = job.get("solver", {}) | budget
    with tempfile.TemporaryDirectory() as folder:
        trained, exported = Path(folder, "policy.safetensors"), given.output or Path(folder, "policy.onnx")
        drover = given.drover.resolve()
        solved = subprocess.run([drover, "solve", "-", "--output", trained], input=json.dumps(job), text=True)
        # A policy that misses the job's requirements is flown too: the simulator is the judge here.
        if solved.returncode not in (0, SAVED_BUT_MISSES):
            sys.exit(solved.returncode)
        subprocess.run([drover, "export", trained, "--format", "onnx", "--output", exported], check=True)
        return Policy(exported), given.episodes


def returns(make: Callable[[], Any], episodes: int, act: Callable[[int, Array], Array]) -> Array:
    """Episode i has the seed i. They run side by side, so that one call of the policy serves many."""
    pool = [make() for _ in range(min(episodes, SIDE_BY_SIDE))]
    totals = np.zeros(episodes)
    for first in range(0, episodes, len(pool)):
        running = dict(zip(range(first, episodes), pool, strict=False))
        seen = {seed: env.reset(seed=seed)[0] for seed, env in running.items()}
        step = 0
        while seen:
            actions = act(step, np.array(list(seen.values()), np.float64))
            for seed, action in zip(list(seen), actions, strict=True):
                seen[seed], reward, terminated, truncated, _ = running[seed].step(action)
                totals[seed] += reward
                if terminated or truncated:
                    del seen[seed]
            step += 1
    return totals


def finish(figure: str, goal: str, is_met: bool) -> NoReturn:
    print(f"{figure}. The goal is {goal}: {'met' if is_met else 'MISSED'}.")
    sys.exit(0 if is_met else 1)


def finish_with_returns(simulator: str, totals: Array, goal: float) -> NoReturn:
    mean, error = totals.mean(), totals.std() / np.sqrt(len(totals))
    figure = f"{simulator}: mean return {mean:.3f} ± {error:.3f} on {len(totals):,} episodes"
    finish(figure, f"above {goal:g}", bool(mean > goal))
