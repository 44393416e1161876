"""A race in training: how soon each side has a policy as good as the rival's last."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import onnxruntime
from harness import Json, figure, print_table, progress

from . import Array, Law, Track

GOAL = 100
NEAR = 1.01
BUDGETS = [0, *(first * 10**power for power in range(3) for first in (10, 15, 20, 30, 50, 70)), 10_000]


@dataclass
class Checkpoint:
    """A copy of the rival's policy. It is judged after the training, so that judging is off the clock."""

    seconds: float
    law: Law


def onnx_law(path: Path) -> Law:
    options = onnxruntime.SessionOptions()
    # Idle threads of onnxruntime spin, and would slow the training that is timed next.
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])

    def law(step: int, states: Array, inputs: Array) -> Array:
        feed = {"step": np.array(step, np.int64), "state": states} | (
            {"inputs": inputs} if inputs.size else {}
        )
        return np.asarray(session.run(None, feed)[0])

    return law


def compare(
    track: Track, job: Json, judge: Callable[[Law], float], rival: str, history: Sequence[Checkpoint]
) -> bool:
    """Whether both goals are met. The last checkpoint is what the rival's training returned."""
    final = history[-1]
    bar = judge(final.law)
    judged = ((each.seconds, judge(each.law)) for each in history)
    near_seconds, near_cost = next((seconds, cost) for seconds, cost in judged if cost <= NEAR * bar)

    def attempt(**budget: int) -> tuple[float, float, int]:
        run = track.server.train(job, seed=track.seed, **budget)
        cost = judge(onnx_law(track.export(run, "onnx")))
        progress(f"Drover, {budget or 'defaults'}: {cost:.4f} in {run.wall_seconds:.3f} s")
        return run.wall_seconds, cost, run.report["iterations"]

    default = attempt()
    attempts = [default]
    for iterations in BUDGETS:
        attempts.append(attempt(max_iterations=iterations))
        seconds, cost, _ = attempts[-1]
        if cost <= bar or (default[1] <= bar and seconds > default[0]):
            break
    soonest = min((each for each in attempts if each[1] <= bar), default=None)

    def row(side: str, seconds: float, cost: float) -> dict[str, str]:
        return {"side": side, "cost": figure(cost, 4), "seconds": figure(seconds, 3)}

    rows = [
        row(f"{rival}, at its end", final.seconds, bar),
        row(f"{rival}, first within 1% of that", near_seconds, near_cost),
        row(f"Drover, defaults ({default[2]:,} iterations)", *default[:2]),
    ]
    if soonest:
        rows.append(row(f"Drover, soonest as good ({soonest[2]:,} iterations)", *soonest[:2]))
    cut = f", with the rival's budget times {track.rival_share:g}" if track.rival_share != 1 else ""
    print_table(f"{job['name']}, on {track.starts:,} starts{cut}", rows)
    if soonest is None:
        print(f"Drover never reached {rival}'s cost: the goal of {GOAL}× is missed.\n")
        return False
    for mark, seconds in (("end", final.seconds), ("first time within 1%", near_seconds)):
        ratio = seconds / soonest[0]
        verdict = "met" if ratio >= GOAL else "missed"
        print(f"{ratio:.1f}× sooner than {rival}'s {mark}: the goal of {GOAL}× is {verdict}.")
    print(flush=True)
    return min(final.seconds, near_seconds) / soonest[0] >= GOAL
