"""Reach any goal with MuJoCo's Reacher-v5. The goal is the policy's input.

The job's cost is the episode's negative reward. Goals are uniform on a disc, so the inputs are the
goal's bearing and the share of the disc's area that is nearer the centre: both are uniform.

The elbow should bend towards the goal's side, a jump that gradients do not find. So the job has only
the goals on the left, and one on the right is reached as their mirror image.

The motors' armature is a thousand times the links' inertia, so each joint is a damped mass of its
own, which the job steps exactly over 0.02 s. The elbow's soft stop is taken as a hard one that rebounds.
"""

from functools import partial
from typing import Any

import gymnasium
import numpy as np
from flying import Array, Policy, finish_with_returns, prepare, returns

SIMULATOR = "Reacher-v5"
GOAL_RADIUS = 0.2


def make() -> Any:
    """Observes the joints' angles and speeds, then the goal. The usual sines would lose whole turns."""
    env = gymnasium.make(SIMULATOR)
    data = env.unwrapped.data
    return gymnasium.wrappers.TransformObservation(
        env, lambda _: np.concatenate([data.qpos[:2], data.qvel[:2], data.qpos[2:]]), None
    )


def mirrored(seen: Array) -> tuple[Array, Array, dict[str, Array]]:
    """The goal's side as 1 or -1, and the state and the inputs with the goal on the left."""
    x, y = seen[:, 4:].T
    side = np.copysign(1.0, y)[:, None]
    inputs = {"area": (x**2 + y**2) / GOAL_RADIUS**2, "bearing": np.arctan2(np.abs(y), x)}
    return side, side * seen[:, :4], inputs


def act(policy: Policy, step: int, seen: Array) -> Array:
    side, states, inputs = mirrored(seen)
    return side * policy(step, states, **inputs)


if __name__ == "__main__":
    policy, episodes = prepare("reacher", __doc__, episodes=5000)
    finish_with_returns(SIMULATOR, returns(make, episodes, partial(act, policy)), goal=-3.75)
