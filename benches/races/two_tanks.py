"""Two tanks that track a level, against neuromancer's differentiable predictive control.

The plant, the cost and the rival's settings are those of examples/control/Part_3_ref_tracking_ODE.py
in github.com/pnnl/neuromancer, in its version with 30 steps, for the policy without preview.
"""

import contextlib
import copy
import math
import sys
import time
from functools import partial
from typing import Any

import numpy as np
import torch
from library.model import runge_kutta
from neuromancer.callbacks import Callback
from neuromancer.constraint import variable
from neuromancer.dataset import DictDataset
from neuromancer.dynamics import integrators, ode
from neuromancer.loss import PenaltyLoss
from neuromancer.modules.activations import activations
from neuromancer.modules.blocks import MLP_bounds
from neuromancer.problem import Problem
from neuromancer.system import Node, System
from neuromancer.trainer import Trainer

from . import Array, Law, Track, read_job
from .training import Checkpoint, compare

STEPS = 30
INLET, OUTLET = 0.08, 0.04
EPOCHS = 100


def flows(controls: Array, heights: Array, _time: float) -> Array:
    pump, valve = np.clip(controls, 0, 1).T
    upper, lower = OUTLET * np.sqrt(np.clip(heights, 0, 1)).T
    return np.column_stack([INLET * (1 - valve) * pump - upper, INLET * valve * pump + upper - lower])


def judge(starts: Array, levels: Array, law: Law) -> float:
    """The rival's own loss, which is also the job's cost."""
    path = [starts]
    for step in range(STEPS):
        path.append(runge_kutta(partial(flows, law(step, path[-1], levels)), path[-1], 0.0, 1.0, 4))
    heights = np.array(path)
    spill = np.abs(heights - np.clip(heights, 0, 1))
    final_miss = np.maximum(np.abs(heights[-1] - levels) - 0.01, 0)
    return float(5 * np.mean((heights - levels) ** 2) + 10 * spill.mean() + 10 * final_miss.mean())


def scenarios(name: str) -> Any:
    levels = torch.rand(2000, 1, 1).repeat(1, STEPS + 1, 2)
    data = DictDataset({"x": torch.rand(2000, 1, 2), "r": levels}, name=name)
    return torch.utils.data.DataLoader(data, batch_size=200, collate_fn=data.collate_fn)


def closed_loop(network: Any) -> Any:
    tanks = ode.TwoTankParam().requires_grad_(False)
    tanks.c1.fill_(INLET)
    tanks.c2.fill_(OUTLET)
    policy = Node(network, ["x", "r"], ["u"], name="policy")
    plant = Node(integrators.RK4(tanks, h=1.0), ["x", "u"], ["x"], name="plant")
    heights, level = variable("x"), variable("r")
    last = heights[:, [-1], :]
    limits = [heights > 0, heights < 1, last > level - 0.01, last < level + 0.01]
    loss = PenaltyLoss([5.0 * ((heights == level) ^ 2)], [10.0 * limit for limit in limits])
    return Problem([System([policy, plant], nsteps=STEPS)], loss)


def ask(network: Any, _step: int, states: Array, levels: Array) -> Array:
    with torch.no_grad():
        controls = network(torch.tensor(np.hstack([states, levels, levels]), dtype=torch.float32))
    return np.asarray(controls.numpy(), np.float64)


def train_rival(track: Track) -> list[Checkpoint]:
    torch.manual_seed(track.seed)
    network = MLP_bounds(4, 2, hsizes=[32, 32], nonlin=activations["gelu"], min=0.0, max=1.0)
    problem = closed_loop(network)
    history = []

    def keep(*_: object) -> None:
        history.append(Checkpoint(time.perf_counter() - start, partial(ask, copy.deepcopy(network))))

    callback = Callback()
    callback.end_epoch = keep
    trainer = Trainer(
        problem,
        scenarios("train"),
        scenarios("dev"),
        optimizer=torch.optim.AdamW(problem.parameters(), lr=0.002),
        callback=callback,
        epochs=math.ceil(EPOCHS * track.rival_share),
        epoch_verbose=10,
        warmup=50,
    )
    start = time.perf_counter()
    with contextlib.redirect_stdout(sys.stderr):
        problem.load_state_dict(trainer.train())
    keep()
    return history


def race(track: Track) -> bool:
    draws = np.random.default_rng(2024).uniform(size=(track.starts, 3))
    on_the_starts = partial(judge, draws[:, :2].copy(), draws[:, 2:].copy())
    return compare(track, read_job("two_tanks"), on_the_starts, "neuromancer", train_rival(track))
