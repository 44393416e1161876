"""gymnasium's Pendulum-v1, against stable-baselines3's SAC.

The settings are those of hyperparams/sac.yml in github.com/DLR-RM/rl-baselines3-zoo: 20,000 steps,
a learning rate of 0.001, and the library's defaults otherwise.
"""

import copy
import math
import time
from functools import partial
from typing import Any

import gymnasium
import numpy as np
import torch
from harness import progress
from stable_baselines3 import SAC

from . import Array, Law, Track, read_job
from .training import Checkpoint, compare

SIMULATOR = "Pendulum-v1"
BUDGET = 20_000
EPISODE = 200
TORQUE = 2.0


def judge(starts: Array, law: Law) -> float:
    """Minus the mean return. The simulator's step is plain numpy, so it takes each flight as a column."""
    pendulum = gymnasium.make(SIMULATOR).unwrapped
    pendulum.state = starts.T
    cost = 0.0
    for step in range(EPISODE):
        torques = law(step, np.column_stack(pendulum.state), np.empty((len(starts), 0)))
        cost -= pendulum.step(torques.T)[1].mean()
    return cost


def ask(actor: Any, _step: int, states: Array, _inputs: Array) -> Array:
    angle, spin = states.T
    seen = torch.tensor(np.column_stack([np.cos(angle), np.sin(angle), spin]), dtype=torch.float32)
    with torch.no_grad():
        return TORQUE * np.asarray(actor(seen).numpy(), np.float64)


def train_rival(track: Track) -> list[Checkpoint]:
    model = SAC("MlpPolicy", SIMULATOR, learning_rate=1e-3, seed=track.seed, device="cpu")
    history = []

    def keep() -> None:
        # The actor's deterministic action, in [-1, 1], as the Zoo evaluates it.
        actor = torch.nn.Sequential(model.actor.latent_pi, model.actor.mu, torch.nn.Tanh())
        history.append(Checkpoint(time.perf_counter() - start, partial(ask, copy.deepcopy(actor))))

    def after_step(*_: object) -> bool:
        if model.num_timesteps % EPISODE == 0:
            keep()
        if model.num_timesteps % 2000 == 0:
            progress(f"SAC: {model.num_timesteps:,} steps in {history[-1].seconds:.0f} s")
        return True

    start = time.perf_counter()
    model.learn(math.ceil(BUDGET * track.rival_share), callback=after_step)
    keep()
    return history


def race(track: Track) -> bool:
    env = gymnasium.make(SIMULATOR).unwrapped
    starts = []
    for index in range(track.starts):
        env.reset(seed=1_000_000 + index)
        starts.append(env.state)
    return compare(track, read_job("pendulum"), partial(judge, np.array(starts)), "SAC", train_rival(track))
