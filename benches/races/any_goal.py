"""A unicycle that drives to any goal: one control of Drover's C export, against one of nonlinear MPC."""

import ctypes
import math
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np
from harness import figure, print_table, progress

from . import HERE, Array, Track, mpc

GOAL = 1000
TIMED_CONTROLS = 1_000_000


class Export:
    """The compiled policy. It records its queries, so that it is timed on those of its own flights."""

    def __init__(self, source: Path) -> None:
        library = source.with_suffix(".so")
        flags = ["-O2", "-shared", "-fPIC", f"-I{source.parent}", "-o", str(library)]
        subprocess.run(["cc", *flags, source, HERE / "stopwatch.c", "-lm"], check=True)
        self.library = ctypes.CDLL(str(library))
        self.library.time_controls.restype = ctypes.c_double
        self.queries: list[list[float]] = []

    def __call__(self, step: int, state: Array, goal: Array) -> Array:
        control = np.empty(2)
        if self.library.drover_control(step, state.ctypes, goal.ctypes, control.ctypes) != 0:
            raise RuntimeError(f"the export refused the state {state} at step {step}")
        self.queries.append([step, *state, *goal])
        return control

    def seconds_per_control(self) -> float:
        queries = np.array(self.queries)
        rounds = math.ceil(TIMED_CONTROLS / len(queries))
        seconds: float = self.library.time_controls(queries.ctypes, *queries.shape, rounds)
        if seconds < 0:
            raise RuntimeError("the export refused a query that it had answered")
        return seconds / (rounds * len(queries))


def judge(starts: Array, goals: Array, law: Callable[[int, Array, Array], Array]) -> tuple[float, float]:
    """The mean cost and the miss rate. Under a held control a unicycle flies an arc, so the step is exact."""
    efforts, misses = np.zeros(len(starts)), 0
    for index, (state, goal) in enumerate(zip(starts, goals, strict=True)):
        for step in range(mpc.STEPS):
            speed, turn = np.clip(law(step, state, goal), mpc.LOW, mpc.HIGH)
            efforts[index] += speed**2 + turn**2
            half = turn * mpc.DT / 2
            chord, bearing = speed * mpc.DT * np.sinc(half / np.pi), state[2] + half
            state = state + np.array([chord * np.cos(bearing), chord * np.sin(bearing), 2 * half])
        misses += not np.linalg.norm(state[:2] - goal) <= mpc.TOLERANCE
    return float(efforts.mean()), misses / len(starts)


def row(side: str, microseconds: str, cost: float, miss_rate: float) -> dict[str, str]:
    return {
        "side": side,
        "mean µs a control": microseconds,
        "cost": figure(cost, 3),
        "misses": f"{miss_rate:.1%}",
    }


def race(track: Track) -> bool:
    job = mpc.JOB
    random = np.random.default_rng(2024)
    starts = random.uniform(job["initial"]["low"], job["initial"]["high"], (track.starts, 3))
    spans = [job["inputs"][name] for name in ("goal_x", "goal_y")]
    goals = np.column_stack([random.uniform(**span, size=track.starts) for span in spans])

    run = track.server.train(job, seed=track.seed)
    export = Export(track.export(run, "c"))
    our_cost, our_miss_rate = judge(starts, goals, export)
    our_seconds = export.seconds_per_control()
    progress(f"IPOPT has {track.starts * mpc.STEPS:,} controls to find")
    controller = mpc.Controller()
    theirs = judge(starts, goals, controller)
    seconds = np.reshape(controller.seconds, (track.starts, mpc.STEPS))

    rows = [
        row("CasADi and IPOPT", figure(1e6 * seconds.mean(), 0), *theirs),
        row("Drover's C export", figure(1e6 * our_seconds, 3), our_cost, our_miss_rate),
    ]
    print_table(f"any_goal, on {track.starts:,} starts", rows)
    print(
        f"IPOPT's first solve takes {1e3 * seconds[:, 0].mean():.2f} ms, a warm one "
        f"{1e3 * seconds[:, 1:].mean():.2f} ms, and {controller.failures} failed. "
        f"Drover trained once, for {run.wall_seconds:.1f} s."
    )
    ratio = seconds.mean() / our_seconds
    risk = mpc.ARRIVAL["risk"]
    # Two standard errors of a binomial share, so that chance alone seldom fails a policy within its risk.
    allowed = risk + 2 * math.sqrt(risk * (1 - risk) / track.starts)
    is_met = bool(ratio >= GOAL and our_miss_rate <= allowed)
    print(
        f"{ratio:,.0f}× quicker, with {our_miss_rate:.1%} of misses: "
        f"the goal of {GOAL:,}× with at most {allowed:.1%} is {'met' if is_met else 'missed'}.\n",
        flush=True,
    )
    return is_met
